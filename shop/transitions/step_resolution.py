"""Decides which step of an order a progress report is about."""

from ..events import ProgressEvent
from ..floor import Floor
from ..order import Order
from .lookup import candidate_steps, visits_to_stage
from .remarks import Remarks
from .timestamps import is_outdated


def resolve_step(floor: Floor, order: Order, event: ProgressEvent, remarks: Remarks) -> int | None:
    """Return the step that a report refers to, or None for work that is not on the route and is to be followed.

    Raise InputError if the report fits no step and the shop rejects unexpected reports.
    """
    stage = floor.shop.stage_of[event.machine]
    step_number = _current_step_number(order, stage, event.step, remarks)
    if floor.shop.floor.unexpected == "reject":
        visits = candidate_steps(floor, order, event.machine, step_number)
    else:
        if step_number and (step_number > len(order.steps) or order.steps[step_number - 1].stage != stage):
            remarks.note(f"step: order {order.id!r} has no step {step_number} at {stage}, so the number was not used")
            step_number = None
        visits = visits_to_stage(order, stage, step_number)
        if len(visits) > 1:
            eligible = [step for step in visits if event.machine in floor.eligible_machines((order.id, step))]
            visits = eligible or visits
    if len(visits) < 2:
        return visits[0] if visits else None

    step = _choose_visit(floor, order, visits, event)
    is_obvious = order.steps[step].work_on(event.machine).status == "running" or not order.started
    if not is_obvious:
        remarks.note(f"step: the route visits {stage} {len(visits)} times; the report was booked to step {step + 1}")
    return step


def _current_step_number(order: Order, stage: str, step_number: int | None, remarks: Remarks) -> int | None:
    """Return the present number of a step that the sender may know by its number from before the route changed."""
    if step_number is None or (step_number <= len(order.steps) and order.steps[step_number - 1].stage == stage):
        return step_number
    for step, progress in enumerate(order.steps):
        if progress.id == step_number - 1 and progress.stage == stage:
            remarks.note(f"step: the route has changed, so step {step_number} was read as step {step + 1}")
            return step + 1
    return step_number


def _choose_visit(floor: Floor, order: Order, visits: list[int], event: ProgressEvent) -> int:
    """Return the visit that a report most likely means, for a route that visits the machine's stage several times."""
    finished = [step for step in visits if order.steps[step].status == "done"]
    unfinished = visits[len(finished) :]
    if finished and unfinished:
        latest_end = max((each.newest_report for each in order.steps[: unfinished[0]] if each.ended), default=0)
        if is_outdated(event, latest_end):
            return finished[-1]
    for step in visits:
        if order.steps[step].work_on(event.machine).status == "running":
            return step
    if not unfinished:
        # New work on a stage whose last visit is complete is more likely a visit that was left out than a repeat.
        unreported = [step for step in finished if not order.steps[step].work]
        is_new_work = event.action == "start" or bool(event.made)
        return unreported[-1] if unreported and is_new_work and order.steps[finished[-1]].ended else finished[-1]
    if finished and not _may_have_begun(order, unfinished[0], finished[-1], event):
        return finished[-1]

    next_visit = unfinished[0]
    progress = order.steps[next_visit]
    if order.transfer_batch and any(not floor.machines[work.machine].down for work in progress.running_work):
        # The first batches may be back for a later visit while another machine still works on this one.
        return next((later for later in unfinished[1:] if order.steps[later - 1].status != "waiting"), next_visit)
    with_pieces_waiting = [step for step in unfinished if _has_pieces_waiting(order, step)]
    for step in with_pieces_waiting or unfinished:
        if order.steps[step].work_on(event.machine).status == "paused":
            return step
    return (with_pieces_waiting or unfinished)[0]


def _may_have_begun(order: Order, visit: int, last_finished_visit: int, event: ProgressEvent) -> bool:
    """Return whether a report can be about an open visit. If not, it repeats or continues the visit before."""
    if order.steps[visit].status != "waiting":
        return True
    previous = order.steps[visit - 1]
    is_start = event.action in ("changeover", "start")
    if visit - 1 == last_finished_visit:
        # Two visits follow each other directly. A total or a finish from the same machine may be a repeated message.
        return is_start or bool(event.made) or previous.machine != event.machine
    if previous.status == "done":
        return True
    if is_start or event.made:
        if previous.status != "waiting" or previous.work:
            return True
        # The steps in between are skipped only if the visit before was reported as done, and the order has moved on.
        last = order.steps[last_finished_visit]
        has_moved_on = any(progress.work for progress in order.steps[last_finished_visit + 1 : visit])
        is_whole_finish = last.finish in ("count", "all") and not last.scrap
        return last.ended is not None and (has_moved_on or (is_start and is_whole_finish))
    return bool(order.transfer_batch) and event.action == "progress" and previous.status != "waiting"


def _has_pieces_waiting(order: Order, step: int) -> bool:
    """Return whether an open step has been sent pieces that it has not processed."""
    if step == 0 or order.steps[step - 1].status == "done":
        return True
    progress = order.steps[step]
    return order.steps[step - 1].done > progress.done + progress.scrap
