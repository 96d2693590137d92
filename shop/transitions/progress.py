"""Applies progress reports: changeovers, starts, counts, pauses and finishes.

A report says what really happened, so it is followed even if it contradicts the plan, a pin, a hold or an earlier
conclusion. Each report goes through the same phases: find its step, book its pieces, reopen what it contradicts, record
what the machine is doing now, and draw conclusions.
"""

from ..copying import replace
from ..events import ProgressEvent
from ..floor import Floor
from ..model import Shop
from ..order import Order, describe_step, round_pieces
from . import counts, finishes, routes, work
from .conclusions import conclude, store_order
from .doubts import looks_mistaken
from .lookup import require_machine, require_order
from .remarks import Remarks
from .reopening import is_late_for_step, reopen_for_report
from .step_resolution import resolve_step
from .timestamps import is_outdated, occurrence_time, ordering_timestamp


def apply_progress_event(floor: Floor, event: ProgressEvent, now: int, remarks: Remarks) -> Floor:
    """Return the floor state after a machine's report on an order."""
    require_machine(floor, event.machine)
    known = require_order(floor, event.order_id)
    at = occurrence_time(event, now)
    step = resolve_step(floor, known, event, remarks)
    if step is None:
        floor, step = _add_unexpected_step(floor, known, event.machine, at, remarks)
    order = floor.orders[known.id]
    counts.check_counts(floor.shop, order, step, event)
    if event.action == "changeover":
        return _apply_changeover(floor, order, step, event, at, remarks)

    was_done = order.steps[step].status == "done"
    is_late = is_late_for_step(order, step, event) if was_done else _is_late_for_machine(order, step, event)
    changed = counts.book_counts(order, step, event, now, remarks)
    if was_done:
        changed, step = reopen_for_report(floor.shop, order, changed, step, event, remarks)
    if changed is not order:
        changed = conclude(finishes.without_doubts(changed), at, end_complete_work=False)

    if event.action == "finish":
        changed = _finish(floor, order, changed, step, event, now, remarks)
    elif is_late:
        remarks.note("at: something later is known, so the report does not change what the machine is doing")
    else:
        changed = _record_activity(floor, order, changed, step, event, now, remarks)
    if changed == known:
        return floor
    if step and changed.steps[0].finish and not known.started:
        remarks.note(f"order_id: nothing was known of the steps before step {step + 1}, so they are taken as done")
    changed = _record_completion(floor.shop, order, changed, step, event, now)
    return _store_report(floor, changed, step, event, now)


def _add_unexpected_step(floor: Floor, order: Order, machine: str, at: int, remarks: Remarks) -> tuple[Floor, int]:
    """Give an order a step at a machine's stage, behind the steps that have begun. Return the floor and that step."""
    stage = floor.shop.stage_of[machine]
    step = routes.position_after_begun_steps(order)
    order = routes.insert_step(order, step, routes.estimate_step(floor.shop, order, stage), by_report=True)
    remarks.note(f"machine: {stage} was not on the route of order {order.id!r}, and is now its step {step + 1}")
    return store_order(floor, order, at), step


def _is_late_for_machine(order: Order, step: int, event: ProgressEvent) -> bool:
    return is_outdated(event, order.steps[step].work_on(event.machine).timestamp)


def _apply_changeover(floor: Floor, order: Order, step: int, event: ProgressEvent, at: int, remarks: Remarks) -> Floor:
    operation = (order.id, step)
    if floor.shop.machine[event.machine].concurrent > 1:
        remarks.note(f"action: {event.machine} runs several orders at once and has no changeovers, so nothing changed")
    elif order.steps[step].status == "done":
        remarks.note(f"action: {describe_step(operation)} is done, so nothing changed; a start reopens it")
    elif not _is_late_for_machine(order, step, event):
        return work.begin_changeover(floor, operation, event.machine, at)
    return floor


