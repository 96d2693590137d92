"""The dispatching policies that `flowdispatch simulate` compares."""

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

_PLANNING_ALARM_KINDS = ("check_failed", "solver_failed", "no_plan")


class PlanningError(Exception):
    """The dispatcher raised an alarm about its own planning, so the run's figures would not describe the policy."""


class Policy(Protocol):
    """A way to run a shop: it receives the factory's reports, and gives the machines their lists."""

    def next_wake_up(self) -> int | None:
        """Return the time at which `respond` must be called even if nothing is reported, or None."""

    def respond(self, factory: Factory, reports: Sequence[FactoryEvent]) -> ListHeads | None:
        """Respond to the reports of this instant. Return each machine's next jobs, or None if no list is new."""


class DispatcherPolicy:
    """A policy that drives the daemon's dispatcher as the daemon does, except that planning takes no time."""

    def __init__(self, experiment: Experiment, settings: Settings, planner: Planner, *, searches: bool) -> None:
        self._dispatcher = Dispatcher(Floor.empty(experiment.shop), settings, planner)
        self._searches = searches
        self._always_searches = experiment.conditions.always_search

    @property
    def plan(self) -> Plan | None:
        """The plan in force, if there is one yet."""
        return self._dispatcher.decision.plan if self._dispatcher.decision else None

    def next_wake_up(self) -> int | None:
        return min((deadline.at for deadline in self._dispatcher.deadlines), default=None)

    def respond(self, factory: Factory, reports: Sequence[FactoryEvent]) -> ListHeads | None:
        dispatcher = self._dispatcher
        now = factory.now
        for report in reports:
            dispatcher.apply_event(report, now)
        has_order_or_machine_event = any(not isinstance(report, ProgressEvent) for report in reports)
        if has_order_or_machine_event:
            self._forget_closed_orders(now)
        dispatcher.check_deadlines(now)

        decision = dispatcher.replan(now)
        if decision and self._searches and (has_order_or_machine_event or self._always_searches):
            request = dispatcher.search_request(now)
            search_result = request.run(dispatcher.planner, dispatcher.settings.solver) if request else None
            if search_result:
                decision = dispatcher.offer_plan(search_result, now) or decision
        for alarm in dispatcher.take_alarms():
            if alarm["kind"] in _PLANNING_ALARM_KINDS:
                raise PlanningError(alarm["message"])
        if decision is None:
            return None
        for dispatch in decision.lists:
            factory.receive_list(dispatch)
        return list_heads(decision.plan, LIST_HEAD_LENGTH)

    def _forget_closed_orders(self, now: int) -> None:
        """Remove all closed orders from the floor, if the daemon's housekeeping is due."""
        housekeeping = self._dispatcher.next_housekeeping()
        if housekeeping is None:
            return
        due_at, forget_event = housekeeping
        if due_at <= now:
            self._dispatcher.apply_event(forget_event.model_copy(update={"before": now}), now)


def _make_right_shift_policy(experiment: Experiment) -> Policy:
    """Return the policy that never changes a machine's sequence: a disturbance only delays the work."""
    planner = Planner(quick_replan=lambda workload, previous, *_: retime(workload, previous))
    return DispatcherPolicy(experiment, experiment.settings, planner, searches=False)


def _make_unrestricted_policy(experiment: Experiment) -> Policy:
    """Return the daemon's policy with all its schedule stability rules turned off."""
    no_stability = {"frozen": 0, "move_price": 0, "least_gain": 0, "flap_time": 0}
    dispatch = experiment.settings.dispatch.model_copy(update=no_stability)
    settings = experiment.settings.model_copy(update={"dispatch": dispatch})
    return DispatcherPolicy(experiment, settings, Planner(), searches=True)


def _make_stable_policy(experiment: Experiment) -> Policy:
    """Return the daemon's policy with the shop file's settings."""
    return DispatcherPolicy(experiment, experiment.settings, Planner(), searches=True)


POLICIES: dict[str, Callable[[Experiment], Policy]] = {
    "first-come": lambda _: RuleDispatcher(first_come_first_served),
    "due-date": lambda _: RuleDispatcher(earliest_due_date),
    "shifted": _make_right_shift_policy,
    "free": _make_unrestricted_policy,
    "calm": _make_stable_policy,
}
"""The function that creates each policy, by the name that `--policies` uses."""
