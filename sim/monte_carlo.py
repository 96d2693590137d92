"""Monte Carlo replications of a plan, with random working times, new breakdowns and repairs of uncertain length.

Each random draw is tied to a replication and to an order or a machine (common random numbers). The result therefore
does not depend on how the replications are split into calls, and two plans do not differ by sampling alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import exp, log
from random import Random
from statistics import NormalDist
from typing import NamedTuple
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from ..shop.calendar import Window
from ..shop.floor import Floor
from ..shop.plan import Operation, Plan
from ..shop.running_work import FixedRun
from ..shop.workload import Workload
from .executor import Execution, ExecutionModel
from .scenario import log_normal

MAX_BREAKDOWNS = 2000
"""A machine that would fail more often within the plan gets fewer and longer breakdowns, with the same downtime."""
_NORMAL = NormalDist()


@dataclass(frozen=True)
class Replications:
    """The simulated end times of a plan's orders.

    `ends` has a row for each replication, and a column for each planned order in the order of the workload's `jobs`.
    """

    seed: int
    ends: NDArray[np.int64]

    @property
    def count(self) -> int:
        return len(self.ends)


class _Reliability(NamedTuple):
    """How often a machine fails and how long its repairs take."""

    mean_uptime_ms: float
    mean_repair_ms: float
    repair_noise: float


def run_replications(plan: Plan, count: int, *, seed: int = 0, earlier: Replications | None = None) -> Replications:
    """Run `count` replications of a checked plan.

    With `earlier` replications of the same plan, continue their series with their seed and return all of them.
    """
    first = 0
    if earlier:
        first = earlier.count
        seed = earlier.seed
    model = ExecutionModel(plan)
    reliability = {machine: _reliability(plan, machine) for machine in model.shifts}
    ends = np.empty((count, len(model.last_numbers)), np.int64)
    for row, durations in enumerate(_draw_durations(model, seed, first, count)):
        up_at = {}
        open_windows = {}
        for machine, shifts in model.shifts.items():
            rng = Random(f"{seed} {first + row} {machine}".encode(errors="replace"))
            up_at[machine] = _repair_end(plan.workload.floor, machine, plan.workload.now, rng.random())
            open_windows[machine] = _draw_open_windows(shifts, up_at[machine], reliability[machine], rng)
        run_durations = {
            machine: [_draw_run_duration(plan.workload, run, seed, first + row) for run in runs]
            for machine, runs in plan.workload.fixed_runs.items()
        }
        batch_ends = Execution(model, durations.tolist(), run_durations, up_at, open_windows).batch_ends
        ends[row] = [batch_ends[number][-1] for number in model.last_numbers.values()]
    return Replications(seed, np.concatenate([earlier.ends, ends]) if earlier else ends)


def _draw_durations(model: ExecutionModel, seed: int, first: int, count: int) -> NDArray[np.int64]:
    """Return log-normal working times, with a row for each replication from `first` and a column for each operation."""
    plan = model.plan
    shop = plan.workload.floor.shop
    durations = np.empty((count, len(plan.operations)), np.int64)
    for order_id, operations in plan.routes.items():
        order = plan.workload.jobs[order_id].order
        route = order.route
        numbers = [model.numbers[order_id, operation.step] for operation in operations]
        # Finished steps are drawn for too, so that a step keeps its draw as the order moves on.
        rng = np.random.default_rng([seed, crc32(order_id.encode(errors="replace"))])
        draws = rng.standard_normal((first + count, len(route)))[first:, operations[0].step :]
        noise = np.array([shop.noise(route[operation.step]) for operation in operations])
        standard = np.array([model.standard_durations[number] for number in numbers])
        durations[:, numbers] = np.rint(standard * np.exp(noise * draws - noise**2 / 2))
        for index, operation in enumerate(operations):
            if order.steps[operation.step].machine and noise[index] and _continues_work(plan, operation):
                task = plan.task(operation)
                mean, elapsed = _standard_and_elapsed(
                    plan.workload, operation, task.quantity, task.work[operation.machine]
                )
                quantiles = map(_NORMAL.cdf, draws[:, index].tolist())
                durations[:, numbers[index]] = [
                    _remaining_time(mean, elapsed, float(noise[index]), quantile) for quantile in quantiles
                ]
    return durations


def _continues_work(plan: Plan, operation: Operation) -> bool:
    """Return whether an operation of a started step goes on with work that its machine has put time into."""
    if plan.task(operation).running:
        return True
    is_behind_fixed_run = any(run.id == operation.id for run in plan.workload.fixed_runs.get(operation.machine, ()))
    return plan.workload.floor.progress(operation.id).machine == operation.machine and not is_behind_fixed_run


def _draw_run_duration(workload: Workload, run: FixedRun, seed: int, replication: int) -> int:
    """Return the time that a fixed run still takes in one replication."""
    floor = workload.floor
    noise = floor.shop.noise(floor.step(run.id))
    if not noise or not (run.quantity or run.work_ms):
        return run.work_ms
    rng = Random(f"{seed} {replication} {run.machine} {run.order_id} {run.step}".encode(errors="replace"))
    mean, elapsed = _standard_and_elapsed(workload, run, run.quantity, run.work_ms)
    return _remaining_time(mean, elapsed, noise, rng.random())


def _standard_and_elapsed(
    workload: Workload, work: Operation | FixedRun, quantity: float, remaining: int
) -> tuple[int, int]:
    """Return the standard time of started work since its last count, and how much time has gone into it.

    `quantity` is the pieces that the work has left, and `remaining` the time that the plan gives them.
    """
    floor = workload.floor
    progress = floor.progress(work.id)
    includes_setup = not (progress.done or progress.scrap)
    standard = floor.shop.duration(floor.step(work.id), quantity, work.machine, setup=includes_setup)
    if not remaining:
        return standard, floor.worked_time(progress.work_on(work.machine), workload.now)
    return max(standard, remaining), max(0, standard - remaining)


def _remaining_time(mean: int, elapsed: int, sigma: float, quantile: float) -> int:
    """Return a quantile of what is left of a log-normal duration that is known to exceed `elapsed`."""
    if mean <= 0:
        return 0
    mu = log(mean) - sigma**2 / 2
    # An elapsed time more than six deviations out is treated as six: it says nothing more about the rest.
    elapsed_score = min(6, (log(elapsed) - mu) / sigma) if elapsed > 0 else -8
    upper_tail = (1 - quantile) * _NORMAL.cdf(-elapsed_score)
    total_score = -_NORMAL.inv_cdf(min(1 - 1e-15, max(1e-300, upper_tail)))
    counted_elapsed = exp(mu + sigma * elapsed_score) if elapsed > 0 else 0
    return max(0, round(exp(mu + sigma * total_score) - counted_elapsed))


def _repair_end(floor: Floor, machine: str, now: int, quantile: float) -> int:
    """Return a quantile of the time at which a machine is up.

    A stated `expected_up` is taken to be right on average, counted from when it was stated.
    """
    state = floor.machines[machine]
    if state.down_since is None or not floor.shop.repair_noise:
        return floor.expected_up_at(machine, now)
    since = state.down_since
    mean = floor.shop.repair_time_ms(machine)
    if state.expected_up is not None and state.expected_up > now:
        since = min(now, max(since, state.message_timestamp))
        mean = state.expected_up - since
    elif state.expected_up is not None:
        mean = max(mean, state.expected_up - since)
    elapsed = now - since
    return now + _remaining_time(max(mean, elapsed // 2), elapsed, floor.shop.repair_noise, quantile)


def _reliability(plan: Plan, machine: str) -> _Reliability:
    """Return a machine's reliability, scaled so that about MAX_BREAKDOWNS at most fall within the plan."""
    shop = plan.workload.floor.shop
    uptime = shop.mean_uptime_ms(machine)
    repair = shop.repair_time_ms(machine)
    scale = max(1, plan.makespan / (uptime + repair) / MAX_BREAKDOWNS)
    return _Reliability(uptime * scale, repair * scale, shop.repair_noise)


def _draw_open_windows(
    shifts: Sequence[Window], up_at: int, reliability: _Reliability, rng: Random
) -> Iterator[Window]:
    """Yield a machine's shifts from `up_at` on, without the time of random breakdowns.

    As in the virtual factory, a machine wears only while it is open, and repairs go on round the clock.
    """
    failure_rate = 1 / reliability.mean_uptime_ms
    until_failure = 1 + round(rng.expovariate(failure_rate))
    for opens, closes in shifts:
        opens = max(opens, up_at)
        while opens + until_failure <= closes:
            failure = opens + until_failure
            yield opens, failure
            up_at = failure + 1 + round(reliability.mean_repair_ms * log_normal(rng, reliability.repair_noise))
            opens = up_at
            until_failure = 1 + round(rng.expovariate(failure_rate))
        if opens < closes:
            until_failure -= closes - opens
            yield opens, closes
