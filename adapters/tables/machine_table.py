"""Reads a table of machines, or of work centres, which has a row for each of them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...shop.errors import InputError, quote_value
from .columns import ColumnMatcher, index_titles
from .grids import EMPTY_CELLS, Cell, Row
from .numerals import NumberReader, possible_numbers
from .routing_columns import STAGE_TITLES, RoutingMatcher, holds_mostly
from .shop_tables import CellReader, TableReport, keep_own_mapping, read_name, read_names, score_header
from .table import TOTAL_WORDS, Table, TableOptions, as_text, normalise_title, read_table

_TITLES = {
    "machine": "machine, machine id, machine no, machine number, machine code, machine center no, machine center, "
    "machine centre, machine name, machines, workstation, workstation name, resource, equipment, asset, maschine, "
    "mesin, kode mesin, nama mesin, no, name, id",
    "stage": f"{STAGE_TITLES}, owner, group, station, department, process, operation, type",
    "speed": "speed, speed factor, relative speed, factor, time efficiency, efficiency, geschwindigkeit, kecepatan",
    "count": "count, number of machines, no of machines, machine count, no of individual capacities, "
    "number of individual capacities, no ind capacities, aznor, job capacity, production capacity, maximum, anzahl, "
    "jumlah mesin",
}
_MATCH_BY_TITLE = index_titles(_TITLES)
MACHINE_FIELDS = tuple(_TITLES)
_MAX_COUNT = 1000
_MAX_USUAL_SPEED = 5
"""A larger number is probably a percentage."""
_HEADER_HINT = "it should have the titles machine and stage; name others with --column"
_IMPORTANT_TITLE = re.compile(
    r"speed|effici|capacit|count|qty|quantity|shift|calendar|setup|cleanup|machine|work.?cent|alternat|blocked|status",
    re.IGNORECASE,
)
_PARENT_TITLES = ("owner", "workstationtype")
"""The titles of a stage that a machine need not have."""


class MachineRow(NamedTuple):
    """A machine in its stage. In a table with one column of names, the name is `stage` and `machine` is None.

    `speed` and `number_at_once` are None if the table does not give them.
    """

    row: Row
    machine: str | None
    stage: str
    speed: float | None
    number_at_once: int | None


@dataclass(frozen=True)
class MachineTable:
    """The rows of a table of machines. `cells` reports faults in them."""

    rows: Sequence[MachineRow]
    cells: CellReader


def read_machine_table(data: bytes, name: str, options: TableOptions, report: TableReport) -> MachineTable:
    """Read a table of machines. Faults in rows go into `report`. Raises InputError if no row can be read."""
    matcher = _make_matcher(options)

    def score(titles: Sequence[Cell]) -> int:
        # One workbook may hold both tables, and the routings' titles name a stage too.
        return 1 if _is_routing_header(titles) else score_header(matcher, titles)

    table = read_table(data, name, score, header_hint=_HEADER_HINT, options=options, note=report.notes.append)
    table = keep_own_mapping(table, _make_matcher, report)
    matcher = _make_matcher(table.options)
    cells = CellReader(table, _find_columns(table, matcher), report)
    place = f"{table.name}: {table.place(table.header)}"
    if _is_routing_header(table.header.cells) and not report.mapping:
        raise InputError(f"{place}: this is a table of routings, and not of machines")
    if not {"machine", "stage"} & cells.columns.keys():
        raise InputError(f"{place}: no column for machine or stage; say which it is with --column")
    rows = _read_rows(cells)
    if not (rows or report.faults):
        raise InputError(f"{table.name}: no machines below the header")
    if fastest := next((row for row in rows if row.speed and row.speed > _MAX_USUAL_SPEED), None):
        cause = f"the machine would be {fastest.speed:g} times as fast as the routings say; for a percentage, add %"
        report.warnings.append(cells.describe(fastest.row, "speed", cause))
    cells.warn_of_unread_columns(matcher, _IMPORTANT_TITLE)
    return MachineTable(rows, cells)


def _make_matcher(options: TableOptions) -> ColumnMatcher:
    return ColumnMatcher(_MATCH_BY_TITLE, options)


def _is_routing_header(titles: Sequence[Cell]) -> bool:
    matches = map(RoutingMatcher(TableOptions()).match, titles)
    return {"product", "per_unit"} <= {match.field for match in matches if match}


def _find_columns(table: Table, matcher: ColumnMatcher) -> dict[str, int]:
    """Return the column of each field. Where a title can mean two things, the cells or the other titles decide."""
    titles = [normalise_title(cell) for cell in table.header.cells]
    columns: dict[str, int] = {}
    for field, candidates in matcher.find_candidates(table).items():
        for column in candidates:
            if matcher.is_mapped(table.header.at(column)):
                columns[field] = column
            elif titles[column] == "machines" and holds_mostly(table, column, possible_numbers):
                columns.setdefault("count", column)
            elif not _means_something_else(table, column, field, titles):
                columns.setdefault(field, column)
    # Business Central counts a centre's machines as its capacity. In Odoo, that is a number of pieces.
    if "capacity" in titles and "no" in titles and titles.index("no") in columns.values():
        column = titles.index("capacity")
        if column not in columns.values() and not matcher.is_ignored_on_purpose(table.header.at(column)):
            columns.setdefault("count", column)
    return columns


def _means_something_else(table: Table, column: int, field: str, titles: Sequence[str]) -> bool:
    if titles[column] in ("no", "id"):
        is_row_number = all(as_text(row.at(column)) == str(number) for number, row in enumerate(table.rows, 1))
        return is_row_number or (titles[column] == "id" and "timeefficiency" in titles)
    if titles[column] == "type":
        return "maximum" in titles  # frePPLe's type of resource says how it is planned.
    return field == "speed" and bool(re.search(r"/|\bper\b|rpm", table.title(column), re.IGNORECASE))


def _read_rows(cells: CellReader) -> list[MachineRow]:
    table = cells.table
    columns = cells.columns
    numbers = NumberReader(table, [columns[field] for field in ("speed", "count") if field in columns])
    has_both = "machine" in columns and "stage" in columns
    stage_is_optional = has_both and normalise_title(table.title(columns["stage"])) in _PARENT_TITLES
    stages = {as_text(cells.cell(row, "stage")) for row in table.rows}
    rows = []
    stage_above = ""
    for row in filter(cells.has_right_width, table.rows):
        names = cells.read(row, "machine", lambda cell: _read_machine_names(cells, cell))
        stage = cells.read(row, "stage", read_name)
        filled = [text for text in (stage, *(names or ())) if text]
        if names is None or stage is None or (len(filled) == 1 and normalise_title(filled[0]) in TOTAL_WORDS):
            continue
        speed = cells.read(row, "speed", lambda cell: _parse_speed(cells, numbers, cell))
        count = cells.read(row, "count", lambda cell: _parse_count(numbers, cell))
        if not stage and has_both and columns["stage"] < columns["machine"] and not stage_is_optional:
            stage = stage_above
        stage_above = stage
        if names and stage:
            rows += [MachineRow(row, name, stage, speed, count) for name in names]
        elif names and (stage_is_optional or not has_both):
            # frePPLe has a row for the owner of other resources too.
            rows += [MachineRow(row, None, name, speed, count) for name in names if name not in stages]
        elif stage and not has_both:
            rows.append(MachineRow(row, None, stage, speed, count))
        else:
            field = "machine" if not names and "machine" in columns else "stage"
            cells.add_fault(row, field, f"the {field} is missing")
    return rows


def _read_machine_names(cells: CellReader, cell: Cell) -> tuple[str, ...]:
    """Return the machine in a cell, or the list of them if the title is `Machines`."""
    if cell != "" and normalise_title(cells.table.title(cells.columns["machine"])) == "machines":
        return read_names(cell)
    return (read_name(cell),) if cell != "" else ()


def _parse_speed(cells: CellReader, numbers: NumberReader, cell: Cell) -> float | None:
    """Return a speed as a factor. An empty cell gives 1. An efficiency of 90, or a speed of 90%, gives 0.9."""
    if "speed" not in cells.columns:
        return None
    if cell in EMPTY_CELLS:
        return 1
    has_sign = isinstance(cell, str) and cell.endswith("%")
    speed = numbers.read(as_text(cell)[:-1].strip() if has_sign else cell)
    is_percent_column = re.search("effici|%", cells.table.title(cells.columns["speed"]), re.IGNORECASE)
    if has_sign or (is_percent_column and speed > _MAX_USUAL_SPEED):
        speed = round(speed / 100, 9)
    if not 1e-6 <= speed <= 1e12:
        raise ValueError(f"{quote_value(as_text(cell))} is no speed; 1 is the usual one, and 2 halves the running time")
    return speed


def _parse_count(numbers: NumberReader, cell: Cell) -> int | None:
    if cell in EMPTY_CELLS:
        return None
    count = numbers.read(cell)
    if count % 1 or not 0 <= count <= _MAX_COUNT:
        raise ValueError(f"{quote_value(as_text(cell))} is not a whole number up to {_MAX_COUNT}")
    return int(count) or None
