"""Builds small shops, events, floors and plans for tests. Times count in minutes from `MONDAY`."""

from collections.abc import Mapping
from datetime import UTC
from typing import Any

from flowdispatch.shop.events import Event, MachineEvent, OrderEvent, PlannerEvent, ProgressEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.model import Shop
from flowdispatch.shop.plan import Operation, Plan
from flowdispatch.shop.transitions.apply import apply_event
from flowdispatch.shop.values import MINUTE_MS, parse_instant
from flowdispatch.shop.workload import Workload


def instant(text: str) -> int:
    """Return the epoch milliseconds of an RFC 3339 time, which is in UTC unless it has an offset."""
    return parse_instant(text, UTC)


MONDAY = instant("2027-03-01T08:00")


def minute(count: float) -> int:
    """Return the instant `count` minutes after `MONDAY`."""
    return MONDAY + round(count * MINUTE_MS)


def make_shop(
    stages: Mapping[str, int | Mapping[str, Any]], products: Mapping[str, Mapping[str, Any]], **keys: Any
) -> Shop:
    """Return a shop from a short description. `keys` are further keys of the shop file.

    `make_shop({"cut": 2}, {"A": {"cut": 5}})` has the machines cut-1 and cut-2, on which A takes 5 minutes a piece.
    A step may also be a table, as in `{"cut": {"per_unit": 5, "setup": 1}}`, and so may a stage, as in
    `{"cut": {"machines": 2, "shifts": []}}`. A product's own keys stand beside its steps. The step "cut again" is a
    second visit to the stage "cut".
    """
    return Shop.model_validate(
        {
            "name": "test",
            "stages": [_stage_entry(name, description) for name, description in stages.items()],
            "products": [_product_entry(name, description) for name, description in products.items()],
            **keys,
        }
    )


def _stage_entry(name: str, description: int | Mapping[str, Any]) -> dict[str, Any]:
    keys = {"machines": description} if isinstance(description, int) else description
    return {**keys, "name": name, "machines": [f"{name}-{index + 1}" for index in range(keys["machines"])]}


def _product_entry(name: str, description: Mapping[str, Any]) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": name, "route": []}
    for key, value in description.items():
        if key in ("family", "transfer_batch", "attributes"):
            entry[key] = value
        else:
            step = value if isinstance(value, dict) else {"per_unit": value}
            entry["route"].append({"stage": key.removesuffix(" again"), **step})
    return entry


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
    """Return the floor state after some events, which are all received at `now`."""
    floor = Floor.empty(start) if isinstance(start, Shop) else start
    for event in events:
        floor = apply_event(floor, event, now)
    return floor


def workload_of(start: Shop | Floor, *events: Event, now: int = MONDAY) -> Workload:
    """Return the workload at `now`, after some events that are all received then."""
    return Workload.from_floor(floor_after(start, *events, now=now), now)


def plan_of(workload: Workload, *rows: tuple[Any, ...]) -> Plan:
    """Return a plan from rows of order, step, machine, start and end, and optionally a changeover's length and start.

    The times are in minutes after `MONDAY`.
    """
    operations = [_operation(*row) for row in rows]
    return Plan(workload, tuple(sorted(operations, key=lambda operation: operation.start)))


def _operation(order_id, step, machine, start, end, changeover=0, changeover_start=0) -> Operation:
    return Operation(
        order_id=order_id,
        step=step,
        machine=machine,
        start=minute(start),
        end=minute(end),
        changeover=round(changeover * MINUTE_MS),
        changeover_start=minute(changeover_start) if changeover else 0,
    )
