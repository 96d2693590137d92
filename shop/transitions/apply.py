"""Applies any event to the floor state. The current state is the result of applying the whole journal in order."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from ..events import (
    CalendarEvent,
    ClockEvent,
    CounterEvent,
    Event,
    ForgetEvent,
    Format1ProgressEvent,
    MachineEvent,
    OrderEvent,
    PlannerEvent,
    ProgressEvent,
    RecallEvent,
    ShopEvent,
    UndoEvent,
)
from ..floor import Floor
from ..model import Shop
from . import pins, undo
from .calendar_exceptions import apply_calendar_event
from .clock_change import apply_clock_change
from .corrections import CORRECTIONS, apply_correction
from .counters import keep_counters, store_counters
from .format_1 import apply_format_1_report
from .machines import accrue_worked_time, apply_machine_event
from .orders import apply_order_event
from .planner_actions import apply_planner_event
from .progress import apply_progress_event
from .recall import apply_recall_event
from .remarks import Remarks
from .shop_change import apply_shop_change


class Outcome(NamedTuple):
    """The floor state after an event, and what people should be told about how the event was read."""

    floor: Floor
    remarks: Remarks


def apply_event(floor: Floor, event: Event, now: int) -> Floor:
    """Return the floor state after an event that was received at `now`. Raise InputError if the event does not fit."""
    return interpret_event(floor, event, now).floor


def interpret_event(floor: Floor, event: Event, now: int) -> Outcome:
    """Do what `apply_event` does, and also return the remarks on the event."""
    remarks = Remarks()
    after = pins.normalise_queues(_apply_by_kind(floor, event, now, remarks))
    if isinstance(event, (ProgressEvent, MachineEvent)) or (
        isinstance(event, PlannerEvent) and event.action == "rework"
    ):
        after = undo.add_undo_record(floor, after, event)
    return Outcome(after, remarks)


def _apply_by_kind(floor: Floor, event: Event, now: int, remarks: Remarks) -> Floor:
    match event:
        case Format1ProgressEvent():
            return apply_format_1_report(floor, event, now)
        case ProgressEvent():
            return store_counters(apply_progress_event(floor, event, now, remarks), event.machine, event.counters)
        case CounterEvent():
            return store_counters(floor, event.machine, event.counters)
        case OrderEvent():
            return apply_order_event(floor, event, now, remarks)
        case MachineEvent():
            return apply_machine_event(floor, event, now)
        case UndoEvent():
            return keep_counters(floor, undo.apply_undo_event(floor, event, now))
        case CalendarEvent():
            return apply_calendar_event(floor, event, now)
        case PlannerEvent() if event.action in CORRECTIONS:
            return apply_correction(floor, event, now, remarks)
        case PlannerEvent():
            return apply_planner_event(floor, event, now)
        case ShopEvent():
            return floor if event.shop == floor.shop else apply_shop_change(floor, event.shop, now, remarks)
        case ForgetEvent():
            return _forget_before(floor, event.before)
        case RecallEvent():
            return apply_recall_event(floor, event, now)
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
    orders = {order.id: order for order in floor.orders.values() if (order.idle_since or cutoff) >= cutoff}
    floor = replace(floor, orders=orders)
    exceptions = {entry_id: entry for entry_id, entry in floor.calendar_exceptions.items() if entry.end >= cutoff}
    if len(exceptions) == len(floor.calendar_exceptions):
        return floor
    return replace(accrue_worked_time(floor, cutoff), calendar_exceptions=exceptions)
