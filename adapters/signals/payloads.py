"""Finding values in other systems' messages."""

import json

from ...shop.errors import InputError

LARGEST = 1024 * 1024


def parse_payload(payload: bytes) -> object:
    """JSON, or else the text itself. Numbers stay as they were written, so that an id such as 1.10 keeps its form."""
    if len(payload) > LARGEST:
        raise InputError(f"a message is larger than {LARGEST} bytes")
    try:
        text = payload.decode("utf-8-sig").strip("\0 \t\r\n")
    except UnicodeDecodeError:
        raise InputError("a message is not UTF-8 text") from None
    try:
        return json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except (ValueError, RecursionError):
        if text.startswith(("{", "[")):
            raise InputError("a message is not valid JSON") from None
        return text


def find_value(document: object, path: str) -> object:
    """The single value at a path such as `tags.0.value`; `.` is the whole message. LookupError if nothing is there."""
    value, rest = document, [] if path == "." else path.split(".")
    while rest:
        if isinstance(value, list) and rest[0].isdecimal():
            value, rest = value[int(rest[0])], rest[1:]
            continue
        # A key may have dots of its own, as the names of tags often do.
        keys = (".".join(rest[:length]) for length in range(len(rest), 0, -1))
        if not isinstance(value, dict) or (key := next((key for key in keys if key in value), None)) is None:
            raise LookupError(path)
        value, rest = value[key], rest[key.count(".") + 1 :]
    if isinstance(value, dict | list):
        raise InputError(f"{path!r} holds more than one value; name a field in it")
    return value
