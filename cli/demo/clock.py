"""A fast clock for the demo, which runs even faster through nights, weekends and holidays."""

import threading
from bisect import bisect_right

from ...daemon.clock import Clock
from ...shop.calendar import PLANNING_HORIZON_MS, Calendar
from ...shop.values import SECOND_MS

MAX_CLOSED_TIME_S = 0.5
"""The longest real time that the clock takes to pass a period in which the shop is closed."""


class DemoClock(Clock):
    """A clock that runs at `speed` while the shop is open, and passes each closed period almost at once.

    Its time is a piecewise linear function of the time of the base class, which runs at a constant speed. It never
    jumps and its future is known, so timers that are set by it fire on time. Any thread may use it.
    """

    def __init__(self, calendar: Calendar, speed: float, start: int) -> None:
        super().__init__(speed, start)
        self._calendar = calendar
        # The breakpoints of the function: at `_base_times[i]`, this clock shows `_shown_times[i]`.
        self._base_times: list[float] = [start]
        self._shown_times: list[float] = [start]
        self._lock = threading.Lock()

    def now(self) -> int:
        return int(self._interpolate(self._base_times, self._shown_times, super().now()))

    def seconds_until(self, instant: int) -> float:
        base_instant = self._interpolate(self._shown_times, self._base_times, instant)
        return max(0.0, (base_instant - super().now()) / SECOND_MS / self.speed)

    def _interpolate(self, xs: list[float], ys: list[float], x: float) -> float:
        """Convert `x` from one of the two time scales to the other, adding breakpoints as far as needed."""
        with self._lock:
            x = max(x, xs[0])
            while xs[-1] <= x:
                self._add_next_open_period()
            right = bisect_right(xs, x)
            left = right - 1
            return ys[left] + (x - xs[left]) * (ys[right] - ys[left]) / (xs[right] - xs[left])

    def _add_next_open_period(self) -> None:
        """Append the breakpoints at which the shop next opens and closes."""
        last_closing = int(self._shown_times[-1])
        opens, closes = self._calendar.next_window(last_closing) or (last_closing, last_closing + PLANNING_HORIZON_MS)
        base_opens = self._base_times[-1] + min(opens - last_closing, MAX_CLOSED_TIME_S * SECOND_MS * self.speed)
        self._base_times += [base_opens, base_opens + closes - opens]
        self._shown_times += [opens, closes]
