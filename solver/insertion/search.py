"""Runs the three searches behind a quote: for the fastest, the earliest harmless, and the cheapest way to fit an order.

`effort` scales the work of each search. The results do not depend on the clock.
"""

from collections.abc import Sequence

import numpy as np

from ..kernels.arrays import NEVER, Ints
from .annealing import anneal
from .initial_candidates import candidates_by_bisection, candidates_for_deadlines, put_new_order_first
from .problem import Candidate, DeadlineObjective, InsertionProblem

_FASTEST_EFFORT = 0.1
"""The effort of `find_fastest`, relative to that of `find_earliest`."""
_CHEAPEST_EFFORT = 0.6
_REQUESTED_DATE_WEIGHT = 30
"""While the search misses the requested date, that counts as much as so many other orders."""


def find_fastest(insertion: InsertionProblem, effort: float, seed: int) -> Candidate:
    """Return the candidate that completes the new order soonest, whatever that does to the other orders."""
    arrays = insertion.problem.arrays
    in_front = put_new_order_first(insertion, insertion.appended)
    fastest = min(insertion.appended, in_front, key=insertion.new_order_end)
    if not (len(arrays.changeovers) or len(arrays.batch_shares)):
        return fastest
    # It may be faster behind another order, if it then does not have to wait for a changeover.
    deadlines = np.full_like(insertion.harmless_deadlines, NEVER)
    deadlines[:, insertion.new_job] = 0
    return anneal(insertion, _hard_for_other_orders(insertion, deadlines), [fastest], _FASTEST_EFFORT * effort, seed)


def find_earliest(insertion: InsertionProblem, fastest: Candidate, effort: float, seed: int) -> Candidate:
    """Return the harmless candidate that completes the new order soonest. `fastest` comes from `find_fastest`."""
    deadlines = insertion.harmless_deadlines.copy()
    deadlines[:, insertion.new_job] = insertion.new_order_end(fastest)
    objective = _hard_for_other_orders(insertion, deadlines)
    # These two change the dispatch lists least.
    starts = [insertion.appended, put_new_order_first(insertion, insertion.appended)]
    costs = (insertion.cost(objective, start) for start in starts)
    if all(cost.hard or cost.soft for cost in costs):
        starts += [*candidates_by_bisection(insertion, fastest), fastest]
    return anneal(insertion, objective, starts, effort, seed)


def find_cheapest(
    insertion: InsertionProblem, due: int, known: Sequence[Candidate], effort: float, seed: int
) -> Candidate:
    """Return the candidate that meets `due` with the least added lateness of other orders, weighted by priority.

    One of the `known` candidates must meet `due`. Each order that becomes late costs the length of an operation
    extra, so that this does not happen for a small gain.
    """
    new_job = insertion.new_job
    deadlines = insertion.harmless_deadlines.copy()
    deadlines[:, new_job] = due
    hard = np.zeros(insertion.problem.job_count, np.int64)
    hard[new_job] = 1
    weight = insertion.problem.arrays.jobs["weight"].astype(float)
    weight[new_job] = _REQUESTED_DATE_WEIGHT * weight.mean()
    is_on_time = insertion.appended.ends[0] <= insertion.due
    objective = DeadlineObjective(deadlines, hard, weight, fixed_cost=weight * insertion.mean_work * is_on_time)
    starts = [
        *known,
        *(put_new_order_first(insertion, candidate) for candidate in known),
        *candidates_for_deadlines(insertion, deadlines),
    ]
    return anneal(insertion, objective, starts, _CHEAPEST_EFFORT * effort, seed)


def is_harmless(insertion: InsertionProblem, candidate: Candidate) -> bool:
    """Return whether no other order becomes late, no late order gets later, and no rushed one is delayed."""
    tardiness = insertion.tardiness(candidate, insertion.harmless_deadlines)
    return not np.delete(tardiness, insertion.new_job).any()


def _hard_for_other_orders(insertion: InsertionProblem, deadlines: Ints) -> DeadlineObjective:
    """Return the objective that minimises the new order's lateness while all other orders meet their deadlines."""
    hard = (np.arange(insertion.problem.job_count) != insertion.new_job).astype(np.int64)
    return DeadlineObjective(deadlines, hard, weight=np.ones(len(hard)), fixed_cost=np.zeros(len(hard)))
