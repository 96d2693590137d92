"""Pins: the machine or the position that a planner chose for an operation, and the queues that positions make."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

from ..deadlock import QueueWalk
from ..errors import InputError
from ..floor import Floor, OperationId, Order


def describe_step(operation: OperationId) -> str:
    return f"step {operation[1] + 1} of order {operation[0]!r}"


def allowed_machines(floor: Floor, operation: OperationId) -> tuple[str, ...]:
    """The machines on which a plan can count for an operation."""
    work = floor.progress(operation)
    if work.machine and not (floor.machines[work.machine].down and floor.step(operation).movable):
        return (work.machine,)
    return (work.pinned_machine,) if work.pinned_machine else floor.eligible_machines(operation)


def pin_operation(
    floor: Floor, operation: OperationId, machine: str, position: int | None, ahead: Sequence[OperationId]
) -> Floor:
    """Bind an operation to a machine, and perhaps to a position behind the operations that are `ahead` in its list."""
    order, work, state = floor.orders[operation[0]], floor.progress(operation), floor.machines[machine]
    if work.machine not in (None, machine):
        if not floor.step(operation).movable:
            raise InputError(f"machine: {describe_step(operation)} was started on {work.machine} and cannot move")
        if work.status == "running" and not floor.machines[work.machine].down:
            raise InputError(f"machine: {describe_step(operation)} is running on {work.machine}")
        floor = floor.with_machine(work.machine, floor.machines[work.machine].without_running(operation))
        work = work.without_machine()
    running = state.running == operation
    if position is not None:
        if running and position > 1:
            raise InputError(f"position: {describe_step(operation)} is running, so it is first on {machine}")
        if state.running and not running and position == 1:
            raise InputError(
                f"position: {describe_step(state.running)} is running on {machine}; the first free position is 2"
            )
        if order.held and not running:
            raise InputError(f"position: order {order.id!r} is on hold; release it first")

    fixed = position is not None and not running
    queue = state.queue
    if position is not None and fixed:
        queue = _placed(floor, operation, machine, position, ahead)
    floor = remove_from_queues(floor, operation).with_progress(
        operation, replace(work, pinned_machine=machine, position_pinned=fixed)
    )
    floor = _trimmed(floor.with_machine(machine, replace(state, queue=queue)))
    if stuck := _deadlock(floor):
        circle = "; ".join(
            f"on {at}, {describe_step(first)} waits for {describe_step(awaited)}" for at, first, awaited in stuck
        )
        raise InputError(
            f"{'position' if fixed else 'machine'}: the lists would deadlock: {circle}, which cannot come before it"
        )
    return floor


def _placed(
    floor: Floor, operation: OperationId, machine: str, position: int, ahead: Sequence[OperationId]
) -> tuple[OperationId, ...]:
    """A machine's queue with one more fixed position. The others keep theirs; the rest of the list fills the gaps."""
    state = floor.machines[machine]
    fixed = {
        number: each
        for number, each in enumerate(state.queue, 2 if state.running else 1)
        if each != operation and (floor.progress(each).position_pinned or each == state.changeover_for)
    }
    if taken := fixed.get(position):
        cause = (
            "is pinned there; unpin it first"
            if floor.progress(taken).position_pinned
            else "is there, and its changeover began"
        )
        raise InputError(f"position: {position} on {machine} is taken: {describe_step(taken)} {cause}")
    fixed[position] = operation
    elsewhere = {each for other, its in floor.machines.items() if other != machine for each in its.queue}
    fillers = (
        each
        for each in dict.fromkeys((*state.queue, *ahead))
        if can_be_queued(floor, each)
        and machine in allowed_machines(floor, each)
        and each not in elsewhere
        and each not in fixed.values()
    )
    slots = (fixed.get(number) or next(fillers, None) for number in range(2 if state.running else 1, max(fixed) + 1))
    return tuple(each for each in slots if each)


def unpin_steps(order: Order, steps: Iterable[int]) -> Order:
    for step in steps:
        order = order.with_progress(step, replace(order.steps[step], pinned_machine=None, position_pinned=False))
    return order


