"""Computes when a machine is open, from its shifts, breaks, holidays and calendar exceptions.

All instants are epoch milliseconds, and all lengths are milliseconds.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from copy import copy
from datetime import date, datetime, time, timedelta
from operator import itemgetter
from zoneinfo import ZoneInfo

from .values import DAY_MS, YEAR_MS, to_datetime, to_ms
from .working_hours import WEEKDAYS, Break, Shift

Window = tuple[int, int]
"""A span of time, from the first instant up to, but not including, the second."""

PLANNING_HORIZON_MS = 30 * YEAR_MS
"""How far ahead work is planned."""
_BLOCK_MS = 32 * DAY_MS
"""Weekly hours are converted to windows, and cached, in blocks of this length."""
_MAX_VARIANTS = 256
_WHOLE_DAY = Shift(start="00:00", end="24:00")


def merge_windows(windows: Iterable[Window]) -> list[Window]:
    """Return the union of the windows, as sorted windows that neither touch nor overlap."""
    merged: list[Window] = []
    for start, end in sorted(windows):
        if merged and start <= merged[-1][1]:
            last_start, last_end = merged[-1]
            merged[-1] = (last_start, max(end, last_end))
        elif start < end:
            merged.append((start, end))
    return merged


def subtract_windows(windows: Sequence[Window], gaps: Sequence[Window]) -> list[Window]:
    """Return the parts of `windows` that lie outside `gaps`. Both must be merged."""
    result = []
    for start, end in windows:
        for closes, opens in clip_windows(gaps, start, end):
            if start < closes:
                result.append((start, closes))
            start = opens
        if start < end:
            result.append((start, end))
    return result


def clip_windows(windows: Sequence[Window], start: int, end: int) -> list[Window]:
    """Return the parts of merged windows that lie between `start` and `end`."""
    first = bisect_right(windows, start, key=itemgetter(1))
    stop = bisect_left(windows, end, key=itemgetter(0))
    clipped = list(windows[first:stop]) if start < end else []
    if clipped:
        opens, closes = clipped[0]
        clipped[0] = (max(start, opens), closes)
        opens, closes = clipped[-1]
        clipped[-1] = (opens, min(end, closes))
    return clipped


class Calendar:
    """The open time of a machine.

    Without shifts, every day except a holiday is open. `extra_open` and `extra_closed` are the dated exceptions to the
    weekly hours.
    """

    def __init__(
        self, zone: ZoneInfo, shifts: Iterable[Shift], holidays: Iterable[date], breaks: Iterable[Break] = ()
    ) -> None:
        self._zone = zone
        self._holidays = frozenset(holidays)
        self._shifts = tuple(shifts)
        self._breaks = tuple(breaks)
        self._has_no_weekly_rules = not (self._shifts or self._holidays or self._breaks)
        self.extra_open: tuple[Window, ...] = ()
        self.extra_closed: tuple[Window, ...] = ()
        # A variant, made by `with_exceptions`, shares these two caches with the calendar that it comes from.
        self._blocks: dict[int, list[Window]] = {}
        self._variants: dict[tuple[tuple[Window, ...], tuple[Window, ...]], Calendar] = {}

    @property
    def always_open(self) -> bool:
        return self._has_no_weekly_rules and not self.extra_closed

    def with_exceptions(self, opened: Iterable[Window] = (), closed: Iterable[Window] = ()) -> Calendar:
        """Return this calendar with further open and closed windows. Where they overlap, it is closed.

        The same exceptions give the same object, so that callers can cache results by calendar.
        """
        extra_open = tuple(merge_windows((*self.extra_open, *opened)))
        extra_closed = tuple(merge_windows((*self.extra_closed, *closed)))
        if extra_open == self.extra_open and extra_closed == self.extra_closed:
            return self
        variant = self._variants.get((extra_open, extra_closed))
        if variant is None:
            if len(self._variants) >= _MAX_VARIANTS:
                self._variants.clear()
            variant = copy(self)
            variant.extra_open = extra_open
            variant.extra_closed = extra_closed
            self._variants[extra_open, extra_closed] = variant
        return variant

    def windows(self, start: int, end: int) -> list[Window]:
        """Return the open windows between two instants, clipped to them."""
        found = [(start, end)]
        if not self._has_no_weekly_rules:
            found = clip_windows(self.extra_open, start, end)
            for block in range(start // _BLOCK_MS, end // _BLOCK_MS + 1):
                found += clip_windows(self._windows_of_block(block), start, end)
        merged = merge_windows(found)
        return subtract_windows(merged, self.extra_closed) if self.extra_closed else merged

    def open_time(self, start: int, end: int) -> int:
        """Return for how many milliseconds the calendar is open between two instants."""
        return sum(closes - opens for opens, closes in self.windows(start, end))

    def next_window(self, instant: int) -> Window | None:
        """Return the first open window from `instant` on, or None if there is none within the planning horizon.

        A window that contains `instant` is clipped to start there. A very long window is returned in pieces.
        """
        near_end = instant + 2 * DAY_MS
        near_windows = self.windows(instant, near_end)
        if near_windows:
            opens, closes = near_windows[0]
            if closes < near_end:
                return opens, closes
        for start in range(instant, instant + PLANNING_HORIZON_MS, _BLOCK_MS):
            if found := self.windows(start, start + 2 * _BLOCK_MS):
                return found[0]
        return None

    def longest_window(self, start: int, end: int | None = None) -> int:
        """Return the length of the longest window from `start` to `end`, or to the planning horizon."""
        if end is not None:
            return max((closes - opens for opens, closes in self.windows(start, end)), default=0)
        horizon = start + PLANNING_HORIZON_MS
        # The weeks repeat, so it is usually enough to look one year past the last exception.
        exceptions_end = max([start, *(closes for _, closes in (*self.extra_open, *self.extra_closed))])
        end = horizon if self._has_no_weekly_rules else min(exceptions_end + YEAR_MS, horizon)
        return self.longest_window(start, end) or self.longest_window(start, horizon)

    def shift_ends(self, start: int, end: int) -> list[int]:
        """Return the instants after `start` and up to `end` at which a weekly shift ends, even if another follows."""
        # The extra days catch shifts that cross midnight, and changes of the clock.
        first_day = to_datetime(start, self._zone).date() - timedelta(days=1)
        days = [first_day + timedelta(days=n) for n in range((end - start) // DAY_MS + 4)]
        working_days = [day for day in days if day not in self._holidays]
        ends = {
            closes
            for shift in self._shifts
            for day in working_days
            for _, closes in self._windows_on_days([shift], [day])
        }
        return sorted(closes for closes in ends if start < closes <= end)

    def _windows_of_block(self, block: int) -> list[Window]:
        """Return the open windows of one numbered block of time, without the exceptions."""
        if block not in self._blocks:
            start = block * _BLOCK_MS
            # The extra days on both sides catch shifts that cross midnight.
            first_day = to_datetime(start, self._zone).date() - timedelta(days=2)
            days = [first_day + timedelta(days=n) for n in range(_BLOCK_MS // DAY_MS + 4)]
            working_days = [day for day in days if day not in self._holidays]
            shifts = self._windows_on_days(self._shifts or [_WHOLE_DAY], working_days)
            breaks = self._windows_on_days(self._breaks, days)
            self._blocks[block] = clip_windows(subtract_windows(shifts, breaks), start, start + _BLOCK_MS)
        return self._blocks[block]

    def _windows_on_days(self, hours: Iterable[Shift | Break], days: Sequence[date]) -> list[Window]:
        """Return the merged windows of the shifts or breaks that begin on the given days."""
        # Adding to an aware datetime moves its wall clock, which is what a shift does across a clock change.
        spans = [(each.days, *each.span()) for each in hours]
        return merge_windows(
            (to_ms(midnight + start), to_ms(midnight + end))
            for midnight in (datetime.combine(day, time(), self._zone) for day in days)
            for weekdays, start, end in spans
            if WEEKDAYS[midnight.weekday()] in weekdays
        )


def after_open_time(calendar: Calendar, start: int, span: float) -> int:
    """Return the instant at which the calendar has been open for `span` milliseconds since `start`.

    If it closes for good before that, return the instant at which it closes.
    """
    remaining = round(span)
    instant = start
    while window := calendar.next_window(instant):
        opens, closes = window
        if remaining < closes - opens:
            return opens + remaining
        remaining -= closes - opens
        instant = closes
    return instant
