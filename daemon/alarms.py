"""Finds the effects of an accepted event that a person should hear of: shortfalls, and overruled pins and holds."""

from collections.abc import Iterator

from ..shop.events import Event, PlannerEvent, ProgressEvent
from ..shop.floor import Floor
from ..shop.messages.dispatch import Alarm
from ..shop.order import Order, describe_step
from ..shop.values import tidy_number


def alarms_for_event(event: Event, before: Floor, after: Floor) -> Iterator[Alarm]:
    """Yield the alarms for an event that changed the floor from `before` to `after`."""
    if isinstance(event, ProgressEvent):
        old_order = before.orders[event.order_id]
        new_order = after.orders[event.order_id]
        if new_order.shortfall > old_order.shortfall:
            yield _shortfall_alarm(event, new_order)
        yield from _overruled_by_report(event, old_order, new_order)
    yield from _lost_positions(event, before, after)


def _shortfall_alarm(event: ProgressEvent, order: Order) -> Alarm:
    missing = tidy_number(order.shortfall)
    good = tidy_number(order.quantity - order.shortfall)
    ordered = tidy_number(order.quantity)
    message = f"order {order.id!r} is {missing} short after scrap on {event.machine}: {good} of {ordered} are left"
    return Alarm(kind="shortfall", message=message)


def _overruled_by_report(event: ProgressEvent, old_order: Order, new_order: Order) -> Iterator[Alarm]:
    """Yield an alarm for each step that the machine took although it was pinned elsewhere or on hold."""
    for step, (old, new) in enumerate(zip(old_order.steps, new_order.steps, strict=True)):
        name = describe_step((new_order.id, step))
        pin_dropped = old.pinned_machine not in (None, event.machine, new.pinned_machine)
        # A step that is done but has no end was only inferred from a report about a later step.
        inferred = new.status == "done" and not new.ended
        if pin_dropped and not inferred:
            message = f"{event.machine} took {name}, which was pinned to {old.pinned_machine}"
            yield Alarm(kind="overruled", message=message)
        if new_order.held and new.machine == event.machine and old.status not in ("running", new.status):
            yield Alarm(kind="overruled", message=f"{event.machine} took {name}, which is on hold")


def _lost_positions(event: Event, before: Floor, after: Floor) -> Iterator[Alarm]:
    """Yield an alarm for each step that lost its pinned position because the lists would have deadlocked."""
    # What a planner does to an order on purpose needs no alarm.
    changed_by_planner = event.order_id if isinstance(event, PlannerEvent) else None
    for machine, state in before.machines.items():
        for order_id, step in state.queue:
            order = after.orders.get(order_id)
            if order_id == changed_by_planner or order is None or order.closed is not None:
                continue
            if before.progress((order_id, step)).position_pinned and _waits_without_position(order, step, machine):
                name = describe_step((order_id, step))
                message = f"{name} lost its position on {machine}: the lists would deadlock"
                yield Alarm(kind="overruled", message=message)


def _waits_without_position(order: Order, step: int, machine: str) -> bool:
    """Return whether a step still waits and is pinned to the machine, while its order has no position there."""
    if step >= len(order.steps):
        return False
    if any(progress.pinned_machine == machine and progress.position_pinned for progress in order.steps):
        return False
    progress = order.steps[step]
    return progress.pinned_machine == machine and progress.status in ("waiting", "paused")
