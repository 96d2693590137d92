"""Applies the progress that an order message states, as an ERP's export does for work that is already under way.

Stated progress is not a report. It only fills in what the floor has not said, and it gives way to later reports.
"""

from ..copying import replace
from ..errors import InputError
from ..events import OrderEvent
from ..model import Shop
from ..order import MAX_OVERRUN_FACTOR, Order, StatedProgress, StepProgress, round_pieces
from ..values import tidy_number
from .finishes import without_finish
from .remarks import Remarks


def resolve_quantity(event: OrderEvent, known: Order | None, remarks: Remarks) -> float:
    """Return the ordered quantity. If a message has only `remaining`, the finished pieces are added to that."""
    if event.quantity is not None:
        return event.quantity
    assert event.remaining is not None
    finished = known.steps[-1].done if known else 0
    quantity = round_pieces(finished + event.remaining)
    if known and event.remaining <= known.quantity < quantity:
        remarks.note(
            f"remaining: {tidy_number(finished)} of {tidy_number(known.quantity)} pieces are finished, so "
            f"{tidy_number(event.remaining)} was taken to be out of date; give `quantity` to order more"
        )
        return known.quantity
    return quantity


def apply_stated_progress(shop: Shop, order: Order, event: OrderEvent, now: int, remarks: Remarks) -> Order:
    """Return the order with the progress that the message states, as far as the floor has not said otherwise."""
    stated = _read_stated_progress(shop, order, event)
    if stated is None or stated == order.stated_progress or order.closed is not None:
        return order
    order = replace(order, stated_progress=stated)
    if not order.updated:
        # Nobody has reported or corrected anything, so the earlier statement can be taken back whole.
        cleared = (_without_statement(progress, order.release) for progress in order.steps)
        return _fill_in(shop, replace(order, steps=tuple(cleared)), stated, now)
    reported = [step for step, progress in enumerate(order.steps) if progress.work]
    if not reported or (reported[-1] < stated.step and order.steps[reported[-1]].status == "done"):
        return _fill_in(shop, order, stated, now)
    remarks.note("done: the floor has reported on this order, and its progress stays as reported")
    return order


def _read_stated_progress(shop: Shop, order: Order, event: OrderEvent) -> StatedProgress | None:
    """Return what the message says about the order's progress, or None if it says nothing."""
    step = _find_current_step(shop, order, event)
    has_both_quantities = event.quantity is not None and event.remaining is not None
    if step is None and event.done is None and not has_both_quantities:
        return None
    done = event.done or 0
    if done > MAX_OVERRUN_FACTOR * order.quantity:
        raise InputError(f"done: {tidy_number(done)} is more than twice the {tidy_number(order.quantity)} ordered")
    finished = max(0, round_pieces(order.quantity - (event.remaining or 0))) if has_both_quantities else 0
    if step is None:
        return StatedProgress(step=0, done=0, finished=finished if has_both_quantities else done)
    return StatedProgress(step=step, done=done, finished=finished)


def _find_current_step(shop: Shop, order: Order, event: OrderEvent) -> int | None:
    """Return the position of the step that `current_step` or `current_stage` names, or None without either."""
    stages = [step.stage for step in order.route]
    visits = _find_visits(shop, stages, event.current_stage) if event.current_stage else []
    if event.current_stage is not None and not visits:
        route = ", ".join(stages)
        raise InputError(f"current_stage: {event.current_stage!r} is not on the route of {order.product!r}: {route}")
    if event.current_step is None:
        # Reports play no part here, or an export that is out of date would seem to mean a later visit.
        last_stated = order.stated_progress.step if order.stated_progress else 0
        return next((step for step in visits if step >= last_stated), visits[-1] if visits else None)
    numbers = [step.number for step in order.route]
    step = numbers.index(event.current_step) if event.current_step in numbers else event.current_step - 1
    if step >= len(stages):
        known = ", ".join(str(number or position) for position, number in enumerate(numbers, 1))
        raise InputError(f"current_step: {order.product!r} has no step {event.current_step}; its steps are {known}")
    if visits and step not in visits:
        raise InputError(f"current_step: step {event.current_step} is at {stages[step]}, not at {event.current_stage}")
    return step


def _find_visits(shop: Shop, stages: list[str], text: str) -> list[int]:
    """Return the positions of the stage that a text names, in any case, or else of the stage with such a machine."""
    name = text.casefold()
    return [step for step, stage in enumerate(stages) if stage.casefold() == name] or [
        step for step, stage in enumerate(stages) if name in map(str.casefold, shop.machines_of.get(stage, ()))
    ]


def _without_statement(progress: StepProgress, release: int | None) -> StepProgress:
    not_before = release if progress.not_before == release else None
    return replace(without_finish(progress), good_adjustment=0, not_before=not_before)


def _fill_in(shop: Shop, order: Order, stated: StatedProgress, now: int) -> Order:
    """Finish the steps before the stated one, and raise the counts to the stated ones.

    If the stated step has all its pieces, the wait after it begins now, because nobody has said when the step ended.
    """
    steps = list(order.steps)
    for step, progress in enumerate(steps[: stated.step]):
        if progress.finish is None:
            steps[step] = replace(progress, finish="stated")
    for step, count in (stated.step, stated.done), (len(steps) - 1, stated.finished):
        if count > steps[step].counted:
            steps[step] = steps[step].with_count(count)
    wait_ms = round(order.route[stated.step].wait_after * shop.unit_ms)
    following = stated.step + 1
    if wait_ms and stated.done >= order.quantity and following < len(steps):
        steps[following] = replace(steps[following], not_before=max(now + wait_ms, steps[following].not_before or 0))
    return replace(order, steps=tuple(steps))
