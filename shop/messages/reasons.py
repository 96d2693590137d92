"""Why a plan was made: causes as codes with arguments, and their English wording.

Messages carry both. A display words the codes in its own language and never parses the English text.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NotRequired, TypedDict

from ..events import CalendarEvent, Event, MachineEvent, OrderEvent, PlannerEvent, ProgressEvent, ShopEvent, UndoEvent
from ..floor import Floor
from ..values import tidy_number

MAX_NAMED_CAUSES = 3
"""How many causes a plan names. Further ones are only counted."""

ENGLISH_BY_CODE = {
    # Orders
    "order_arrived": "order {order_id} arrived",
    "order_changed": "order {order_id} was changed",
    "order_cancelled": "order {order_id} was cancelled",
    # Machine states
    "machine_down": "{machine} is down",
    "machine_still_down": "{machine} is still down",
    "machine_up": "{machine} is up again",
    "machine_unknown": "the state of {machine} is unknown",
    "machine_heard_again": "{machine} is heard again, and is up",
    # Progress reports
    "changeover_started": "{machine} is changing over for order {order_id}",
    "step_started": "{machine} started order {order_id}",
    "pieces_done": "{machine} has done {done} of order {order_id}",
    "pieces_scrapped": "{machine} has scrapped {scrap} of order {order_id}",
    "pieces_done_and_scrapped": "{machine} has done {done} and scrapped {scrap} of order {order_id}",
    "step_finished": "{machine} finished order {order_id}",
    "step_paused": "{machine} paused order {order_id}",
    "pieces_made": "{machine} has made {made} more of order {order_id}",
    "report_undone": "{machine} took back a report",
    # Planner actions
    "order_pinned": "order {order_id} was pinned to {machine}",
    "order_pinned_to_position": "order {order_id} was pinned to position {position} on {machine}",
    "order_unpinned": "order {order_id} was unpinned",
    "order_held": "order {order_id} was put on hold",
    "hold_lifted": "the hold on order {order_id} was lifted",
    "order_rushed": "order {order_id} is rushed",
    "order_unrushed": "order {order_id} is no longer rushed",
    "resequencing_paused": "resequencing was paused",
    "resequencing_resumed": "resequencing was resumed",
    "order_reopened": "order {order_id} was reopened",
    "order_closed": "order {order_id} was closed",
    "step_completed": "a step of order {order_id} was marked as complete",
    "count_corrected": "a count of order {order_id} was corrected",
    "rework_ordered": "{quantity} of order {order_id} go back to step {step}",
    "step_added": "order {order_id} has gained a step",
    "step_skipped": "order {order_id} skips a step",
    "step_date_changed": "the earliest date for a step of order {order_id} was changed",
    # Calendar entries. The target is a machine or a stage.
    "calendar_planned": "{type} for {target} was planned",
    "calendar_changed": "{type} for {target} was changed",
    "calendar_withdrawn": "{type} for {target} was withdrawn",
    "shop_calendar_planned": "{type} for the shop was planned",
    "shop_calendar_changed": "{type} for the shop was changed",
    "shop_calendar_withdrawn": "{type} for the shop was withdrawn",
    # The passing of time
    "shift_began": "the shift began",
    "shift_began_for_machine": "the shift began for {machine}",
    "shift_began_for_machines": "the shift began for {machine} and {count} more",
    "shift_ended": "the shift ended",
    "shift_ended_for_machine": "the shift ended for {machine}",
    "shift_ended_for_machines": "the shift ended for {machine} and {count} more",
    "repair_overdue": "the repair of {machine} is overdue",
    "machine_still_unknown": "the state of {machine} is still unknown",
    "release_date_reached": "order {order_id} was released",
    "wait_ended": "order {order_id} may go on after its wait",
    "changeover_overdue": "{machine} has not begun the changeover for order {order_id} as planned",
    "start_overdue": "{machine} has not started order {order_id} as planned",
    "finish_overdue": "{machine} has not finished order {order_id} as planned",
    "flapping_stopped": "{machine} has stopped flapping",
    # The daemon itself
    "daemon_started": "the daemon started",
    "daemon_restarted": "the daemon restarted",
    "shop_file_changed": "the shop file changed",
    "clock_set": "the clock was set",
    "search_improved": "the search found a better plan",
    "planning_retried": "planning was tried again after a fault",
    # Remarks, which follow the causes and never lead
    "more_causes": "and {count} more",
    "kept_order_while_flapping": "it keeps stopping and starting, so the order of work stands",
    "kept_previous_order": "the previous order of work stands",
    "planned_first_come": "planned first come",
}
"""Every code with its wording. The optional argument `reason`, a user's own text, follows it in parentheses.

The codes and the names of their arguments are public. Each also needs a `why.CODE` entry in the terminal's message
files.
"""

_CODE_BY_PLANNER_ACTION = {
    "unpin": "order_unpinned",
    "hold": "order_held",
    "release": "hold_lifted",
    "rush": "order_rushed",
    "unrush": "order_unrushed",
    "pause": "resequencing_paused",
    "resume": "resequencing_resumed",
    "reopen": "order_reopened",
    "close": "order_closed",
    "complete_step": "step_completed",
    "correct_count": "count_corrected",
    "add_step": "step_added",
    "skip_step": "step_skipped",
    "not_before": "step_date_changed",
}


class PlanCause(TypedDict):
    """One cause of a plan: a code, and its arguments by name."""

    code: str
    args: dict[str, str | int | float]


class ReasonCodes(TypedDict):
    """The keys that stand beside a message's English `reason`. A plan that was stored without codes has none."""

    reason_code: NotRequired[str]
    reason_args: NotRequired[dict[str, str | int | float]]
    reasons: NotRequired[list[PlanCause]]


