"""Random numbers for kernels: SplitMix64 (Steele, Lea and Flood 2014), on a state that the caller owns."""

import math

import numpy as np
from numpy.typing import NDArray

from .jit import inlined

Dice = NDArray[np.uint64]


def new_dice(random: np.random.Generator) -> Dice:
    return random.integers(1 << 63, size=1, dtype=np.uint64)


@inlined
def uniform(dice: Dice) -> float:
    """From 0 up to 1."""
    dice[0] += np.uint64(0x9E3779B97F4A7C15)
    mixed = (dice[0] ^ dice[0] >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ mixed >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return float(np.int64(mixed >> np.uint64(11))) * 2.0**-53


@inlined
def below(dice: Dice, count: int) -> int:
    return int(uniform(dice) * count)


@inlined
def allowance(dice: Dice, temperature: float) -> float:
    """By how much a move may be worse and still be taken (Metropolis)."""
    return -temperature * math.log(1 - uniform(dice))
