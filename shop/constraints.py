"""The rules that every plan keeps, one function each. They name a fault; the simulation then proves the times."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate, pairwise

from .calendar import PLANNING_HORIZON_MS, Calendar
from .plan import Operation, Plan
from .tasks import Task
from .values import tidy_number

_FAR = 5 * PLANNING_HORIZON_MS


def find_violation(plan: Plan) -> str | None:
    """The first fault in a plan, in words. Each rule may rely on those before it."""
    rules = (
        every_open_step_once,
        possible_times,
        eligible_machines,
        started_work_stays,
        pins_hold,
        one_at_a_time,
        steps_in_order,
        no_work_on_a_broken_machine,
        changeovers_between_families,
        work_within_shifts,
    )
    return next((fault for rule in rules for fault in rule(plan)), None)


def describe_operation(operation: Operation) -> str:
    return f"step {operation.step + 1} of order {operation.order_id!r} on {operation.machine}"


def every_open_step_once(plan: Plan) -> Iterator[str]:
    workload = plan.workload
    planned = {order_id: [operation.step for operation in route] for order_id, route in plan.routes.items()}
    for order in workload.floor.open_orders():
        if order.hold_in_effect and order.id in planned:
            yield f"order {order.id!r} is planned but on hold"
        if order.id not in workload.unplanned:
            open_steps = [step for step, work in enumerate(order.steps) if work.status != "done"]
            yield from _miscounted(order.id, planned.pop(order.id, []), open_steps)
    for order_id, steps in planned.items():
        yield from _miscounted(order_id, steps, [])


def _miscounted(order_id: str, planned: list[int], open_steps: list[int]) -> Iterator[str]:
    if planned != open_steps:
        for step in sorted({*planned, *open_steps}):
            if step not in open_steps:
                yield f"step {step + 1} of order {order_id!r} is planned but not open"
            elif planned.count(step) != 1:
                yield f"step {step + 1} of order {order_id!r} is {'planned twice' if step in planned else 'missing'}"


def possible_times(plan: Plan) -> Iterator[str]:
    now = plan.workload.now
    for operation in plan.operations:
        if not now <= operation.start <= operation.end <= now + _FAR:
            yield f"{describe_operation(operation)} starts in the past, ends before it starts or never ends"


def eligible_machines(plan: Plan) -> Iterator[str]:
    shop, orders = plan.workload.floor.shop, plan.workload.floor.orders
    products = {job.order.product for job in plan.workload.jobs.values()}
    eligible = {each: [shop.eligible_machines(step, each) for step in shop.product[each].route] for each in products}
    for operation in plan.operations:
        if operation.machine not in eligible[orders[operation.order_id].product][operation.step]:
            yield f"{describe_operation(operation)}: the machine is not eligible"


def started_work_stays(plan: Plan) -> Iterator[str]:
    """Only a breakdown frees it, and only at a step that is movable."""
    floor = plan.workload.floor
    for operation in plan.operations:
        order = floor.orders[operation.order_id]
        started_on = order.steps[operation.step].machine
        if started_on and started_on != operation.machine:
            movable = floor.shop.product[order.product].route[operation.step].movable
            if not (movable and floor.machines[started_on].down):
                yield f"{describe_operation(operation)}: it was started on {started_on}"
    for machine, operations in plan.lists.items():
        if (running := floor.machines[machine].running) and operations and operations[0][:2] != running:
            tasks = plan.workload.jobs[running[0]].tasks if running[0] in plan.workload.jobs else ()
            if any(task.running for task in tasks if task.step == running[1]):
                yield f"{describe_operation(operations[0])}: it comes before the work that is running"


def pins_hold(plan: Plan) -> Iterator[str]:
    orders = plan.workload.floor.orders
    for operation in plan.operations:
        if (pin := orders[operation.order_id].steps[operation.step].pinned_machine) and pin != operation.machine:
            yield f"{describe_operation(operation)}: it is pinned to {pin}"
    for machine, queue in plan.workload.queues.items():
        head = [operation[:2] for operation in plan.lists[machine][: len(queue)]]
        for position, (order_id, step) in enumerate(queue, 1):
            if head[position - 1 : position] != [(order_id, step)]:
                yield f"step {step + 1} of order {order_id!r} is not at its pinned position {position} on {machine}"


def one_at_a_time(plan: Plan) -> Iterator[str]:
    for operations in plan.lists.values():
        for first, second in pairwise(operations):
            if second.start < first.end:
                yield f"{describe_operation(second)} overlaps order {first.order_id!r}"


def steps_in_order(plan: Plan) -> Iterator[str]:
    """A step waits for the one before and for the wait after that, or with transfer batches for its supply."""
    for order_id, (_, ready, tasks) in plan.workload.jobs.items():
        route = plan.routes[order_id]
        if route[0].start < ready:
            awaited = "the order is released" if tasks[0].step == 0 else "the wait after the step before is over"
            yield f"{describe_operation(route[0])} starts before {awaited}"
        for index in range(1, len(tasks)):
            before, operation, task = route[index - 1], route[index], tasks[index]
            if task.overlaps:
                if fault := never_ahead_of_supply(before, tasks[index - 1], operation, task):
                    yield f"{describe_operation(operation)} {fault}"
            elif operation.start < before.end:
                yield f"{describe_operation(operation)} starts before the step before it ends"
            elif operation.start < before.end + task.wait:
                yield f"{describe_operation(operation)} starts before the wait after the step before is over"


def never_ahead_of_supply(before: Operation, supplier: Task, operation: Operation, task: Task) -> str | None:
    """Its first and its last batch. Those between are left to the simulation."""
    if share := supplier.shares[0 if task.shares[0] else task.batches_passed]:
        work, setup = supplier.work.get(before.machine, 0), supplier.setup.get(before.machine, 0)
        if operation.start < before.start + setup + int((work - setup) * share) + task.wait:
            return "starts before its first batch arrives"
    pieces = task.work.get(operation.machine, 0) - task.setup.get(operation.machine, 0)
    if operation.end < before.end + task.wait + pieces - int(pieces * task.shares[-2] + 0.5):
        return "runs ahead of its supply"
    return None


def no_work_on_a_broken_machine(plan: Plan) -> Iterator[str]:
    floor, now = plan.workload.floor, plan.workload.now
    for machine, operations in plan.lists.items():
        if operations and (operations[0].changeover_start or operations[0].start) < floor.up_at(machine, now):
            yield f"{describe_operation(operations[0])} starts while the machine is down"


def changeovers_between_families(plan: Plan) -> Iterator[str]:
    """Each has its stated length, from the family that ran last, and its own time between the two operations."""
    workload, shop = plan.workload, plan.workload.floor.shop
    for machine, operations in plan.lists.items():
        rule, family = shop.changeovers_of(machine), workload.family.get(machine)
        free = workload.now + workload.busy.get(machine, 0)
        if operations and operations[0].start < free:
            yield f"{describe_operation(operations[0])} starts before the changeover under way is over"
        if rule is None:
            yield from (f"{describe_operation(each)} needs no changeover" for each in operations if each.changeover)
            continue
        for operation in operations:
            order_id, step, _, start, end, length, begins = operation
            _, ready, tasks = workload.jobs[order_id]
            task = tasks[ahead := step - tasks[0].step]
            if length != (needed := 0 if task.running else rule.between(family, task.family)):
                time = f"{tidy_number(needed / shop.unit_ms)} {shop.time_unit}"
                yield f"{describe_operation(operation)} needs a changeover of {time} from {family!r} to {task.family!r}"
            elif length and not free <= begins <= start - length:
                yield f"{describe_operation(operation)} leaves no room for its changeover"
            elif length and not rule.ahead:
                if ahead and (not task.overlaps or tasks[ahead - 1].shares[task.batches_passed]):
                    before = plan.routes[order_id][ahead - 1]
                    ready = task.wait + (before.start if task.overlaps else before.end)
                if begins < ready:
                    yield f"{describe_operation(operation)} has its changeover before the order arrives"
            family, free = task.family, end


class _OpenTime:
    """A calendar over the span of a plan."""

    def __init__(self, calendar: Calendar, start: int, end: int) -> None:
        windows = [(start - 1, start - 1), *calendar.windows(start, end + 1)]
        self.opens, self.closes = zip(*windows, strict=True)
        self.closed_before = [0, *accumulate(after[0] - before[1] for before, after in pairwise(windows))]

    def between(self, start: int, end: int) -> int:
        """The open time from an open instant to one that is open or closes a window, or else -1."""
        first = bisect_right(self.opens, start) - 1
        if start >= self.closes[first]:
            return -1
        if end <= self.closes[first]:
            return end - start
        final = bisect_right(self.opens, end) - 1
        return -1 if end > self.closes[final] else end - start - self.closed_before[final] + self.closed_before[first]


def work_within_shifts(plan: Plan) -> Iterator[str]:
    """Work and changeovers have their open time on the machine's own calendar; unbroken work has it in one piece."""
    floor, now, jobs = plan.workload.floor, plan.workload.now, plan.workload.jobs
    hours = {each: _OpenTime(each, now, now + plan.makespan) for each in set(map(floor.calendar, floor.machines))}
    for machine, operations in plan.lists.items():
        between = hours[floor.calendar(machine)].between
        for operation in operations:
            order_id, step, _, start, end, changeover, changeover_start = operation
            tasks = jobs[order_id].tasks
            task, time = tasks[step - tasks[0].step], between(start, end)
            if time < 0:
                yield f"{describe_operation(operation)} lies outside the shifts"
            elif task.unbroken and time < end - start:
                yield f"{describe_operation(operation)} pauses, which the step must not"
            elif machine not in task.work or time < task.work[machine]:
                yield f"{describe_operation(operation)} has too little time within the shifts"
            elif changeover and between(changeover_start, start) < changeover:
                yield f"{describe_operation(operation)} has too little time within the shifts for its changeover"
