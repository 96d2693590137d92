"""Applies a planner's decisions: pins, holds, rushes and a pause in resequencing."""

from dataclasses import replace

from ..errors import InputError
from ..events import PlannerEvent
from ..floor import Floor
from ..order import Order, describe_step
from . import pins
from .lookup import candidate_steps, require_machine, require_order, select_steps


def apply_planner_event(floor: Floor, event: PlannerEvent, now: int) -> Floor:
    """Return the floor state after a planner's decision."""
    if event.order_id is None:
        # Only "pause" and "resume" name no order.
        return replace(floor, paused=event.action == "pause")
    order = require_order(floor, event.order_id)
    if order.closed is not None:
        raise InputError(f"order_id: order {order.id!r} is already finished")
    match event.action:
        case "hold" | "release":
            return floor.with_order(replace(order, held=event.action == "hold"))
        case "rush" | "unrush":
            return floor.with_order(replace(order, rush=event.action == "rush"))
        case "unpin":
            return _unpin(floor, order, event)
        case _:
            return _pin(floor, order, event, now)


def _pin(floor: Floor, order: Order, event: PlannerEvent, now: int) -> Floor:
    """Pin the first open step that the event can refer to."""
    assert event.machine is not None
    steps = candidate_steps(floor, order, event.machine, event.step)
    for step in steps:
        if order.steps[step].status != "done":
            return pins.pin_operation(floor, (order.id, step), event.machine, event.position, event.ahead, now)
    field = "step" if event.step else "machine"
    raise InputError(f"{field}: {describe_step((order.id, steps[-1]))} is already done")


def _unpin(floor: Floor, order: Order, event: PlannerEvent) -> Floor:
    """Remove the order's pins, or only those for the step and the machine that the event names."""
    if event.machine:
        require_machine(floor, event.machine)
    steps = select_steps(order, event.step)
    matching_steps = [step for step in steps if event.machine in (None, order.steps[step].pinned_machine)]
    return floor.with_order(pins.unpin_steps(order, matching_steps))
