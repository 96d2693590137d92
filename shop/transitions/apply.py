"""Applies any event to the floor state. The current state is the result of applying the whole journal in order."""

from collections.abc import Iterable
from dataclasses import replace

from ..events import (
    CalendarEvent,
    ClockEvent,
    Event,
    ForgetEvent,
    MachineEvent,
    OrderEvent,
    PlannerEvent,
    ProgressEvent,
    ShopEvent,
    UndoEvent,
)
from ..floor import Floor
from ..model import Shop
from . import pins, progress, undo
from .calendar_exceptions import apply_calendar_event
from .clock_change import apply_clock_change
from .machines import accrue_worked_time, apply_machine_event
from .orders import apply_order_event
from .planner_actions import apply_planner_event
from .shop_change import apply_shop_change


def apply_event(floor: Floor, event: Event, now: int) -> Floor:
    """Return the floor state after an event that was received at `now`. Raise InputError if the event does not fit."""
    after = pins.normalise_queues(_apply_by_kind(floor, event, now))
    if isinstance(event, MachineEvent | ProgressEvent):
        return undo.add_undo_record(floor, after, event)
    return after


def _apply_by_kind(floor: Floor, event: Event, now: int) -> Floor:
    match event:
        case OrderEvent():
            return apply_order_event(floor, event, now)
        case MachineEvent():
            return apply_machine_event(floor, event, now)
        case ProgressEvent():
            return progress.apply_progress_event(floor, event, now)
        case UndoEvent():
            return undo.apply_undo_event(floor, event)
        case CalendarEvent():
            return apply_calendar_event(floor, event, now)
        case PlannerEvent():
            return apply_planner_event(floor, event)
        case ShopEvent():
            return floor if event.shop == floor.shop else apply_shop_change(floor, event.shop, now)
        case ForgetEvent():
            return _forget_before(floor, event.before)
        case ClockEvent():
            return apply_clock_change(floor, event.was, now)


def build_floor(shop: Shop, events: Iterable[OrderEvent], now: int) -> Floor:
    """Return an idle floor that has just received some new orders.

    This is faster than applying the events in turn, which would copy all earlier orders for each.
    """
    empty = Floor.empty(shop)
    orders = {event.order_id: apply_event(empty, event, now).orders[event.order_id] for event in events}
    return replace(empty, orders=orders)


def _forget_before(floor: Floor, cutoff: int) -> Floor:
    """Drop the orders and calendar exceptions that ended before `cutoff`."""
    orders = {order.id: order for order in floor.orders.values() if order.closed is None or order.closed >= cutoff}
    floor = replace(floor, orders=orders)
    exceptions = {entry_id: entry for entry_id, entry in floor.calendar_exceptions.items() if entry.end >= cutoff}
    if len(exceptions) == len(floor.calendar_exceptions):
        return floor
    return replace(accrue_worked_time(floor, cutoff), calendar_exceptions=exceptions)
