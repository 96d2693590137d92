"""Turns the changes in a what-if question into ordinary events, and applies them to a copy of the floor."""

import hashlib
from collections.abc import Iterator
from datetime import tzinfo
from typing import Any, NamedTuple

from ..shop.errors import InputError
from ..shop.events import INSTANT_FIELDS, CalendarEvent, MachineEvent, OrderEvent, PlannerEvent
from ..shop.floor import Floor
from ..shop.messages.answers import ProposedEvent
from ..shop.messages.queries import CalendarChange, OrderChange, WhatIfChange, WhatIfQuery
from ..shop.transitions import pins
from ..shop.transitions.apply import Outcome, interpret_event
from ..shop.transitions.conclusions import renumber_placements
from ..shop.values import escape_name, format_instant, tidy_number
from .query_context import QueryContext

ChangeEvent = OrderEvent | MachineEvent | CalendarEvent | PlannerEvent
"""An event that a what-if question can ask about."""


class AppliedChanges(NamedTuple):
    """The floor after some changes, the messages that would make them real, and the notes of those messages' acks."""

    floor: Floor
    events: list[ProposedEvent]
    notes: list[str]


def apply_changes(context: QueryContext, question: WhatIfQuery) -> AppliedChanges:
    """Apply a question's changes to a copy of the floor.

    The event ids follow from the question and its time, so an answer that is applied twice has only one effect.
    Raise InputError if a change does not fit the floor.
    """
    floor = context.floor
    messages = []
    notes = []
    digest = hashlib.blake2b(f"{context.now} {question!r}".encode(), digest_size=5).hexdigest()
    for number, change in enumerate(question.changes, 1):
        for event in _change_to_events(change, f"what-if-{digest}-{number}"):
            place = f"changes[{number}].{change.message.kind}"
            try:
                floor, remarks = apply_change_event(event, floor, context)
            except InputError as error:
                raise InputError(f"{place}.{error}") from None
            notes += [f"{place}.{note}" for note in remarks.notes]
            kind: Any = event.kind
            topic = f"in/machine/{escape_name(event.machine)}" if isinstance(event, MachineEvent) else f"in/{kind}"
            messages.append(ProposedEvent(kind=kind, topic=topic, message=event_to_message(event, floor.shop.zone)))
    return AppliedChanges(floor, messages, notes)


def event_to_message(event: ChangeEvent, zone: tzinfo) -> dict[str, Any]:
    """Return the inbound message from which the daemon would decode an event."""
    message = event.model_dump(exclude_defaults=True, exclude={"ahead"})
    for key in INSTANT_FIELDS:
        if key in message:
            message[key] = format_instant(message[key], zone)
    for key in ("quantity", "done", "scrap"):
        if key in message:
            message[key] = tidy_number(message[key])
    return message


def _change_to_events(change: WhatIfChange, default_id: str) -> Iterator[ChangeEvent]:
    """Yield the events of one change. `default_id` stands in for every id that the change leaves out."""
    message = change.message
    fields: dict[str, Any] = dict(message) | {"event_id": message.event_id or default_id}
    if isinstance(message, OrderChange):
        is_rush = fields.pop("rush")
        order_id = message.order_id or default_id
        yield OrderEvent.model_validate(fields | {"order_id": order_id})
        if is_rush:
            yield PlannerEvent(event_id=f"{default_id}-rush", action="rush", order_id=order_id)
    elif isinstance(message, CalendarChange):
        yield CalendarEvent.model_validate(fields | {"entry_id": message.entry_id or default_id})
    else:
        yield type(message).model_validate(fields)


def apply_change_event(event: ChangeEvent, floor: Floor, context: QueryContext) -> Outcome:
    """Apply one event as the daemon would, where a pin's position counts in the live list."""
    if isinstance(event, MachineEvent) and event.expected_up and event.expected_up <= context.now:
        raise InputError(f"expected_up: {format_instant(event.expected_up, floor.shop.zone)} is in the past")
    if isinstance(event, PlannerEvent):
        placements = renumber_placements(context.placements, context.floor, floor)
        ahead = pins.list_head_for_pin(floor, placements, event.machine, event.position)
        event = event.model_copy(update={"ahead": ahead})
    return interpret_event(floor, event, context.now)
