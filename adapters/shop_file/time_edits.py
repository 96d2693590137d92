"""Writes a time study's standard times, or accepted proposals, into the text of the shop file."""

from collections.abc import Iterable, Iterator
from math import isclose
from typing import NamedTuple

from ...shop.errors import InputError
from ...shop.messages.time_study import Finding, TimeStudy, ValueChange
from ...shop.model import DEFAULT_TIME_NOISE, Shop
from ...shop.values import TimeUnit
from .edits import EditTarget, apply_value_edits
from .reader import parse_shop_file


class _TimeEdit(NamedTuple):
    """One change of a value. If the target is a step, it must still be at `expected_stage`."""

    target: EditTarget
    expected_stage: str | None
    change: ValueChange


def apply_study(text: str, study: TimeStudy) -> str:
    """Return the shop file with a study's changes. Raises InputError if it no longer fits the study."""
    if study["shop_time_unit"] is None:
        raise InputError("the study was made without a shop file, so it has no changes for one")
    edits = (
        _TimeEdit(EditTarget(product=change["product"], step=change["step"]), change["stage"], change)
        for change in study["changes"]
    )
    return _apply_edits(text, edits, study["shop_time_unit"])


def apply_findings(text: str, findings: Iterable[Finding], time_unit: TimeUnit) -> str:
    """Return the shop file with the proposals of some findings. Raises InputError if it no longer fits them."""
    return _apply_edits(text, _proposed_edits(findings), time_unit)


def _proposed_edits(findings: Iterable[Finding]) -> Iterator[_TimeEdit]:
    for finding in findings:
        if not finding["changes"]:
            raise InputError(f"{finding['id']} proposes no change")
        target = EditTarget(finding["product"], finding["step"], finding["machine"])
        for change in finding["changes"]:
            yield _TimeEdit(target, finding["stage"], change)


def _apply_edits(text: str, edits: Iterable[_TimeEdit], time_unit: TimeUnit) -> str:
    """Apply all edits, or none if someone has changed the time unit, a target or a value since they were proposed.

    A value that already is the new one is accepted, so applying an edit twice does no harm.
    """
    shop, _ = parse_shop_file(text.encode(), "the shop file")
    if shop.time_unit != time_unit:
        raise InputError(
            f"the shop's time_unit is no longer {time_unit}, so nothing was saved; look at the times again"
        )
    values: dict[EditTarget, dict[str, float]] = {}
    for target, expected_stage, change in edits:
        label = f"{target.product!r}, step {target.step}" if target.product else repr(target.machine or shop.name)
        if not _target_exists(shop, target, expected_stage):
            raise InputError(f"{label} is no longer in the shop file as it was, so nothing was saved")
        current = _current_value(shop, target, change["key"])
        if not any(isclose(current or 0, value or 0, rel_tol=1e-6) for value in (change["old"], change["new"])):
            raise InputError(f"{label}: {change['key']} has been changed since, so nothing was saved")
        values.setdefault(target, {})[change["key"]] = change["new"]
    return apply_value_edits(text, values)


def _target_exists(shop: Shop, target: EditTarget, expected_stage: str | None) -> bool:
    if target.product is None:
        return target.machine is None or target.machine in shop.machine
    route = shop.product[target.product].route if target.product in shop.product else ()
    return any(number == target.step and step.stage == expected_stage for number, step in enumerate(route, 1))


def _current_value(shop: Shop, target: EditTarget, key: str) -> float | None:
    """Return the value that applies to a target now, in the shop's time unit. It may be a default."""
    values: dict[str, float | None]
    if target.product and target.step:
        step = shop.product[target.product].route[target.step - 1]
        values = step.model_dump(include={"per_unit", "per_load", "setup", "time_noise"})
    elif target.machine:
        values = {
            "repair_time": shop.repair_time_ms(target.machine) / shop.unit_ms,
            "time_between_failures": shop.mean_uptime_ms(target.machine) / shop.unit_ms,
        }
    else:
        time_noise = DEFAULT_TIME_NOISE if shop.time_noise is None else shop.time_noise
        values = {"time_noise": time_noise, "repair_noise": shop.repair_noise}
    if key not in values:
        raise InputError(f"{key!r} is not a value that a time study changes there")
    return values[key]
