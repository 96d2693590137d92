"""The plant's own record of forecasts and outcomes, and the correction of the dates that follows from it.

Each date is moved by as much as would have made past ones hold as often as they claimed, measured in the width of the
forecast. That is conformalized quantile regression. Orders that are still open count too, as lasting at least until
now (Kaplan and Meier); without them the record would always lack its latest orders.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cache
from statistics import NormalDist, median
from typing import NamedTuple

import numpy as np

from ...shop.errors import StrictModel
from ...shop.floor import Order
from ...shop.plan import Plan
from ...shop.values import SECOND
from ...sim.monte_carlo import Replications
from .forecast import Floats, forecast_ends

LEVELS = 0.1, 0.5, 0.9
TRUST = 20
"""The runs count for as much as this many finished orders."""
KEPT = 1000
"""Forecasts whose outcome is known."""
ROUNDS, MOST_AT_ONCE, MOST_OF_ONE = 4, 100, 12
"""Forecasts are noted in rounds, about so many in an order's life, however often the daemon plans."""
FURTHEST = 10
"""The largest correction, in widths."""
_NORMAL = NormalDist()
_EDGE = _NORMAL.inv_cdf(LEVELS[-1])


class ForecastSample(NamedTuple):
    """One forecast. Its `dates` at LEVELS, and the time that the order `took`, are `machine`'s open time from `at`."""

    order_id: str
    terms: str
    machine: str
    at: int
    dates: tuple[int, int, int]
    took: int = 0


class ForecastCalibration(StrictModel):
    """`shifts` is by how many widths the dates at LEVELS are to be moved."""

    settled: tuple[ForecastSample, ...] = ()
    pending: tuple[ForecastSample, ...] = ()
    noted_at: int = 0
    shifts: tuple[float, float, float] = (0, 0, 0)

    @property
    def outcomes(self) -> int:
        return _orders(self.settled)

    def updated(self, plan: Plan, runs: Replications) -> "ForecastCalibration":
        """The record with what has become of earlier forecasts, and with this one if a round is due.

        What is held, cancelled or changed no longer says anything about its forecasts.
        """
        floor, now, jobs = plan.workload.floor, plan.workload.now, plan.workload.jobs
        open_time = cache(lambda machine, start, end: floor.calendar(machine).open_time(start, end))
        settled, pending, noted_at = list(self.settled), [], self.noted_at
        for note in self.pending:
            order = floor.orders.get(note.order_id)
            if order is None or order.cancelled or _terms(order) != note.terms or note.machine not in floor.machines:
                continue
            if order.closed is not None:
                settled.append(note._replace(took=open_time(note.machine, note.at, order.closed)))
            elif order.id in jobs:
                pending.append(note._replace(took=open_time(note.machine, note.at, now)))
        lives = [plan.ends[name] - job.order.received for name, job in jobs.items()]
        if lives and (now == noted_at or abs(now - noted_at) >= median(lives) / ROUNDS):
            pending, noted_at = [note for note in pending if note.at != now], now
            pending += _notes(plan, runs, Counter(note.order_id for note in pending))
        del settled[:-KEPT]
        low, middle, high = (_shift(settled, pending, level) for level in range(len(LEVELS)))
        return ForecastCalibration(
            settled=tuple(settled), pending=tuple(pending), noted_at=noted_at, shifts=(low, middle, high)
        )

    def corrected(self, ends: Floats) -> Floats:
        """An order's sorted ends, moved rank by rank, so that the shape of its own runs is kept."""
        low, middle, high = self.shifts
        ranks = _normal_ranks(len(ends))
        shifts = middle + np.where(ranks > 0, high - middle, middle - low) * ranks
        return np.sort(np.maximum(0, ends + shifts * _width(*dates_of(ends))))


def dates_of(ends: Floats) -> Floats:
    """The sorted ends at LEVELS, placed so that one more run would keep each with just that chance."""
    return np.asarray(np.interp(np.multiply(LEVELS, len(ends) + 1) - 1, np.arange(len(ends)), ends))


@cache
def _normal_ranks(count: int) -> Floats:
    """-1, 0 and 1 at LEVELS."""
    return np.array([_NORMAL.inv_cdf((rank + 1) / (count + 1)) / _EDGE for rank in range(count)])


def _width(low: float, middle: float, high: float) -> float:
    """Never none, so that a shop whose file denies all chance can still learn of it."""
    return max(high - low, middle / 20, SECOND)


def _orders(notes: Sequence[ForecastSample]) -> int:
    return len({note[:2] for note in notes})


def _terms(order: Order) -> str:
    return f"{order.received} {order.quantity:g} {order.release} {order.product}"


def _notes(plan: Plan, runs: Replications, counts: Counter[str]) -> list[ForecastSample]:
    jobs, notes = plan.workload.jobs, []
    for name, outlook in list(forecast_ends(plan, runs).items())[:: -(-len(jobs) // MOST_AT_ONCE)]:
        low, middle, high = map(round, dates_of(outlook.ends).tolist())
        if counts[name] < MOST_OF_ONE and outlook.clock.instant(high) is not None:
            notes.append(
                ForecastSample(name, _terms(jobs[name].order), outlook.machine, plan.workload.now, (low, middle, high))
            )
    return notes


def _shift(settled: Sequence[ForecastSample], pending: Sequence[ForecastSample], level: int) -> float:
    if not settled:
        return 0
    misses = np.array([(note.took - note.dates[level]) / _width(*note.dates) for note in (*settled, *pending)])
    order = np.argsort(misses, kind="stable")
    ended, left = order < len(settled), np.arange(len(order), 0, -1)
    ended[-1] = True
    kept = np.concatenate([[0], 1 - np.cumprod(1 - ended / left)])
    weight, share = 1 / (1 + TRUST / _orders(settled)), LEVELS[level]
    own = NormalDist(-_NORMAL.inv_cdf(share) / (2 * _EDGE), 1 / (2 * _EDGE))
    low, high, misses = -float(FURTHEST), float(FURTHEST), misses[order]
    while high - low > 1e-4:
        shift = (low + high) / 2
        held = weight * kept[np.searchsorted(misses, shift, "right")] + (1 - weight) * own.cdf(shift)
        low, high = (shift, high) if held < share else (low, shift)
    return round(high, 3)
