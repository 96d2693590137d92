"""The ways of running a shop that are compared. Each hears the factory's reports and answers with lists."""

from collections.abc import Callable, Sequence
from typing import Protocol

from ...daemon.dispatcher import Dispatcher
from ...daemon.planner import Planner
from ...shop.events import ProgressEvent
from ...shop.floor import Floor
from ...shop.plan import LIST_HEAD_LENGTH, Plan
from ...shop.settings.sections import Settings
from ...sim.dispatch_rules import RuleDispatcher, earliest_due_date, first_come_first_served
from ...sim.factory import Factory, FactoryEvent
from ...sim.measures import ListHeads
from ...solver.replan import retime
from ...solver.stability import list_heads
from .design import Experiment


class PlanningFault(Exception):
    """The daemon would have raised an alarm about its own planning, so the figures would not be the policy's."""


class Policy(Protocol):
    def due(self) -> int | None:
        """When it wants its next turn, even if nothing is reported."""

    def turn(self, factory: Factory, reports: Sequence[FactoryEvent]) -> ListHeads | None:
        """Answer what was reported at this instant. Returns each machine's next jobs, if there are new lists."""


class DispatcherPolicy:
    """The daemon's dispatcher, driven as the daemon's loop drives it, except that planning takes no time."""

    def __init__(self, experiment: Experiment, settings: Settings, planner: Planner, *, searches: bool) -> None:
        self._dispatcher = Dispatcher(Floor.empty(experiment.shop), settings, planner)
        self._searches, self._always = searches, experiment.conditions.always_search

    @property
    def plan(self) -> Plan | None:
        return self._dispatcher.decision.plan if self._dispatcher.decision else None

    def due(self) -> int | None:
        return min((deadline.at for deadline in self._dispatcher.deadlines), default=None)

    def turn(self, factory: Factory, reports: Sequence[FactoryEvent]) -> ListHeads | None:
        dispatcher, now = self._dispatcher, factory.now
        news = any(not isinstance(report, ProgressEvent) for report in reports)
        for report in reports:
            dispatcher.apply_event(report, now)
        if news and (chore := dispatcher.next_housekeeping()) and chore[0] <= now:
            dispatcher.apply_event(chore[1].model_copy(update={"before": now}), now)
        dispatcher.check_deadlines(now)
        decision = dispatcher.replan(now)
        if decision and self._searches and (news or self._always) and (brief := dispatcher.search_request(now)):
            found = brief.run(dispatcher.planner, dispatcher.settings.solver)
            decision = (found and dispatcher.offer_plan(found, now)) or decision
        for alarm in dispatcher.take_alarms():
            if alarm["kind"] in ("check_failed", "solver_failed", "no_plan"):
                raise PlanningFault(alarm["message"])
        if decision is None:
            return None
        for dispatch in decision.lists:
            factory.receive_list(dispatch)
        return list_heads(decision.plan, LIST_HEAD_LENGTH)


def _shifted(experiment: Experiment) -> Policy:
    planner = Planner(quick_replan=lambda workload, previous, *_: retime(workload, previous))
    return DispatcherPolicy(experiment, experiment.settings, planner, searches=False)


def _free(experiment: Experiment) -> Policy:
    restless = experiment.settings.dispatch.model_copy(
        update={"frozen": 0, "move_price": 0, "least_gain": 0, "flap_time": 0}
    )
    return DispatcherPolicy(
        experiment, experiment.settings.model_copy(update={"dispatch": restless}), Planner(), searches=True
    )


def _calm(experiment: Experiment) -> Policy:
    return DispatcherPolicy(experiment, experiment.settings, Planner(), searches=True)


POLICIES: dict[str, Callable[[Experiment], Policy]] = {
    "first-come": lambda _: RuleDispatcher(first_come_first_served),
    "due-date": lambda _: RuleDispatcher(earliest_due_date),
    "shifted": _shifted,
    "free": _free,
    "calm": _calm,
}
