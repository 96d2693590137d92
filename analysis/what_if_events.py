"""From the changes in a question to ordinary events, the floor after them, and the messages that would apply them."""

import hashlib
from collections.abc import Iterator
from datetime import tzinfo
from typing import Any

from ..shop.errors import InputError
from ..shop.events import INSTANT_FIELDS, CalendarEvent, MachineEvent, OrderEvent, PlannerEvent
from ..shop.floor import Floor
from ..shop.messages.answers import Proposed
from ..shop.messages.queries import CalendarChange, Change, OrderChange, WhatIfQuestion
from ..shop.transitions import pins
from ..shop.transitions.apply import apply_event
from ..shop.values import escape_name, format_instant, tidy_number
from .query_context import QueryContext

Applicable = OrderEvent | MachineEvent | CalendarEvent | PlannerEvent


def apply_changes(situation: QueryContext, question: WhatIfQuestion) -> tuple[Floor, list[Proposed]]:
    """The ids follow from the question and its time, so an answer that is applied twice has one effect."""
    floor, proposed = situation.floor, list[Proposed]()
    tag = hashlib.blake2b(f"{situation.now} {question!r}".encode(), digest_size=5).hexdigest()
    for number, change in enumerate(question.changes, 1):
        for event in _events(change, f"what-if-{tag}-{number}"):
            try:
                if isinstance(event, MachineEvent) and event.expected_up and event.expected_up <= situation.now:
                    raise InputError(
                        f"expected_up: {format_instant(event.expected_up, floor.shop.zone)} is in the past"
                    )
                floor = apply_event(floor, _resolved(event, floor, situation), situation.now)
            except InputError as error:
                raise InputError(f"changes[{number}].{change.message.kind}.{error}") from None
            kind: Any = event.kind
            topic = f"in/machine/{escape_name(event.machine)}" if isinstance(event, MachineEvent) else f"in/{kind}"
            proposed.append(Proposed(kind=kind, topic=topic, message=event_to_message(event, floor.shop.zone)))
    return floor, proposed


def event_to_message(event: Applicable, zone: tzinfo) -> dict[str, Any]:
    """The inbound message that gives an event."""
    message = event.model_dump(exclude_defaults=True, exclude={"ahead"})
    times = {key: format_instant(message[key], zone) for key in INSTANT_FIELDS if key in message}
    return message | times | ({"quantity": tidy_number(message["quantity"])} if "quantity" in message else {})


def _events(change: Change, name: str) -> Iterator[Applicable]:
    message = change.message
    fields: dict[str, Any] = dict(message) | {"event_id": message.event_id or name}
    if isinstance(message, OrderChange):
        rush, order_id = fields.pop("rush"), message.order_id or name
        yield OrderEvent.model_validate(fields | {"order_id": order_id})
        if rush:
            yield PlannerEvent(event_id=f"{name}-rush", action="rush", order_id=order_id)
    elif isinstance(message, CalendarChange):
        yield CalendarEvent.model_validate(fields | {"entry_id": message.entry_id or name})
    else:
        yield type(message).model_validate(fields)


def _resolved(event: Applicable, floor: Floor, situation: QueryContext) -> Applicable:
    """A pin's position is one in the live list, as it is when the daemon takes the event."""
    if not isinstance(event, PlannerEvent):
        return event
    return event.model_copy(
        update={"ahead": pins.list_head_for_pin(floor, situation.placements, event.machine, event.position)}
    )
