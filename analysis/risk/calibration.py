"""Corrects forecast dates by how the plant's earlier forecasts turned out.

Each date is moved by as much as would have made past ones hold as often as they claimed. The move is measured in
widths of the forecast, from its 10% date to its 90% date. That is conformalized quantile regression. Orders that are
still open count too, as lasting at least until now (the Kaplan-Meier estimator). Without them, the samples would
always lack the slowest orders.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from math import ceil
from statistics import NormalDist, median
from typing import NamedTuple
from zlib import crc32

import numpy as np

from ...shop.errors import StrictModel
from ...shop.order import Order
from ...shop.plan import Plan
from ...shop.values import SECOND_MS
from ...sim.monte_carlo import Replications
from .forecast import Floats, forecast_ends

QUANTILE_LEVELS = (0.1, 0.5, 0.9)
PRIOR_WEIGHT = 20
"""The uncorrected forecast counts for as much as this many finished orders."""
MAX_SETTLED_SAMPLES = 1000
ROUNDS_PER_FLOW_TIME = 4
"""Forecasts are sampled in rounds, about so many in an order's life, however often the daemon plans."""
MAX_SAMPLES_PER_ROUND = 100
MAX_SAMPLES_PER_ORDER = 12
MAX_SHIFT = 10
"""The largest correction, in widths."""
_NORMAL = NormalDist()
_Z_90 = _NORMAL.inv_cdf(QUANTILE_LEVELS[-1])


class ForecastSample(NamedTuple):
    """One forecast for one order, with its outcome so far. It is stored as a list, so the order of its fields matters.

    `quantiles` and `elapsed` are open time of `machine` since `made_at`.
    """

    order_id: str
    fingerprint: str
    """It differs once the order has been changed."""
    machine: str
    made_at: int
    quantiles: tuple[int, int, int]
    """The forecast end at each of QUANTILE_LEVELS."""
    elapsed: int = 0
    """The time until the order's end, or until the last update if it is still open."""


class ForecastCalibration(StrictModel):
    """Past forecasts and the correction that follows from them. Its field names are a stored form."""

    settled: tuple[ForecastSample, ...] = ()
    """The samples of finished orders."""
    pending: tuple[ForecastSample, ...] = ()
    """The samples of open orders."""
    noted_at: int = 0
    """When the last round of samples was taken."""
    shifts: tuple[float, float, float] = (0, 0, 0)
    """By how many widths the date at each of QUANTILE_LEVELS is moved."""

    @property
    def outcomes(self) -> int:
        """The number of finished orders that the correction rests on."""
        return _count_orders(self.settled)

    def with_plan(self, plan: Plan, replications: Replications) -> ForecastCalibration:
        """Return the calibration with the outcomes known by now, and with this plan's forecasts if a round is due.

        The samples of an order that is held, delayed, cancelled or changed are dropped, because its end cannot test
        them. Those of an order that has reopened are pending again.
        """
        floor = plan.workload.floor
        now = plan.workload.now
        open_time = cache(lambda machine, start, end: floor.calendar(machine).open_time(start, end))
        settled = []
        reopened = []
        for sample in self.settled:
            order = floor.orders.get(sample.order_id)
            if order and order.closed is None and _fingerprint(order) == sample.fingerprint:
                reopened.append(sample)
            else:
                settled.append(sample)
        pending = []
        for sample in (*reopened, *self.pending):
            order = floor.orders.get(sample.order_id)
            if order is None or order.cancelled or _fingerprint(order) != sample.fingerprint:
                continue
            if sample.machine not in floor.machines:
                continue
            if order.closed is not None:
                # The report that closed the order may be dated before the forecast.
                end = max(sample.made_at, order.closed)
                settled.append(sample._replace(elapsed=open_time(sample.machine, sample.made_at, end)))
            elif order.id in plan.workload.jobs and not _waits_for_date(order, now):
                pending.append(sample._replace(elapsed=open_time(sample.machine, sample.made_at, now)))
        del settled[:-MAX_SETTLED_SAMPLES]

        noted_at = self.noted_at
        if self._is_round_due(plan):
            noted_at = now
            pending = [sample for sample in pending if sample.made_at != now]
            samples_per_order = Counter(sample.order_id for sample in pending)
            pending += _take_samples(plan, replications, samples_per_order)
        low, middle, high = (_fit_shift(settled, pending, index) for index in range(len(QUANTILE_LEVELS)))
        return ForecastCalibration(
            settled=tuple(settled), pending=tuple(pending), noted_at=noted_at, shifts=(low, middle, high)
        )

    def correct(self, ends: Floats) -> Floats:
        """Return an order's sorted ends, moved rank by rank so that their distribution keeps its shape."""
        low, middle, high = self.shifts
        scores = _normal_scores(len(ends))
        shifts = middle + np.where(scores > 0, high - middle, middle - low) * scores
        return np.sort(np.maximum(0, ends + shifts * _width(*end_quantiles(ends))))

    def _is_round_due(self, plan: Plan) -> bool:
        """Return whether to sample this plan. More replications of the same plan replace the round just taken."""
        now = plan.workload.now
        flow_times = [plan.ends[order_id] - job.order.received for order_id, job in plan.workload.jobs.items()]
        if not flow_times:
            return False
        return now == self.noted_at or abs(now - self.noted_at) >= median(flow_times) / ROUNDS_PER_FLOW_TIME


