"""Exports the plan in force as the same files that `flowdispatch solve` writes."""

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
    """Return the plan as a Gantt chart for the suffix `.svg`, or as sheets for `.csv` and `.xlsx`."""
    if not (plan.operations or plan.workload.fixed_runs):
        raise InputError("the plan is empty, so there is nothing to export")
    workload = plan.workload
    shop = workload.floor.shop
    # The exports take the results of solving, so the plan is presented as the result of a method called "in force".
    problem = StaticProblem(
        workload=workload,
        options=options,
        zone=shop.zone,
        dated=True,
        start_given=True,
        hours_per_day=None if shop.shifts else 24,
        sources=(),
    )
    result = api.SolveResult(
        plan=plan,
        method="in force",
        sequence=list(dict.fromkeys(operation.order_id for operation in plan.operations)),
        seconds=0,
        history=[],
        criterion="makespan",
        value=plan.makespan / shop.unit_ms,
        bound=0,
    )
    first_come = cache(lambda: solve_and_check(workload, options.model_copy(update={"method": "fcfs"})))
    results = MethodResults(problem, options.objective, [result], first_come)
    return render_export(results, "gantt" if suffix == ".svg" else "export", suffix, ignore_note)
