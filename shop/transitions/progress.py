"""Applies progress reports: changeovers, starts, counts and finishes.

A report says what really happened, so it is accepted even if it contradicts the plan, a pin or a hold. Reports may also
be missing, repeated or late; what they imply about earlier steps is filled in.
"""

from dataclasses import replace

from ..errors import InputError
from ..events import ProgressEvent
from ..floor import ActiveChangeover, Floor, OperationId, Order, StepProgress
from ..values import tidy_number
from . import pins
from .lookup import candidate_steps, require_machine, require_order
from .timestamps import is_outdated, occurrence_time, ordering_timestamp

_MAX_OVERRUN_FACTOR = 2
"""A final count, or a count of scrap, may be at most this many times the ordered quantity."""


def apply_progress_event(floor: Floor, event: ProgressEvent, now: int) -> Floor:
    """Return the floor state after a machine's report on an order."""
    require_machine(floor, event.machine)
    order = require_order(floor, event.order_id)
    step = _resolve_step(floor, order, candidate_steps(floor, order, event.machine, event.step), event)
    _check_counts(order, event)
    operation = (order.id, step)
    progress = order.steps[step]
    at = occurrence_time(event, now)
    if progress.status == "done":
        return floor if order.closed is not None else _record_late_scrap(floor, operation, event, now)
    if event.action == "finish":
        return _close_if_complete(_finish_step(floor, operation, event, now), order.id, at)
    if is_outdated(event, progress.reported):
        return floor
    if event.action == "changeover":
        return _begin_changeover(floor, operation, event.machine, at)

    if floor.machines[event.machine].running != operation:
        floor = _start_step(floor, operation, event, now)
    floor = _record_counts(floor, operation, event, now)
    return _infer_upstream_progress(floor, operation, at)


def _check_counts(order: Order, event: ProgressEvent) -> None:
    ordered = tidy_number(order.quantity)
    max_overrun = order.quantity * _MAX_OVERRUN_FACTOR
    max_done = max_overrun if event.action == "finish" else order.quantity
    if event.done and event.done > max_done:
        raise InputError(f"done: {tidy_number(event.done)} is more than the {ordered} ordered")
    if event.scrap and event.scrap > max_overrun:
        raise InputError(f"scrap: {tidy_number(event.scrap)} is more than twice the {ordered} ordered")


def _resolve_step(floor: Floor, order: Order, visits: list[int], event: ProgressEvent) -> int:
    """Return the step that a report refers to, for a route that may visit the machine's stage more than once.

    An ambiguous count or finish is taken as a duplicate report for the last finished visit.
    """
    finished = [step for step in visits if order.steps[step].status == "done"]
    unfinished = visits[len(finished) :]
    if not unfinished:
        return finished[-1]
    next_visit = unfinished[0]
    if finished:
        latest_end = max(progress.ended or 0 for progress in order.steps[:next_visit])
        if is_outdated(event, latest_end):
            return finished[-1]
    for status in ("running", "paused"):
        for step in unfinished:
            if order.steps[step].status == status and order.steps[step].machine == event.machine:
                return step

    batched = floor.transfer_batch(order) is not None
    progress = order.steps[next_visit]
    if batched and progress.status == "running" and progress.machine and not floor.machines[progress.machine].down:
        # The first batches may be back for a later visit while another machine still works on this one.
        return next((later for later in unfinished[1:] if order.steps[later - 1].status != "waiting"), next_visit)
    if not finished or progress.status != "waiting" or event.action in ("changeover", "start"):
        return next_visit

    # What remains is a count or a finish for a visit that was never started.
    previous = order.steps[next_visit - 1]
    if next_visit - 1 == finished[-1]:
        # Two visits follow each other directly, so only another machine shows that the second is meant.
        return finished[-1] if previous.machine == event.machine else next_visit
    batch_may_have_arrived = batched and event.action == "progress" and previous.status != "waiting"
    return next_visit if previous.status == "done" or batch_may_have_arrived else finished[-1]


def _updated_total(known: float, reported: float | None, event: ProgressEvent) -> float:
    """Return a running total after a report.

    A lower total is ignored as a late message, unless the report has a timestamp. Then it is a correction.
    """
    if reported is None or (reported < known and event.at is None):
        return known
    return reported


