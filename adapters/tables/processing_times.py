"""Reads a table of processing times, with a row for each job and a column for each stage, as a shop and its orders."""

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
from ...shop.values import SECOND_MS, UNIT_MS, TimeUnit
from ..files.text import NoteCallback, ignore_note
from .grids import EMPTY_CELLS, Cell, Row
from .matrix import JOB_TOO_LONG, make_shop_and_orders, make_stage, validate_machine_counts
from .numerals import NumberReader, possible_numbers
from .order_columns import order_field_of, order_fields_in
from .order_titles import MATCH_BY_TITLE
from .table import TOTAL_WORDS, Table, TableOptions, as_text, normalise_title, parse_name, plural, read_table

_HEADER_HINT = "a table of times starts with a row such as job,cutting,packing"
_ROW_NUMBER_TITLES = ("no", "nr", "nomor", "row", "index", "")
_REMARK_TITLES = (
    *("note", "notes", "comment", "comments", "remark", "remarks"),
    *("description", "customer", "keterangan"),
)
_DOUBTFUL_STAGE_TITLES = (
    *("weight", "weights", "bobot", "arrival", "arrivaltime"),
    *("ready", "readytime", "demand", "lotsize", "dj"),
)
"""Titles that are read as stages, with a note, because they more often mean something else."""
_FIELDS_THAT_ARE_NEVER_STAGES = ("quantity", "due", "priority")
_EFFECT_OF_IGNORING = {
    "quantity": "each time is taken to be for the whole job",
    "due": "the plan ignores due dates, and its tardiness is 0 however late a job is",
    "priority": "all jobs count alike",
    "release": "every job may start at once",
}
_HOURS_MINUTES_SECONDS = re.compile(r"(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d(?:\.\d+)?)")


def parse_times_table(
    data: bytes,
    name: str,
    *,
    machines: Sequence[int] | None = None,
    time_unit: TimeUnit = "min",
    options: TableOptions | None = None,
    note: NoteCallback = ignore_note,
) -> tuple[Shop, list[OrderEvent]]:
    """Return a shop with a product for each job in the file `name`, and one order for each product.

    `machines` is the number of machines at each stage, by default one. Raises InputError.
    """
    table = read_table(
        data, name, _score_header, header_hint=_HEADER_HINT, options=options or TableOptions(), note=note
    )
    fields = order_fields_in(table.header.cells)
    if "product" in fields and fields & {"quantity", "remaining"}:
        raise InputError(f"{table.name}: this is a table of orders; name its shop file with --shop")
    name_column, stage_columns = _find_columns(table, note)
    stages = _read_stages(table, stage_columns, machines)
    products = _read_products(table, name_column, stage_columns, UNIT_MS[time_unit], note)
    return make_shop_and_orders(PurePath(name).stem, time_unit, stages, products)


def _score_header(cells: Sequence[Cell]) -> int:
    """Score a row as the header, which is the widest row of words.

    The stages may be numbers if the first title says what the rows are, or if it is empty and they count 1, 2.
    """
    filled = [cell for cell in cells if cell not in EMPTY_CELLS]
    if len(filled) < 2:
        is_single_stage = len(cells) == 2 and cells[0] == "" and not possible_numbers(cells[1])
        return int(is_single_stage)
    if any(order_field_of(cell) in ("order_id", "product") for cell in filled[:2]):
        return 2 * len(filled) + 3
    if any(possible_numbers(cell) or _clock_seconds(cell) is not None for cell in filled[1:]):
        has_numbered_stages = cells[0] == "" and [as_text(cell) for cell in filled[:2]] == ["1", "2"]
        return int(has_numbered_stages)
    return 2 * len(filled)


