"""Recognises the columns of a table of routings by the titles that spreadsheets and ERP exports give them."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress

from ...shop.values import TimeUnit
from .columns import ColumnMatcher, TitleMatch, index_titles
from .grids import EMPTY_CELLS, Cell
from .numerals import possible_numbers
from .routing_times import find_time_unit, names_time_unit, parse_time_title, strip_time_format
from .shop_tables import COST_TITLE
from .table import Table, TableOptions, as_text, normalise_title

STAGE_TITLES = (
    "stage, work center no, work centre no, work center code, work centre code, work center id, work centre id, "
    "work center, work centre, work ctr, work cntr, wc, arbpl, arbeitsplatz, workstation type, machine group, "
    "resource group, machine type, maschinengruppe, pusat kerja, stasiun kerja, stasiun, tahap"
)
_TITLES = {
    "product": "product, product code, product no, product number, product id, item code, item no, item number, "
    "item id, item, sku, part no, part number, part num, part, material, material no, material number, matnr, article, "
    "article no, article number, artikel, artikelnummer, artikelnr, materialnummer, kode produk, produk, kode barang, "
    "barang, product variant, product tmpl id, production item, internal reference, bill of material, "
    "bill of materials, bom id, bom, routing no, routing, routing name, product name, item name, part name, owner",
    "description": "description, product description, item description, material description, part description, "
    "maktx, desc, bezeichnung, materialkurztext, beschreibung, deskripsi, nama produk, nama barang",
    "family": "family, product family, setup family, changeover family, setup group, setup group key, familie, "
    "produktfamilie, keluarga",
    "step": "step, step no, step number, operation no, operation number, op no, op number, op, oper no, oper, op seq, "
    "operation seq, operation activity, operation activity number, opac, vornr, vorgang, arbeitsgang, operation, "
    "activity, langkah, urutan, sequence id, sequence no, sequence number, sequence, seq no, seq, idx, priority",
    "stage": f"{STAGE_TITLES}, resource, station, department, process, proses, operation name",
    "setup": "setup, setup time, setup duration, setup hours, machine setup, setup machine, vgw01, standard value 1, "
    "rüstzeit, rüsten, waktu setup",
    "per_unit": "per unit, per piece, run, run time, running time, run time per unit, run time per piece, "
    "run per unit, run per piece, time per unit, time per piece, unit time, piece time, cycle time, cycle, "
    "duration per unit, duration per, machine time, vgw02, standard value 2, manual duration, time cycle manual, "
    "default duration, operation time, time in mins, processing time, process time, standard time, std time, "
    "stückzeit, maschinenzeit, bearbeitungszeit, waktu proses, waktu siklus, waktu baku, time cycle, duration, time",
    "machines": "machines, machine, eligible machines, allowed machines, machine no, machine id, machine center, "
    "machine centre, machine center no, workstation, maschine, maschinen, mesin",
    "base_quantity": "base quantity, base qty, bmsch, basismenge, lot size, batch size",
    "bom_quantity": "bom quantity, bom qty",
    "setup_unit": "setup unit, setup time unit, setup time unit of meas code, vge01",
    "run_unit": "run unit, run time unit, run time unit of meas code, machine time unit, machine unit, vge02",
    "fixed_time": "fixed time",
}
_MATCH_BY_TITLE = index_titles(_TITLES)
ROUTING_FIELDS = tuple(_TITLES)
STEP_NUMBER = re.compile(r"'?(?:op\.? ?)?([0-9]{1,8})(?:[.,]0+)?", re.IGNORECASE)
UNIT_FIELDS = {"setup": "setup_unit", "per_unit": "run_unit"}
"""The field that may name the unit of each time."""
_UNIT_TITLES = ("unit", "units", "un", "uom", "timeunit", "unitofmeasure", "stdvalueunit", "einheit", "satuan", "")
_LAST_RANK = 1000
# Odoo and ERPNext name the list that a column belongs to: "Operations/Work Center", "Workstation (Operations)".
_OF_OPERATIONS = re.compile(r"^(?:operations|operation_ids)/|\((?:bom )?operations?\)$", re.IGNORECASE)
_OF_BOM = re.compile(r"^(?:bill of materials?|bom_id)/", re.IGNORECASE)
_OF_OTHER_LIST = re.compile(r"\((?:items|scrap items|exploded items)\)$", re.IGNORECASE)
_PIECE_RATE = re.compile(r"pcs|piece|part|unit|qty|stk|stück|rate|output|[pu]ph", re.IGNORECASE)
_NUMBER_OR_NAME_TITLES = ("operation", "activity", "op", "step", "vorgang", "arbeitsgang")
_SORT_KEY_TITLES = ("sequence", "sequenceid", "priority")
_DURATION_PER_TITLES = ("durationper", "durationperunit")
_MINUTE_TITLES = ("manualduration", "timecyclemanual", "timecycle", "defaultduration", "duration", "operationtime")
_ROWS_SAMPLED = 200


class RoutingMatcher(ColumnMatcher):
    """Matches titles to the fields of routings, also if they hold a unit or the name of an ERP's list."""

    def __init__(self, options: TableOptions) -> None:
        super().__init__(_MATCH_BY_TITLE, options)

    def match(self, title: Cell) -> TitleMatch | None:
        """Return the match for a title, or None if its column is not to be read."""
        if self.is_mapped(title):
            return super().match(title)
        text = as_text(title)[:200]
        if _OF_OTHER_LIST.search(text) or COST_TITLE.search(text):
            return None
        plain = _plain_title(text)
        match = _MATCH_BY_TITLE.get(plain)
        if match:
            is_about_step = match.field in ("product", "description") and _OF_OPERATIONS.search(text)
            return None if is_about_step else match
        match = _MATCH_BY_TITLE.get(normalise_title(strip_time_format(text)))
        if match and match.field in ("setup", "per_unit"):
            return match
        with suppress(ValueError):
            time_format = parse_time_title(text)
            is_bare_unit = not normalise_title(strip_time_format(text)) and time_format.unit and time_format.pieces
            if is_bare_unit or (time_format.is_rate and _PIECE_RATE.search(text)):
                return TitleMatch("per_unit", _LAST_RANK)
        return None


