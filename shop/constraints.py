"""Checks a plan against the constraints of the shop, with one function for each constraint.

Each check yields its violations in words. These checks say which constraint is broken; the simulation in `sim` then
proves the exact times.
"""

from bisect import bisect_right
from collections.abc import Iterator
from heapq import heapreplace
from itertools import accumulate, pairwise

from .calendar import PLANNING_HORIZON_MS, Calendar
from .order import OperationId, describe_step
from .plan import Operation, Plan
from .tasks import Task
from .values import tidy_number

_NEVER_MS = 5 * PLANNING_HORIZON_MS
"""An operation that ends further ahead than this counts as never ending."""


def find_violation(plan: Plan) -> str | None:
    """Return the first constraint violation in a plan, in words, or None if there is none."""
    # Each check may assume that those before it have passed.
    checks = (
        _check_open_steps_planned_once,
        _check_times_possible,
        _check_machines_eligible,
        _check_started_work_stays,
        _check_pins,
        _check_no_overlap,
        _check_precedence,
        _check_not_before,
        _check_breakdowns,
        _check_changeovers,
        _check_open_time,
    )
    return next((violation for check in checks for violation in check(plan)), None)


def describe_operation(operation: Operation) -> str:
    """Return how messages name a planned operation, such as "step 1 of order 'a' on saw"."""
    return f"{describe_step(operation.id)} on {operation.machine}"


def _check_open_steps_planned_once(plan: Plan) -> Iterator[str]:
    """Check that the plan has each open step once, except those of unplanned orders, and nothing else."""
    workload = plan.workload
    planned_steps = {order_id: [operation.step for operation in route] for order_id, route in plan.routes.items()}
    for order in workload.floor.open_orders():
        if order.hold_in_effect and order.id in planned_steps:
            yield f"order {order.id!r} is planned but on hold"
        if order.id not in workload.unplanned:
            open_steps = [step for step, progress in enumerate(order.steps) if progress.status != "done"]
            yield from _compare_steps(order.id, planned_steps.pop(order.id, []), open_steps)
    for order_id, steps in planned_steps.items():
        yield from _compare_steps(order_id, steps, [])


def _compare_steps(order_id: str, planned_steps: list[int], open_steps: list[int]) -> Iterator[str]:
    if planned_steps == open_steps:
        return
    for step in sorted({*planned_steps, *open_steps}):
        name = describe_step((order_id, step))
        if step not in open_steps:
            yield f"{name} is planned but not open"
        elif step not in planned_steps:
            yield f"{name} is missing"
        elif planned_steps.count(step) > 1:
            yield f"{name} is planned twice"


def _check_times_possible(plan: Plan) -> Iterator[str]:
    now = plan.workload.now
    for operation in plan.operations:
        if not now <= operation.start <= operation.end <= now + _NEVER_MS:
            yield f"{describe_operation(operation)} starts in the past, ends before it starts or never ends"


def _check_machines_eligible(plan: Plan) -> Iterator[str]:
    floor = plan.workload.floor
    jobs = plan.workload.jobs
    definitions = {id(job.order.definition): job.order.definition for job in jobs.values()}
    eligible = {
        key: [floor.shop.eligible_machines(step, definition) for step in definition.route]
        for key, definition in definitions.items()
    }
    eligible_by_order = {order_id: eligible[id(floor.orders[order_id].definition)] for order_id in plan.routes}
    for operation in plan.operations:
        is_listed = operation.machine in eligible_by_order[operation.order_id][operation.step]
        if not is_listed and operation.machine not in floor.eligible_machines(operation.id):
            yield f"{describe_operation(operation)}: the machine is not eligible"


def _check_started_work_stays(plan: Plan) -> Iterator[str]:
    """Check that started work stays on its machine, and that running work is first there.

    Started work may move only if its step is movable and its machine is down.
    """
    floor = plan.workload.floor
    started = {order.id for order in floor.open_orders() for progress in order.steps if progress.machine}
    for operation in _operations_of(plan, started):
        order = floor.orders[operation.order_id]
        progress = order.steps[operation.step]
        started_on = progress.machine
        if started_on and started_on != operation.machine:
            may_move = order.route[operation.step].movable and floor.machines[started_on].down
            if not may_move and progress.work_on(operation.machine).status != "running":
                yield f"{describe_operation(operation)}: it was started on {started_on}"
    for machine, operations in plan.lists.items():
        running = {each for each in floor.machines[machine].running if _is_running_task_on(plan, each, machine)}
        for operation in operations[: len(running)]:
            if operation.id not in running:
                yield f"{describe_operation(operation)}: it comes before the work that is running"


