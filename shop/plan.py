"""A plan: which machine does each open step and when, and the figures that follow from it."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

from .floor import Floor, OperationId
from .tasks import Task
from .values import MINUTE, SECOND
from .workload import Workload


class Operation(NamedTuple):
    """One step of one order on a machine. For started work, `start` is when the rest of it goes on.

    `changeover` is the open time that the machine needs first, from `changeover_start`. Both are 0 if it needs none.
    """

    order_id: str
    step: int
    machine: str
    start: int
    end: int
    changeover: int = 0
    changeover_start: int = 0


Placement = tuple[str, int, str]
"""An operation without its times: order, step and machine. A list of them in start order outlives its plan."""


@dataclass(frozen=True)
class Plan:
    """`operations` is in start order; all times are epoch milliseconds."""

    workload: Workload
    operations: tuple[Operation, ...]

    @cached_property
    def lists(self) -> Mapping[str, list[Operation]]:
        """Every machine's operations, in the order it takes them."""
        lists: dict[str, list[Operation]] = {machine: [] for machine in self.workload.floor.shop.stage_of}
        for operation in self.operations:
            lists.setdefault(operation.machine, []).append(operation)
        return lists

    @cached_property
    def routes(self) -> Mapping[str, list[Operation]]:
        """Every planned order's operations, step by step."""
        routes: defaultdict[str, list[Operation]] = defaultdict(list)
        for operation in sorted(self.operations, key=itemgetter(1)):
            routes[operation.order_id].append(operation)
        return dict(routes)

    @cached_property
    def ends(self) -> Mapping[str, int]:
        """When each planned order is complete."""
        ends: dict[str, int] = {}
        for order_id, _, _, _, end, _, _ in self.operations:
            if end >= ends.get(order_id, end):
                ends[order_id] = end
        return ends

    @cached_property
    def tardiness(self) -> Mapping[str, int]:
        """By how much each late order misses its due time."""
        due = ((order_id, job.order.due) for order_id, job in self.workload.jobs.items())
        return {name: self.ends[name] - at for name, at in due if at is not None and self.ends[name] > at}

    @property
    def makespan(self) -> int:
        return max(self.ends.values(), default=self.workload.now) - self.workload.now

    @property
    def mean_flow_time(self) -> float:
        """From an order's release, or the plan's start if that is later, to its end."""
        jobs = self.workload.jobs
        return sum(self.ends[order_id] - job.ready for order_id, job in jobs.items()) / max(1, len(jobs))

    def task(self, operation: Operation) -> Task:
        tasks = self.workload.jobs[operation.order_id].tasks
        return tasks[operation.step - tasks[0].step]

    def placements(self) -> list[Placement]:
        return [operation[:3] for operation in self.operations]


# By default a machine may fall behind its list by this share of a step, within these limits, before a replan.
SLIP_SHARE = 0.1
MIN_SLIP_MS = 5 * SECOND
MAX_SLIP_MS = 5 * MINUTE

LIST_HEAD_LENGTH = 3
"""The jobs at the head of a list whose changes are counted."""


def make_waiting_filter(floor: Floor) -> Callable[[OperationId], bool]:
    """Whether an operation has yet to be taken up. A changeover for it counts as taking it up."""
    prepared = {state.changeover_for for state in floor.machines.values()}

    def waits(key: OperationId) -> bool:
        order = floor.orders.get(key[0])
        if order is None or order.closed is not None or key[1] >= len(order.steps):
            return False
        return order.steps[key[1]].status in ("waiting", "paused") and key not in prepared

    return waits
