"""The rules that every plan keeps, one function each. They name a fault; the simulation then proves the times."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate, pairwise

from flowdispatch.shop.calendar import HORIZON
from flowdispatch.shop.plan import Operation, Plan

_FAR = 5 * HORIZON


def broken_rule(plan: Plan) -> str | None:
    """The first fault in a plan, in words. Each rule may rely on those before it."""
    rules = (
        every_open_step_once,
        possible_times,
        eligible_machines,
        started_work_stays,
        one_at_a_time,
        steps_in_order,
        no_work_on_a_broken_machine,
        work_within_shifts,
    )
    return next((fault for rule in rules for fault in rule(plan)), None)


def name(operation: Operation) -> str:
    return f"step {operation.step + 1} of order {operation.order_id!r} on {operation.machine}"


def every_open_step_once(plan: Plan) -> Iterator[str]:
    workload = plan.workload
    planned: defaultdict[str, list[int]] = defaultdict(list)
    for order_id, step, *_ in plan.operations:
        planned[order_id].append(step)
    for order in workload.floor.open_orders():
        if order.id not in workload.unplanned:
            open_steps = [step for step, work in enumerate(order.work) if work.status != "done"]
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
            yield f"{name(operation)} starts in the past, ends before it starts or never ends"


def eligible_machines(plan: Plan) -> Iterator[str]:
    shop, orders = plan.workload.floor.shop, plan.workload.floor.orders
    products = {job.order.product for job in plan.workload.jobs.values()}
    eligible = {product: [shop.eligible(step) for step in shop.product[product].route] for product in products}
    for operation in plan.operations:
        if operation.machine not in eligible[orders[operation.order_id].product][operation.step]:
            yield f"{name(operation)}: the machine is not eligible"


def started_work_stays(plan: Plan) -> Iterator[str]:
    floor = plan.workload.floor
    for operation in plan.operations:
        started_on = floor.orders[operation.order_id].work[operation.step].machine
        if started_on and started_on != operation.machine:
            yield f"{name(operation)}: it was started on {started_on}"
    for machine, state in floor.machines.items():
        if state.running and state.running[0] in plan.workload.jobs and plan.lists[machine][0][:2] != state.running:
            yield f"{name(plan.lists[machine][0])}: it comes before the work that is running"


def one_at_a_time(plan: Plan) -> Iterator[str]:
    for operations in plan.lists.values():
        for first, second in pairwise(operations):
            if second.start < first.end:
                yield f"{name(second)} overlaps order {first.order_id!r}"


def steps_in_order(plan: Plan) -> Iterator[str]:
    steps: defaultdict[str, dict[int, Operation]] = defaultdict(dict)
    for operation in plan.operations:
        steps[operation.order_id][operation.step] = operation
    for order_id, job in plan.workload.jobs.items():
        free, awaited = job.ready, "the order is released"
        for _, operation in sorted(steps[order_id].items()):
            if operation.start < free:
                yield f"{name(operation)} starts before {awaited}"
            free, awaited = operation.end, "the step before it ends"


def no_work_on_a_broken_machine(plan: Plan) -> Iterator[str]:
    floor, now = plan.workload.floor, plan.workload.now
    for machine, operations in plan.lists.items():
        if operations and operations[0].start < floor.up_at(machine, now):
            yield f"{name(operations[0])} starts while the machine is down"


def work_within_shifts(plan: Plan) -> Iterator[str]:
    now, jobs = plan.workload.now, plan.workload.jobs
    windows = [(now - 1, now - 1), *plan.workload.floor.shop.calendar.windows(now, now + plan.makespan + 1)]
    opens, closes = zip(*windows, strict=True)
    closed_before = [0, *accumulate(after[0] - before[1] for before, after in pairwise(windows))]
    for operation in plan.operations:
        order_id, step, machine, start, end, _, _ = operation
        first = bisect_right(opens, start) - 1
        final = first if end <= closes[first] else bisect_right(opens, end) - 1
        if start >= closes[first] or end > closes[final]:
            yield f"{name(operation)} lies outside the shifts"
        tasks = jobs[order_id].tasks
        if end - start - (closed_before[final] - closed_before[first]) < tasks[step - tasks[0].step].work[machine]:
            yield f"{name(operation)} has too little time within the shifts"
