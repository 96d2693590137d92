"""Reads a table of processing times as a shop and its orders.

The wide form has a row for each job and a column for each stage. `long_times` reads the form with a row per operation.
"""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import PurePath

from pydantic import ValidationError

from ...shop.definitions import Product, Stage, Step
from ...shop.errors import InputError, describe_validation_error
from ...shop.events import OrderEvent
from ...shop.model import Shop
from ...shop.transitions.orders import MAX_ORDER_DURATION_MS
from ...shop.values import TimeUnit
from ..files.text import NoteCallback, ignore_note
from .columns import ColumnMatcher
from .durations import split_unit_from_title
from .grids import EMPTY_CELLS, Cell, Row
from .long_times import find_long_columns, order_stages, read_long_products
from .matrix import JOB_TOO_LONG, make_shop_and_orders, make_stage, validate_machine_counts
from .numerals import possible_numbers
from .order_columns import order_field_of, order_fields_in
from .table import TOTAL_WORDS, Table, TableOptions, as_text, normalise_title, parse_name, plural, read_table
from .time_cells import TIMES_MATCH_BY_TITLE, ProcessingTimeReader, find_clock_seconds, rank_times_columns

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
_FIELDS_THAT_ARE_NEVER_STAGES = ("quantity", "remaining", "due", "priority")
_EFFECT_OF_IGNORING = {
    "quantity": "each time is taken to be for the whole job",
    "remaining": "each time is taken to be for what is left of the job",
    "due": "the plan ignores due dates, and its tardiness is 0 however late a job is",
    "priority": "all jobs count alike",
    "release": "every job may start at once",
}
_ID_TITLE = re.compile(r"\b(jobs?|id|no|nr|number|name|code|task|lot|batch|sample)\b")
_MIN_ID_NUMBER = 1000
"""Whole numbers from here on that rise from row to row are more likely ids than times."""


def parse_times_table(
    data: bytes,
    name: str,
    *,
    machines: Sequence[int] | None = None,
    time_unit: TimeUnit | None = None,
    options: TableOptions | None = None,
    note: NoteCallback = ignore_note,
) -> tuple[Shop, list[OrderEvent]]:
    """Return a shop with a product for each job in the file `name`, and one order for each product.

    `machines` is the number of machines at each stage, by default one. Without `time_unit`, the unit is that in the
    long form's title, or else minutes. Raises InputError.
    """
    options = options or TableOptions()
    try:
        matcher = ColumnMatcher(TIMES_MATCH_BY_TITLE, options)
    except InputError as error:
        raise InputError(f"{error}; for a table of orders, name its shop file with --shop") from None
    table = read_table(
        data, name, partial(_score_header, matcher), header_hint=_HEADER_HINT, options=options, note=note
    )
    matcher.check_chosen_titles(table)
    long_columns = find_long_columns(table, matcher)
    fields = order_fields_in(title for title in table.header.cells if not matcher.is_mapped(title))
    if not long_columns and "product" in fields and fields & {"quantity", "remaining"}:
        raise InputError(f"{table.name}: this is a table of orders; name its shop file with --shop")
    if not table.rows:
        raise InputError(f"{table.name}: no jobs below the header in row {table.header.number}")

    if long_columns:
        _, written_unit = split_unit_from_title(table.title(long_columns.time))
        unit = time_unit or written_unit or "min"
        ignored = [column for column in table.used_columns() if column not in long_columns]
        _note_columns(table, matcher, ignored, (), note)
        times = ProcessingTimeReader(table, [long_columns.time], unit, written_unit)
        products = read_long_products(table, long_columns, times, note)
        places = dict.fromkeys(order_stages(products), f"column {table.label(long_columns.stage)}")
    else:
        unit = time_unit or "min"
        name_column, stage_columns = _find_columns(table, matcher, note)
        places = _find_stage_names(table, stage_columns)
        times = ProcessingTimeReader(table, stage_columns, unit)
        products = _read_products(table, name_column, stage_columns, times, note)
    durations_ms = (step.per_unit * times.unit_ms for product in products for step in product.route)
    if any(abs(duration - round(duration)) > duration * 1e-4 for duration in durations_ms):
        note(f"{table.name}: times are rounded to whole milliseconds; a larger --time-unit keeps more digits")
    return make_shop_and_orders(PurePath(name).stem, unit, _make_stages(table, places, machines), products)


