"""Provides other distributions than the log-normal one that the risk forecast assumes.

Each function draws a factor on a duration. It has a mean of 1 and the standard deviation of a log-normal factor with
the given `spread`.
"""

from math import exp, sqrt

from flowdispatch.sim.scenario import log_normal

MIN_FACTOR = 0.02


def standard_deviation(spread):
    """Return the standard deviation of the log-normal factor with this spread."""
    return sqrt(exp(spread**2) - 1)


def uniform(random, spread):
    return max(MIN_FACTOR, 1 + standard_deviation(spread) * random.uniform(-sqrt(3), sqrt(3)))


def triangular(random, spread):
    """Draw from a triangular distribution whose shortest value is the most likely."""
    return max(MIN_FACTOR, 1 + standard_deviation(spread) * sqrt(18) * (random.triangular(0, 1, 0) - 1 / 3))


def heavy_tailed(random, spread):
    """Draw from a Pareto distribution with the index 3, whose third moment is infinite."""
    return max(MIN_FACTOR, 1 + standard_deviation(spread) * (random.paretovariate(3) - 1.5) / sqrt(0.75))


def bimodal(random, spread):
    """Draw a factor that is about two deviations long one time in five, and otherwise half a deviation short."""
    mode = 2 if random.random() < 0.2 else -0.5
    return max(MIN_FACTOR, 1 + standard_deviation(spread) * (0.96 * mode + random.gauss(0, 0.28)))


def exponential(random, spread):
    """Draw an exponential factor, for repairs. Its standard deviation is 1, whatever the spread."""
    return random.expovariate(1)


SHAPES = {
    "log-normal": (log_normal, log_normal),
    "uniform": (uniform, uniform),
    "triangular": (triangular, exponential),
    "heavy-tailed": (heavy_tailed, heavy_tailed),
    "two-humped": (bimodal, bimodal),
}
"""For each name, the distribution of working times and that of repair times."""
