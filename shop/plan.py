"""Defines a plan, which gives each open step a machine and a time, and the figures that follow from it."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

from .floor import Floor
from .order import OperationId
from .tasks import Task
from .values import MINUTE_MS, SECOND_MS
from .workload import Workload


class Operation(NamedTuple):
    """One step of one order, planned on a machine. For started work, `start` is when the rest of it continues.

    `changeover` is the open time, in milliseconds, that the machine needs first, from `changeover_start` on. Both are 0
    if it needs no changeover.
    """

    order_id: str
    step: int
    machine: str
    start: int
    end: int
    changeover: int = 0
    changeover_start: int = 0

    @property
    def id(self) -> OperationId:
        return self.order_id, self.step


Placement = tuple[str, int, str]
"""An operation without its times: order id, step and machine. The next plan can start from a list of these."""


@dataclass(frozen=True)
class Plan:
    """A schedule for a workload. `operations` is sorted by start.

    Instants are epoch milliseconds, and lengths are milliseconds.
    """

    workload: Workload
    operations: tuple[Operation, ...]

    @cached_property
    def lists(self) -> Mapping[str, list[Operation]]:
        """The operations of each machine, in the order in which it does them."""
        lists: dict[str, list[Operation]] = {machine: [] for machine in self.workload.floor.shop.stage_of}
        for operation in self.operations:
            lists.setdefault(operation.machine, []).append(operation)
        return lists

    @cached_property
    def routes(self) -> Mapping[str, list[Operation]]:
        """The operations of each planned order, in the order of its steps."""
        routes: defaultdict[str, list[Operation]] = defaultdict(list)
        for operation in sorted(self.operations, key=attrgetter("step")):
            routes[operation.order_id].append(operation)
        return dict(routes)

    @cached_property
    def ends(self) -> Mapping[str, int]:
        """The completion time of each planned order."""
        ends: dict[str, int] = {}
        for operation in self.operations:
            end = operation.end
            if end >= ends.get(operation.order_id, end):
                ends[operation.order_id] = end
        return ends

    @cached_property
    def tardiness(self) -> Mapping[str, int]:
        """The time by which each late order misses its due date. Other orders are left out."""
        tardiness = {}
        for order_id, job in self.workload.jobs.items():
            due = job.order.due
            if due is not None and self.ends[order_id] > due:
                tardiness[order_id] = self.ends[order_id] - due
        return tardiness

    @property
    def makespan(self) -> int:
        """The time from the plan's start to its last completion."""
        return max(self.ends.values(), default=self.workload.now) - self.workload.now

    @property
    def mean_flow_time(self) -> float:
        """The mean time from when a job is ready, at the earliest the plan's start, to its completion."""
        jobs = self.workload.jobs
        return sum(self.ends[order_id] - job.ready for order_id, job in jobs.items()) / max(1, len(jobs))

    def task(self, operation: Operation) -> Task:
        """Return the task of the workload that an operation carries out."""
        tasks = self.workload.jobs[operation.order_id].tasks
        return tasks[operation.step - tasks[0].step]

    def placements(self) -> list[Placement]:
        """Return the operations without their times, in start order."""
        return [operation[:3] for operation in self.operations]


# By default a machine may fall behind its list by this share of a step, within these limits, before a replan.
SLIP_SHARE = 0.1
MIN_SLIP_MS = 5 * SECOND_MS
MAX_SLIP_MS = 5 * MINUTE_MS

LIST_HEAD_LENGTH = 3
"""How many jobs at the head of a dispatch list count when changes between plans are measured."""


def make_waiting_filter(floor: Floor) -> Callable[[OperationId], bool]:
    """Return a function that says whether an operation still waits for a machine.

    An operation whose changeover has begun no longer waits.
    """
    in_changeover = {state.changeover_for for state in floor.machines.values()}

    def is_waiting(operation: OperationId) -> bool:
        order_id, step = operation
        order = floor.orders.get(order_id)
        if order is None or order.closed is not None or step >= len(order.steps):
            return False
        return order.steps[step].status in ("waiting", "paused") and operation not in in_changeover

    return is_waiting
