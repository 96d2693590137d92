"""Bytes to events and messages to bytes."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from typing import Any

from pydantic import ValidationError
from pydantic_core import to_json

from ...shop.errors import InputError, describe_validation_error, quote_value
from ...shop.events import (
    BaseEvent,
    CalendarEvent,
    Event,
    MachineEvent,
    OrderEvent,
    PlannerEvent,
    ProgressEvent,
    UndoEvent,
)

MAX_MESSAGE_BYTES = 64 * 1024


class BadMessage(InputError):
    """A message that is no event. `event_id` is its id, if that much could be read."""

    def __init__(self, cause: str, event_id: str | None = None) -> None:
        super().__init__(cause)
        self.event_id = event_id


def encode(message: Mapping[str, object]) -> bytes:
    try:
        return to_json(message)
    except ValueError:
        # An error may quote half a surrogate pair, which has a JSON escape but no UTF-8.
        return json.dumps(message).encode()


def message_digest(topic: str, payload: bytes) -> bytes:
    """What tells one message from another when it has no id."""
    return hashlib.blake2b(topic.encode() + b"\0" + payload, digest_size=16).digest()


def decode(levels: Sequence[str], payload: bytes, zone: tzinfo) -> Event:
    """The event in a message. `levels` is its topic below the prefix; a time with no offset is in `zone`."""
    data = parse_json_object(payload)
    try:
        model, from_topic = _route(levels)
        for key, value in data.items():
            _check_single(key, value)
            if key in from_topic and str(value) != from_topic[key]:
                raise InputError(f"{key}: {quote_value(value)} is not the topic's {quote_value(from_topic[key])}")
        return model.model_validate(data | from_topic, context={"zone": zone})
    except ValidationError as error:
        raise BadMessage(describe_validation_error(error), _event_id(data)) from None
    except InputError as error:
        raise BadMessage(str(error), _event_id(data)) from None


def _route(levels: Sequence[str]) -> tuple[type[Event], dict[str, str]]:
    match levels:
        case ["in", "order"]:
            return OrderEvent, {}
        case ["in", "calendar"]:
            return CalendarEvent, {}
        case ["in", "planner"]:
            return PlannerEvent, {}
        case ["in", "machine", machine]:
            return MachineEvent, {"machine": machine}
        case ["in", "progress", machine]:
            return ProgressEvent, {"machine": machine}
        case ["in", "undo", machine]:
            return UndoEvent, {"machine": machine}
    raise InputError(
        f"topic: {quote_value('/'.join(levels))} is none of in/order, in/calendar, in/planner, in/machine/<machine>, "
        "in/progress/<machine> and in/undo/<machine> (write a / in a name as %2F)"
    )


def parse_json_object(payload: bytes) -> dict[str, Any]:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise BadMessage(f"payload: {len(payload)} bytes is more than the limit of {MAX_MESSAGE_BYTES}")
    if not payload.strip():
        raise BadMessage("payload: empty; expected a JSON object")
    try:
        data = json.loads(payload.decode("utf-8-sig"))
    except UnicodeDecodeError as error:
        raise BadMessage(f"payload: not UTF-8 at byte {error.start + 1}") from None
    except json.JSONDecodeError as error:
        raise BadMessage(f"payload: not JSON at character {error.pos + 1}: {error.msg}") from None
    except RecursionError:
        raise BadMessage("payload: nested too deeply") from None
    except ValueError:
        raise BadMessage("payload: a number has too many digits") from None
    if not isinstance(data, dict):
        raise BadMessage("payload: expected one JSON object, in braces")
    return data


def _check_single(key: str, value: object) -> None:
    if isinstance(value, dict | list):
        raise InputError(f"{key[:60]}: should be a single value, not a nested one")
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{key[:60]}: should be finite, not {value}")


def _event_id(data: Mapping[str, object]) -> str | None:
    try:
        _check_single("event_id", data.get("event_id"))
        return BaseEvent.model_validate({"event_id": data.get("event_id")}).event_id
    except ValueError:
        return None
