"""One value of the shop file with what the reports say on it, and how that is told."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ...shop.messages.time_study import Change, Finding
from ...shop.model import Shop
from ...shop.values import format_instant
from .drift import DriftEstimate


class EvidencePoint(NamedTuple):
    """One observation, as a value of its case's key."""

    at: int
    value: float
    use: Literal["used", "older", "outlier"]
    order_id: str | None = None
    machine: str | None = None


class Residual(NamedTuple):
    """The logarithm of a time over its own group's mean. `weight` is what that mean leaves of a degree of freedom."""

    serial: int
    at: int
    value: float
    weight: float


@dataclass
class Assessment:
    """`changes` are proposed if the estimate has drifted. `since` is when the first value that it rests on came."""

    kind: Literal["time", "repair", "failures", "noise"]
    key: str
    stated: float
    estimate: DriftEstimate
    changes: list[Change]
    since: int | None
    marks: Callable[[], list[EvidencePoint]]
    product: str | None = None
    step: int | None = None
    stage: str | None = None
    machine: str | None = None
    left_out: int = 0
    residuals: Sequence[Residual] = field(default=(), repr=False)

    @property
    def id(self) -> str:
        named = self.product, self.step, self.stage, self.machine, self.key if self.kind == "noise" else None
        return f"{self.kind}-{hashlib.sha256(repr(named).encode()).hexdigest()[:8]}"

    def finding(self, shop: Shop, tests: int) -> Finding:
        estimate = self.estimate
        drifted = estimate.drifted(tests) and bool(self.changes)
        found = Finding(
            id=self.id,
            kind=self.kind,
            product=self.product,
            step=self.step,
            stage=self.stage,
            machine=self.machine,
            key=self.key,
            status="drifted" if drifted else "thin" if estimate.p_value is None else "steady",
            stated=rounded(self.stated, 10),
            observed=None if estimate.value is None else rounded(estimate.value),
            low=None if estimate.low is None else rounded(estimate.low),
            high=None if estimate.high is None else rounded(estimate.high),
            count=estimate.count,
            older=estimate.start,
            left_out=self.left_out,
            since=None if self.since is None else format_instant(self.since, shop.zone),
            p_value=None if estimate.p_value is None else rounded(min(1, estimate.p_value * tests), 2),
            changes=self.changes if drifted else [],
            summary="",
        )
        found["summary"] = _summary(found, shop)
        return found


def rounded(number: float, digits: int = 3) -> float:
    """To no more digits than an estimate can bear."""
    return float(f"{number:.{digits}g}")


def _shown(number: float) -> str:
    return f"{rounded(number, 6):.12g}"


def _summary(found: Finding, shop: Shop) -> str:
    kind, key, count, observed = found["kind"], found["key"], found["count"], found["observed"]
    unit = "" if kind == "noise" else f" {shop.time_unit}"
    subject = found["machine"] or "the shop"
    if found["product"]:
        subject = f"{found['product']}, step {found['step']} ({found['stage']})"
    thing = "breakdown" if kind == "failures" else "repair" if key.startswith("repair") else "run"
    stated = f"{_shown(found['stated'] or 0)}{unit}"
    if observed is None:
        return f"{subject}: no {thing} yet tells whether {key} is {stated}"
    if count:
        span = f" (95%: {_shown(found['low'])} to {_shown(found['high'])})" if found["low"] and found["high"] else ""
        seen = f"{count} {thing}{'s' * (count > 1)} since {(found['since'] or '')[:10]} give{'s' * (count == 1)}"
        seen += f" a {key} of {_shown(observed)}{unit}{span}"
    else:
        seen = f"no breakdown in {_shown(observed)}{unit} of open time"
    if found["status"] != "drifted":
        verdict = "too little to judge" if found["status"] == "thin" else "which shows no drift from"
        return f"{subject}: {seen}, {verdict} the {stated} in force"
    proposed = " and ".join(f"{change['key']} = {_shown(change['new'])}" for change in found["changes"])
    return f"{subject}: {seen}, against the {stated} in force; proposed: {proposed}"
