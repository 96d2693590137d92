"""Finds a machine's state and counters among the metrics of a birth, by their usual names if the shop file has none."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ...shop.errors import describe_unknown, quote_value
from ...shop.settings.sparkplug import DeviceOptions
from .payload import DataType

USUAL_METRIC_NAMES = {
    "state": ("Status/StateCurrent", "StateCurrent", "State", "Fault", "Available"),
    "count": ("Good Count", "Count"),
    "scrap": ("Scrap Count", "Reject Count", "Scrap"),
}
"""For each option, the metrics to look for, in order of preference."""
TEXT_STATE_OPTIONS = {
    "preset": "packml",
    "up": ("up", "running"),
    "down": ("down", "fault", "faulted"),
    "unknown": ("unknown",),
}


def resolve_metrics(
    options: DeviceOptions, types: Mapping[str, int], report_problem: Callable[[str], object]
) -> DeviceOptions:
    """Return the options with `state`, `count` and `scrap` set to metrics that a birth really has.

    `types` gives the data type of each metric in the birth. An option becomes None if its metric is missing, or if
    the meaning of its values is not known.
    """
    name_by_normal_form = {_normalise_name(name): name for name in types}
    update: dict[str, Any] = {}
    for key, usual_names in USUAL_METRIC_NAMES.items():
        configured = getattr(options, key)
        if configured is None:
            update[key] = _find_first(usual_names, name_by_normal_form)
        elif configured in types:
            update[key] = configured
        else:
            update[key] = None
            if configured:  # An empty name switches the metric off.
                report_problem(f"{key}: {describe_unknown('metric', configured, types)}")
    state = update["state"]
    if state and not (options.preset or options.up or options.down):
        update |= _infer_state_options(state, types[state])
        update["unknown"] = (*options.unknown, *update.get("unknown", ()))
        if not update.get("preset"):
            report_problem(
                f'say what the numbers of {quote_value(state)} mean, with preset = "packml" or with up and down'
            )
            update["state"] = None
    return options.model_copy(update=update)


def _find_first(candidates: Iterable[str], name_by_normal_form: Mapping[str, str]) -> str | None:
    for candidate in candidates:
        if name := name_by_normal_form.get(_normalise_name(candidate)):
            return name
    return None


def _infer_state_options(name: str, data_type: int) -> Mapping[str, object]:
    """Return the options that say what a state metric's values mean, or none if its name and type do not tell."""
    last_level = _normalise_name(name).rpartition("/")[2]
    if last_level == "fault":
        return {"preset": "fault"}
    if last_level == "available" or data_type == DataType.BOOLEAN:
        return {"preset": "boolean"}
    if data_type in (DataType.STRING, DataType.TEXT):
        return TEXT_STATE_OPTIONS
    # Under any other name, 1 often means running, which PackML would read as a breakdown.
    return {"preset": "packml"} if last_level == "statecurrent" else {}


def _normalise_name(name: str) -> str:
    """Return a metric's name without the differences of case, spacing and separators."""
    return re.sub("[ _-]", "", name).replace(".", "/").casefold()
