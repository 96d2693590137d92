"""A study's standard times, or accepted proposals, as edits of the shop file's text."""

from collections.abc import Iterable, Iterator
from math import isclose

from ...shop.errors import InputError
from ...shop.messages.time_study import Change, Finding, TimeStudy
from ...shop.model import DEFAULT_TIME_NOISE, Shop
from ...shop.values import TimeUnit
from .shop_edits import EditTarget, apply_value_edits
from .shop_file import parse_shop_file

_Edit = tuple[EditTarget, str | None, Change]
"""Where, the stage that a step is expected to be at, and what."""


def apply_study(text: str, study: TimeStudy) -> str:
    """The file with the study's changes. Raises InputError if it is no longer the shop that the study was given."""
    if study["shop_time_unit"] is None:
        raise InputError("the study was made without a shop file, so it has no changes for one")
    edits = ((EditTarget(product=each["product"], step=each["step"]), each["stage"], each) for each in study["changes"])
    return _edited(text, edits, study["shop_time_unit"])


def apply_findings(text: str, findings: Iterable[Finding], time_unit: TimeUnit) -> str:
    """The file with some proposals accepted. Raises InputError if it has changed in what they are about."""
    return _edited(text, (edit for finding in findings for edit in _edits_of(finding)), time_unit)


def _edits_of(finding: Finding) -> Iterator[_Edit]:
    if not finding["changes"]:
        raise InputError(f"{finding['id']} proposes no change")
    place = EditTarget(finding["product"], finding["step"], finding["machine"])
    return ((place, finding["stage"], change) for change in finding["changes"])


def _edited(text: str, edits: Iterable[_Edit], time_unit: TimeUnit) -> str:
    shop = parse_shop_file(text.encode(), "the shop file")[0]
    if shop.time_unit != time_unit:
        raise InputError(
            f"the shop's time_unit is no longer {time_unit}, so nothing was saved; look at the times again"
        )
    values: dict[EditTarget, dict[str, float]] = {}
    for place, stage, change in edits:
        named = f"{place.product!r}, step {place.step}" if place.product else repr(place.machine or shop.name)
        if not _has(shop, place, stage):
            raise InputError(f"{named} is no longer in the shop file as it was, so nothing was saved")
        present = _in_force(shop, place, change["key"])
        if not any(isclose(present or 0, each or 0, rel_tol=1e-6) for each in (change["old"], change["new"])):
            raise InputError(f"{named}: {change['key']} has been changed since, so nothing was saved")
        values.setdefault(place, {})[change["key"]] = change["new"]
    return apply_value_edits(text, values)


def _has(shop: Shop, place: EditTarget, stage: str | None) -> bool:
    if place.product is None:
        return place.machine is None or place.machine in shop.machine
    route = shop.product[place.product].route if place.product in shop.product else ()
    return any((number, step.stage) == (place.step, stage) for number, step in enumerate(route, 1))


def _in_force(shop: Shop, place: EditTarget, key: str) -> float | None:
    values: dict[str, float | None]
    if place.product and place.step:
        step = shop.product[place.product].route[place.step - 1]
        values = step.model_dump(include={"per_unit", "per_load", "setup", "time_noise"})
    elif place.machine:
        repair, uptime = shop.repair_time_ms(place.machine), shop.mean_uptime_ms(place.machine)
        values = {"repair_time": repair / shop.unit_ms, "time_between_failures": uptime / shop.unit_ms}
    else:
        noise = DEFAULT_TIME_NOISE if shop.time_noise is None else shop.time_noise
        values = {"time_noise": noise, "repair_noise": shop.repair_noise}
    if key not in values:
        raise InputError(f"{key!r} is not a value that a time study changes there")
    return values[key]
