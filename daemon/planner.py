"""The daemon's interface to the solver."""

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
    """The solver's functions that the daemon calls. Another policy, or a faulty one in a test, may replace any."""

    warm_up: Callable[[Callable[[], None]], None] = warmup.warm_up
    """Loads the kernels. It calls its argument if they must be compiled first."""
    quick_replan: Callable[[Workload, Sequence[Placement], Objective, StabilityPolicy | None], Plan] = quick_replan
    """Adapts the previous placements to a changed workload, without a search."""
    retime: Callable[[Workload, Sequence[Placement]], Plan] = replan.retime
    """Keeps the order of work, and computes new times for it."""
    first_come: Callable[[Workload], Plan] = api.first_come
    """Plans the orders in the order of their arrival."""
    solve: Callable[..., api.SolveResult] = api.solve
    """Searches for a good plan."""
    gain: Callable[[Plan, Plan, Objective, StabilityPolicy | None], float] = relative_gain
    """Returns the share by which the second plan improves on the first."""
