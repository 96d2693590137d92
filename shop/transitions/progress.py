"""Progress reports: changeovers, starts, counts and finishes. The floor is the truth, so reports are followed."""

from dataclasses import replace

from ..errors import InputError
from ..events import ProgressEvent
from ..floor import ActiveChangeover, Floor, OperationId, Order, StepProgress
from ..values import tidy_number
from . import pins
from .lookup import candidate_steps, require_machine, require_order
from .timestamps import is_outdated, occurrence_time, ordering_timestamp

LARGEST_OVERRUN = 2


def apply_progress_event(floor: Floor, event: ProgressEvent, now: int) -> Floor:
    require_machine(floor, event.machine)
    order = require_order(floor, event.order_id)
    step = _meant(floor, order, candidate_steps(floor, order, event.machine, event.step), event)
    if (event.done or 0) > order.quantity * (LARGEST_OVERRUN if event.action == "finish" else 1):
        raise InputError(f"done: {tidy_number(event.done or 0)} is more than the {tidy_number(order.quantity)} ordered")
    if (event.scrap or 0) > order.quantity * LARGEST_OVERRUN:
        raise InputError(
            f"scrap: {tidy_number(event.scrap or 0)} is more than twice the {tidy_number(order.quantity)} ordered"
        )
    operation, work, at = (order.id, step), order.steps[step], occurrence_time(event, now)
    if work.status == "done":
        return floor if order.closed is not None else _found_later(floor, operation, event, now)
    if event.action == "finish":
        return _closed_if_over(_finish(floor, operation, event, now), order.id, at)
    if is_outdated(event, work.reported):
        return floor
    if event.action == "changeover":
        return _change_over(floor, operation, event.machine, at)

    if floor.machines[event.machine].running != operation:
        floor = _start(floor, operation, event, now)
    work = floor.progress(operation)
    done, scrap = _total(work.done, event.done, event), _total(work.scrap, event.scrap, event)
    if (done, scrap) != (work.done, work.scrap):
        since = None if work.working_since is None else at
        reported = ordering_timestamp(event, now, work.reported)
        work = replace(work, done=done, scrap=scrap, worked_ms=0, working_since=since, reported=reported)
    return _supplied(floor.with_progress(operation, work), operation, at)


def _meant(floor: Floor, order: Order, visits: list[int], event: ProgressEvent) -> int:
    """The visit to its stage that a report is about. In doubt a count or a finish repeats the visit that is over."""
    over = [step for step in visits if order.steps[step].status == "done"]
    to_come = visits[len(over) :]
    if not to_come:
        return over[-1]
    if over and is_outdated(event, max(work.ended or 0 for work in order.steps[: to_come[0]])):
        return over[-1]
    for status in ("running", "paused"):
        for step in to_come:
            if (order.steps[step].status, order.steps[step].machine) == (status, event.machine):
                return step
    step, batched = to_come[0], floor.transfer_batch(order) is not None
    work = order.steps[step]
    if batched and work.status == "running" and work.machine and not floor.machines[work.machine].down:
        # The first batches are back while another machine still works on the visit before.
        return next((later for later in to_come[1:] if order.steps[later - 1].status != "waiting"), step)
    if not over or work.status != "waiting" or event.action in ("changeover", "start"):
        return step
    before = order.steps[step - 1]
    if step - 1 == over[-1]:
        return over[-1] if before.machine == event.machine else step
    arrived = before.status == "done" or (batched and event.action == "progress" and before.status != "waiting")
    return step if arrived else over[-1]


def _total(known: float, reported: float | None, event: ProgressEvent) -> float:
    """A lower total is a late message, unless it is dated: then it is a correction."""
    return known if reported is None or (reported < known and event.at is None) else reported


def _change_over(floor: Floor, operation: OperationId, machine: str, at: int) -> Floor:
    state, family = floor.machines[machine], floor.family(operation[0])
    if operation in (state.running, state.changeover_for):
        return floor
    left = floor.changeover_left(machine, at)
    if family != (last := floor.family_on(machine)):
        rule = floor.shop.changeovers_of(machine)
        left = rule.between(last, family) if rule else 0
    floor = pins.remove_from_queues(_make_way(floor, machine, at), operation)
    work = floor.progress(operation)
    if work.pinned_machine != machine:
        floor = floor.with_progress(operation, replace(work, pinned_machine=None, position_pinned=False))
    rest = (
        each
        for each in floor.machines[machine].queue
        if each != state.changeover_for or floor.progress(each).position_pinned
    )
    changing = ActiveChangeover(operation, left, None if state.down else at)
    return floor.with_machine(
        machine, replace(state, running=None, family=family, changeover=changing, queue=(operation, *rest))
    )


def _start(floor: Floor, operation: OperationId, event: ProgressEvent, now: int) -> Floor:
    machine, at = event.machine, occurrence_time(event, now)
    floor = _make_way(_freed(floor, operation), machine, at)
    work, state = floor.progress(operation), floor.machines[machine]
    if work.machine != machine:
        # Pieces that were counted elsewhere do not spare this machine its setup.
        owed = floor.shop.duration(floor.step(operation), 0) if work.done or work.scrap else 0
        work = replace(work.without_machine(), worked_ms=-owed)
    work = replace(
        work,
        status="running",
        machine=machine,
        started=at,
        reported=ordering_timestamp(event, now, work.reported),
        working_since=None if state.down else at,
        pinned_machine=work.pinned_machine if work.pinned_machine == machine else None,
        position_pinned=False,
    )
    state = replace(state, running=operation, family=floor.family(operation[0]), changeover=None)
    return floor.with_progress(operation, work).with_machine(machine, state)


