"""Finds the effects of an accepted event that a person should hear of, and the alarms whose cause it has undone."""

from collections.abc import Iterator, Sequence

from ..shop.alarms import standing_alarms
from ..shop.events import Event, PlannerEvent, ProgressEvent
from ..shop.floor import Floor
from ..shop.messages.dispatch import Alarm
from ..shop.order import Order, describe_step
from ..shop.transitions.lookup import affected_order_ids
from ..shop.transitions.pins import has_queues

_MAX_LOSSES_SHOWN = 20


def alarms_for_event(event: Event, before: Floor, after: Floor, losses: Sequence[str] = ()) -> Iterator[Alarm]:
    """Yield the alarms for an event that changed the floor from `before` to `after`. `losses` are from its remarks."""
    if after is before:
        return
    for order_id in affected_order_ids(before, event):
        old_order = before.orders.get(order_id)
        new_order = after.orders.get(order_id)
        if old_order and new_order and old_order is not new_order:
            old_alarms = standing_alarms(before.shop, old_order)
            new_alarms = standing_alarms(after.shop, new_order)
            if old_alarms or new_alarms:
                yield from _compare_standing_alarms(old_alarms, new_alarms, old_order, new_order)
    if isinstance(event, ProgressEvent):
        yield from _overruled_by_report(event, before.orders[event.order_id], after.orders[event.order_id])
    if has_queues(before):
        yield from _lost_positions(event, before, after)
    if losses:
        more = [f"and {len(losses) - _MAX_LOSSES_SHOWN} more"] if len(losses) > _MAX_LOSSES_SHOWN else []
        yield Alarm(kind="shop_change", message="; ".join([*losses[:_MAX_LOSSES_SHOWN], *more]))


def _compare_standing_alarms(
    old: dict[str, Alarm], new: dict[str, Alarm], old_order: Order, new_order: Order
) -> Iterator[Alarm]:
    """Yield each alarm that is new, a shortfall that has changed, and a `cleared` for each alarm that has ended."""
    for alarm_id, alarm in new.items():
        if alarm_id not in old or (alarm["kind"] == "shortfall" and new_order.shortfall != old_order.shortfall):
            yield alarm
    for alarm_id, alarm in old.items():
        if alarm_id not in new:
            message = f"the {alarm['kind']} alarm for order {new_order.id!r} no longer holds"
            yield Alarm(kind="cleared", message=message, alarm_id=alarm_id, order_id=new_order.id)


def _overruled_by_report(event: ProgressEvent, old_order: Order, new_order: Order) -> Iterator[Alarm]:
    """Yield an alarm for each step that the machine took although it was pinned elsewhere, on hold or told to wait."""
    machine = event.machine
    old_steps = {old.id: old for old in old_order.steps if old.pinned_machine or old.not_before or new_order.held}
    if not old_steps:
        return
    for step, new in enumerate(new_order.steps):
        old = old_steps.get(new.id)
        if old is None or old is new:
            continue
        old_work = old.work_on(machine)
        new_work = new.work_on(machine)
        if new_work == old_work and event.action != "changeover":
            continue
        took = f"{machine} took {describe_step((new_order.id, step))}"
        if old.pinned_machine not in (None, machine, new.pinned_machine):
            yield Alarm(kind="overruled", message=f"{took}, which was pinned to {old.pinned_machine}")
        if new_work != old_work and old_work.status != "running" and old.status != "done":
            if new_order.held:
                yield Alarm(kind="overruled", message=f"{took}, which is on hold")
            if old.not_before and old.not_before > new_work.timestamp:
                yield Alarm(kind="overruled", message=f"{took}, which was to wait until a later date")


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
