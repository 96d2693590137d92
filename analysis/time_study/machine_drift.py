"""Tests each machine's repair time and time between failures against its reported breakdowns."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from ...shop.messages.time_study import ValueChange
from ...shop.model import Shop
from . import drift
from .assessment import Assessment, EvidencePoint, Residual
from .breakdowns import MeasuredPeriod
from .drift import MIN_OBSERVATIONS, SIGNIFICANCE, DriftEstimate
from .observations import TimeObservations
from .rounding import round_significant


def assess_machines(observations: TimeObservations, shop: Shop) -> Iterator[Assessment]:
    """Yield the assessments of every machine that has reported. That of its repair time needs a measured repair."""
    for machine in shop.stage_of:
        if machine not in observations.breakdowns:
            continue
        repairs = _assess_repair_time(observations, shop, machine)
        failures = _assess_time_between_failures(observations, shop, machine)
        _set_changes(shop, machine, repairs, failures)
        if observations.breakdowns[machine].repairs:
            yield repairs
        yield failures


def _assess_repair_time(observations: TimeObservations, shop: Shop, machine: str) -> Assessment:
    """Assess the mean repair time. No repair is treated as an outlier, because the long ones matter most to it."""
    repairs = list(observations.breakdowns[machine].repairs)
    stated = shop.repair_time_ms(machine) / shop.unit_ms
    times = np.array([repair.length for repair in repairs]) / shop.unit_ms
    estimate = drift.estimate_since_last_change(
        [repair.serial for repair in repairs],
        np.log(times),
        observations.last_edit("repair", machine),
        lambda start: drift.estimate_mean(times, start, stated, shop.repair_noise),
    )
    assessment = _build_assessment("repair", shop, machine, stated, repairs, estimate)
    recent = repairs[estimate.start :]
    if len(recent) >= MIN_OBSERVATIONS:
        logs = np.log(times[estimate.start :])
        assessment.residuals = [
            Residual(repair.serial, repair.at, residual, weight=1 - 1 / len(recent))
            for repair, residual in zip(recent, (logs - logs.mean()).tolist(), strict=True)
        ]
    return assessment


def _assess_time_between_failures(observations: TimeObservations, shop: Shop, machine: str) -> Assessment:
    recorder = observations.breakdowns[machine]
    stated = shop.mean_uptime_ms(machine) / shop.unit_ms
    current_uptime = recorder.state.uptime
    if recorder.state.counted_until is not None and observations.until:
        current_uptime += shop.calendar_of(machine).open_time(recorder.state.counted_until, observations.until)
    uptimes, estimate = _estimate_uptime(recorder.uptimes, current_uptime, shop.unit_ms, stated)

    # Uptime from before an edit cannot speak against it. An edit may fall within an uptime, and so splits it.
    edit_serial = observations.last_edit("failures", machine)
    if estimate.has_drifted() and any(period.serial <= edit_serial for period in recorder.uptimes):
        count_before_edit = sum(uptime.serial <= edit_serial for uptime in uptimes)
        if estimate.start <= count_before_edit:
            after_edit = [period for period in recorder.uptimes if period.serial > edit_serial]
            _, estimate = _estimate_uptime(after_edit, current_uptime, shop.unit_ms, stated)
            estimate = replace(estimate, start=count_before_edit + estimate.start)
    return _build_assessment("failures", shop, machine, stated, uptimes, estimate)


def _estimate_uptime(
    periods: Iterable[MeasuredPeriod], current_uptime: int, unit_ms: int, stated: float
) -> tuple[list[MeasuredPeriod], DriftEstimate]:
    """Join the periods into whole uptimes between breakdowns, and return those with the estimate of their mean."""
    uptimes = []
    length = 0
    for period in periods:
        length += period.length
        if period.complete:
            uptimes.append(period._replace(length=length))
            length = 0
    gaps = np.array([uptime.length for uptime in uptimes]) / unit_ms
    open_gap = (length + current_uptime) / unit_ms

    def estimate_from(start: int) -> DriftEstimate:
        # A machine whose fault was removed shows it by an uptime far longer than its breakdowns so far would allow.
        count = len(gaps) - start
        total = float(gaps[start:].sum())
        if count >= MIN_OBSERVATIONS and open_gap > 5 * gaps[start:].max():
            chance_of_open_gap = (total / (total + open_gap)) ** count
            if chance_of_open_gap < SIGNIFICANCE / 10:
                start = len(gaps)
        return drift.estimate_mean_gap(gaps, open_gap, start, stated)

    serials = [uptime.serial for uptime in uptimes]
    scores = np.log(np.maximum(gaps, 1 / unit_ms))
    return uptimes, drift.estimate_since_last_change(serials, scores, 0, estimate_from)


def _build_assessment(
    kind: Literal["repair", "failures"],
    shop: Shop,
    machine: str,
    stated: float,
    periods: Sequence[MeasuredPeriod],
    estimate: DriftEstimate,
) -> Assessment:
    def evidence() -> list[EvidencePoint]:
        return [
            EvidencePoint(
                period.at, period.length / shop.unit_ms, "older" if index < estimate.start else "used", machine=machine
            )
            for index, period in enumerate(periods)
        ]

    return Assessment(
        kind=kind,
        key="repair_time" if kind == "repair" else "time_between_failures",
        stated=stated,
        estimate=estimate,
        changes=[],
        since=periods[estimate.start].at if estimate.count else None,
        evidence=evidence,
        machine=machine,
    )


def _set_changes(shop: Shop, machine: str, repairs: Assessment, failures: Assessment) -> None:
    """Fill in the changes of a machine's two assessments, so that either alone leaves a valid shop file.

    The repair time may not exceed the time between failures, and the default of the latter follows the repair time.
    A change to one value may therefore need a change to the other.
    """
    repair_time = round_significant(repairs.estimate.value or repairs.stated)
    uptime = max(repair_time, round_significant(failures.estimate.value or failures.stated))
    repair_change = ValueChange(key=repairs.key, old=round_significant(repairs.stated, 10), new=repair_time)
    uptime_change = ValueChange(key=failures.key, old=round_significant(failures.stated, 10), new=uptime)

    repairs.changes = [repair_change]
    uptime_is_default = not (shop.machine[machine].time_between_failures or shop.time_between_failures)
    if uptime_is_default or failures.stated < repair_time:
        repairs.changes.append(uptime_change)
    if drift.is_large_change(uptime / failures.stated):
        failures.changes = [uptime_change]
        if uptime < repairs.stated:
            failures.changes.append(repair_change)
