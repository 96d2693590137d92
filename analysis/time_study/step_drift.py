"""A step's standard time against its runs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import exp, log
from typing import NamedTuple

import numpy as np

from ...shop.definitions import Step
from ...shop.messages.time_study import Change
from ...shop.model import Shop
from . import drift
from .assessment import Assessment, EvidencePoint, Residual, rounded
from .drift import FEWEST, LEAST_SPREAD, DriftEstimate, Series
from .observations import TimeObservations
from .run_times import MeasuredRun, StepKey, visits_of

LEAST = 0.05
"""The least change in a step's time that is worth an edit."""
_BETTER = 10
"""Twice the logarithm of the likelihood ratio by which a less obvious explanation must fit better."""
_WIDEST = log(1e6)


class _Fit(NamedTuple):
    """Some `keys` times `factor` give the right mean, and then make up `share` of it. `logs` are the residuals."""

    keys: tuple[str, ...]
    factor: float
    share: float
    logs: Series

    @property
    def misfit(self) -> float:
        return len(self.logs) * log(max(float(self.logs.var()), LEAST_SPREAD**2))


@dataclass(frozen=True)
class _Estimate(DriftEstimate):
    """Its value is that of the first key of `fit`, which rests on the runs that are `used`."""

    fit: _Fit | None = None
    used: Sequence[int] = ()


def step_cases(seen: TimeObservations, shop: Shop) -> Iterator[tuple[StepKey, Step, Assessment]]:
    for visit, (number, step) in visits_of(shop).items():
        if (series := seen.runs.series.get(visit)) and (step.per_unit or step.per_load or step.setup):
            runs = _Runs(shop, step, series.runs)
            case = runs.case(seen.edited.get(("time", visit), 0))
            case.product, case.step, case.stage = visit[0], number, step.stage
            first = runs.runs[case.estimate.start - 1].serial if case.estimate.start else 0
            case.left_out += sum(serial > first for serial in series.left_out)
            yield visit, step, case


class _Runs:
    """The runs of one step, with the part that each key has in their standard times under the shop in force."""

    def __init__(self, shop: Shop, step: Step, runs: Sequence[MeasuredRun]) -> None:
        self._step, self._noise = step, shop.noise(step)
        self.runs = [
            run
            for run in runs
            if shop.stage_of.get(run.machine) == step.stage
            and (step.per_unit or (step.per_load and run.loads) or (step.setup and run.setup))
        ]
        speeds = np.array([shop.machine[run.machine].speed for run in self.runs])
        self._worked = np.array([run.worked for run in self.runs]) / shop.unit_ms
        parts = {
            "per_unit": step.per_unit * np.array([run.pieces for run in self.runs]) / speeds,
            "per_load": (step.per_load or 0) * np.array([run.loads for run in self.runs]) / speeds,
            "setup": step.setup * np.array([run.setup for run in self.runs], float),
        }
        self._parts: dict[str, Series] = {key: part for key, part in parts.items() if getattr(step, key)}
        self._standard: Series = np.sum(list(parts.values()), axis=0)
        self._logs = np.log(self._worked / self._standard)

    def case(self, edited: int) -> Assessment:
        found = drift.latest([run.serial for run in self.runs], self._logs, edited, self._estimate)
        fit, step = found.fit, self._step
        keys = fit.keys if fit else tuple(self._parts)[:1]
        factor = fit.factor if fit else 1
        changes = [Change(key=key, old=getattr(step, key), new=rounded(getattr(step, key) * factor)) for key in keys]
        since = self.runs[found.used[0]].at if found.used else None
        case = Assessment(
            "time", keys[0], getattr(step, keys[0]), found, changes, since, lambda: self._marks(found, keys)
        )
        case.left_out = len(self.runs) - found.start - found.count
        if fit and found.count >= FEWEST:
            # A part of an order spreads more than the whole, and it is the whole that is planned.
            whole = [(self.runs[n], each) for n, each in zip(found.used, fit.logs.tolist(), strict=True)]
            if len(whole := [(run, each) for run, each in whole if run.most]) >= FEWEST:
                mean, weight = sum(each for _, each in whole) / len(whole), 1 - 1 / len(whole)
                case.residuals = [Residual(run.serial, run.at, each - mean, weight) for run, each in whole]
        return case

    def _marks(self, found: _Estimate, keys: Sequence[str]) -> list[EvidencePoint]:
        scaled, stated, used = self._sum(keys), getattr(self._step, keys[0]), set(found.used)
        rest = self._worked - (self._standard - scaled)
        return [
            EvidencePoint(
                run.at,
                max(0, float(stated * rest[n] / scaled[n])),
                "used" if n in used else "older" if n < found.start else "outlier",
                run.order_id,
                run.machine,
            )
            for n, run in enumerate(self.runs)
            if scaled[n]
        ]

    def _sum(self, keys: Sequence[str]) -> Series:
        return np.asarray(np.sum([self._parts[key] for key in keys], axis=0))

    def _estimate(self, start: int) -> _Estimate:
        used = (start + np.flatnonzero(drift.ordinary(self._logs[start:], self._noise))).tolist()
        if not used:
            return _Estimate(start, 0)
        ratio = float(np.exp(self._logs[used]).mean())
        large = drift.differs(ratio, LEAST)
        fit = self._best_fit(used, ratio, choose=large and len(used) >= FEWEST)
        value = getattr(self._step, fit.keys[0]) * fit.factor
        if len(used) < FEWEST:
            return _Estimate(start, len(used), value, fit=fit, used=used)
        p_value = drift.mean_chance(log(ratio), self._logs[used], self._noise)
        low, high = drift.mean_interval(value, fit.logs, self._noise, fit.share)
        return _Estimate(start, len(used), value, low, high, p_value, large, fit, used)

    def _best_fit(self, used: list[int], ratio: float, *, choose: bool) -> _Fit:
        """The larger of setup and running time takes the blame, unless orders of several sizes show otherwise."""
        shares = {key: float((part[used] / self._standard[used]).mean()) for key, part in self._parts.items()}
        keys = tuple(sorted(filter(shares.__getitem__, shares), key=shares.__getitem__, reverse=True))
        alike = _Fit(keys, ratio, 1, self._logs[used] - log(ratio))
        running = tuple(key for key in keys if key != "setup")
        if running in ((), keys):
            return alike
        larger, smaller = (("setup",), running) if shares["setup"] > 0.5 else (running, ("setup",))
        fit = self._fit(used, larger)
        best = fit if fit and fit.share >= 1 / 3 else alike
        other = min(filter(None, (alike, self._fit(used, smaller))), key=lambda each: each.misfit) if choose else best
        return other if other.misfit < best.misfit - _BETTER else best

    def _fit(self, used: list[int], keys: tuple[str, ...]) -> _Fit | None:
        worked, scaled = self._worked[used], self._sum(keys)[used]
        fixed = np.maximum(0, self._standard[used] - scaled)

        def excess(power: float) -> float:
            return log(float((worked / (fixed + exp(power) * scaled)).mean()))

        if not excess(-_WIDEST) > 0 > excess(_WIDEST):
            return None
        # Plain bisection: scipy.optimize would add 24 MB to a worker that stays.
        low, high = -_WIDEST, _WIDEST
        while high - low > 1e-7:
            middle = (low + high) / 2
            low, high = (middle, high) if excess(middle) > 0 else (low, middle)
        factor = exp((low + high) / 2)
        fitted = fixed + factor * scaled
        return _Fit(keys, factor, float((factor * scaled / fitted).mean()), np.log(worked / fitted))
