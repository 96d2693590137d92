"""The questions without a daemon: a table of orders is planned as `solve` plans it, and that plan is asked."""

from collections.abc import Sequence
from functools import cached_property

from flowdispatch.adapters.foresight import Whys
from flowdispatch.adapters.text import Note
from flowdispatch.daemon.answers.master import master_schedule
from flowdispatch.daemon.answers.promise import promise
from flowdispatch.daemon.answers.situation import Situation
from flowdispatch.daemon.answers.what_if import what_if
from flowdispatch.daemon.foresight.sources import Asked
from flowdispatch.daemon.foresight.studying import explained
from flowdispatch.daemon.offline import planning, progress
from flowdispatch.daemon.offline.problem import Problem
from flowdispatch.shop.answers import MasterSchedule, PromiseAnswer, WhatIfAnswer
from flowdispatch.shop.foresight import RiskReport
from flowdispatch.shop.plan import Plan
from flowdispatch.shop.questions import MasterQuestion, PromiseQuestion, WhatIfQuestion, read_question
from flowdispatch.shop.settings import Settings
from flowdispatch.shop.vigil import Vigil
from flowdispatch.sim.record import Record
from flowdispatch.sim.risk import ENOUGH_RUNS, assess
from flowdispatch.sim.runs import run_plan


class Table:
    """A question is read before the plan is made, so that nobody waits to hear of a slip in it."""

    def __init__(self, problem: Problem, settings: Settings, note: Note) -> None:
        self._problem, self._settings, self._note = problem, settings, note
        self.machines: Sequence[str] = list(problem.workload.floor.machines)

    @cached_property
    def _plan(self) -> Plan:
        planning.known_method(self._settings.solver.method, "solver.method")
        return planning.solved(
            self._problem, self._settings.solver, note=self._note, watch=progress.on_terminal
        ).best.plan

    def _situation(self) -> Situation:
        workload = self._plan.workload
        return Situation(workload.floor, self._plan.placements(), self._settings, workload.now)

    def risk(self) -> RiskReport:
        report = assess(self._plan, 0, run_plan(self._plan, ENOUGH_RUNS), Record())
        return Vigil().after(report, self._settings.foresight.risky_below)[1]

    def promise(self, question: Asked) -> PromiseAnswer:
        read = read_question(PromiseQuestion, question, self._problem.zone)
        return promise(self._situation(), read).answer

    def what_if(self, question: Asked) -> WhatIfAnswer:
        read = read_question(WhatIfQuestion, question, self._problem.zone)
        return what_if(self._situation(), read)

    def why(self, order_ids: Sequence[str], limit: int) -> Whys:
        return explained(self._plan, 0, order_ids, limit)

    def master(self, weeks: int | None) -> MasterSchedule:
        return master_schedule(self._situation(), MasterQuestion(weeks=weeks))
