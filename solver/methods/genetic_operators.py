"""Crossover and mutation of permutations."""

import numpy as np

from ..kernels.arrays import Ints


def pmx(mother: Ints, father: Ints, first: int, stop: int) -> Ints:
    """Partially mapped crossover (Goldberg and Lingle 1985): the father's genes in `first:stop`, else the mother's.

    A gene of the mother's that the father's part already holds gives way to the one that it displaced.
    """
    displaced = np.arange(len(mother))
    displaced[father[first:stop]] = mother[first:stop]
    # Squaring the map follows every chain of displacements to its end.
    for _ in range((stop - first).bit_length()):
        displaced = displaced[displaced]
    child: Ints = displaced[mother]
    child[first:stop] = father[first:stop]
    return child


def mutate(genes: Ints, kind: str, first: int, last: int) -> None:
    """Swap two genes, flip the run between them, or slide it one place so that the first comes last."""
    run = genes[first : last + 1]
    if kind == "swap":
        run[[0, -1]] = run[[-1, 0]]
    else:
        run[:] = run[::-1] if kind == "flip" else np.roll(run, -1)
