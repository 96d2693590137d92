"""Maintains pins and the machine queues that follow from them.

A pin binds an operation to a machine, and optionally to a position in that machine's list. To hold a position, the
operations ahead of it are fixed too. Together they form the machine's queue (`MachineState.queue`).
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from ..deadlock import QueueWalk
from ..errors import InputError
from ..floor import Floor
from ..order import OperationId, Order, describe_step
from .conclusions import store_order


class _BlockedQueue(NamedTuple):
    """A queue in a deadlock: `operation`, the next entry on `machine`, waits for the earlier step `awaited`."""

    machine: str
    operation: OperationId
    awaited: OperationId


def allowed_machines(floor: Floor, operation: OperationId) -> tuple[str, ...]:
    """Return the machines on which an operation may be planned, given where it was started or is pinned."""
    progress = floor.progress(operation)
    if len(progress.work) > 1 and len(running := progress.running_work) > 1:
        return tuple(work.machine for work in running)
    if progress.machine:
        may_move = floor.machines[progress.machine].down and floor.step(operation).movable
        if not may_move:
            return (progress.machine,)
    return (progress.pinned_machine,) if progress.pinned_machine else floor.eligible_machines(operation)


def pin_operation(
    floor: Floor, operation: OperationId, machine: str, position: int | None, ahead: Sequence[OperationId], now: int
) -> Floor:
    """Pin an operation to a machine, and to a position if one is given. Raise InputError if the pin cannot be kept.

    `ahead` is the head of the machine's list, from which the positions before the pinned one are filled.
    """
    progress = floor.progress(operation)
    state = floor.machines[machine]
    started_on = progress.machine
    if len(progress.running_work) > 1:
        machines = " and ".join(work.machine for work in progress.running_work)
        raise InputError(f"machine: {describe_step(operation)} is running on {machines}")
    if started_on is not None and started_on != machine:
        if not floor.step(operation).movable:
            raise InputError(f"machine: {describe_step(operation)} was started on {started_on} and cannot move")
        if progress.status == "running" and not floor.machines[started_on].down:
            raise InputError(f"machine: {describe_step(operation)} is running on {started_on}")
        order_id, step = operation
        floor = store_order(floor, floor.orders[order_id].with_progress(step, progress.without_machines()), now)
        progress = floor.progress(operation)

    queue = state.queue
    position_pinned = False
    if position is not None:
        _check_position(floor, operation, machine, position)
        # The running operation is first anyway, and is never in a queue.
        if operation not in state.running:
            queue = _insert_into_queue(floor, operation, machine, position, ahead)
            position_pinned = True
    floor = remove_from_queues(floor, operation)
    floor = floor.with_progress(operation, replace(progress, pinned_machine=machine, position_pinned=position_pinned))
    floor = _trim_queues(floor.with_machine(machine, replace(state, queue=queue)))

    if deadlock := _find_deadlock(floor):
        field = "position" if position_pinned else "machine"
        waits = "; ".join(
            f"on {blocked.machine}, {describe_step(blocked.operation)} waits for {describe_step(blocked.awaited)}"
            for blocked in deadlock
        )
        raise InputError(f"{field}: the lists would deadlock: {waits}, which cannot come before it")
    return floor


def _check_position(floor: Floor, operation: OperationId, machine: str, position: int) -> None:
    """Refuse a position that conflicts with the machine's running work or with a hold."""
    order_id, _ = operation
    running = floor.machines[machine].running
    if operation in running:
        if position > len(running):
            raise InputError(f"position: {describe_step(operation)} is running, so it is first on {machine}")
    elif position <= len(running):
        raise InputError(
            f"position: {describe_step(running[position - 1])} is running on {machine}; "
            f"the first free position is {len(running) + 1}"
        )
    elif floor.orders[order_id].held:
        raise InputError(f"position: order {order_id!r} is on hold; release it first")


def _insert_into_queue(
    floor: Floor, operation: OperationId, machine: str, position: int, ahead: Sequence[OperationId]
) -> tuple[OperationId, ...]:
    """Return a machine's queue with `operation` at `position`.

    Other pinned operations keep their positions. The rest of the old queue, and then `ahead`, fill the gaps.
    """
    state = floor.machines[machine]
    first_position = len(state.running) + 1
    fixed = {
        number: queued
        for number, queued in enumerate(state.queue, first_position)
        if queued != operation and (floor.progress(queued).position_pinned or queued == state.changeover_for)
    }
    if occupant := fixed.get(position):
        if floor.progress(occupant).position_pinned:
            cause = "is pinned there; unpin it first"
        else:
            cause = "is there, and its changeover began"
        raise InputError(f"position: {position} on {machine} is taken: {describe_step(occupant)} {cause}")
    fixed[position] = operation

    queued_elsewhere = {queued for name, other in floor.machines.items() if name != machine for queued in other.queue}
    fillers = (
        candidate
        for candidate in dict.fromkeys((*state.queue, *ahead))
        if can_be_queued(floor, candidate)
        and machine in allowed_machines(floor, candidate)
        and candidate not in queued_elsewhere
        and candidate not in fixed.values()
    )
    queue = []
    for number in range(first_position, max(fixed) + 1):
        entry = fixed.get(number) or next(fillers, None)
        if entry:
            queue.append(entry)
    return tuple(queue)