def end_quantiles(ends: Floats) -> Floats:
    """Return the quantiles of sorted ends at QUANTILE_LEVELS.

    They are placed so that one more replication would end by each with exactly that chance (Weibull's positions).
    """
    positions = np.multiply(QUANTILE_LEVELS, len(ends) + 1) - 1
    return np.asarray(np.interp(positions, np.arange(len(ends)), ends))


@cache
def _normal_scores(count: int) -> Floats:
    """Return the normal score of each rank, scaled to be -1, 0 and 1 at QUANTILE_LEVELS."""
    return np.array([_NORMAL.inv_cdf((rank + 1) / (count + 1)) / _Z_90 for rank in range(count)])


def _width(low: float, middle: float, high: float) -> float:
    """Return the width of a forecast. It is never 0, so that a shop file that states no noise can be corrected too."""
    return max(high - low, middle / 20, SECOND_MS)


def _count_orders(samples: Sequence[ForecastSample]) -> int:
    return len({(sample.order_id, sample.fingerprint) for sample in samples})


def _fingerprint(order: Order) -> str:
    """Return a text that changes when somebody changes what an order asks for.

    Rework, and a step that a report has added, leave it as it is. They are among the surprises that delay real orders.
    """
    text = f"{order.received} {order.quantity:g} {order.release} {order.product}"
    added = [progress.id for progress in order.steps if progress.origin is None and not progress.added_by_report]
    skipped = [progress.id for progress in order.removed_steps if not progress.added_by_report]
    if added or skipped:
        text += f" +{added} -{skipped}"
    if order.has_own_route:
        steps = zip(order.route, order.steps, strict=True)
        times = sorted(
            (step.stage, step.setup, step.per_unit, step.per_load or 0, step.wait_after)
            for step, progress in steps
            if progress.origin is not None
        )
        text += f" {crc32(ascii(times).encode()):x}"
    return text


def _waits_for_date(order: Order, now: int) -> bool:
    return any(progress.not_before and progress.not_before > now for progress in order.steps)


def _take_samples(plan: Plan, replications: Replications, samples_per_order: Counter[str]) -> Iterator[ForecastSample]:
    """Yield one round of samples. In a large plan, only every so many orders are sampled."""
    jobs = plan.workload.jobs
    stride = ceil(len(jobs) / MAX_SAMPLES_PER_ROUND)
    for order_id, forecast in list(forecast_ends(plan, replications).items())[::stride]:
        low, middle, high = map(round, end_quantiles(forecast.ends).tolist())
        if _waits_for_date(jobs[order_id].order, plan.workload.now):
            continue
        if samples_per_order[order_id] < MAX_SAMPLES_PER_ORDER and forecast.clock.to_instant(high) is not None:
            fingerprint = _fingerprint(jobs[order_id].order)
            yield ForecastSample(order_id, fingerprint, forecast.machine, plan.workload.now, (low, middle, high))


def _fit_shift(settled: Sequence[ForecastSample], pending: Sequence[ForecastSample], level_index: int) -> float:
    """Return the shift, in widths, with which the date at one of QUANTILE_LEVELS holds as often as it claims."""
    if not settled:
        return 0
    samples = (*settled, *pending)
    errors = np.array([(each.elapsed - each.quantiles[level_index]) / _width(*each.quantiles) for each in samples])
    ranking = np.argsort(errors, kind="stable")
    errors = errors[ranking]

    # The Kaplan-Meier estimate of the errors' distribution. The largest counts as observed, so that it reaches 1.
    is_observed = ranking < len(settled)
    is_observed[-1] = True
    at_risk = np.arange(len(ranking), 0, -1)
    observed_cdf = np.concatenate([[0], 1 - np.cumprod(1 - is_observed / at_risk)])

    # It is mixed with the distribution that the errors would have if the forecasts were right.
    level = QUANTILE_LEVELS[level_index]
    prior = NormalDist(-_NORMAL.inv_cdf(level) / (2 * _Z_90), 1 / (2 * _Z_90))
    weight = 1 / (1 + PRIOR_WEIGHT / _count_orders(settled))

    low = -float(MAX_SHIFT)
    high = float(MAX_SHIFT)
    while high - low > 1e-4:
        shift = (low + high) / 2
        coverage = weight * observed_cdf[np.searchsorted(errors, shift, "right")] + (1 - weight) * prior.cdf(shift)
        if coverage < level:
            low = shift
        else:
            high = shift
    return round(high, 3)
