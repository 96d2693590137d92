"""Runs every method on the orders of the plan in force, and compares the results with it. The plan stays as it is."""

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

# In the order of the board's table: first come at the top, and `auto` at the bottom.
METHODS = sorted(api.METHODS, key=lambda name: (name != "fcfs", name == "auto"))


def compare_with_methods(
    plan: Plan, options: SolverOptions, seconds: float, yield_to_loop: Callable[[], object]
) -> dict[str, Any]:
    """Return a table with the figures of the plan in force and of each method.

    Each method starts from scratch and runs on one thread for up to `seconds`. Pins and started work bind them all.
    `yield_to_loop` is called between iterations, and should block while the floor waits for a plan.
    """
    if not plan.operations:
        raise InputError("there are no planned orders to compare methods on")
    # No reserve for future orders: the methods are judged by the figures that the table shows.
    workload = replace(plan.workload, reserve=0)
    plans = {"in force": replace(plan, workload=workload)}
    run_times_s = {}
    for method in METHODS:
        yield_to_loop()
        method_options = options.model_copy(update={"method": method, "threads": 1, "time_limit": seconds})
        result = api.solve(workload, method_options, wait_if_paused=yield_to_loop)
        yield_to_loop()
        try:
            plans[method] = verify_plan(workload, result.plan)
        except PlanRejected as fault:
            raise InputError(f"the {method} plan failed its check, so the comparison is not shown: {fault}") from None
        run_times_s[method] = round(result.seconds, 3)
    # A plan that leaves fewer orders out is better, whatever its other figures are.
    scores = {
        name: (len(candidate.workload.unplanned), *plan_score(candidate, options.objective))
        for name, candidate in plans.items()
    }
    best_score = min(scores.values())
    rows = [
        {"method": name, "seconds": run_times_s.get(name), "best": scores[name] == best_score, **plan_kpis(candidate)}
        for name, candidate in plans.items()
    ]
    return {"objective": options.objective, "methods": rows}
