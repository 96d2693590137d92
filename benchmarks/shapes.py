"""Other shapes of chance than the log-normal one that risk assumes. Each has a mean of 1."""

from math import exp, sqrt

from flowdispatch.sim.scenario import log_normal

LEAST = 0.02


def deviation(spread):
    """The standard deviation of the log-normal factor with this spread."""
    return sqrt(exp(spread**2) - 1)


def uniform(random, spread):
    return max(LEAST, 1 + deviation(spread) * random.uniform(-sqrt(3), sqrt(3)))


def triangular(random, spread):
    """Most likely at its shortest."""
    return max(LEAST, 1 + deviation(spread) * sqrt(18) * (random.triangular(0, 1, 0) - 1 / 3))


def heavy_tailed(random, spread):
    """Pareto with the index 3, whose third moment is infinite."""
    return max(LEAST, 1 + deviation(spread) * (random.paretovariate(3) - 1.5) / sqrt(0.75))


def two_humped(random, spread):
    """One time in five is about two deviations long, the others half a deviation short."""
    hump = 2 if random.random() < 0.2 else -0.5
    return max(LEAST, 1 + deviation(spread) * (0.96 * hump + random.gauss(0, 0.28)))


def exponential(random, spread):
    """For repairs. Its deviation is 1, whatever spread is assumed."""
    return random.expovariate(1)


SHAPES = {
    "log-normal": (log_normal, log_normal),
    "uniform": (uniform, uniform),
    "triangular": (triangular, exponential),
    "heavy-tailed": (heavy_tailed, heavy_tailed),
    "two-humped": (two_humped, two_humped),
}
"""Of working times, and of repairs."""
