"""Reads the long form of a table of processing times, which has a row for each operation."""

from collections.abc import Callable, Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

from pydantic import ValidationError

from ...shop.definitions import Product, Step
from ...shop.errors import InputError, describe_validation_error, quote_value
from ...shop.transitions.orders import MAX_ORDER_DURATION_MS
from ..files.text import NoteCallback
from .columns import ColumnMatcher
from .grids import EMPTY_CELLS, Row
from .matrix import JOB_TOO_LONG
from .numerals import possible_numbers
from .table import TOTAL_WORDS, Table, as_text, normalise_title, parse_name
from .time_cells import ProcessingTimeReader, rank_times_columns


class LongColumns(NamedTuple):
    """The columns of the long form. `step` gives the order of a job's operations, if the rows do not."""

    job: int
    stage: int
    time: int
    step: int | None


class _Operation(NamedTuple):
    position: float
    row: int
    step: Step


def find_long_columns(table: Table, matcher: ColumnMatcher) -> LongColumns | None:
    """Return the columns of the long form, or None if the table has a column for each stage."""
    ranked = rank_times_columns(table, matcher)
    # Without a column of stages, one such as "Operation" names them.
    stages = ranked.get("stage") or ranked.get("step")
    if not (stages and "job" in ranked and "time" in ranked):
        return None
    numbered = (column for column in ranked.get("step", ()) if column != stages[0] and _is_numbered(table, column))
    return LongColumns(job=ranked["job"][0], stage=stages[0], time=ranked["time"][0], step=next(numbered, None))


def read_long_products(
    table: Table, columns: LongColumns, times: ProcessingTimeReader, note: NoteCallback
) -> tuple[Product, ...]:
    """Return a product for each job. Raises InputError with the faults of all rows."""
    operations_by_job: dict[str, dict[str | float, _Operation]] = {}
    faults = []
    job = ""
    for row in table.rows:
        if normalise_title(row.at(columns.job)) in TOTAL_WORDS and row.at(columns.stage) == "":
            note(f"{table.name}: ignoring the totals in row {row.number}")
            continue
        try:
            table.check_row_width(row)
            # Merged cells keep their text in the top row.
            job = _read_name(table, row, columns.job, "job", default=job)
            _add_operation(table, row, columns, times, operations_by_job.setdefault(job, {}))
        except ValidationError as error:
            faults.append(f"{table.place(row)}: {describe_validation_error(error)}")
        except InputError as error:
            faults.append(str(error))
    table.raise_faults(faults)
    return tuple(_make_product(table, job, found.values(), times) for job, found in operations_by_job.items())


def order_stages(products: Sequence[Product]) -> list[str]:
    """Return the stages in the order of flow, or as they first appear if the jobs visit them in different orders."""
    stages = list(dict.fromkeys(step.stage for product in products for step in product.route))
    sorter = TopologicalSorter[str](dict.fromkeys(stages, ()))
    for product in products:
        for earlier, later in pairwise(product.route):
            sorter.add(later.stage, earlier.stage)
    try:
        return list(sorter.static_order())
    except CycleError:
        return stages


def _find_step_number(row: Row, column: int) -> float | None:
    """Return the number of a step, also from a text such as `Op20`."""
    values = possible_numbers(as_text(row.at(column)).casefold().lstrip("abcdefghijklmnopqrstuvwxyz _-"))
    return min(values.values(), default=None)


def _is_numbered(table: Table, column: int) -> bool:
    return any(_find_step_number(row, column) is not None for row in table.rows)


def _read_name(table: Table, row: Row, column: int, kind: str, default: str = "") -> str:
    name = _read_cell(table, row, column, lambda: parse_name(row.at(column))) or default
    if not name:
        raise InputError(f"{table.place(row, column)}: the {kind} has no name")
    return name


def _read_cell[Value](table: Table, row: Row, column: int, read: Callable[[], Value]) -> Value:
    try:
        return read()
    except ValueError as error:
        raise InputError(f"{table.place(row, column)}: {error}") from None


def _add_operation(
    table: Table, row: Row, columns: LongColumns, times: ProcessingTimeReader, found: dict[str | float, _Operation]
) -> None:
    """Add a row's operation to those of its job, by its step's number or else its stage. Raises InputError."""
    stage = _read_name(table, row, columns.stage, "stage")
    if row.at(columns.time) in EMPTY_CELLS:
        return
    duration = _read_cell(table, row, columns.time, lambda: times.read(row, columns.time))
    if duration * times.unit_ms > MAX_ORDER_DURATION_MS:
        raise InputError(f"{table.place(row, columns.time)}: {JOB_TOO_LONG}")
    position = row.number if columns.step is None else _find_step_number(row, columns.step)
    if position is None:
        raise InputError(f"{table.place(row, columns.step)}: the step has no number")
    operation = _Operation(position, row.number, Step(stage=stage, per_unit=duration))
    first = found.setdefault(stage if columns.step is None else position, operation)
    if first is not operation and columns.step is None:
        raise InputError(
            f"{table.place(row, columns.stage)}: the job has {quote_value(stage)} in row {first.row} too; "
            "if it comes back there, number its operations in a column 'step'"
        )
    if first is not operation:
        raise InputError(f"{table.place(row, columns.step)}: the job has this step in row {first.row} too")


def _make_product(table: Table, job: str, operations: Iterable[_Operation], times: ProcessingTimeReader) -> Product:
    route = tuple(operation.step for operation in sorted(operations, key=lambda operation: operation.position))
    place = f"{table.name}: job {quote_value(job)}"
    if not route:
        raise InputError(f"{place}: the job has no time at any stage")
    if sum(step.per_unit for step in route) * times.unit_ms > MAX_ORDER_DURATION_MS:
        raise InputError(f"{place}: {JOB_TOO_LONG}")
    try:
        return Product(name=job, route=route)
    except ValidationError as error:
        raise InputError(f"{place}: {describe_validation_error(error)}") from None
