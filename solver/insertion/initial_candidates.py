"""Builds candidates by simple rules, in about a millisecond each. The annealing begins at the best of them."""

from collections.abc import Callable, Iterator

import numpy as np

from ..decoder import Decoder
from ..kernels.arrays import ANY_MACHINE, Ints
from .problem import Candidate, InsertionProblem

_BISECTION_STEPS = 4
_SQUEAKY_WHEEL_ROUNDS = 6
_FLOW_FACTOR = 1.3
"""The time that the rest of a route is expected to take, as a multiple of its work."""

_DispatchRule = Callable[[Ints], Candidate]
"""Builds a candidate from a target end for each job, in open time."""


def put_new_order_first(insertion: InsertionProblem, candidate: Candidate) -> Candidate:
    """Return a candidate with the new order moved ahead of all free work.

    Every machine is tried for each step, because the one that finishes it first may be late with its first batch.
    """
    decoder = insertion.decoder
    operations = insertion.problem.arrays.operations
    option = candidate.solution.option.copy()
    option[insertion.new_operations] = ANY_MACHINE
    for operation in insertion.new_operations:
        ends = {}
        for choice in range(operations[operation]["first_option"], operations[operation]["stop_option"]):
            option[operation] = choice
            decoder.from_order(insertion.new_operations, option)
            ends[choice] = (decoder.schedule.ready[insertion.new_job], decoder.schedule.placed[operation]["end"])
        option[operation] = min(ends, key=ends.__getitem__)
    order = candidate.solution.order
    others = order[operations["job"][order] != insertion.new_job]
    return insertion.make_candidate(np.concatenate([insertion.new_operations, others]), option)


def candidates_by_bisection(insertion: InsertionProblem, fastest: Candidate) -> Iterator[Candidate]:
    """Yield the candidates of a bisection for the earliest target end at which dispatching harms no other order."""
    deadlines = insertion.harmless_deadlines.copy()
    deadlines[:, insertion.new_job] = insertion.appended.ends[:, insertion.new_job]
    for rule in _dispatch_rules(insertion):
        low = int(insertion.clock.to_open_time(insertion.new_order_end(fastest)))
        high = int(insertion.clock.to_open_time(insertion.new_order_end(insertion.appended)))
        target = low
        for _ in range(_BISECTION_STEPS):
            candidates = list(_squeaky_wheel(insertion, rule, deadlines, target))
            yield from candidates
            if insertion.tardiness(candidates[-1], deadlines).any():
                low = target
            else:
                high = target
            if low == high:
                break
            target = (low + high) // 2


def candidates_for_deadlines(insertion: InsertionProblem, deadlines: Ints) -> Iterator[Candidate]:
    """Yield candidates from dispatching in which the new order has a deadline like any other."""
    target = int(insertion.clock.to_open_time(deadlines[0, insertion.new_job]))
    for rule in _dispatch_rules(insertion):
        yield from _squeaky_wheel(insertion, rule, deadlines, target)


def _squeaky_wheel(
    insertion: InsertionProblem, rule: _DispatchRule, deadlines: Ints, new_order_target: int
) -> Iterator[Candidate]:
    """Yield the rounds of squeaky wheel optimisation (Joslin and Clements 1999).

    Each job that misses its deadline gets an earlier target for the next round.
    """
    clock = insertion.clock
    latest_target = 4 * clock.to_open_time(insertion.appended.ends.max())
    targets = np.minimum(clock.to_open_time(deadlines.min(axis=0)), latest_target)
    targets[insertion.new_job] = new_order_target
    for _ in range(_SQUEAKY_WHEEL_ROUNDS):
        candidate = rule(targets)
        yield candidate
        tardiness = insertion.tardiness(candidate, deadlines)
        if not tardiness.any():
            return
        targets -= np.where(tardiness > 0, (tardiness + int(insertion.mean_work)) // 2, 0)


def _dispatch_rules(insertion: InsertionProblem) -> Iterator[_DispatchRule]:
    """Yield a rule that dispatches all work, then one that leaves the orders without slack as they are.

    Those orders need the times of the current plan to the minute, and dispatching seldom matches a searched plan so
    closely. The second rule therefore keeps them, and all that they wait for.
    """
    has_no_slack = insertion.harmless_deadlines[0] == insertion.appended.ends[0]
    has_no_slack[insertion.new_job] = False
    yield _least_slack_rule(insertion, kept=np.zeros(0, np.int64))
    if has_no_slack.any():
        yield _least_slack_rule(insertion, kept=_with_prerequisites(insertion, np.flatnonzero(has_no_slack)))


def _least_slack_rule(insertion: InsertionProblem, kept: Ints) -> _DispatchRule:
    """Return the rule by which each stage takes the operation that must start first for its job to meet its target.

    The `kept` operations go first, on their current machines.
    """
    arrays = insertion.problem.arrays
    current_option = insertion.appended.solution.option
    problem = insertion.problem.with_fixed(kept, current_option)
    decoder = Decoder(problem)
    job_of = arrays.operations["job"]
    lead_time_before = np.append(0, np.cumsum(insertion.lead_time))
    remaining_time = _FLOW_FACTOR * (lead_time_before[arrays.jobs["stop"][job_of]] - lead_time_before[:-1])

    def dispatch(targets: Ints) -> Candidate:
        rank = np.zeros(len(job_of), np.int64)
        rank[np.argsort(targets[job_of] - remaining_time, kind="stable")] = np.arange(len(job_of))
        solution = decoder.from_priorities(rank)
        option = np.where(problem.is_free, solution.option, current_option)
        return insertion.make_candidate(np.concatenate([kept, solution.order]), option)

    return dispatch


def _with_prerequisites(insertion: InsertionProblem, jobs: Ints) -> Ints:
    """Return the jobs' free operations, and all that comes before one of those on its machine or on its route."""
    arrays = insertion.problem.arrays
    solution = insertion.appended.solution
    insertion.decoder.from_order(solution.order, solution.option)
    predecessor = insertion.decoder.schedule.placed["predecessor"].tolist()
    job_of = arrays.operations["job"]
    has_earlier_step = (np.arange(len(job_of)) > arrays.jobs["first"][job_of]).tolist()
    # The extra last entry takes the writes to index -1, which means no operation.
    needed = [*np.isin(job_of, jobs).tolist(), False]
    for operation in reversed(solution.order.tolist()):
        if needed[operation]:
            needed[predecessor[operation]] = True
            needed[operation - 1] |= has_earlier_step[operation]
    operations: Ints = solution.order[np.array(needed)[solution.order]]
    return operations
