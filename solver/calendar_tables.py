"""The machines' calendars as tables that a kernel can look an instant up in."""

from collections.abc import Sequence

import numpy as np

from ..shop.calendar import PLANNING_HORIZON_MS, Calendar
from ..shop.values import DAY
from .kernels.arrays import BUCKET_BITS, NEVER, WINDOW, Ints, Records


def window_tables(calendars: Sequence[Calendar], now: int, begin: int, needed: int) -> tuple[Records, Ints, Ints, int]:
    """`windows`, `window_at`, the number of each of `calendars`, and how far ahead the tables are true.

    They reach until `needed` open time has passed after `begin`. Beyond that, machines count as always open.
    """
    distinct = list({id(each): each for each in calendars if not each.always_open}.values())
    number = {id(each): row for row, each in enumerate(distinct)}
    rows = np.array([number.get(id(each), -1) for each in calendars])
    if not distinct:
        return np.zeros(0, WINDOW), np.zeros((0, 1), np.int64), rows, NEVER
    span, usual = needed + 7 * DAY, distinct[np.bincount(rows[rows >= 0]).argmax()]
    while begin + span < PLANNING_HORIZON_MS and usual.open_time(now + begin, now + begin + span) <= needed:
        span *= 2
    reach = min(PLANNING_HORIZON_MS, begin + span)
    buckets = np.arange((reach >> BUCKET_BITS) + 1) << BUCKET_BITS
    tables, window_at, count = [], [], 0
    for calendar in distinct:
        table = np.array([*calendar.windows(now, now + reach), (now + reach, now + NEVER)], np.int64) - now
        tables.append(table)
        window_at.append(count + np.searchsorted(table[:, 1], buckets, side="right"))
        count += len(table)
    return np.concatenate(tables).ravel().view(WINDOW), np.array(window_at), rows, reach
