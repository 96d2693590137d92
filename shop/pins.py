"""Pins: the machine or the position that a planner chose for an operation, and the queues that positions make."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice

from flowdispatch.shop.deadlock import QueueWalk
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.floor import Floor, Key, Order


def name(operation: Key) -> str:
    return f"step {operation[1] + 1} of order {operation[0]!r}"


def allowed(floor: Floor, operation: Key) -> tuple[str, ...]:
    """The machines on which a plan can count for an operation."""
    work = floor.work(operation)
    if work.machine and not (floor.machines[work.machine].down and floor.step(operation).movable):
        return (work.machine,)
    return (work.pin,) if work.pin else floor.eligible(operation)


def pin(floor: Floor, operation: Key, machine: str, position: int | None, ahead: Sequence[Key]) -> Floor:
    """Bind an operation to a machine, and perhaps to a position behind the operations that are `ahead` in its list."""
    order, work, state = floor.orders[operation[0]], floor.work(operation), floor.machines[machine]
    if work.machine not in (None, machine):
        if not floor.step(operation).movable:
            raise InputError(f"machine: {name(operation)} was started on {work.machine} and cannot move")
        if work.status == "running" and not floor.machines[work.machine].down:
            raise InputError(f"machine: {name(operation)} is running on {work.machine}")
        floor = floor.with_machine(work.machine, floor.machines[work.machine].without(operation))
        work = work.set_aside()
    running = state.running == operation
    if position is not None:
        if running and position > 1:
            raise InputError(f"position: {name(operation)} is running, so it is first on {machine}")
        if state.running and not running and position == 1:
            raise InputError(f"position: {name(state.running)} is running on {machine}; the first free position is 2")
        if order.held and not running:
            raise InputError(f"position: order {order.id!r} is on hold; release it first")

    fixed = position is not None and not running
    queue = state.queue
    if position is not None and fixed:
        queue = _placed(floor, operation, machine, position, ahead)
    floor = unqueued(floor, operation).with_work(operation, replace(work, pin=machine, fixed=fixed))
    floor = _trimmed(floor.with_machine(machine, replace(state, queue=queue)))
    if stuck := _deadlock(floor):
        circle = "; ".join(f"on {at}, {name(first)} waits for {name(awaited)}" for at, first, awaited in stuck)
        raise InputError(
            f"{'position' if fixed else 'machine'}: the lists would deadlock: {circle}, which cannot come before it"
        )
    return floor


def _placed(floor: Floor, operation: Key, machine: str, position: int, ahead: Sequence[Key]) -> tuple[Key, ...]:
    """A machine's queue with one more fixed position. The others keep theirs; the rest of the list fills the gaps."""
    state = floor.machines[machine]
    fixed = {
        number: each
        for number, each in enumerate(state.queue, 2 if state.running else 1)
        if each != operation and (floor.work(each).fixed or each == state.prepared)
    }
    if taken := fixed.get(position):
        cause = "is pinned there; unpin it first" if floor.work(taken).fixed else "is there, and its changeover began"
        raise InputError(f"position: {position} on {machine} is taken: {name(taken)} {cause}")
    fixed[position] = operation
    elsewhere = {each for other, its in floor.machines.items() if other != machine for each in its.queue}
    fillers = (
        each
        for each in dict.fromkeys((*state.queue, *ahead))
        if waits(floor, each)
        and machine in allowed(floor, each)
        and each not in elsewhere
        and each not in fixed.values()
    )
    slots = (fixed.get(number) or next(fillers, None) for number in range(2 if state.running else 1, max(fixed) + 1))
    return tuple(each for each in slots if each)


def unpin(order: Order, steps: Iterable[int]) -> Order:
    for step in steps:
        order = order.with_work(step, replace(order.work[step], pin=None, fixed=False))
    return order


def unqueued(floor: Floor, operation: Key) -> Floor:
    for machine, state in floor.machines.items():
        if operation in state.queue:
            floor = _with_queue(floor, machine, (each for each in state.queue if each != operation))
    return floor


def after_breakdown(floor: Floor, machine: str) -> Floor:
    """Nobody asked for the unpinned part of a queue to be on this machine, so what can go elsewhere is let go."""
    for operation in floor.machines[machine].queue:
        if len(allowed(floor, operation)) > 1 and not _deadlock(freed := unqueued(floor, operation)):
            floor = freed
    return floor


def settled(floor: Floor) -> Floor:
    """The floor with queues that can be kept. Reports are followed whatever the pins say, so a position may be lost."""
    while any(state.queue for state in floor.machines.values()):
        floor = _trimmed(floor)
        stuck = _deadlock(floor)
        if not stuck:
            break
        operation = min((first for _, first, _ in stuck), key=lambda each: floor.work(each).fixed)
        floor = unqueued(floor, operation).with_work(operation, replace(floor.work(operation), fixed=False))
    return floor


def waits(floor: Floor, operation: Key) -> bool:
    """Whether an operation is one that a queue can hold."""
    order = floor.orders.get(operation[0])
    return (
        order is not None
        and order.closed is None
        and not order.held
        and order.product in floor.shop.product
        and 0 <= operation[1] < len(order.work)
        and order.work[operation[1]].status in ("waiting", "paused")
    )


def head(
    floor: Floor, placements: Iterable[tuple[str, int, str]], machine: str | None, position: int | None
) -> tuple[Key, ...]:
    """The head of a machine's list that a pin to a position refers to. The pinned and the running one are spare."""
    listed = (each[:2] for each in placements if each[2] == machine)
    # Work that has ended since the plan was made takes no position.
    return tuple(islice((each for each in listed if waits(floor, each)), position + 1 if position else 0))


def _with_queue(floor: Floor, machine: str, queue: Iterable[Key]) -> Floor:
    return floor.with_machine(machine, replace(floor.machines[machine], queue=tuple(queue)))


def _trimmed(floor: Floor) -> Floor:
    """Drop from the queues what no longer waits for that machine, and what no longer stands ahead of a pin."""
    for machine, state in floor.machines.items():
        queue = [each for each in state.queue if waits(floor, each) and machine in allowed(floor, each)]
        while queue and not floor.work(queue[-1]).fixed and queue[-1] != state.prepared:
            queue.pop()
        if len(queue) < len(state.queue):
            floor = _with_queue(floor, machine, queue)
            for each in state.queue:
                if each not in queue and each[0] in floor.orders and each[1] < len(floor.orders[each[0]].work):
                    floor = floor.with_work(each, replace(floor.work(each), fixed=False))
    return floor


def _deadlock(floor: Floor) -> list[tuple[str, Key, Key]]:
    """Work through the queues. For each that gets stuck: its machine, its next entry, and the step that this awaits."""
    queues = {machine: state.queue for machine, state in floor.machines.items() if state.queue}
    last_queued = dict(sorted(operation for queue in queues.values() for operation in queue))
    routes = {
        order_id: [(order_id, step) for step in range(_under_way(floor, floor.orders[order_id]), last + 1)]
        for order_id, last in last_queued.items()
    }
    walk = QueueWalk(queues, routes.values(), lambda operation: allowed(floor, operation))
    return [
        (machine, first, next((each for each in routes[first[0]] if each not in walk.sequence), first))
        for machine, first in walk.blocked.items()
    ]


def _under_way(floor: Floor, order: Order) -> int:
    """How many of an order's first steps are done, or running where they will stay, and so wait for no queue."""
    for step, work in enumerate(order.work):
        if work.status != "done" and (work.status != "running" or len(allowed(floor, (order.id, step))) > 1):
            return step
    return len(order.work)
