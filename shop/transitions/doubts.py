"""Recognises finishes that were probably reported for the wrong order."""

from ..events import ProgressEvent
from ..model import Shop
from ..order import Order

_MIN_SHARE_OF_STANDARD_TIME = 0.1
"""Work that ends sooner than this after its start has probably not been done."""


def looks_mistaken(shop: Shop, before: Order, after: Order, step: int, event: ProgressEvent) -> bool:
    """Return whether the report that has just ended a step is probably meant for another order."""
    if step == 0 or step >= len(before.steps) or before.steps[step].status == "done":
        return False
    earlier = before.steps[:step]
    if step < len(before.steps) - 1:
        return event.action == "finish" and not before.started
    if not before.started:
        return True
    if not _was_too_quick(shop, after, step):
        return False
    skips_begun_work = earlier[-1].status == "waiting" and earlier[0].status != "done"
    is_known_earlier = any(progress.work or progress.finish == "stated" for progress in earlier)
    return skips_begun_work or (event.action == "finish" and not is_known_earlier)


def is_last_finish_contradicted(shop: Shop, order: Order, step: int, *, claims_more_work: bool) -> bool:
    """Return whether the first report on an earlier step casts doubt on the finish of an order's last step.

    A finish at `step` may just have come late. It casts doubt only if no step but the last has reported at all.
    """
    *earlier, last = order.steps
    if step >= len(earlier) or order.steps[step].work or not last.work or last.finish is None:
        return False
    is_first_sign_of_work = not any(progress.work for progress in earlier)
    return (claims_more_work or is_first_sign_of_work) and _was_too_quick(shop, order, len(earlier))


def _was_too_quick(shop: Shop, order: Order, step: int) -> bool:
    """Return whether a step ended with no start, or far sooner after it than its good pieces would take."""
    progress = order.steps[step]
    starts = [work.started for work in progress.work if work.started is not None]
    if not starts or progress.ended is None:
        return True
    standard_ms = shop.duration(order.route[step], progress.counted or order.quantity)
    is_single_stint = len(progress.work) == 1 and not progress.reopened_with
    return is_single_stint and progress.ended - min(starts) < _MIN_SHARE_OF_STANDARD_TIME * standard_ms
