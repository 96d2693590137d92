"""Marks steps as finished, and takes such marks back when a later event contradicts them."""

from ..copying import replace
from ..floor import Floor
from ..order import Finish, Order, StepProgress


def mark_finished(order: Order, step: int, finish: Finish, timestamp: int) -> Order:
    """Return the order with a step finished, and the steps before it concluded to be finished too."""
    steps = list(order.steps)
    for index, progress in enumerate(steps[:step]):
        if progress.finish in (None, "later_start"):
            steps[index] = replace(progress, finish="later_finish", finished_at=timestamp)
    finished_at = max(timestamp, steps[step].finished_at)
    steps[step] = replace(steps[step], finish=finish, finished_at=finished_at)
    return replace(order, steps=tuple(steps))


def mark_complete(order: Order, step: int, now: int, *, has_count: bool) -> Order:
    """Return the order with a step finished by a decision, and taken off its machines."""
    order = mark_finished(order, step, "count" if has_count else "all", now)
    progress = order.steps[step].without_machines()
    return order.with_progress(step, replace(progress, ended=progress.ended or now))


def close_order(order: Order, now: int) -> Order:
    """Return the order finished as it stands. If its last step has a count, that is what was made."""
    order = without_doubts(order)
    order = replace(order, steps=tuple(progress.without_machines() for progress in order.steps))
    if order.closed is not None:
        return order
    last = len(order.steps) - 1
    closed = mark_complete(order, last, now, has_count=order.steps[last].counted > 0)
    steps = (
        new if old.status == "done" or new.finish == "count" else replace(new, finish="closed")
        for old, new in zip(order.steps, closed.steps, strict=True)
    )
    return replace(closed, steps=tuple(steps))


def conclude_from_start(floor: Floor, order: Order, step: int, at: int, timestamp: int) -> Order:
    """Conclude that the steps before one that is being worked on are finished, as far as nothing says otherwise.

    A step that has a count, or that is running within its standard time, overlaps with the later one. With transfer
    batches, steps are expected to overlap, so none is concluded to be finished.
    """
    if order.transfer_batch:
        return order
    concluded_count = 0
    for index, progress in enumerate(order.steps[:step]):
        if progress.status != "done":
            if progress.counted or progress.reopened_with or _is_within_standard_time(floor, order, index, at):
                break
            concluded_count = index + 1
    if not concluded_count:
        return order
    concluded = (
        progress if progress.finish else replace(progress, finish="later_start", finished_at=timestamp)
        for progress in order.steps[:concluded_count]
    )
    return replace(order, steps=(*concluded, *order.steps[concluded_count:]))


def find_step_still_at_work(floor: Floor, order: Order, step: int, at: int) -> int | None:
    """Return an earlier step that will, by its reports, deliver more pieces than `step` has processed, or None."""
    processed = order.steps[step].counted + order.steps[step].counted_scrap
    for index, progress in enumerate(order.steps[:step]):
        if progress.status == "done" or processed >= order.target(index):
            continue
        if 0 < progress.counted >= processed or _is_within_standard_time(floor, order, index, at):
            return index
    return None


def _is_within_standard_time(floor: Floor, order: Order, step: int, at: int) -> bool:
    """Return whether a machine runs a step, and has not yet had the standard time for what is left."""
    progress = order.steps[step]
    needs_setup = not (progress.done or progress.scrap)
    return any(
        floor.worked_time(work, at)
        < floor.shop.duration(order.route[step], order.quantity_left(step), work.machine, setup=needs_setup)
        for work in progress.running_work
    )


def unmark_from(order: Order, step: int, *, max_credit: float | None = None, keep_doubtful: bool = False) -> Order:
    """Return the order with no finish on a step and those after it. Their counts then decide what is left.

    A later step that was reported as finished without a count keeps the pieces that it had then, up to `max_credit`.
    A doubtful report's pieces are set aside, unless `keep_doubtful` is set.
    """
    steps = list(order.steps)
    for index in range(step, len(steps)):
        progress = steps[index]
        if progress.doubtful and index > step and not keep_doubtful:
            progress = replace(progress.with_count(0), doubtful=False)
        elif progress.finish == "all" and index > step:
            credit = order.quantity_reaching(index + 1)
            if max_credit is not None:
                credit = min(credit, max_credit)
            progress = progress.with_count(max(progress.counted, credit))
        steps[index] = without_finish(progress)
    return replace(order, steps=tuple(steps))


def unmark_concluded_after(order: Order, step: int) -> Order:
    """Return the order without the finishes after `step` that were concluded from a mere start."""
    later = (without_finish(each) if each.finish == "later_start" else each for each in order.steps[step + 1 :])
    return replace(order, steps=(*order.steps[: step + 1], *later))


def without_finish(progress: StepProgress) -> StepProgress:
    return replace(progress, finish=None, finished_at=0) if progress.finish else progress


def without_doubts(order: Order) -> Order:
    """Return the order with its doubtful reports taken as true."""
    if not any(progress.doubtful for progress in order.steps):
        return order
    return replace(order, steps=tuple(replace(progress, doubtful=False) for progress in order.steps))


def fix_counts(order: Order) -> Order:
    """Return the order with each step's concluded pieces turned into counts, and with no finishes.

    The order has then come as far as before, but its steps can reopen when its quantity or one of its counts changes.
    """
    steps = []
    for step, progress in enumerate(order.steps):
        done = max(progress.done, order.quantity_reaching(step + 1)) if progress.finish else progress.done
        scrap_adjustment = progress.scrap_adjustment + progress.scrap - progress.counted_scrap
        fixed = replace(without_finish(progress).with_count(done), scrap_adjustment=scrap_adjustment)
        steps.append(replace(fixed, reopened_with=done) if progress.status == "done" else fixed)
    return replace(order, steps=tuple(steps))
