"""Writes the few sentences that say how late an order is and what the main causes are."""

from collections.abc import Iterator, Sequence

from ...shop.messages.lateness import DelayCause
from ...shop.order import Order
from ...shop.plan import Plan
from ...shop.values import format_duration
from ..formatting import pluralise
from .waits import CLOSED_TIME_PHRASES, Wait

MAX_MAIN_CAUSES = 3
_OWN_WORK: tuple[DelayCause, ...] = ("work", "batches")
_GROUPED_BY_STAGE: tuple[DelayCause, ...] = ("queue", "unknown", "overrun", "paused", "transport", "rework")


def summarise(plan: Plan, order: Order, waits: Sequence[Wait], end_if_repaired: int | None) -> str:
    """Return the summary of an order's waits. `end_if_repaired` is None unless repairs would end the order sooner."""
    sentences = [_describe_lateness(plan, order), *_describe_causes(plan, order, waits)]
    if end_if_repaired:
        end = plan.ends[order.id]
        on_time = ", on time" if order.due is not None and end_if_repaired <= order.due < end else ""
        saving = format_duration(end - end_if_repaired)
        sentences.append(f"If every machine were up now, it would end {saving} sooner{on_time}.")
    return " ".join(sentences)


def _describe_lateness(plan: Plan, order: Order) -> str:
    end = plan.ends.get(order.id)
    due = order.due
    now = plan.workload.now
    if end is None:
        overdue = f" It was due {format_duration(now - due)} ago." if due is not None and due < now else ""
        return f"Order {order.id} is not planned: {plan.workload.unplanned[order.id]}.{overdue}"
    if due is None:
        return f"Order {order.id} has no due time, and ends in {format_duration(end - now)}."
    if end <= due:
        return f"Order {order.id} is on time, with {format_duration(due - end)} to spare."
    overdue = " It was overdue when it came." if due < order.received else ""
    return f"Order {order.id} ends {format_duration(end - due)} late.{overdue}"


def _describe_causes(plan: Plan, order: Order, waits: Sequence[Wait]) -> Iterator[str]:
    """Yield sentences on the main causes, the closed time and the order's own work.

    Closed time is listed apart, because in a shop with one shift it would always come first and say little.
    """
    ranked = sorted(_merge_by_cause(waits), key=lambda group: -group.duration)
    closed_time = [group for group in ranked if group.span.cause in CLOSED_TIME_PHRASES]
    main_causes = _main_causes(ranked)
    own_work = sum(wait.duration for wait in waits if wait.span.cause in _OWN_WORK)
    time_allowed = _open_time_until_due(plan, order, waits)
    if time_allowed is not None and own_work > time_allowed:
        needed = format_duration(own_work)
        yield f"Main cause: its own work takes {needed}, and it had {format_duration(time_allowed)} of open time."
        main_heading = "Besides"
        mention_own_work = False
    else:
        main_heading = pluralise("Main cause", len(main_causes))
        mention_own_work = own_work > 0
    if main_causes:
        yield f"{main_heading}: {_list_durations(main_causes)}."
    if closed_time:
        yield f"Closed time: {_list_durations(closed_time)}."
    if mention_own_work:
        yield f"Its own work takes {format_duration(own_work)}."


def _merge_by_cause(waits: Sequence[Wait]) -> list[Wait]:
    """Merge the waits that a planner sees as one cause, across steps and across past and future."""
    met_directly = {wait.span.downtime for wait in waits if wait.span.downtime and not wait.orders_ahead}
    groups: dict[object, Wait] = {}
    for wait in waits:
        group = groups.setdefault(_cause_key(wait), Wait(wait.step, wait.stage, wait.machine, wait.span))
        group.duration += wait.duration
        group.breakdowns |= wait.breakdowns
        # A breakdown that stops the order itself is not described as holding up the orders ahead.
        if wait.span.downtime not in met_directly:
            group.orders_ahead |= wait.orders_ahead
    return list(groups.values())


def _cause_key(wait: Wait) -> object:
    """Return a value that is equal for the waits that are merged."""
    span = wait.span
    if span.downtime:
        return span.downtime.machine, span.downtime.reason
    if span.cause in CLOSED_TIME_PHRASES:
        return span.cause
    return span.cause, wait.stage if span.cause in _GROUPED_BY_STAGE else wait.machine, span.detail


def _main_causes(ranked: Sequence[Wait]) -> list[Wait]:
    """Return the longest causes, down to a tenth of the longest. If none involves a breakdown, add one that does."""
    delays = [group for group in ranked if group.span.cause not in (*CLOSED_TIME_PHRASES, *_OWN_WORK)]
    main = [group for group in delays[:MAX_MAIN_CAUSES] if group.duration * 10 >= delays[0].duration]
    if not any(group.breakdowns for group in main):
        main += [group for group in delays if group.breakdowns][:1]
    return main


def _list_durations(groups: Sequence[Wait]) -> str:
    return "; ".join(f"{format_duration(group.duration)} for {group.describe()}" for group in groups)


def _open_time_until_due(plan: Plan, order: Order, waits: Sequence[Wait]) -> int | None:
    """Return the open time from a late order's arrival to its due time, on its machine that is open longest.

    The result is None for an order that is not late, or that was overdue when it arrived.
    """
    if order.id not in plan.tardiness or order.due is None or order.due < order.received:
        return None
    floor = plan.workload.floor
    calendars = {floor.calendar(wait.machine) for wait in waits if wait.machine and wait.machine in floor.machines}
    return max((calendar.open_time(order.received, order.due) for calendar in calendars), default=None)
