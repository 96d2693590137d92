"""Reviews the shop file's times against the machines' reports: which have drifted, and what they should be."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...shop.errors import InputError, quote_value
from ...shop.messages.time_study import Evidence, Point, Review, Statistics, ValueChange
from ...shop.model import DEFAULT_TIME_NOISE, Shop
from ...shop.values import format_instant
from ..formatting import format_optional_instant
from . import drift
from .assessment import Assessment, EvidencePoint, Residual
from .machine_drift import assess_machines
from .observations import TimeObservations
from .rounding import round_significant
from .step_drift import assess_steps

_MAX_RESIDUALS = 1000
"""A noise is estimated from at most so many of the latest residuals."""


def review_times(observations: TimeObservations, shop: Shop) -> Review:
    """Return a finding for every value of the shop on which something was reported, with the proposals first."""
    assessments = list(_assess_all(observations, shop))
    test_count = _count_tests(assessments)
    findings = [assessment.to_finding(shop, test_count) for assessment in assessments]
    findings.sort(key=lambda finding: not finding["changes"])
    return Review(
        time_unit=shop.time_unit,
        until=format_optional_instant(shop, observations.until),
        proposals=sum(bool(finding["changes"]) for finding in findings),
        findings=findings,
    )


def build_evidence(observations: TimeObservations, shop: Shop, finding_id: str) -> Evidence:
    """Return one finding with the observations behind it. Raise InputError if there is no such finding."""
    assessments = list(_assess_all(observations, shop))
    assessment = next((each for each in assessments if each.id == finding_id), None)
    if assessment is None:
        raise InputError(f"unknown finding {quote_value(finding_id)}; the shop file may have changed since")
    points = [
        Point(
            at=format_instant(point.at, shop.zone),
            value=round_significant(point.value, 6),
            order_id=point.order_id,
            machine=point.machine,
            use=point.use,
        )
        for point in assessment.evidence()
    ]
    return Evidence(
        finding=assessment.to_finding(shop, _count_tests(assessments)),
        points=points,
        statistics=_stopwatch_statistics(points) if assessment.kind == "time" else None,
    )


def _stopwatch_statistics(points: Iterable[Point]) -> Statistics | None:
    """Return the statistics of a stopwatch study on the points that were used, or None if they hold no time."""
    # This loads scipy.stats, which is slow and large, and which a review alone does not need.
    from .sample_statistics import sample_statistics

    used = [point for point in points if point["use"] == "used"]
    times = [point["value"] for point in used]
    if not any(times):
        return None
    order_ids = [str(point["order_id"]) for point in used]
    statistics, _ = sample_statistics(times, order_ids, sigma=3, keep_outliers=True)
    return statistics


def _count_tests(assessments: Iterable[Assessment]) -> int:
    """Return the factor of Bonferroni's correction.

    Unlike a stepwise correction, it lets no proposal depend on whether others were accepted.
    """
    return max(1, sum(assessment.estimate.p_value is not None for assessment in assessments))


def _assess_all(observations: TimeObservations, shop: Shop) -> Iterator[Assessment]:
    """Yield the assessments of the steps, of the machines, and of the noises."""
    time_residuals: list[Residual] = []
    for step_key, step, assessment in assess_steps(observations, shop):
        yield assessment
        if step.time_noise is None:
            time_residuals += assessment.residuals
        elif assessment.residuals:
            edit_serial = observations.last_edit("noise", step_key)
            noise = _assess_noise("time_noise", step.time_noise, assessment.residuals, edit_serial)
            noise.product = assessment.product
            noise.step = assessment.step
            noise.stage = assessment.stage
            yield noise

    repair_residuals: list[Residual] = []
    for assessment in assess_machines(observations, shop):
        yield assessment
        repair_residuals += assessment.residuals

    if time_residuals:
        stated = DEFAULT_TIME_NOISE if shop.time_noise is None else shop.time_noise
        yield _assess_noise("time_noise", stated, time_residuals, observations.last_edit("noise", "time_noise"))
    if repair_residuals:
        edit_serial = observations.last_edit("noise", "repair_noise")
        yield _assess_noise("repair_noise", shop.repair_noise, repair_residuals, edit_serial)


def _assess_noise(key: str, stated: float, residuals: Iterable[Residual], edit_serial: int) -> Assessment:
    """Assess a noise.

    Each residual is from the mean of its own step or machine, so a wrong standard time is not taken for noise.
    """
    latest = sorted(residuals)[-_MAX_RESIDUALS:]
    values = np.array([residual.value for residual in latest])
    weights = np.array([residual.weight for residual in latest])
    estimate = drift.estimate_since_last_change(
        [residual.serial for residual in latest],
        np.abs(values) / np.sqrt(weights),
        edit_serial,
        lambda start: drift.estimate_spread(values, weights, start, stated),
    )

    def evidence() -> list[EvidencePoint]:
        return [
            EvidencePoint(residual.at, abs(residual.value), "older" if index < estimate.start else "used")
            for index, residual in enumerate(latest)
        ]

    return Assessment(
        kind="noise",
        key=key,
        stated=stated,
        estimate=estimate,
        changes=[ValueChange(key=key, old=stated, new=min(1, round(estimate.value or 0, 2)))],
        since=latest[estimate.start].at if estimate.count else None,
        evidence=evidence,
    )