def _find_columns(table: Table, note: NoteCallback) -> tuple[int, list[int]]:
    """Return the column of the jobs' names, and the columns of the stages."""
    columns = table.used_columns()
    known = [column for column in columns if order_field_of(table.title(column))]
    matches = sorted((MATCH_BY_TITLE[normalise_title(table.title(column))], column) for column in known)
    order_columns = {match.field: column for match, column in reversed(matches)}
    name_column = order_columns.get("order_id", columns[0])
    product_is_second = order_columns.get("product") in columns[1:2]
    if name_column == columns[0] and _has_row_number_title(table, name_column) and product_is_second:
        name_column = columns[1]
    ignored = [
        column
        for column in columns
        if column != name_column and _is_not_a_stage(table, column, is_before_names=column < name_column)
    ]
    stage_columns = sorted(set(columns) - {name_column, *ignored})
    _note_columns(table, ignored, stage_columns, note)
    has_known_title = order_field_of(table.title(name_column)) or _has_row_number_title(table, name_column)
    if table.rows and not has_known_title and all(possible_numbers(row.at(name_column)) for row in table.rows):
        label = table.label(name_column)
        note(f"{table.name}: the column {label} names the jobs; if it is a stage, put names before it")
    if not stage_columns:
        raise InputError(f"{table.name}: {table.place(table.header)}: no column for a stage; {_HEADER_HINT}")
    return name_column, stage_columns


def _has_row_number_title(table: Table, column: int) -> bool:
    return normalise_title(table.title(column)) in _ROW_NUMBER_TITLES


def _is_not_a_stage(table: Table, column: int, *, is_before_names: bool) -> bool:
    """Return whether a column holds something other than times, judged by its title and its cells."""
    title = normalise_title(table.title(column))
    field = order_field_of(title)
    if title in TOTAL_WORDS or title in _REMARK_TITLES or field in _FIELDS_THAT_ARE_NEVER_STAGES:
        return True
    if is_before_names and title in _ROW_NUMBER_TITLES:
        return True
    filled = [row.at(column) for row in table.rows if row.at(column) not in EMPTY_CELLS]
    if field:
        # "Material" or "Release" may well be a stage.
        return is_before_names or not any(map(possible_numbers, filled))
    # One or two words could be typing errors in a column of times.
    return len(filled) >= 3 and all(isinstance(cell, str) and cell[0].isalpha() for cell in filled)


def _note_columns(table: Table, ignored: Sequence[int], stage_columns: Sequence[int], note: NoteCallback) -> None:
    """Note the ignored columns and the doubtful stages.

    Someone who gave due dates expects a plan that respects them, so such a column gets a note of its own.
    """
    fields = {column: order_field_of(table.title(column)) for column in ignored}
    effects = {column: _EFFECT_OF_IGNORING[field] for column, field in fields.items() if field in _EFFECT_OF_IGNORING}
    labels = [table.label(column) for column in ignored if column not in effects]
    if labels:
        columns = plural("column", len(labels))
        note(f"{table.name}: ignoring the {columns} {', '.join(labels)}: not the times of a stage")
    advice = "to plan with it, give a table of orders and its shop file with --shop"
    for column, effect in effects.items():
        note(f"{table.name}: the column {table.label(column)} is NOT used in a table of times: {effect}; {advice}")
    for column in stage_columns:
        title = table.title(column)
        if order_field_of(title) or normalise_title(title) in _DOUBTFUL_STAGE_TITLES:
            note(f"{table.name}: the column {table.label(column)} is read as the times of a stage; if not, remove it")


def _read_stages(table: Table, columns: Sequence[int], machines: Sequence[int] | None) -> tuple[Stage, ...]:
    """Return a stage for each column, named by its title."""
    titles = [table.title(column) for column in columns]
    counts = validate_machine_counts(machines, titles, table.name)
    stages: dict[str, Stage] = {}
    for column, title, count in zip(columns, titles, counts, strict=True):
        place = f"{table.name}: {table.place(table.header, column)}"
        if not title:
            raise InputError(f"{place}: the stage has no name")
        if title in stages:
            raise InputError(f"{place}: the stage is named twice")
        try:
            stages[title] = make_stage(title, count)
        except ValidationError as error:
            raise InputError(f"{place}: {describe_validation_error(error)}") from None
    return tuple(stages.values())


