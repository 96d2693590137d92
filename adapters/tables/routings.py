"""Reads a table of routings, which has a row for each step of each product."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

from ...shop.errors import InputError, quote_value
from ...shop.values import TimeUnit
from .grids import EMPTY_CELLS, Cell, Row
from .routing_columns import STEP_NUMBER, UNIT_FIELDS, RoutingColumns, RoutingMatcher
from .routing_times import TimeFormat, TimeReader, find_time_unit, parse_time_title
from .shop_tables import (
    CellReader,
    TableReport,
    keep_own_mapping,
    list_some,
    name_key,
    read_name,
    read_names,
    read_text,
    score_header,
)
from .table import TOTAL_WORDS, TableOptions, as_text, normalise_title, read_table

MAX_STEPS = 200
_MAX_DESCRIPTION_CHARACTERS = 1000
_HEADER_HINT = "it should have titles such as product, step, stage, setup and per_unit; name others with --column"
_IMPORTANT_TITLE = re.compile(
    r"time|duration|zeit|waktu|set.?up|\brun|cycle|rate\b|\b(?:min|mins|minutes|sec|s|h|hrs?|hours?)\b|labou?r|wait"
    r"|queue|move|machine|work.?cent|resource|famil|colou?r|quantity|qty|batch|\blot|version|alternat|valid|\bseq",
    re.IGNORECASE,
)
_QUANTITY_FIELDS = ("base_quantity", "bom_quantity")
_YES = ("1", "true", "yes", "x")


class RoutingStep(NamedTuple):
    """One row of the table. Times are in the shop's time unit. `stage` is empty if only machines are named."""

    row: Row
    number: int | None
    stage: str
    machines: tuple[str, ...]
    setup: float
    per_unit: float


class Routing(NamedTuple):
    """One product's steps in their order. The texts are empty where the table has none."""

    description: str
    family: str
    steps: Sequence[RoutingStep]


@dataclass(frozen=True)
class Routings:
    """The routings by product. `fields` are those that the table gives, and `cells` reports faults in its rows."""

    by_product: dict[str, Routing]
    fields: frozenset[str]
    cells: CellReader


def read_routings(data: bytes, name: str, options: TableOptions, time_unit: TimeUnit, report: TableReport) -> Routings:
    """Read a table of routings. Faults in rows go into `report`. Raises InputError if no row can be read."""
    table = read_table(
        data,
        name,
        partial(score_header, RoutingMatcher(options)),
        header_hint=_HEADER_HINT,
        options=options,
        note=report.notes.append,
    )
    table = keep_own_mapping(table, RoutingMatcher, report)
    matcher = RoutingMatcher(table.options)
    columns = RoutingColumns(table, matcher)
    cells = CellReader(table, columns.by_field, report)
    found = set(columns.by_field) | ({"stage"} if "machines" in columns.by_field else set())
    if missing := [field for field in ("product", "stage", "per_unit") if field not in found]:
        place = f"{table.name}: {table.place(table.header)}"
        raise InputError(f"{place}: no column for {' or '.join(missing)}; say which it is with --column")
    reader = _RoutingReader(cells, columns, time_unit)
    routings = reader.read_all()
    if not (routings or report.faults):
        raise InputError(f"{table.name}: no steps below the header")
    cells.warn_of_unread_columns(matcher, _IMPORTANT_TITLE)
    # An ERP exports a column also if nobody has filled it in. That must not erase what the planner has entered.
    empty = {field for field in ("description", "family") if not any(cells.cell(row, field) for row in table.rows)}
    return Routings(routings, frozenset(columns.by_field.keys() - empty), cells)


