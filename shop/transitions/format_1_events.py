"""Applies any event in a journal of format 1 with the effect that it had when it was stored.

The present rules draw conclusions after every change to an order, and the old ones did not. So the events that can
change a started order have their old rules here. They were all accepted, so nothing is checked again.
"""

from dataclasses import replace

from ..events import ClockEvent, Event, OrderEvent, PlannerEvent, ShopEvent, UndoEvent
from ..floor import Floor
from . import pins
from .apply import apply_event
from .conclusions import detach_changeovers
from .format_1_shop_change import apply_format_1_shop_change
from .format_1_totals import read_totals, store_totals, with_totals
from .lookup import candidate_steps
from .timestamps import is_outdated, ordering_timestamp


def apply_format_1_event(floor: Floor, event: Event, now: int) -> Floor:
    """Return the floor state after an old event. `floor` must come from old events and old snapshots alone."""
    match event:
        case OrderEvent() if _changes_progress(floor, event):
            return pins.normalise_queues(_change_order(floor, event, now))
        case UndoEvent():
            return pins.normalise_queues(_undo_report(floor, event))
        case ShopEvent() if event.shop != floor.shop:
            return apply_format_1_shop_change(floor, event.shop, now)
        case PlannerEvent(action="pin"):
            floor = _take_off_other_machine(floor, event)
        case ClockEvent():
            floor = _limit_timestamps(floor, now)
    return apply_event(floor, event, now)


def _changes_progress(floor: Floor, event: OrderEvent) -> bool:
    """Return whether an order message is in time, and cancels an order or changes it but not its product."""
    known = floor.orders.get(event.order_id)
    if known is None or known.cancelled or is_outdated(event, known.message_timestamp):
        return False
    return event.action == "cancel" or event.product == known.product


def _change_order(floor: Floor, event: OrderEvent, now: int) -> Floor:
    """Cancel an order, or change its terms. Its steps stay as they are, even if their counts are now complete."""
    known = floor.orders[event.order_id]
    order = replace(known, message_timestamp=ordering_timestamp(event, now, known.message_timestamp))
    if event.action == "cancel":
        floor = detach_changeovers(floor, order.id)
        order = replace(order, cancelled=True, closed=now)
    else:
        assert event.quantity is not None
        order = replace(order, quantity=event.quantity, release=event.release, due=event.due, priority=event.priority)
    return store_totals(floor, order, read_totals(known))


def _undo_report(floor: Floor, event: UndoEvent) -> Floor:
    """Set back the steps and the machines that a report changed."""
    records = floor.undo_records[event.machine]
    [record] = [each for each in records if each.event_id == event.undoes]
    for before, after in record.orders:
        current = floor.orders[before.id]
        versions = zip(read_totals(before), read_totals(after), read_totals(current), strict=True)
        steps = [latest if old == new else old for old, new, latest in versions]
        floor = floor.with_order(with_totals(replace(current, closed=before.closed), steps))
    for name, state_before, state_after in record.machines:
        if state_before != state_after:
            floor = floor.with_machine(name, state_before)
    remaining = tuple(other for other in records if other is not record)
    return replace(floor, undo_records={**floor.undo_records, event.machine: remaining})


def _take_off_other_machine(floor: Floor, event: PlannerEvent) -> Floor:
    """Take the step that a pin is for off the machine on which it was started, if the pin names another."""
    assert event.order_id is not None and event.machine is not None
    order = floor.orders[event.order_id]
    steps = read_totals(order)
    candidates = candidate_steps(floor, order, event.machine, event.step)
    step = min(step for step in candidates if steps[step].status != "done")
    if steps[step].machine in (None, event.machine):
        return floor
    steps[step] = steps[step].without_machine()
    return store_totals(floor, order, steps)


def _limit_timestamps(floor: Floor, now: int) -> Floor:
    """Bring every step's timestamp down to `now`. The present rules pass over a step that has no machine."""
    orders = {
        order.id: with_totals(order, [each._replace(timestamp=min(each.timestamp, now)) for each in read_totals(order)])
        for order in floor.orders.values()
    }
    return replace(floor, orders=orders)
