"""Turns the machines' calendars into tables in which a kernel can look up an instant."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..shop.calendar import PLANNING_HORIZON_MS, Calendar
from ..shop.values import DAY_MS
from .kernels.arrays import BUCKET_BITS, NEVER, WINDOW, Ints, Records


class CalendarTables(NamedTuple):
    """The open windows of some calendars. `windows` and `window_at` are as in `ProblemArrays`."""

    windows: Records
    window_at: Ints
    rows: Ints
    """Each calendar's row of `window_at`, or -1 if it is always open."""
    span_ms: int
    """How far ahead the tables are true. Beyond that, machines count as always open."""


def build_calendar_tables(calendars: Sequence[Calendar], now: int, begin_ms: int, needed_ms: int) -> CalendarTables:
    """Return tables that reach until `needed_ms` of open time has passed after `now + begin_ms`.

    The open time is counted on the most common calendar.
    """
    distinct = list({id(calendar): calendar for calendar in calendars if not calendar.always_open}.values())
    row_of = {id(calendar): row for row, calendar in enumerate(distinct)}
    rows = np.array([row_of.get(id(calendar), -1) for calendar in calendars])
    if not distinct:
        return CalendarTables(np.zeros(0, WINDOW), np.zeros((0, 1), np.int64), rows, NEVER)

    most_common = distinct[np.bincount(rows[rows >= 0]).argmax()]
    begin = now + begin_ms
    length_ms = needed_ms + 7 * DAY_MS
    while begin_ms + length_ms < PLANNING_HORIZON_MS and most_common.open_time(begin, begin + length_ms) <= needed_ms:
        length_ms *= 2
    span_ms = min(PLANNING_HORIZON_MS, begin_ms + length_ms)

    bucket_starts = np.arange((span_ms >> BUCKET_BITS) + 1) << BUCKET_BITS
    tables = []
    window_at = []
    window_count = 0
    for calendar in distinct:
        endless_window = (now + span_ms, now + NEVER)
        table = np.array([*calendar.windows(now, now + span_ms), endless_window], np.int64) - now
        _, closes = table.T
        tables.append(table)
        window_at.append(window_count + np.searchsorted(closes, bucket_starts, side="right"))
        window_count += len(table)
    return CalendarTables(np.concatenate(tables).ravel().view(WINDOW), np.array(window_at), rows, span_ms)
