"""The statistics of drift: where a series last changed, and whether it has since agreed with a stated value."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import exp, inf, log, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy import special

Series = NDArray[np.float64]

SIGNIFICANCE = 0.01
"""The chance that a review of a shop in which nothing has drifted makes any proposal."""
MIN_OBSERVATIONS = 5
"""Fewer observations than this are not tested."""
MIN_SPREAD = 0.01
"""A smaller relative spread is treated as this one."""
MIN_RELATIVE_CHANGE = 0.2
"""The smallest change in a repair time, a time between failures or a noise that is worth an edit."""
_CHANGE_POINT_SCORE = 3.3
"""In standard errors. The largest score over all splits of an unchanged series exceeds it about one time in forty."""
_MIN_OUTLIER_DISTANCE = log(2)
_MAD_TO_DEVIATION = 1.4826
"""The standard deviation of a normal distribution over its median absolute deviation."""


@dataclass(frozen=True)
class DriftEstimate:
    """An estimate from the latest observations of a series, and its test against the stated value."""

    start: int
    """The index of the first observation since the series last changed."""
    count: int
    """The number of usable observations from `start` on."""
    value: float | None = None
    low: float | None = None
    """The lower end of the 95% confidence interval."""
    high: float | None = None
    p_value: float | None = None
    """None if the observations are too few for a test."""
    is_large: bool = False
    """Whether the difference from the stated value is worth an edit, should it be real."""

    def has_drifted(self, test_count: int = 1) -> bool:
        """Return whether the difference is large, and significant among so many tests."""
        return self.is_large and self.p_value is not None and self.p_value * test_count < SIGNIFICANCE


def estimate_since_last_change[EstimateT: DriftEstimate](
    serials: Sequence[int], scores: Series, edit_serial: int, estimate_from: Callable[[int], EstimateT]
) -> EstimateT:
    """Find the last change point in `scores`, and return `estimate_from` that index.

    `serials` numbers the event of each observation, and `edit_serial` that of the last edit of the stated value.
    Observations from before that edit may support the value, but cannot speak against it.
    """

    def estimate_ignoring_before(first: int) -> EstimateT:
        estimate = estimate_from(first + _last_change_point(scores[first:]))
        if estimate.p_value is None:
            return estimate
        # Half of the error rate is allowed to the whole series, and half to all of its tails, of which one was chosen.
        choices = len(scores) - first if estimate.start > first else 1
        return replace(estimate, p_value=min(1, estimate.p_value * 2 * choices))

    estimate = estimate_ignoring_before(0)
    first_after_edit = bisect_right(serials, edit_serial)
    if estimate.start < first_after_edit and estimate.has_drifted():
        return estimate_ignoring_before(first_after_edit)
    return estimate


def _last_change_point(scores: Series) -> int:
    """Return where the last stretch of like values begins, by binary segmentation with Wilcoxon's rank sum."""
    start = 0
    while (count := len(scores) - start) >= 2 * MIN_OBSERVATIONS:
        _, value_indices, ties = np.unique(scores[start:].round(3), return_inverse=True, return_counts=True)
        centred_ranks = (ties.cumsum() - ties / 2)[value_indices] - count / 2
        splits = np.arange(1, count - MIN_OBSERVATIONS + 1)
        standard_errors = np.sqrt(splits * (count - splits) / (count - 1) * centred_ranks.var())
        split_scores = np.abs(centred_ranks.cumsum()[splits - 1]) / np.maximum(standard_errors, 1e-9)
        if split_scores.max() < _CHANGE_POINT_SCORE:
            break
        start += int(splits[split_scores.argmax()])
    return start


def inlier_mask(logs: Series, noise: float) -> NDArray[np.bool_]:
    """Return False for each gross outlier, such as a finish that was reported the next day.

    An outlier is beyond twice or half the median, and beyond five deviations by both the stated and the observed noise.
    """
    if len(logs) < MIN_OBSERVATIONS:
        return np.ones(len(logs), bool)
    distances = np.abs(logs - np.median(logs))
    limit = max(_MIN_OUTLIER_DISTANCE, 5 * noise, 5 * _MAD_TO_DEVIATION * float(np.median(distances)))
    return np.asarray(distances <= limit)


def _log_mean_error(logs: Series) -> float:
    """Return the standard error of the logarithm of a mean, from the logarithms of its terms (Cox's method).

    A good or a bad day touches several runs in a row, so autocorrelated runs count for fewer.
    """
    count = len(logs)
    centred = logs - logs.mean()
    variance = max(float(logs.var(ddof=1)), MIN_SPREAD**2)
    autocorrelation = min(0.8, max(0, float(centred[1:] @ centred[:-1]) / (variance * (count - 1))))
    independent_variance = variance / count + variance**2 / (2 * (count - 1))
    return sqrt(independent_variance * (1 + autocorrelation) / (1 - autocorrelation))


def _t_test_p_value(statistic: float, degrees_of_freedom: float) -> float:
    """Return the two-sided p-value of Student's t."""
    return float(2 * special.stdtr(degrees_of_freedom, -abs(statistic)))


