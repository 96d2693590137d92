"""From the runs of fixed lists to the ends that an order may have in a shop that goes on taking orders.

New orders push into the queues and the daemon replans, which no run of today's lists can see. It is the waiting that
this changes, not the work: so each run's end moves by a random share of the time that the order still has to queue.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...shop.calendar import PLANNING_HORIZON_MS, Calendar
from ...shop.floor import Floor
from ...shop.plan import Plan
from ...shop.values import DAY
from ...sim.executor import NEVER
from ...sim.monte_carlo import Replications

Floats = NDArray[np.float64]

RESHUFFLING = 0.35
"""The deviation of the logarithm of real over planned waiting. It was fitted in the virtual factory."""
_CREEP = 1e-4
_GOLDEN = (5**0.5 - 1) / 2


class OpenClock:
    """Open time since an instant. It creeps on while closed, so that work in overtime keeps its place."""

    def __init__(self, calendar: Calendar, start: int, end: int) -> None:
        edges = [
            start,
            *(edge for window in calendar.windows(start, end) for edge in window),
            end,
            end + 2 * PLANNING_HORIZON_MS,
        ]
        self._start, self._wall = start, np.array(edges, np.float64) - start
        steps = np.diff(self._wall)
        steps[::2] *= _CREEP
        self._open = np.concatenate([[0], np.cumsum(steps)])

    def of(self, instants: NDArray[np.int64]) -> Floats:
        return np.asarray(np.interp(instants - self._start, self._wall, self._open))

    def instant(self, open_time: float) -> int | None:
        """None if it is too far off to name."""
        passed = round(float(np.interp(open_time, self._open, self._wall)))
        return self._start + passed if passed < 1.5 * PLANNING_HORIZON_MS else None


class EndForecast(NamedTuple):
    """An order's possible `ends`, sorted, on the clock of the `machine` that finishes it."""

    machine: str
    clock: OpenClock
    ends: Floats


def orders_keep_coming(floor: Floor) -> bool:
    """Whether the newest order came while the shop was at work on others."""
    newest = max((order.received for order in floor.orders.values()), default=0)
    return any(
        (work.started or work.ended or newest) < newest
        for order in floor.orders.values()
        if order.closed is None or order.closed > newest
        for work in order.steps
    )


def forecast_ends(plan: Plan, runs: Replications) -> dict[str, EndForecast]:
    floor, now = plan.workload.floor, plan.workload.now
    last = int(runs.ends.max(initial=now + plan.makespan, where=runs.ends < NEVER))
    clocks: dict[Calendar, OpenClock] = {}
    # Runs come in no order, so an even sequence pairs with them as well as a random one, and is less noisy.
    luck = np.array([NormalDist().inv_cdf((0.5 + run * _GOLDEN) % 1) for run in range(runs.count)])
    stretch = np.expm1(RESHUFFLING * luck) * orders_keep_coming(floor)
    found = {}
    for column, order_id in enumerate(plan.workload.jobs):
        machine = plan.routes[order_id][-1].machine
        if (calendar := floor.calendar(machine)) not in clocks:
            clocks[calendar] = OpenClock(calendar, now, last + 2 * (last - now) + 30 * DAY)
        clock = clocks[calendar]
        ends = clock.of(runs.ends[:, column]) + stretch * _queueing(plan, order_id, clock)
        found[order_id] = EndForecast(machine, clock, np.sort(np.maximum(0, ends)))
    return found


def _queueing(plan: Plan, order_id: str, clock: OpenClock) -> float:
    """How long an order is planned to stand before machines. No other order shortens a release or a repair."""
    floor, now = plan.workload.floor, plan.workload.now
    (_, here, tasks), waits = plan.workload.jobs[order_id], []
    for operation, task in zip(plan.routes[order_id], tasks, strict=True):
        waits.append((max(here + task.wait, floor.up_at(operation.machine, now)), operation.start))
        here = operation.start if task.shares else operation.end
    return float(np.maximum(0, np.diff(clock.of(np.array(waits)))).sum())