def unpin_steps(order: Order, steps: Iterable[int]) -> Order:
    """Return the order without pins on the given steps. `normalise_queues` then shortens the queues."""
    for step in steps:
        order = order.with_progress(step, order.steps[step].without_pin())
    return order


def remove_from_queues(floor: Floor, operation: OperationId) -> Floor:
    """Take an operation out of any queue that holds it. Its pin is left unchanged."""
    for machine, state in floor.machines.items():
        if operation in state.queue:
            floor = _with_queue(floor, machine, (queued for queued in state.queue if queued != operation))
    return floor


def release_queue_after_breakdown(floor: Floor, machine: str) -> Floor:
    """Take the operations that can go elsewhere out of a broken machine's queue, unless that causes a deadlock.

    They were queued only because they stood ahead of a pin; the planner did not choose this machine for them.
    """
    for operation in floor.machines[machine].queue:
        if len(allowed_machines(floor, operation)) > 1:
            released = remove_from_queues(floor, operation)
            if not _find_deadlock(released):
                floor = released
    return floor


def normalise_queues(floor: Floor) -> Floor:
    """Remove outdated entries from the queues, and then further entries until there is no deadlock.

    Progress reports are accepted even if they contradict a pin, so an operation may lose its pinned position here.
    """
    while has_queues(floor):
        floor = _trim_queues(floor)
        blocked = [queue.operation for queue in _find_deadlock(floor)]
        if not blocked:
            break
        # An entry whose position the planner did not choose goes first.
        dropped = min(blocked, key=lambda operation: floor.progress(operation).position_pinned)
        floor = _unpin_position(remove_from_queues(floor, dropped), dropped)
    return floor


def has_queues(floor: Floor) -> bool:
    """Return whether any machine has a queue. This is asked after every event, and the answer is mostly no."""
    for state in floor.machines.values():  # noqa: SIM110
        if state.queue:
            return True
    return False


def can_be_queued(floor: Floor, operation: OperationId) -> bool:
    """Return whether an operation exists, is neither running nor done, and belongs to an order that can be planned."""
    order_id, step = operation
    order = floor.orders.get(order_id)
    return (
        order is not None
        and order.closed is None
        and not order.held
        and 0 <= step < len(order.steps)
        and order.steps[step].status in ("waiting", "paused")
    )


def list_head_for_pin(
    floor: Floor, placements: Iterable[tuple[str, int, str]], machine: str | None, position: int | None
) -> tuple[OperationId, ...]:
    """Return the head of a machine's list in the current plan, to be stored as `ahead` with a pin to `position`.

    It has two more entries than the positions ahead need, as spares for the pinned and the running operation.
    """
    listed = ((order_id, step) for order_id, step, planned_on in placements if planned_on == machine)
    # Work that has ended since the plan was made takes no position.
    waiting = (operation for operation in listed if can_be_queued(floor, operation))
    return tuple(islice(waiting, position + 1 if position else 0))


def _with_queue(floor: Floor, machine: str, queue: Iterable[OperationId]) -> Floor:
    return floor.with_machine(machine, replace(floor.machines[machine], queue=tuple(queue)))


def _unpin_position(floor: Floor, operation: OperationId) -> Floor:
    return floor.with_progress(operation, replace(floor.progress(operation), position_pinned=False))


def _trim_queues(floor: Floor) -> Floor:
    """Drop the queue entries that no longer wait for their machine, or no longer stand ahead of a pin."""
    for machine, state in floor.machines.items():
        queue = [
            operation
            for operation in state.queue
            if can_be_queued(floor, operation) and machine in allowed_machines(floor, operation)
        ]
        while queue and not floor.progress(queue[-1]).position_pinned and queue[-1] != state.changeover_for:
            queue.pop()
        if len(queue) == len(state.queue):
            continue
        floor = _with_queue(floor, machine, queue)
        for operation in state.queue:
            order_id, step = operation
            exists = order_id in floor.orders and step < len(floor.orders[order_id].steps)
            if exists and operation not in queue:
                floor = _unpin_position(floor, operation)
    return floor


def _find_deadlock(floor: Floor) -> list[_BlockedQueue]:
    """Return the queues that cannot be worked off. The list is empty if there is no deadlock."""
    queues = {machine: state.queue for machine, state in floor.machines.items() if state.queue}
    last_queued_step = dict(sorted(operation for queue in queues.values() for operation in queue))
    routes = {}
    for order_id, last_step in last_queued_step.items():
        first_step = _first_step_needing_a_machine(floor, floor.orders[order_id])
        routes[order_id] = [(order_id, step) for step in range(first_step, last_step + 1)]
    walk = QueueWalk(queues, routes.values(), lambda operation: allowed_machines(floor, operation))
    blocked = []
    for machine, operation in walk.blocked.items():
        order_id, _ = operation
        awaited = next((earlier for earlier in routes[order_id] if earlier not in walk.sequence), operation)
        blocked.append(_BlockedQueue(machine, operation, awaited))
    return blocked


def _first_step_needing_a_machine(floor: Floor, order: Order) -> int:
    """Return the first step that may have to wait for a queue. Earlier ones are done, or run where they will stay."""
    for step, progress in enumerate(order.steps):
        if progress.status == "done":
            continue
        if progress.status != "running" or len(allowed_machines(floor, (order.id, step))) > 1:
            return step
    return len(order.steps)
