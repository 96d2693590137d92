"""Applies calendar events, which add, replace or cancel overtime, closures and maintenance."""

from dataclasses import replace

from ..errors import InputError, describe_unknown
from ..events import CalendarEvent
from ..floor import CalendarException, Floor
from .lookup import require_machine
from .machines import accrue_worked_time
from .timestamps import is_outdated, ordering_timestamp


def apply_calendar_event(floor: Floor, event: CalendarEvent, now: int) -> Floor:
    """Return the floor state with a calendar exception added, replaced or removed."""
    known = floor.calendar_exceptions.get(event.entry_id)
    if known and is_outdated(event, known.message_timestamp):
        return floor
    if event.action == "cancel":
        return _cancel_exception(floor, event.entry_id, now)
    if event.machine:
        require_machine(floor, event.machine)
    if event.stage and event.stage not in floor.shop.machines_of:
        raise InputError(f"stage: {describe_unknown('stage', event.stage, floor.shop.machines_of)}")
    assert event.type and event.start and event.end
    entry = CalendarException(
        type=event.type,
        start=event.start,
        end=event.end,
        machine=event.machine,
        stage=event.stage,
        reason=event.reason,
        message_timestamp=ordering_timestamp(event, now, known.message_timestamp if known else 0),
    )
    return replace(floor, calendar_exceptions={**floor.calendar_exceptions, event.entry_id: entry})


def _cancel_exception(floor: Floor, entry_id: str, now: int) -> Floor:
    if entry_id not in floor.calendar_exceptions:
        raise InputError(f"entry_id: {describe_unknown('calendar entry', entry_id, floor.calendar_exceptions)}")
    remaining = dict(floor.calendar_exceptions)
    cancelled = remaining.pop(entry_id)
    if cancelled.start < now:
        # The part that lies in the past did happen, so it still counts for the time worked.
        floor = accrue_worked_time(floor, now)
    return replace(floor, calendar_exceptions=remaining)
