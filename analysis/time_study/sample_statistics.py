"""Runs the textbook tests of a time study on one series of times: normality, uniformity and sufficiency."""

from collections.abc import Sequence
from functools import cache
from math import ceil

import numpy as np
from scipy import stats

from ...shop.messages.time_study import Normality, Outlier, Statistics
from .drift import Series
from .rounding import trim_float_error

NORMALITY_SIGNIFICANCE = 0.05
MIN_SAMPLES = 5
"""The required sample size N' rests on the deviation, so two samples that happen to agree must not pass for enough."""
_CONFIDENCE_OVER_ACCURACY = 40
"""Two standard errors, for 95% confidence, over an accuracy of 5%."""
_NULL_DRAWS = 9999
_MAX_SIMULATED_SAMPLES = 100


def sample_statistics(
    times: Sequence[float], places: Sequence[str], sigma: int = 2, *, keep_outliers: bool = False
) -> tuple[Statistics, list[int]]:
    """Return the statistics of some times, and the indices of the times that they rest on.

    Times more than `sigma` deviations from the mean are taken out, again and again until none is. With `keep_outliers`
    they are only reported. `places` says where each time came from.
    """
    series = np.array(times, float)
    used = np.arange(len(times))
    outliers: list[Outlier] = []
    while True:
        mean = float(series[used].mean())
        deviation = _standard_deviation(series[used])
        lower = trim_float_error(mean - sigma * deviation)
        upper = trim_float_error(mean + sigma * deviation)
        is_outside = np.abs(series[used] - mean) > sigma * deviation + 1e-9 * mean
        outliers += (
            Outlier(place=places[index], time=trim_float_error(times[index]), lower_limit=lower, upper_limit=upper)
            for index in used[is_outside]
        )
        if keep_outliers or not is_outside.any():
            break
        used = used[~is_outside]
    # The same as (40 * sqrt(N * sum(x^2) - sum(x)^2) / sum(x))^2, without its difference of large numbers.
    required = trim_float_error((_CONFIDENCE_OVER_ACCURACY * deviation / mean) ** 2 * (len(used) - 1) / len(used))
    statistics = Statistics(
        samples=len(times),
        used=len(used),
        mean=trim_float_error(mean),
        deviation=trim_float_error(deviation) if len(used) > 1 else None,
        lower_limit=lower if len(used) > 1 else None,
        upper_limit=upper if len(used) > 1 else None,
        outliers=outliers,
        normality=_test_normality(series),
        required_samples=required,
        more_needed=max(0, max(MIN_SAMPLES, ceil(required)) - len(used)),
    )
    return statistics, used.tolist()


def _standard_deviation(series: Series) -> float:
    """Return the sample standard deviation, which is exactly 0 for times that differ only by rounding."""
    return float(series.std(ddof=1)) if np.ptp(series) > 1e-12 * series.max() else 0.0


def _test_normality(series: Series) -> Normality | None:
    """Return the result of Lilliefors' test, or None if the times are too few or all equal.

    The classic Kolmogorov-Smirnov p-value is given too. It is too high, because a curve that was fitted to the samples
    lies closer to them than the true one.
    """
    deviation = _standard_deviation(series)
    if len(series) < 4 or not deviation:
        return None
    classic = stats.ks_1samp(series, stats.norm.cdf, (series.mean(), deviation))
    # Dallal and Wilkinson (1986) carry the distance for more than 100 samples over to that for 100.
    simulated_count = min(len(series), _MAX_SIMULATED_SAMPLES)
    distance = classic.statistic * (len(series) / simulated_count) ** 0.49
    p_value = (np.count_nonzero(_null_distances(simulated_count) >= distance) + 1) / (_NULL_DRAWS + 1)
    return Normality(
        statistic=trim_float_error(classic.statistic),
        p_value=trim_float_error(p_value),
        p_value_classic=trim_float_error(classic.pvalue),
        normal=bool(p_value >= NORMALITY_SIGNIFICANCE),
    )


@cache
def _null_distances(count: int) -> Series:
    """Simulate Lilliefors' distribution: how far so many truly normal samples lie from their fitted curve."""
    result = stats.goodness_of_fit(stats.norm, np.arange(count), statistic="ks", n_mc_samples=_NULL_DRAWS, rng=count)
    return np.asarray(result.null_distribution)
