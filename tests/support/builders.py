"""TODO: say what this module is for."""

from collections.abc import Mapping
from datetime import UTC
from typing import Any

from flowdispatch.shop.events import Event, MachineEvent, OrderEvent, PlannerEvent, ProgressEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.model import Shop
from flowdispatch.shop.plan import Operation, Plan
from flowdispatch.shop.transitions.apply import apply_event
from flowdispatch.shop.values import MINUTE, parse_instant
from flowdispatch.shop.workload import Workload


def instant(text: str) -> int:
    """Epoch milliseconds of an RFC 3339 time, in UTC unless it has an offset."""
    return parse_instant(text, UTC)


MONDAY = instant("2027-03-01T08:00")


def minute(count: float) -> int:
    """The instant so many minutes after MONDAY."""
    return MONDAY + round(count * MINUTE)


def make_shop(
    stages: Mapping[str, int | Mapping[str, Any]], products: Mapping[str, Mapping[str, Any]], **keys: Any
) -> Shop:
    """`make_shop({"cut": 2}, {"A": {"cut": 5}})` has machines cut-1 and cut-2, and A takes 5 minutes a piece there.

    A step may also be a table: `{"cut": {"per_unit": 5, "setup": 1, "machines": ["cut-2"]}}`. So may a stage. A
    product's own keys stand beside its steps, and "cut again" is another visit to cut.
    """

    def stage(name: str, given: Any) -> dict[str, Any]:
        own = {"machines": given} if isinstance(given, int) else given
        return {**own, "name": name, "machines": [f"{name}-{n + 1}" for n in range(own["machines"])]}

    def product(name: str, given: Mapping[str, Any]) -> dict[str, Any]:
        own = {key: given[key] for key in ("family", "transfer_batch", "attributes") if key in given}
        route = [
            {"stage": at.removesuffix(" again"), **(step if isinstance(step, dict) else {"per_unit": step})}
            for at, step in given.items()
            if at not in own
        ]
        return {"name": name, "route": route, **own}

    return Shop.model_validate(
        {
            "name": "test",
            "stages": [stage(*each) for each in stages.items()],
            "products": [product(*each) for each in products.items()],
            **keys,
        }
    )


def order(order_id: str, product: str = "A", quantity: float = 1, **keys: Any) -> OrderEvent:
    return OrderEvent(order_id=order_id, product=product, quantity=quantity, **keys)


def cancel(order_id: str, **keys: Any) -> OrderEvent:
    return OrderEvent(order_id=order_id, action="cancel", **keys)


def down(machine: str, **keys: Any) -> MachineEvent:
    return MachineEvent(machine=machine, state="down", **keys)


def up(machine: str, **keys: Any) -> MachineEvent:
    return MachineEvent(machine=machine, state="up", **keys)


def report(machine: str, order_id: str, action: Any, done: float | None = None, **keys: Any) -> ProgressEvent:
    return ProgressEvent(machine=machine, order_id=order_id, action=action, done=done, **keys)


def planner_event(action: Any, order_id: str | None = None, **keys: Any) -> PlannerEvent:
    return PlannerEvent(action=action, order_id=order_id, **keys)


def floor_after(start: Shop | Floor, *events: Event, now: int = MONDAY) -> Floor:
    """The floor after some events, all received at `now`."""
    floor = Floor.empty(start) if isinstance(start, Shop) else start
    for event in events:
        floor = apply_event(floor, event, now)
    return floor


def workload_of(start: Shop | Floor, *events: Event, now: int = MONDAY) -> Workload:
    return Workload.of(floor_after(start, *events, now=now), now)


def plan_of(workload: Workload, *rows: tuple[Any, ...]) -> Plan:
    """A plan from rows of order, step, machine, start, end and perhaps a changeover's length and start.

    The times are in minutes after MONDAY.
    """

    def operation(order_id, step, machine, start, end, changeover=0, begins=0):
        times = minute(start), minute(end), round(changeover * MINUTE), minute(begins) if changeover else 0
        return Operation(order_id, step, machine, *times)

    return Plan(workload, tuple(sorted((operation(*row) for row in rows), key=lambda each: each.start)))
