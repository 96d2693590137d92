"""Starts and pauses a machine's work on an operation, and begins changeovers."""

from ..copying import replace
from ..events import ProgressEvent
from ..floor import ActiveChangeover, Floor
from ..order import MachineWork, OperationId, Order, StepProgress
from . import pins
from .conclusions import store_order
from .finishes import conclude_from_start
from .timestamps import occurrence_time, ordering_timestamp


def make_room(
    floor: Floor, machine: str, at: int, *, keeping: OperationId | None = None, end_complete_work: bool = True
) -> Floor:
    """Pause the work that a machine began first, until there is room for `keeping` or for one more operation."""
    others = [operation for operation in floor.machines[machine].running if operation != keeping]
    excess = len(others) + 1 - floor.shop.machine[machine].concurrent
    for order_id, step in others[: max(0, excess)]:
        order = floor.orders[order_id]
        order = order.with_progress(step, pause_work(floor, order.steps[step], machine, at))
        floor = store_order(floor, order, at, end_complete_work=end_complete_work)
        begun = [later for later in range(step + 1, len(order.steps)) if order.steps[later].has_begun]
        if begun and end_complete_work:
            # The order has moved on, and now the machine has too. Without a count, the finish was simply not reported.
            timestamp = order.steps[begun[-1]].newest_report
            floor = store_order(floor, conclude_from_start(floor, floor.orders[order_id], begun[-1], at, timestamp), at)
    return floor


def pause_work(floor: Floor, progress: StepProgress, machine: str, at: int) -> StepProgress:
    """Return a step with one machine's work paused. If another machine works on it, that one gets the rest."""
    work = progress.work_on(machine)
    if work.assumed_quantity or any(
        other.machine != machine and not floor.machines[other.machine].down for other in progress.running_work
    ):
        return progress.with_work(work.as_ended())
    others = tuple(other.as_ended() for other in progress.work)
    paused = replace(work, status="paused", worked_ms=floor.worked_time(work, at), working_since=None)
    if progress.pinned_machine != machine:
        progress = progress.without_pin()
    return replace(progress, work=others).with_work(paused)


def start_work(floor: Floor, order: Order, step: int, event: ProgressEvent, now: int, *, alone: bool = False) -> Order:
    """Return the order with a step running on the reporting machine.

    Other machines that run the step go on, unless they are down or this machine is to run it `alone`.
    """
    machine = event.machine
    at = occurrence_time(event, now)
    progress = order.steps[step]
    work = progress.work_on(machine)
    if work.status == "ended":
        # Counted pieces normally mean that the setup is over, but this machine still needs its own.
        has_counts = progress.status != "done" and (progress.done or progress.scrap)
        work = replace(work, worked_ms=-floor.shop.duration(order.route[step], 0) if has_counts else 0)
    work = replace(
        work,
        status="running",
        started=at,
        working_since=None if floor.machines[machine].down else at,
        timestamp=max(work.timestamp, ordering_timestamp(event, now, work.timestamp)),
        taken_over=False,
    )

    def goes_on(other: MachineWork) -> bool:
        return other.status == "running" and not alone and not floor.machines[other.machine].down

    others = [other if goes_on(other) else other.as_ended() for other in progress.work if other.machine != machine]
    progress = replace(
        progress,
        work=(*others, work),
        not_before=None,
        pinned_machine=machine if progress.pinned_machine == machine else None,
        position_pinned=False,
    )
    return order.with_progress(step, progress)


def set_up_for(floor: Floor, machine: str, order_id: str) -> Floor:
    """Record that a machine is set up for an order's family. That ends any changeover."""
    state = floor.machines[machine]
    family = floor.family(order_id)
    if state.family == family and state.changeover is None:
        return floor
    return floor.with_machine(machine, replace(state, family=family, changeover=None))


def set_up_if_idle(floor: Floor, operation: OperationId, machine: str) -> Floor:
    """Record the family of work that a machine has ended without reporting its start, unless it has moved on since."""
    state = floor.machines[machine]
    is_idle = not (state.running or state.changeover)
    if state.changeover_for == operation or (is_idle and floor.progress(operation).machine != machine):
        order_id, _ = operation
        return set_up_for(floor, machine, order_id)
    return floor


def begin_changeover(floor: Floor, operation: OperationId, machine: str, at: int) -> Floor:
    """Begin the changeover for an operation, which becomes the first in the machine's queue."""
    state = floor.machines[machine]
    if operation in state.running or operation == state.changeover_for:
        return floor
    order_id, _ = operation
    family = floor.family(order_id)
    last_family = floor.family_on(machine)
    if family == last_family:
        # A changeover to the same family, begun for another order, simply continues.
        remaining_ms = floor.changeover_left(machine, at)
    else:
        table = floor.shop.changeovers_of(machine)
        remaining_ms = table.between(last_family, family) if table else 0
    floor = make_room(floor, machine, at)
    floor = pins.remove_from_queues(floor, operation)
    progress = floor.progress(operation)
    if progress.pinned_machine != machine:
        floor = floor.with_progress(operation, progress.without_pin())
    # The operation of an earlier changeover stays in the queue only if its position is pinned.
    rest_of_queue = [
        queued
        for queued in floor.machines[machine].queue
        if queued != state.changeover_for or floor.progress(queued).position_pinned
    ]
    changeover = ActiveChangeover(operation, remaining_ms, working_since=None if state.down else at)
    state = replace(floor.machines[machine], family=family, changeover=changeover, queue=(operation, *rest_of_queue))
    return floor.with_machine(machine, state)
