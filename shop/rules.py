"""The rules that every plan keeps, one function each. They name a fault; the simulation then proves the times."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate, pairwise

from flowdispatch.shop.plan import Operation, Plan


def broken_rule(plan: Plan) -> str | None:
    """The first fault in a plan, in words. Each rule may rely on those before it."""
    rules = (
        every_open_step_once,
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
    planned = Counter(operation[:2] for operation in plan.operations)
    for order in plan.workload.floor.open_orders():
        if order.id not in plan.workload.unplanned:
            for step, work in enumerate(order.work):
                if work.status != "done" and (count := planned.pop((order.id, step), 0)) != 1:
                    yield f"step {step + 1} of order {order.id!r} is {'planned twice' if count else 'missing'}"
    for order_id, step in planned:
        yield f"step {step + 1} of order {order_id!r} is planned but not open"


def eligible_machines(plan: Plan) -> Iterator[str]:
    floor = plan.workload.floor
    shop = floor.shop
    for operation in plan.operations:
        step = shop.product[floor.orders[operation.order_id].product].route[operation.step]
        if operation.machine not in shop.eligible(step):
            yield f"{name(operation)}: the machine is not eligible"


def started_work_stays(plan: Plan) -> Iterator[str]:
    floor = plan.workload.floor
    for operation in plan.operations:
        started_on = floor.orders[operation.order_id].work[operation.step].machine
        if started_on not in (None, operation.machine):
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
    ends = {operation[:2]: operation.end for operation in plan.operations}
    jobs = plan.workload.jobs
    for operation in plan.operations:
        if operation.start < jobs[operation.order_id].ready:
            yield f"{name(operation)} starts before the order is released"
        if operation.start < ends.get((operation.order_id, operation.step - 1), operation.start):
            yield f"{name(operation)} starts before the step before it ends"


def no_work_on_a_broken_machine(plan: Plan) -> Iterator[str]:
    floor, now = plan.workload.floor, plan.workload.now
    for machine, operations in plan.lists.items():
        if operations and operations[0].start < floor.up_at(machine, now):
            yield f"{name(operations[0])} starts while the machine is down"


def work_within_shifts(plan: Plan) -> Iterator[str]:
    now = plan.workload.now
    last = max((operation.end for operation in plan.operations), default=now)
    windows = [(now - 1, now - 1), *plan.workload.floor.shop.calendar.windows(now, last + 1)]
    opens = [start for start, _ in windows]
    before = [0, *accumulate(end - start for start, end in windows)]
    for operation in plan.operations:
        first, final = bisect_right(opens, operation.start) - 1, bisect_right(opens, operation.end) - 1
        if operation.start >= windows[first][1] or operation.end > windows[final][1]:
            yield f"{name(operation)} lies outside the shifts"
        open_time = before[final] + operation.end - opens[final] - (before[first] + operation.start - opens[first])
        if open_time < plan.task(operation).work[operation.machine]:
            yield f"{name(operation)} has too little time within the shifts"
