"""Changes the stages' changeover times in the text of a shop file."""

from collections.abc import Mapping
from copy import deepcopy

from ...shop.changeovers import Changeover
from ...shop.errors import InputError, describe_unknown
from ...shop.model import Shop
from .toml_editing import TomlDocument, TomlTable, set_values


def apply_changeover_edits(text: str, times: Mapping[str, float | None]) -> str:
    """Return the shop file with the time of any change of family set for some stages. None removes that time.

    Times for certain families or machines stay, and go before this one.
    """
    document = TomlDocument(text)
    stages = document.entries_by_name("stages")
    entries = document.entries("changeovers")
    for stage, time in times.items():
        if stage not in stages:
            raise InputError(describe_unknown("stage", stage, stages))
        found = [entry for entry in entries if _gives_stage_time(entry, stage)]
        if not found and time is not None:
            entries.append({"stage": stage, "time": time})
        for entry in found:
            if entry["time"] != time:
                _set_stage_time(entries, entry, stage, time)
    return document.as_string()


def find_stage_changeover(shop: Shop, stage: str) -> Changeover | None:
    """Return the entry that gives a stage's time for any change of family, which `apply_changeover_edits` sets."""
    general = (entry for entry in shop.changeovers if entry.time is not None and not (entry.before or entry.to))
    return next((entry for entry in general if stage in (entry.stage or ())), None)


def _list_stages(entry: TomlTable) -> list[str]:
    stages = entry.get("stage", [])
    return list(map(str, stages)) if isinstance(stages, list) else [str(stages)]


def _gives_stage_time(entry: TomlTable, stage: str) -> bool:
    return "time" in entry and not {"from", "to"} & entry.keys() and stage in _list_stages(entry)


def _set_stage_time(entries: list[TomlTable], entry: TomlTable, stage: str, time: float | None) -> None:
    """Set the time of one stage. If the entry is for other stages too, this one gets a copy of it."""
    if others := [name for name in _list_stages(entry) if name != stage]:
        entry["stage"] = others
        entry = deepcopy(entry) | {"stage": stage}
        entries.append(entry)
    set_values(entry, {"time": time})
    if entry.keys() == {"stage"}:
        entries.remove(entry)
