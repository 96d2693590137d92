"""Converts between instants and open time, which stands still while the shop is closed.

In open time, a shop with shifts looks like one without.
"""

import numpy as np
from numpy.typing import ArrayLike

from .kernels.arrays import NEVER, Floats, Ints, ProblemArrays

_MAX_SLOWDOWN = 50


class OpenTimeClock:
    """A clock that runs while any machine is open."""

    def __init__(self, arrays: ProblemArrays) -> None:
        self._arrays = arrays
        windows = arrays.windows[np.argsort(arrays.windows["opens"])]
        if (arrays.machines["calendar"] < 0).any():
            windows = np.array([(0, NEVER)], windows.dtype)
        # Merge the windows that overlap or touch.
        latest_close = np.maximum.accumulate(windows["closes"])
        follows_gap = np.append(True, windows["opens"][1:] > latest_close[:-1])
        self._opens = windows["opens"][follows_gap]
        self._closes = latest_close[np.roll(follows_gap, -1)]
        self._open_time_before = np.append(0, np.cumsum(self._closes - self._opens)[:-1])

    def to_open_time(self, instants: ArrayLike) -> Ints:
        """Return the open time from the plan's start up to each instant."""
        window = np.maximum(0, np.searchsorted(self._opens, instants, side="right") - 1)
        within = np.clip(np.asarray(instants), self._opens[window], self._closes[window]) - self._opens[window]
        times: Ints = self._open_time_before[window] + within
        return times

    def to_instant(self, times: ArrayLike) -> Ints:
        """Return the first instant by which each amount of open time has passed."""
        window = np.maximum(0, np.searchsorted(self._open_time_before, times, side="left") - 1)
        instants = self._opens[window] + times - self._open_time_before[window]
        return np.where(np.asarray(times) > 0, instants, 0)

    def as_table(self) -> Ints:
        """Return [3, windows] for a kernel: when each window opens, when it closes, and the open time before it."""
        return np.array([self._opens, self._closes, self._open_time_before])

    def machine_slowdowns(self) -> Floats:
        """Return [machines]: how much of this clock's time passes, on average, per unit that the machine is open."""
        windows = self._arrays.windows
        calendar_of = self._arrays.machines["calendar"]
        if not np.ptp(calendar_of):
            return np.ones(len(calendar_of))
        # The endless window marks the end of each calendar.
        is_endless = windows["closes"] == NEVER
        lengths = np.where(is_endless, 0, windows["closes"] - windows["opens"])
        calendar_open_time = np.bincount(np.cumsum(is_endless) - is_endless, lengths)
        clock_time = float(self.to_open_time(windows["opens"][-1]))
        machine_open_time = np.clip(calendar_open_time[calendar_of], clock_time / _MAX_SLOWDOWN, None)
        return np.where(calendar_of < 0, 1, clock_time / machine_open_time)


def choose_tick_ms(longest_ms: float, max_ticks: int, *times: Ints) -> float:
    """Return a tick length with which `longest_ms` fits in `max_ticks`. If possible, it divides all `times`."""
    common_divisor = max(1, int(np.gcd.reduce(np.concatenate([each.ravel() for each in times]))))
    return max(common_divisor, longest_ms / max_ticks)
