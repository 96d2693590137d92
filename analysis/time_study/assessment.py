"""Holds what the reports say about one value of the shop file, and turns that into a finding."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ...shop.messages.time_study import Finding, ValueChange
from ...shop.model import Shop
from ..formatting import format_count, format_optional_instant
from .drift import DriftEstimate
from .rounding import round_significant


class EvidencePoint(NamedTuple):
    """One observation, expressed as a value of the key that is assessed."""

    at: int
    value: float
    use: Literal["used", "older", "outlier"]
    order_id: str | None = None
    machine: str | None = None


class Residual(NamedTuple):
    """The logarithm of a time, minus the mean logarithm of its step or machine. Residuals sort by age."""

    serial: int
    at: int
    value: float
    weight: float
    """Its share of a degree of freedom, after that mean has been estimated."""


@dataclass
class Assessment:
    """One value of the shop file, with the estimate of what it really is."""

    kind: Literal["time", "repair", "failures", "noise"]
    key: str
    stated: float
    estimate: DriftEstimate
    changes: list[ValueChange]
    """The edits to propose if the estimate has drifted."""
    since: int | None
    """The time of the first observation that the estimate rests on."""
    evidence: Callable[[], list[EvidencePoint]]
    """Returns the observations. They are worked out only on request."""
    product: str | None = None
    step: int | None = None
    stage: str | None = None
    machine: str | None = None
    left_out: int = 0
    """The number of runs that could not be measured or were outliers."""
    residuals: Sequence[Residual] = field(default=(), repr=False)
    """The input for the assessment of the noise."""

    @property
    def id(self) -> str:
        """An id that stays the same from one review to the next."""
        subject = self.product, self.step, self.stage, self.machine, self.key if self.kind == "noise" else None
        return f"{self.kind}-{hashlib.sha256(repr(subject).encode()).hexdigest()[:8]}"

    def to_finding(self, shop: Shop, test_count: int) -> Finding:
        """Return the finding, with its p-value corrected for the number of tests in the review."""
        estimate = self.estimate
        status: Literal["drifted", "thin", "steady"] = "steady"
        if estimate.p_value is None:
            status = "thin"
        elif estimate.has_drifted(test_count) and self.changes:
            status = "drifted"
        finding = Finding(
            id=self.id,
            kind=self.kind,
            product=self.product,
            step=self.step,
            stage=self.stage,
            machine=self.machine,
            key=self.key,
            status=status,
            stated=round_significant(self.stated, 10),
            observed=None if estimate.value is None else round_significant(estimate.value),
            low=None if estimate.low is None else round_significant(estimate.low),
            high=None if estimate.high is None else round_significant(estimate.high),
            count=estimate.count,
            older=estimate.start,
            left_out=self.left_out,
            since=format_optional_instant(shop, self.since),
            p_value=None if estimate.p_value is None else round_significant(min(1, estimate.p_value * test_count), 2),
            changes=self.changes if status == "drifted" else [],
            summary="",
        )
        finding["summary"] = _summarise(finding, shop)
        return finding


def _format_value(number: float) -> str:
    return f"{round_significant(number, 6):.12g}"


def _observation_noun(finding: Finding) -> str:
    if finding["kind"] == "failures":
        return "breakdown"
    return "repair" if finding["key"].startswith("repair") else "run"


def _summarise(finding: Finding, shop: Shop) -> str:
    """Return a finding as one sentence."""
    unit = "" if finding["kind"] == "noise" else f" {shop.time_unit}"
    subject = finding["machine"] or "the shop"
    if finding["product"]:
        subject = f"{finding['product']}, step {finding['step']} ({finding['stage']})"
    noun = _observation_noun(finding)
    stated = f"{_format_value(finding['stated'] or 0)}{unit}"
    if finding["observed"] is None:
        return f"{subject}: no {noun} yet tells whether {finding['key']} is {stated}"

    observed = f"{_format_value(finding['observed'])}{unit}"
    if count := finding["count"]:
        first_day = (finding["since"] or "")[:10]
        verb = "gives" if count == 1 else "give"
        evidence = f"{format_count(count, noun)} since {first_day} {verb} a {finding['key']} of {observed}"
        if finding["low"] and finding["high"]:
            evidence += f" (95%: {_format_value(finding['low'])} to {_format_value(finding['high'])})"
    else:
        evidence = f"no breakdown in {observed} of open time"

    if finding["status"] != "drifted":
        verdict = "too little to judge" if finding["status"] == "thin" else "which shows no drift from"
        return f"{subject}: {evidence}, {verdict} the {stated} in force"
    proposed = " and ".join(f"{change['key']} = {_format_value(change['new'])}" for change in finding["changes"])
    return f"{subject}: {evidence}, against the {stated} in force; proposed: {proposed}"
