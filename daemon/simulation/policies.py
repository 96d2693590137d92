"""The ways of running a shop that are compared. Each hears the factory's reports and answers with lists."""

from collections.abc import Callable, Sequence
from typing import Protocol

from flowdispatch.daemon.calm import heads
from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.daemon.planner import Planner
from flowdispatch.daemon.simulation.experiment import Experiment
from flowdispatch.shop.events import ProgressEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.plan import Plan
from flowdispatch.shop.settings import Settings
from flowdispatch.sim.factory import Factory, Report
from flowdispatch.sim.measures import NEXT, Heads
from flowdispatch.sim.queues import Queues, by_arrival, by_due_time
from flowdispatch.solver import api


class PlanningFault(Exception):
    """The daemon would have raised an alarm about its own planning, so the figures would not be the policy's."""


class Policy(Protocol):
    def due(self) -> int | None:
        """When it wants its next turn, even if nothing is reported."""

    def turn(self, factory: Factory, reports: Sequence[Report]) -> Heads | None:
        """Answer what was reported at this instant. Returns each machine's next jobs, if there are new lists."""


class Planned:
    """The daemon's dispatcher, driven as the daemon's loop drives it, except that planning takes no time."""

    def __init__(self, experiment: Experiment, settings: Settings, planner: Planner, *, searches: bool) -> None:
        self._dispatcher = Dispatcher(Floor.empty(experiment.shop), settings, planner)
        self._searches, self._always = searches, experiment.conditions.always_search

    @property
    def plan(self) -> Plan | None:
        return self._dispatcher.decision.plan if self._dispatcher.decision else None

    def due(self) -> int | None:
        return min((deadline.at for deadline in self._dispatcher.deadlines), default=None)

    def turn(self, factory: Factory, reports: Sequence[Report]) -> Heads | None:
        dispatcher, now = self._dispatcher, factory.now
        news = any(not isinstance(report, ProgressEvent) for report in reports)
        for report in reports:
            dispatcher.take(report, now)
        if news and (chore := dispatcher.housekeeping()) and chore[0] <= now:
            dispatcher.take(chore[1].model_copy(update={"before": now}), now)
        dispatcher.tick(now)
        decision = dispatcher.replan(now)
        if decision and self._searches and (news or self._always) and (brief := dispatcher.brief(now)):
            found = brief.search(dispatcher.planner, dispatcher.settings.solver)
            decision = (found and dispatcher.offer(found, now)) or decision
        for alarm in dispatcher.take_alarms():
            if alarm["kind"] in ("check_failed", "solver_failed", "no_plan"):
                raise PlanningFault(alarm["message"])
        if decision is None:
            return None
        for dispatch in decision.lists:
            factory.receive(dispatch)
        return heads(decision.plan, NEXT)


def _shifted(experiment: Experiment) -> Policy:
    planner = Planner(repair=lambda workload, previous, *_: api.retime(workload, previous))
    return Planned(experiment, experiment.settings, planner, searches=False)


def _free(experiment: Experiment) -> Policy:
    restless = experiment.settings.dispatch.model_copy(
        update={"frozen": 0, "move_price": 0, "least_gain": 0, "flap_time": 0}
    )
    return Planned(experiment, experiment.settings.model_copy(update={"dispatch": restless}), Planner(), searches=True)


def _calm(experiment: Experiment) -> Policy:
    return Planned(experiment, experiment.settings, Planner(), searches=True)


POLICIES: dict[str, Callable[[Experiment], Policy]] = {
    "first-come": lambda _: Queues(by_arrival),
    "due-date": lambda _: Queues(by_due_time),
    "shifted": _shifted,
    "free": _free,
    "calm": _calm,
}
