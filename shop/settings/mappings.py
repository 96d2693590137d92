"""Defines `[[signals]]` and `[[mappings]]`, the sections that map a plant's own MQTT topics to events.

A topic pattern is an MQTT topic filter in which a level may also be a placeholder, such as `{machine}`.
"""

import re
from collections.abc import Collection, Iterable
from itertools import zip_longest
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ..errors import InputError, StrictModel, describe_unknown, quote_value
from ..events import EVENT_OF_KIND
from ..values import Name
from .signals import Address, SignalOptions, Values

_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_NESTED_FIELDS = ("route", "counters")
"""The fields of events that a mapping cannot give, because each of its fields is a single value."""


def placeholder_levels(pattern: str) -> dict[str, int]:
    """Return the index of each placeholder's level in a topic pattern, by the placeholder's name."""
    levels = {}
    for index, level in enumerate(pattern.split("/")):
        if placeholder := _PLACEHOLDER.fullmatch(level):
            levels[placeholder[1]] = index
    return levels


def to_topic_filter(pattern: str) -> str:
    """Return the MQTT filter for a topic pattern, with `+` for each placeholder."""
    return "/".join("+" if _PLACEHOLDER.fullmatch(level) else level for level in pattern.split("/"))


def filters_overlap(one: str, other: str) -> bool:
    """Return whether some topic matches both filters (MQTT 3.1.1, 4.7)."""
    for first, second in zip_longest(one.split("/"), other.split("/")):
        if "#" in (first, second):
            return True
        if first is None or second is None or (first != second and "+" not in (first, second)):
            return False
    return True


def _validate_pattern(pattern: str) -> str:
    levels = to_topic_filter(pattern).split("/")
    if "#" in levels[:-1] or any(len(level) > 1 and re.search(r"[+#]|\{\w+\}", level) for level in levels):
        raise ValueError(f"{quote_value(pattern)}: +, # and {{name}} must each be a whole level, and # the last")
    if not pattern.isprintable():
        raise ValueError("may not hold control characters")
    return pattern


Pattern = Annotated[Address, AfterValidator(_validate_pattern)]


def _require_known_fields(names: Iterable[str], known: Collection[str], place: str) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{place}: {describe_unknown('field', name, known)}")


class TopicSignals(SignalOptions):
    """Reads machine states and counters from a plant's own MQTT topic.

    `state`, `count` and `scrap` are paths into the JSON payload. Name the machine with `machine`, with `machine_field`,
    or as `{machine}` in `topic`; `names` translates the plant's names. `will` is the topic of the device's last will,
    and `offline` lists the values there that mean a lost link.
    """

    topic: Pattern
    machine_field: Address | None = None
    names: dict[str, Name] = Field(default_factory=dict)
    will: Pattern | None = None
    will_field: Address = "."
    offline: Values = ("offline", False, "lost", "disconnected")

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        _require_known_fields(placeholder_levels(self.topic), ["machine"], "topic")
        _require_known_fields(placeholder_levels(self.will or ""), ["machine"], "will")
        machine_sources = (self.machine, self.machine_field, placeholder_levels(self.topic))
        if sum(1 for source in machine_sources if source) != 1:
            raise ValueError("name the machine in one way: with machine, with machine_field, or as {machine} in topic")
        if self.machine and self.names:
            raise ValueError("names: does not go with machine")
        if not (self.state or self.count or self.scrap or self.timeout or self.will):
            raise ValueError("give at least one of state, count, scrap, timeout and will")
        return self


class EventMapping(StrictModel):
    """Reads orders or progress reports from a plant's own MQTT topic.

    `fields` gives the path to each field of the event in the JSON payload. `fixed` gives values for fields that the
    payload lacks, and `values` translates the plant's values for a field.
    """

    topic: Pattern
    event: Literal["order", "progress"]
    fields: dict[str, Address] = Field(default_factory=dict)
    fixed: dict[str, str | int | float | bool] = Field(default_factory=dict)
    values: dict[str, dict[str, str | int | float]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        all_fields = EVENT_OF_KIND[self.event].model_fields
        known = {name: field for name, field in all_fields.items() if name not in _NESTED_FIELDS}
        given: dict[str, Collection[str]] = {
            "topic": placeholder_levels(self.topic),
            "fields": self.fields,
            "fixed": self.fixed,
        }
        for place, names in (given | {"values": self.values}).items():
            _require_known_fields(names, known, place)
        for name, field in known.items():
            if field.is_required() and not any(name in names for names in given.values()):
                raise ValueError(f"fields: say where {name} is, here, in fixed or as {{{name}}} in topic")
        return self


def validate_mapped_topics(
    signals: Iterable[TopicSignals], mappings: Iterable[EventMapping], machines: Collection[str], own: Collection[str]
) -> None:
    """Raise InputError for an unknown machine, or for a pattern that matches one of the daemon's `own` topics."""
    pattern_by_place = {f"mappings[{number}].topic": mapping.topic for number, mapping in enumerate(mappings, 1)}
    for number, entry in enumerate(signals, 1):
        pattern_by_place[f"signals[{number}].topic"] = entry.topic
        if entry.will:
            pattern_by_place[f"signals[{number}].will"] = entry.will
        for name in entry.names.values():
            if name not in machines:
                raise InputError(f"signals[{number}].names: {describe_unknown('machine', name, machines)}")
    for place, pattern in pattern_by_place.items():
        for topic in own:
            if filters_overlap(to_topic_filter(pattern), topic):
                raise InputError(
                    f"{place}: {quote_value(pattern)} would also catch the daemon's own {topic}; narrow it"
                )
