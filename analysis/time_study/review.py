"""The shop file's times against what the machines have reported: which have drifted, and what they should be."""

from collections.abc import Iterable, Iterator

import numpy as np

from ...shop.errors import InputError, quote_value
from ...shop.messages.time_study import Change, Evidence, Point, Review
from ...shop.model import DEFAULT_TIME_NOISE, Shop
from ...shop.values import format_instant
from . import drift
from .assessment import Assessment, EvidencePoint, Residual, rounded
from .machine_drift import machine_cases
from .observations import TimeObservations
from .step_drift import step_cases

LEAST = 0.2
"""The least change in a spread that is worth an edit."""
_POOLED = 1000


def review_times(seen: TimeObservations, shop: Shop) -> Review:
    """Every value of `shop` on which something was reported, the proposals first."""
    cases = list(_cases(seen, shop))
    tests = _tests(cases)
    findings = sorted((case.finding(shop, tests) for case in cases), key=lambda each: not each["changes"])
    return Review(
        time_unit=shop.time_unit,
        until=None if seen.until is None else format_instant(seen.until, shop.zone),
        proposals=sum(bool(each["changes"]) for each in findings),
        findings=findings,
    )


def evidence_for(seen: TimeObservations, shop: Shop, finding_id: str) -> Evidence:
    """One finding with the observations behind it."""
    from .sample_statistics import sample_statistics

    cases = list(_cases(seen, shop))
    if (case := next((each for each in cases if each.id == finding_id), None)) is None:
        raise InputError(f"unknown finding {quote_value(finding_id)}; the shop file may have changed since")
    points = [
        Point(
            at=format_instant(mark.at, shop.zone),
            value=rounded(mark.value, 6),
            order_id=mark.order_id,
            machine=mark.machine,
            use=mark.use,
        )
        for mark in case.marks()
    ]
    used = [point for point in points if point["use"] == "used"]
    times, places = [point["value"] for point in used], [str(point["order_id"]) for point in used]
    tested = sample_statistics(times, places, 3, keep_outliers=True)[0] if case.kind == "time" and any(times) else None
    return Evidence(finding=case.finding(shop, _tests(cases)), points=points, statistics=tested)


def _tests(cases: Iterable[Assessment]) -> int:
    """Bonferroni's correction. Unlike a stepwise one, it lets no proposal depend on whether others were accepted."""
    return max(1, sum(case.estimate.p_value is not None for case in cases))


def _cases(seen: TimeObservations, shop: Shop) -> Iterator[Assessment]:
    pooled: list[Residual] = []
    for visit, step, case in step_cases(seen, shop):
        yield case
        if step.time_noise is None:
            pooled += case.residuals
        elif case.residuals:
            own = _noise("time_noise", step.time_noise, case.residuals, seen.edited.get(("noise", visit), 0))
            own.product, own.step, own.stage = case.product, case.step, case.stage
            yield own
    machines = list(machine_cases(seen, shop))
    yield from machines
    for key, stated, residuals in (
        ("time_noise", DEFAULT_TIME_NOISE if shop.time_noise is None else shop.time_noise, pooled),
        ("repair_noise", shop.repair_noise, [each for case in machines for each in case.residuals]),
    ):
        if residuals:
            yield _noise(key, stated, residuals, seen.edited.get(("noise", key), 0))


def _noise(key: str, stated: float, residuals: Iterable[Residual], edited: int) -> Assessment:
    """Each residual is from its own step's or machine's mean, so a wrong standard time is not taken for noise."""
    own = sorted(residuals)[-_POOLED:]
    values, weights = np.array([each.value for each in own]), np.array([each.weight for each in own])
    found = drift.latest(
        [each.serial for each in own],
        np.abs(values) / np.sqrt(weights),
        edited,
        lambda start: drift.spread_of(values, weights, start, stated, LEAST),
    )
    changes = [Change(key=key, old=stated, new=min(1, round(found.value or 0, 2)))]

    def marks() -> list[EvidencePoint]:
        return [
            EvidencePoint(each.at, abs(each.value), "older" if n < found.start else "used")
            for n, each in enumerate(own)
        ]

    return Assessment("noise", key, stated, found, changes, own[found.start].at if found.count else None, marks)
