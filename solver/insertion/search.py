"""The three searches behind a promise. `effort` scales each, and the clock plays no part."""

from collections.abc import Sequence

import numpy as np

from ..kernels.arrays import NEVER, Ints
from .annealing import annealed
from .initial_candidates import ahead_of_all, by_date, by_slack
from .problem import Candidate, DeadlineObjective, InsertionProblem

FASTEST, CHEAPEST = 0.1, 0.6
"""Their shares of the effort that goes to the earliest date."""
DATE_WEIGHT = 30
"""How many other orders the date asked for outweighs while the walk misses it."""


def find_fastest(room: InsertionProblem, effort: float, seed: int) -> Candidate:
    """Every other order gives way."""
    p, first = room.problem.arrays, min(room.appended, ahead_of_all(room, room.appended), key=room.new_order_end)
    if not (len(p.changeovers) or len(p.shares)):
        return first
    # It may be faster behind another order, whose changeover it then does not have to wait for.
    limits = np.full_like(room.limits, NEVER)
    limits[:, room.job] = 0
    return annealed(room, _all_hard_but_the_new(room, limits), [first], FASTEST * effort, seed)


def find_earliest(room: InsertionProblem, first: Candidate, effort: float, seed: int) -> Candidate:
    """No order turns late or gets later, and none that is rushed is put back. `first` is the fastest fit."""
    limits = room.limits.copy()
    limits[:, room.job] = room.new_order_end(first)
    goal = _all_hard_but_the_new(room, limits)
    # These two disturb the lists least.
    starts = [room.appended, ahead_of_all(room, room.appended)]
    if (0, 0) not in (room.cost(goal, each) for each in starts):
        starts += [*by_slack(room, first), first]
    return annealed(room, goal, starts, effort, seed)


def find_cheapest(room: InsertionProblem, due: int, known: Sequence[Candidate], effort: float, seed: int) -> Candidate:
    """The least added lateness, weighted by priority, with which the order meets a date that one of `known` meets.

    Each order that turns late counts for the length of an operation more, so that it does not happen for a trifle.
    """
    limits, hard = room.limits.copy(), np.zeros(room.problem.job_count, np.int64)
    limits[:, room.job], hard[room.job] = due, 1
    weight = room.problem.arrays.jobs["weight"].astype(float)
    weight[room.job] = DATE_WEIGHT * weight.mean()
    goal = DeadlineObjective(limits, hard, weight, weight * room.scale * (room.appended.ends[0] <= room.due))
    starts = [*known, *(ahead_of_all(room, each) for each in known), *by_date(room, limits)]
    return annealed(room, goal, starts, CHEAPEST * effort, seed)


def is_harmless(room: InsertionProblem, fit: Candidate) -> bool:
    return not np.delete(room.over(fit, room.limits), room.job).any()


def _all_hard_but_the_new(room: InsertionProblem, limits: Ints) -> DeadlineObjective:
    hard = (np.arange(room.problem.job_count) != room.job).astype(np.int64)
    return DeadlineObjective(limits, hard, np.ones(len(hard)), np.zeros(len(hard)))