def _operations_of(plan: Plan, order_ids: set[str]) -> list[Operation]:
    """Return the operations of some orders. A check that concerns few orders saves time by looking only at these."""
    return [operation for order_id, route in plan.routes.items() if order_id in order_ids for operation in route]


def _is_running_task_on(plan: Plan, operation: OperationId, machine: str) -> bool:
    order_id, step = operation
    job = plan.workload.jobs.get(order_id)
    return job is not None and any(task.running and machine in task.work for task in job.tasks if task.step == step)


def _check_pins(plan: Plan) -> Iterator[str]:
    """Check that pinned operations are on their machines, and that each list begins with its machine's queue."""
    orders = plan.workload.floor.orders
    pinned = {order.id for order in plan.workload.floor.open_orders() for step in order.steps if step.pinned_machine}
    for operation in _operations_of(plan, pinned):
        pinned_machine = orders[operation.order_id].steps[operation.step].pinned_machine
        if pinned_machine and pinned_machine != operation.machine:
            yield f"{describe_operation(operation)}: it is pinned to {pinned_machine}"
    for machine, queue in plan.workload.queues.items():
        operations = plan.lists[machine]
        for index, queued in enumerate(queue):
            if index >= len(operations) or operations[index].id != queued:
                yield f"{describe_step(queued)} is not at its pinned position {index + 1} on {machine}"


def _check_no_overlap(plan: Plan) -> Iterator[str]:
    """Check that no machine does more at a time than it can, counting its fixed runs."""
    workload = plan.workload
    for machine, operations in plan.lists.items():
        capacity = workload.floor.shop.machine[machine].concurrent
        # The end and the order of the last work in each of the machine's places, the earliest first.
        places = sorted((run.end, run.order_id) for run in workload.fixed_runs.get(machine, ()))
        places = [(0, "")] * (capacity - len(places)) + places
        for operation in operations:
            free_at, occupant = heapreplace(places, (operation.end, operation.order_id))
            if operation.start < free_at:
                yield f"{describe_operation(operation)} overlaps order {occupant!r}"


def _check_not_before(plan: Plan) -> Iterator[str]:
    """Check that no step which must wait until an instant is planned before it."""
    for order_id, job in plan.workload.jobs.items():
        for task in job.tasks:
            if not task.not_before:
                continue
            operation = plan.routes[order_id][task.step - job.tasks[0].step]
            if operation.start < task.not_before:
                yield f"{describe_operation(operation)} starts before the date that it must wait for"


def _check_precedence(plan: Plan) -> Iterator[str]:
    """Check that each step waits for the previous step and the wait after it, or for its transfer batches."""
    for order_id, job in plan.workload.jobs.items():
        tasks = job.tasks
        route = plan.routes[order_id]
        if route[0].start < job.ready:
            awaited = "the order is released" if tasks[0].step == 0 else "the wait after the step before is over"
            yield f"{describe_operation(route[0])} starts before {awaited}"
        for index in range(1, len(tasks)):
            previous = route[index - 1]
            operation = route[index]
            task = tasks[index]
            if task.overlaps:
                if violation := _find_supply_violation(previous, tasks[index - 1], operation, task):
                    yield f"{describe_operation(operation)} {violation}"
            elif operation.start < previous.end:
                yield f"{describe_operation(operation)} starts before the step before it ends"
            elif operation.start < previous.end + task.wait:
                yield f"{describe_operation(operation)} starts before the wait after the step before is over"


def _find_supply_violation(previous: Operation, previous_task: Task, operation: Operation, task: Task) -> str | None:
    """Return how an operation is ahead of its first or last transfer batch, if it is.

    The batches between those two are left to the simulation.
    """
    first_batch = 0 if task.shares[0] else task.batches_passed
    if share := previous_task.shares[first_batch]:
        work = previous_task.work.get(previous.machine, 0)
        setup = previous_task.setup.get(previous.machine, 0)
        if operation.start < previous.start + setup + int((work - setup) * share) + task.wait:
            return "starts before its first batch arrives"
    run_time = task.work.get(operation.machine, 0) - task.setup.get(operation.machine, 0)
    last_batch_time = run_time - int(run_time * task.shares[-2] + 0.5)
    if operation.end < previous.end + task.wait + last_batch_time:
        return "runs ahead of its supply"
    return None


