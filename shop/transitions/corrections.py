"""Applies a planner's corrections to an order's progress and to its route. The machines' reports stay as they are."""

from collections.abc import Callable
from dataclasses import replace

from ..definitions import Step
from ..errors import InputError, describe_unknown
from ..events import PlannerEvent
from ..floor import Floor
from ..order import Order, describe_step, round_pieces
from ..values import tidy_number
from . import finishes, routes
from .conclusions import conclude, store_order
from .lookup import require_machine, require_order, select_steps
from .orders import check_duration
from .remarks import Remarks
from .timestamps import occurrence_time


def apply_correction(floor: Floor, event: PlannerEvent, now: int, remarks: Remarks) -> Floor:
    """Return the floor state after one of the actions in `CORRECTIONS`."""
    assert event.order_id is not None
    known = require_order(floor, event.order_id, may_be_cancelled=event.action == "reopen")
    order = CORRECTIONS[event.action](floor, known, event, now, remarks)
    at = occurrence_time(event, now)
    return floor if conclude(order, at) == known else store_order(floor, replace(order, updated=now), at)


def _named_step(order: Order, event: PlannerEvent) -> int:
    """Return the step that the event names, or else the first open one."""
    if event.step:
        return select_steps(order, event.step)[0]
    for step, progress in enumerate(order.steps):
        if progress.status != "done":
            return step
    raise InputError(f"order_id: order {order.id!r} is already finished")


def _reopen(floor: Floor, order: Order, event: PlannerEvent, now: int, remarks: Remarks) -> Order:
    """Bring back a cancelled order, or take back the finishes from one step on."""
    if order.cancelled:
        return replace(order, cancelled=False, closed=None)
    done_steps = [step for step, progress in enumerate(order.steps) if progress.status == "done"]
    step = select_steps(order, event.step)[0] if event.step else _first_step_to_reopen(order, done_steps)
    if step is None or step not in done_steps:
        remarks.note(f"{'step: that step' if event.step else 'order_id: every step'} is open already")
        return order
    reopened = finishes.unmark_from(order, step, max_credit=order.steps[step].counted)
    if order.steps[step].doubtful or conclude(reopened, now).steps[step].status == "done":
        # The counts alone would finish the step again, so they are the mistake.
        if not order.steps[step].doubtful:
            remarks.note(f"step: the counts from step {step + 1} on were complete, so they now begin at 0")
        emptied = (progress.with_count(0) for progress in reopened.steps[step:])
        reopened = replace(reopened, steps=(*reopened.steps[:step], *emptied))
    if conclude(reopened, now).steps[step].status == "done":
        raise InputError(f"step: scrap has left no pieces for step {step + 1}; use correct_count if that was a mistake")
    return finishes.without_doubts(reopened)


def _first_step_to_reopen(order: Order, done_steps: list[int]) -> int | None:
    """Return the last finished step, or the first of the steps that only a `close` or a doubtful report finished."""
    if not done_steps:
        return None
    if closed_steps := [step for step in done_steps if order.steps[step].finish == "closed"]:
        return closed_steps[0]
    step = done_steps[-1]
    while order.steps[step].finish_is_concluded and step > 0 and order.steps[step - 1].finish_is_concluded:
        step -= 1
    if order.steps[step].doubtful:
        while step > 0 and order.steps[step - 1].finish_is_concluded:
            step -= 1
    return step


def _close(floor: Floor, order: Order, event: PlannerEvent, now: int, remarks: Remarks) -> Order:
    return finishes.close_order(order, now)


def _complete_step(floor: Floor, order: Order, event: PlannerEvent, now: int, remarks: Remarks) -> Order:
    """Finish a step, and those before it. With `done`, that is its final count."""
    step = _named_step(order, event)
    if event.done is not None:
        order = _correct_count(floor, order, event.model_copy(update={"step": step + 1}), now, remarks)
    elif order.steps[step].status == "done":
        remarks.note(f"step: {describe_step((order.id, step))} was done already")
        return order.with_progress(step, replace(order.steps[step].without_machines(), doubtful=False))
    return finishes.mark_complete(order, step, now, has_count=event.done is not None)


def _correct_count(floor: Floor, order: Order, event: PlannerEvent, now: int, remarks: Remarks) -> Order:
    """Set a step's good pieces, its scrap, or both."""
    step = _named_step(order, event)
    old = order.steps[step]
    progress = replace(old, doubtful=False)
    if event.scrap is not None:
        scrap_adjustment = round_pieces(progress.scrap_adjustment + event.scrap - progress.counted_scrap)
        progress = replace(progress, scrap_adjustment=scrap_adjustment)
    if event.done is not None:
        progress = progress.with_count(event.done)
        if progress.finish is not None:
            progress = replace(progress, finish="count", ended=progress.ended or now)
    corrected = order.with_progress(step, progress)
    if conclude(corrected, now).quantity_reaching(step + 1) > order.quantity_reaching(step + 1):
        # The later steps have more to do than when they were finished.
        corrected = finishes.unmark_from(order, step, keep_doubtful=True).with_progress(step, progress)
    concluded = conclude(corrected, now).steps[step].done
    if event.done is not None and concluded > event.done:
        remarks.note(f"done: later steps have processed {tidy_number(concluded)} pieces, so this step counts as many")
    return corrected


