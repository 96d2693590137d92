"""Bad input, and how to say what is wrong with it."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from functools import cache
from typing import Any
from unicodedata import normalize

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

MAX_FAULTS_SHOWN = 5
_MAX_ROW_FAULTS = 10
_DAEMONS = ("sent_after",)
"""Keys that only the daemon fills in, and that are suggested to nobody."""
_EXPECTED = {
    "tuple_type": "input should be a list",
    "dict_type": "input should be keys with values",
    "model_type": "input should be keys with values",
    "date_from_datetime_parsing": "input should be a date such as 2027-01-01",
}


class InputError(ValueError):
    """Something a user can mend. The message names the place and the cause."""


def raise_row_faults(source: str, faults: Sequence[str]) -> None:
    """Raise one InputError that lists the faults in the rows of the table `source`, if there are any."""
    lines = [f"{source}: {fault}" for fault in faults[:_MAX_ROW_FAULTS]]
    if len(faults) > _MAX_ROW_FAULTS:
        lines.append(f"{source}: and {len(faults) - _MAX_ROW_FAULTS} more")
    if lines:
        raise InputError("\n".join(lines))


def quote_value(value: object) -> str:
    """A user's value, short enough to repeat in a message."""
    try:
        text = repr(value)
    except (RecursionError, ValueError):
        return "a value too large to show"
    return text if len(text) <= 60 else text[:57] + "..."


def describe_unknown(what: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is not known, with the nearest known name or else the first few."""
    names = list(known)
    folded = {each.casefold(): each for each in names}
    if near := get_close_matches(name[:100].casefold(), folded, n=1):
        meant = folded[near[0]]
        if name != meant and normalize("NFKC", name) == normalize("NFKC", meant):
            return f"unknown {what} {name!a}; it only looks like {meant!a}, so copy that name"
        return f"unknown {what} {quote_value(name)}; did you mean {meant!r}?"
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    return f"unknown {what} {quote_value(name)}; known: {listed or 'none'}"


class StrictModel(BaseModel):
    """An immutable record that refuses unknown keys, so that a misspelt one is never dropped in silence."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            for key in data:
                if key not in _keys(cls):
                    raise ValueError(
                        describe_unknown("key", str(key), (each for each in _keys(cls) if each not in _DAEMONS))
                    )
        return data


@cache
def _keys(model: type[BaseModel]) -> tuple[str, ...]:
    return tuple(field.alias or name for name, field in model.model_fields.items())


def describe_validation_error(error: ValidationError, data: object = None) -> str:
    """One `place: cause` clause per fault. `data`, the input, lets list entries go by their names."""
    # pydantic also calls a list too short when it has only refused the list's entries.
    faults = [each for each in error.errors(include_url=False) if each["type"] != "too_short" or not each["input"]]
    faults = [each for each in faults if each["type"] != "default_factory_not_called"]
    clauses = []
    for fault in faults[:MAX_FAULTS_SHOWN]:
        cause = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "missing":
            cause = "required, but missing"
        elif fault["type"] in ("too_short", "string_too_short"):
            cause = "should not be empty"
        elif fault["type"] != "value_error":
            cause = f"{_EXPECTED.get(fault['type'], cause[0].lower() + cause[1:])}, not {quote_value(fault['input'])}"
        place = _place(fault["loc"], data)
        clauses.append(f"{place}: {cause}" if place else cause)
    if len(faults) > MAX_FAULTS_SHOWN:
        clauses.append(f"and {len(faults) - MAX_FAULTS_SHOWN} more")
    return "; ".join(clauses)


def _place(path: Sequence[int | str], data: Any) -> str:
    place = ""
    for part in path:
        try:
            data = data[part]
        except (LookupError, TypeError):
            data = None
        if isinstance(part, str):
            place += f".{part}" if place else part
        else:
            name = data.get("name", data.get("stage")) if isinstance(data, dict) else None
            place += f"[{quote_value(name) if isinstance(name, str) else part + 1}]"
    return place
