"""Converts between the classes in memory and the JSON of their stored forms, which `forms` defines.

The shop and the events are converted by name, because their fields are the public keys of the shop file and the
messages. `floor_conversion` converts the floor state. A test fails when a class has a field that is not stored.
"""

import json
from collections.abc import Mapping, Sequence

from pydantic import ValidationError

from ...shop.errors import describe_validation_error
from ...shop.events import EVENT_OF_KIND, Event, Format1ProgressEvent, OrderEvent, RecallEvent, ShopEvent
from ...shop.floor import Floor
from ...shop.messages.reasons import PlanCause
from ...shop.order import OperationId, Order
from ...shop.plan import Placement
from ...shop.transitions.renames import Renames
from . import format_1, forms
from .floor_conversion import (
    counter_from_stored,
    counter_to_stored,
    floor_from_stored,
    floor_to_stored,
    order_from_stored,
    order_to_stored,
)
from .form_json import FormError, dump_form, load_form


def encode_event(event: Event) -> str:
    """Return the body under which an event is stored."""
    # An event without nested models skips the cost of model_dump.
    is_nested = isinstance(event, ShopEvent) or (isinstance(event, OrderEvent) and event.route is not None)
    fields = event.model_dump() if is_nested else vars(event)
    if isinstance(event, RecallEvent):
        fields = {**fields, "order": order_to_stored(event.order, products={})}
    if counters := fields.get("counters"):
        fields = fields | {"counters": tuple(map(counter_to_stored, counters))}
    return dump_form(forms.EVENT_FORMS[event.kind], fields).decode()


def decode_event(kind: str, body: str, version: int = forms.FORMAT) -> Event:
    """Return the event that a body stands for, which was stored in the format `version`.

    Raises FormError if the body does not have its form, or if the event's own rules refuse it.
    """
    if kind not in forms.EVENT_FORMS:
        raise FormError(f"unknown kind of event {kind!r}")
    stored = load_form(forms.EVENT_FORMS[kind], body, "event")
    if kind == RecallEvent.kind:
        stored["order"] = order_from_stored(stored["order"], products={})
    if counters := stored.get("counters"):
        stored["counters"] = tuple(map(counter_from_stored, counters))
    event_class = Format1ProgressEvent if (version, kind) == (1, "progress") else EVENT_OF_KIND[kind]
    try:
        return event_class.model_validate(stored)
    except ValidationError as error:
        raise FormError(describe_validation_error(error, stored)) from None


def encode_snapshot(number: int, last_event_id: str | None, floor: Floor) -> bytes:
    """Return the JSON of the floor state after the event `number`."""
    return dump_form(forms.StoredSnapshot, (number, last_event_id, floor_to_stored(floor)))


def decode_snapshot(data: bytes, version: int = forms.FORMAT) -> tuple[int, str | None, Floor]:
    """Return the event number, the last event id and the floor state of a snapshot. Raises FormError."""
    if version == 1:
        return format_1.decode_snapshot(data)
    number, last_event_id, floor = load_form(forms.StoredSnapshot, data, "snapshot")
    return number, last_event_id, floor_from_stored(floor)


def encode_order(order: Order) -> bytes:
    """Return the JSON of a forgotten order. It can be read without the shop."""
    return dump_form(forms.StoredOrder, order_to_stored(order, products={}))


def decode_order(data: bytes) -> Order:
    """Return a forgotten order. Raises FormError."""
    return order_from_stored(load_form(forms.StoredOrder, data, "order"), products={})


def encode_renames(renames: Renames) -> bytes:
    """Return the JSON of the names that a shop event changed."""
    return dump_form(forms.StoredRenames, vars(renames))


def decode_renames(data: bytes) -> Renames:
    """Return the names that a shop event changed. Raises FormError."""
    return Renames(**load_form(forms.StoredRenames, data, "renames"))


def encode_plan(
    reason: str, last_event_id: str | None, list_length: int, time_sum: int, lists: Mapping[str, Sequence[OperationId]]
) -> bytes:
    """Return the JSON of a published plan, with the given lists."""
    return _compact_json([reason, last_event_id, list_length, time_sum, lists])


def decode_plan(data: bytes) -> forms.StoredPlan:
    """Return what `encode_plan` was given, in the same order. Raises FormError."""
    plan: forms.StoredPlan = load_form(forms.StoredPlan, data, "plan")
    return plan


def encode_causes(causes: Sequence[PlanCause]) -> bytes:
    """Return the JSON of a plan's causes."""
    return _compact_json([{"code": cause["code"], "args": cause["args"]} for cause in causes])


def decode_causes(data: bytes) -> tuple[PlanCause, ...]:
    """Return a plan's causes. Raises FormError."""
    causes: forms.StoredCauses = load_form(forms.StoredCauses, data, "causes")
    return tuple(PlanCause(code=cause["code"], args=cause["args"]) for cause in causes)


def encode_placements(placements: Sequence[Placement]) -> bytes:
    """Return the JSON of the latest plan's placements."""
    return _compact_json(placements)


def decode_placements(data: bytes) -> list[Placement]:
    """Return the latest plan's placements. Raises FormError."""
    placements: forms.StoredPlacements = load_form(forms.StoredPlacements, data, "placements")
    return placements


def _compact_json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()
