"""Measures how closely the floor has followed the plans: in the order of its starts, and in the steps that it did."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from ...shop.events import ProgressEvent
from ...shop.floor import Floor
from ...shop.order import OperationId
from ...shop.plan import Operation, Plan
from ...shop.values import DAY_MS
from ...shop.workload import Workload
from ...sim.executor import NEVER, ExecutionModel

MAX_PERIOD_MS = 2 * DAY_MS
"""No day or shift is longer than this."""


class StepKey(NamedTuple):
    """Identifies a step, even if its route changes or its order's id is used again."""

    order_id: str
    received: int
    step_id: int


class PastPlan(NamedTuple):
    """A published plan: when and for which floor state it was made, and the order of each machine's work."""

    at: int
    floor: Floor
    lists: Mapping[str, Sequence[OperationId]]


class PastList(NamedTuple):
    """One machine's list in a plan that was made at `at`."""

    at: int
    operations: Sequence[OperationId]


class PastPlans(Protocol):
    """Finds the plan that was in force at an instant, among those published before the event that is being read."""

    def plan_at(self, instant: int) -> PastPlan | None: ...
    def list_at(self, machine: str, instant: int) -> PastList | None: ...


class Start(NamedTuple):
    """A machine's first start of a step, and whether that step was next on its list."""

    at: int
    machine: str
    order_id: str
    in_sequence: bool


def judge_start(before: Floor, event: ProgressEvent, after: Floor, at: int, plans: PastPlans) -> Start | None:
    """Return the start that a report is, or None if it is none or no list could have shown it."""
    operation = _find_started(before, event, after)
    if operation is None:
        return None
    listed = plans.list_at(event.machine, at)
    if listed is None or listed.at < after.orders[event.order_id].received:
        return None
    state = before.machines[event.machine]
    places = max(1, before.shop.machine[event.machine].concurrent - len(state.running))
    next_operations = []
    for candidate in listed.operations:
        # A list may be older than the floor state, and begins with the work that is running.
        if candidate == operation or (_is_open(before, candidate) and candidate not in state.running):
            next_operations.append(candidate)
            if len(next_operations) == places:
                break
    return Start(at, event.machine, event.order_id, operation in next_operations)


def _find_started(before: Floor, event: ProgressEvent, after: Floor) -> OperationId | None:
    """Return the operation that a machine begins for the first time with this report.

    A changeover puts its operation first on the list, so it counts as the start, and the start after it does not.
    """
    old = before.machines[event.machine]
    new = after.machines[event.machine]
    if old is new:
        return None
    for operation in (new.changeover_for,) if event.action == "changeover" else new.running:
        if operation and operation not in old.running and operation != old.changeover_for:
            step_id = after.progress(operation).id
            earlier = [progress for progress in before.orders[operation[0]].steps if progress.id == step_id]
            if not any(progress.work_on(event.machine).started for progress in earlier):
                return operation
    return None


def _is_open(floor: Floor, operation: OperationId) -> bool:
    """Return whether an operation still waits for a machine."""
    order_id, step = operation
    order = floor.orders.get(order_id)
    if order is None or order.closed is not None or step >= len(order.steps):
        return False
    return order.steps[step].status in ("waiting", "paused")


def find_planned_ends(plan: PastPlan, start: int) -> dict[StepKey, int]:
    """Return the planned end of each step that a plan has ending within `MAX_PERIOD_MS` after `start`.

    A stored plan has no times. They come from executing its lists as the check does, which needs no solver.
    """
    workload = Workload.from_floor(plan.floor, plan.at)
    operations = tuple(
        Operation(order_id, step, machine, start=NEVER, end=NEVER)
        for machine, listed in plan.lists.items()
        for order_id, step in listed
        if (job := workload.jobs.get(order_id)) and job.tasks[0].step <= step <= job.tasks[-1].step
    )
    horizon = start + MAX_PERIOD_MS
    execution = ExecutionModel(Plan(workload, operations), horizon).execute_as_planned()
    ends = {}
    for operation, batch_ends in zip(operations, execution.batch_ends, strict=True):
        if batch_ends and start < batch_ends[-1] <= horizon:
            order = plan.floor.orders[operation.order_id]
            ends[StepKey(order.id, order.received, order.steps[operation.step].id)] = batch_ends[-1]
    return ends
