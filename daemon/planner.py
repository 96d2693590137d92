"""What the daemon asks of the solver. Another policy, or a faulty one in a test, replaces any part of it."""

from collections import namedtuple
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flowdispatch.shop.plan import Placement, Plan
from flowdispatch.shop.settings import Objective
from flowdispatch.shop.workload import Workload
from flowdispatch.solver import api

Calm = namedtuple("Calm", "seen frozen_until price")


@dataclass(frozen=True)
class Planner:
    warm_up: Callable[[Callable[[], None]], None] = api.warm_up
    repair: Callable[[Workload, Sequence[Placement], Objective, Calm | None], Plan] = lambda w, p, o, c: api.repair(
        w, p, o
    )
    retime: Callable[[Workload, Sequence[Placement]], Plan] = api.retime
    first_come: Callable[[Workload], Plan] = api.first_come
    solve: Callable[..., api.Result] = lambda *a, calm, **k: api.solve(*a, **k)
    gain: Callable[[Plan, Plan, Objective, Calm | None], float] = lambda a, b, o, c: api.gain(a, b, o)
