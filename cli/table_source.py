"""Answers the query commands without a daemon, from a plan for a table of orders."""

from collections.abc import Sequence

from ..adapters.files.text import NoteCallback
from ..adapters.ports.queries import LatenessExplanations
from ..analysis.comparison import planning
from ..analysis.comparison.problem import StaticProblem
from ..analysis.master_schedule import build_master_schedule
from ..analysis.query_context import QueryContext
from ..analysis.quote import quote_order
from ..analysis.risk.alerts import RiskAlertState
from ..analysis.risk.calibration import ForecastCalibration
from ..analysis.risk.report import FULL_REPLICATIONS, build_risk_report
from ..analysis.what_if import evaluate_what_if
from ..daemon.queries.analysis_jobs import explain_orders
from ..shop.messages.answers import MasterSchedule, PromiseAnswer, WhatIfAnswer
from ..shop.messages.queries import MasterScheduleQuery, PromiseQuery, WhatIfQuery, parse_query
from ..shop.messages.risk import RiskReport
from ..shop.plan import Plan
from ..shop.settings.sections import Settings
from ..sim.monte_carlo import run_replications
from .query_source import QueryFields
from .render.progress import show_search_progress

_NO_PLAN_ID = 0
"""Stands for the id of a plan that no daemon has published."""


class TableSource:
    """A `QuerySource` that plans a table of orders as `solve` does, and answers from that plan.

    A question is validated before the plan is made, so that a typing error is reported without a wait.
    """

    def __init__(self, problem: StaticProblem, settings: Settings, note: NoteCallback) -> None:
        self._problem = problem
        self._settings = settings
        self._note = note
        self.machines: Sequence[str] = list(problem.workload.floor.machines)

    def risk(self) -> RiskReport:
        plan = self._make_plan()
        replications = run_replications(plan, FULL_REPLICATIONS)
        report = build_risk_report(plan, _NO_PLAN_ID, replications, ForecastCalibration())
        _, flagged_report, _ = RiskAlertState().evaluate(report, self._settings.foresight.risky_below)
        return flagged_report

    def promise(self, question: QueryFields) -> PromiseAnswer:
        parsed = parse_query(PromiseQuery, question, self._problem.zone)
        return quote_order(self._make_context(), parsed).answer

    def what_if(self, question: QueryFields) -> WhatIfAnswer:
        parsed = parse_query(WhatIfQuery, question, self._problem.zone)
        return evaluate_what_if(self._make_context(), parsed)

    def why(self, order_ids: Sequence[str], limit: int) -> LatenessExplanations:
        return explain_orders(self._make_plan(), _NO_PLAN_ID, order_ids, limit)

    def master(self, weeks: int | None) -> MasterSchedule:
        return build_master_schedule(self._make_context(), MasterScheduleQuery(weeks=weeks))

    def _make_plan(self) -> Plan:
        options = self._settings.solver
        planning.require_method(options.method, "solver.method")
        results = planning.solve_problem(self._problem, options, note=self._note, watch=show_search_progress)
        return results.best.plan

    def _make_context(self) -> QueryContext:
        plan = self._make_plan()
        return QueryContext(plan.workload.floor, plan.placements(), self._settings, plan.workload.now)
