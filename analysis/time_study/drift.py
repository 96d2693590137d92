"""The statistics of drift: where a series last changed, and whether it has since agreed with a stated value."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import exp, inf, log, sqrt
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import special

Series = NDArray[np.float64]

LEVEL = 0.01
"""The chance that a review of a shop in which nothing has drifted makes any proposal."""
FEWEST = 5
LEAST_SPREAD = 0.01
"""Times that agree more closely than this are taken to agree only so far."""
_CHANGE = 3.3
"""In standard errors. The largest over all cuts of an unchanged series passes it about one time in forty."""
_GROSS = log(2)


@dataclass(frozen=True)
class DriftEstimate:
    """What the `count` usable values from `start` on say. `p_value` is None if they are too few for a test.

    The difference from the stated value is `large` if it is worth an edit, should it be real.
    """

    start: int
    count: int
    value: float | None = None
    low: float | None = None
    high: float | None = None
    p_value: float | None = None
    large: bool = False

    def drifted(self, tests: int = 1) -> bool:
        return self.large and self.p_value is not None and self.p_value * tests < LEVEL


Kind = TypeVar("Kind", bound=DriftEstimate)


def latest(serials: Sequence[int], scores: Series, edited: int, estimate: Callable[[int], Kind]) -> Kind:
    """The estimate from the values since their last change. Those from before an edit cannot speak against it."""

    def since(first: int) -> Kind:
        found = estimate(first + last_change(scores[first:]))
        # Half of the error is allowed to the whole series, and half to all of its ends, of which one was picked.
        picks = 2 * (len(scores) - first if found.start > first else 1)
        return found if found.p_value is None else replace(found, p_value=min(1, found.p_value * picks))

    found, fresh = since(0), bisect_right(serials, edited)
    return since(fresh) if found.start < fresh and found.drifted() else found


def last_change(scores: Series) -> int:
    """Where the last stretch of like values begins, by Wilcoxon's rank sum at every cut, again and again."""
    start = 0
    while (count := len(scores) - start) >= 2 * FEWEST:
        _, place, ties = np.unique(scores[start:].round(3), return_inverse=True, return_counts=True)
        ranks = (ties.cumsum() - ties / 2)[place] - count / 2
        cuts = np.arange(1, count - FEWEST + 1)
        errors = np.sqrt(cuts * (count - cuts) / (count - 1) * ranks.var())
        distances = np.abs(ranks.cumsum()[cuts - 1]) / np.maximum(errors, 1e-9)
        if distances.max() < _CHANGE:
            break
        start += int(cuts[distances.argmax()])
    return start


def ordinary(logs: Series, noise: float) -> NDArray[np.bool_]:
    """All but the gross outliers, such as a finish reported the next day: twice or half the median, and far out."""
    if len(logs) < FEWEST:
        return np.ones(len(logs), bool)
    distances = np.abs(logs - np.median(logs))
    return np.asarray(distances <= max(_GROSS, 5 * noise, 5 * 1.4826 * float(np.median(distances))))


def _mean_error(logs: Series) -> float:
    """The standard error of the logarithm of a mean, from the logarithms of its terms (Cox's, for skewed times).

    A good or a bad day touches several runs in a row, and so they count for fewer.
    """
    count, centred = len(logs), logs - logs.mean()
    variance = max(float(logs.var(ddof=1)), LEAST_SPREAD**2)
    alike = min(0.8, max(0, float(centred[1:] @ centred[:-1]) / (variance * (count - 1))))
    return sqrt((variance / count + variance**2 / (2 * (count - 1))) * (1 + alike) / (1 - alike))


def chance(distance: float, freedom: float) -> float:
    """Of being so many standard errors off, either way."""
    return float(2 * special.stdtr(freedom, -abs(distance)))


def interval(value: float, error: float, freedom: float) -> tuple[float, float]:
    """95%, from the standard error of the value's logarithm."""
    factor = exp(min(20, float(special.stdtrit(freedom, 0.975)) * error))
    return value / factor, value * factor


