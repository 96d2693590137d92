"""Works out when work starts and ends on a simulated machine that is open only in some windows of time."""

from collections.abc import Iterable
from itertools import tee

from ..shop.calendar import Window


class NeverOpen(Exception):
    """The machine has no open window left."""


class CalendarCursor:
    """A position in a machine's open windows, which only moves forward.

    The current window lasts from `opens` to `closes`. Every method raises NeverOpen when the windows run out.
    """

    __slots__ = ("_later_windows", "closes", "opens")

    def __init__(self, windows: Iterable[Window]) -> None:
        self._later_windows = iter(windows)
        self.opens = 0
        self.closes = 0

    def fork(self) -> CalendarCursor:
        """Return a cursor at the same position that moves on its own, for work that runs beside other work."""
        self._later_windows, later_windows = tee(self._later_windows)
        cursor = CalendarCursor(later_windows)
        cursor.opens = self.opens
        cursor.closes = self.closes
        return cursor

    def advance_to_open(self, instant: int) -> int:
        """Move to the first open instant at or after `instant`, and return it."""
        while self.closes <= instant:
            window = next(self._later_windows, None)
            if window is None:
                raise NeverOpen
            self.opens, self.closes = window
        return instant if instant > self.opens else self.opens

    def work(self, earliest: int, duration: int) -> int:
        """Spend `duration` of open time from `earliest` on, and return when the work ends."""
        now = self.advance_to_open(earliest)
        while now + duration > self.closes:
            duration -= self.closes - now
            now = self.advance_to_open(self.closes)
        return now + duration

    def work_batches(self, start: int, arrivals: Iterable[int], durations: Iterable[int]) -> list[int]:
        """Work through transfer batches in turn, and return when each ends.

        No batch starts before it arrives. `start` must lie in the current window.
        """
        ends = []
        now = start
        closes = self.closes
        for arrival, duration in zip(arrivals, durations, strict=False):
            now = (arrival if arrival > now else now) + duration
            if now >= closes:
                now = self.work(now - duration, duration)
                closes = self.closes
            ends.append(now)
        return ends
