"""Applies the progress reports in a journal of format 1 by the rules under which they were accepted.

Those rules were simpler. A step ran on one machine, only a finish ended it, and it never reopened. Keeping them for old
reports means that an upgrade brings no finished order back, and that old plans can be shown as they were published.
"""

from dataclasses import replace

from ..events import Format1ProgressEvent
from ..floor import Floor
from ..order import Order
from . import counts, finishes, work
from .conclusions import store_order
from .lookup import require_machine, require_order
from .remarks import Remarks
from .step_resolution import resolve_step
from .timestamps import is_outdated, occurrence_time, ordering_timestamp


def apply_format_1_report(floor: Floor, event: Format1ProgressEvent, now: int) -> Floor:
    """Return the floor state after an old progress report."""
    require_machine(floor, event.machine)
    order = require_order(floor, event.order_id)
    if order.closed is not None:
        return floor
    step = resolve_step(floor, order, event, Remarks())
    assert step is not None  # Every shop of format 1 rejects reports that are not on the route.
    operation = (order.id, step)
    progress = order.steps[step]
    at = occurrence_time(event, now)
    is_late = is_outdated(event, max((each.timestamp for each in progress.work), default=0))

    if progress.status == "done":
        if is_late or event.scrap is None or event.scrap == progress.scrap:
            return floor
        order = _book(order, step, event, now)
    elif event.action == "finish":
        floor = work.set_up_if_idle(floor, operation, event.machine)
        order = _finish(_book(order, step, event, now), step, event, now)
    elif is_late:
        return floor
    elif event.action == "changeover":
        return work.begin_changeover(floor, operation, event.machine, at)
    else:
        floor = work.make_room(floor, event.machine, at, keeping=operation, end_complete_work=False)
        floor = work.set_up_for(floor, event.machine, order.id)
        order = _run(floor, floor.orders[order.id], step, event, now)
    return store_order(floor, order, at, end_complete_work=False)


def _book(order: Order, step: int, event: Format1ProgressEvent, now: int) -> Order:
    return counts.book_counts(order, step, event, now, Remarks(), step_totals_only=True)


def _run(floor: Floor, order: Order, step: int, event: Format1ProgressEvent, now: int) -> Order:
    """Make the step run on the reporting machine alone. Without transfer batches, the steps before it are over."""
    if order.steps[step].work_on(event.machine).status != "running":
        order = work.start_work(floor, order, step, event, now, alone=True)
    order = _book(order, step, event, now)
    if step and not order.transfer_batch and order.steps[step - 1].finish is None:
        order = finishes.mark_finished(order, step - 1, "later_start", ordering_timestamp(event, now, 0))
    return order


def _finish(order: Order, step: int, event: Format1ProgressEvent, now: int) -> Order:
    timestamp = ordering_timestamp(event, now, 0)
    order = finishes.mark_finished(order, step, "count" if event.done else "all", timestamp)
    progress = order.steps[step]
    newest = max([timestamp, *(each.timestamp for each in progress.work)])
    own = replace(progress.work_on(event.machine), timestamp=newest)
    others = tuple(each for each in progress.work if each.machine != event.machine)
    return order.with_progress(step, replace(progress, work=(*others, own), ended=occurrence_time(event, now)))
