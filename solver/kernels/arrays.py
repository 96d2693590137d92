"""A workload and a schedule as the kernels see them. Times are milliseconds from the plan's start."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Narrow = NDArray[np.int32]
Floats = NDArray[np.float64]
Records = NDArray[Any]
Score = tuple[float, float, float]
"""The objective's three criteria, the weightiest first. Less is better."""

TARDINESS, MAKESPAN, FLOW = range(3)
NEVER = 1 << 60
FREE = -1
"""In place of an option: take the machine that finishes first."""
BUCKET_BITS = 22
"""`window_at` has one entry for about 70 minutes."""
INDEX_BITS = 20
INDEX_MASK = (1 << INDEX_BITS) - 1
"""A sort key is a time with an index in its low bits."""


def _record(*fields: str) -> np.dtype[Any]:
    return np.dtype([(field, np.int64) for field in fields])


JOB = _record("first", "stop", "ready", "due", "weight", "flow_weight")
"""Its free operations are `first` up to `stop`, and the first may begin at `ready`."""
OPERATION = _record("job", "stage", "first", "stop")
"""Its options are `first` up to `stop`."""
OPTION = _record("machine", "work")
MACHINE = _record("free", "calendar")
"""`calendar` is a row of `window_at`, or -1 if the machine is always open."""
WINDOW = _record("opens", "closes")


class Arrays(NamedTuple):
    jobs: Records
    operations: Records
    options: Records
    machines: Records
    first_machine: Ints
    """[stages + 1]: a stage's machines stand together."""
    visit: Ints
    """[stages, jobs]: the job's free operation at the stage, or -1."""
    windows: Records
    """Each calendar's open windows in turn. Its last one never closes."""
    window_at: Ints
    """[calendars, buckets]: the first window that closes after the bucket begins."""
    criteria: Ints
    """[3]: TARDINESS, MAKESPAN and FLOW in the objective's order."""


class Schedule(NamedTuple):
    """Where a kernel builds one schedule."""

    free: Ints
    """[machines]"""
    ready: Ints
    """[jobs]: when its next operation may begin; in the end, when it is complete."""
    start: Ints
    """[operations], as are `end` and `option`."""
    end: Ints
    option: Ints
    order: Ints
    """[free operations], in the order they were placed."""
    keys: Ints
    """[2 * stages, jobs + 1]: room to sort and queue in."""

    @classmethod
    def room_for(cls, arrays: Arrays) -> "Schedule":
        jobs, operations = arrays.jobs, len(arrays.operations)
        sizes = (len(arrays.machines), len(jobs), operations, operations, operations)
        free = int((jobs["stop"] - jobs["first"]).sum())
        return cls(*(np.zeros(size, np.int64) for size in (*sizes, free, (2 * len(arrays.visit), len(jobs) + 1))))


class Aim(NamedTuple):
    """The one number that annealing lowers: the sum of `weights * max(values, floors)`, plus a guide."""

    criteria: Ints
    """[3]: the order that decides which plan is kept as the best."""
    weights: Floats
    """[3], by TARDINESS, MAKESPAN and FLOW, as is `floors`."""
    floors: Floats
    finishing: float
    """The weight of the machines' mean finishing time. It gives a slope where many plans have one makespan."""