def _score_header(matcher: ColumnMatcher, cells: Sequence[Cell]) -> int:
    """Score a row as the header, which is the widest row of words.

    The stages may be numbers if the first title says what the rows are, or if it is empty and they count 1, 2.
    """
    filled = [cell for cell in cells if cell not in EMPTY_CELLS]
    if len(filled) < 2:
        is_single_stage = len(cells) == 2 and cells[0] == "" and not possible_numbers(cells[1])
        return int(is_single_stage)
    if any(order_field_of(cell) in ("order_id", "product") or matcher.is_mapped(cell) for cell in filled[:2]):
        return 2 * len(filled) + 3
    if any(map(_is_time, filled[1:])):
        has_numbered_stages = cells[0] == "" and [as_text(cell) for cell in filled[:2]] == ["1", "2"]
        return int(has_numbered_stages)
    return 2 * len(filled)


def _find_columns(table: Table, matcher: ColumnMatcher, note: NoteCallback) -> tuple[int | None, list[int]]:
    """Return the column of the jobs' names, if there is one, and the columns of the stages."""
    columns = [column for column in table.used_columns() if not matcher.is_ignored_on_purpose(table.title(column))]
    name_column = _find_name_column(table, matcher, columns, note) if columns else None
    ignored = [
        column
        for column in columns
        if column != name_column
        and not matcher.is_mapped(table.title(column))
        and _is_not_a_stage(table, column, is_before_names=column < (name_column or 0))
    ]
    stage_columns = [column for column in columns if column != name_column and column not in ignored]
    _note_columns(table, matcher, ignored, stage_columns, note)
    if not stage_columns:
        raise InputError(f"{table.name}: {table.place(table.header)}: no column for a stage; {_HEADER_HINT}")
    return name_column, stage_columns


def _find_name_column(table: Table, matcher: ColumnMatcher, columns: Sequence[int], note: NoteCallback) -> int | None:
    """Return the column of the jobs' names, or None if the table begins with the times of a stage."""
    first = columns[0]
    titled = rank_times_columns(table, matcher).get("job", ())
    # Further right, "Batch" may well be a stage.
    for column in titled:
        title = table.title(column)
        if column == first or matcher.is_mapped(title) or order_field_of(title):
            return column
    title = table.title(first)
    if matcher.is_mapped(title):
        return None
    if _has_row_number_title(table, first):
        return columns[1] if len(columns) > 1 and order_field_of(table.title(columns[1])) == "product" else first
    cells = [row.at(first) for row in table.rows]
    filled = [cell for cell in cells if cell not in EMPTY_CELLS]
    time_count = sum(map(_is_time, filled))
    if order_field_of(title) or 2 * time_count < len(filled):
        return first
    # Under a title such as M1, a word among the numbers is a fault and not a name.
    if _is_numbered_like_next_title(table, columns) or (
        time_count == len(filled) and not _looks_like_ids(title, cells)
    ):
        note(
            f"{table.name}: the jobs have no names, so they are J1, J2 and so on; "
            f'if the first column names them, say so with --column "{title}=job"'
        )
        return None
    note(
        f"{table.name}: the column {table.label(first)} names the jobs; "
        f'if it is a stage, say so with --column "{title}=time"'
    )
    return first


def _is_time(cell: Cell) -> bool:
    return bool(possible_numbers(cell)) or find_clock_seconds(cell) is not None


def _is_numbered_like_next_title(table: Table, columns: Sequence[int]) -> bool:
    """Return whether the first two titles differ only in a number or a last letter, as `M1` and `M2` do."""
    stems = [re.sub(r"\d+|(?<=[ _-])\w$", "#", table.title(column).casefold()) for column in columns[:2]]
    return len(stems) == 2 and stems[0] == stems[1]


