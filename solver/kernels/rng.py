"""Generates random numbers inside kernels with SplitMix64 (Steele, Lea and Flood 2014)."""

import math

import numpy as np
from numpy.typing import NDArray

from .jit import inlined

RngState = NDArray[np.uint64]
"""[1]: the generator's state. The caller owns it, and each draw advances it."""


def new_rng_state(rng: np.random.Generator) -> RngState:
    """Return a state that is seeded from a numpy generator."""
    return rng.integers(1 << 63, size=1, dtype=np.uint64)


@inlined
def uniform(rng: RngState) -> float:
    """Return a random number in [0, 1)."""
    rng[0] += np.uint64(0x9E3779B97F4A7C15)
    mixed = (rng[0] ^ rng[0] >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ mixed >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return float(np.int64(mixed >> np.uint64(11))) * 2.0**-53


@inlined
def random_below(rng: RngState, count: int) -> int:
    """Return a random integer in range(count)."""
    return int(uniform(rng) * count)


@inlined
def metropolis_threshold(rng: RngState, temperature: float) -> float:
    """Return a random amount by which a move may raise the energy and still be accepted."""
    return -temperature * math.log(1 - uniform(rng))
