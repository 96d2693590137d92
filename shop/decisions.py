"""What planners decide: pins, holds, rushes, a pause in resequencing, and dated changes to the calendar."""

from dataclasses import replace

from flowdispatch.shop import pins, reports
from flowdispatch.shop.errors import InputError, unknown
from flowdispatch.shop.events import CalendarEvent, PlannerEvent
from flowdispatch.shop.floor import Dated, Floor, Order


def planner(floor: Floor, event: PlannerEvent) -> Floor:
    if event.order_id is None:
        return replace(floor, paused=event.action == "pause")
    order = reports.order_of(floor, event.order_id)
    if order.closed is not None:
        raise InputError(f"order_id: order {order.id!r} is already finished")
    match event.action:
        case "hold" | "release":
            return floor.with_order(replace(order, held=event.action == "hold"))
        case "rush" | "unrush":
            return floor.with_order(replace(order, rush=event.action == "rush"))
        case "unpin":
            return floor.with_order(pins.unpin(order, _unpinned_steps(floor, order, event)))
    assert event.machine is not None
    steps = reports.visits(floor, order, event.machine, event.step)
    step = next((step for step in steps if order.work[step].status != "done"), None)
    if step is None:
        raise InputError(f"{'step' if event.step else 'machine'}: {pins.name((order.id, steps[-1]))} is already done")
    return pins.pin(floor, (order.id, step), event.machine, event.position, event.ahead)


def _unpinned_steps(floor: Floor, order: Order, event: PlannerEvent) -> list[int]:
    if event.machine:
        reports.state_of(floor, event.machine)
    steps = reports.steps_of(order, event.step)
    return [step for step in steps if event.machine in (None, order.work[step].pin)]


def calendar(floor: Floor, event: CalendarEvent, now: int) -> Floor:
    known = floor.calendar_exceptions.get(event.entry_id)
    if known and reports.outdated(event, known.stamp):
        return floor
    if event.action == "cancel":
        if known is None:
            raise InputError(f"entry_id: {unknown('calendar entry', event.entry_id, floor.calendar_exceptions)}")
        # The part of it that is past did happen.
        floor = reports.banked(floor, now) if known.start < now else floor
        return replace(
            floor,
            calendar_exceptions={
                name: each for name, each in floor.calendar_exceptions.items() if name != event.entry_id
            },
        )
    if event.machine:
        reports.state_of(floor, event.machine)
    if event.stage and event.stage not in floor.shop.machines_of:
        raise InputError(f"stage: {unknown('stage', event.stage, floor.shop.machines_of)}")
    assert event.type and event.start and event.end
    stamp = reports.stamp(event, now, known.stamp if known else 0)
    entry = Dated(event.type, event.start, event.end, event.machine, event.stage, event.reason, stamp)
    return replace(floor, calendar_exceptions={**floor.calendar_exceptions, event.entry_id: entry})