def _check_breakdowns(plan: Plan) -> Iterator[str]:
    """Check that no work or changeover starts on a machine before its expected repair."""
    workload = plan.workload
    for machine, operations in plan.lists.items():
        if operations:
            first = operations[0]
            if (first.changeover_start or first.start) < workload.floor.expected_up_at(machine, workload.now):
                yield f"{describe_operation(first)} starts while the machine is down"


def _check_changeovers(plan: Plan) -> Iterator[str]:
    """Check that each changeover has the length that its two families need, and fits before its operation."""
    workload = plan.workload
    shop = workload.floor.shop
    for machine, operations in plan.lists.items():
        table = shop.changeovers_of(machine)
        family = workload.family.get(machine)
        machine_free = workload.now + workload.busy.get(machine, 0)
        if operations and operations[0].start < machine_free:
            yield f"{describe_operation(operations[0])} starts before the changeover under way is over"
        if table is None:
            yield from (f"{describe_operation(each)} needs no changeover" for each in operations if each.changeover)
            continue
        for operation in operations:
            tasks = workload.jobs[operation.order_id].tasks
            task = tasks[operation.step - tasks[0].step]
            needed = 0 if task.running else table.between(family, task.family)
            if operation.changeover != needed:
                time = f"{tidy_number(needed / shop.unit_ms)} {shop.time_unit}"
                yield f"{describe_operation(operation)} needs a changeover of {time} from {family!r} to {task.family!r}"
            elif needed and not machine_free <= operation.changeover_start <= operation.start - needed:
                yield f"{describe_operation(operation)} leaves no room for its changeover"
            elif needed and not table.ahead and operation.changeover_start < _earliest_arrival(plan, operation):
                yield f"{describe_operation(operation)} has its changeover before the order arrives"
            family = task.family
            machine_free = operation.end


def _earliest_arrival(plan: Plan, operation: Operation) -> int:
    """Return a lower bound on when the order, or its next transfer batch, reaches an operation."""
    job = plan.workload.jobs[operation.order_id]
    index = operation.step - job.tasks[0].step
    task = job.tasks[index]
    if index == 0 or (task.overlaps and not job.tasks[index - 1].shares[task.batches_passed]):
        return job.ready
    previous = plan.routes[operation.order_id][index - 1]
    return task.wait + (previous.start if task.overlaps else previous.end)


class _OpenTimeIndex:
    """Looks up a calendar's open time between any two instants of a plan, by binary search."""

    def __init__(self, calendar: Calendar, start: int, end: int) -> None:
        # The empty window in front gives every instant a window that opens before it.
        windows = [(start - 1, start - 1), *calendar.windows(start, end + 1)]
        self._opens, self._closes = zip(*windows, strict=True)
        gaps = (opens - closes for (_, closes), (opens, _) in pairwise(windows))
        self._closed_before = [0, *accumulate(gaps)]

    def between(self, start: int, end: int) -> int:
        """Return the open time from `start` to `end`, or -1 if either lies outside the windows.

        `end` may be the instant at which a window closes.
        """
        first = bisect_right(self._opens, start) - 1
        if start >= self._closes[first]:
            return -1
        if end <= self._closes[first]:
            return end - start
        last = bisect_right(self._opens, end) - 1
        if end > self._closes[last]:
            return -1
        return end - start - (self._closed_before[last] - self._closed_before[first])


def _check_open_time(plan: Plan) -> Iterator[str]:
    """Check that work and changeovers get enough open time, and that unbroken work gets it in one window."""
    floor = plan.workload.floor
    now = plan.workload.now
    jobs = plan.workload.jobs
    calendars = {floor.calendar(machine) for machine in floor.machines}
    indexes = {calendar: _OpenTimeIndex(calendar, now, now + plan.makespan) for calendar in calendars}
    for machine, operations in plan.lists.items():
        open_time_between = indexes[floor.calendar(machine)].between
        for operation in operations:
            # This runs for every operation of every plan, and unpacking is faster than reading each field.
            order_id, step, _, start, end, changeover, changeover_start = operation
            tasks = jobs[order_id].tasks
            task = tasks[step - tasks[0].step]
            open_time = open_time_between(start, end)
            if open_time < 0:
                yield f"{describe_operation(operation)} lies outside the shifts"
            elif task.unbroken and open_time < end - start:
                yield f"{describe_operation(operation)} pauses, which the step must not"
            elif machine not in task.work or open_time < task.work[machine]:
                yield f"{describe_operation(operation)} has too little time within the shifts"
            elif changeover and open_time_between(changeover_start, start) < changeover:
                yield f"{describe_operation(operation)} has too little time within the shifts for its changeover"
