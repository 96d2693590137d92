"""Defines the settings that all sources of raw machine signals share, and interprets raw values."""

import math
from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, Field, model_validator

from ..errors import InputError, StrictModel, describe_unknown, quote_value
from ..events import Assumption, ReportedState
from ..model import Shop
from ..values import Amount, Name, Positive, wrap_in_list

# The states of ISA-TR88.00.02, in the order of their numbers from 0.
_STATE_BY_PACKML_NAME: dict[str, ReportedState] = {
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
# A device may send a state's number or its name.
_PACKML_NAME_BY_VALUE = {
    word: name for number, name in enumerate(_STATE_BY_PACKML_NAME) for word in (str(number), name.casefold())
}
_PACKML_NAME_BY_VALUE["completed"] = "Complete"
BOOLEAN_BY_WORD = dict.fromkeys(("1", "on", "yes"), True) | dict.fromkeys(("0", "off", "no"), False)

Address = Annotated[str, Field(min_length=1, max_length=1000)]
Values = Annotated[tuple[bool | int | float | str, ...], BeforeValidator(wrap_in_list)]


def normalise_value(value: object) -> str:
    """Return the form in which raw values are compared: 1, 1.0, "1", true and "TRUE" are equal, and case is ignored."""
    text = str(value).strip().casefold()
    number = parse_number(text)
    if number is not None and number.is_integer():
        return str(int(number))
    return {"true": "1", "false": "0"}.get(text, text)


def parse_number(value: object) -> float | None:
    """Return a raw value as a finite number, or None if it is not one."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        number = float(value)
    except ValueError, OverflowError:
        return None
    return number if math.isfinite(number) else None


class SignalOptions(StrictModel):
    """How to read one machine's raw signals.

    `state`, `count` and `scrap` say where the source has each value. `preset`, or `up`, `down` and `unknown`, say what
    the values of the state mean.
    """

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
    count_burst: Amount = 100
    follow_list: bool = False

    @model_validator(mode="after")
    def _check_state_keys(self) -> Self:
        self._check_state_is_explained()
        seen: set[str] = set()
        for values in (self.up, self.down, self.unknown):
            for value in values:
                if normalise_value(value) in seen:
                    raise ValueError(f"{quote_value(value)} is in more than one of up, down and unknown")
            seen.update(map(normalise_value, values))
        return self

    def _check_state_is_explained(self) -> None:
        """Require that `state` and the keys that explain its values are given together."""
        if self.state and not (self.preset or self.up or self.down):
            raise ValueError("state: say what its values mean, with preset or with up and down")
        if not self.state and (self.preset or self.up or self.down or self.unknown or self.otherwise):
            raise ValueError("state: required, to say where the values are that preset, up and down explain")

    def interpret_state(self, value: object) -> tuple[ReportedState, str | None] | None:
        """Return the machine state that a raw value means and a reason to show with it, or None if it means none.

        The lists `up`, `down` and `unknown` override the preset, and `otherwise` covers the remaining values.
        """
        text = normalise_value(value)
        packml_names = _PACKML_NAME_BY_VALUE if self.preset == "packml" else {}
        packml_name = packml_names.get(text)
        reason = packml_name or (None if text in BOOLEAN_BY_WORD else str(value).strip()[:60])
        lists: dict[ReportedState, tuple[object, ...]] = {"up": self.up, "down": self.down, "unknown": self.unknown}
        for state, values in lists.items():
            # A PackML state matches whether it is listed by number or by name.
            if any(
                packml_names.get(listed, listed) == (packml_name or text) for listed in map(normalise_value, values)
            ):
                return state, reason
        if packml_name:
            return _STATE_BY_PACKML_NAME[packml_name], reason
        if self.preset in ("boolean", "fault") and text in BOOLEAN_BY_WORD:
            true_means_up = self.preset == "boolean"
            return ("up" if BOOLEAN_BY_WORD[text] == true_means_up else "down"), None
        return (self.otherwise, reason) if self.otherwise else None


class MachineSignals(SignalOptions):
    """The signals of a machine that the shop file names."""

    machine: Name

    @model_validator(mode="after")
    def _check_has_signal(self) -> Self:
        if not (self.state or self.count or self.scrap):
            raise ValueError("give at least one of state, count and scrap")
        return self


def validate_signal_machines(settings: BaseModel, shop: Shop) -> None:
    """Raise InputError if any section has signals for a machine that the shop does not have."""
    for place, options in _find_signal_options(settings, ""):
        if options.machine and options.machine not in shop.stage_of:
            raise InputError(f"{place}.machine: {describe_unknown('machine', options.machine, shop.stage_of)}")


def _find_signal_options(value: object, place: str) -> Iterator[tuple[str, SignalOptions]]:
    """Yield all signal options nested in `value`, each with its place in the shop file."""
    if isinstance(value, SignalOptions):
        yield place.lstrip("."), value
    elif isinstance(value, BaseModel):
        for key, inner in value:
            yield from _find_signal_options(inner, f"{place}.{key}")
    elif isinstance(value, tuple):
        for number, inner in enumerate(value, 1):
            yield from _find_signal_options(inner, f"{place}[{number}]")
