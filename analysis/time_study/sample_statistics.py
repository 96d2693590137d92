"""The tests of a time study on one series of times: normality, uniformity and sufficiency."""

from collections.abc import Sequence
from functools import cache
from math import ceil

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from ...shop.messages.time_study import Normality, Outlier, Statistics

Series = NDArray[np.float64]

LEVEL = 0.05
FEWEST = 5
"""N' itself rests on the deviation, so two samples that happen to agree must not pass for enough."""
_TIGHTNESS = 40
"""Two standard errors, for 95% confidence, over an accuracy of 5%."""
_DRAWS, _LARGEST_DRAWN = 9999, 100


def tidy(number: float) -> float:
    """Without the dust of floating point."""
    return float(f"{number:.10g}")


def sample_statistics(
    times: Sequence[float], places: Sequence[str], sigma: int = 2, *, keep_outliers: bool = False
) -> tuple[Statistics, list[int]]:
    """The figures, and which times they rest on. Those outside the limits are taken out until none is."""
    series, used, outliers = np.array(times, float), np.arange(len(times)), list[Outlier]()
    while True:
        mean, deviation = float(series[used].mean()), _deviation(series[used])
        lower, upper = tidy(mean - sigma * deviation), tidy(mean + sigma * deviation)
        outside = np.abs(series[used] - mean) > sigma * deviation + 1e-9 * mean
        outliers += (
            Outlier(place=places[each], time=tidy(times[each]), lower_limit=lower, upper_limit=upper)
            for each in used[outside]
        )
        if keep_outliers or not outside.any():
            break
        used = used[~outside]
    # The same as (40 * sqrt(N * sum(x^2) - sum(x)^2) / sum(x))^2, without its difference of large numbers.
    required = tidy((_TIGHTNESS * deviation / mean) ** 2 * (len(used) - 1) / len(used))
    figures = Statistics(
        samples=len(times),
        used=len(used),
        mean=tidy(mean),
        deviation=tidy(deviation) if len(used) > 1 else None,
        lower_limit=lower if len(used) > 1 else None,
        upper_limit=upper if len(used) > 1 else None,
        outliers=outliers,
        normality=_normality(series),
        required_samples=required,
        more_needed=max(0, max(FEWEST, ceil(required)) - len(used)),
    )
    return figures, used.tolist()


def _deviation(series: Series) -> float:
    return float(series.std(ddof=1)) if np.ptp(series) > 1e-12 * series.max() else 0.0


def _normality(series: Series) -> Normality | None:
    """A curve that was fitted to the samples lies closer to them than the true one, which the usual table ignores."""
    if len(series) < 4 or not (deviation := _deviation(series)):
        return None
    classic = stats.ks_1samp(series, stats.norm.cdf, (series.mean(), deviation))
    # Dallal and Wilkinson (1986) carry the distance for more than 100 samples over to that for 100.
    drawn = min(len(series), _LARGEST_DRAWN)
    distance = classic.statistic * (len(series) / drawn) ** 0.49
    p_value = (np.count_nonzero(_chance_distances(drawn) >= distance) + 1) / (_DRAWS + 1)
    return Normality(
        statistic=tidy(classic.statistic),
        p_value=tidy(p_value),
        p_value_classic=tidy(classic.pvalue),
        normal=bool(p_value >= LEVEL),
    )


@cache
def _chance_distances(count: int) -> Series:
    """Lilliefors' distribution: how far truly normal samples lie from their fitted curve. Only their count matters."""
    drawn = stats.goodness_of_fit(stats.norm, np.arange(count), statistic="ks", n_mc_samples=_DRAWS, rng=count)
    return np.asarray(drawn.null_distribution)
