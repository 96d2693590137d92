"""Holds what the demo shows: the latest dispatch lists, what has changed on them, and a log of what happened."""

import time
from collections import Counter
from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import Literal, NamedTuple

from ...shop.events import MachineEvent, OrderEvent, PlannerEvent, ProgressEvent
from ...shop.floor import Floor
from ...shop.messages.dispatch import DispatchItem, DispatchList, PlanSummary
from ...shop.model import Shop
from ...shop.order import Order
from ...shop.values import format_duration, tidy_number, to_datetime
from ...sim.factory import FactoryEvent

NoticeKind = Literal["order", "done", "down", "up", "plan", "warning", "answer"]
NEW_SIGN = "+"
MOVED_SIGN = "*"


class Notice(NamedTuple):
    """One line of the demo's log. For a plan, `machines` are those whose lists it has changed."""

    at: int
    kind: NoticeKind
    text: str
    machines: Sequence[str] = ()


class _ChangeMark(NamedTuple):
    """Says that an order is new on a list or has moved. `made_at_s` is a value of `time.monotonic`."""

    sign: str
    made_at_s: float


class DisplayState:
    """What the views draw, built from the factory's events and the daemon's messages."""

    def __init__(self, shop: Shop, speed: float) -> None:
        self.shop = shop
        self.speed = speed
        self.machines = list(shop.stage_of)
        self.lists: dict[str, DispatchList] = {}
        self.plan: PlanSummary | None = None
        self.orders_at_risk: int | None = None
        self.plan_count = 0
        self.machine_event_counts: Counter[str] = Counter()
        """The number of machine events, by the state that they report."""
        self._notices: list[Notice] = []
        self._was_late: dict[str, bool] = {}  # For each finished order.
        self._marks: dict[str, dict[str, _ChangeMark]] = {machine: {} for machine in self.machines}
        self._pending_lists: dict[str, DispatchList] = {}

    def add_notice(self, now: int, kind: NoticeKind, text: str, machines: Sequence[str] = ()) -> None:
        self._notices.append(Notice(now, kind, text, machines))

    def take_notices(self) -> list[Notice]:
        """Remove and return the notices that were added since the last call."""
        notices = self._notices
        self._notices = []
        return notices

    def record_event(
        self, event: FactoryEvent | PlannerEvent, floor: Floor, now: int, *, external: bool = False
    ) -> None:
        """Add a notice for an event that has been applied to `floor`. The factory's routine reports get none.

        An `external` event comes from the user, not from the virtual factory.
        """
        origin = " (from outside)" if external else ""
        if isinstance(event, MachineEvent):
            self._record_machine_event(event, floor, now, origin)
            return
        order = floor.orders.get(event.order_id or "")
        if order is None:
            return
        if order.cancelled:
            self.add_notice(now, "order", f"order {order.id} is cancelled{origin}")
            return
        if isinstance(event, OrderEvent):
            self.add_notice(now, "order", self._describe_order(order, origin))
        elif external:
            sender = event.machine if isinstance(event, ProgressEvent) else "planner"
            self.add_notice(now, "order", f"{sender}: {event.action} for order {order.id}{origin}")
        self._record_completion(order, now, origin)

    @property
    def finished_order_count(self) -> int:
        """The number of orders that were finished."""
        return len(self._was_late)

    @property
    def late_order_count(self) -> int:
        """The number of orders that were finished late."""
        return sum(self._was_late.values())

    def _record_completion(self, order: Order, now: int, origin: str) -> None:
        """Add a notice if an order has just been finished or reopened."""
        if order.closed is None:
            if self._was_late.pop(order.id, None) is not None:
                self.add_notice(now, "order", f"order {order.id} is open again{origin}")
        elif order.id not in self._was_late:
            tardiness = max(0, order.closed - order.due) if order.due else 0
            self._was_late[order.id] = tardiness > 0
            outcome = f"{format_duration(tardiness)} late" if tardiness else "on time"
            self.add_notice(now, "done", f"order {order.id} is finished{origin}, {outcome}")

    def record_list(self, dispatch: DispatchList) -> None:
        """Keep a dispatch list until the summary of its plan arrives."""
        if dispatch["machine"] in self._marks:
            self._pending_lists[dispatch["machine"]] = dispatch

    def record_plan(self, plan: PlanSummary, now: int) -> None:
        """Show all the lists of a plan at once. The daemon publishes a plan's summary after its lists."""
        listed_before = {(item["order_id"], item["stage"]) for old in self.lists.values() for item in old["items"]}
        changed_machines = []
        moved_count = 0
        for machine in self.machines:
            new = self._pending_lists.pop(machine, None)
            if new is None:
                continue
            old = self.lists.get(machine)
            signs = _find_changes(old["items"], new["items"], listed_before) if old else {}
            self._update_marks(new, signs)
            self.lists[machine] = new
            moved_count += sum(sign == MOVED_SIGN for sign in signs.values())
            if signs or old is None or old["state"] != new["state"]:
                changed_machines.append(machine)
        self.plan = plan
        self.plan_count += 1
        if changed_machines:
            moved = f", {moved_count} moved" if moved_count else ""
            self.add_notice(now, "plan", f"plan {plan['plan_id']}{moved}: {plan['reason']}", changed_machines)

    def change_sign(self, machine: str, order_id: str, since_s: float) -> str:
        """Return the sign of an order's change on a list since the `time.monotonic` value `since_s`, or ""."""
        mark = self._marks[machine].get(order_id)
        return mark.sign if mark and mark.made_at_s >= since_s else ""

    def is_down(self, machine: str) -> bool:
        return machine in self.lists and self.lists[machine]["state"] == "down"

    def format_time(self, instant: int) -> str:
        """Return a time of the shop's clock. The faster the demo runs, the less precise it is."""
        if self.speed > 10_000:
            pattern = "%d %b %H:%M"
        elif self.speed > 60:
            pattern = "%a %H:%M"
        else:
            pattern = "%H:%M:%S"
        return to_datetime(instant, self.shop.zone).strftime(pattern)

    def format_plan_figures(self) -> str:
        """Return the main figures of the current plan in one line."""
        if self.plan is None:
            return "no plan yet"
        makespan = format_duration(round(self.plan["makespan"] * self.shop.unit_ms))
        risk = "" if self.orders_at_risk is None else f", {self.orders_at_risk} at risk"
        return f"{self.plan['open_orders']} open, {self.plan['late_orders']} late{risk}, makespan {makespan}"

    def _record_machine_event(self, event: MachineEvent, floor: Floor, now: int, origin: str) -> None:
        machine = floor.machines[event.machine]
        text = f"{event.machine} is {event.state}{origin}"
        if machine.reason:
            text += f": {machine.reason}"
        if machine.expected_up:
            text += f", back about {self.format_time(machine.expected_up)}"
        self.add_notice(now, "warning" if event.state == "unknown" else event.state, text)
        self.machine_event_counts[event.state] += 1

    def _describe_order(self, order: Order, origin: str) -> str:
        noun = "rush order" if order.priority else "order"
        due = f", due {self.format_time(order.due)}" if order.due else ""
        customer = f" for {order.customer}" if order.customer else ""
        return f"{noun} {order.id}{origin}: {tidy_number(order.quantity)} x {order.product}{customer}{due}"

    def _update_marks(self, dispatch: DispatchList, signs: dict[str, str]) -> None:
        """Drop the marks of the orders that have left a list, and add marks for its latest changes."""
        machine = dispatch["machine"]
        listed = {item["order_id"] for item in dispatch["items"]}
        marks = {order_id: mark for order_id, mark in self._marks[machine].items() if order_id in listed}
        for order_id, sign in signs.items():
            marks[order_id] = _ChangeMark(sign, time.monotonic())
        self._marks[machine] = marks


def _find_changes(
    old: Sequence[DispatchItem], new: Sequence[DispatchItem], listed_before: set[tuple[str, str]]
) -> dict[str, str]:
    """Return a sign for each of the few orders whose arrival or move explains a new list.

    An order that only advances because others have left has not moved. `listed_before` holds the order id and the
    stage of everything that was on any machine's list.
    """
    old_ids = [item["order_id"] for item in old]
    new_ids = [item["order_id"] for item in new]
    blocks = SequenceMatcher(None, old_ids, new_ids, autojunk=False).get_matching_blocks()
    unchanged = {order_id for block in blocks for order_id in new_ids[block.b : block.b + block.size]}
    return {
        item["order_id"]: MOVED_SIGN if (item["order_id"], item["stage"]) in listed_before else NEW_SIGN
        for item in new
        if item["order_id"] not in unchanged
    }