def _read_products(
    table: Table, name_column: int, stage_columns: Sequence[int], unit_ms: int, note: NoteCallback
) -> tuple[Product, ...]:
    """Return a product for each row but a last row of totals. Raises InputError with the faults of all rows."""
    numbers = NumberReader(table, stage_columns)
    products: list[Product] = []
    faults: list[str] = []
    first_row_by_name: dict[str, int] = {}
    for row in table.rows:
        if row is table.rows[-1] and products and normalise_title(row.at(name_column)) in TOTAL_WORDS:
            note(f"{table.name}: ignoring the totals in row {row.number}")
            continue
        try:
            name = _read_job_name(table, row, name_column, first_row_by_name)
            products.append(Product(name=name, route=_read_route(table, row, stage_columns, numbers, unit_ms)))
        except ValidationError as error:
            faults.append(f"{table.place(row)}: {describe_validation_error(error)}")
        except InputError as error:
            faults.append(str(error))
    if not table.rows:
        faults.append(f"no jobs below the header in row {table.header.number}")
    table.raise_faults(faults)
    durations_ms = (step.per_unit * unit_ms for product in products for step in product.route)
    if any(abs(duration - round(duration)) > duration * 1e-4 for duration in durations_ms):
        note(f"{table.name}: times are rounded to whole milliseconds; a larger --time-unit keeps more digits")
    return tuple(products)


def _read_job_name(table: Table, row: Row, column: int, first_row_by_name: dict[str, int]) -> str:
    """Return a job's name and record it in `first_row_by_name`. Raises InputError if it is missing or a duplicate."""
    try:
        name = parse_name(row.at(column))
        if not name:
            raise ValueError("the job has no name")
        first_row = first_row_by_name.setdefault(name, row.number)
        if first_row != row.number:
            raise ValueError(f"duplicate job {name!r}; it is in row {first_row} too")
    except ValueError as error:
        raise InputError(f"{table.place(row, column)}: {error}") from None
    return name


def _read_route(
    table: Table, row: Row, columns: Sequence[int], numbers: NumberReader, unit_ms: int
) -> tuple[Step, ...]:
    """Return a step for each stage at which a job has a time."""
    table.check_row_width(row)
    if table.delimiter and len(row.cells) <= columns[-1]:
        raise InputError(
            f"{table.place(row)}: only {len(row.cells)} of the header's {columns[-1] + 1} cells; "
            f"a skipped stage keeps its {table.delimiter!r}"
        )
    steps = []
    total_ms = 0.0
    for column in columns:
        cell = row.at(column)
        if cell in EMPTY_CELLS:
            continue
        try:
            seconds = _clock_seconds(cell)
            duration = numbers.read(cell) if seconds is None else seconds * SECOND_MS / unit_ms
            if duration < 0:
                raise ValueError(f"{quote_value(as_text(cell))} is negative")
            total_ms += duration * unit_ms
            if total_ms > MAX_ORDER_DURATION_MS:
                raise ValueError(JOB_TOO_LONG)
        except ValueError as error:
            raise InputError(f"{table.place(row, column)}: {error}") from None
        steps.append(Step(stage=table.title(column), per_unit=duration))
    if not steps:
        raise InputError(f"{table.place(row)}: the job has no time at any stage")
    return tuple(steps)


def _clock_seconds(cell: Cell) -> float | None:
    """Return the seconds of a cell that is written as `h:mm:ss`, or None for any other cell."""
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    match = _HOURS_MINUTES_SECONDS.fullmatch(str(cell)) if isinstance(cell, str | time) else None
    if not match:
        return None
    return int(match["hours"]) * 3600 + int(match["minutes"]) * 60 + float(match["seconds"])
