"""What a run of the closed loop is judged by, and how sure a mean over several runs is."""

from collections.abc import Callable, Mapping, Sequence
from math import sqrt
from statistics import fmean, stdev
from typing import NamedTuple

from flowdispatch.shop.floor import Floor, Key

NEXT = 3
"""The jobs at the head of a list whose changes are counted."""
CONFIDENCE = 0.95

Heads = Mapping[str, Sequence[Key]]
"""For each machine, its next jobs, without the one in hand."""


class Measures(NamedTuple):
    """Means per order of one run. Times are in the shop's unit; `on_time` is a share."""

    tardiness: float
    weighted_tardiness: float
    on_time: float
    flow_time: float
    changeover_time: float
    list_changes: float


class Estimate(NamedTuple):
    """A mean, and half the width of its confidence interval. One value alone has no interval."""

    mean: float
    margin: float | None

    @classmethod
    def of(cls, values: Sequence[float]) -> "Estimate":
        count = len(values)
        return cls(fmean(values), student(count - 1) * stdev(values) / sqrt(count) if count > 1 else None)


def to_come(floor: Floor) -> Callable[[Key], bool]:
    """Whether an operation has yet to be taken up. A changeover for it counts as taking it up."""
    prepared = {state.prepared for state in floor.machines.values()}

    def waits(key: Key) -> bool:
        order = floor.orders.get(key[0])
        if order is None or order.closed is not None or key[1] >= len(order.work):
            return False
        return order.work[key[1]].status in ("waiting", "paused") and key not in prepared

    return waits


def list_changes(before: Heads, after: Heads, floor: Floor) -> int:
    """How many of the next jobs have lost their place. Moving up behind work that was taken up is no change."""
    waits, changes = to_come(floor), 0
    for machine, old in before.items():
        new = after.get(machine, ())
        if new != old:
            changes += sum(key not in new[place : place + 1] for place, key in enumerate(filter(waits, old)))
    return changes


def student(freedom: int) -> float:
    """Return the two-sided critical value of Student's t distribution for CONFIDENCE."""
    # SciPy is imported here because the daemon loads this module, but never needs a confidence interval.
    from scipy.special import stdtrit

    return float(stdtrit(freedom, (1 + CONFIDENCE) / 2))
