"""The decisions: which events count, when to plan again, and which plan may go out.

There is no broker, journal, thread or clock in here. Time is an argument, so a simulation can drive it.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import structlog

from ..shop.errors import InputError
from ..shop.events import ClockEvent, Event, ForgetEvent, MachineEvent, OrderEvent
from ..shop.floor import Floor
from ..shop.messages.dispatch import Alarm, DispatchList, PlanSummary, build_dispatch_lists, build_plan_summary
from ..shop.messages.reasons import PendingCauses, PlanCause, cause_of_event, format_reason, make_cause
from ..shop.plan import Placement, Plan
from ..shop.settings.sections import Settings
from ..shop.transitions.apply import apply_event
from ..shop.values import HOUR, MINUTE, format_instant
from ..shop.workload import Workload
from ..sim.check import PlanRejected, verify_plan
from ..solver.stability import StabilityPolicy
from .background_search import SearchRequest
from .planner import Planner
from .policy.arrivals import ArrivalPattern
from .policy.deadlines import Deadline, next_deadlines, overdue_repairs
from .policy.flapping import FlapTracker
from .policy.seen_lists import SeenListTracker

log = structlog.get_logger(__name__)


@dataclass(frozen=True)
class Decision:
    """A plan that has passed the check, with the messages that announce it."""

    plan_id: int
    plan: Plan
    placements: Sequence[Placement]
    lists: Sequence[DispatchList]
    summary: PlanSummary


class Dispatcher:
    """Give it events with `take` and the time with `tick`, then ask `replan`. Offer it what a search finds."""

    def __init__(
        self,
        floor: Floor,
        settings: Settings,
        planner: Planner | None = None,
        *,
        plan_id: int = 0,
        placements: Sequence[Placement] = (),
        last_event_id: str | None = None,
    ) -> None:
        self.floor, self.settings, self.planner = floor, settings, planner or Planner()
        self.decision: Decision | None = None
        self.deadlines: list[Deadline] = []
        self._plan_id, self._placements, self.last_event_id = plan_id, placements, last_event_id
        self._reasons = PendingCauses().with_cause(make_cause("daemon_restarted" if plan_id else "daemon_started"))
        self._alarms: deque[Alarm] = deque()
        self._overdue: dict[str, int] = {}
        self._attention, self._flapping, self._inflow = SeenListTracker(placements), FlapTracker(), ArrivalPattern()
        self._only_flaps = False

    @property
    def needs_replan(self) -> bool:
        """Whether something has happened that the last plan does not answer."""
        return self._reasons.count > 0

    def apply_event(self, event: Event, now: int) -> None:
        """Apply an event. If it does not fit the floor, raise InputError and change nothing."""
        floor = apply_event(self.floor, event, now)
        if isinstance(event, OrderEvent):
            self._admit(event.order_id, floor)
        if isinstance(event, ClockEvent):
            self._note(make_cause("clock_set"), first=True)
            self._flapping = FlapTracker()
        elif floor != self.floor and (cause := cause_of_event(event, self.floor)):
            flap = isinstance(event, MachineEvent) and self._flaps(event, now)
            self._note(cause, first=isinstance(event, MachineEvent), flap=flap)
            self._inflow = self._inflow.after(event, self.floor)
        self.floor, self.last_event_id = floor, event.event_id or self.last_event_id

    def _admit(self, order_id: str, after: Floor) -> None:
        most, known = self.settings.dispatch.most_open_orders, self.floor.orders.get(order_id)
        opens = after.orders[order_id].closed is None and (known is None or known.closed is not None)
        if opens and len(after.orders) > most and sum(1 for _ in after.open_orders()) > most:
            raise InputError(f"order_id: there are {most} open orders, which is the limit (dispatch.most_open_orders)")

    def _flaps(self, event: MachineEvent, now: int) -> bool:
        """Count a change of state, and tell whether it is only one more of a machine that flaps."""
        if event.state == "unknown" or (event.state == "down") == self.floor.machines[event.machine].reported_down:
            return False
        known = event.machine in self._flapping.machines(now)
        self._flapping = self._flapping.after(event.machine, now, self.settings.dispatch, self.floor.shop)
        return known and event.expected_up is None

    def _note(self, cause: PlanCause, *, first: bool = False, flap: bool = False) -> None:
        self._only_flaps = flap and (self._only_flaps or not self.needs_replan)
        self._reasons = self._reasons.with_cause(cause, first=first)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Undo the events taken in a block that fails, as when they cannot be stored."""
        before = self.floor, self._reasons, self.last_event_id, self._flapping, self._only_flaps, self._inflow
        try:
            yield
        except BaseException:
            self.floor, self._reasons, self.last_event_id, self._flapping, self._only_flaps, self._inflow = before
            raise

    def reconfigure(self, settings: Settings) -> None:
        if settings != self.settings:
            self.settings = settings
            self._note(make_cause("shop_file_changed"))

    def check_deadlines(self, now: int) -> None:
        """Note the deadlines that have passed."""
        for deadline in self.deadlines:
            if deadline.at <= now:
                self._note(deadline.cause)
        self.deadlines = [deadline for deadline in self.deadlines if deadline.at > now]

    def next_housekeeping(self) -> tuple[int, ForgetEvent] | None:
        """When what is over is next to be forgotten, and the event that does it. It waits a little to take many."""
        closed = [order.closed for order in self.floor.orders.values() if order.closed is not None]
        oldest = min([*closed, *(entry.end for entry in self.floor.calendar_exceptions.values())], default=None)
        if oldest is None:
            return None
        keep = round(self.settings.dispatch.keep_closed_hours * HOUR)
        gathered = min(HOUR, keep // 10) + 1
        return oldest + gathered + keep, ForgetEvent(before=oldest + gathered)

    def raise_alarm(self, kind: str, message: str) -> None:
        """Queue an alarm. Any thread may call this."""
        self._alarms.append(Alarm(kind=kind, message=message))

    def take_alarms(self) -> list[Alarm]:
        """Remove and return the queued alarms, oldest first. One that is raised meanwhile waits for the next call."""
        return [self._alarms.popleft() for _ in range(len(self._alarms))]

    def replan(self, now: int) -> Decision | None:
        """A quick answer to what has happened. None if nothing has, or if no plan passes the check."""
        if not self.needs_replan:
            return None
        causes = self._reasons.to_list()
        self._reasons = PendingCauses()
        self._watch_repairs(now)
        planner, previous, objective = self.planner, self._placements, self.settings.solver.objective
        if self._only_flaps:
            causes.append(make_cause("kept_order_while_flapping"))

        def repaired(workload: Workload) -> Plan:
            if self.floor.paused or self._only_flaps:
                return planner.retime(workload, previous)
            steady = self._flapping.steadied(workload)
            plan = planner.quick_replan(steady, previous, objective, self._calm(now))
            return plan if steady is workload else planner.retime(workload, plan.placements())

        decision = (
            self._attempt("the repair", now, causes, repaired)
            or self._attempt(
                None, now, [*causes, make_cause("kept_previous_order")], lambda work: planner.retime(work, previous)
            )
            or self._attempt(
                "the first-come plan", now, [*causes, make_cause("planned_first_come")], planner.first_come
            )
        )
        if decision is None:
            reason = format_reason(causes)
            self.raise_alarm("no_plan", f"no plan passes the check, so the lists do not yet reflect this: {reason}")
            self.deadlines = [Deadline(now + MINUTE, make_cause("planning_retried"))]
        return decision

    def search_request(self, now: int) -> SearchRequest | None:
        """Where a search should start, or None if there is nothing for one to do."""
        if self.decision is None or self.floor.paused or not self.decision.plan.operations:
            return None
        plan = self.decision.plan
        if (steady := self._flapping.steadied(plan.workload)) is not plan.workload:
            plan = self.planner.retime(steady, self._placements)
        return SearchRequest(plan, self._calm(now))

    def offer_plan(self, found: Plan, now: int, give_way: Callable[[], bool] = lambda: False) -> Decision | None:
        """Adopt a search's order of work if, carried over to the floor as it is now, it gains enough.

        That takes longer than a repair, so `give_way` is asked between the steps whether to drop it.
        """
        planner, objective = self.planner, self.settings.solver.objective

        def carried_over(workload: Workload) -> Plan | None:
            steady, calm = self._flapping.steadied(workload), self._calm(now)
            if found.workload.floor is self.floor:
                plan = planner.retime(steady, found.placements())
            else:
                plan = planner.quick_replan(steady, found.placements(), objective, calm)
            if give_way():
                return None
            gain = planner.gain(planner.retime(steady, self._placements), plan, objective, calm)
            if gain <= 0 or gain < self.settings.dispatch.least_gain or give_way():
                return None
            return plan if steady is workload else planner.retime(workload, plan.placements())

        if self.needs_replan or self.decision is None or self.floor.paused:
            return None
        return self._attempt("the search's plan", now, [make_cause("search_improved")], carried_over)

    def _calm(self, now: int) -> StabilityPolicy | None:
        return self._attention.current_policy(self.floor, now, self.settings.dispatch)

    def _attempt(
        self, what: str | None, now: int, causes: Sequence[PlanCause], make: Callable[[Workload], Plan | None]
    ) -> Decision | None:
        """Make a plan, check it and adopt it. A failure raises an alarm about `what`, if that is named."""
        try:
            reserve = self.settings.dispatch.reserve if self._inflow.steady else 0
            workload = replace(Workload.of(self.floor, now), reserve=reserve)
            if proposal := make(workload):
                return self._adopt(verify_plan(workload, proposal), causes)
        except PlanRejected as fault:
            if what:
                self.raise_alarm("check_failed", f"{what} failed the check and was not published: {fault}")
        except Exception as error:
            if what:
                log.exception("the solver failed")
                self.raise_alarm("solver_failed", f"{what} could not be made: {error!r}")
        return None

    def _adopt(self, plan: Plan, causes: Sequence[PlanCause]) -> Decision:
        plan_id, options = self._plan_id + 1, self.settings.dispatch
        reason = format_reason(causes)
        lists = build_dispatch_lists(plan, plan_id, reason, options.list_length, causes)
        summary = build_plan_summary(plan, plan_id, reason, self.last_event_id, causes)
        self.deadlines = next_deadlines(plan, options.slip) + self._flapping.deadlines(plan.workload.now)
        self._attention.record_published(plan, options)
        self._plan_id, self._placements = plan_id, plan.placements()
        self._watch_repairs(plan.workload.now)
        self.decision = Decision(plan_id, plan, self._placements, lists, summary)
        return self.decision

    def _watch_repairs(self, now: int) -> None:
        overdue = overdue_repairs(self.floor, now)
        for machine, assumed in overdue.items():
            if self._overdue.get(machine) != assumed:
                until = format_instant(assumed, self.floor.shop.zone)
                self.raise_alarm(
                    "repair_overdue", f"the repair of {machine} is overdue; it is now assumed to end at {until}"
                )
        self._overdue = overdue
