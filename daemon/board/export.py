"""TODO: say what this module is for."""

from functools import cache

from ...adapters.files.text import ignore_note
from ...analysis.comparison.planning import solve_and_check
from ...analysis.comparison.problem import StaticProblem
from ...analysis.comparison.results import MethodResults
from ...shop.errors import InputError
from ...shop.plan import Plan
from ...shop.settings.sections import SolverOptions
from ...solver import api
from ..plan_export import render_export


def export_plan(plan: Plan, options: SolverOptions, suffix: str) -> bytes:
    """The sheets or the chart of `flowdispatch solve`."""
    if not plan.operations:
        raise InputError("the plan is empty, so there is nothing to export")
    workload, shop = plan.workload, plan.workload.floor.shop
    problem = StaticProblem(workload, options, shop.zone, True, True, None if shop.shifts else 24, ())
    sequence = list(dict.fromkeys(operation.order_id for operation in plan.operations))
    result = api.SolveResult(plan, "in force", sequence, 0, [], "makespan", plan.makespan / shop.unit_ms, 0)
    first_come = cache(lambda: solve_and_check(workload, options.model_copy(update={"method": "fcfs"})))
    study = MethodResults(problem, options.objective, [result], first_come)
    return render_export(study, "gantt" if suffix == ".svg" else "export", suffix, ignore_note)
