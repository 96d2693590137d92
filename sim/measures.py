"""What a run of the closed loop is judged by, and how sure a mean over several runs is."""

from collections.abc import Mapping, Sequence
from math import sqrt
from statistics import fmean, stdev
from typing import NamedTuple

from ..shop.floor import Floor, OperationId
from ..shop.plan import make_waiting_filter

CONFIDENCE = 0.95

ListHeads = Mapping[str, Sequence[OperationId]]
"""For each machine, its next jobs, without the one in hand."""


class Measures(NamedTuple):
    """Means per order of one run. Times are in the shop's unit; `on_time` is a share."""

    tardiness: float
    weighted_tardiness: float
    on_time: float
    flow_time: float
    changeover_time: float
    list_changes: float


class MeanEstimate(NamedTuple):
    """A mean, and half the width of its confidence interval. One value alone has no interval."""

    mean: float
    margin: float | None

    @classmethod
    def of(cls, values: Sequence[float]) -> "MeanEstimate":
        count = len(values)
        return cls(fmean(values), student_t_critical(count - 1) * stdev(values) / sqrt(count) if count > 1 else None)


def count_list_changes(before: ListHeads, after: ListHeads, floor: Floor) -> int:
    """How many of the next jobs have lost their place. Moving up behind work that was taken up is no change."""
    waits, changes = make_waiting_filter(floor), 0
    for machine, old in before.items():
        new = after.get(machine, ())
        if new != old:
            changes += sum(key not in new[place : place + 1] for place, key in enumerate(filter(waits, old)))
    return changes


def student_t_critical(freedom: int) -> float:
    """Return the two-sided critical value of Student's t distribution for CONFIDENCE."""
    # SciPy is imported here because the daemon loads this module, but never needs a confidence interval.
    from scipy.special import stdtrit

    return float(stdtrit(freedom, (1 + CONFIDENCE) / 2))
