"""Defines the arrays in which the kernels see a workload and a schedule.

Times are milliseconds from the start of the plan. Brackets in a docstring give an array's shape. The terms are:

- A *job* is an order, and an *operation* is one step of a job.
- An *option* is one way to do an operation: a machine, and the time that the operation takes there.
- An operation is *free* if the solver may still place it. Running, pinned and frozen operations are *fixed*.
- A *concurrent* machine has several *places*, each for one operation at a time. It starts its operations in order.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Int32s = NDArray[np.int32]
Floats = NDArray[np.float64]
Records = NDArray[Any]
Score = tuple[float, float, float]
"""The values of the objective's three criteria, the most important first. Lower is better."""

TARDINESS, MAKESPAN, FLOW_TIME = range(3)
NEVER = 1 << 60
ANY_MACHINE = -1
"""Used in place of an option: take the machine that finishes the operation first."""
BUCKET_BITS = 22
"""`ProblemArrays.window_at` has one entry for each 2**22 ms, which is about 70 minutes."""
INDEX_BITS = 20
"""A sort key is a time, shifted left by this many bits, with an index in the low bits."""
INDEX_MASK = (1 << INDEX_BITS) - 1


def _record(*fields: str) -> np.dtype[Any]:
    return np.dtype([(field, np.int64) for field in fields], align=True)


JOB = _record(
    "first",  # The job's free operations are range(first, stop).
    "stop",
    "ready",  # When its first free operation may start.
    "released",  # When its first open operation, free or fixed, may start.
    "due",
    "weight",  # Its weight in the tardiness.
    "flow_weight",  # Its weight in the flow time.
    "first_batch",  # Where its part of `batch_ready` begins.
)
OPERATION = _record(
    "job",
    "stage",
    "first_option",  # The operation's options are range(first_option, stop_option).
    "stop_option",
    "family",  # The changeover family.
    "unbroken",  # Whether it must run within one open window.
    "wait_after",  # The least time between its end and the start of the job's next operation.
    "next_not_before",  # The earliest start of the job's next operation, or 0.
    "first_share",  # Where its rows of `batch_shares` begin.
    "batch_count",  # The number of its transfer batches, or 0 if the job moves whole.
    "overlaps",  # Whether it may start before all batches have arrived.
    "handover_batch",  # The job's next operation may start once this batch has left.
)
OPTION = _record(
    "machine",
    "work",  # The open time that the operation takes, including its setup.
    "setup",
)
MACHINE = _record(
    "free_at",  # When the machine can take its first free operation.
    "calendar",  # Its row of `window_at`, or -1 if it is always open.
    "family",  # The family that it is set up for.
    "changeover_table",  # Its table in `changeovers`, or -1 if it needs no changeovers.
    "changeover_ahead",  # Whether a changeover may run before the job arrives.
    "bottleneck_penalty",  # This many thousandths of its finishing time count as tardiness.
    "first_place",  # Where its part of `places` begins.
    "place_count",  # The number of its places, or 0 if it is not concurrent.
)
MACHINE_STATE = _record(
    "free_at",  # On a concurrent machine: when a place is free and the last operation has started.
    "family",
    "last_operation",  # -1 if none has been placed on the machine.
)
WINDOW = _record("opens", "closes")
PLACED = _record(
    "option",
    "start",
    "end",
    "changeover",
    "changeover_start",
    "predecessor",  # The operation before it on its machine, or -1.
    # The start, or the `sort_time` of an earlier operation on its route or machine if that is later, as it can be
    # with transfer batches. A stable sort by this field keeps the order of every route and every machine.
    "sort_time",
)
SEEN = _record(
    "operation",  # An operation that people have seen on a dispatch list.
    "machine",  # The machine of that list.
    "predecessor",  # The free operation before it on that list, or -1.
)


class ProblemArrays(NamedTuple):
    """A scheduling problem in the form that the kernels read."""

    jobs: Records
    operations: Records
    options: Records
    machines: Records
    places: Ints
    """When each place of each concurrent machine is free. A machine's part is a binary min-heap."""
    first_machine: Ints
    """[stages + 1]: the machines of a stage are range(first_machine[stage], first_machine[stage + 1])."""
    operation_at: Ints
    """[stages, jobs]: the job's last free operation at the stage, or -1."""
    windows: Records
    """The open windows of each calendar, one calendar after another. A calendar's last window never closes."""
    window_at: Ints
    """[calendars, buckets]: the first window that closes after the bucket begins."""
    changeovers: Ints
    """[tables, families + 1, families + 1]: the time from one family to another. The last family means "none"."""
    batch_shares: Floats
    """[rows, 2]: the share of an operation's work that is done when a transfer batch begins, and when it leaves."""
    batch_ready: Ints
    """When each transfer batch of each job is available to the job's first free operation."""
    seen: Records
    criteria: tuple[int, int, int]
    """TARDINESS, MAKESPAN and FLOW_TIME in the objective's order."""
    move_prices: Score
    """What each seen operation that has moved adds to each criterion of the score."""


class Schedule(NamedTuple):
    """The working memory in which a kernel builds one schedule."""

    machines: Records
    """[machines] of MACHINE_STATE."""
    places: Ints
    """As in `ProblemArrays`."""
    ready: Ints
    """[jobs]: when the job's next operation may start. After its last operation, this is its completion time."""
    batch_ready: Ints
    """When each transfer batch is available to its job's next operation."""
    placed: Records
    """[operations] of PLACED."""
    order: Ints
    """[free operations], in the order in which they were placed."""
    keys: Ints
    """[2 * stages, jobs + 1]: scratch space for sorting and for heaps."""

    @classmethod
    def allocate(cls, arrays: ProblemArrays) -> Schedule:
        """Return an empty schedule of the right size for a problem."""
        jobs = arrays.jobs
        return cls(
            machines=np.zeros(len(arrays.machines), MACHINE_STATE),
            places=arrays.places.copy(),
            ready=np.zeros(len(jobs), np.int64),
            batch_ready=arrays.batch_ready.copy(),
            placed=np.zeros(len(arrays.operations), PLACED),
            order=np.zeros(int((jobs["stop"] - jobs["first"]).sum()), np.int64),
            keys=np.zeros((2 * len(arrays.operation_at), len(jobs) + 1), np.int64),
        )


class ScalarObjective(NamedTuple):
    """Turns a score into the one number, the *energy*, that simulated annealing minimises.

    The energy is the sum of `weights * max(values, floors)`, plus the weighted mean finishing time of the machines.
    """

    criteria: tuple[int, int, int]
    """The order of the criteria that decides which plan is kept as the best."""
    weights: Floats
    """[3], indexed by TARDINESS, MAKESPAN and FLOW_TIME."""
    floors: Floats
    """[3], indexed like `weights`: the value below which a criterion earns nothing more."""
    mean_finish_weight: float
    """The weight of the machines' mean finishing time. It guides the search where many plans have one makespan."""
