"""Decodes MQTT payloads into events, and encodes outgoing messages as JSON."""

import hashlib
import json
import math
from codecs import BOM_UTF8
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


class BadMessageError(InputError):
    """A message that is not a valid event. `event_id` is its id, if that much could be read."""

    def __init__(self, cause: str, event_id: str | None = None) -> None:
        super().__init__(cause)
        self.event_id = event_id


def encode(message: Mapping[str, object]) -> bytes:
    """Return the message as JSON in UTF-8."""
    try:
        return to_json(message)
    except ValueError:
        # An error may quote half a surrogate pair, which has a JSON escape but no UTF-8.
        return json.dumps(message).encode()


def message_digest(topic: str, payload: bytes) -> bytes:
    """Return a hash of topic and payload, which identifies a message that has no event id."""
    return hashlib.blake2b(topic.encode() + b"\0" + payload, digest_size=16).digest()


def decode(levels: Sequence[str], payload: bytes, zone: tzinfo) -> Event:
    """Return the event in a message, or raise BadMessageError with the field and the cause.

    `levels` is the message's topic below the prefix. A time without an offset is read in `zone`.
    """
    data = parse_json_object(payload)
    try:
        model, topic_fields = _match_topic(levels)
        for key, value in data.items():
            if key != "route" or model is not OrderEvent:
                _require_single_value(key, value)
            if key in topic_fields and str(value) != topic_fields[key]:
                raise InputError(f"{key}: {quote_value(value)} is not the topic's {quote_value(topic_fields[key])}")
        return model.model_validate(data | topic_fields, context={"zone": zone})
    except ValidationError as error:
        raise BadMessageError(describe_validation_error(error), _read_event_id(data)) from None
    except InputError as error:
        raise BadMessageError(str(error), _read_event_id(data)) from None


def _match_topic(levels: Sequence[str]) -> tuple[type[Event], dict[str, str]]:
    """Return the type of event that a topic carries, and the fields that the topic itself gives."""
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


def parse_json_object(payload: bytes, max_bytes: int = MAX_MESSAGE_BYTES) -> dict[str, Any]:
    """Return the JSON object in a payload, or raise BadMessageError. A byte order mark is allowed."""
    if len(payload) > max_bytes:
        raise BadMessageError(f"payload: {len(payload)} bytes is more than the limit of {max_bytes}")
    if not payload.strip():
        raise BadMessageError("payload: empty; expected a JSON object")
    try:
        data = json.loads(payload.removeprefix(BOM_UTF8).decode())
    except UnicodeDecodeError as error:
        raise BadMessageError(f"payload: not UTF-8 at byte {error.start + 1}") from None
    except json.JSONDecodeError as error:
        raise BadMessageError(f"payload: not JSON at character {error.pos + 1}: {error.msg}") from None
    except RecursionError:
        raise BadMessageError("payload: nested too deeply") from None
    except ValueError:
        raise BadMessageError("payload: a number has too many digits") from None
    if not isinstance(data, dict):
        raise BadMessageError("payload: expected one JSON object, in braces")
    return data


def _require_single_value(key: str, value: object) -> None:
    if isinstance(value, (dict, list)):
        raise InputError(f"{key[:60]}: should be a single value, not a nested one")
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{key[:60]}: should be finite, not {value}")


def _read_event_id(data: Mapping[str, object]) -> str | None:
    """Return the event id of a rejected message, or None if it has no valid one."""
    try:
        _require_single_value("event_id", data.get("event_id"))
        return BaseEvent.model_validate({"event_id": data.get("event_id")}).event_id
    except ValueError:
        return None
