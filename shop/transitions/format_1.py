"""Applies the progress reports in a journal of format 1 by the rules under which they were accepted.

Those rules were simpler. A step ran on one machine, only a finish ended it, and it never reopened. Keeping them for old
reports means that an upgrade brings no finished order back, and that old plans can be shown as they were published.
They describe stored data, so they must never change.
"""

from dataclasses import replace

from ..events import Format1ProgressEvent
from ..floor import Floor
from ..order import OperationId, Order
from . import work
from .conclusions import detach_changeovers
from .format_1_totals import StepTotals, quantity_reaching, read_totals, store_totals
from .lookup import require_machine, require_order, visits_to_stage
from .timestamps import is_outdated, occurrence_time, ordering_timestamp


def apply_format_1_report(floor: Floor, event: Format1ProgressEvent, now: int) -> Floor:
    """Return the floor state after an old progress report."""
    require_machine(floor, event.machine)
    order = require_order(floor, event.order_id)
    if order.closed is not None:
        return floor
    steps = read_totals(order)
    step = _resolve_step(floor, order, steps, event)
    operation = (order.id, step)
    at = occurrence_time(event, now)
    if steps[step].status == "done":
        return _record_late_scrap(floor, operation, event, now)
    if event.action == "finish":
        return _finish_step(floor, operation, event, now)
    if is_outdated(event, steps[step].timestamp):
        return floor

    is_running = operation in floor.machines[event.machine].running
    if event.action == "changeover":
        if is_running or operation == floor.machines[event.machine].changeover_for:
            return floor
        return work.begin_changeover(_pause_machine(floor, event.machine, at), operation, event.machine, at)
    if not is_running:
        floor = work.set_up_for(_pause_machine(floor, event.machine, at), event.machine, order.id)
        steps = read_totals(floor.orders[order.id])
        steps[step] = _start_step(floor, operation, steps[step], event, now)
    steps[step] = _record_counts(steps[step], event, now)
    _infer_earlier_steps(floor, order, steps, step, at)
    return store_totals(floor, order, steps)


def _resolve_step(floor: Floor, order: Order, steps: list[StepTotals], event: Format1ProgressEvent) -> int:
    """Return the step that a report refers to. An ambiguous count or finish repeats the last finished visit."""
    visits = [
        step
        for step in visits_to_stage(order, floor.shop.stage_of[event.machine], event.step)
        if event.machine in floor.shop.eligible_machines(order.route[step], order.definition)
    ]
    finished = [step for step in visits if steps[step].status == "done"]
    unfinished = visits[len(finished) :]
    if not unfinished:
        return finished[-1]
    next_visit = unfinished[0]
    if finished and is_outdated(event, max(totals.ended or 0 for totals in steps[:next_visit])):
        return finished[-1]
    for status in ("running", "paused"):
        for step in unfinished:
            if steps[step].status == status and steps[step].machine == event.machine:
                return step

    totals = steps[next_visit]
    is_at_work = totals.status == "running" and totals.machine and not floor.machines[totals.machine].down
    if order.transfer_batch and is_at_work:
        return next((later for later in unfinished[1:] if steps[later - 1].status != "waiting"), next_visit)
    if not finished or totals.status != "waiting" or event.action in ("changeover", "start"):
        return next_visit
    previous = steps[next_visit - 1]
    if next_visit - 1 == finished[-1]:
        return finished[-1] if previous.machine == event.machine else next_visit
    batch_may_have_arrived = order.transfer_batch and event.action == "progress" and previous.status != "waiting"
    return next_visit if previous.status == "done" or batch_may_have_arrived else finished[-1]


def _updated_total(known: float, reported: float | None, event: Format1ProgressEvent) -> float:
    """Return a total after a report. A lower one counts only if the report is dated."""
    return known if reported is None or (reported < known and event.at is None) else reported


def _pause_machine(floor: Floor, machine: str, at: int) -> Floor:
    """Pause what a machine runs."""
    for order_id, step in floor.machines[machine].running:
        steps = read_totals(floor.orders[order_id])
        steps[step] = steps[step].as_paused(floor, at)
        floor = store_totals(floor, floor.orders[order_id], steps)
    return floor


def _start_step(
    floor: Floor, operation: OperationId, totals: StepTotals, event: Format1ProgressEvent, now: int
) -> StepTotals:
    """Return a step as running on the reporting machine, wherever it was before."""
    at = occurrence_time(event, now)
    if totals.machine != event.machine:
        setup_ms = floor.shop.duration(floor.step(operation), 0) if totals.done or totals.scrap else 0
        totals = totals._replace(worked_ms=-setup_ms)
    return totals._replace(
        status="running",
        machine=event.machine,
        started=at,
        timestamp=ordering_timestamp(event, now, totals.timestamp),
        working_since=None if floor.machines[event.machine].down else at,
        pinned_machine=event.machine if totals.pinned_machine == event.machine else None,
        position_pinned=False,
    )


