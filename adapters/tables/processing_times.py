"""A table of times: a row for each job, a column for each stage. It stands for a shop and its orders."""

import re
from collections.abc import Sequence
from datetime import time, timedelta
from pathlib import PurePath

from pydantic import ValidationError

from ...shop.definitions import Product, Stage, Step
from ...shop.errors import InputError, describe_validation_error, quote_value
from ...shop.events import OrderEvent
from ...shop.model import Shop
from ...shop.transitions.orders import MAX_ORDER_DURATION_MS
from ...shop.values import SECOND, UNIT_MS, YEAR, TimeUnit
from ..files.text import NoteCallback, ignore_note
from .grids import Cell, Row
from .matrix import machine_counts, shop_of, stage_of
from .numerals import Numbers, readings
from .order_columns import field_of, fields_in, find_columns
from .table import TOTALS, Table, TableOptions, as_name, as_text, key, read_table

_WANTED = "a table of times starts with a row such as job,cutting,packing"
_SKIP = ("", "-", "\u2013", "\u2014")
_COUNTERS = ("no", "nr", "nomor", "row", "index", "")
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description", "customer", "keterangan")
_OF_ORDERS = ("quantity", "due", "priority")
_UNUSED = {
    "quantity": "each time is taken to be for the whole job",
    "due": "the plan ignores due dates, and its tardiness is 0 however late a job is",
    "priority": "all jobs count alike",
    "release": "every job may start at once",
}
_DOUBTFUL = ("weight", "weights", "bobot", "arrival", "arrivaltime", "ready", "readytime", "demand", "lotsize", "dj")


def parse_times_table(
    data: bytes,
    name: str,
    *,
    machines: Sequence[int] | None = None,
    time_unit: TimeUnit = "min",
    options: TableOptions | None = None,
    note: NoteCallback = ignore_note,
) -> tuple[Shop, list[OrderEvent]]:
    """Each job becomes a product and one order for it. `machines` is the count at each stage, by default one."""
    table = read_table(data, name, _rating, wanted=_WANTED, options=options or TableOptions(), note=note)
    if {"product", "quantity"} <= fields_in(table.header.cells):
        raise InputError(f"{table.name}: this is a table of orders; name its shop file with --shop")
    names, columns = _columns(table, note)
    stages = _stages(table, columns, machines)
    products = _products(table, names, columns, UNIT_MS[time_unit], note)
    return shop_of(PurePath(name).stem, time_unit, stages, products)


def _rating(cells: Sequence[Cell]) -> int:
    """A header is the widest row of words. Its stages may be numbers if its first title says what the rows are."""
    filled = [cell for cell in cells if cell not in _SKIP]
    if len(filled) < 2:
        return int(len(cells) == 2 and cells[0] == "" and not readings(cells[1]))
    if any(field_of(cell) in ("order_id", "product") for cell in filled[:2]):
        return 2 * len(filled) + 3
    if any(readings(cell) or _seconds(cell) is not None for cell in filled[1:]):
        return int(cells[0] == "" and [as_text(cell) for cell in filled[:2]] == ["1", "2"])
    return 2 * len(filled)


def _columns(table: Table, note: NoteCallback) -> tuple[int, list[int]]:
    """The column of the jobs' names, and those of the stages."""
    columns, found = table.columns(), find_columns(table)
    names = found.get("order_id", columns[0])
    if names == columns[0] and key(table.title(names)) in _COUNTERS and found.get("product") in columns[1:2]:
        names = columns[1]
    spare = [column for column in columns if column != names and _is_spare(table, column, before=column < names)]
    stages = sorted(set(columns) - {names, *spare})
    _tell_of_columns(table, spare, stages, note)
    titled = field_of(table.title(names)) or key(table.title(names)) in _COUNTERS
    if table.rows and not titled and all(readings(row.at(names)) for row in table.rows):
        note(f"{table.name}: the column {table.label(names)} names the jobs; if it is a stage, put names before it")
    if not stages:
        raise InputError(f"{table.name}: {table.place(table.header)}: no column for a stage; {_WANTED}")
    return names, stages


def _tell_of_columns(table: Table, spare: Sequence[int], stages: Sequence[int], note: NoteCallback) -> None:
    """Whoever gave due dates expects a plan that heeds them, so each such column gets a note of its own."""
    advice = "to plan with it, give a table of orders and its shop file with --shop"
    unused = {column: _UNUSED[field] for column in spare if (field := field_of(table.title(column))) in _UNUSED}
    if others := [column for column in spare if column not in unused]:
        labels = ", ".join(map(table.label, others))
        note(f"{table.name}: ignoring the column{'s' * (len(others) > 1)} {labels}: not the times of a stage")
    for column, effect in unused.items():
        note(f"{table.name}: the column {table.label(column)} is NOT used in a table of times: {effect}; {advice}")
    for column in stages:
        if field_of(table.title(column)) or key(table.title(column)) in _DOUBTFUL:
            note(f"{table.name}: the column {table.label(column)} is read as the times of a stage; if not, remove it")