def _finish(floor: Floor, operation: OperationId, event: ProgressEvent, now: int) -> Floor:
    machine, at = event.machine, occurrence_time(event, now)
    work, state = floor.progress(operation), floor.machines[machine]
    if state.changeover_for == operation or not (state.running or state.changeover or work.machine == machine):
        # Its start was never reported.
        floor = floor.with_machine(machine, replace(state, family=floor.family(operation[0]), changeover=None))
    floor = finish_steps_through(floor, operation)
    done, scrap = _total(work.done, event.done or None, event), _total(work.scrap, event.scrap, event)
    if event.done:
        # What came to the step and is not in its final count is lost too. Sums of fractions are not exact.
        scrap = max(scrap, round(floor.orders[operation[0]].quantity_reaching(operation[1]) - done, 6))
    work = replace(floor.progress(operation), machine=machine, done=done, scrap=scrap, ended=at)
    return floor.with_progress(operation, replace(work, reported=max(work.reported, ordering_timestamp(event, now, 0))))


def _found_later(floor: Floor, operation: OperationId, event: ProgressEvent, now: int) -> Floor:
    """Scrap may come to light after its step is over. It was among the pieces counted as good."""
    work = floor.progress(operation)
    scrap = _total(work.scrap, event.scrap, event)
    if scrap == work.scrap or is_outdated(event, work.reported):
        return floor
    done = max(0, work.done - (scrap - work.scrap)) if work.done else 0
    done = done if event.done is None else event.done
    reported = ordering_timestamp(event, now, work.reported)
    floor = floor.with_progress(operation, replace(work, done=done, scrap=scrap, reported=reported))
    return _closed_if_over(floor, operation[0], occurrence_time(event, now))


def _supplied(floor: Floor, operation: OperationId, at: int) -> Floor:
    """Work at a step shows how far the steps before it have come, whether or not they were reported."""
    order_id, step = operation
    order = floor.orders[order_id]
    batch = floor.transfer_batch(order)
    if batch is None:
        return finish_steps_through(floor, (order_id, step - 1))
    for before in reversed(range(step)):
        order = floor.orders[order_id]
        work, following = order.steps[before], order.steps[before + 1]
        passed = min(max(batch, following.done + following.scrap), order.quantity_reaching(before + 1))
        if work.status != "done" and passed > work.done:
            # The time that these pieces took is now in the count; what was worked beyond it still stands.
            took = floor.shop.duration(
                floor.step((order_id, before)), passed - work.done, work.machine, setup=not (work.done or work.scrap)
            )
            worked = max(0, floor.worked_time(work, at) - took)
            since = None if work.working_since is None else max(at, work.working_since)
            floor = floor.with_progress(
                (order_id, before), replace(work, done=passed, worked_ms=worked, working_since=since)
            )
    order = floor.orders[order_id]
    for before, work in enumerate(order.steps[:step]):
        if work.status != "done" and (work.status == "running" or order.quantity_left(before)):
            break
        floor = finish_steps_through(floor, (order_id, before))
    return floor


def _closed_if_over(floor: Floor, order_id: str, at: int) -> Floor:
    """An order is over when its last step is, or when a finished step has left nothing to go on with."""
    order = floor.orders[order_id]
    over = sum(work.status == "done" for work in order.steps)
    if over < len(order.steps) and order.quantity_reaching(over):
        return floor
    floor = release_machines(finish_steps_through(floor, (order_id, len(order.steps) - 1)), order)
    return floor.with_order(replace(floor.orders[order_id], closed=at))


def finish_steps_through(floor: Floor, operation: OperationId) -> Floor:
    """End a step and all before it."""
    for step in range(operation[1] + 1):
        each = operation[0], step
        if floor.progress(each).status != "done":
            floor = _freed(floor, each).with_progress(each, as_finished(floor.progress(each)))
    return floor


def _make_way(floor: Floor, machine: str, at: int) -> Floor:
    """A machine runs one thing at a time: what it ran before waits there until it is taken up again."""
    running = floor.machines[machine].running
    return floor if running is None else floor.with_progress(running, as_paused(floor, floor.progress(running), at))


def _freed(floor: Floor, operation: OperationId) -> Floor:
    machine = floor.progress(operation).machine
    if machine is None or machine not in floor.machines:
        return floor
    return floor.with_machine(machine, floor.machines[machine].without_running(operation))


def release_machines(floor: Floor, order: Order) -> Floor:
    """Free the machines that run an order. A changeover that was begun for it goes on, but for no order."""
    for step in range(len(order.steps)):
        floor = _freed(floor, (order.id, step))
    for machine, state in floor.machines.items():
        if state.changeover and state.changeover_for and state.changeover_for[0] == order.id:
            floor = floor.with_machine(machine, replace(state, changeover=replace(state.changeover, operation=None)))
    return floor


def as_paused(floor: Floor, work: StepProgress, at: int) -> StepProgress:
    return replace(work, status="paused", worked_ms=floor.worked_time(work, at), working_since=None)


def as_finished(work: StepProgress) -> StepProgress:
    return replace(work, status="done", worked_ms=0, working_since=None, pinned_machine=None, position_pinned=False)
