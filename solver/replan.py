"""Makes the quick replan that answers an event at once: the current plan, changed as little as the event allows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..shop.plan import Placement, Plan
from ..shop.settings.sections import Objective
from ..shop.workload import Workload
from .decoder import Decoder, by_arrival, by_urgency
from .kernels.arrays import ANY_MACHINE, NEVER, Ints
from .objectives import score_gain
from .open_time import OpenTimeClock
from .problem import Problem, Solution, best_of
from .renumbering import renumber_steps
from .stability import StabilityPolicy, freeze_and_penalise

_MIN_GAIN = 0.01
"""The relative gain for which a quick replan moves more work than it has to."""
_MAX_JOBS_MOVED_FORWARD = 4
"""At most so many rushed orders, and so many new ones, are tried at earlier positions."""
_TRIED_POSITIONS = (0.75, 0.5, 0.25, 0.12, 0.05, 0.0)
"""Where in the plan such an order is tried, as shares of the plan's operations."""


class _EarlierPlan(NamedTuple):
    """An earlier plan, matched with a problem."""

    order: Ints
    """The operations of the jobs that the plan covers in the order of their routes, with the steps added since."""
    option: Ints
    new_jobs: list[int]
    """The other jobs, the most urgent first."""


def retime(workload: Workload, placements: Sequence[Placement]) -> Plan:
    """Return the plan with the same order on the same machines, at this workload's time. New work goes last."""
    problem = Problem(workload, previous=placements)
    return problem.to_plan(carry_over(Decoder(problem), placements))


def carry_over(decoder: Decoder, placements: Sequence[Placement]) -> Solution:
    """Return the solution that keeps an earlier plan's order and machines. New work goes last."""
    return _append_new_jobs(decoder, _match_earlier_plan(decoder.problem, placements))


def quick_replan(
    workload: Workload,
    previous: Sequence[Placement],
    objective: Objective = "default",
    stability: StabilityPolicy | None = None,
) -> Plan:
    """Return a plan that keeps the order of `previous`, fits new orders in, and avoids broken machines if that pays."""
    problem = Problem(workload, objective, previous=previous)
    decoder = Decoder(problem)
    earlier = _match_earlier_plan(problem, previous)
    if not len(earlier.order):
        first_come = decoder.from_sequence(by_arrival(problem))
        most_urgent_first = decoder.from_job_ranking(by_urgency(problem))
        return problem.to_plan(best_of([first_come, most_urgent_first]))

    best = _append_new_jobs(decoder, earlier)
    # Rushed orders move before anything is frozen, so they may overtake work that people have seen.
    rushed = [number for number, job in enumerate(problem.workload.jobs.values()) if job.order.rush]
    for job in rushed[-_MAX_JOBS_MOVED_FORWARD:]:
        best = _try_earlier(decoder, best, job)
    problem, best = freeze_and_penalise(problem, best, stability)
    decoder = Decoder(problem)
    for job in earlier.new_jobs[:_MAX_JOBS_MOVED_FORWARD]:
        best = _try_earlier(decoder, best, job)
    return problem.to_plan(_try_larger_changes(decoder, best, earlier.order))


def _match_earlier_plan(problem: Problem, placements: Sequence[Placement]) -> _EarlierPlan:
    job_of = problem.arrays.operations["job"]
    free = problem.free_operations
    order, option = problem.match_placements(renumber_steps(problem.workload, placements))
    order = _insert_added_steps(problem, order)
    position = np.full(len(job_of), NEVER)
    position[order] = np.arange(len(order))
    missing = free[position[free] == NEVER]
    later_steps = free[free > problem.arrays.jobs["first"][job_of[free]]]
    out_of_order = later_steps[position[later_steps] < position[later_steps - 1]]
    is_new = np.zeros(problem.job_count, bool)
    is_new[job_of[missing]] = True
    is_new[job_of[out_of_order]] = True
    jobs = by_urgency(problem)
    return _EarlierPlan(order[~is_new[job_of[order]]], option, jobs[is_new[jobs]].tolist())


