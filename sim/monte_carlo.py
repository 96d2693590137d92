"""Many runs of a plan under chance: noisy working times, new breakdowns, and repairs of uncertain length.

Each draw belongs to a run and to an order or a machine. So the portions in which runs are made do not matter, and two
plans meet the same luck, which keeps their figures from differing by sampling alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import exp, log
from random import Random
from statistics import NormalDist
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from ..shop.calendar import Window
from ..shop.floor import Floor
from ..shop.plan import Operation, Plan
from .executor import Execution, ExecutionModel
from .scenario import log_normal

MOST_BREAKDOWNS = 2000
"""A machine that would have more within the plan has fewer and longer ones, and is down for as long in all."""
_NORMAL = NormalDist()


@dataclass(frozen=True)
class Replications:
    """`ends` has a row for each run and a column for each planned order, as in the workload's `jobs`."""

    seed: int
    ends: NDArray[np.int64]

    @property
    def count(self) -> int:
        return len(self.ends)


def run_replications(plan: Plan, count: int, *, seed: int = 0, earlier: Replications | None = None) -> Replications:
    """So many runs of a checked plan. After `earlier` runs of it, these come on top, with the same seed."""
    first, seed = (earlier.count, earlier.seed) if earlier else (0, seed)
    course, floor, now = ExecutionModel(plan), plan.workload.floor, plan.workload.now
    wear = {machine: _wear(plan, machine) for machine in course.lists}
    ends = np.empty((count, len(course.last_numbers)), np.int64)
    for row, works in enumerate(_working_times(course, seed, first, count)):
        up, hours = {}, {}
        for machine, shifts in course.shifts.items():
            random = Random(f"{seed} {first + row} {machine}".encode(errors="replace"))
            up[machine] = _repaired(floor, machine, now, random.random())
            hours[machine] = _working(shifts, up[machine], random, *wear[machine], floor.shop.repair_noise)
        left = Execution(course, works.tolist(), up, hours).batch_ends
        ends[row] = [left[number][-1] for number in course.last_numbers.values()]
    return Replications(seed, np.concatenate([earlier.ends, ends]) if earlier else ends)


def _working_times(course: ExecutionModel, seed: int, first: int, count: int) -> NDArray[np.int64]:
    """A row for each run, a column for each operation."""
    plan, shop = course.plan, course.plan.workload.floor.shop
    works = np.empty((count, len(plan.operations)), np.int64)
    for order_id, operations in plan.routes.items():
        order = plan.workload.jobs[order_id].order
        route, numbers = shop.product[order.product].route, [course.numbers[each[:2]] for each in operations]
        stream = np.random.default_rng([seed, crc32(order_id.encode(errors="replace"))])
        draws = stream.standard_normal((first + count, len(route)))[first:, operations[0].step :]
        noise = np.array([shop.noise(route[each.step]) for each in operations])
        standard = np.array([course.standard_durations[number] for number in numbers])
        works[:, numbers] = np.rint(standard * np.exp(noise * draws - noise**2 / 2))
        for place, operation in enumerate(operations):
            if order.steps[operation.step].machine == operation.machine and noise[place]:
                whole, spent = _under_way(plan, operation)
                luck = map(_NORMAL.cdf, draws[:, place].tolist())
                works[:, numbers[place]] = [_rest(whole, spent, float(noise[place]), each) for each in luck]
    return works


def _under_way(plan: Plan, operation: Operation) -> tuple[int, int]:
    """The standard time of started work since its last count, and how much time has gone into it."""
    floor, task, machine = plan.workload.floor, plan.task(operation), operation.machine
    work, left = floor.progress(operation[:2]), task.work[machine]
    whole = floor.shop.duration(floor.step(operation[:2]), task.quantity, machine, setup=not (work.done or work.scrap))
    return (max(whole, left), max(0, whole - left)) if left else (whole, floor.worked_time(work, plan.workload.now))


def _rest(mean: int, spent: int, spread: float, luck: float) -> int:
    """What is left of a log-normal length that is known to exceed `spent`. `luck` is even from 0 to 1."""
    if mean <= 0:
        return 0
    centre = log(mean) - spread**2 / 2
    # A length that is far out of the question says nothing more than one that is just out of it.
    passed = min(6, (log(spent) - centre) / spread) if spent > 0 else -8
    drawn = -_NORMAL.inv_cdf(min(1 - 1e-15, max(1e-300, (1 - luck) * _NORMAL.cdf(-passed))))
    return max(0, round(exp(centre + spread * drawn) - exp(centre + spread * passed) * (spent > 0)))


def _repaired(floor: Floor, machine: str, now: int, luck: float) -> int:
    """When a machine that is down comes back. A stated time is right on average, counted from when it was stated."""
    state, usual, spread = floor.machines[machine], floor.shop.repair_time_ms(machine), floor.shop.repair_noise
    if state.down_since is None or not spread:
        return floor.up_at(machine, now)
    since, mean = state.down_since, usual
    if state.expected_up is not None and state.expected_up > now:
        since = min(now, max(since, state.message_timestamp))
        mean = state.expected_up - since
    elif state.expected_up is not None:
        mean = max(usual, state.expected_up - since)
    return now + _rest(max(mean, (now - since) // 2), now - since, spread, luck)


def _wear(plan: Plan, machine: str) -> tuple[float, float]:
    """The mean lengths of a machine's uptime and of its repairs."""
    shop = plan.workload.floor.shop
    uptime, repair = shop.mean_uptime_ms(machine), shop.repair_time_ms(machine)
    together = max(1, plan.makespan / (uptime + repair) / MOST_BREAKDOWNS)
    return uptime * together, repair * together


def _working(
    shifts: Sequence[Window], up: int, random: Random, uptime: float, repair: float, spread: float
) -> Iterator[Window]:
    """The windows less breakdowns, as in the virtual factory: wear takes open time, repairs go on round the clock."""
    left = 1 + round(random.expovariate(1 / uptime))
    for opens, closes in shifts:
        opens = max(opens, up)
        while opens + left <= closes:
            yield opens, opens + left
            opens = up = opens + left + 1 + round(repair * log_normal(random, spread))
            left = 1 + round(random.expovariate(1 / uptime))
        if opens < closes:
            left -= closes - opens
            yield opens, closes
