"""The settings that all sources of raw signals share, and what a raw value means."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, Field, model_validator

from ..errors import InputError, StrictModel, describe_unknown, quote_value
from ..events import Assumption, ReportedState
from ..model import Shop
from ..values import Amount, Name, Positive

# The states of ISA-TR88.00.02, in the order of their numbers from 0.
_PACKML: dict[str, ReportedState] = {
    "Undefined": "unknown",
    "Clearing": "down",
    "Stopped": "down",
    "Starting": "up",
    "Idle": "up",
    "Suspended": "up",
    "Execute": "up",
    "Stopping": "down",
    "Aborting": "down",
    "Aborted": "down",
    "Holding": "down",
    "Held": "down",
    "Unholding": "up",
    "Suspending": "up",
    "Unsuspending": "up",
    "Resetting": "up",
    "Completing": "up",
    "Complete": "up",
}
_PACKML_NAMES = {word: name for number, name in enumerate(_PACKML) for word in (str(number), name.casefold())}
_PACKML_NAMES["completed"] = "Complete"
BOOLEAN_BY_WORD = dict.fromkeys(("1", "on", "yes"), True) | dict.fromkeys(("0", "off", "no"), False)
WRAP_SHARE = 0.1
"""A counter that falls has wrapped only if that makes its step less than this share of its range."""

Address = Annotated[str, Field(min_length=1, max_length=1000)]
Values = Annotated[
    tuple[bool | int | float | str, ...], BeforeValidator(lambda it: it if isinstance(it, list | tuple) else [it])
]


def normalise_value(value: object) -> str:
    """A value as it is compared: 1, 1.0, "1", true and "TRUE" are the same, and so are "Held" and "held"."""
    text = str(value).strip().casefold()
    if (number := parse_number(text)) is not None and number.is_integer():
        return str(int(number))
    return {"true": "1", "false": "0"}.get(text, text)


def parse_number(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


class SignalOptions(StrictModel):
    """How one machine's raw values are read. `state`, `count` and `scrap` say where, in the source's own terms."""

    machine: Name | None = None
    state: Address | None = None
    count: Address | None = None
    scrap: Address | None = None
    preset: Literal["packml", "boolean", "fault"] | None = None
    up: Values = ()
    down: Values = ()
    unknown: Values = ()
    otherwise: ReportedState | None = None
    debounce: Amount = 5
    timeout: Positive | None = None
    when_unknown: Assumption = "last"
    wrap: Positive | None = None
    count_every: Amount = 10
    follow_list: bool = False

    @model_validator(mode="after")
    def _readable(self) -> Self:
        if self.state and not (self.preset or self.up or self.down):
            raise ValueError("state: say what its values mean, with preset or with up and down")
        if not self.state and (self.preset or self.up or self.down or self.unknown or self.otherwise):
            raise ValueError("state: required, to say where the values are that preset, up and down explain")
        seen: set[str] = set()
        for values in (self.up, self.down, self.unknown):
            if twice := [value for value in values if normalise_value(value) in seen]:
                raise ValueError(f"{quote_value(twice[0])} is in more than one of up, down and unknown")
            seen.update(map(normalise_value, values))
        return self

    def interpret_state(self, value: object) -> tuple[ReportedState, str | None] | None:
        """The state that a value stands for and a name for it, or None if it stands for none."""
        said = normalise_value(value)
        packml = _PACKML_NAMES if self.preset == "packml" else {}
        name = packml.get(said)
        reason = name or (None if said in BOOLEAN_BY_WORD else str(value).strip()[:60])
        lists: dict[ReportedState, tuple[object, ...]] = {"up": self.up, "down": self.down, "unknown": self.unknown}
        for state, values in lists.items():
            if any(packml.get(own, own) == (name or said) for own in map(normalise_value, values)):
                return state, reason
        if name:
            return _PACKML[name], reason
        if self.preset in ("boolean", "fault") and said in BOOLEAN_BY_WORD:
            return "up" if BOOLEAN_BY_WORD[said] == (self.preset == "boolean") else "down", None
        return (self.otherwise, reason) if self.otherwise else None

    def pieces_between(self, last: float, reading: float) -> float:
        """What was made between two readings of a counter. One that falls has wrapped, or else began anew at 0."""
        if reading >= last:
            return reading - last
        if self.wrap and (step := (reading - last) % self.wrap) < WRAP_SHARE * self.wrap:
            return step
        return max(0, reading)


class MachineSignals(SignalOptions):
    """The signals of a machine that the shop file names."""

    machine: Name

    @model_validator(mode="after")
    def _reads_something(self) -> Self:
        if not (self.state or self.count or self.scrap):
            raise ValueError("give at least one of state, count and scrap")
        return self


def validate_signal_machines(settings: BaseModel, shop: Shop) -> None:
    """Refuse signals, in whichever section, for a machine that the shop does not have."""
    for place, options in _signals(settings, ""):
        if options.machine and options.machine not in shop.stage_of:
            raise InputError(f"{place}.machine: {describe_unknown('machine', options.machine, shop.stage_of)}")


def _signals(value: object, place: str) -> Iterator[tuple[str, SignalOptions]]:
    if isinstance(value, SignalOptions):
        yield place.lstrip("."), value
    elif isinstance(value, BaseModel):
        for key, inner in value:
            yield from _signals(inner, f"{place}.{key}")
    elif isinstance(value, tuple):
        for number, inner in enumerate(value, 1):
            yield from _signals(inner, f"{place}[{number}]")