class _RoutingReader:
    """Reads the rows of a table whose columns are known."""

    def __init__(self, cells: CellReader, columns: RoutingColumns, time_unit: TimeUnit) -> None:
        self._cells = cells
        self._columns = columns
        self._table = cells.table
        self._report = cells.report
        self._formats = {field: self._find_format(field, time_unit) for field in UNIT_FIELDS if field in cells.columns}
        for field in _QUANTITY_FIELDS:
            if self._formats["per_unit"].pieces and not columns.is_mapped(field):
                # The title says what the time is for, so a quantity beside it means something else.
                self._drop_column(field)
        numeric = [cells.columns[field] for field in (*UNIT_FIELDS, *_QUANTITY_FIELDS) if field in cells.columns]
        self._times = TimeReader(self._table, numeric, time_unit)
        self._convert = cache(self._times.read)

    def read_all(self) -> dict[str, Routing]:
        """Return the routing of each product that has steps, in the order of the table."""
        rows_by_product = self._group_rows()
        self._drop_step_descriptions(rows_by_product)
        routings = {}
        without_steps = []
        for product, rows in rows_by_product.items():
            first_row = next((row for row in rows if self._cells.cell(row, "bom_quantity") != ""), rows[0])
            bom_quantity = self._cells.read(first_row, "bom_quantity", self._parse_quantity)
            steps = [self._read_step(row, bom_quantity) for row in rows if self._is_step(row)]
            if steps:
                routings[product] = Routing(self._read_description(rows), self._read_family(rows), self._sort(steps))
            elif normalise_title(product) not in TOTAL_WORDS:
                without_steps.append(product)
        if without_steps:
            self._report.warnings.append(f"{self._table.name}: left out for lack of steps: {list_some(without_steps)}")
        columns = self._cells.columns
        if labels := [self._table.label(columns[field]) for field in _QUANTITY_FIELDS if field in columns]:
            self._report.notes.append(f"{self._table.name}: running times are divided by {' and by '.join(labels)}")
        self._note_assumed_point()
        return routings

    def _find_format(self, field: str, shop_unit: TimeUnit) -> TimeFormat:
        """Return how a column's times are to be read, and note a unit that had to be assumed."""
        table = self._table
        column = self._cells.columns[field]
        try:
            time_format = parse_time_title(table.title(column))
            if field == "setup" and time_format.is_rate:
                raise ValueError("a setup is a time, and not a rate")
            if field == "per_unit" and time_format.is_per_lot and "base_quantity" not in self._cells.columns:
                raise ValueError("the time is for a batch; name the column of its size as base_quantity with --column")
        except ValueError as error:
            raise InputError(self._cells.describe(table.header, field, str(error))) from None
        if field == "setup":
            time_format = TimeFormat(time_format.unit)
        if time_format.unit:
            return time_format
        unit = self._columns.usual_unit
        has_plain_numbers = any(re.fullmatch(r"[\d.,]+", as_text(row.at(column))) for row in table.rows)
        if has_plain_numbers and UNIT_FIELDS[field] not in self._cells.columns:
            self._report.notes.append(
                f"{table.name}: {table.label(column)} names no unit, so it is read in {unit or shop_unit}; "
                "for another unit, add (s), (min) or (h) to the title"
            )
        return time_format._replace(unit=unit)

    def _drop_column(self, field: str) -> None:
        self._columns.by_field.pop(field, None)
        self._cells.describe_columns()

    def _group_rows(self) -> dict[str, list[Row]]:
        """Return each product's rows. An empty cell means the product of the row above."""
        cells = self._cells
        rows_by_product: dict[str, list[Row]] = defaultdict(list)
        product: str | None = ""
        for row in filter(cells.has_right_width, self._table.rows):
            first_word = normalise_title(next(cell for cell in row.cells if cell != ""))
            if first_word in TOTAL_WORDS and not (cells.cell(row, "stage") or cells.cell(row, "machines")):
                continue
            if cells.cell(row, "product") != "":
                product = cells.read(row, "product", read_name)
            elif product == "" and self._is_step(row):
                cells.add_fault(row, "product", "the product is missing")
            if product:
                rows_by_product[product].append(row)
        return rows_by_product

    def _is_step(self, row: Row) -> bool:
        """Return whether a row is a step, and not a heading for the rows below or a line of another list."""
        if any(self._cells.cell(row, field) != "" for field in ("stage", "machines")):
            return True
        if self._columns.has_duration_per and "routing" in row.cells:
            return False
        return any(self._cells.cell(row, field) not in EMPTY_CELLS for field in ("step", "setup", "per_unit"))

    def _drop_step_descriptions(self, rows_by_product: dict[str, list[Row]]) -> None:
        """Leave out a column `Description` that describes each step, as it does in Business Central."""
        if "description" not in self._cells.columns or self._columns.is_mapped("description"):
            return
        texts = [[self._cells.cell(row, "description") for row in rows] for rows in rows_by_product.values()]
        differ = [len(set(each) - {""}) > 1 for each in texts if len(each) > 1]
        if 2 * sum(differ) > len(differ):
            self._drop_column("description")

    def _read_description(self, rows: Sequence[Row]) -> str:
        filled = [row for row in rows if self._cells.cell(row, "description") != ""]
        if not filled:
            return ""
        text = read_text(self._cells.cell(filled[0], "description"))
        if len(text) > _MAX_DESCRIPTION_CHARACTERS:
            self._cells.add_fault(filled[0], "description", f"more than {_MAX_DESCRIPTION_CHARACTERS} characters")
        if other := next((row for row in filled if read_text(self._cells.cell(row, "description")) != text), None):
            cause = f"it differs from row {filled[0].number}, whose description is taken"
            self._report.warnings.append(self._cells.describe(other, "description", cause))
        return text

    def _read_family(self, rows: Sequence[Row]) -> str:
        family = ""
        first_number = 0
        for row in rows:
            if self._cells.cell(row, "family") in EMPTY_CELLS:
                continue
            name = self._cells.read(row, "family", read_name)
            if name and not family:
                family = name
                first_number = row.number
            elif name and name_key(name) != name_key(family):
                cause = f"{quote_value(name)}, but row {first_number} gives this product {quote_value(family)}"
                self._cells.add_fault(row, "family", cause)
        return family

    def _read_step(self, row: Row, bom_quantity: float | None) -> RoutingStep:
        cells = self._cells
        number = cells.read(row, "step", _parse_step_number)
        stage = cells.read(row, "stage", read_name)
        machines = cells.read(row, "machines", read_names)
        if stage == "" and machines == ():
            cells.add_fault(row, "stage" if "stage" in cells.columns else "machines", "the stage is missing")
        setup = self._read_time(row, "setup")
        if cells.cell(row, "per_unit") == "" and not self._columns.has_duration_per:
            cells.add_fault(row, "per_unit", "the time is missing; write 0 if the step has only a setup")
        if as_text(cells.cell(row, "fixed_time")).casefold() in _YES:
            return RoutingStep(row, number, stage or "", machines or (), setup + self._read_time(row, "per_unit"), 0)
        pieces = cells.read(row, "base_quantity", self._parse_quantity)
        if bom_quantity:
            pieces = (pieces or 1) * bom_quantity
        return RoutingStep(row, number, stage or "", machines or (), setup, self._read_time(row, "per_unit", pieces))

    def _read_time(self, row: Row, field: str, pieces: float | None = None) -> float:
        """Return a time in the shop's unit. It is 0 if the table lacks the column, or after a fault."""
        if field not in self._formats:
            return 0
        time_format = self._formats[field]
        time = self._cells.read(row, field, lambda cell: self._convert(cell, time_format))
        if not time or time_format.is_rate:
            return time or 0
        unit = self._cells.read(row, UNIT_FIELDS[field], _parse_time_unit)
        if unit is None and pieces is None:
            return time
        for_row = TimeFormat(unit or time_format.unit, pieces=pieces or time_format.pieces)
        return self._cells.read(row, field, lambda cell: self._convert(cell, for_row)) or 0

    def _parse_quantity(self, cell: Cell) -> float | None:
        if cell in EMPTY_CELLS:
            return None
        quantity = self._times.numbers.read(cell)
        if quantity < 0:
            raise ValueError(f"{quote_value(as_text(cell))} is below 0")
        return quantity or None

    def _sort(self, steps: list[RoutingStep]) -> list[RoutingStep]:
        """Return a product's steps in the order of their numbers. Without numbers, the order of the rows counts."""
        cells = self._cells
        if len(steps) > MAX_STEPS:
            cells.add_fault(steps[MAX_STEPS].row, "product", f"the product has more than {MAX_STEPS} steps")
        if len({step.number for step in steps}) < len(steps):
            self._warn_of_second_routing(steps)
        if all(step.number is None for step in steps):
            return steps
        for step in steps:
            if cells.cell(step.row, "step") in EMPTY_CELLS:
                cells.add_fault(step.row, "step", "the number is missing, and the product's other steps have one")
        ordered = sorted(steps, key=lambda step: step.number or 0)
        for earlier, step in pairwise(ordered):
            may_tie = self._columns.steps_may_tie and step.row.cells != earlier.row.cells
            if step.number is not None and step.number == earlier.number and not may_tie:
                cause = f"row {earlier.row.number} is step {step.number} of this product too"
                cells.add_fault(step.row, "step", f"{cause}; keep one routing, with one row for each step")
        return ordered

    def _warn_of_second_routing(self, steps: Sequence[RoutingStep]) -> None:
        """Warn if a table that names a product only in its first row names it again, as for a second BOM."""
        first_rows = [step.row for step in steps if self._cells.cell(step.row, "product") != ""]
        if 1 < len(first_rows) < len(steps):
            cause = f"the product begins in row {first_rows[0].number} too; all its rows are read as one route"
            self._report.warnings.append(self._cells.describe(first_rows[1], "product", cause))

    def _note_assumed_point(self) -> None:
        cells = (self._cells.cell(row, field) for field in self._formats for row in self._table.rows)
        if cell := next(filter(self._times.numbers.assumes_point, cells), None):
            advice = "if it parts thousands, give --decimal comma"
            self._report.notes.append(f"{self._table.name}: reading {cell} with a decimal point; {advice}")


def _parse_step_number(cell: Cell) -> int | None:
    if cell in EMPTY_CELLS:
        return None
    match = STEP_NUMBER.fullmatch(as_text(cell))
    if match is None:
        raise ValueError(f"{quote_value(as_text(cell))} is not a step's number; write a whole number such as 10")
    return int(match[1])


def _parse_time_unit(cell: Cell) -> TimeUnit | None:
    unit = find_time_unit(cell)
    if unit is None and cell not in EMPTY_CELLS:
        raise ValueError(f"{quote_value(as_text(cell))} cannot be converted; give the time in s, min or h")
    return unit