def _is_spare(table: Table, column: int, *, before: bool) -> bool:
    title = key(table.title(column))
    if title in TOTALS or title in _REMARKS or field_of(title) in _OF_ORDERS or (before and title in _COUNTERS):
        return True
    filled = [row.at(column) for row in table.rows if row.at(column) not in _SKIP]
    if field_of(title):
        # "Material" or "Release" may well be a stage.
        return before or not any(map(readings, filled))
    # Fewer words than three could as well be slips in a column of times.
    return len(filled) >= 3 and all(isinstance(cell, str) and cell[0].isalpha() for cell in filled)


def _stages(table: Table, columns: Sequence[int], counts: Sequence[int] | None) -> tuple[Stage, ...]:
    titles = [table.title(column) for column in columns]
    stages: dict[str, Stage] = {}
    for column, title, count in zip(columns, titles, machine_counts(counts, titles, table.name), strict=True):
        place = f"{table.name}: {table.place(table.header, column)}"
        if not title or title in stages:
            raise InputError(f"{place}: {'the stage is named twice' if title else 'the stage has no name'}")
        try:
            stages[title] = stage_of(title, count)
        except ValidationError as error:
            raise InputError(f"{place}: {describe_validation_error(error)}") from None
    return tuple(stages.values())


def _products(table: Table, names: int, columns: Sequence[int], unit: int, note: NoteCallback) -> tuple[Product, ...]:
    numbers = Numbers(table, columns)
    products: list[Product] = []
    faults: list[str] = []
    row_of: dict[str, int] = {}
    for row in table.rows:
        if key(row.at(names)) in TOTALS and row is table.rows[-1] and products:
            note(f"{table.name}: ignoring the totals in row {row.number}")
            continue
        try:
            name = _name(table, row, names, row_of)
            products.append(Product(name=name, route=_route(table, row, columns, numbers, unit)))
        except ValidationError as error:
            faults.append(f"{table.place(row)}: {describe_validation_error(error)}")
        except InputError as error:
            faults.append(str(error))
    table.refuse(faults if table.rows else [f"no jobs below the header in row {table.header.number}"])
    lengths = (step.per_unit * unit for product in products for step in product.route)
    if any(abs(length - round(length)) > length * 1e-4 for length in lengths):
        note(f"{table.name}: times are rounded to whole milliseconds; a larger --time-unit keeps more digits")
    return tuple(products)


def _name(table: Table, row: Row, column: int, row_of: dict[str, int]) -> str:
    try:
        if not (name := as_name(row.at(column))):
            raise ValueError("the job has no name")
        if row_of.setdefault(name, row.number) != row.number:
            raise ValueError(f"duplicate job {name!r}; it is in row {row_of[name]} too")
    except ValueError as error:
        raise InputError(f"{table.place(row, column)}: {error}") from None
    return name


def _route(table: Table, row: Row, columns: Sequence[int], numbers: Numbers, unit: int) -> tuple[Step, ...]:
    if fault := table.overflow(row):
        raise InputError(fault)
    if table.delimiter and len(row.cells) <= columns[-1]:
        raise InputError(
            f"{table.place(row)}: only {len(row.cells)} of the header's {columns[-1] + 1} cells; "
            f"a skipped stage keeps its {table.delimiter!r}"
        )
    steps, total = [], 0.0
    for column in columns:
        if (cell := row.at(column)) in _SKIP:
            continue
        try:
            seconds = _seconds(cell)
            length = numbers.read(cell) if seconds is None else seconds * SECOND / unit
            if length < 0:
                raise ValueError(f"{quote_value(as_text(cell))} is negative")
            if (total := total + length * unit) > MAX_ORDER_DURATION_MS:
                raise ValueError(
                    f"the job would take more than {MAX_ORDER_DURATION_MS // YEAR} years; check --time-unit"
                )
        except ValueError as error:
            raise InputError(f"{table.place(row, column)}: {error}") from None
        steps.append(Step(stage=table.title(column), per_unit=length))
    if not steps:
        raise InputError(f"{table.place(row)}: the job has no time at any stage")
    return tuple(steps)


def _seconds(cell: Cell) -> float | None:
    """The length of a cell written as hours, minutes and seconds."""
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    found = isinstance(cell, str | time) and re.fullmatch(r"(\d{1,6}):([0-5]\d):([0-5]\d(?:\.\d+)?)", str(cell))
    return int(found[1]) * 3600 + int(found[2]) * 60 + float(found[3]) if found else None
