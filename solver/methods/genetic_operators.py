"""Provides crossover and mutation for permutations."""

import numpy as np

from ..kernels.arrays import Ints


def pmx(mother: Ints, father: Ints, first: int, stop: int) -> Ints:
    """Return the child of a partially mapped crossover (Goldberg and Lingle 1985).

    It has the father's genes in `first:stop`, and the mother's elsewhere. A gene of the mother that the father's part
    already holds is replaced by the gene that it displaced there.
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
    """Mutate in place: swap two genes, flip the run between them, or slide that run so that its first comes last."""
    run = genes[first : last + 1]
    if kind == "swap":
        run[[0, -1]] = run[[-1, 0]]
    elif kind == "flip":
        run[:] = run[::-1]
    else:
        run[:] = np.roll(run, -1)
