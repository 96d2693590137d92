"""The sections that map a plant's own MQTT topics to events: `[[signals]]` and `[[mappings]]`."""

import re
from collections.abc import Collection, Iterable
from itertools import zip_longest
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ..errors import InputError, StrictModel, describe_unknown, quote_value
from ..events import EVENT_OF_KIND
from ..values import Name
from .signals import Address, SignalOptions, Values

_SLOT = re.compile(r"\{(\w+)\}")


def placeholder_levels(pattern: str) -> dict[str, int]:
    """The level at which each `{name}` stands in a topic pattern."""
    return {found[1]: at for at, level in enumerate(pattern.split("/")) if (found := _SLOT.fullmatch(level))}


def to_topic_filter(pattern: str) -> str:
    return "/".join("+" if _SLOT.fullmatch(level) else level for level in pattern.split("/"))


def filters_overlap(one: str, other: str) -> bool:
    """Whether some topic matches both filters (MQTT 3.1.1, 4.7)."""
    for first, second in zip_longest(one.split("/"), other.split("/")):
        if "#" in (first, second):
            return True
        if first is None or second is None or (first != second and "+" not in (first, second)):
            return False
    return True


def _pattern(pattern: str) -> str:
    levels = to_topic_filter(pattern).split("/")
    if "#" in levels[:-1] or any(len(level) > 1 and re.search(r"[+#]|\{\w+\}", level) for level in levels):
        raise ValueError(f"{quote_value(pattern)}: +, # and {{name}} must each be a whole level, and # the last")
    if not pattern.isprintable():
        raise ValueError("may not hold control characters")
    return pattern


Pattern = Annotated[Address, AfterValidator(_pattern)]


def _only(names: Iterable[str], known: Collection[str], place: str) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{place}: {describe_unknown('field', name, known)}")


class TopicSignals(SignalOptions):
    """States and counts on a topic. `state`, `count` and `scrap` are paths into its JSON."""

    topic: Pattern
    machine_field: Address | None = None
    names: dict[str, Name] = Field(default_factory=dict)
    will: Pattern | None = None
    will_field: Address = "."
    offline: Values = ("offline", False, "lost", "disconnected")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        _only(placeholder_levels(self.topic), ["machine"], "topic")
        _only(placeholder_levels(self.will or ""), ["machine"], "will")
        if sum(map(bool, (self.machine, self.machine_field, placeholder_levels(self.topic)))) != 1:
            raise ValueError("name the machine in one way: with machine, with machine_field, or as {machine} in topic")
        if self.machine and self.names:
            raise ValueError("names: does not go with machine")
        if not (self.state or self.count or self.scrap or self.timeout or self.will):
            raise ValueError("give at least one of state, count, scrap, timeout and will")
        return self


class EventMapping(StrictModel):
    """Orders or progress on a topic. `fields` says where each of our fields is, and `values` translates it."""

    topic: Pattern
    event: Literal["order", "progress"]
    fields: dict[str, Address] = Field(default_factory=dict)
    fixed: dict[str, str | int | float] = Field(default_factory=dict)
    values: dict[str, dict[str, str | int | float]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        known = EVENT_OF_KIND[self.event].model_fields
        given: dict[str, Collection[str]] = {
            "topic": placeholder_levels(self.topic),
            "fields": self.fields,
            "fixed": self.fixed,
        }
        for place, names in (given | {"values": self.values}).items():
            _only(names, known, place)
        for name, field in known.items():
            if field.is_required() and not any(name in names for names in given.values()):
                raise ValueError(f"fields: say where {name} is, here, in fixed or as {{{name}}} in topic")
        return self


def validate_mapped_topics(
    signals: Iterable[TopicSignals], mappings: Iterable[EventMapping], machines: Collection[str], own: Collection[str]
) -> None:
    """Refuse an unknown machine, and a pattern that would also catch one of the daemon's `own` topics."""
    patterns = {f"mappings[{number}].topic": each.topic for number, each in enumerate(mappings, 1)}
    for number, each in enumerate(signals, 1):
        patterns |= {f"signals[{number}].topic": each.topic} | (
            {f"signals[{number}].will": each.will} if each.will else {}
        )
        for name in each.names.values():
            if name not in machines:
                raise InputError(f"signals[{number}].names: {describe_unknown('machine', name, machines)}")
    for place, pattern in patterns.items():
        for topic in own:
            if filters_overlap(to_topic_filter(pattern), topic):
                raise InputError(
                    f"{place}: {quote_value(pattern)} would also catch the daemon's own {topic}; narrow it"
                )