def _looks_like_ids(title: str, cells: Sequence[Cell]) -> bool:
    """Return whether a column of numbers names the rows: by its title, by leading zeros, or by counting upwards."""
    texts = list(map(as_text, cells))
    if _ID_TITLE.search(title.casefold().replace("_", " ")) or any(re.fullmatch(r"0\d+", text) for text in texts):
        return True
    if not all(re.fullmatch("[0-9]{1,18}", text) for text in texts):
        return False
    numbers = list(map(int, texts))
    is_consecutive = numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    return is_consecutive or (numbers[0] >= _MIN_ID_NUMBER and numbers == sorted(set(numbers)))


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


def _note_columns(
    table: Table, matcher: ColumnMatcher, ignored: Sequence[int], stage_columns: Sequence[int], note: NoteCallback
) -> None:
    """Note the ignored columns and the doubtful stages.

    Someone who gave due dates expects a plan that respects them, so such a column gets a note of its own.
    """
    ignored = [column for column in ignored if not matcher.is_ignored_on_purpose(table.title(column))]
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
        is_doubtful = order_field_of(title) or normalise_title(title) in _DOUBTFUL_STAGE_TITLES
        if is_doubtful and not matcher.is_mapped(title):
            note(f"{table.name}: the column {table.label(column)} is read as the times of a stage; if not, remove it")


def _find_stage_names(table: Table, columns: Sequence[int]) -> dict[str, str]:
    """Return the place of each stage's title, by that title. Raises InputError if one is missing or occurs twice."""
    places: dict[str, str] = {}
    for column in columns:
        title = table.title(column)
        place = table.place(table.header, column)
        if not title:
            raise InputError(f"{table.name}: {place}: the stage has no name")
        if title in places:
            raise InputError(f"{table.name}: {place}: the stage is named twice")
        places[title] = place
    return places


def _make_stages(table: Table, places: Mapping[str, str], machines: Sequence[int] | None) -> list[Stage]:
    """Return a stage for each name in `places`, which says for messages where the name stands."""
    counts = validate_machine_counts(machines, list(places), table.name)
    stages = []
    for (name, place), count in zip(places.items(), counts, strict=True):
        try:
            stages.append(make_stage(name, count))
        except ValidationError as error:
            raise InputError(f"{table.name}: {place}: {describe_validation_error(error)}") from None
    return stages


def _read_products(
    table: Table, name_column: int | None, stage_columns: Sequence[int], times: ProcessingTimeReader, note: NoteCallback
) -> tuple[Product, ...]:
    """Return a product for each row but a last row of totals. Raises InputError with the faults of all rows."""
    products: list[Product] = []
    faults: list[str] = []
    first_row_by_name: dict[str, int] = {}
    for number, row in enumerate(table.rows, 1):
        if row is table.rows[-1] and products and normalise_title(row.at(name_column or 0)) in TOTAL_WORDS:
            note(f"{table.name}: ignoring the totals in row {row.number}")
            continue
        try:
            name = f"J{number}" if name_column is None else _read_job_name(table, row, name_column, first_row_by_name)
            products.append(Product(name=name, route=_read_route(table, row, stage_columns, times)))
        except ValidationError as error:
            faults.append(f"{table.place(row)}: {describe_validation_error(error)}")
        except InputError as error:
            faults.append(str(error))
    table.raise_faults(faults)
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


def _read_route(table: Table, row: Row, columns: Sequence[int], times: ProcessingTimeReader) -> tuple[Step, ...]:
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
        if row.at(column) in EMPTY_CELLS:
            continue
        try:
            duration = times.read(row, column)
            total_ms += duration * times.unit_ms
            if total_ms > MAX_ORDER_DURATION_MS:
                raise ValueError(JOB_TOO_LONG)
        except ValueError as error:
            raise InputError(f"{table.place(row, column)}: {error}") from None
        steps.append(Step(stage=table.title(column), per_unit=duration))
    if not steps:
        raise InputError(f"{table.place(row)}: the job has no time at any stage")
    return tuple(steps)
