"""What planners decide: pins, holds, rushes, a pause in resequencing, and dated changes to the calendar."""

from dataclasses import replace

from ..errors import InputError, describe_unknown
from ..events import CalendarEvent, PlannerEvent
from ..floor import CalendarException, Floor, Order
from . import pins
from .lookup import candidate_steps, require_machine, require_order, select_steps
from .machines import accrue_worked_time
from .timestamps import is_outdated, ordering_timestamp


def apply_planner_event(floor: Floor, event: PlannerEvent) -> Floor:
    if event.order_id is None:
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
            return floor.with_order(pins.unpin_steps(order, _unpinned_steps(floor, order, event)))
    assert event.machine is not None
    steps = candidate_steps(floor, order, event.machine, event.step)
    step = next((step for step in steps if order.steps[step].status != "done"), None)
    if step is None:
        raise InputError(
            f"{'step' if event.step else 'machine'}: {pins.describe_step((order.id, steps[-1]))} is already done"
        )
    return pins.pin_operation(floor, (order.id, step), event.machine, event.position, event.ahead)


def _unpinned_steps(floor: Floor, order: Order, event: PlannerEvent) -> list[int]:
    if event.machine:
        require_machine(floor, event.machine)
    steps = select_steps(order, event.step)
    return [step for step in steps if event.machine in (None, order.steps[step].pinned_machine)]


def apply_calendar_event(floor: Floor, event: CalendarEvent, now: int) -> Floor:
    known = floor.calendar_exceptions.get(event.entry_id)
    if known and is_outdated(event, known.message_timestamp):
        return floor
    if event.action == "cancel":
        if known is None:
            raise InputError(
                f"entry_id: {describe_unknown('calendar entry', event.entry_id, floor.calendar_exceptions)}"
            )
        # The part of it that is past did happen.
        floor = accrue_worked_time(floor, now) if known.start < now else floor
        return replace(
            floor,
            calendar_exceptions={
                name: each for name, each in floor.calendar_exceptions.items() if name != event.entry_id
            },
        )
    if event.machine:
        require_machine(floor, event.machine)
    if event.stage and event.stage not in floor.shop.machines_of:
        raise InputError(f"stage: {describe_unknown('stage', event.stage, floor.shop.machines_of)}")
    assert event.type and event.start and event.end
    stamp = ordering_timestamp(event, now, known.message_timestamp if known else 0)
    entry = CalendarException(event.type, event.start, event.end, event.machine, event.stage, event.reason, stamp)
    return replace(floor, calendar_exceptions={**floor.calendar_exceptions, event.entry_id: entry})