def remove_from_queues(floor: Floor, operation: OperationId) -> Floor:
    for machine, state in floor.machines.items():
        if operation in state.queue:
            floor = _with_queue(floor, machine, (each for each in state.queue if each != operation))
    return floor


def release_queue_after_breakdown(floor: Floor, machine: str) -> Floor:
    """Nobody asked for the unpinned part of a queue to be on this machine, so what can go elsewhere is let go."""
    for operation in floor.machines[machine].queue:
        if len(allowed_machines(floor, operation)) > 1 and not _deadlock(freed := remove_from_queues(floor, operation)):
            floor = freed
    return floor


def normalise_queues(floor: Floor) -> Floor:
    """The floor with queues that can be kept. Reports are followed whatever the pins say, so a position may be lost."""
    while any(state.queue for state in floor.machines.values()):
        floor = _trimmed(floor)
        stuck = _deadlock(floor)
        if not stuck:
            break
        operation = min((first for _, first, _ in stuck), key=lambda each: floor.progress(each).position_pinned)
        floor = remove_from_queues(floor, operation).with_progress(
            operation, replace(floor.progress(operation), position_pinned=False)
        )
    return floor


def can_be_queued(floor: Floor, operation: OperationId) -> bool:
    """Whether an operation is one that a queue can hold."""
    order = floor.orders.get(operation[0])
    return (
        order is not None
        and order.closed is None
        and not order.held
        and order.product in floor.shop.product
        and 0 <= operation[1] < len(order.steps)
        and order.steps[operation[1]].status in ("waiting", "paused")
    )


def list_head_for_pin(
    floor: Floor, placements: Iterable[tuple[str, int, str]], machine: str | None, position: int | None
) -> tuple[OperationId, ...]:
    """The head of a machine's list that a pin to a position refers to. The pinned and the running one are spare."""
    listed = (each[:2] for each in placements if each[2] == machine)
    # Work that has ended since the plan was made takes no position.
    return tuple(islice((each for each in listed if can_be_queued(floor, each)), position + 1 if position else 0))


def _with_queue(floor: Floor, machine: str, queue: Iterable[OperationId]) -> Floor:
    return floor.with_machine(machine, replace(floor.machines[machine], queue=tuple(queue)))


def _trimmed(floor: Floor) -> Floor:
    """Drop from the queues what no longer waits for that machine, and what no longer stands ahead of a pin."""
    for machine, state in floor.machines.items():
        queue = [
            each for each in state.queue if can_be_queued(floor, each) and machine in allowed_machines(floor, each)
        ]
        while queue and not floor.progress(queue[-1]).position_pinned and queue[-1] != state.changeover_for:
            queue.pop()
        if len(queue) < len(state.queue):
            floor = _with_queue(floor, machine, queue)
            for each in state.queue:
                if each not in queue and each[0] in floor.orders and each[1] < len(floor.orders[each[0]].steps):
                    floor = floor.with_progress(each, replace(floor.progress(each), position_pinned=False))
    return floor


def _deadlock(floor: Floor) -> list[tuple[str, OperationId, OperationId]]:
    """Work through the queues. For each that gets stuck: its machine, its next entry, and the step that this awaits."""
    queues = {machine: state.queue for machine, state in floor.machines.items() if state.queue}
    last_queued = dict(sorted(operation for queue in queues.values() for operation in queue))
    routes = {
        order_id: [(order_id, step) for step in range(_under_way(floor, floor.orders[order_id]), last + 1)]
        for order_id, last in last_queued.items()
    }
    walk = QueueWalk(queues, routes.values(), lambda operation: allowed_machines(floor, operation))
    return [
        (machine, first, next((each for each in routes[first[0]] if each not in walk.sequence), first))
        for machine, first in walk.blocked.items()
    ]


def _under_way(floor: Floor, order: Order) -> int:
    """How many of an order's first steps are done, or running where they will stay, and so wait for no queue."""
    for step, work in enumerate(order.steps):
        if work.status != "done" and (work.status != "running" or len(allowed_machines(floor, (order.id, step))) > 1):
            return step
    return len(order.steps)
