"""A fast clock that hurries through nights, weekends and holidays."""

import threading
from bisect import bisect_right

from ...daemon.clock import Clock
from ...shop.calendar import PLANNING_HORIZON_MS, Calendar
from ...shop.values import SECOND

MAX_CLOSED_TIME_S = 0.5
"""Real seconds."""


class DemoClock(Clock):
    """It never jumps and its course is known ahead, so timers that are set by it ring on time."""

    def __init__(self, calendar: Calendar, speed: float, start: int) -> None:
        super().__init__(speed, start)
        self._calendar = calendar
        # The corners of a line from what a steady clock shows to what this one does.
        self._steady: list[float] = [start]
        self._shown: list[float] = [start]
        self._lock = threading.Lock()

    def now(self) -> int:
        return int(self._along(self._steady, self._shown, super().now()))

    def seconds_until(self, instant: int) -> float:
        return max(0.0, (self._along(self._shown, self._steady, instant) - super().now()) / SECOND / self.speed)

    def _along(self, xs: list[float], ys: list[float], x: float) -> float:
        with self._lock:
            x = max(x, xs[0])
            while xs[-1] <= x:
                self._add_shift()
            n = bisect_right(xs, x)
            return ys[n - 1] + (x - xs[n - 1]) * (ys[n] - ys[n - 1]) / (xs[n] - xs[n - 1])

    def _add_shift(self) -> None:
        closed = int(self._shown[-1])
        opens, closes = self._calendar.next_window(closed) or (closed, closed + PLANNING_HORIZON_MS)
        steady = self._steady[-1] + min(opens - closed, MAX_CLOSED_TIME_S * SECOND * self.speed)
        self._steady += [steady, steady + closes - opens]
        self._shown += [opens, closes]