class RoutingColumns:
    """The column of each field in a table of routings, in `by_field`. The constructor raises InputError.

    Some titles mean different things in different ERPs. The other titles, or the cells, then decide.
    """

    def __init__(self, table: Table, matcher: RoutingMatcher) -> None:
        self._table = table
        self._matcher = matcher
        self._titles = [_plain_title(table.title(column)) for column in range(len(table.header.cells))]
        self._candidates = matcher.find_candidates(table)
        self.by_field = {field: columns[0] for field, columns in self._candidates.items()}
        self._choose_step()
        self._choose_description()
        self._choose_times()
        self._choose_units()
        self._choose_stage()

    def is_mapped(self, field: str) -> bool:
        """Return whether the user has chosen the column of a field."""
        return field in self.by_field and self._matcher.is_mapped(self._table.header.at(self.by_field[field]))

    @property
    def steps_may_tie(self) -> bool:
        """Whether the steps' numbers are only a key to sort by, as Odoo's sequence is, so that two may be equal."""
        return self._title_of("step") in _SORT_KEY_TITLES

    @property
    def has_duration_per(self) -> bool:
        """Whether the times are frePPLe's: a duration, and a duration per unit that may be empty."""
        return self._title_of("per_unit") in _DURATION_PER_TITLES

    @property
    def usual_unit(self) -> TimeUnit | None:
        """The unit that the ERP with these titles uses for its times, or None if the titles are not an ERP's."""
        if self.has_duration_per:
            return "s"
        return "min" if self._title_of("per_unit") in _MINUTE_TITLES else None

    def _title_of(self, field: str) -> str | None:
        return self._titles[self.by_field[field]] if field in self.by_field else None

    def _find_free(self, *titles: str) -> int | None:
        """Return the first column with one of these titles that is not read yet, and that the user has not mapped."""
        for column, title in enumerate(self._titles):
            is_taken = column in self.by_field.values() or self._matcher.is_mapped(self._table.header.at(column))
            if title in titles and not (is_taken or _OF_OTHER_LIST.search(self._table.title(column))):
                return column
        return None

    def _offer(self, field: str, column: int | None) -> None:
        """Read a column as a field, unless there is no such column or the field has one."""
        if column is not None:
            self.by_field.setdefault(field, column)

    def _mostly(self, column: int, test: Callable[[Cell], object]) -> bool:
        return holds_mostly(self._table, column, test)

    def _choose_step(self) -> None:
        """Pass over a column `Operation` that holds names, as in Odoo and ERPNext. In SAP it holds numbers."""
        if "step" not in self.by_field or self.is_mapped("step"):
            return
        del self.by_field["step"]
        for column in self._candidates["step"]:
            may_be_name = self._titles[column] in _NUMBER_OR_NAME_TITLES
            if not may_be_name or self._mostly(column, lambda cell: STEP_NUMBER.fullmatch(as_text(cell))):
                self._offer("step", column)

    def _choose_description(self) -> None:
        self._offer("description", self._find_free("productname", "itemname", "partname"))

    def _choose_times(self) -> None:
        if self.has_duration_per:
            self._offer("setup", self._find_free("duration"))
        if self._title_of("per_unit") in ("operationtime", "timeinmins"):
            # ERPNext's times are for the quantity of the bill of materials.
            self._offer("bom_quantity", self._find_free("quantity"))
        machines = self.by_field.get("machines")
        if machines is not None and self._title_of("machines") == "machine" and not self.is_mapped("machines"):
            # SAP calls the running time "Machine".
            is_time = "stage" in self.by_field and "per_unit" not in self.by_field
            if is_time and self._mostly(machines, possible_numbers):
                self._offer("per_unit", self.by_field.pop("machines"))

    def _choose_units(self) -> None:
        """Find the columns that name the times' units: one after each time, as in SAP, or one for both."""
        unit_fields = {field: unit for field, unit in UNIT_FIELDS.items() if field in self.by_field}
        for field, unit_field in unit_fields.items():
            if self._holds_units(self.by_field[field] + 1):
                self._offer(unit_field, self.by_field[field] + 1)
        shared = [column for column in range(len(self._titles)) if self._holds_units(column)]
        for field, unit_field in unit_fields.items():
            title = self._table.title(self.by_field[field])
            if len(shared) == 1 and not names_time_unit(title):
                self._offer(unit_field, shared[0])

    def _holds_units(self, column: int) -> bool:
        """Return whether a column holds time units under a title such as `Unit`, which does not say for what."""
        if column >= len(self._titles) or self._matcher.is_mapped(self._table.header.at(column)):
            return False
        return self._titles[column] in _UNIT_TITLES and self._mostly(column, find_time_unit)

    def _choose_stage(self) -> None:
        if "routingno" in self._titles:
            # Business Central's "No." is a work centre or a machine centre.
            self._offer("machines" if "stage" in self.by_field else "stage", self._find_free("no"))
        # At one workstation of ERPNext, several operations are done.
        if self._title_of("machines") != "workstation":
            self._offer("stage", self._find_free(*_NUMBER_OR_NAME_TITLES))


def holds_mostly(table: Table, column: int, test: Callable[[Cell], object]) -> bool:
    """Return whether more than half of the first values in a column pass a test."""
    cells: Iterable[Cell] = (row.at(column) for row in table.rows[:_ROWS_SAMPLED])
    results = [bool(test(cell)) for cell in cells if cell not in EMPTY_CELLS]
    return 2 * sum(results) > len(results)


def _plain_title(title: str) -> str:
    return normalise_title(_OF_BOM.sub("", _OF_OPERATIONS.sub("", title)))
