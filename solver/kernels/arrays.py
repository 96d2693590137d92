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
    return np.dtype([(field, np.int64) for field in fields], align=True)


JOB = _record("first", "stop", "ready", "released", "due", "weight", "flow_weight", "batches")
"""Its free operations are `first` up to `stop`, and the first may begin at `ready`. Its part of `usable` starts at
`batches`."""
OPERATION = _record(
    "job", "stage", "first", "stop", "family", "unbroken", "wait_after", "shares", "batches", "overlaps", "hands_on"
)
"""Its options are `first` up to `stop`. It has `batches` rows of `Arrays.shares` from `shares` on, or none if the job
moves whole. The next operation can begin once batch `hands_on` has left."""
OPTION = _record("machine", "work", "setup")
MACHINE = _record("free", "calendar", "family", "changeovers", "ahead", "drag")
"""`calendar` is a row of `window_at` and `changeovers` a table, each -1 if there is none. The time until the
machine is through counts as tardiness, `drag` thousandths of it."""
WINDOW = _record("opens", "closes")
PLACED = _record("option", "start", "end", "changeover", "changeover_start", "after", "turn")
"""`after` is the operation before it on its machine, or -1. `turn` is the start, or that of an earlier operation on
its route or machine if that is later, as it can be with transfer batches. Sorting by turn keeps every order."""
SEEN = _record("operation", "machine", "after")
"""Where people have seen an operation: on a machine, after another operation or, with -1, first."""


class Arrays(NamedTuple):
    jobs: Records
    operations: Records
    options: Records
    machines: Records
    first_machine: Ints
    """[stages + 1]: a stage's machines stand together."""
    visit: Ints
    """[stages, jobs]: the job's last free operation at the stage, or -1."""
    windows: Records
    """Each calendar's open windows in turn. Its last one never closes."""
    window_at: Ints
    """[calendars, buckets]: the first window that closes after the bucket begins."""
    changeovers: Ints
    """[tables, families + 1, families + 1]: from and to. The last family is none."""
    shares: Floats
    """[rows, 2]: the share of the work that is done when a transfer batch begins, and when it leaves."""
    usable: Ints
    """When each job's batches can be worked on by its first free operation."""
    seen: Records
    criteria: tuple[int, int, int]
    """TARDINESS, MAKESPAN and FLOW in the objective's order."""
    prices: Score
    """What a displaced seen operation adds to each place of the score."""


class Schedule(NamedTuple):
    """Where a kernel builds one schedule."""

    machines: Records
    ready: Ints
    """[jobs]: when its next operation may begin; in the end, when it is complete."""
    usable: Ints
    placed: Records
    """[operations]"""
    order: Ints
    """[free operations], in the order they were placed."""
    keys: Ints
    """[2 * stages, jobs + 1]: room to sort and queue in."""

    @classmethod
    def room_for(cls, arrays: Arrays) -> "Schedule":
        jobs = arrays.jobs
        return cls(
            machines=np.zeros(len(arrays.machines), _record("free", "family", "last")),
            ready=np.zeros(len(jobs), np.int64),
            usable=arrays.usable.copy(),
            placed=np.zeros(len(arrays.operations), PLACED),
            order=np.zeros(int((jobs["stop"] - jobs["first"]).sum()), np.int64),
            keys=np.zeros((2 * len(arrays.visit), len(jobs) + 1), np.int64),
        )


class ScalarObjective(NamedTuple):
    """The one number that annealing lowers: the sum of `weights * max(values, floors)`, plus a guide."""

    criteria: tuple[int, int, int]
    """The order that decides which plan is kept as the best."""
    weights: Floats
    """[3], by TARDINESS, MAKESPAN and FLOW, as is `floors`."""
    floors: Floats
    finishing: float
    """The weight of the machines' mean finishing time. It gives a slope where many plans have one makespan."""
