"""When a machine is open: shifts, breaks, holidays and dated periods turned into windows of UTC milliseconds."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from copy import copy
from datetime import date, datetime, time, timedelta
from operator import itemgetter
from zoneinfo import ZoneInfo

from .values import DAY, YEAR, to_datetime, to_ms
from .working_hours import WEEKDAYS, Break, Shift

Window = tuple[int, int]
"""From the first instant up to, but not including, the second."""

PLANNING_HORIZON_MS = 30 * YEAR
"""How far ahead work is planned."""
_BLOCK = 32 * DAY
_MOST_VARIANTS = 256
_WHOLE_DAY = Shift(start="00:00", end="24:00")


def merge_windows(windows: Iterable[Window]) -> list[Window]:
    """The same time as sorted windows that neither touch nor overlap."""
    result: list[Window] = []
    for start, end in sorted(windows):
        if result and start <= result[-1][1]:
            result[-1] = (result[-1][0], max(end, result[-1][1]))
        elif start < end:
            result.append((start, end))
    return result


def subtract_windows(windows: Sequence[Window], gaps: Sequence[Window]) -> list[Window]:
    """What is left of some merged windows when some merged gaps are cut out."""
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
    """Merged windows, cut to a span."""
    first, last = bisect_right(windows, start, key=itemgetter(1)), bisect_left(windows, end, key=itemgetter(0))
    found = list(windows[first:last]) if start < end else []
    if found:
        found[0] = (max(start, found[0][0]), found[0][1])
        found[-1] = (found[-1][0], min(end, found[-1][1]))
    return found


class Calendar:
    """The open time of a machine. With no shifts every day but a holiday is open."""

    def __init__(
        self, zone: ZoneInfo, shifts: Iterable[Shift], holidays: Iterable[date], breaks: Iterable[Break] = ()
    ) -> None:
        self._zone, self._holidays = zone, frozenset(holidays)
        self._shifts, self._breaks = tuple(shifts), tuple(breaks)
        self._no_week = not (self._shifts or self._holidays or self._breaks)
        self.extra_open: tuple[Window, ...] = ()
        self.extra_closed: tuple[Window, ...] = ()
        # Variants share these two with the calendar that they come from.
        self._blocks: dict[int, list[Window]] = {}
        self._variants: dict[tuple[tuple[Window, ...], tuple[Window, ...]], Calendar] = {}

    @property
    def always_open(self) -> bool:
        return self._no_week and not self.extra_closed

    def with_exceptions(self, opened: Iterable[Window] = (), closed: Iterable[Window] = ()) -> "Calendar":
        """This calendar with more open and closed time. Closed wins, and the same hours give the same object."""
        key = tuple(merge_windows((*self.extra_open, *opened))), tuple(merge_windows((*self.extra_closed, *closed)))
        if key == (self.extra_open, self.extra_closed):
            return self
        if (variant := self._variants.get(key)) is None:
            if len(self._variants) >= _MOST_VARIANTS:
                self._variants.clear()
            variant = copy(self)
            variant.extra_open, variant.extra_closed = key
            self._variants[key] = variant
        return variant

    def windows(self, start: int, end: int) -> list[Window]:
        """The open windows between two instants, cut to them."""
        found = [(start, end)]
        if not self._no_week:
            found = clip_windows(self.extra_open, start, end)
            for block in range(start // _BLOCK, end // _BLOCK + 1):
                found += clip_windows(self._block(block), start, end)
        return subtract_windows(merge_windows(found), self.extra_closed) if self.extra_closed else merge_windows(found)

    def open_time(self, start: int, end: int) -> int:
        return sum(closes - opens for opens, closes in self.windows(start, end))

    def next_window(self, instant: int) -> Window | None:
        """The window that holds `instant`, from then on, or else the next. A very long one comes in pieces."""
        if (soon := self.windows(instant, instant + 2 * DAY)) and soon[0][1] < instant + 2 * DAY:
            return soon[0]
        for start in range(instant, instant + PLANNING_HORIZON_MS, _BLOCK):
            if found := self.windows(start, start + 2 * _BLOCK):
                return found[0]
        return None

    def longest_window(self, start: int, end: int | None = None) -> int:
        """The length of the longest window. The weeks repeat, so with no `end` a year past the last date tells."""
        if end is None:
            dated = max([start, *(closes for _, closes in (*self.extra_open, *self.extra_closed))])
            end = start + PLANNING_HORIZON_MS if self._no_week else min(dated + YEAR, start + PLANNING_HORIZON_MS)
            return self.longest_window(start, end) or self.longest_window(start, start + PLANNING_HORIZON_MS)
        return max((closes - opens for opens, closes in self.windows(start, end)), default=0)

    def _block(self, block: int) -> list[Window]:
        if block not in self._blocks:
            first = to_datetime(block * _BLOCK, self._zone).date() - timedelta(days=2)
            days = [first + timedelta(days=n) for n in range(_BLOCK // DAY + 4)]
            shifts = self._on(self._shifts or [_WHOLE_DAY], [day for day in days if day not in self._holidays])
            windows = subtract_windows(shifts, self._on(self._breaks, days))
            self._blocks[block] = clip_windows(windows, block * _BLOCK, (block + 1) * _BLOCK)
        return self._blocks[block]

    def _on(self, hours: Iterable[Shift | Break], days: Sequence[date]) -> list[Window]:
        # Adding to an aware datetime moves its wall clock, which is what a shift does across a clock change.
        spans = [(each.days, *each.span()) for each in hours]
        return merge_windows(
            (to_ms(midnight + start), to_ms(midnight + end))
            for midnight in (datetime.combine(day, time(), self._zone) for day in days)
            for weekdays, start, end in spans
            if WEEKDAYS[midnight.weekday()] in weekdays
        )


def after_open_time(calendar: Calendar, start: int, span: float) -> int:
    """The instant at which the shop has been open for `span` since `start`, or has closed for good."""
    left = round(span)
    while window := calendar.next_window(start):
        opens, start = window
        if left < start - opens:
            return opens + left
        left -= start - opens
    return start
