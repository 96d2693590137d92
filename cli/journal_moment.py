"""Reconstructs the floor and the published plan at a past moment from the journal, for `flowdispatch replay`."""

import json
from datetime import tzinfo
from typing import Any, NamedTuple, TypedDict

from ..adapters.journal.reader import JournalReader
from ..adapters.journal.records import EventRecord, PlanRecord
from ..analysis.reports.order_record import format_optional_instant, order_status
from ..daemon.persistence.format_1_plans import retime_format_1_plan
from ..daemon.persistence.replay import JournalReplay, placements_from_record, times_checksum
from ..shop.errors import InputError
from ..shop.events import INSTANT_FIELDS
from ..shop.floor import CalendarException, Floor
from ..shop.messages.dispatch import DispatchList, PlanSummary, build_dispatch_lists, build_plan_summary
from ..shop.order import Order, StepProgress
from ..shop.values import format_instant, parse_instant, tidy_number
from ..shop.workload import Workload
from ..solver.replan import retime

_STORED_INSTANT_FIELDS = (*INSTANT_FIELDS, "before", "was")
"""The fields of stored events that hold epoch milliseconds. The last two belong to the daemon's own events."""
_INTERNAL_FIELDS = ("ahead", "author", "counters", "sent_after")
"""The fields that the daemon adds to an event. They are no part of the message, as its sender wrote it."""


class JournalMoment(TypedDict):
    """What `flowdispatch replay --json` prints. Times are in RFC 3339 format."""

    shop: str
    at: str
    kept_since: str
    event: int
    events: list[dict[str, Any]]
    paused: bool
    orders: list[dict[str, Any]]
    machines: list[dict[str, Any]]
    calendar: list[dict[str, Any]]
    plan: PlanSummary | None
    lists: list[DispatchList]
    notes: list[str]


class _PublishedPlan(NamedTuple):
    """The messages that were published for a plan, and notes on how far they could be rebuilt."""

    summary: PlanSummary | None
    lists: list[DispatchList]
    notes: list[str]


def find_moment(
    reader: JournalReader, *, at: str | None, plan_id: int | None, event_number: int | None, event_count: int
) -> JournalMoment:
    """Return the moment at a time, at a plan or after an event. With none of the three, return the latest moment.

    The result lists the last `event_count` events up to that moment.
    """
    extent = reader.extent()
    latest = JournalReplay.at(reader)
    if latest.floor is None or extent.since is None:
        raise InputError(f"{reader.path}: it holds no shop and no event")
    zone = latest.floor.shop.zone
    kept_since = format_instant(extent.since, zone)

    instant = None
    if at is not None:
        instant = _parse_at(at, zone)
        if instant < extent.since:
            raise InputError(f"--at: {at} is before {kept_since}, where the journal begins")
        event_number = reader.event_number_at(instant) or extent.first
    elif event_number is not None and not extent.first <= event_number <= extent.last:
        raise InputError(f"--event: the journal keeps the events from {extent.first} to {extent.last}")
    event_number = event_number or extent.last

    plan_record: PlanRecord | None
    if plan_id:
        plan_record = _require_plan(reader, plan_id)
        event_number = plan_record.number
        instant = plan_record.at
    else:
        plan_record = reader.plan(reader.plan_id_at(event_number, instant) or 0)

    replay = latest if event_number == latest.number else JournalReplay.at(reader, event_number)
    floor = replay.floor or latest.floor
    recent_events = list(reader.entries(max(event_number - event_count, extent.dropped), event_number))
    if not instant:
        received = reader.query_value("SELECT received FROM events WHERE number = ?", event_number) or extent.since
        instant = max(received, plan_record.at if plan_record else 0)
    published = _rebuild_published_plan(reader, plan_record, replay)
    return JournalMoment(
        shop=floor.shop.name,
        at=format_instant(instant, zone),
        kept_since=kept_since,
        event=event_number,
        events=[_event_as_json(number, record, zone) for number, record in recent_events],
        paused=floor.paused,
        orders=[_order_as_json(order, zone) for order in floor.orders.values()],
        machines=[_machine_as_json(floor, name, zone) for name in floor.machines],
        calendar=[_calendar_entry_as_json(name, entry, zone) for name, entry in floor.calendar_exceptions.items()],
        plan=published.summary,
        lists=published.lists,
        notes=[*replay.faults, *published.notes],
    )


def _parse_at(text: str, zone: tzinfo) -> int:
    try:
        return parse_instant(text, zone)
    except ValueError as error:
        raise InputError(f"--at: {error}") from None


