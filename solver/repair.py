"""The immediate answer to an event: the present plan, changed as little as the event allows."""

from collections.abc import Sequence

import numpy as np

from flowdispatch.shop.plan import Placement, Plan
from flowdispatch.shop.settings import Objective
from flowdispatch.shop.workload import Workload
from flowdispatch.solver.builder import Builder, by_arrival, by_urgency
from flowdispatch.solver.kernels.arrays import FREE, NEVER, Ints
from flowdispatch.solver.objectives import score_gain
from flowdispatch.solver.problem import Problem, Solution, best_of

WORTH_A_CHANGE = 0.01
"""The gain for which a repair moves more work than it has to."""
FITTED_ONE_BY_ONE = 4
ENTRY_POINTS = (0.75, 0.5, 0.25, 0.12, 0.05, 0.0)
"""Where in the plan a new order is tried, as shares of the plan's operations."""


def retime(workload: Workload, placements: Sequence[Placement]) -> Plan:
    """The same order on the same machines, at this workload's time. Whatever is new goes last."""
    problem = Problem(workload)
    return problem.plan(carried_over(Builder(problem), placements))


def carried_over(builder: Builder, placements: Sequence[Placement]) -> Solution:
    order, option, new = _known_and_new(builder.problem, placements)
    return builder.from_order(np.concatenate([order, *new]), option)


def repair(workload: Workload, previous: Sequence[Placement], objective: Objective = "default") -> Plan:
    """Keep the order of `previous`, fit new orders in, and go round a broken machine where that pays."""
    problem = Problem(workload, objective)
    builder = Builder(problem)
    order, option, new = _known_and_new(problem, previous)
    if not len(order):
        fresh = builder.from_sequence(by_arrival(problem)), builder.from_urgency(by_urgency(problem))
        return problem.plan(best_of(fresh))

    best = builder.from_order(np.concatenate([order, *new]), option)
    for operations in new[:FITTED_ONE_BY_ONE]:
        best = _fitted_in(builder, best, operations)

    down = np.array([workload.floor.machines[name].down for name in problem.machine_names])
    stranded = down[problem.arrays.options["machine"][best.option]]
    builder.from_order(best.order, best.option)
    starts = builder.schedule.start.copy()
    rank = np.zeros(len(option), np.int64)
    rank[best.order] = np.arange(len(best.order))
    if stranded[best.order].any():
        best = best_of([best, builder.from_order(best.order, np.where(stranded, FREE, best.option))])
    # Bolder changes: any machine for any operation, then overtaking work that is held up.
    for bolder in (builder.from_order(best.order), builder.from_priorities(rank), builder.from_priorities(starts)):
        if score_gain(best.score, bolder.score) >= WORTH_A_CHANGE:
            best = bolder
    return problem.plan(best)


def _known_and_new(problem: Problem, placements: Sequence[Placement]) -> tuple[Ints, Ints, list[Ints]]:
    """The earlier plan's order and options, and the operations of each job it does not cover, most urgent first."""
    jobs, job_of = problem.arrays.jobs, problem.arrays.operations["job"]
    order, option = problem.find(placements)
    position = np.full(len(job_of), NEVER)
    position[order] = np.arange(len(order))
    follows = problem.free[problem.free > jobs["first"][job_of[problem.free]]]
    unfit = np.zeros(problem.size, bool)
    unfit[job_of[problem.free[position[problem.free] == NEVER]]] = True
    unfit[job_of[follows[position[follows] < position[follows - 1]]]] = True
    urgent = by_urgency(problem)
    new = [np.arange(jobs[job]["first"], jobs[job]["stop"]) for job in urgent[unfit[urgent]]]
    return order[~unfit[job_of[order]]], option, new


def _fitted_in(builder: Builder, solution: Solution, operations: Ints) -> Solution:
    """Try one job further forward. Its steps follow each other there without waiting."""
    problem = builder.problem
    others = solution.order[~np.isin(solution.order, operations)]
    builder.from_order(others, solution.option)
    others = others[np.argsort(builder.schedule.start[others], kind="stable")]
    starts, option = builder.schedule.start[others], solution.option.copy()
    option[operations] = FREE
    ready = problem.arrays.jobs["ready"][problem.arrays.operations["job"][operations[0]]]
    offsets = np.cumsum(problem.work[operations]) - problem.work[operations]
    tries = [solution]
    for share in ENTRY_POINTS:
        slots = np.searchsorted(starts, max(ready, starts[int(share * len(starts))]) + offsets)
        tries.append(builder.from_order(np.insert(others, slots, operations), option))
    best = best_of(tries)
    return best if score_gain(solution.score, best.score) >= WORTH_A_CHANGE else solution
