"""Lists the places of a problem's machines, so that a concurrent machine can be treated as several parallel ones.

That leaves out only the rule that a concurrent machine starts its operations in order.
"""

from typing import NamedTuple

import numpy as np

from .kernels.arrays import Ints, ProblemArrays


class Places(NamedTuple):
    """The places of all machines, in the order of the machines. A machine that is not concurrent has one."""

    machine: Ints
    """[places]: the machine that each one belongs to."""
    free_at: Ints
    """[places]: when each one can take its first free operation."""
    first_of_stage: Ints
    """[stages + 1]: the places of a stage are range(first_of_stage[stage], first_of_stage[stage + 1])."""


def list_places(arrays: ProblemArrays, max_per_machine: int | None = None) -> Places:
    """Return the places of a problem. A machine with more than `max_per_machine` keeps those that are free first."""
    machines = arrays.machines
    counts = np.clip(machines["place_count"], 1, max_per_machine)
    first_of_machine = np.append(0, np.cumsum(counts))
    machine_of_place = np.repeat(np.arange(len(machines)), counts)
    free_at = machines["free_at"][machine_of_place]
    for number in np.flatnonzero(machines["place_count"]):
        first = machines[number]["first_place"]
        earliest = np.sort(arrays.places[first : first + machines[number]["place_count"]])[: counts[number]]
        rows = slice(first_of_machine[number], first_of_machine[number + 1])
        free_at[rows] = np.maximum(free_at[rows], earliest)
    return Places(machine_of_place, free_at, first_of_machine[arrays.first_machine])
