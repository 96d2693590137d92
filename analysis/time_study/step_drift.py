"""Tests each step's standard time against its measured runs, and finds which of its keys should change."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import exp, log
from typing import NamedTuple

import numpy as np

from ...shop.definitions import Step
from ...shop.messages.time_study import ValueChange
from ...shop.model import Shop
from . import drift
from .assessment import Assessment, EvidencePoint, Residual
from .drift import MIN_OBSERVATIONS, MIN_SPREAD, DriftEstimate, Series
from .observations import TimeObservations
from .rounding import round_significant
from .step_runs import MeasuredRun, StepKey, steps_by_key

MIN_STEP_CHANGE = 0.05
"""The smallest relative change in a step's time that is worth an edit."""
_MIN_DEVIANCE_GAIN = 10
"""By how much a less obvious explanation must fit better, as twice the logarithm of the likelihood ratio."""
_MAX_LOG_FACTOR = log(1e6)


class _Fit(NamedTuple):
    """An explanation of the runs: some `keys` of the step, multiplied by `factor`, give the observed mean."""

    keys: tuple[str, ...]
    factor: float
    share: float
    """The share of the fitted time that those keys make up."""
    log_residuals: Series

    @property
    def deviance(self) -> float:
        """Minus twice the log-likelihood, up to a constant. Lower is better."""
        return len(self.log_residuals) * log(max(float(self.log_residuals.var()), MIN_SPREAD**2))


@dataclass(frozen=True)
class _StepEstimate(DriftEstimate):
    """An estimate of the first key of `fit`. `used` holds the indices of the runs that it rests on."""

    fit: _Fit | None = None
    used: Sequence[int] = ()


def assess_steps(observations: TimeObservations, shop: Shop) -> Iterator[tuple[StepKey, Step, Assessment]]:
    """Yield each step that has a standard time and has been finished at least once, with its assessment."""
    for step_key, (number, step) in steps_by_key(shop).items():
        step_runs = observations.runs.by_step.get(step_key)
        if step_runs is None or not (step.per_unit or step.per_load or step.setup):
            continue
        model = _StepTimeModel(shop, step, step_runs.runs)
        assessment = model.assess(observations.last_edit("time", step_key))
        assessment.product = step_key.product
        assessment.step = number
        assessment.stage = step.stage
        start = assessment.estimate.start
        last_older_serial = model.runs[start - 1].serial if start else 0
        assessment.left_out += sum(serial > last_older_serial for serial in step_runs.left_out)
        yield step_key, step, assessment


