"""Improves a candidate by simulated annealing against deadlines.

The budget is counted in work, not in time, so the same query always gets the same answer.
"""

from collections.abc import Sequence

import numpy as np

from ..kernels.arrays import Schedule
from ..kernels.deadline_annealing import BEST_ENERGY, VIOLATION, DeadlineAnnealingState, run_deadline_annealing
from ..kernels.rng import new_rng_state
from .problem import Candidate, DeadlineObjective, InsertionProblem

_BUDGET_OPERATIONS = 9e6
"""The operations placed at an effort of 1, in a shop with three machines per stage and no transfer batches."""
_MAX_STEPS_PER_OPERATION = 2000
"""A small shop has nothing more to find after so many."""
_SLICES = 48
_MAX_INFEASIBLE_SLICES = 7
"""A search that misses a hard deadline for more slices in a row goes back to the best candidate."""
_INITIAL_TEMPERATURE = 0.3
"""In mean operation times. A small shop has the budget to start higher."""
_FINAL_TEMPERATURE = 0.02
_MIN_PENALTY = 3.0
"""The weight of a job with a hard deadline is multiplied by a penalty, which starts at this value."""
_PENALTY_GROWTH = 1.3
"""The factor on a job's penalty after a slice at whose end it misses its deadline."""
_PENALTY_DECAY = 0.9
"""The factor after any other slice."""


def anneal(
    insertion: InsertionProblem, objective: DeadlineObjective, starts: Sequence[Candidate], effort: float, seed: int
) -> Candidate:
    """Return the cheapest feasible candidate found. Of equal ones, the first wins.

    At least one of `starts` must be feasible.
    """
    costs = [insertion.cost(objective, start) for start in starts]
    best = starts[costs.index(min(costs))]
    best_cost = min(costs).soft
    if not best_cost:
        return best

    arrays = insertion.problem.arrays
    operation_count = len(insertion.problem.free_operations)
    step_cost = len(arrays.options) + len(arrays.operations) + 5 * len(arrays.batch_ready) * len(arrays.operation_at)
    relative_step_cost = step_cost / (4 * len(arrays.operations))
    useful_budget = _MAX_STEPS_PER_OPERATION * operation_count * (operation_count + 20)
    budget = effort * min(_BUDGET_OPERATIONS / max(1, relative_step_cost), useful_budget)
    slice_budget = 1 + int(budget / _SLICES)
    initial_temperature = _INITIAL_TEMPERATURE * (1 + 10 * min(1, 10 * budget / useful_budget))
    cooling = _FINAL_TEMPERATURE / initial_temperature
    temperature_unit = insertion.mean_work * objective.weight[objective.hard == 0].mean()

    state = _new_state(insertion, objective, seed)
    _restart_from(state, starts[int(np.argmin([_MIN_PENALTY * cost.hard + cost.soft for cost in costs]))])
    penalty = np.full(len(objective.hard), _MIN_PENALTY)
    infeasible_slices = 0
    for number in range(_SLICES):
        state.totals[BEST_ENERGY] = best_cost
        state.weight[:] = objective.weight * np.where(objective.hard, penalty, 1)
        temperature = temperature_unit * initial_temperature * cooling ** (number / _SLICES)
        if run_deadline_annealing(
            arrays, insertion.later_problem.arrays, state, insertion.mean_work, temperature, slice_budget
        ):
            # The kernel ignores when the transfer batches between a job's first and last ones arrive, so check again.
            candidate = insertion.make_candidate(state.best_order, state.best_option)
            cost = insertion.cost(objective, candidate)
            if not cost.hard and cost.soft < best_cost:
                best = candidate
                best_cost = cost.soft
        if not best_cost:
            break
        decayed = np.maximum(_MIN_PENALTY, penalty * _PENALTY_DECAY)
        penalty = np.where(state.lateness > 0, penalty * _PENALTY_GROWTH, decayed)
        infeasible_slices = infeasible_slices + 1 if state.totals[VIOLATION] else 0
        if infeasible_slices > _MAX_INFEASIBLE_SLICES:
            _restart_from(state, best)
            infeasible_slices = 0
    return best


def _restart_from(state: DeadlineAnnealingState, candidate: Candidate) -> None:
    state.order[:] = candidate.solution.order
    state.option[:] = candidate.solution.option


def _new_state(insertion: InsertionProblem, objective: DeadlineObjective, seed: int) -> DeadlineAnnealingState:
    arrays = insertion.problem.arrays
    jobs = insertion.problem.job_count
    slots = len(insertion.problem.free_operations)
    operations = len(arrays.operations)
    return DeadlineAnnealingState(
        order=np.zeros(slots, np.int64),
        slot_time=np.zeros(slots, np.int64),
        slot=np.zeros(operations, np.int64),
        option=np.zeros(operations, np.int64),
        start=np.zeros(operations, np.int64),
        end=np.zeros(operations, np.int64),
        predecessor=np.zeros(operations, np.int64),
        lead_time=insertion.lead_time,
        lateness=np.zeros(jobs, np.int64),
        cost=np.zeros(jobs),
        deadlines=objective.deadlines,
        open_deadlines=insertion.clock.to_open_time(objective.deadlines),
        grace=insertion.grace,
        hard=objective.hard,
        weight=objective.weight.copy(),
        fixed_cost=objective.fixed_cost,
        clock=insertion.clock.as_table(),
        trial=Schedule.allocate(arrays),
        later_trial=Schedule.allocate(insertion.later_problem.arrays),
        trial_option=np.zeros(operations, np.int64),
        target_slot=np.zeros(operations, np.int64),
        critical_path=np.zeros(operations, np.int64),
        best_order=np.zeros(slots, np.int64),
        best_option=np.zeros(operations, np.int64),
        totals=np.zeros(3),
        rng=new_rng_state(np.random.default_rng(seed)),
    )
