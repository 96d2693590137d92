"""The one function that moves the floor on. The state is this, folded over the journal."""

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
from .clock_change import apply_clock_change
from .machines import accrue_worked_time, apply_machine_event
from .orders import apply_order_event
from .planner_actions import apply_calendar_event, apply_planner_event
from .shop_change import apply_shop_change


def apply_event(floor: Floor, event: Event, now: int) -> Floor:
    """The floor after an event received at `now`. Raises InputError if the event does not fit the floor."""
    after = pins.normalise_queues(_applied(floor, event, now))
    return undo.add_undo_record(floor, after, event) if isinstance(event, MachineEvent | ProgressEvent) else after


def _applied(floor: Floor, event: Event, now: int) -> Floor:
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
            return _forgotten(floor, event.before)
        case ClockEvent():
            return apply_clock_change(floor, event.was, now)


def build_floor(shop: Shop, events: Iterable[OrderEvent], now: int) -> Floor:
    """An idle floor that has just received some orders, built without a copy of the order book for each."""
    empty = Floor.empty(shop)
    return replace(
        empty, orders={event.order_id: apply_event(empty, event, now).orders[event.order_id] for event in events}
    )


def _forgotten(floor: Floor, before: int) -> Floor:
    orders = {order.id: order for order in floor.orders.values() if order.closed is None or order.closed >= before}
    floor = replace(floor, orders=orders)
    dated = {name: each for name, each in floor.calendar_exceptions.items() if each.end >= before}
    return (
        replace(accrue_worked_time(floor, before), calendar_exceptions=dated)
        if len(dated) < len(floor.calendar_exceptions)
        else floor
    )