def _confidence_interval(value: float, log_error: float, degrees_of_freedom: float) -> tuple[float, float]:
    """Return the 95% interval of a value, from the standard error of its logarithm."""
    factor = exp(min(20, float(special.stdtrit(degrees_of_freedom, 0.975)) * log_error))
    return value / factor, value * factor


def mean_p_value(log_ratio: float, logs: Series, noise: float) -> float:
    """Return the p-value for the logarithm of an observed over a stated mean. `logs` are those of the mean's terms.

    It is the larger of the p-values by the terms' own spread and by the shop's `noise`. Where work is mostly quick and
    now and then long, a few runs often lack the long ones, and then agree too well.
    """
    by_noise = 2 * float(special.ndtr(-abs(log_ratio) * sqrt(len(logs)) / max(noise, MIN_SPREAD)))
    by_own_spread = _t_test_p_value(log_ratio / _log_mean_error(logs), len(logs) - 1)
    return max(by_noise, by_own_spread)


def mean_interval(value: float, logs: Series, noise: float, share: float = 1) -> tuple[float, float]:
    """Return the 95% interval of a value that makes up `share` of a mean.

    It is the wider of the intervals by the terms' own spread and by the shop's `noise`.
    """
    by_own_spread = _confidence_interval(value, _log_mean_error(logs) / share, len(logs) - 1)
    by_noise = _confidence_interval(value, noise / sqrt(len(logs)) / share, inf)
    # The interval with the smaller lower end is the wider one.
    return min(by_own_spread, by_noise)


def is_large_change(ratio: float, min_change: float = MIN_RELATIVE_CHANGE) -> bool:
    """Return whether a ratio differs from 1 by a factor of `1 + min_change` or more, in either direction."""
    return not 1 / (1 + min_change) < ratio < 1 + min_change


def estimate_mean(times: Series, start: int, stated: float, noise: float) -> DriftEstimate:
    """Estimate the mean of the times from `start` on, and test it against the stated mean."""
    recent = times[start:]
    if len(recent) < MIN_OBSERVATIONS:
        return DriftEstimate(start, len(recent), float(recent.mean()) if len(recent) else None)
    mean = float(recent.mean())
    logs = np.log(recent)
    low, high = mean_interval(mean, logs, noise)
    p_value = mean_p_value(log(mean / stated), logs, noise)
    return DriftEstimate(start, len(recent), mean, low, high, p_value, is_large_change(mean / stated))


def estimate_mean_gap(gaps: Series, open_gap: float, start: int, stated: float) -> DriftEstimate:
    """Estimate the mean time between events from `start` on, and test it by the exact Poisson test.

    `open_gap` is the time since the last event. Events that come in bursts count for fewer. With no event at all, the
    time that has passed stands for the mean.
    """
    recent = gaps[start:]
    count = len(recent)
    total_time = float(recent.sum()) + open_gap
    if not total_time:
        return DriftEstimate(start, count)
    dispersion = max(1, float(recent.var(ddof=1) / recent.mean() ** 2)) if count >= 2 and recent.any() else 1
    events = count / dispersion
    exposure = total_time / dispersion
    mean = total_time / max(1, count)
    low = exposure / float(special.gammaincinv(events + 1, 0.975))
    high = exposure / float(special.gammaincinv(events, 0.025)) if count else None
    if count < MIN_OBSERVATIONS and total_time < MIN_OBSERVATIONS * stated:
        return DriftEstimate(start, count, mean, low, high)
    expected_events = exposure / stated
    lower_tail = special.gammaincc(events + 1, expected_events)
    upper_tail = special.gammainc(events, expected_events) if count else 1
    p_value = min(1, 2 * float(min(lower_tail, upper_tail)))
    return DriftEstimate(start, count, mean, low, high, p_value, is_large_change(mean / stated))


def estimate_spread(residuals: Series, weights: Series, start: int, stated: float) -> DriftEstimate:
    """Estimate the standard deviation of the residuals from `start` on, and test it against the stated noise.

    Each residual brings its weight in degrees of freedom. The standard error follows from the residuals' kurtosis,
    because the chi-squared test holds only for normal values.
    """
    squares = residuals[start:] ** 2
    degrees_of_freedom = float(weights[start:].sum())
    if not degrees_of_freedom:
        return DriftEstimate(start, 0)
    spread = sqrt(float(squares.sum()) / degrees_of_freedom)
    if degrees_of_freedom < 4 * MIN_OBSERVATIONS:
        return DriftEstimate(start, len(squares), spread)
    kurtosis_less_one = float(squares.var() / squares.mean() ** 2) if squares.any() else 0
    log_error = sqrt(max(2, kurtosis_less_one) / degrees_of_freedom) / 2
    # The cube root of a variance is close to normal (Wilson and Hilferty); its logarithm has a long lower tail.
    ratio = max(spread, MIN_SPREAD) / max(stated, MIN_SPREAD)
    p_value = _t_test_p_value(1.5 * (ratio ** (2 / 3) - 1) / log_error, degrees_of_freedom)
    is_large = is_large_change(ratio) and abs(min(1, spread) - stated) >= 2 * MIN_SPREAD
    low, high = _confidence_interval(spread, log_error, degrees_of_freedom)
    return DriftEstimate(start, len(squares), spread, low, high, p_value, is_large)
