"""Which metrics of a birth hold a machine's state and counts, and what they mean, where the shop file does not say."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from ...shop.errors import describe_unknown, quote_value
from ...shop.settings.sparkplug import DeviceOptions
from .payload import DataType

NAMES = {
    "state": ("Status/StateCurrent", "StateCurrent", "State", "Fault", "Available"),
    "count": ("Good Count", "Count"),
    "scrap": ("Scrap Count", "Reject Count", "Scrap"),
}
WORDS = {"preset": "packml", "up": ("up", "running"), "down": ("down", "fault", "faulted"), "unknown": ("unknown",)}


def resolve_metrics(
    options: DeviceOptions, types: Mapping[str, int], complain: Callable[[str], object]
) -> DeviceOptions:
    """The options with the names that this birth has; a metric that it lacks, or that cannot be read, is None."""
    by_spelling = {_spelling(name): name for name in types}
    found: dict[str, Any] = {}
    for key, usual in NAMES.items():
        if (given := getattr(options, key)) is None:
            found[key] = next(filter(None, (by_spelling.get(_spelling(name)) for name in usual)), None)
        else:
            found[key] = given if given in types else None
            if given and not found[key]:
                complain(f"{key}: {describe_unknown('metric', given, types)}")
    if (state := found["state"]) and not (options.preset or options.up or options.down):
        found |= _meaning(state, types[state])
        found["unknown"] = (*options.unknown, *found.get("unknown", ()))
        if not found.get("preset"):
            complain(f'say what the numbers of {quote_value(state)} mean, with preset = "packml" or with up and down')
            found["state"] = None
    return options.model_copy(update=found)


def _meaning(name: str, kind: int) -> Mapping[str, object]:
    last = _spelling(name).rpartition("/")[2]
    if last == "fault":
        return {"preset": "fault"}
    if last == "available" or kind == DataType.BOOLEAN:
        return {"preset": "boolean"}
    if kind in (DataType.STRING, DataType.TEXT):
        return WORDS
    # Elsewhere 1 often means running, which PackML would take for a breakdown.
    return {"preset": "packml"} if last == "statecurrent" else {}


def _spelling(name: str) -> str:
    return re.sub("[ _-]", "", name).replace(".", "/").casefold()
