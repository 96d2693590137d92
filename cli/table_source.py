"""The questions without a daemon: a table of orders is planned as `solve` plans it, and that plan is asked."""

from collections.abc import Sequence
from functools import cached_property

from ..adapters.files.text import NoteCallback
from ..adapters.ports.queries import Whys
from ..analysis.comparison import planning
from ..analysis.comparison.problem import StaticProblem
from ..analysis.master_schedule import build_master_schedule
from ..analysis.query_context import QueryContext
from ..analysis.quote import quote_order
from ..analysis.risk.alerts import RiskAlertState
from ..analysis.risk.calibration import ForecastCalibration
from ..analysis.risk.report import FULL_REPLICATIONS, build_risk_report
from ..analysis.what_if import evaluate_what_if
from ..daemon.queries.studying import explain_orders
from ..shop.messages.answers import MasterSchedule, PromiseAnswer, WhatIfAnswer
from ..shop.messages.queries import MasterQuestion, PromiseQuestion, WhatIfQuestion, parse_query
from ..shop.messages.risk import RiskReport
from ..shop.plan import Plan
from ..shop.settings.sections import Settings
from ..sim.monte_carlo import run_replications
from .query_source import QueryFields
from .render import progress


class TableSource:
    """A question is read before the plan is made, so that nobody waits to hear of a slip in it."""

    def __init__(self, problem: StaticProblem, settings: Settings, note: NoteCallback) -> None:
        self._problem, self._settings, self._note = problem, settings, note
        self.machines: Sequence[str] = list(problem.workload.floor.machines)

    @cached_property
    def _plan(self) -> Plan:
        planning.require_method(self._settings.solver.method, "solver.method")
        return planning.solve_problem(
            self._problem, self._settings.solver, note=self._note, watch=progress.show_search_progress
        ).best.plan

    def _situation(self) -> QueryContext:
        workload = self._plan.workload
        return QueryContext(workload.floor, self._plan.placements(), self._settings, workload.now)

    def risk(self) -> RiskReport:
        report = build_risk_report(
            self._plan, 0, run_replications(self._plan, FULL_REPLICATIONS), ForecastCalibration()
        )
        return RiskAlertState().evaluate(report, self._settings.foresight.risky_below)[1]

    def promise(self, question: QueryFields) -> PromiseAnswer:
        read = parse_query(PromiseQuestion, question, self._problem.zone)
        return quote_order(self._situation(), read).answer

    def what_if(self, question: QueryFields) -> WhatIfAnswer:
        read = parse_query(WhatIfQuestion, question, self._problem.zone)
        return evaluate_what_if(self._situation(), read)

    def why(self, order_ids: Sequence[str], limit: int) -> Whys:
        return explain_orders(self._plan, 0, order_ids, limit)

    def master(self, weeks: int | None) -> MasterSchedule:
        return build_master_schedule(self._situation(), MasterQuestion(weeks=weeks))
