"""Forecasts each order's possible end times in a shop that goes on taking orders.

The replications execute today's lists. They cannot see that new orders will push into the queues and that the daemon
will replan. That changes the waiting and not the work, so each replication's end is moved by a random share of the
time that the order still has to queue.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...shop.calendar import PLANNING_HORIZON_MS, Calendar
from ...shop.floor import Floor
from ...shop.plan import Plan
from ...shop.values import DAY_MS
from ...sim.executor import NEVER
from ...sim.monte_carlo import Replications

Floats = NDArray[np.float64]

QUEUE_NOISE = 0.35
"""The standard deviation of the logarithm of real over planned waiting. It was fitted in the virtual factory."""
_CLOSED_RATE = 1e-4
"""How fast an OpenTimeClock runs while its calendar is closed."""
_GOLDEN_RATIO_CONJUGATE = (5**0.5 - 1) / 2


class OpenTimeScale:
    """Converts between instants and a calendar's open time since `start`.

    It runs very slowly in closed time instead of stopping, so that an end in overtime can be converted back.
    """

    def __init__(self, calendar: Calendar, start: int, end: int) -> None:
        window_edges = [edge for window in calendar.windows(start, end) for edge in window]
        # The intervals between the edges are closed and open in turn. All time after `end` counts as open.
        edges = [start, *window_edges, end, end + 2 * PLANNING_HORIZON_MS]
        self._start = start
        self._elapsed = np.array(edges, np.float64) - start
        intervals = np.diff(self._elapsed)
        intervals[::2] *= _CLOSED_RATE
        self._open_time = np.concatenate([[0], np.cumsum(intervals)])

    def to_open_time(self, instants: NDArray[np.int64]) -> Floats:
        """Return the open time from the start to each instant."""
        return np.asarray(np.interp(instants - self._start, self._elapsed, self._open_time))

    def to_instant(self, open_time: float) -> int | None:
        """Return the instant after so much open time, or None if it is far beyond the planning horizon."""
        elapsed = round(float(np.interp(open_time, self._open_time, self._elapsed)))
        return self._start + elapsed if elapsed < 1.5 * PLANNING_HORIZON_MS else None


class EndForecast(NamedTuple):
    """An order's possible `ends`, sorted, as open time on the `clock` of the `machine` that finishes it."""

    machine: str
    clock: OpenTimeScale
    ends: Floats


def orders_keep_coming(floor: Floor) -> bool:
    """Return whether the newest order arrived while the shop was at work on others."""
    newest_arrival = max((order.received for order in floor.orders.values()), default=0)
    return any(
        (progress.started or progress.ended or newest_arrival) < newest_arrival
        for order in floor.orders.values()
        if order.closed is None or order.closed > newest_arrival
        for progress in order.steps
    )


def forecast_ends(plan: Plan, replications: Replications) -> dict[str, EndForecast]:
    """Return the forecast for each planned order."""
    floor = plan.workload.floor
    now = plan.workload.now
    last_end = int(replications.ends.max(initial=now + plan.makespan, where=replications.ends < NEVER))
    horizon = last_end + 2 * (last_end - now) + 30 * DAY_MS
    queue_growth = _queue_growth(replications.count) if orders_keep_coming(floor) else 0
    clocks: dict[Calendar, OpenTimeScale] = {}
    forecasts = {}
    for column, order_id in enumerate(plan.workload.jobs):
        machine = plan.routes[order_id][-1].machine
        calendar = floor.calendar(machine)
        if calendar not in clocks:
            clocks[calendar] = OpenTimeScale(calendar, now, horizon)
        clock = clocks[calendar]
        ends = clock.to_open_time(replications.ends[:, column]) + queue_growth * _queueing_time(plan, order_id, clock)
        forecasts[order_id] = EndForecast(machine, clock, np.sort(np.maximum(0, ends)))
    return forecasts


def _queue_growth(count: int) -> Floats:
    """Return, for each replication, the share by which the real queueing exceeds the planned one.

    Replications come in no order, so a low-discrepancy sequence serves as well as a random one, and is less noisy.
    """
    scores = np.array([NormalDist().inv_cdf((0.5 + index * _GOLDEN_RATIO_CONJUGATE) % 1) for index in range(count)])
    return np.asarray(np.expm1(QUEUE_NOISE * scores))


def _queueing_time(plan: Plan, order_id: str, clock: OpenTimeScale) -> float:
    """Return the open time that an order is planned to spend in queues.

    The wait for a date or for a repair does not count, because no change to other orders shortens it.
    """
    workload = plan.workload
    job = workload.jobs[order_id]
    ready = job.ready
    waits = []
    for operation, task in zip(plan.routes[order_id], job.tasks, strict=True):
        up_at = workload.floor.expected_up_at(operation.machine, workload.now)
        earliest_start = max(ready + task.wait, task.not_before, up_at)
        waits.append((earliest_start, operation.start))
        ready = operation.start if task.shares else operation.end
    return float(np.maximum(0, np.diff(clock.to_open_time(np.array(waits)))).sum())
