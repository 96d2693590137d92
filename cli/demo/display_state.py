"""What a viewer is told: the lists as last published, what moved on them, and the news."""

import time
from collections import Counter
from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import Literal, NamedTuple

from ...shop.events import MachineEvent, OrderEvent
from ...shop.floor import Floor
from ...shop.messages.dispatch import DispatchList, Item, PlanSummary
from ...shop.model import Shop
from ...shop.values import format_duration, tidy_number, to_datetime
from ...sim.factory import FactoryEvent

Tone = Literal["order", "done", "down", "up", "plan", "warning", "answer"]
NEW, MOVED = "+", "*"


class News(NamedTuple):
    """`machines` are those whose lists a plan has changed."""

    at: int
    tone: Tone
    text: str
    machines: Sequence[str] = ()


class Mark(NamedTuple):
    sign: str
    made: float


class DisplayState:
    def __init__(self, shop: Shop, speed: float) -> None:
        self.shop, self.speed = shop, speed
        self.lists: dict[str, DispatchList] = {}
        self.plan: PlanSummary | None = None
        self.marks: dict[str, dict[str, Mark]] = {machine: {} for machine in shop.stage_of}
        self.news: list[News] = []
        self.counts: Counter[str] = Counter()
        self.at_risk: int | None = None
        self._arrived: dict[str, DispatchList] = {}

    def clock(self, instant: int) -> str:
        """A time as precise as suits the speed."""
        form = "%d %b %H:%M" if self.speed > 10_000 else "%a %H:%M" if self.speed > 60 else "%H:%M:%S"
        return to_datetime(instant, self.shop.zone).strftime(form)

    def tell(self, now: int, tone: Tone, text: str, machines: Sequence[str] = ()) -> None:
        self.news.append(News(now, tone, text, machines))

    def event(self, event: FactoryEvent, floor: Floor, now: int, *, outside: bool = False) -> None:
        """Take note of an event that has changed the floor. Routine starts and counts are no news."""
        source = " (from outside)" if outside else ""
        if isinstance(event, MachineEvent):
            state = floor.machines[event.machine]
            text = f"{event.machine} is {event.state}{source}"
            text += f": {state.reason}" if state.reason else ""
            text += f", back about {self.clock(state.expected_up)}" if state.expected_up else ""
            self.tell(now, "warning" if event.state == "unknown" else event.state, text)
            self.counts[event.state] += 1
            return
        order = floor.orders[event.order_id]
        if order.cancelled:
            self.tell(now, "order", f"order {order.id} is cancelled{source}")
        elif isinstance(event, OrderEvent):
            text = f"{'rush ' if order.priority else ''}order {order.id}{source}: {tidy_number(order.quantity)} x "
            self.tell(now, "order", text + order.product + (f", due {self.clock(order.due)}" if order.due else ""))
        elif order.closed is not None:
            late = max(0, order.closed - (order.due or order.closed))
            self.counts["late"] += late > 0
            verdict = f"{format_duration(late)} late" if late else "on time"
            self.tell(now, "done", f"order {order.id} is finished{source}, {verdict}")

    def dispatch(self, dispatch: DispatchList) -> None:
        if dispatch["machine"] in self.marks:
            self._arrived[dispatch["machine"]] = dispatch

    def summary(self, plan: PlanSummary, now: int) -> None:
        """A plan's summary follows its lists, so now all of them are shown at once."""
        listed = {(item["order_id"], item["stage"]) for each in self.lists.values() for item in each["items"]}
        made, changed, moved = time.monotonic(), [], 0
        for machine in filter(self._arrived.__contains__, self.marks):
            old, new = self.lists.get(machine), self._arrived.pop(machine)
            signs = _changes(old["items"] if old else [], new["items"], listed)
            kept = {item["order_id"] for item in new["items"]}
            self.marks[machine] = {name: mark for name, mark in self.marks[machine].items() if name in kept}
            self.marks[machine] |= {name: Mark(sign, made) for name, sign in signs.items()}
            self.lists[machine] = new
            moved += sum(sign == MOVED for sign in signs.values())
            if signs or (old and old["state"] != new["state"]):
                changed.append(machine)
        self.plan = plan
        self.counts["plans"] += 1
        if changed:
            text = f"plan {plan['plan_id']}{f', {moved} moved' if moved else ''}: {plan['reason']}"
            self.tell(now, "plan", text, changed)

    def sign(self, machine: str, order_id: str, since: float) -> str:
        """How an order has changed on a list since a real instant, if it has."""
        mark = self.marks[machine].get(order_id)
        return mark.sign if mark and mark.made >= since else ""

    def figures(self) -> str:
        if self.plan is None:
            return "no plan yet"
        makespan = format_duration(round(self.plan["makespan"] * self.shop.unit_ms))
        risk = "" if self.at_risk is None else f", {self.at_risk} at risk"
        return f"{self.plan['open_orders']} open, {self.plan['late_orders']} late{risk}, makespan {makespan}"


def _changes(old: Sequence[Item], new: Sequence[Item], listed: set[tuple[str, str]]) -> dict[str, str]:
    """The few orders whose arrival or move explains a new list. Moving up as others leave is no move."""
    before, after = ([item["order_id"] for item in items] for items in (old, new))
    blocks = SequenceMatcher(None, before, after, autojunk=False).get_matching_blocks()
    stayed = {name for block in blocks for name in after[block.b : block.b + block.size]}
    return {
        item["order_id"]: MOVED if (item["order_id"], item["stage"]) in listed else NEW
        for item in new
        if item["order_id"] not in stayed
    }


def printable(text: str) -> str:
    """Names come from outside, and must not steer the terminal."""
    return "".join(char if char.isprintable() else "?" for char in text)