def _require_plan(reader: JournalReader, plan_id: int) -> PlanRecord:
    """Return a stored plan, or raise `InputError` with the range of plans that the journal keeps."""
    record = reader.plan(plan_id)
    if record is None:
        [(first_id, last_id)] = reader.query_rows("SELECT min(plan_id), max(plan_id) FROM plans")
        kept = f"the kept ones run from {first_id} to {last_id}" if first_id else "none is"
        raise InputError(f"--plan: plan {plan_id} is not kept; {kept}")
    return record


def _rebuild_published_plan(reader: JournalReader, record: PlanRecord | None, replay: JournalReplay) -> _PublishedPlan:
    """Rebuild a plan's messages from its stored sequences and the floor that it was made for.

    `replay` is reused if it stands at the plan's event. Otherwise the journal is replayed again.
    """
    if record is not None and record.number != replay.number:
        replay = JournalReplay.at(reader, record.number)
    if record is None or replay.floor is None:
        return _PublishedPlan(None, [], ["no plan from before this moment is kept"])
    placements = placements_from_record(record)
    if record.format == 1:
        plan = retime_format_1_plan(replay.floor, record.at, placements)
    else:
        plan = retime(Workload.from_floor(replay.floor, record.at), placements)
    notes = []
    if times_checksum(plan) != record.time_sum:
        notes.append("the order of work is the published one, but this version times it differently")
    summary = build_plan_summary(plan, record.plan_id, record.reason, record.last_event_id, record.causes)
    lists = build_dispatch_lists(plan, record.plan_id, record.reason, record.list_length, record.causes)
    return _PublishedPlan(summary, lists, notes)


def _event_as_json(number: int, record: EventRecord, zone: tzinfo) -> dict[str, Any]:
    """Return a stored event as its sender would have written it. A shop is left out; a recalled order is named."""
    fields = json.loads(record.body)
    author = fields.get("author")
    if record.kind == "shop":
        fields = {}
    elif record.kind == "recall":
        fields = {"order_id": fields["order"]["id"]}
    message: dict[str, Any] = {}
    for key, value in fields.items():
        if key in _STORED_INSTANT_FIELDS:
            message[key] = format_instant(value, zone)
        elif key not in _INTERNAL_FIELDS:
            message[key] = tidy_number(value) if isinstance(value, float) else value
    received = format_instant(record.received, zone)
    return {"number": number, "received": received, "kind": record.kind, "author": author, "message": message}


def _order_as_json(order: Order, zone: tzinfo) -> dict[str, Any]:
    return {
        "order_id": order.id,
        "product": order.product,
        "quantity": tidy_number(order.quantity),
        "status": order_status(order),
        "due": format_optional_instant(order.due, zone),
        "release": format_optional_instant(order.release, zone),
        "priority": order.priority,
        "rush": order.rush,
        "customer": order.customer,
        "reference": order.reference,
        "note": order.note,
        "steps": [_step_as_json(progress) for progress in order.steps],
        "skipped_steps": [_step_as_json(progress) | {"status": "skipped"} for progress in order.removed_steps],
    }


def _step_as_json(progress: StepProgress) -> dict[str, Any]:
    """Return a step with its reports. While a machine works on it, it is running even if it has nothing left to do."""
    running = progress.running_work
    return {
        "stage": progress.stage,
        "status": "running" if running else progress.status,
        "machine": running[-1].machine if running else progress.machine,
        "done": tidy_number(progress.done),
        "scrap": tidy_number(progress.scrap),
        "pin": progress.pinned_machine,
        "reported": tidy_number(progress.reported),
        "finish_concluded": progress.finish_is_concluded,
        "reports": [
            {
                "machine": work.machine,
                "status": work.status,
                "good": tidy_number(work.good),
                "scrap": tidy_number(work.scrap),
                "operator": work.operator,
            }
            for work in progress.work
        ],
    }


def _machine_as_json(floor: Floor, name: str, zone: tzinfo) -> dict[str, Any]:
    state = floor.machines[name]
    running = [{"order_id": order_id, "step": step + 1} for order_id, step in state.running]
    return {
        "machine": name,
        "state": state.published_state,
        "down_since": format_optional_instant(state.down_since, zone),
        "reason": state.reason,
        "running": running[0]["order_id"] if running else None,
        "running_steps": running,
    }


def _calendar_entry_as_json(entry_id: str, entry: CalendarException, zone: tzinfo) -> dict[str, Any]:
    return {
        "entry_id": entry_id,
        "type": entry.type,
        "start": format_instant(entry.start, zone),
        "end": format_instant(entry.end, zone),
        "machine": entry.machine,
        "stage": entry.stage,
        "reason": entry.reason,
    }