def make_cause(code: str, **args: str | float | None) -> PlanCause:
    """Return a cause with the given arguments. Those that are None or empty are left out."""
    return {"code": code, "args": {name: value for name, value in args.items() if value not in (None, "")}}


def format_reason(causes: Iterable[PlanCause]) -> str:
    """Return the causes as the English text of a message's `reason`."""
    clauses = []
    for cause in causes:
        args = cause["args"]
        clause = ENGLISH_BY_CODE[cause["code"]].format_map(args)
        clauses.append(f"{clause} ({args['reason']})" if "reason" in args else clause)
    return "; ".join(clauses)


def build_reason_codes(causes: Sequence[PlanCause]) -> ReasonCodes:
    """Return the message keys that give the causes as codes. The first cause is the leading one."""
    if not causes:
        return {}
    return {"reason_code": causes[0]["code"], "reason_args": causes[0]["args"], "reasons": list(causes)}


@dataclass(frozen=True)
class PendingCauses:
    """The causes collected for the next plan: the first few in `named`, and the `count` of all."""

    named: tuple[PlanCause, ...] = ()
    count: int = 0

    def with_cause(self, cause: PlanCause, *, first: bool = False) -> PendingCauses:
        """Return the collection with one more cause, unless it already names it. `first` makes it the leading one."""
        if cause in self.named:
            return self
        named = (cause, *self.named) if first else (*self.named, cause)
        return PendingCauses(named[:MAX_NAMED_CAUSES], self.count + 1)

    def to_list(self) -> list[PlanCause]:
        """Return the named causes, followed by a count of the others if there are any."""
        others = self.count - len(self.named)
        return [*self.named, make_cause("more_causes", count=others)] if others else list(self.named)


def cause_of_event(event: Event, before: Floor) -> PlanCause | None:
    """Return the cause for an event that changed the floor state `before`, or None if it calls for no new plan."""
    match event:
        case OrderEvent():
            return _order_cause(event, before)
        case MachineEvent():
            return _machine_cause(event, before)
        case ProgressEvent():
            return _progress_cause(event)
        case UndoEvent():
            return make_cause("report_undone", machine=event.machine)
        case CalendarEvent():
            return _calendar_cause(event, before)
        case PlannerEvent(action="pin"):
            code = "order_pinned_to_position" if event.position else "order_pinned"
            return make_cause(code, order_id=event.order_id, machine=event.machine, position=event.position)
        case PlannerEvent(action="rework"):
            quantity = tidy_number(event.quantity or 0)
            return make_cause("rework_ordered", order_id=event.order_id, quantity=quantity, step=event.step)
        case PlannerEvent():
            return make_cause(_CODE_BY_PLANNER_ACTION[event.action], order_id=event.order_id)
        case ShopEvent():
            return make_cause("shop_file_changed")
    return None


def _order_cause(event: OrderEvent, before: Floor) -> PlanCause:
    known = before.orders.get(event.order_id)
    is_only_flagged = event.sync == "missing" and known is not None and known.started
    if event.action == "cancel" and not is_only_flagged:
        code = "order_cancelled"
    elif event.action == "close":
        code = "order_closed"
    elif known and not known.cancelled:
        code = "order_changed"
    else:
        code = "order_arrived"
    return make_cause(code, order_id=event.order_id)


def _machine_cause(event: MachineEvent, before: Floor) -> PlanCause:
    state = before.machines[event.machine]
    if event.state == "up":
        return make_cause("machine_heard_again" if state.unknown else "machine_up", machine=event.machine)
    if event.state == "unknown":
        code = "machine_unknown"
    elif state.reported_down:
        code = "machine_still_down"
    else:
        code = "machine_down"
    return make_cause(code, machine=event.machine, reason=event.reason)


def _progress_cause(event: ProgressEvent) -> PlanCause:
    counts: dict[str, float] = {}
    if event.action == "progress" and event.done is not None:
        counts["done"] = tidy_number(event.done)
    if event.action == "progress" and event.made:
        counts["made"] = tidy_number(event.made)
    elif event.action == "progress" and (scrap := event.scrap or event.scrapped):
        counts["scrap"] = tidy_number(scrap)

    if event.action == "finish":
        code = "step_finished"
    elif event.action == "changeover":
        code = "changeover_started"
    elif event.action == "pause":
        code = "step_paused"
    elif "made" in counts:
        code = "pieces_made"
    elif "done" in counts:
        code = "pieces_done_and_scrapped" if "scrap" in counts else "pieces_done"
    else:
        code = "pieces_scrapped" if "scrap" in counts else "step_started"
    return make_cause(code, machine=event.machine, order_id=event.order_id, **counts)


def _calendar_cause(event: CalendarEvent, before: Floor) -> PlanCause:
    known = before.calendar_exceptions.get(event.entry_id)
    # A cancellation gives only the id, so the entry itself says what is withdrawn.
    entry = known if known and event.action == "cancel" else event
    if event.action == "cancel":
        code = "calendar_withdrawn"
    elif known:
        code = "calendar_changed"
    else:
        code = "calendar_planned"
    target = entry.machine or entry.stage
    return make_cause(code if target else f"shop_{code}", type=entry.type, target=target, reason=entry.reason)
