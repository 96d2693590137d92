"""Reads the cells that both forms of a table of processing times have, and lists the titles of their columns."""

import re
from collections.abc import Iterable, Sequence
from datetime import time, timedelta

from ...shop.errors import quote_value
from ...shop.values import SECOND_MS, UNIT_MS, TimeUnit
from .columns import ColumnMatcher, TitleMatch, index_titles
from .durations import split_unit_from_title
from .grids import Cell, Row
from .numerals import NumberReader
from .order_columns import order_field_of
from .table import Table, as_text, normalise_title

TIMES_MATCH_BY_TITLE = index_titles(
    {
        "job": "job, job id, job no, job number, job name, *, lot, lot id, lot no, batch, batch id, batch no",
        "stage": "stage, stage id, stage no, stage name, work center, work centre, work center id, work centre id, "
        "workstation, station, station id, machine, machine id, machine no, machine name, resource, process, "
        "tahap, mesin, stasiun, proses, maschine, arbeitsplatz",
        "step": "step, step id, step no, sequence, seq, position, operation sequence, operation no, operation number, "
        "operation index, op no, operation id, op id, operation, op, task id, task, urutan, operasi",
        "time": "processing time, process time, proc time, operation time, run time, cycle time, duration, time, pt, "
        "waktu proses, waktu, durasi, bearbeitungszeit, dauer, zeit",
    }
)
"""`*` stands for every title that a table of orders may give its id."""
_HOURS_MINUTES_SECONDS = re.compile(r"(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d(?:\.\d+)?)")


def match_times_title(matcher: ColumnMatcher, title: Cell) -> TitleMatch | None:
    """Return the field of a table of times that a title names. A title of times may end in a unit."""
    if matcher.is_mapped(title):
        return matcher.match(title)
    bare_title, _ = split_unit_from_title(title)
    match = TIMES_MATCH_BY_TITLE.get(normalise_title(title)) or TIMES_MATCH_BY_TITLE.get(bare_title)
    return match or (TIMES_MATCH_BY_TITLE["*"] if order_field_of(title) == "order_id" else None)


def rank_times_columns(table: Table, matcher: ColumnMatcher) -> dict[str, Sequence[int]]:
    """Return the columns whose titles name each field, the best first."""
    matches = ((match_times_title(matcher, table.header.at(column)), column) for column in table.used_columns())
    columns: dict[str, Sequence[int]] = {}
    for match, column in sorted((match, column) for match, column in matches if match):
        columns[match.field] = [*columns.get(match.field, ()), column]
    return columns


class ProcessingTimeReader:
    """Reads the times in some columns of a table, in `unit`. Its numbers are in `written_unit`, if that is another."""

    def __init__(
        self, table: Table, columns: Iterable[int], unit: TimeUnit, written_unit: TimeUnit | None = None
    ) -> None:
        self._numbers = NumberReader(table, columns)
        self.unit_ms = UNIT_MS[unit]
        self._factor = UNIT_MS[written_unit or unit] / self.unit_ms

    def read(self, row: Row, column: int) -> float:
        """Return the time in a cell. Raises ValueError."""
        cell = row.at(column)
        seconds = find_clock_seconds(cell)
        duration = self._numbers.read(cell) * self._factor if seconds is None else seconds * SECOND_MS / self.unit_ms
        if duration < 0:
            raise ValueError(f"{quote_value(as_text(cell))} is negative")
        return duration


def find_clock_seconds(cell: Cell) -> float | None:
    """Return the seconds of a cell that is written as `h:mm:ss`, or None for any other cell."""
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    match = _HOURS_MINUTES_SECONDS.fullmatch(str(cell)) if isinstance(cell, str | time) else None
    if not match:
        return None
    return int(match["hours"]) * 3600 + int(match["minutes"]) * 60 + float(match["seconds"])
