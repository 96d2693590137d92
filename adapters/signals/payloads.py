"""Parses the messages of other systems, and finds values in them by path."""

import json
from collections.abc import Container

from ...shop.errors import InputError

MAX_MAPPED_MESSAGE_BYTES = 1024 * 1024


def parse_payload(payload: bytes) -> object:
    """Return the payload's JSON value, or its text if it is not JSON. Raises InputError if it is neither.

    Numbers are returned as the text that was sent, so that an id such as 1.10 keeps its form.
    """
    if len(payload) > MAX_MAPPED_MESSAGE_BYTES:
        raise InputError(f"a message is larger than {MAX_MAPPED_MESSAGE_BYTES} bytes")
    try:
        text = payload.decode("utf-8-sig").strip("\0 \t\r\n")
    except UnicodeDecodeError:
        raise InputError("a message is not UTF-8 text") from None
    try:
        return json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except ValueError, RecursionError:
        if text.startswith(("{", "[")):
            raise InputError("a message is not valid JSON") from None
        return text


def find_value(document: object, path: str) -> object:
    """Return the single value at a path such as `tags.0.value`. The path `.` means the whole document.

    Raises LookupError if nothing is there, and InputError if a list or an object is there.
    """
    value = document
    parts = [] if path == "." else path.split(".")
    while parts:
        if isinstance(value, list) and parts[0].isdecimal():
            value = value[int(parts[0])]
            parts = parts[1:]
            continue
        if not isinstance(value, dict):
            raise LookupError(path)
        length = _count_key_parts(value, parts)
        if length == 0:
            raise LookupError(path)
        value = value[".".join(parts[:length])]
        parts = parts[length:]
    if isinstance(value, dict | list):
        raise InputError(f"{path!r} holds more than one value; name a field in it")
    return value


def _count_key_parts(keys: Container[str], parts: list[str]) -> int:
    """Return how many of the path's first parts form the longest of the keys, or 0 if they form none.

    A key may contain dots of its own, as the names of tags often do.
    """
    for length in range(len(parts), 0, -1):
        if ".".join(parts[:length]) in keys:
            return length
    return 0
