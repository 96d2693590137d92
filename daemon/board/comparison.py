"""The plan in force as a file, and other methods tried on its orders. Neither changes the plan."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...analysis.kpis import plan_kpis
from ...shop.errors import InputError
from ...shop.plan import Plan
from ...shop.settings.sections import SolverOptions
from ...sim.check import PlanRejected, verify_plan
from ...solver import api
from ...solver.objectives import plan_score

METHODS = sorted(api.METHODS, key=lambda name: (name != "fcfs", name == "auto"))


class _GiveWay(threading.Event):
    """Never set. A search asks it between iterations, and so stands still while the floor waits for a plan."""

    def __init__(self, wait: Callable[[], object]) -> None:
        super().__init__()
        self._wait = wait

    def is_set(self) -> bool:
        self._wait()
        return False


def compare_with_methods(
    plan: Plan, options: SolverOptions, seconds: float, give_way: Callable[[], object]
) -> dict[str, Any]:
    """Every method from scratch, on one thread, beside the plan in force. Pins and started work bind them all."""
    if not plan.operations:
        raise InputError("there are no planned orders to compare methods on")
    # No reserve for future orders: the methods are judged by the figures that the table shows.
    workload = replace(plan.workload, reserve=0)
    plans, took = {"in force": replace(plan, workload=workload)}, {}
    for method in METHODS:
        give_way()
        chosen = options.model_copy(update={"method": method, "threads": 1, "time_limit": seconds})
        result = api.solve(workload, chosen, cancel=_GiveWay(give_way))
        give_way()
        try:
            plans[method] = verify_plan(workload, result.plan)
        except PlanRejected as fault:
            raise InputError(f"the {method} plan failed its check, so the comparison is not shown: {fault}") from None
        took[method] = round(result.seconds, 3)
    scores = {
        name: (len(each.workload.unplanned), *plan_score(each, options.objective)) for name, each in plans.items()
    }
    rows = [
        {"method": name, "seconds": took.get(name), "best": scores[name] == min(scores.values()), **plan_kpis(each)}
        for name, each in plans.items()
    ]
    return {"objective": options.objective, "methods": rows}