def _record_activity(
    floor: Floor, before: Order, order: Order, step: int, event: ProgressEvent, now: int, remarks: Remarks
) -> Order:
    """Record that the machine is working on a step, or has paused it. `order` has the report's counts."""
    machine = event.machine
    at = occurrence_time(event, now)
    progress = order.steps[step]
    own = progress.work_on(machine)
    has_new_counts = progress.work != before.steps[step].work
    has_work_left = order.quantity_left(step) > 0
    if not has_work_left and event.action != "start":
        # A complete count needs no finish.
        is_in_second_pass = 0 < own.repeated < progress.counted
        if own.status != "ended" and (event.action == "pause" or (has_new_counts and not is_in_second_pass)):
            order = order.with_progress(step, progress.with_work(own.as_ended()))
    elif event.action == "pause" or _has_moved_on(floor, event):
        if own.status == "running" or (has_work_left and (has_new_counts or progress.status == "waiting")):
            order = order.with_progress(step, work.pause_work(floor, progress, machine, at))
            order = _stamp(order, step, event, now)
    elif own.status != "running":
        order = _start(floor, order, step, event, now, remarks)
    elif event.action == "start" and event.at is not None and event.at > own.timestamp:
        remarks.note(f"action: {machine} was running {describe_step((order.id, step))} already")
        order = _stamp(order, step, event, now)

    if progress.status == "done" and before.steps[step].status == "done":
        return order
    return finishes.conclude_from_start(floor, order, step, at, ordering_timestamp(event, now, 0))


def _has_moved_on(floor: Floor, event: ProgressEvent) -> bool:
    """Return whether the machine is full of other work that it began after the report's timestamp."""
    machine = event.machine
    running = floor.machines[machine].running
    if event.at is None or len(running) < floor.shop.machine[machine].concurrent:
        return False
    return all(
        order_id != event.order_id and event.at < floor.progress((order_id, step)).work_on(machine).dated_start
        for order_id, step in running
    )


def _start(floor: Floor, order: Order, step: int, event: ProgressEvent, now: int, remarks: Remarks) -> Order:
    """Make a step run on the reporting machine, whether or not it has anything left to do."""
    operation = (order.id, step)
    has_work_left = order.quantity_left(step) > 0
    already_worked_here = bool(event.done or event.made)
    order = _stamp(work.start_work(floor, order, step, event, now), step, event, now)
    progress = order.steps[step]
    own = progress.work_on(event.machine)
    if already_worked_here:
        own = replace(own, worked_ms=0)
    if not has_work_left:
        repeated = own.repeated if own.repeated < progress.counted else 0
        own = replace(own, assumed_quantity=_assume_rework_quantity(order, step), repeated=repeated)
        remarks.note(
            f"action: {describe_step(operation)} has nothing left to do, so this is taken for rework or surplus; "
            "the planner's `rework` plans it"
        )
    elif len(progress.running_work) > 1:
        others = " and ".join(each.machine for each in progress.running_work[:-1])
        remarks.note(f"machine: {describe_step(operation)} is taken to run on {others} too")
    return order.with_progress(step, progress.with_work(own))


def _assume_rework_quantity(order: Order, step: int) -> float:
    """Return the pieces that work on a finished step may be about: those waiting for the next step, or else one."""
    waiting = order.quantity_left(step + 1) if step + 1 < len(order.steps) else 0
    return waiting or min(1, order.quantity)


def _stamp(order: Order, step: int, event: ProgressEvent, now: int) -> Order:
    """Record the report's timestamp on the machine's work, so that older reports cannot override it."""
    progress = order.steps[step]
    own = progress.work_on(event.machine)
    timestamp = ordering_timestamp(event, now, own.timestamp)
    dated_start = own.dated_start
    if event.action == "start":
        dated_start = 0 if event.at is None else timestamp
    own = replace(own, timestamp=max(own.timestamp, timestamp), dated_start=dated_start)
    return order.with_progress(step, progress.with_work(own))