def mean_chance(distance: float, logs: Series, noise: float) -> float:
    """That a mean's logarithm is so far off, going by its terms' own spread or by the shop's `noise`, if that is more.

    Where work is mostly quick and now and then long, a few runs often lack the long ones, and then agree too well.
    """
    by_noise = 2 * float(special.ndtr(-abs(distance) * sqrt(len(logs)) / max(noise, LEAST_SPREAD)))
    return max(by_noise, chance(distance / _mean_error(logs), len(logs) - 1))


def mean_interval(value: float, logs: Series, noise: float, share: float = 1) -> tuple[float, float]:
    """The wider by those two spreads, for a value that makes up `share` of the mean."""
    own = interval(value, _mean_error(logs) / share, len(logs) - 1)
    return min(own, interval(value, noise / sqrt(len(logs)) / share, inf))


def differs(ratio: float, share: float) -> bool:
    return not 1 / (1 + share) < ratio < 1 + share


def mean_of(times: Series, start: int, stated: float, noise: float, least: float) -> DriftEstimate:
    own = times[start:]
    if len(own) < FEWEST:
        return DriftEstimate(start, len(own), float(own.mean()) if len(own) else None)
    mean, logs = float(own.mean()), np.log(own)
    p_value = mean_chance(log(mean / stated), logs, noise)
    return DriftEstimate(
        start, len(own), mean, *mean_interval(mean, logs, noise), p_value, differs(mean / stated, least)
    )


def gap_of(gaps: Series, rest: float, start: int, stated: float, least: float) -> DriftEstimate:
    """The mean time between events, by Poisson's exact test. `rest` has passed since the last one.

    Events that come in bursts count for fewer. With none at all, the time that has passed stands for the mean.
    """
    own = gaps[start:]
    count, time = len(own), float(own.sum()) + rest
    if not time:
        return DriftEstimate(start, count)
    bursts = max(1, float(own.var(ddof=1) / own.mean() ** 2)) if count >= 2 and own.any() else 1
    events, exposure, mean = count / bursts, time / bursts, time / max(1, count)
    low = exposure / float(special.gammaincinv(events + 1, 0.975))
    high = exposure / float(special.gammaincinv(events, 0.025)) if count else None
    if count < FEWEST and time < FEWEST * stated:
        return DriftEstimate(start, count, mean, low, high)
    expected = exposure / stated
    tails = special.gammaincc(events + 1, expected), special.gammainc(events, expected) if count else 1
    return DriftEstimate(start, count, mean, low, high, min(1, 2 * float(min(tails))), differs(mean / stated, least))


def spread_of(residuals: Series, weights: Series, start: int, stated: float, least: float) -> DriftEstimate:
    """The deviation of residuals round their groups' own means. Each brings its weight in degrees of freedom.

    The error follows from their kurtosis, since the chi-squared test holds only for normal values.
    """
    squares, freedom = residuals[start:] ** 2, float(weights[start:].sum())
    if not freedom:
        return DriftEstimate(start, 0)
    spread = sqrt(float(squares.sum()) / freedom)
    if freedom < 4 * FEWEST:
        return DriftEstimate(start, len(squares), spread)
    error = sqrt(max(2, float(squares.var() / squares.mean() ** 2) if squares.any() else 0) / freedom) / 2
    # The cube root of a variance is close to normal (Wilson and Hilferty); its logarithm has a long lower tail.
    ratio = max(spread, LEAST_SPREAD) / max(stated, LEAST_SPREAD)
    p_value = chance(1.5 * (ratio ** (2 / 3) - 1) / error, freedom)
    large = differs(ratio, least) and abs(min(1, spread) - stated) >= 2 * LEAST_SPREAD
    return DriftEstimate(start, len(squares), spread, *interval(spread, error, freedom), p_value, large)
