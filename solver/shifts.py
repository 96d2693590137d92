"""The shop's calendar as tables that a kernel can look an instant up in."""

import numpy as np

from flowdispatch.shop.calendar import HORIZON
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.values import DAY
from flowdispatch.solver.kernels.arrays import BUCKET_BITS, NEVER, WINDOW, Ints, Records


def window_tables(floor: Floor, now: int, begin: int, needed: int) -> tuple[Records, Ints, Ints, int]:
    """`windows`, `window_at`, each machine's calendar, and how far ahead they are true.

    They reach until `needed` open time has passed after `begin`. Beyond that, machines count as always open.
    """
    calendar, machines = floor.shop.calendar, len(floor.machines)
    if calendar.always_open:
        return np.zeros(0, WINDOW), np.zeros((0, 1), np.int64), np.full(machines, -1), NEVER
    span = needed + 7 * DAY
    while begin + span < HORIZON and calendar.open_time(now + begin, now + begin + span) <= needed:
        span *= 2
    reach = min(HORIZON, begin + span)
    ahead = [(opens - now, closes - now) for opens, closes in calendar.windows(now, now + reach)]
    windows = np.array([*ahead, (reach, NEVER)], WINDOW)
    buckets = np.arange((reach >> BUCKET_BITS) + 1) << BUCKET_BITS
    return windows, np.searchsorted(windows["closes"], buckets, side="right")[None], np.zeros(machines, np.int64), reach
