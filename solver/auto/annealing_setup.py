"""Derives the annealing engines' objective and cooling schedule from the criterion that is being improved."""

from typing import NamedTuple

import numpy as np

from ..kernels.arrays import FLOW_TIME, MAKESPAN, TARDINESS, Floats, ScalarObjective
from ..problem import Problem


class _TemperatureRange(NamedTuple):
    """Temperatures in mean operation times."""

    initial: float
    final: float


_TEMPERATURES = {
    TARDINESS: _TemperatureRange(8.0, 0.3),
    MAKESPAN: _TemperatureRange(0.05, 0.006),
    FLOW_TIME: _TemperatureRange(2.0, 0.1),
}
_FEW_JOBS = 50
"""With fewer jobs, each one weighs more in the plan, so annealing starts at a higher temperature."""
_MEAN_FINISH_WEIGHT = 1.0
_EARLIER_CRITERIA_WEIGHT = 7.0
"""The weight of the criteria that come before the one that is being improved, relative to that one."""
_LATER_CRITERIA_WEIGHT = 0.003


def scalar_objective(problem: Problem, criterion_index: int, best_values: Floats) -> ScalarObjective:
    """Return the objective for improving the criterion at one index of the score.

    `best_values` [3] is the best plan's tardiness, makespan and flow time. The more important criteria only have to
    stay at those values.
    """
    criteria = list(problem.arrays.criteria)
    jobs = problem.arrays.jobs
    target = criteria[criterion_index]
    earlier = criteria[:criterion_index]
    later = criteria[criterion_index + 1 :]
    scale = np.array([1 / jobs["weight"].mean(), 1, 1 / jobs["flow_weight"].mean()])
    # A temperature that suits one criterion must mean the same for the others.
    weights = scale * [_TEMPERATURES[target].final / _TEMPERATURES[criterion].final for criterion in range(3)]
    weights[earlier] *= _EARLIER_CRITERIA_WEIGHT
    weights[later] *= _LATER_CRITERIA_WEIGHT
    floors = np.zeros(3)
    floors[earlier] = best_values[earlier]
    return ScalarObjective(problem.arrays.criteria, weights, floors, _MEAN_FINISH_WEIGHT if target == MAKESPAN else 0.0)


def temperature(problem: Problem, criterion_index: int, progress: float, start_scale: float) -> float:
    """Return the temperature, in mean operation times, at a `progress` from 0 to 1. It falls geometrically.

    A run that has no time to cool down from the highest temperature passes a `start_scale` below 1.
    """
    initial, final = _TEMPERATURES[problem.arrays.criteria[criterion_index]]
    initial *= max(1, _FEW_JOBS / problem.job_count)
    final_scale = min(1, 4 * start_scale)
    return float(final * (initial * start_scale / final) ** (1 - progress) * final_scale**progress)