def _begin_changeover(floor: Floor, operation: OperationId, machine: str, at: int) -> Floor:
    """Begin the changeover for an operation, which becomes the first in the machine's queue."""
    state = floor.machines[machine]
    if operation in (state.running, state.changeover_for):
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
    floor = _pause_running_step(floor, machine, at)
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
    state = replace(state, running=None, family=family, changeover=changeover, queue=(operation, *rest_of_queue))
    return floor.with_machine(machine, state)


def _start_step(floor: Floor, operation: OperationId, event: ProgressEvent, now: int) -> Floor:
    """Make an operation the one that runs on the reporting machine, wherever it was before."""
    machine = event.machine
    at = occurrence_time(event, now)
    floor = _free_machine_of(floor, operation)
    floor = _pause_running_step(floor, machine, at)
    progress = floor.progress(operation)
    state = floor.machines[machine]
    if progress.machine != machine:
        # Counted pieces normally mean that the setup is over, but this machine still needs its own.
        setup_ms = floor.shop.duration(floor.step(operation), 0) if progress.done or progress.scrap else 0
        progress = replace(progress.without_machine(), worked_ms=-setup_ms)
    progress = replace(
        progress,
        status="running",
        machine=machine,
        started=at,
        reported=ordering_timestamp(event, now, progress.reported),
        working_since=None if state.down else at,
        pinned_machine=machine if progress.pinned_machine == machine else None,
        position_pinned=False,
    )
    state = replace(state, running=operation, family=floor.family(event.order_id), changeover=None)
    return floor.with_progress(operation, progress).with_machine(machine, state)


def _record_counts(floor: Floor, operation: OperationId, event: ProgressEvent, now: int) -> Floor:
    """Update the counts of a running step. If they change, the time worked counts from zero again."""
    progress = floor.progress(operation)
    done = _updated_total(progress.done, event.done, event)
    scrap = _updated_total(progress.scrap, event.scrap, event)
    if done != progress.done or scrap != progress.scrap:
        progress = replace(
            progress,
            done=done,
            scrap=scrap,
            worked_ms=0,
            working_since=None if progress.working_since is None else occurrence_time(event, now),
            reported=ordering_timestamp(event, now, progress.reported),
        )
    return floor.with_progress(operation, progress)


def _finish_step(floor: Floor, operation: OperationId, event: ProgressEvent, now: int) -> Floor:
    """Finish an operation, and all steps before it, and record its final counts."""
    order_id, step = operation
    machine = event.machine
    progress = floor.progress(operation)
    state = floor.machines[machine]
    machine_is_idle = not (state.running or state.changeover)
    if state.changeover_for == operation or (machine_is_idle and progress.machine != machine):
        # The start was never reported, so the machine's family is updated now.
        floor = floor.with_machine(machine, replace(state, family=floor.family(order_id), changeover=None))
    floor = _finish_steps_through(floor, order_id, step)
    # A final count of 0 is taken as no count.
    done = _updated_total(progress.done, event.done or None, event)
    scrap = _updated_total(progress.scrap, event.scrap, event)
    if event.done:
        # Pieces that reached the step but are not in its final count are lost too. Sums of fractions are not exact.
        missing = round(floor.orders[order_id].quantity_reaching(step) - done, 6)
        scrap = max(scrap, missing)
    finished = replace(
        floor.progress(operation),
        machine=machine,
        done=done,
        scrap=scrap,
        ended=occurrence_time(event, now),
        reported=max(progress.reported, ordering_timestamp(event, now, 0)),
    )
    return floor.with_progress(operation, finished)


def _record_late_scrap(floor: Floor, operation: OperationId, event: ProgressEvent, now: int) -> Floor:
    """Record scrap that was found after its step had finished. Those pieces had been counted as good."""
    progress = floor.progress(operation)
    scrap = _updated_total(progress.scrap, event.scrap, event)
    if scrap == progress.scrap or is_outdated(event, progress.reported):
        return floor
    if event.done is not None:
        done = event.done
    elif progress.done:
        done = max(0, progress.done - (scrap - progress.scrap))
    else:
        done = 0
    reported = ordering_timestamp(event, now, progress.reported)
    floor = floor.with_progress(operation, replace(progress, done=done, scrap=scrap, reported=reported))
    return _close_if_complete(floor, event.order_id, occurrence_time(event, now))


