"""The walk towards a goal, slice by slice. The budget is counted in work, so a question always gets the same answer."""

from collections.abc import Sequence

import numpy as np

from ..kernels.arrays import Schedule
from ..kernels.deadline_annealing import BEST, STRAIN, Walk, walk_on
from ..kernels.rng import new_dice
from .problem import Candidate, DeadlineObjective, InsertionProblem

WORK = 9e6
"""Operations placed at an effort of 1, in a shop of three machines to a stage and no transfer batches."""
STEPS_PER_OPERATION = 2000
"""A small shop has nothing more to find after so many."""
SLICES, PATIENCE = 48, 7
"""A walk that has missed a hard limit for PATIENCE slices goes back to the best fit."""
HOT, COLD = 0.3, 0.02
"""Temperatures, in mean operation times. A small shop has the time to start hotter."""
PRESSURE, RISE, FALL = 3.0, 1.3, 0.9
"""A hard job weighs PRESSURE times its goal's weight at first. That rises while it misses its limit."""


def annealed(
    room: InsertionProblem, goal: DeadlineObjective, starts: Sequence[Candidate], effort: float, seed: int
) -> Candidate:
    """The cheapest fit that keeps the hard limits, as one of `starts` must. Of equal ones it is the first."""
    costs = [room.cost(goal, each) for each in starts]
    best, cost = starts[costs.index(min(costs))], min(costs)[1]
    if not cost:
        return best
    p, size, walk = room.problem.arrays, len(room.problem.free), _walk(room, goal, seed)
    heaviness = (len(p.options) + len(p.operations) + 5 * len(p.usable) * len(p.visit)) / (4 * len(p.operations))
    enough = STEPS_PER_OPERATION * size * (size + 20)
    work = effort * min(WORK / max(1, heaviness), enough)
    hot = HOT * (1 + 10 * min(1, 10 * work / enough))
    unit = room.scale * goal.weight[goal.hard == 0].mean()
    _start(room, walk, starts[int(np.argmin([PRESSURE * strain + rest for strain, rest in costs]))])
    pressure, stuck = np.full(len(goal.hard), PRESSURE), 0
    for number in range(SLICES):
        walk.values[BEST], walk.weight[:] = cost, goal.weight * np.where(goal.hard, pressure, 1)
        temperature = unit * hot * (COLD / hot) ** (number / SLICES)
        if walk_on(p, room.later.arrays, walk, room.scale, temperature, 1 + int(work / SLICES)):
            # The walk leaves out the supply between a job's first and last transfer batches.
            fit = room.fit(walk.best_order, walk.best_option)
            strain, found = room.cost(goal, fit)
            if not strain and found < cost:
                best, cost = fit, found
        if not cost:
            break
        pressure = np.where(walk.over > 0, pressure * RISE, np.maximum(PRESSURE, pressure * FALL))
        stuck = stuck + 1 if walk.values[STRAIN] else 0
        if stuck > PATIENCE:
            _start(room, walk, best)
            stuck = 0
    return best


def _start(room: InsertionProblem, walk: Walk, fit: Candidate) -> None:
    walk.order[:], walk.option[:] = fit.solution.order, fit.solution.option


def _walk(room: InsertionProblem, goal: DeadlineObjective, seed: int) -> Walk:
    p, jobs = room.problem.arrays, room.problem.job_count
    order, at, best_order = np.zeros((3, len(room.problem.free)), np.int64)
    slot, option, start, end, after, choice, wanted, chain, best_option = np.zeros((9, len(p.operations)), np.int64)
    return Walk(
        order=order,
        at=at,
        slot=slot,
        option=option,
        start=start,
        end=end,
        after=after,
        lead=room.lead,
        over=np.zeros(jobs, np.int64),
        cost=np.zeros(jobs),
        limit=goal.limits,
        open_limit=room.clock.of(goal.limits),
        grace=room.grace,
        hard=goal.hard,
        weight=goal.weight.copy(),
        toll=goal.toll,
        clock=room.clock.table(),
        trial=Schedule.room_for(p),
        later=Schedule.room_for(room.later.arrays),
        choice=choice,
        wanted=wanted,
        chain=chain,
        best_order=best_order,
        best_option=best_option,
        values=np.zeros(3),
        dice=new_dice(np.random.default_rng(seed)),
    )