class _StepTimeModel:
    """The runs of one step, each with the standard time that the current shop file gives it.

    A standard time is the sum of up to three components, named by their keys: `per_unit`, `per_load` and `setup`.
    """

    def __init__(self, shop: Shop, step: Step, runs: Sequence[MeasuredRun]) -> None:
        self._step = step
        self._noise = shop.noise(step)
        self.runs = [
            run
            for run in runs
            if shop.stage_of.get(run.machine) == step.stage
            and (step.per_unit or (step.per_load and run.loads) or (step.setup and run.includes_setup))
        ]
        speeds = np.array([shop.machine[run.machine].speed for run in self.runs])
        components = {
            "per_unit": step.per_unit * np.array([run.pieces for run in self.runs]) / speeds,
            "per_load": (step.per_load or 0) * np.array([run.loads for run in self.runs]) / speeds,
            "setup": step.setup * np.array([run.includes_setup for run in self.runs], float),
        }
        self._components: dict[str, Series] = {key: times for key, times in components.items() if getattr(step, key)}
        self._standard: Series = np.sum(list(components.values()), axis=0)
        self._worked = np.array([run.worked_ms for run in self.runs]) / shop.unit_ms
        self._log_ratios = np.log(self._worked / self._standard)

    def assess(self, edit_serial: int) -> Assessment:
        """Return the step's assessment, without its product, number and stage."""
        serials = [run.serial for run in self.runs]
        estimate = drift.estimate_since_last_change(serials, self._log_ratios, edit_serial, self._estimate_from)
        keys = estimate.fit.keys if estimate.fit else tuple(self._components)[:1]
        factor = estimate.fit.factor if estimate.fit else 1
        stated = {key: getattr(self._step, key) for key in keys}
        return Assessment(
            kind="time",
            key=keys[0],
            stated=stated[keys[0]],
            estimate=estimate,
            changes=[ValueChange(key=key, old=old, new=round_significant(old * factor)) for key, old in stated.items()],
            since=self.runs[estimate.used[0]].at if estimate.used else None,
            evidence=lambda: self._evidence(estimate, keys),
            left_out=len(self.runs) - estimate.start - estimate.count,
            residuals=self._residuals(estimate),
        )

    def _residuals(self, estimate: _StepEstimate) -> list[Residual]:
        """Return the residuals of the runs that cover most of their order, if there are enough of them.

        A part of an order spreads more than the whole, and it is the whole that is planned.
        """
        if estimate.fit is None:
            return []
        pairs = zip(estimate.used, estimate.fit.log_residuals.tolist(), strict=True)
        whole_runs = [(self.runs[index], value) for index, value in pairs if self.runs[index].covers_most_pieces]
        if len(whole_runs) < MIN_OBSERVATIONS:
            return []
        mean = sum(value for _, value in whole_runs) / len(whole_runs)
        weight = 1 - 1 / len(whole_runs)
        return [Residual(run.serial, run.at, value - mean, weight) for run, value in whole_runs]

    def _evidence(self, estimate: _StepEstimate, keys: Sequence[str]) -> list[EvidencePoint]:
        """Return each run as the value that the first of `keys` would need, if only those keys were scaled."""
        scaled = self._sum_of(keys)
        worked_on_keys = self._worked - (self._standard - scaled)
        stated = getattr(self._step, keys[0])
        used = set(estimate.used)
        points = []
        for index, run in enumerate(self.runs):
            if not scaled[index]:
                continue
            value = max(0, float(stated * worked_on_keys[index] / scaled[index]))
            point = EvidencePoint(run.at, value, "used", run.order_id, run.machine)
            if index not in used:
                point = point._replace(use="older" if index < estimate.start else "outlier")
            points.append(point)
        return points

    def _sum_of(self, keys: Sequence[str]) -> Series:
        """Return the part of each run's standard time that comes from some keys."""
        return np.asarray(np.sum([self._components[key] for key in keys], axis=0))

    def _estimate_from(self, start: int) -> _StepEstimate:
        used = (start + np.flatnonzero(drift.inlier_mask(self._log_ratios[start:], self._noise))).tolist()
        if not used:
            return _StepEstimate(start, 0)
        mean_ratio = float(np.exp(self._log_ratios[used]).mean())
        is_large = drift.is_large_change(mean_ratio, MIN_STEP_CHANGE)
        fit = self._best_fit(used, mean_ratio, try_alternatives=is_large and len(used) >= MIN_OBSERVATIONS)
        value = getattr(self._step, fit.keys[0]) * fit.factor
        if len(used) < MIN_OBSERVATIONS:
            return _StepEstimate(start, len(used), value, fit=fit, used=used)
        p_value = drift.mean_p_value(log(mean_ratio), self._log_ratios[used], self._noise)
        low, high = drift.mean_interval(value, fit.log_residuals, self._noise, fit.share)
        return _StepEstimate(start, len(used), value, low, high, p_value, is_large, fit, used)

    def _best_fit(self, used: list[int], mean_ratio: float, *, try_alternatives: bool) -> _Fit:
        """Return the explanation to propose.

        The larger of setup and running time takes the blame, unless orders of several sizes clearly show otherwise.
        """
        shares = {key: float((times[used] / self._standard[used]).mean()) for key, times in self._components.items()}
        keys = tuple(sorted((key for key in shares if shares[key]), key=shares.__getitem__, reverse=True))
        all_keys_fit = _Fit(keys, mean_ratio, 1, self._log_ratios[used] - log(mean_ratio))
        running_keys = tuple(key for key in keys if key != "setup")
        if "setup" not in keys or not running_keys:
            return all_keys_fit

        setup_is_larger = shares["setup"] > 0.5
        larger_fit = self._fit_keys(used, ("setup",) if setup_is_larger else running_keys)
        obvious = larger_fit if larger_fit and larger_fit.share >= 1 / 3 else all_keys_fit
        if not try_alternatives:
            return obvious
        smaller_fit = self._fit_keys(used, running_keys if setup_is_larger else ("setup",))
        alternative = smaller_fit if smaller_fit and smaller_fit.deviance < all_keys_fit.deviance else all_keys_fit
        return alternative if alternative.deviance < obvious.deviance - _MIN_DEVIANCE_GAIN else obvious

    def _fit_keys(self, used: list[int], keys: tuple[str, ...]) -> _Fit | None:
        """Return the fit that scales only some keys, or None if no factor on them gives the observed mean."""
        worked = self._worked[used]
        scaled = self._sum_of(keys)[used]
        fixed = np.maximum(0, self._standard[used] - scaled)

        def log_excess(log_factor: float) -> float:
            return log(float((worked / (fixed + exp(log_factor) * scaled)).mean()))

        low = -_MAX_LOG_FACTOR
        high = _MAX_LOG_FACTOR
        if not log_excess(low) > 0 > log_excess(high):
            return None
        # This is plain bisection, because scipy.optimize would add 24 MB to a long-lived worker.
        while high - low > 1e-7:
            middle = (low + high) / 2
            if log_excess(middle) > 0:
                low = middle
            else:
                high = middle
        factor = exp((low + high) / 2)
        fitted = fixed + factor * scaled
        return _Fit(keys, factor, float((factor * scaled / fitted).mean()), np.log(worked / fitted))