def _rework(floor: Floor, order: Order, event: PlannerEvent, now: int, remarks: Remarks) -> Order:
    """Send pieces back to a step. They are taken from those that have come least far since that step."""
    assert event.quantity is not None
    if event.machine:
        require_machine(floor, event.machine)
    step = _named_step(order, event)
    fixed = conclude(finishes.fix_counts(finishes.without_doubts(order)), now)
    passed = min(fixed.steps[step].done, order.target(step))
    if event.quantity > passed:
        raise InputError(
            f"quantity: only {tidy_number(passed)} pieces have passed {describe_step((order.id, step))}, "
            f"so {tidy_number(event.quantity)} cannot go back to it"
        )
    steps = [*order.steps[:step], *fixed.steps[step:]]
    for index, progress in enumerate(order.steps[:step]):
        if progress.finish is None:
            steps[index] = fixed.steps[index]
    remaining = passed - event.quantity
    for index in range(step, len(steps)):
        progress = steps[index]
        if index > step:
            remaining = max(0, min(progress.done, remaining - progress.scrap))
        sent_back = progress.sent_back + min(progress.done - remaining, progress.reported - progress.sent_back)
        if remaining < progress.done:
            progress = replace(progress, sent_back=round_pieces(sent_back), reopened_with=remaining)
            steps[index] = progress.with_count(remaining)
        elif progress.done and progress.status != "done":
            # The reworked pieces come as a new lot, which the machine may count from zero.
            steps[index] = replace(progress, reopened_with=progress.done)
    return replace(order, steps=tuple(steps))


def _add_step(floor: Floor, order: Order, event: PlannerEvent, now: int, remarks: Remarks) -> Order:
    """Add a step to the route. By default it follows the steps that have begun."""
    position = routes.position_after_begun_steps(order) if event.step is None else event.step - 1
    if position > len(order.steps):
        raise InputError(f"step: order {order.id!r} has {len(order.steps)} steps, so a new one is at most the next")
    if position < len(order.steps) and order.steps[position].status == "done":
        raise InputError(f"step: {describe_step((order.id, position))} is done, so a new step must come after it")
    order = routes.insert_step(order, position, _describe_new_step(floor, order, event, remarks))
    check_duration(floor.shop, order.route, order.quantity, field="per_unit")
    return order


def _describe_new_step(floor: Floor, order: Order, event: PlannerEvent, remarks: Remarks) -> Step:
    shop = floor.shop
    if event.machine:
        require_machine(floor, event.machine)
    stage = event.stage or shop.stage_of[event.machine or ""]
    if stage not in shop.machines_of:
        raise InputError(f"stage: {describe_unknown('stage', stage, shop.machines_of)}")
    if event.machine and event.machine not in shop.machines_of[stage]:
        raise InputError(f"machine: {event.machine!r} is not a machine of {stage}")
    per_unit = event.per_unit
    setup = event.setup
    if per_unit is None and setup is None:
        estimate = routes.estimate_step(shop, order, stage)
        per_unit = estimate.per_unit
        setup = estimate.setup
        remarks.note(f"per_unit: not given, so {tidy_number(per_unit)} {shop.time_unit} a piece is assumed")
    machines = (event.machine,) if event.machine else None
    step = Step(stage=stage, per_unit=per_unit or 0, setup=setup or 0, machines=machines)
    if not shop.eligible_machines(step, order.definition):
        raise InputError(f"stage: no machine for this step at {stage} accepts {order.product!r}")
    return step


def _skip_step(floor: Floor, order: Order, event: PlannerEvent, now: int, remarks: Remarks) -> Order:
    """Take a step out of the route. The later steps move up."""
    step = _named_step(order, event)
    progress = order.steps[step]
    if progress.status == "done" and not progress.added_by_report:
        raise InputError(f"step: {describe_step((order.id, step))} is already done")
    if len(order.steps) == 1:
        raise InputError(f"step: order {order.id!r} has no other step; close or cancel it instead")
    return routes.remove_step(order, step)


def _set_not_before(floor: Floor, order: Order, event: PlannerEvent, now: int, remarks: Remarks) -> Order:
    """Make a step wait until an instant, or with none end its wait. By default it is the next step to begin."""
    waiting = (step for step, progress in enumerate(order.steps) if progress.status in ("waiting", "paused"))
    step = next(waiting, None) if event.step is None else None
    if step is None:
        step = _named_step(order, event)
    progress = order.steps[step]
    if progress.status == "done":
        raise InputError(f"step: {describe_step((order.id, step))} is already done")
    if progress.status == "running" and event.until:
        remarks.note(f"step: {describe_step((order.id, step))} is running, so it waits only once it is paused")
    return order.with_progress(step, replace(progress, not_before=event.until))


CORRECTIONS: dict[str, Callable[[Floor, Order, PlannerEvent, int, Remarks], Order]] = {
    "reopen": _reopen,
    "close": _close,
    "complete_step": _complete_step,
    "correct_count": _correct_count,
    "rework": _rework,
    "add_step": _add_step,
    "skip_step": _skip_step,
    "not_before": _set_not_before,
}
"""The function that returns the corrected order, by the planner's action."""