def _finish(
    floor: Floor, before: Order, order: Order, step: int, event: ProgressEvent, now: int, remarks: Remarks
) -> Order:
    """End the machine's work on a step, and the step itself unless more work on it is evident."""
    machine = event.machine
    at = occurrence_time(event, now)
    progress = order.steps[step]
    own = progress.work_on(machine)
    if is_outdated(event, own.dated_start):
        remarks.note(f"at: {machine} has started the step again since, so it stays open")
        return order
    has_count = counts.has_final_count(progress, event)
    is_repeat = progress.finish in ("count", "all") and own.status == "ended" and (not has_count or order is before)
    if is_repeat and (progress.finish == "count" or not has_count):
        return order

    reason_to_stay_open = _explain_why_step_goes_on(floor, order, step, event, has_count, at)
    order = _stamp(order.with_progress(step, progress.with_work(replace(own.as_ended(), repeated=0))), step, event, now)
    if reason_to_stay_open:
        remarks.note(f"action: {reason_to_stay_open}, so only the work of {machine} so far is finished, not the step")
        return finishes.conclude_from_start(floor, order, step, at, ordering_timestamp(event, now, 0))
    finish_has_count = (has_count and progress.counted > 0) or progress.finish == "count"
    order = finishes.mark_finished(
        order, step, "count" if finish_has_count else "all", ordering_timestamp(event, now, 0)
    )
    return order.with_progress(step, replace(order.steps[step], ended=max(at, progress.ended or at)))


def _explain_why_step_goes_on(
    floor: Floor, order: Order, step: int, event: ProgressEvent, has_count: bool, at: int
) -> str | None:
    """Return why a step is not over although a machine has finished it, or None if it is over."""
    progress = order.steps[step]
    running = [each.machine for each in progress.running_work]
    others = [machine for machine in running if machine != event.machine]
    if not (others or has_count) or order.quantity_left(step) <= 0:
        return None
    # A machine that took the work over may never have been told of the machine before it.
    came_last = event.machine in running[-1:] or not progress.work_on(event.machine).timestamp
    may_have_taken_over = came_last and not has_count and not progress.separate_totals
    if others and not may_have_taken_over:
        return f"{' and '.join(others)} is still running it"
    earlier = finishes.find_step_still_at_work(floor, order, step, at) if has_count else None
    return None if earlier is None else f"more pieces are to come from step {earlier + 1}"


def _record_completion(shop: Shop, before: Order, order: Order, step: int, event: ProgressEvent, now: int) -> Order:
    """Record who reported, when a count completed the step, and whether the report looks like a mistake."""
    progress = order.steps[step]
    if event.operator and event.operator != (own := progress.work_on(event.machine)).operator:
        progress = progress.with_work(replace(own, operator=event.operator))
    counted = progress.counted
    if progress.ended is None and counted > 0 and round_pieces(order.target(step) - counted) <= 0:
        progress = replace(progress, ended=occurrence_time(event, now))
    if progress is not order.steps[step]:
        order = order.with_progress(step, progress)
    if progress.ended is not None and looks_mistaken(shop, before, order, step, event):
        order = order.with_progress(step, replace(progress, doubtful=True))
    return order


def _store_report(floor: Floor, order: Order, step: int, event: ProgressEvent, now: int) -> Floor:
    """Put the changed order on the floor, and make room for it on the machine if it runs there now."""
    machine = event.machine
    at = occurrence_time(event, now)
    operation = (order.id, step)
    is_running = order.steps[step].work_on(machine).status == "running"
    if not is_running and step < len(floor.orders[order.id].steps):
        floor = work.set_up_if_idle(floor, operation, machine)
    floor = store_order(floor, replace(order, updated=now), at)
    if is_running:
        floor = work.make_room(work.set_up_for(floor, machine, order.id), machine, at, keeping=operation)
    return floor
