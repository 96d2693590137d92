"""What the daemon asks of the solver. Another policy, or a faulty one in a test, replaces any part of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flowdispatch.shop.plan import Placement, Plan
from flowdispatch.shop.settings import Objective
from flowdispatch.shop.workload import Workload
from flowdispatch.solver import api
from flowdispatch.solver.api import Calm


@dataclass(frozen=True)
class Planner:
    warm_up: Callable[[Callable[[], None]], None] = api.warm_up
    repair: Callable[[Workload, Sequence[Placement], Objective, Calm | None], Plan] = api.repair
    retime: Callable[[Workload, Sequence[Placement]], Plan] = api.retime
    first_come: Callable[[Workload], Plan] = api.first_come
    solve: Callable[..., api.Result] = api.solve
    gain: Callable[[Plan, Plan, Objective, Calm | None], float] = api.gain
