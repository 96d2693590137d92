"""A machine's repair time and its time between failures against its breakdowns."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from ...shop.messages.time_study import Change
from ...shop.model import Shop
from . import drift
from .assessment import Assessment, EvidencePoint, Residual, rounded
from .breakdowns import MeasuredPeriod
from .drift import FEWEST, LEVEL, DriftEstimate
from .observations import TimeObservations

LEAST = 0.2
"""The least change that is worth an edit."""


def machine_cases(seen: TimeObservations, shop: Shop) -> Iterator[Assessment]:
    for machine in shop.stage_of:
        if machine in seen.breakdowns:
            repairs, failures = _repairs(seen, shop, machine), _failures(seen, shop, machine)
            _propose(shop, machine, repairs, failures)
            yield from (repairs, failures) if seen.breakdowns[machine].repairs else (failures,)


def _repairs(seen: TimeObservations, shop: Shop, machine: str) -> Assessment:
    """No repair is an outlier: the long ones are what a mean repair time is about."""
    spells, stated = list(seen.breakdowns[machine].repairs), shop.repair_time_ms(machine) / shop.unit_ms
    times = np.array([spell.length for spell in spells]) / shop.unit_ms
    found = drift.latest(
        [spell.serial for spell in spells],
        np.log(times),
        seen.edited.get(("repair", machine), 0),
        lambda start: drift.mean_of(times, start, stated, shop.repair_noise, LEAST),
    )
    own, logs = spells[found.start :], np.log(times[found.start :])
    case = _case("repair", shop, machine, stated, spells, found)
    if len(own) >= FEWEST:
        residuals = zip(own, (logs - logs.mean()).tolist(), strict=True)
        case.residuals = [Residual(spell.serial, spell.at, each, 1 - 1 / len(own)) for spell, each in residuals]
    return case


def _failures(seen: TimeObservations, shop: Shop, machine: str) -> Assessment:
    stops, stated = seen.breakdowns[machine], shop.mean_uptime_ms(machine) / shop.unit_ms
    edited, (present, since, _) = seen.edited.get(("failures", machine), 0), stops.health
    if since is not None and seen.until:
        present += shop.calendar_of(machine).open_time(since, seen.until)
    spells, found = _estimate(list(stops.uptimes), present, shop.unit_ms, stated)
    if found.drifted() and any(each.serial <= edited for each in stops.uptimes):
        before = sum(spell.serial <= edited for spell in spells)
        if found.start <= before:
            _, found = _estimate(
                [each for each in stops.uptimes if each.serial > edited], present, shop.unit_ms, stated
            )
            found = replace(found, start=before + found.start)
    return _case("failures", shop, machine, stated, spells, found)


def _estimate(
    uptimes: list[MeasuredPeriod], present: int, unit: int, stated: float
) -> tuple[list[MeasuredPeriod], DriftEstimate]:
    """The whole times between breakdowns, and what they say together with the `present` one."""
    spells, carried = [], 0
    for spell in uptimes:
        carried += spell.length
        if spell.complete:
            spells.append(spell._replace(length=carried))
            carried = 0
    gaps, rest = np.array([spell.length for spell in spells]) / unit, (carried + present) / unit

    def since(start: int) -> DriftEstimate:
        # A machine that was cured shows it by a calm far longer than its breakdowns so far would allow.
        count, time = len(gaps) - start, float(gaps[start:].sum())
        cured = count >= FEWEST and rest > 5 * gaps[start:].max() and (time / (time + rest)) ** count < LEVEL / 10
        return drift.gap_of(gaps, rest, len(gaps) if cured else start, stated, LEAST)

    return spells, drift.latest([spell.serial for spell in spells], np.log(np.maximum(gaps, 1 / unit)), 0, since)


def _case(
    kind: Literal["repair", "failures"],
    shop: Shop,
    machine: str,
    stated: float,
    spells: list[MeasuredPeriod],
    found: DriftEstimate,
) -> Assessment:
    def marks() -> list[EvidencePoint]:
        return [
            EvidencePoint(
                spell.at, spell.length / shop.unit_ms, "older" if n < found.start else "used", machine=machine
            )
            for n, spell in enumerate(spells)
        ]

    key = "repair_time" if kind == "repair" else "time_between_failures"
    return Assessment(
        kind, key, stated, found, [], spells[found.start].at if found.count else None, marks, machine=machine
    )


def _propose(shop: Shop, machine: str, repairs: Assessment, failures: Assessment) -> None:
    """The two values hang together: the one may not exceed the other, and a default uptime follows the repair time."""
    repair = rounded(repairs.estimate.value or repairs.stated)
    uptime = max(repair, rounded(failures.estimate.value or failures.stated))
    changes = [
        Change(key=case.key, old=rounded(case.stated, 10), new=new)
        for case, new in ((repairs, repair), (failures, uptime))
    ]
    follows = not (shop.machine[machine].time_between_failures or shop.time_between_failures)
    repairs.changes = changes if follows or failures.stated < repair else changes[:1]
    if drift.differs(uptime / failures.stated, LEAST):
        failures.changes = changes[::-1] if uptime < repairs.stated else changes[1:]