def _record_counts(totals: StepTotals, event: Format1ProgressEvent, now: int) -> StepTotals:
    """Return a running step with a report's counts. If they change, the time worked counts from zero again."""
    done = _updated_total(totals.done, event.done, event)
    scrap = _updated_total(totals.scrap, event.scrap, event)
    if (done, scrap) == (totals.done, totals.scrap):
        return totals
    return totals._replace(
        done=done,
        scrap=scrap,
        worked_ms=0,
        working_since=None if totals.working_since is None else occurrence_time(event, now),
        timestamp=ordering_timestamp(event, now, totals.timestamp),
    )


def _infer_earlier_steps(floor: Floor, order: Order, steps: list[StepTotals], step: int, at: int) -> None:
    """Advance the entries of `steps` before `step` as far as the work on that step proves."""
    batch_size = order.transfer_batch
    if batch_size is None:
        steps[:step] = [totals.as_finished() for totals in steps[:step]]
        return
    for earlier in reversed(range(step)):
        totals = steps[earlier]
        used = steps[earlier + 1].done + steps[earlier + 1].scrap
        passed_on = min(max(batch_size, used), quantity_reaching(order.quantity, steps[: earlier + 1]))
        if totals.status != "done" and passed_on > totals.done:
            needs_setup = not (totals.done or totals.scrap)
            pieces = passed_on - totals.done
            counted_ms = floor.shop.duration(order.route[earlier], pieces, totals.machine, setup=needs_setup)
            steps[earlier] = totals._replace(
                done=passed_on,
                worked_ms=max(0, totals.worked_time(floor, at) - counted_ms),
                working_since=None if totals.working_since is None else max(at, totals.working_since),
            )
    for earlier, totals in enumerate(steps[:step]):
        pieces_left = quantity_reaching(order.quantity, steps[:earlier]) - totals.done - totals.scrap
        if totals.status != "done" and (totals.status == "running" or pieces_left > 0):
            break
        steps[earlier] = totals.as_finished()


def _finish_step(floor: Floor, operation: OperationId, event: Format1ProgressEvent, now: int) -> Floor:
    """Finish a step and those before it. The pieces that are missing from a final count are scrap."""
    order_id, step = operation
    floor = work.set_up_if_idle(floor, operation, event.machine)
    order = floor.orders[order_id]
    steps = read_totals(order)
    steps[: step + 1] = [totals.as_finished() for totals in steps[: step + 1]]
    totals = steps[step]
    done = _updated_total(totals.done, event.done or None, event)
    scrap = _updated_total(totals.scrap, event.scrap, event)
    if event.done:
        scrap = max(scrap, round(quantity_reaching(order.quantity, steps[:step]) - done, 6))
    at = occurrence_time(event, now)
    timestamp = max(totals.timestamp, ordering_timestamp(event, now, 0))
    steps[step] = totals._replace(machine=event.machine, done=done, scrap=scrap, ended=at, timestamp=timestamp)
    return _store_and_close_if_complete(floor, order, steps, at)


def _record_late_scrap(floor: Floor, operation: OperationId, event: Format1ProgressEvent, now: int) -> Floor:
    """Record scrap that was found after its step had finished. Any other report on such a step changes nothing."""
    order_id, step = operation
    order = floor.orders[order_id]
    steps = read_totals(order)
    totals = steps[step]
    scrap = _updated_total(totals.scrap, event.scrap, event)
    if scrap == totals.scrap or is_outdated(event, totals.timestamp):
        return floor
    done = event.done
    if done is None:
        done = max(0, totals.done - (scrap - totals.scrap)) if totals.done else 0
    steps[step] = totals._replace(done=done, scrap=scrap, timestamp=ordering_timestamp(event, now, totals.timestamp))
    return _store_and_close_if_complete(floor, order, steps, occurrence_time(event, now))


def _store_and_close_if_complete(floor: Floor, order: Order, steps: list[StepTotals], at: int) -> Floor:
    """Store an order's totals. Close it if its last step is done, or if a finished step has left no good pieces."""
    finished_count = sum(totals.status == "done" for totals in steps)
    if finished_count < len(steps) and quantity_reaching(order.quantity, steps[:finished_count]):
        return store_totals(floor, order, steps)
    floor = store_totals(floor, replace(order, closed=at), [totals.as_finished() for totals in steps])
    return detach_changeovers(floor, order.id)
