"""One number and a cooling schedule for an annealer, from the criterion that is being worked on."""

import numpy as np

from ..kernels.arrays import FLOW, MAKESPAN, TARDINESS, Floats, ScalarObjective
from ..problem import Problem

HEAT = {TARDINESS: (8.0, 0.3), MAKESPAN: (0.05, 0.006), FLOW: (2.0, 0.1)}
"""First and last temperature, in mean operation times."""
FEW_JOBS = 50
"""With fewer, one job weighs more in the plan, so the walk starts hotter."""
FINISHING = 1.0
EARLIER, LATER = 7.0, 0.003
"""How much the criteria before and after the one at hand count."""


def scalar_objective(problem: Problem, place: int, reached: Floats) -> ScalarObjective:
    """`reached` [3] is the best plan's tardiness, makespan and flow. Earlier criteria only have to stay there."""
    criteria, jobs = list(problem.arrays.criteria), problem.arrays.jobs
    focus = int(criteria[place])
    scale = np.array([1 / jobs["weight"].mean(), 1, 1 / jobs["flow_weight"].mean()])
    # A temperature that suits one criterion must mean the same for the others.
    weights = scale * [HEAT[focus][1] / HEAT[criterion][1] for criterion in range(3)]
    floors = np.zeros(3)
    weights[criteria[:place]] *= EARLIER
    weights[criteria[place + 1 :]] *= LATER
    floors[criteria[:place]] = reached[criteria[:place]]
    return ScalarObjective(problem.arrays.criteria, weights, floors, FINISHING if focus == MAKESPAN else 0.0)


def temperature(problem: Problem, place: int, progress: float, warmth: float) -> float:
    """In mean operation times. A walk that has no time to cool down from the top starts at a lower `warmth`."""
    first, last = HEAT[int(problem.arrays.criteria[place])]
    first *= max(1, FEW_JOBS / problem.job_count)
    return float(last * (first * warmth / last) ** (1 - progress) * min(1, 4 * warmth) ** progress)
