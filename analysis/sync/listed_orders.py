"""Works out what one row of an export does to its order."""

import hashlib
from collections.abc import Callable
from datetime import tzinfo
from typing import NamedTuple

from ...shop.errors import InputError
from ...shop.events import OrderEvent, RecallEvent
from ...shop.floor import Floor
from ...shop.messages.sync import FieldChange, SyncEffect, SyncRow
from ...shop.order import Order
from ...shop.transitions.apply import apply_event, interpret_event
from ...shop.values import format_wall_time, tidy_number

_FIELDS_KEPT_IF_ABSENT = ("due", "release", "priority")
"""The fields that an order message would reset if it left them out."""
_FIELDS_OF_A_SENDER = {"event_id", "at", "if_known"}
"""The fields that a sync does not take from a file, because it decides itself which rows take effect."""


class SyncStep(NamedTuple):
    """What a sync does to one order. `make_event` is None if that needs no event.

    It builds the event from the floor as it is when the event's turn comes, so that no change in between is lost. It
    raises InputError if the row no longer fits.
    """

    outcome: SyncRow
    make_event: Callable[[Floor], OrderEvent] | None = None


def build_outcome(
    row: int | None, order_id: str | None, effect: SyncEffect, *, error: str | None = None, note: str | None = None
) -> SyncRow:
    """Return the outcome of a row that changes no field."""
    return SyncRow(row=row, order_id=order_id, effect=effect, changes=[], error=error, note=note)


def compare_row(floor: Floor, row: int, listed: OrderEvent, forgotten: Order | None, now: int) -> SyncStep:
    """Return what a row does. `forgotten` is the closed order with its id that only the journal still has, if any."""
    order_id = listed.order_id
    known = floor.orders.get(order_id) or forgotten
    if listed.action != "upsert":
        if known is None or known.closed is not None:
            return SyncStep(build_outcome(row, order_id, "unchanged" if known else "skipped"))
        ending = OrderEvent(order_id=order_id, action=listed.action, sync="listed")
        effect: SyncEffect = "cancelled" if listed.action == "cancel" else "closed"
        return SyncStep(build_outcome(row, order_id, effect), lambda _: ending)
    if known and known.closed is not None and not known.was_cancelled_as_missing:
        return SyncStep(build_outcome(row, order_id, "skipped", note=_explain_skip(known, listed)))

    before = known if known and known.closed is None else None

    def make_event(present: Floor) -> OrderEvent:
        return _merge_with_known(listed, present.orders.get(order_id) or known)

    try:
        if forgotten:
            floor = apply_event(floor, RecallEvent(order=forgotten), now)
        changed_floor, remarks = interpret_event(floor, make_event(floor), now)
    except InputError as error:
        return SyncStep(build_outcome(row, order_id, "rejected", error=str(error)))
    after = changed_floor.orders[order_id]
    if after == before:
        return SyncStep(build_outcome(row, order_id, "unchanged"))
    changes = _list_changes(known, after, floor.shop.zone)
    note = "; ".join(text for text in remarks.notes if not text.startswith("route:")) or None
    effect = "new"
    if before:
        effect = "changed" if changes else "unchanged"
    elif known:
        effect = "returned"
    return SyncStep(build_outcome(row, order_id, effect, note=note) | {"changes": changes}, make_event)


def _explain_skip(closed: Order, listed: OrderEvent) -> str:
    """Say why an order that the file lists as open is not made again."""
    if closed.cancelled:
        return "it was cancelled here; reopen it if it is still wanted"
    if listed.quantity is not None and listed.quantity > closed.quantity:
        ordered = tidy_number(closed.quantity)
        return f"it was finished here as an order of {ordered}; correct its quantity to make the rest"
    return "it is finished here"


def _merge_with_known(listed: OrderEvent, known: Order | None) -> OrderEvent:
    """Return the order message for a row. What the row does not give keeps the value that the order has."""
    fields = {name: getattr(listed, name) for name in listed.model_fields_set - _FIELDS_OF_A_SENDER}
    if known is None:
        return OrderEvent(**fields, sync="listed", event_id=_id_of_first_listing(listed))
    if known.closed is not None and not known.was_cancelled_as_missing:
        raise InputError("order_id: it has been finished or cancelled in the meantime")
    kept = {name: getattr(known, name) for name in _FIELDS_KEPT_IF_ABSENT}
    return OrderEvent(**(kept | fields), sync="listed", if_known=True)


def _id_of_first_listing(listed: OrderEvent) -> str:
    """Return an event id that depends only on the order. The journal keeps such ids longer than it keeps orders."""
    identity = f"{listed.order_id}\0{listed.product}".encode(errors="replace")
    return f"sync-{hashlib.blake2b(identity, digest_size=16).hexdigest()}"


def _list_changes(before: Order | None, after: Order, zone: tzinfo) -> list[FieldChange]:
    old = _shown_fields(before, zone) if before else {}
    return [
        {"field": field, "from": old.get(field), "to": value}
        for field, value in _shown_fields(after, zone).items()
        if value != old.get(field) and (before or value)
    ]


def _shown_fields(order: Order, zone: tzinfo) -> dict[str, str | float | None]:
    """Return the fields that a sync can change, as people read them."""
    return {
        "product": order.product,
        "quantity": tidy_number(order.quantity),
        "due": None if order.due is None else format_wall_time(order.due, zone, end_of_day=True),
        "release": None if order.release is None else format_wall_time(order.release, zone),
        "priority": order.priority,
        "customer": order.customer or None,
        "reference": order.reference or None,
        "note": order.note or None,
        "hold": "on hold" if order.held else None,
        "progress": _describe_progress(order),
    }


def _describe_progress(order: Order) -> str | None:
    """Return where an order stands, such as "at welding with 20 done", or None if it has not been started."""
    if not order.started:
        return None
    current = next((progress for progress in order.steps if progress.status != "done"), None)
    if current is None:
        return "finished"
    text = f"at {current.stage}" + (f" with {tidy_number(current.done)} done" if current.done else "")
    last = order.steps[-1]
    return f"{text}, {tidy_number(last.done)} finished" if last.done and last is not current else text
