"""The plan in force as a file, and other methods tried on its orders. Neither changes the plan."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

from flowdispatch.adapters.text import unheard
from flowdispatch.daemon.board.figures import figures
from flowdispatch.daemon.offline import exports
from flowdispatch.daemon.offline.figures import Study
from flowdispatch.daemon.offline.planning import checked_plan
from flowdispatch.daemon.offline.problem import Problem
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.plan import Plan
from flowdispatch.shop.settings import SolverOptions
from flowdispatch.sim.replay import PlanRejected, verify
from flowdispatch.solver import api
from flowdispatch.solver.objectives import plan_score

METHODS = sorted(api.METHODS, key=lambda name: (name != "fcfs", name == "auto"))


def export(plan: Plan, options: SolverOptions, suffix: str) -> bytes:
    """The sheets or the chart of `flowdispatch solve`."""
    if not plan.operations:
        raise InputError("the plan is empty, so there is nothing to export")
    workload, shop = plan.workload, plan.workload.floor.shop
    problem = Problem(workload, options, shop.zone, True, True, None if shop.shifts else 24, ())
    sequence = list(dict.fromkeys(operation.order_id for operation in plan.operations))
    result = api.Result(plan, "in force", sequence, 0, [], "makespan", plan.makespan / shop.unit, 0)
    first_come = cache(lambda: checked_plan(workload, options.model_copy(update={"method": "fcfs"})))
    study = Study(problem, options.objective, [result], first_come)
    return exports.contents(study, "gantt" if suffix == ".svg" else "export", suffix, unheard)


class _GiveWay(threading.Event):
    """Never set. A search asks it between iterations, and so stands still while the floor waits for a plan."""

    def __init__(self, wait: Callable[[], object]) -> None:
        super().__init__()
        self._wait = wait

    def is_set(self) -> bool:
        self._wait()
        return False


def compare(plan: Plan, options: SolverOptions, seconds: float, give_way: Callable[[], object]) -> dict[str, Any]:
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
            plans[method] = verify(workload, result.plan)
        except PlanRejected as fault:
            raise InputError(f"the {method} plan failed its check, so the comparison is not shown: {fault}") from None
        took[method] = round(result.seconds, 3)
    scores = {
        name: (len(each.workload.unplanned), *plan_score(each, options.objective)) for name, each in plans.items()
    }
    rows = [
        {"method": name, "seconds": took.get(name), "best": scores[name] == min(scores.values()), **figures(each)}
        for name, each in plans.items()
    ]
    return {"objective": options.objective, "methods": rows}
