"""Finds a moment in the journal, and says what stood then."""

import json
from datetime import tzinfo
from typing import Any, TypedDict

from ..adapters.journal.reader import JournalReader
from ..adapters.journal.records import EventRecord, PlanRecord
from ..daemon.persistence.replay import JournalReplay, placements_from_record, times_checksum
from ..shop.errors import InputError
from ..shop.events import INSTANT_FIELDS
from ..shop.floor import Floor, Order
from ..shop.messages.dispatch import DispatchList, PlanSummary, build_dispatch_lists, build_plan_summary
from ..shop.values import format_instant, parse_instant, tidy_number
from ..shop.workload import Workload
from ..solver.replan import retime

_INSTANTS = (*INSTANT_FIELDS, "before", "was")


class JournalMoment(TypedDict):
    """docs/journal.md lists the keys. Times are RFC 3339."""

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


def find_moment(
    reader: JournalReader, *, at: str | None, plan_id: int | None, number: int | None, events: int
) -> JournalMoment:
    """At a time, a plan or an event; with none of them, the last moment."""
    extent, latest = reader.extent(), JournalReplay.at(reader)
    if latest.floor is None or extent.since is None:
        raise InputError(f"{reader.path}: it holds no shop and no event")
    zone, instant = latest.floor.shop.zone, None
    since = format_instant(extent.since, zone)
    if at is not None:
        instant = _instant(at, zone)
        if instant < extent.since:
            raise InputError(f"--at: {at} is before {since}, where the journal begins")
        number = reader.event_number_at(instant) or extent.first
    elif number is not None and not extent.first <= number <= extent.last:
        raise InputError(f"--event: the journal keeps the events from {extent.first} to {extent.last}")
    number = number or extent.last
    record = reader.plan(plan_id or reader.plan_id_at(number, instant) or 0)
    if plan_id:
        if record is None:
            first, last = reader.query_rows("SELECT min(plan_id), max(plan_id) FROM plans")[0]
            kept = f"the kept ones run from {first} to {last}" if first else "none is"
            raise InputError(f"--plan: plan {plan_id} is not kept; {kept}")
        number, instant = record.number, record.at

    past = latest if number == latest.number else JournalReplay.at(reader, number)
    floor = past.floor or latest.floor
    shown = list(reader.entries(max(number - events, extent.dropped), number))
    received = reader.query_value("SELECT received FROM events WHERE number = ?", number) or extent.since
    summary, lists, notes = _published(reader, record, past)
    return JournalMoment(
        shop=floor.shop.name,
        at=format_instant(instant or max(received, record.at if record else 0), zone),
        kept_since=since,
        event=number,
        events=[_event(each, entry, zone) for each, entry in shown],
        paused=floor.paused,
        orders=[_order(order, zone) for order in floor.orders.values()],
        machines=[_machine(floor, name, zone) for name in floor.machines],
        calendar=[
            {
                "entry_id": name,
                "type": entry.type,
                "start": format_instant(entry.start, zone),
                "end": format_instant(entry.end, zone),
            }
            | {"machine": entry.machine, "stage": entry.stage, "reason": entry.reason}
            for name, entry in floor.calendar_exceptions.items()
        ],
        plan=summary,
        lists=lists,
        notes=[*past.faults, *notes],
    )


def _instant(text: str, zone: tzinfo) -> int:
    try:
        return parse_instant(text, zone)
    except ValueError as error:
        raise InputError(f"--at: {error}") from None


def _published(
    reader: JournalReader, record: PlanRecord | None, past: JournalReplay
) -> tuple[PlanSummary | None, list[DispatchList], list[str]]:
    """The messages of a plan, made again from its order of work and the floor that it was made for."""
    floor = record and (past if record.number == past.number else JournalReplay.at(reader, record.number)).floor
    if record is None or floor is None:
        return None, [], ["no plan from before this moment is kept"]
    plan = retime(Workload.of(floor, record.at), placements_from_record(record))
    notes = []
    if times_checksum(plan) != record.time_sum:
        notes.append("the order of work is the published one, but this version times it differently")
    summary = build_plan_summary(plan, record.plan_id, record.reason, record.last_event_id, record.causes)
    return summary, build_dispatch_lists(plan, record.plan_id, record.reason, record.list_length, record.causes), notes


def _time(instant: int | None, zone: tzinfo) -> str | None:
    return None if instant is None else format_instant(instant, zone)


def _event(number: int, entry: EventRecord, zone: tzinfo) -> dict[str, Any]:
    fields = {} if entry.kind == "shop" else json.loads(entry.body)
    for own in "ahead", "sent_after":
        fields.pop(own, None)
    message = {
        key: format_instant(value, zone)
        if key in _INSTANTS
        else tidy_number(value)
        if isinstance(value, float)
        else value
        for key, value in fields.items()
    }
    return {"number": number, "received": format_instant(entry.received, zone), "kind": entry.kind, "message": message}


def _order(order: Order, zone: tzinfo) -> dict[str, Any]:
    status = "held" if order.held else "running" if order.started else "open"
    return {
        "order_id": order.id,
        "product": order.product,
        "quantity": tidy_number(order.quantity),
        "status": "cancelled" if order.cancelled else "done" if order.closed is not None else status,
        "due": _time(order.due, zone),
        "release": _time(order.release, zone),
        "priority": order.priority,
        "rush": order.rush,
        "steps": [
            {"stage": work.stage, "status": work.status, "machine": work.machine}
            | {"done": tidy_number(work.done), "scrap": tidy_number(work.scrap), "pin": work.pinned_machine}
            for work in order.steps
        ],
    }


def _machine(floor: Floor, name: str, zone: tzinfo) -> dict[str, Any]:
    state = floor.machines[name]
    return {
        "machine": name,
        "state": state.published_state,
        "down_since": _time(state.down_since, zone),
        "reason": state.reason,
        "running": state.running[0] if state.running else None,
    }
