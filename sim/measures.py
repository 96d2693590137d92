"""The performance measures of a run of the virtual factory, and confidence intervals for their means."""

from collections.abc import Mapping, Sequence
from math import sqrt
from statistics import fmean, stdev
from typing import NamedTuple

from ..shop.floor import Floor
from ..shop.order import OperationId
from ..shop.plan import make_waiting_filter

CONFIDENCE = 0.95

ListHeads = Mapping[str, Sequence[OperationId]]
"""The next few operations of each machine, without the one that is running."""


class Measures(NamedTuple):
    """The means per order of one run. Times are in the shop's unit, and `on_time` is a share."""

    tardiness: float
    weighted_tardiness: float
    on_time: float
    flow_time: float
    changeover_time: float
    list_changes: float


class MeanEstimate(NamedTuple):
    """A sample mean, and half the width of its confidence interval."""

    mean: float
    margin: float | None

    @classmethod
    def from_values(cls, values: Sequence[float]) -> MeanEstimate:
        """Estimate the mean of independent values. A single value gives no margin."""
        count = len(values)
        margin = student_t_critical(count - 1) * stdev(values) / sqrt(count) if count > 1 else None
        return cls(fmean(values), margin)


def count_list_changes(before: ListHeads, after: ListHeads, floor: Floor) -> int:
    """Return how many waiting operations have lost their position in a list head.

    Moving up because the work ahead has started is no change.
    """
    is_waiting = make_waiting_filter(floor)
    changes = 0
    for machine, old_head in before.items():
        new_head = after.get(machine, ())
        if new_head == old_head:
            continue
        for position, operation in enumerate(filter(is_waiting, old_head)):
            if position >= len(new_head) or new_head[position] != operation:
                changes += 1
    return changes


def student_t_critical(degrees_of_freedom: int) -> float:
    """Return the two-sided critical value of Student's t distribution for CONFIDENCE."""
    # SciPy is imported here because the daemon loads this module, but never needs a confidence interval.
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, (1 + CONFIDENCE) / 2))