def _insert_added_steps(problem: Problem, order: Ints) -> Ints:
    """Return an order of operations with the steps that were added to its jobs' routes, so that those keep their turn.

    An added step goes just before its job's next operation in the order, or last if there is none.
    """
    job_of = problem.arrays.operations["job"]
    is_missing = problem.is_free.copy()
    is_missing[order] = False
    incomplete_jobs = np.flatnonzero(np.bincount(job_of[is_missing]))
    if not len(incomplete_jobs) or not len(order):
        return order
    position = np.full(len(job_of), len(order))
    position[order] = np.arange(len(order))
    is_covered = np.bincount(job_of[order], minlength=problem.job_count) > 0
    added: list[int] = []
    for job in incomplete_jobs[is_covered[incomplete_jobs]].tolist():
        operations = problem.free_operations_of(job)
        steps = problem.workload.jobs[problem.order_ids[job]].order.steps[-len(operations) :]
        added += operations[is_missing[operations] & [progress.origin is None for progress in steps]].tolist()
        position[operations] = np.minimum.accumulate(position[operations][::-1])[::-1]
    return np.insert(order, position[added], added) if added else order


def _append_new_jobs(decoder: Decoder, earlier: _EarlierPlan) -> Solution:
    new_operations = [decoder.problem.free_operations_of(job) for job in earlier.new_jobs]
    return decoder.from_order(np.concatenate([earlier.order, *new_operations]), earlier.option)


def _try_earlier(decoder: Decoder, solution: Solution, job: int) -> Solution:
    """Return the solution with one job moved forward, if that gains enough.

    At each position that is tried, the job's steps follow each other without waiting.
    """
    problem = decoder.problem
    operations = problem.free_operations_of(job)
    others = solution.order[problem.arrays.operations["job"][solution.order] != job]
    if not len(operations) or not len(others):
        return solution
    others = decoder.sort_by_time(solution._replace(order=others)).order
    clock = OpenTimeClock(problem.arrays)
    starts = clock.to_open_time(decoder.schedule.placed["sort_time"][others])
    ready = clock.to_open_time(problem.arrays.jobs[job]["ready"])
    records = problem.arrays.operations[operations]
    lead_times = np.where(records["batch_count"] > 0, 0, problem.min_work[operations]) + records["wait_after"]
    offsets = np.cumsum(lead_times) - lead_times
    option = solution.option.copy()
    option[operations] = ANY_MACHINE

    candidates = [solution]
    for share in _TRIED_POSITIONS:
        job_start = max(ready, starts[int(share * len(starts))])
        slots = np.searchsorted(starts, job_start + offsets)
        candidates.append(decoder.from_order(np.insert(others, slots, operations), option))
    best = best_of(candidates)
    return best if score_gain(solution.score, best.score) >= _MIN_GAIN else solution


def _try_larger_changes(decoder: Decoder, solution: Solution, earlier_order: Ints) -> Solution:
    """Return the solution with work moved off broken machines, and reassigned or reordered where that gains enough."""
    problem = decoder.problem
    best = decoder.sort_by_time(solution)
    current_rank = np.zeros(len(best.option), np.int64)
    current_rank[best.order] = np.arange(len(best.order))
    earlier_rank = current_rank.copy()
    earlier_rank[earlier_order] = np.arange(len(earlier_order)) - len(earlier_order)

    on_broken_machine = problem.machine_down[problem.arrays.options["machine"][best.option]]
    if on_broken_machine[best.order].any():
        rerouted = decoder.from_order(best.order, np.where(on_broken_machine, ANY_MACHINE, best.option))
        best = best_of([best, rerouted])
    candidates = (
        decoder.from_order(best.order),  # Any operation may change its machine.
        decoder.from_priorities(earlier_rank),  # Operations may also overtake work that is held up.
        decoder.from_priorities(current_rank),
    )
    for candidate in candidates:
        if score_gain(best.score, candidate.score) >= _MIN_GAIN:
            best = candidate
    return best