def _infer_upstream_progress(floor: Floor, operation: OperationId, at: int) -> Floor:
    """Advance the earlier steps of an order as far as the work on `operation` proves, even if they did not report."""
    order_id, step = operation
    batch_size = floor.transfer_batch(floor.orders[order_id])
    if batch_size is None:
        return _finish_steps_through(floor, order_id, step - 1)
    for earlier in reversed(range(step)):
        order = floor.orders[order_id]
        following = order.steps[earlier + 1]
        # At least one batch has been passed on, and at least as many pieces as the following step has counted.
        passed_on = min(max(batch_size, following.done + following.scrap), order.quantity_reaching(earlier + 1))
        floor = _raise_count(floor, (order_id, earlier), passed_on, at)
    order = floor.orders[order_id]
    for earlier, progress in enumerate(order.steps[:step]):
        if progress.status != "done" and (progress.status == "running" or order.quantity_left(earlier)):
            break
        floor = _finish_steps_through(floor, order_id, earlier)
    return floor


def _raise_count(floor: Floor, operation: OperationId, done: float, at: int) -> Floor:
    """Raise an open step's count of good pieces to `done`, if it is lower."""
    progress = floor.progress(operation)
    if progress.status == "done" or done <= progress.done:
        return floor
    # The count now stands for the time that these pieces took. Only the time worked beyond that is kept.
    needs_setup = not (progress.done or progress.scrap)
    counted_ms = floor.shop.duration(floor.step(operation), done - progress.done, progress.machine, setup=needs_setup)
    progress = replace(
        progress,
        done=done,
        worked_ms=max(0, floor.worked_time(progress, at) - counted_ms),
        working_since=None if progress.working_since is None else max(at, progress.working_since),
    )
    return floor.with_progress(operation, progress)


def _close_if_complete(floor: Floor, order_id: str, at: int) -> Floor:
    """Close an order if its last step is done, or if a finished step has left no good pieces."""
    order = floor.orders[order_id]
    finished_count = sum(progress.status == "done" for progress in order.steps)
    if finished_count < len(order.steps) and order.quantity_reaching(finished_count):
        return floor
    floor = _finish_steps_through(floor, order_id, len(order.steps) - 1)
    floor = release_machines(floor, order)
    return floor.with_order(replace(floor.orders[order_id], closed=at))


def _finish_steps_through(floor: Floor, order_id: str, last_step: int) -> Floor:
    """Mark the steps of an order up to and including `last_step` as done, and free their machines."""
    for step in range(last_step + 1):
        operation = (order_id, step)
        progress = floor.progress(operation)
        if progress.status != "done":
            floor = _free_machine_of(floor, operation).with_progress(operation, as_finished(progress))
    return floor


def _pause_running_step(floor: Floor, machine: str, at: int) -> Floor:
    """Pause what a machine runs, since it does one thing at a time. The work waits there until it is started again."""
    running = floor.machines[machine].running
    if running is None:
        return floor
    return floor.with_progress(running, as_paused(floor, floor.progress(running), at))


def _free_machine_of(floor: Floor, operation: OperationId) -> Floor:
    """Make the machine that runs an operation idle, if there is one."""
    machine = floor.progress(operation).machine
    if machine is None or machine not in floor.machines:
        return floor
    return floor.with_machine(machine, floor.machines[machine].without_running(operation))


def release_machines(floor: Floor, order: Order) -> Floor:
    """Free the machines that run an order. A changeover that was begun for it continues, but for no operation."""
    for step in range(len(order.steps)):
        floor = _free_machine_of(floor, (order.id, step))
    for machine, state in floor.machines.items():
        if state.changeover and state.changeover.operation:
            order_id, _ = state.changeover.operation
            if order_id == order.id:
                changeover = replace(state.changeover, operation=None)
                floor = floor.with_machine(machine, replace(state, changeover=changeover))
    return floor


def as_paused(floor: Floor, progress: StepProgress, at: int) -> StepProgress:
    """Return a step as paused at the instant `at`, with the time worked until then."""
    return replace(progress, status="paused", worked_ms=floor.worked_time(progress, at), working_since=None)


def as_finished(progress: StepProgress) -> StepProgress:
    """Return a step as done, without its pin."""
    return replace(progress, status="done", worked_ms=0, working_since=None, pinned_machine=None, position_pinned=False)
