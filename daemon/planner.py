"""What the daemon asks of the solver. Another policy, or a faulty one in a test, replaces any part of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..shop.plan import Placement, Plan
from ..shop.settings.sections import Objective
from ..shop.workload import Workload
from ..solver import api, replan, warmup
from ..solver.replan import quick_replan
from ..solver.stability import StabilityPolicy, relative_gain


@dataclass(frozen=True)
class Planner:
    warm_up: Callable[[Callable[[], None]], None] = warmup.warm_up
    quick_replan: Callable[[Workload, Sequence[Placement], Objective, StabilityPolicy | None], Plan] = quick_replan
    retime: Callable[[Workload, Sequence[Placement]], Plan] = replan.retime
    first_come: Callable[[Workload], Plan] = api.first_come
    solve: Callable[..., api.SolveResult] = api.solve
    gain: Callable[[Plan, Plan, Objective, StabilityPolicy | None], float] = relative_gain
