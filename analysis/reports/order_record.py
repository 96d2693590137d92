"""Builds the record of an order, and decides which orders a search finds."""

from collections.abc import Sequence
from datetime import tzinfo
from typing import Literal

from ...shop.events import ProgressEvent, UndoEvent
from ...shop.messages.order_record import MachineReport, OrderRecord, OrderSummary, StepRecord
from ...shop.order import Order, StepProgress
from ...shop.transitions.timestamps import occurrence_time
from ...shop.values import format_instant, tidy_number
from .order_events import StoredEvent, describe_events

MAX_EVENTS = 2000


def order_status(order: Order) -> Literal["open", "running", "held", "done", "cancelled"]:
    """Return an order's status. A finished one is running for as long as a machine works on it."""
    if order.cancelled:
        return "cancelled"
    if order.closed is not None:
        return "running" if order.is_running else "done"
    if order.held:
        return "held"
    return "running" if order.started else "open"


def matches(order: Order, words: Sequence[str]) -> bool:
    """Return whether each of the case-folded words is in the order's id, product, customer or reference."""
    text = f"{order.id}\n{order.product}\n{order.customer}\n{order.reference}".casefold()
    return all(word in text for word in words)


def summarise_order(order: Order, zone: tzinfo) -> OrderSummary:
    return OrderSummary(
        order_id=order.id,
        product=order.product,
        quantity=tidy_number(order.quantity),
        customer=order.customer,
        reference=order.reference,
        status=order_status(order),
        received=format_instant(order.received, zone),
        due=format_optional_instant(order.due, zone),
        closed=format_optional_instant(order.closed, zone),
    )


def build_order_record(order: Order, events: Sequence[StoredEvent], zone: tzinfo, kept_since: int) -> OrderRecord:
    """Return an order's record. `events` are the kept ones that name its id, and the undos of those."""
    undone_ids = {each.event.undoes for each in events if isinstance(each.event, UndoEvent)}
    reports = [
        (occurrence_time(each.event, each.received), each.event)
        for each in events
        if isinstance(each.event, ProgressEvent)
        and each.received >= order.received
        and each.event.event_id not in undone_ids
    ]
    steps = [_build_step(order, progress, step, reports, zone) for step, progress in enumerate(order.steps)]
    steps += [_build_step(order, progress, None, reports, zone) for progress in order.removed_steps]
    starts = [work.started for progress in order.steps for work in progress.work if work.started]
    starts += [at for at, report in reports if report.action == "start"]

    notes = []
    if order.received < kept_since:
        notes.append("the journal no longer keeps this order's first events")
    if events and events[0].received < order.received:
        notes.append("the id was used before, so the first events are those of an earlier order")
    if len(events) > MAX_EVENTS:
        notes.append(f"only the last {MAX_EVENTS} of {len(events)} events are listed")
    return OrderRecord(
        **summarise_order(order, zone),
        description=order.definition.description,
        note=order.note,
        priority=order.priority,
        release=format_optional_instant(order.release, zone),
        started=format_optional_instant(min(starts, default=None), zone),
        steps=steps,
        events=describe_events(events, undone_ids, zone)[-MAX_EVENTS:],
        notes=notes,
    )


def format_optional_instant(instant: int | None, zone: tzinfo) -> str | None:
    return None if instant is None else format_instant(instant, zone)


def _build_step(
    order: Order, progress: StepProgress, step: int | None, reports: Sequence[tuple[int, ProgressEvent]], zone: tzinfo
) -> StepRecord:
    """Return a step's record. `step` is its position, or None if it was skipped.

    The floor state has only each machine's last start and last operator, so the reports add the earlier ones.
    """
    is_only_visit = sum(other.stage == progress.stage for other in (*order.steps, *order.removed_steps)) == 1
    starts = []
    machines = []
    for work in progress.work:
        own_reports = [
            (at, report)
            for at, report in reports
            if report.machine == work.machine and (is_only_visit or (step is not None and report.step == step + 1))
        ]
        starts += [work.started, *(at for at, report in own_reports if report.action == "start")]
        operators = dict.fromkeys([*(report.operator for _, report in own_reports), work.operator])
        machines.append(
            MachineReport(
                machine=work.machine,
                good=tidy_number(work.good),
                scrap=tidy_number(work.scrap),
                operators=[operator for operator in operators if operator],
            )
        )
    return StepRecord(
        step=None if step is None else step + 1,
        stage=progress.stage,
        status="skipped" if step is None else "running" if progress.running_work else progress.status,
        finish=_describe_finish(progress),
        started=format_optional_instant(min(filter(None, starts), default=None), zone),
        ended=format_optional_instant(progress.ended, zone),
        done=tidy_number(progress.done if step is None else order.pieces_passed(step)),
        scrap=tidy_number(progress.scrap),
        reports=machines,
    )


def _describe_finish(progress: StepProgress) -> Literal["reported", "concluded", "stated"] | None:
    if progress.status != "done":
        return None
    if progress.finish == "stated":
        return "stated"
    return "concluded" if progress.finish_is_concluded else "reported"
