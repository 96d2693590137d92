"""Decides which events count, when to plan again, and which plan may be published.

There is no broker, journal, thread or clock in here. Time is an argument, so a simulation can drive the dispatcher.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import NamedTuple

import structlog

from ..shop.errors import InputError
from ..shop.events import ClockEvent, Event, ForgetEvent, MachineEvent, OrderEvent, ProgressEvent
from ..shop.floor import Floor
from ..shop.messages.dispatch import Alarm, DispatchList, PlanSummary, build_dispatch_lists, build_plan_summary
from ..shop.messages.reasons import PendingCauses, PlanCause, cause_of_event, format_reason, make_cause
from ..shop.plan import Placement, Plan
from ..shop.settings.sections import Settings
from ..shop.transitions.apply import interpret_event
from ..shop.transitions.conclusions import renumber_placements
from ..shop.transitions.remarks import Remarks
from ..shop.values import HOUR_MS, MINUTE_MS, format_instant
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

# If no plan passes the check, planning is tried again after this long.
PLANNING_RETRY_MS = MINUTE_MS


@dataclass(frozen=True)
class Decision:
    """A plan that has passed the check, with the messages that announce it."""

    plan_id: int
    plan: Plan
    placements: Sequence[Placement]
    lists: Sequence[DispatchList]
    summary: PlanSummary
    authors: tuple[str, ...] = ()
    """The names of the access keys whose changes have caused the plan."""


class Housekeeping(NamedTuple):
    """An event that forgets closed orders and past calendar exceptions, and the instant at which it is due."""

    at: int
    event: ForgetEvent


class Dispatcher:
    """Holds the floor state and the decision in force, and turns events into new decisions.

    Give it events with `apply_event` and the time with `check_deadlines`, then call `replan`. To improve on that plan,
    run a `search_request` and hand its result to `offer_plan`.

    One thread drives it. Others may call `raise_alarm`, and may read `floor` and `settings`, which are immutable and
    replaced whole. The keyword arguments continue from the last plan before a restart.
    """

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
        self.floor = floor
        self.settings = settings
        self.planner = planner or Planner()
        self.last_event_id = last_event_id
        self.decision: Decision | None = None
        self.deadlines: list[Deadline] = []

        self._plan_id = plan_id
        self._placements = placements
        self._causes = PendingCauses().with_cause(make_cause("daemon_restarted" if plan_id else "daemon_started"))
        self._authors: tuple[str, ...] = ()
        # True if nothing has happened since the last plan except that flapping machines changed state again.
        self._only_flapping = False
        self._alarms: deque[Alarm] = deque()
        # For each machine whose repair is overdue, the assumed end that the last alarm named.
        self._announced_repair_ends: dict[str, int] = {}
        self._seen_lists = SeenListTracker(placements)
        self._flapping = FlapTracker()
        self._arrivals = ArrivalPattern()

    # Events and time

    @property
    def needs_replan(self) -> bool:
        """Whether something has happened that the last plan does not reflect."""
        return self._causes.count > 0

    def apply_event(self, event: Event, now: int) -> Remarks:
        """Apply an event and return the remarks on it. If it does not fit, raise InputError and change nothing."""
        floor, remarks = interpret_event(self.floor, event, now)
        if isinstance(event, OrderEvent):
            self._check_order_limit(event.order_id, floor)
        if isinstance(event, ClockEvent):
            self._add_cause(make_cause("clock_set"), first=True)
            self._flapping = FlapTracker()
        elif _has_changed(self.floor, floor, event):
            self._record_change(event, now)
        else:
            remarks.changed_nothing = True
        self.floor = floor
        self.last_event_id = event.event_id or self.last_event_id
        return remarks

    def _check_order_limit(self, order_id: str, after: Floor) -> None:
        """Raise InputError if an event opens an order beyond the limit."""
        limit = self.settings.dispatch.most_open_orders
        known = self.floor.orders.get(order_id)
        was_open = known is not None and known.closed is None
        is_open = after.orders[order_id].closed is None
        # The length is compared first because counting takes time.
        if is_open and not was_open and len(after.orders) > limit and sum(1 for _ in after.open_orders()) > limit:
            raise InputError(f"order_id: there are {limit} open orders, which is the limit (dispatch.most_open_orders)")

    def _record_change(self, event: Event, now: int) -> None:
        """Note an event that is about to change `floor` as a cause for the next plan, if it calls for one."""
        cause = cause_of_event(event, self.floor)
        if not cause:
            return
        if event.author and event.author not in self._authors:
            self._authors += (event.author,)
        if isinstance(event, MachineEvent) and self._toggles_machine(event):
            was_flapping = event.machine in self._flapping.flapping_machines(now)
            self._flapping = self._flapping.with_change(event.machine, now, self.settings.dispatch, self.floor.shop)
            # A stop with an expected end is news, even from a machine that flaps.
            self._add_cause(cause, first=True, is_flap=was_flapping and event.expected_up is None)
        else:
            self._add_cause(cause, first=isinstance(event, MachineEvent))
        self._arrivals = self._arrivals.with_event(event, self.floor)

    def _toggles_machine(self, event: MachineEvent) -> bool:
        """Return whether the event turns a machine from up to down, or from down to up."""
        was_down = self.floor.machines[event.machine].reported_down
        return event.state != "unknown" and (event.state == "down") != was_down

    def _add_cause(self, cause: PlanCause, *, first: bool = False, is_flap: bool = False) -> None:
        """Ask for a new plan. A cause that is `first` leads the plan's reason."""
        self._only_flapping = is_flap and (self._only_flapping or not self.needs_replan)
        self._causes = self._causes.with_cause(cause, first=first)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Undo the events that were applied in the block if it fails, as it does when they cannot be stored."""
        floor = self.floor
        last_event_id = self.last_event_id
        causes = self._causes
        authors = self._authors
        flapping = self._flapping
        only_flapping = self._only_flapping
        arrivals = self._arrivals
        try:
            yield
        except BaseException:
            self.floor = floor
            self.last_event_id = last_event_id
            self._causes = causes
            self._authors = authors
            self._flapping = flapping
            self._only_flapping = only_flapping
            self._arrivals = arrivals
            raise

    def reconfigure(self, settings: Settings) -> None:
        """Put new settings in force, and ask for a new plan if they differ."""
        if settings != self.settings:
            self.settings = settings
            self._add_cause(make_cause("shop_file_changed"))

    def check_deadlines(self, now: int) -> None:
        """Ask for a new plan if a deadline has passed."""
        for deadline in self.deadlines:
            if deadline.at <= now:
                self._add_cause(deadline.cause)
        self.deadlines = [deadline for deadline in self.deadlines if deadline.at > now]

    def next_housekeeping(self) -> Housekeeping | None:
        """Return the next housekeeping, or None if there is nothing to forget. The caller applies its event."""
        oldest_end = min((exception.end for exception in self.floor.calendar_exceptions.values()), default=None)
        for order in self.floor.orders.values():
            # `idle_since` takes time, and is never before `closed`.
            may_be_older = order.closed is not None and (oldest_end is None or order.closed < oldest_end)
            if may_be_older and (since := order.idle_since) is not None:
                oldest_end = since if oldest_end is None else min(since, oldest_end)
        if oldest_end is None:
            return None
        keep_ms = round(self.settings.dispatch.keep_closed_hours * HOUR_MS)
        # The cutoff lies a little after the oldest end, so that one event forgets many.
        cutoff = oldest_end + min(HOUR_MS, keep_ms // 10) + 1
        return Housekeeping(at=cutoff + keep_ms, event=ForgetEvent(before=cutoff))

    # Alarms

    def raise_alarm(self, kind: str, message: str) -> None:
        """Queue an alarm that has only a kind and a message. Any thread may call this."""
        self.queue_alarm(Alarm(kind=kind, message=message))

    def queue_alarm(self, alarm: Alarm) -> None:
        """Queue an alarm. Any thread may call this."""
        self._alarms.append(alarm)

    def take_alarms(self) -> list[Alarm]:
        """Remove and return the queued alarms, oldest first. One that is raised meanwhile waits for the next call."""
        return [self._alarms.popleft() for _ in range(len(self._alarms))]

    def _announce_overdue_repairs(self, now: int) -> None:
        """Raise one alarm each time that a repair passes its expected or assumed end."""
        assumed_ends = overdue_repairs(self.floor, now)
        for machine, assumed_end in assumed_ends.items():
            if self._announced_repair_ends.get(machine) != assumed_end:
                until = format_instant(assumed_end, self.floor.shop.zone)
                message = f"the repair of {machine} is overdue; it is now assumed to end at {until}"
                self.queue_alarm(Alarm(kind="repair_overdue", message=message, alarm_id=f"repair/{machine}"))
        for machine in self._announced_repair_ends.keys() - assumed_ends.keys():
            message = f"the repair of {machine} is no longer overdue"
            self.queue_alarm(Alarm(kind="cleared", message=message, alarm_id=f"repair/{machine}"))
        self._announced_repair_ends = assumed_ends

    # Plans

    def replan(self, now: int) -> Decision | None:
        """Make a plan for what has happened, without a search. Return None if nothing has, or if no plan is valid.

        It tries a quick replan, then the previous order of work, then first come, and adopts the first of them that
        passes the check.
        """
        if not self.needs_replan:
            return None
        causes = self._causes.to_list()
        self._causes = PendingCauses()
        self._announce_overdue_repairs(now)
        if self.decision:
            self._placements = renumber_placements(
                self.decision.placements, self.decision.plan.workload.floor, self.floor
            )
        if self._only_flapping:
            causes.append(make_cause("kept_order_while_flapping"))

        decision = self._try_plan(self._quick_replan, now, causes, label="the quick replan")
        if decision is None:
            fallback_causes = [*causes, make_cause("kept_previous_order")]
            decision = self._try_plan(self._keep_previous_order, now, fallback_causes, label=None)
        if decision is None:
            fallback_causes = [*causes, make_cause("planned_first_come")]
            decision = self._try_plan(self.planner.first_come, now, fallback_causes, label="the first-come plan")
        if decision is None:
            reason = format_reason(causes)
            self.raise_alarm("no_plan", f"no plan passes the check, so the lists do not yet reflect this: {reason}")
            self.deadlines = [Deadline(now + PLANNING_RETRY_MS, make_cause("planning_retried"))]
        return decision

    def _keep_previous_order(self, workload: Workload) -> Plan:
        return self.planner.retime(workload, self._placements)

    def _quick_replan(self, workload: Workload) -> Plan:
        if self.floor.paused or self._only_flapping:
            return self._keep_previous_order(workload)
        damped = self._flapping.with_flapping_machines_down(workload)
        stability = self._stability_policy(workload.now)
        plan = self.planner.quick_replan(damped, self._placements, self.settings.solver.objective, stability)
        return self._retime_if_damped(plan, damped, workload)

    def _retime_if_damped(self, plan: Plan, damped: Workload, real: Workload) -> Plan:
        """Return a plan that was made with flapping machines taken as down, with its times for the real workload."""
        return plan if damped is real else self.planner.retime(real, plan.placements())

    def search_request(self, now: int) -> SearchRequest | None:
        """Return what a search should start from, or None if there is nothing for one to do."""
        if self.decision is None or self.floor.paused or not self.decision.plan.operations:
            return None
        plan = self.decision.plan
        damped = self._flapping.with_flapping_machines_down(plan.workload)
        if damped is not plan.workload:
            plan = self._keep_previous_order(damped)
        return SearchRequest(plan, self._stability_policy(now))

    def offer_plan(self, found: Plan, now: int, should_abort: Callable[[], bool] = lambda: False) -> Decision | None:
        """Adopt a search's order of work if it still gains enough when it is carried over to the present floor.

        That takes longer than a quick replan, so `should_abort` is called between the steps. If it returns True, the
        plan is dropped. Return the new decision, or None if the old one stays.
        """
        if self.needs_replan or self.decision is None or self.floor.paused:
            return None
        planner = self.planner
        objective = self.settings.solver.objective

        def carry_over(workload: Workload) -> Plan | None:
            damped = self._flapping.with_flapping_machines_down(workload)
            stability = self._stability_policy(now)
            if found.workload.floor is self.floor:
                plan = planner.retime(damped, found.placements())
            else:
                plan = planner.quick_replan(
                    damped,
                    renumber_placements(found.placements(), found.workload.floor, self.floor),
                    objective,
                    stability,
                )
            if should_abort():
                return None
            gain = planner.gain(self._keep_previous_order(damped), plan, objective, stability)
            if gain <= 0 or gain < self.settings.dispatch.least_gain or should_abort():
                return None
            return self._retime_if_damped(plan, damped, workload)

        return self._try_plan(carry_over, now, [make_cause("search_improved")], label="the search's plan")

    def _stability_policy(self, now: int) -> StabilityPolicy | None:
        return self._seen_lists.derive_policy(self.floor, now, self.settings.dispatch)

    def _try_plan(
        self, make_plan: Callable[[Workload], Plan | None], now: int, causes: Sequence[PlanCause], *, label: str | None
    ) -> Decision | None:
        """Make a plan, check it and adopt it, or return None.

        A failure raises an alarm that calls the plan by its `label`. With no label there is no alarm.
        """
        try:
            reserve = self.settings.dispatch.reserve if self._arrivals.is_steady else 0
            workload = replace(Workload.from_floor(self.floor, now), reserve=reserve)
            proposal = make_plan(workload)
            if proposal:
                return self._adopt(verify_plan(workload, proposal), causes)
        except PlanRejected as fault:
            if label:
                self.raise_alarm("check_failed", f"{label} failed the check and was not published: {fault}")
        except Exception as error:
            if label:
                log.exception("the solver failed")
                self.raise_alarm("solver_failed", f"{label} could not be made: {error!r}")
        return None

    def _adopt(self, plan: Plan, causes: Sequence[PlanCause]) -> Decision:
        """Make a checked plan the decision in force."""
        plan_id = self._plan_id + 1
        options = self.settings.dispatch
        now = plan.workload.now
        reason = format_reason(causes)
        lists = build_dispatch_lists(plan, plan_id, reason, options.list_length, causes)
        summary = build_plan_summary(plan, plan_id, reason, self.last_event_id, causes)
        self.deadlines = next_deadlines(plan, options.slip) + self._flapping.deadlines(now)
        self._seen_lists.record_published(plan, options)
        self._placements = plan.placements()
        self._plan_id = plan_id
        self._announce_overdue_repairs(now)
        self.decision = Decision(plan_id, plan, self._placements, lists, summary, self._authors)
        self._authors = ()
        return self.decision


def _has_changed(before: Floor, after: Floor, event: Event) -> bool:
    """Return whether an event has changed the floor. A report's own order is compared first, to save time."""
    if after is before:
        return False
    if isinstance(event, ProgressEvent) and before.orders.get(event.order_id) != after.orders.get(event.order_id):
        return True
    return after != before
