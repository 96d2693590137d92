"""Derives the alarms that stand for an order. Each lasts exactly as long as its cause is in the floor state."""

from collections.abc import Iterator

from .messages.dispatch import Alarm
from .model import Shop
from .order import Order, StepProgress, describe_step
from .values import tidy_number


def standing_alarms(shop: Shop, order: Order) -> dict[str, Alarm]:
    """Return the alarms that stand for an order, by their ids."""
    if order.cancelled:
        return {}
    has_scrap = any(progress.scrap for progress in order.steps)
    alarms = [_shortfall_alarm(order)] if has_scrap and order.shortfall > 0 else []
    if order.sync == "missing" and order.closed is None:
        alarms.append(_missing_alarm(order))
    for step, progress in enumerate(order.steps):
        if progress.work and _may_have_alarms(shop, order, step):
            alarms += _step_alarms(shop, order, step)
    return {alarm["alarm_id"]: alarm for alarm in alarms}


def _shortfall_alarm(order: Order) -> Alarm:
    missing = tidy_number(order.shortfall)
    good = tidy_number(order.quantity - order.shortfall)
    ordered = tidy_number(order.quantity)
    step = max(step for step, progress in enumerate(order.steps) if progress.scrap)
    progress = order.steps[step]
    place = " and ".join(work.machine for work in progress.work if work.scrap) or _last_reporter(progress)
    alarm = Alarm(
        kind="shortfall",
        message=f"order {order.id!r} is {missing} short after scrap on {place}: {good} of {ordered} are left",
        alarm_id=f"shortfall/{order.id}",
        order_id=order.id,
    )
    if progress.scrap > progress.counted_scrap:
        # Nobody reported that scrap. It was concluded from a finish with too few pieces.
        alarm["remedy"] = {"action": "reopen", "order_id": order.id, "step": step + 1}
    return alarm


def _missing_alarm(order: Order) -> Alarm:
    return Alarm(
        kind="missing_from_export",
        message=f"order {order.id!r} has been started, but the last export does not list it; close or cancel it, "
        "or let it run to its end",
        alarm_id=f"missing/{order.id}",
        order_id=order.id,
        remedy={"action": "close", "order_id": order.id},
    )


def _last_reporter(progress: StepProgress) -> str:
    return max(reversed(progress.work), key=lambda work: work.timestamp).machine if progress.work else progress.stage


def _may_have_alarms(shop: Shop, order: Order, step: int) -> bool:
    """Return False if `_step_alarms` has nothing to say about a step. This runs for every step at every report."""
    progress = order.steps[step]
    if progress.doubtful or progress.added_by_report or progress.status == "paused":
        return True
    pieces = progress.good_adjustment
    for work in progress.work:
        if work.status != "ended" and work.machine not in shop.eligible_machines(order.route[step], order.definition):
            return True
        pieces += work.good
    limit = order.max_likely_count
    return pieces > limit or progress.scrap > limit


def _is_abandoned_first_start(order: Order, step: int) -> bool:
    """Return whether an order's only report is a start at a later step, which was paused before it made a piece."""
    progress = order.steps[step]
    if progress.status != "paused" or progress.done or progress.scrap or order.steps[0].finish != "later_start":
        return False
    return not any(other.work for other in order.steps if other is not progress)


def _step_alarms(shop: Shop, order: Order, step: int) -> Iterator[Alarm]:
    """Yield an alarm for each report on a step that was followed although it looks like a mistake."""
    progress = order.steps[step]
    name = describe_step((order.id, step))
    machine = _last_reporter(progress)

    def build(kind: str, cause: str, message: str, **remedy: str | float) -> Alarm:
        alarm = Alarm(kind=kind, message=message, alarm_id=f"{cause}/{progress.id}/{order.id}", order_id=order.id)
        if remedy:
            alarm["remedy"] = {**remedy, "order_id": order.id}
        return alarm

    if progress.doubtful:
        message = (
            f"{machine} finished {f'order {order.id!r}' if progress is order.steps[-1] else name}, although the steps "
            "before were not reported as done; if that was a mistake, reopen the order"
        )
        yield build("doubtful_finish", "finish", message, action="reopen")
    elif _is_abandoned_first_start(order, step):
        message = (
            f"{machine} left {name} without a piece, and only its start says that the steps before are done; "
            "if that start was a mistake, reopen the first step"
        )
        yield build("doubtful_finish", "finish", message, action="reopen", step=1)
    if progress.added_by_report and order.closed is None:
        message = (
            f"{machine} worked on order {order.id!r} off its route, so {progress.stage} is now its step {step + 1}; "
            "if that was a mistake, skip that step"
        )
        yield build("unexpected", "step", message, action="skip_step", step=step + 1)
    if max(progress.counted, progress.counted_scrap) > order.max_likely_count:
        count = tidy_number(max(progress.counted, progress.counted_scrap))
        message = (
            f"{name} has a count of {count} on {machine}, which is more than twice the "
            f"{tidy_number(order.quantity)} ordered; if that was a mistake, correct the count"
        )
        field = "done" if progress.counted > progress.counted_scrap else "scrap"
        likely = {field: tidy_number(order.quantity) if field == "done" else 0}
        yield build("unexpected", "count", message, action="correct_count", step=step + 1, **likely)
    eligible = shop.eligible_machines(order.route[step], order.definition)
    for work in progress.work:
        if work.status != "ended" and work.machine not in eligible:
            message = (
                f"{work.machine} took {name}, although the shop file does not allow it there; "
                "if that was a mistake, undo the report or start the step on the right machine"
            )
            yield build("unexpected", f"machine/{work.machine}", message)
