"""The immediate answer to an event: the present plan, changed as little as the event allows."""

from collections.abc import Sequence

import numpy as np

from ..shop.plan import Placement, Plan
from ..shop.settings.sections import Objective
from ..shop.workload import Workload
from .decoder import Decoder, by_arrival, by_urgency
from .kernels.arrays import FREE, NEVER, Ints
from .objectives import score_gain
from .open_time import OpenTime
from .problem import Problem, Solution, best_of
from .stability import StabilityPolicy, freeze_and_penalise

WORTH_A_CHANGE = 0.01
"""The gain for which a repair moves more work than it has to."""
FITTED_ONE_BY_ONE = 4
ENTRY_POINTS = (0.75, 0.5, 0.25, 0.12, 0.05, 0.0)
"""Where in the plan a new order is tried, as shares of the plan's operations."""


def retime(workload: Workload, placements: Sequence[Placement]) -> Plan:
    """The same order on the same machines, at this workload's time. Whatever is new goes last."""
    problem = Problem(workload, previous=placements)
    return problem.to_plan(carried_over(Decoder(problem), placements))


def carried_over(builder: Decoder, placements: Sequence[Placement]) -> Solution:
    order, option, new = _known_and_new(builder.problem, placements)
    return builder.from_order(np.concatenate([order, *(_operations(builder.problem, job) for job in new)]), option)


def quick_replan(
    workload: Workload,
    previous: Sequence[Placement],
    objective: Objective = "default",
    calm: StabilityPolicy | None = None,
) -> Plan:
    """Keep the order of `previous`, fit new orders in, and go round a broken machine where that pays."""
    problem = Problem(workload, objective, previous=previous)
    builder = Decoder(problem)
    order, option, new = _known_and_new(problem, previous)
    if not len(order):
        fresh = builder.from_sequence(by_arrival(problem)), builder.from_urgency(by_urgency(problem))
        return problem.to_plan(best_of(fresh))

    best = builder.from_order(np.concatenate([order, *(_operations(problem, job) for job in new)]), option)
    rushed = [job for job, each in enumerate(problem.workload.jobs.values()) if each.order.rush]
    for job in rushed[-FITTED_ONE_BY_ONE:]:
        best = _fitted_in(builder, best, job)
    problem, best = freeze_and_penalise(problem, best, calm)
    builder = Decoder(problem)
    for job in new[:FITTED_ONE_BY_ONE]:
        best = _fitted_in(builder, best, job)

    best = builder.in_turn(best)
    rank = np.zeros(len(option), np.int64)
    rank[best.order] = np.arange(len(best.order))
    former = rank.copy()
    former[order] = np.arange(len(order)) - len(order)
    stranded = problem.down[problem.arrays.options["machine"][best.option]]
    if stranded[best.order].any():
        best = best_of([best, builder.from_order(best.order, np.where(stranded, FREE, best.option))])
    # Bolder changes: any machine for any operation, then overtaking work that is held up.
    for bolder in (builder.from_order(best.order), builder.from_priorities(former), builder.from_priorities(rank)):
        if score_gain(best.score, bolder.score) >= WORTH_A_CHANGE:
            best = bolder
    return problem.to_plan(best)


def _operations(problem: Problem, job: int) -> Ints:
    return np.arange(problem.arrays.jobs[job]["first"], problem.arrays.jobs[job]["stop"])


def _known_and_new(problem: Problem, placements: Sequence[Placement]) -> tuple[Ints, Ints, list[int]]:
    """The earlier plan's order and options, and the jobs that it does not cover, most urgent first."""
    jobs, job_of = problem.arrays.jobs, problem.arrays.operations["job"]
    order, option = problem.match_placements(placements)
    position = np.full(len(job_of), NEVER)
    position[order] = np.arange(len(order))
    follows = problem.free[problem.free > jobs["first"][job_of[problem.free]]]
    unfit = np.zeros(problem.job_count, bool)
    unfit[job_of[problem.free[position[problem.free] == NEVER]]] = True
    unfit[job_of[follows[position[follows] < position[follows - 1]]]] = True
    urgent = by_urgency(problem)
    return order[~unfit[job_of[order]]], option, urgent[unfit[urgent]].tolist()


def _fitted_in(builder: Decoder, solution: Solution, job: int) -> Solution:
    """Try one job further forward. Its steps follow each other there without waiting."""
    problem, operations = builder.problem, _operations(builder.problem, job)
    others = solution.order[problem.arrays.operations["job"][solution.order] != job]
    if not len(operations) or not len(others):
        return solution
    others = builder.in_turn(solution._replace(order=others)).order
    starts, option = builder.schedule.placed["turn"][others], solution.option.copy()
    option[operations] = FREE
    records, ready = problem.arrays.operations[operations], problem.arrays.jobs[job]["ready"]
    lead_times = np.where(records["batches"] > 0, 0, problem.work[operations]) + records["wait_after"]
    clock = OpenTime(problem.arrays)
    starts, offsets, ready = clock.of(starts), np.cumsum(lead_times) - lead_times, clock.of(ready)
    tries = [solution]
    for share in ENTRY_POINTS:
        slots = np.searchsorted(starts, max(ready, starts[int(share * len(starts))]) + offsets)
        tries.append(builder.from_order(np.insert(others, slots, operations), option))
    best = best_of(tries)
    return best if score_gain(solution.score, best.score) >= WORTH_A_CHANGE else solution
