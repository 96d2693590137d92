"""Reopens finished steps when a report shows that the work was not over."""

from dataclasses import replace
from typing import NamedTuple

from ..events import ProgressEvent
from ..model import Shop
from ..order import Order
from ..values import tidy_number
from .conclusions import conclude
from .doubts import is_last_finish_contradicted
from .finishes import unmark_concluded_after, unmark_from
from .remarks import Remarks
from .routes import move_behind_begun_steps
from .timestamps import is_outdated


class ReportTarget(NamedTuple):
    """An order, and the position of the step in it that a report is to be applied to."""

    order: Order
    step: int


def is_late_for_step(order: Order, step: int, event: ProgressEvent) -> bool:
    """Return whether a report on a step that is done is dated before the reports that ended that step."""
    progress = order.steps[step]
    if progress.finish == "later_start" and (event.done or event.made):
        return False  # Had this count come in time, the later start would have finished nothing.
    ending_steps = order.steps[step:] if progress.finish_is_concluded else (progress,)
    timestamps = [each.newest_report for each in ending_steps if each.status == "done"]
    return is_outdated(event, max([progress.finished_at, *timestamps]))


def reopen_for_report(
    shop: Shop, order: Order, booked: Order, step: int, event: ProgressEvent, remarks: Remarks
) -> ReportTarget:
    """Return the order with as much reopened as a report on a step that is done calls for.

    `booked` is `order` with the report's counts. It is what the result builds on.
    """
    old = order.steps[step]
    new = booked.steps[step]
    is_late = is_late_for_step(order, step, event)
    # A lower count corrects a final count, but it contradicts a finish that was only concluded.
    has_new_count = new.counted > old.counted or (new.counted < old.counted and old.finish not in ("count", "all"))
    is_undated_total = event.at is None and not event.made and event.action in ("progress", "pause")
    if has_new_count and is_undated_total and old.finish == "all":
        remarks.note(
            "done: the step was reported as finished, so this was taken for a late message; a start reopens it"
        )
        has_new_count = False
    claims_more_work = event.action == "start" or (event.action != "finish" and has_new_count)
    was_short = old.finish == "count" and order.quantity_reaching(step + 1) < min(new.counted, order.quantity)
    if is_last_finish_contradicted(shop, order, step, claims_more_work=claims_more_work):
        booked = booked.with_progress(len(order.steps) - 1, replace(booked.steps[-1], doubtful=True))
    doubtful = [later for later in range(step + 1, len(order.steps)) if booked.steps[later].doubtful]
    # A finish that is merely reported out of order is no reason to disbelieve a finish in the middle of the route.
    is_refuted = bool(doubtful) and not is_late and (claims_more_work or doubtful[-1] == len(order.steps) - 1)
    if is_refuted:
        remarks.note(
            f"order_id: the finish of step {doubtful[0] + 1} is taken for a mistake, so its work is open again"
        )
        return ReportTarget(unmark_from(booked, step), step)
    if was_short and (is_late or not claims_more_work):
        # The step stays finished, but the later ones have more to do.
        reopened = unmark_from(booked, step, keep_doubtful=True)
        return ReportTarget(replace(reopened.with_progress(step, new), closed=None), step)
    if is_late:
        return ReportTarget(booked, step)
    if not claims_more_work:
        return ReportTarget(unmark_concluded_after(booked, step) if old.finish_is_concluded else booked, step)

    is_partial_count = old.finish_is_concluded and 0 < new.counted < order.target(step)
    reopened = unmark_from(booked, step, max_credit=new.counted if is_partial_count else None, keep_doubtful=True)
    if was_short or conclude(reopened, 0).steps[step].status != "done":
        return ReportTarget(reopened, step)
    if old.finish_is_concluded and not old.work and new.counted < order.target(step):
        return _move_behind_later_steps(order, booked, step, remarks)
    return ReportTarget(booked, step)


def _move_behind_later_steps(order: Order, booked: Order, step: int, remarks: Remarks) -> ReportTarget:
    """Handle the first report on a step after later steps have made all pieces: the steps are in another order."""
    moved, position = move_behind_begun_steps(order, step)
    if position != step:
        remarks.note(
            f"order_id: later steps have already made all {tidy_number(order.quantity)} pieces, so "
            f"{order.steps[step].stage} has moved from step {step + 1} to step {position + 1} of this order's route"
        )
    progress = replace(moved.steps[position], work=booked.steps[step].work)
    return ReportTarget(moved.with_progress(position, progress), position)
