"""A clock that stands still while the shop is closed. On it, a shop with shifts looks like one without."""

import numpy as np
from numpy.typing import ArrayLike

from .kernels.arrays import NEVER, Arrays, Floats, Ints


class OpenTime:
    """Where machines keep different hours, the clock runs while any of them is open."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays, windows = arrays, arrays.windows[np.argsort(arrays.windows["opens"])]
        if (arrays.machines["calendar"] < 0).any():
            windows = np.array([(0, NEVER)], windows.dtype)
        closed_by = np.maximum.accumulate(windows["closes"])
        after_gap = np.append(True, windows["opens"][1:] > closed_by[:-1])
        self._opens, self._closes = windows["opens"][after_gap], closed_by[np.roll(after_gap, -1)]
        self._before = np.append(0, np.cumsum(self._closes - self._opens)[:-1])

    def of(self, instants: ArrayLike) -> Ints:
        """The open time from the plan's start up to each instant."""
        window = np.maximum(0, np.searchsorted(self._opens, instants, side="right") - 1)
        within = np.clip(np.asarray(instants), self._opens[window], self._closes[window]) - self._opens[window]
        times: Ints = self._before[window] + within
        return times

    def table(self) -> Ints:
        """[3, windows], for a kernel: when each opens, when it closes, and the open time before it."""
        return np.array([self._opens, self._closes, self._before])

    def stretch(self) -> Floats:
        """[machines]: how much of this clock's time passes, on average, for each unit that a machine is open."""
        windows, calendar = self._arrays.windows, self._arrays.machines["calendar"]
        if not np.ptp(calendar):
            return np.ones(len(calendar))
        last = windows["closes"] == NEVER
        hours = np.bincount(np.cumsum(last) - last, np.where(last, 0, windows["closes"] - windows["opens"]))
        whole = float(self.of(windows["opens"][-1]))
        return np.where(calendar < 0, 1, whole / np.clip(hours[calendar], whole / 50, None))

    def instant(self, times: ArrayLike) -> Ints:
        """The first instant by which so much open time has passed."""
        window = np.maximum(0, np.searchsorted(self._before, times, side="left") - 1)
        instants: Ints = np.where(np.asarray(times) > 0, self._opens[window] + times - self._before[window], 0)
        return instants


def tick(longest: float, most_ticks: int, *times: Ints) -> float:
    """The milliseconds in a tick, so that `longest` fits in `most_ticks`. If it can, it divides all `times`."""
    common = max(1, int(np.gcd.reduce(np.concatenate([each.ravel() for each in times]))))
    return max(common, longest / most_ticks)
