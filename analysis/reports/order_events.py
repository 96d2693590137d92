"""Describes the events of an order in English."""

from collections.abc import Container, Sequence
from datetime import tzinfo
from typing import NamedTuple

from ...shop.events import Event, OrderEvent, PlannerEvent, ProgressEvent, UndoEvent
from ...shop.messages.order_record import OrderHistoryEntry
from ...shop.transitions.timestamps import occurrence_time
from ...shop.values import format_instant, format_wall_time, tidy_number

_REPORT_WORDS = {
    "changeover": "Changeover begun",
    "start": "Started",
    "progress": "Counted",
    "pause": "Paused",
    "finish": "Finished",
}
_COUNT_WORDS = {"done": "good in all", "made": "more good", "scrap": "scrap in all", "scrapped": "more scrap"}
_PLANNER_WORDS = {
    "pin": "Pinned",
    "unpin": "Unpinned",
    "hold": "Put on hold",
    "release": "Hold lifted",
    "rush": "Rushed",
    "unrush": "Rush lifted",
    "reopen": "Reopened",
    "close": "Closed",
    "complete_step": "Step completed",
    "correct_count": "Count corrected",
    "rework": "Sent back for rework",
    "add_step": "Step added",
    "skip_step": "Step skipped",
    "not_before": "Wait changed",
}
_PLANNER_LABELS = {
    "step": "step",
    "stage": "stage",
    "machine": "machine",
    "position": "position",
    "quantity": "quantity",
    "done": "good",
    "scrap": "scrap",
    "until": "until",
}
_ORDER_LABELS = {
    "product": "product",
    "quantity": "quantity",
    "remaining": "remaining",
    "due": "due",
    "release": "release date",
    "priority": "priority",
    "customer": "customer",
    "reference": "reference",
    "note": "note",
    "current_stage": "stated stage",
    "current_step": "stated step",
    "done": "stated pieces",
    "on_hold": "on hold",
}
_CLEARED_IF_ABSENT = ("due", "release", "priority")
"""The fields of an order that a change loses by leaving them out."""


class StoredEvent(NamedTuple):
    """An event with its number in the journal, and the instant at which the daemon received it."""

    number: int
    received: int
    event: Event


def describe_events(
    events: Sequence[StoredEvent], undone_ids: Container[str | None], zone: tzinfo
) -> list[OrderHistoryEntry]:
    """Return an entry for each event, in order of arrival. An order message that repeats the last has none."""
    entries: list[OrderHistoryEntry] = []
    known_fields: dict[str, str] = {}
    texts_by_id: dict[str | None, str] = {}
    for number, received, event in events:
        match event:
            case OrderEvent() if event.action == "upsert":
                fields = _merge_order_fields(known_fields, event, zone)
                text = _describe_order_change(known_fields, fields, is_first=not entries)
                known_fields = fields
            case OrderEvent():
                text = _describe_order_end(event)
                known_fields = {}
            case ProgressEvent():
                text = _describe_report(event)
            case PlannerEvent():
                text = _describe_planner_event(event, zone)
            case UndoEvent():
                text = f"Taken back: {texts_by_id.get(event.undoes, 'a report')}"
            case _:
                continue
        texts_by_id[event.event_id] = text
        if text:
            entries.append(
                OrderHistoryEntry(
                    number=number,
                    at=format_instant(occurrence_time(event, received), zone),
                    kind=event.kind,
                    text=text,
                    machine=event.machine if isinstance(event, ProgressEvent | UndoEvent) else None,
                    operator=getattr(event, "operator", None),
                    author=event.author,
                    undone=event.event_id in undone_ids,
                )
            )
    return entries


def _format_field(event: Event, field: str, zone: tzinfo) -> str:
    """Return a field's value in words, or an empty text if it is absent."""
    value = getattr(event, field)
    if value is None:
        return ""
    if field in ("due", "release", "until"):
        return format_wall_time(value, zone, end_of_day=field == "due")
    if isinstance(value, bool):
        return "yes" if value else ""
    return str(tidy_number(value) if isinstance(value, float) else value)


def _merge_order_fields(known: dict[str, str], event: OrderEvent, zone: tzinfo) -> dict[str, str]:
    """Return what the order messages up to this one have said, by label."""
    fields = dict(known)
    for field, label in _ORDER_LABELS.items():
        if getattr(event, field) is not None or field in _CLEARED_IF_ABSENT:
            fields[label] = "" if field == "priority" and not event.priority else _format_field(event, field, zone)
    if event.route is not None:
        fields["route"] = " > ".join(step.stage for step in event.route)
    return fields


def _describe_order_change(old: dict[str, str], new: dict[str, str], *, is_first: bool) -> str:
    if not old:
        terms = ", ".join(f"{label} {value}" for label, value in new.items() if value)
        return f"{'Placed' if is_first else 'Placed again'}: {terms}"
    changes = [
        f"{label} from {old.get(label) or 'none'} to {value or 'none'}"
        for label, value in new.items()
        if value != old.get(label, "")
    ]
    return f"Changed: {', '.join(changes)}" if changes else ""


def _describe_order_end(event: OrderEvent) -> str:
    if event.action == "close":
        return "Closed by an order message"
    return "Missing from the export" if event.sync == "missing" else "Cancelled"


def _describe_report(event: ProgressEvent) -> str:
    counts = ", ".join(
        f"{tidy_number(count)} {words}"
        for field, words in _COUNT_WORDS.items()
        if (count := getattr(event, field)) or (count == 0 and field == "done")
    )
    step = f" step {event.step}" if event.step and event.action != "changeover" else ""
    return f"{_REPORT_WORDS[event.action]}{step}{': ' if counts else ''}{counts}"


def _describe_planner_event(event: PlannerEvent, zone: tzinfo) -> str:
    values = {label: _format_field(event, field, zone) for field, label in _PLANNER_LABELS.items()}
    details = ", ".join(f"{label} {value}" for label, value in values.items() if value)
    return f"{_PLANNER_WORDS.get(event.action, event.action)}{': ' if details else ''}{details}"
