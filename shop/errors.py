"""Defines the error for bad input, and builds the messages that say what is wrong with it."""

from collections.abc import Iterable, KeysView, Sequence
from difflib import get_close_matches
from functools import cache
from typing import Any
from unicodedata import normalize

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

MAX_FAULTS_SHOWN = 5
_MAX_ROW_FAULTS = 10
_INTERNAL_KEYS = ("sent_after", "author", "sync")
"""Keys that only the daemon fills in, so error messages never suggest them."""
_WORDING_BY_ERROR_TYPE = {
    "tuple_type": "input should be a list",
    "dict_type": "input should be keys with values",
    "model_type": "input should be keys with values",
    "date_from_datetime_parsing": "input should be a date such as 2027-01-01",
}


class InputError(ValueError):
    """A fault in the input, which the user can correct. The message names the place and the cause."""


def raise_row_faults(source: str, faults: Sequence[str]) -> None:
    """Raise one InputError that lists the faults in the rows of the table `source`, if there are any."""
    lines = [f"{source}: {fault}" for fault in faults[:_MAX_ROW_FAULTS]]
    if len(faults) > _MAX_ROW_FAULTS:
        lines.append(f"{source}: and {len(faults) - _MAX_ROW_FAULTS} more")
    if lines:
        raise InputError("\n".join(lines))


def quote_value(value: object) -> str:
    """Return a user's value in a form that is short enough to repeat in a message."""
    try:
        text = repr(value)
    except RecursionError, ValueError:
        return "a value too large to show"
    return text if len(text) <= 60 else text[:57] + "..."


def describe_unknown(what: str, name: str, known: Iterable[str]) -> str:
    """Return a message that `name` is unknown. It suggests the closest known name, or lists the first few.

    `what` is the kind of thing that was named, such as "machine".
    """
    names = list(known)
    name_by_casefold = {each.casefold(): each for each in names}
    if matches := get_close_matches(name[:100].casefold(), name_by_casefold, n=1):
        suggestion = name_by_casefold[matches[0]]
        if name != suggestion and normalize("NFKC", name) == normalize("NFKC", suggestion):
            return f"unknown {what} {name!a}; it only looks like {suggestion!a}, so copy that name"
        return f"unknown {what} {quote_value(name)}; did you mean {suggestion!r}?"
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    return f"unknown {what} {quote_value(name)}; known: {listed or 'none'}"


class StrictModel(BaseModel):
    """An immutable model that refuses unknown keys, so that a misspelt key is never silently ignored."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            allowed = _allowed_keys(cls)
            if not data.keys() <= allowed:
                unknown_key = next(key for key in data if key not in allowed)
                public_keys = [name for name in allowed if name not in _INTERNAL_KEYS]
                raise ValueError(describe_unknown("key", str(unknown_key), public_keys))
        return data

    def __eq__(self, other: object) -> bool:
        # Two states of an order share one product. pydantic would compare it with itself, field by field.
        return self is other or super().__eq__(other)


@cache
def _allowed_keys(model: type[BaseModel]) -> KeysView[str]:
    return dict.fromkeys(field.alias or name for name, field in model.model_fields.items()).keys()


def describe_validation_error(error: ValidationError, data: object = None) -> str:
    """Return pydantic's error as a message with one `place: cause` clause for each fault.

    If `data`, the validated input, is given, list entries are identified by name instead of by number.
    """
    faults = [fault for fault in error.errors(include_url=False) if not _is_follow_up(fault)]
    clauses = []
    for fault in faults[:MAX_FAULTS_SHOWN]:
        place = _describe_place(fault["loc"], data)
        cause = _describe_cause(fault)
        clauses.append(f"{place}: {cause}" if place else cause)
    if len(faults) > MAX_FAULTS_SHOWN:
        clauses.append(f"and {len(faults) - MAX_FAULTS_SHOWN} more")
    return "; ".join(clauses)


def _is_follow_up(fault: ErrorDetails) -> bool:
    """Return whether a fault is only the consequence of another one."""
    # pydantic also calls a list too short when it has only refused the list's entries.
    if fault["type"] == "too_short":
        return bool(fault["input"])
    return fault["type"] == "default_factory_not_called"


def _describe_cause(fault: ErrorDetails) -> str:
    if fault["type"] == "missing":
        return "required, but missing"
    if fault["type"] in ("too_short", "string_too_short"):
        return "should not be empty"
    message = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "value_error":
        return message
    expected = _WORDING_BY_ERROR_TYPE.get(fault["type"], message[0].lower() + message[1:])
    return f"{expected}, not {quote_value(fault['input'])}"


def _describe_place(path: Sequence[int | str], data: Any) -> str:
    """Return a path into `data` as text, such as `products['A'].route[2]`. Numbers count from 1."""
    place = ""
    for part in path:
        try:
            data = data[part]
        except LookupError, TypeError:
            data = None
        if isinstance(part, str):
            place += f".{part}" if place else part
        else:
            name = data.get("name", data.get("stage")) if isinstance(data, dict) else None
            place += f"[{quote_value(name) if isinstance(name, str) else part + 1}]"
    return place
