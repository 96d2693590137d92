"""Sends the rows of a table of orders to a daemon, and works out the outcome of each row."""

import hashlib
import secrets
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Literal, NotRequired, TypedDict, get_args

from ..adapters.broker.topics import Topics
from ..adapters.mqtt.order_sender import OrderSender
from ..adapters.tables.orders import OrderRow
from ..shop.events import OrderEvent
from ..shop.messages.dispatch import Ack

RowStatus = Literal["accepted", "duplicate", "skipped", "valid", "rejected", "unconfirmed", "unsent"]
_CONTENT_FIELDS = {"at", "order_id", "action", "product", "quantity", "due", "release", "priority"}
"""The fields from which a row's event id is made. With any other, the files that were sent before would seem new."""
_NOTE_BY_ENDING = {"close": "closed, since the file has it as finished", "cancel": "cancelled, as in the file"}


class RowOutcome(TypedDict):
    """What happened to one row, as `flowdispatch send --json` prints it."""

    row: int
    order_id: str | None
    status: RowStatus
    error: str | None
    note: NotRequired[str]


class OrderBatch:
    """The rows of one table of orders, with event ids that make it safe to send the same file twice.

    A row is first sent with an id made from its content, so the daemon recognises a row that it has had before.
    The order may have been changed since then, so such a duplicate is resent with an id that is unique to this run.
    The resent event applies only if the daemon still knows the order: an old file does not bring finished work back.

    With `again`, every row gets an id of this run at once. A row with its own event id always keeps it.

    A row that its status marks as finished or cancelled only ends an open order. That can be repeated without harm, so
    it gets an id of this run too.
    """

    def __init__(self, rows: Sequence[OrderRow], *, again: bool) -> None:
        self._rows = rows
        # These three are by row number.
        self._rows_with_own_id: set[int] = set()
        self._first_events: dict[int, OrderEvent] = {}
        self._resend_events: dict[int, OrderEvent] = {}

        run_token = secrets.token_hex(8)
        for row in rows:
            if row.order is None:
                continue
            run_id = f"send-{run_token}-{row.number}"
            if row.order.event_id:
                self._rows_with_own_id.add(row.number)
                event_id = row.order.event_id
            elif again or row.ended_by_status:
                event_id = run_id
            else:
                event_id = _make_content_id(row.order)
                self._resend_events[row.number] = row.order.model_copy(update={"event_id": run_id, "if_known": True})
            self._first_events[row.number] = row.order.model_copy(update={"event_id": event_id})

    def send(self, sender: OrderSender, topics: Topics) -> None:
        """Send every valid row, and then resend those that the daemon reports as duplicates."""
        sender.deliver(topics, _payloads_by_id(self._first_events.values()))
        resends = [event for number, event in self._resend_events.items() if self._needs_resend(number, sender)]
        sender.deliver(topics, _payloads_by_id(resends))

    def outcomes(self, sender: OrderSender | None) -> list[RowOutcome]:
        """Return the outcome of each row, however far the sending got. Without a sender, return those of a dry run."""
        outcomes = []
        for row in self._rows:
            status: RowStatus = "valid"
            error = None
            if row.order and sender:
                status, error = self._status_and_error(row, sender)
            elif row.ended_by_status:
                status = "skipped"
            elif row.fault:
                status = "rejected"
                error = row.fault_within_row
            outcome = RowOutcome(row=row.number, order_id=row.order_id, status=status, error=error)
            if row.order and row.ended_by_status and status == "accepted":
                outcome["note"] = _NOTE_BY_ENDING[row.order.action]
            outcomes.append(outcome)
        return outcomes

    def _needs_resend(self, row_number: int, sender: OrderSender) -> bool:
        ack = sender.acks.get(str(self._first_events[row_number].event_id))
        return ack is not None and ack["status"] == "duplicate" and row_number in self._resend_events

    def _status_and_error(self, row: OrderRow, sender: OrderSender) -> tuple[RowStatus, str | None]:
        """Return the outcome of a valid row, from the daemon's acknowledgement of the row's last event."""
        is_resend = self._needs_resend(row.number, sender)
        event = self._resend_events[row.number] if is_resend else self._first_events[row.number]
        event_id = str(event.event_id)
        ack = sender.acks.get(event_id)
        if ack is None:
            was_sent = is_resend or event_id in sender.sent_ids
            return ("unconfirmed" if was_sent else "unsent"), None
        if row.ended_by_status and _shows_no_open_order(ack):
            return "skipped", None
        if ack["status"] == "rejected":
            order_is_forgotten = is_resend and str(ack["error"]).startswith("order_id: unknown order")
            return ("duplicate", None) if order_is_forgotten else ("rejected", ack["error"])
        if row.number in self._rows_with_own_id:
            return ack["status"], None
        # Here "duplicate" can only be about an id of this run: a retry, after the first acknowledgement was lost.
        return "accepted", None


def count_by_status(outcomes: Sequence[RowOutcome]) -> dict[RowStatus, int]:
    """Return the number of rows for every status, including the statuses that no row has."""
    counts = Counter(outcome["status"] for outcome in outcomes)
    return {status: counts[status] for status in get_args(RowStatus)}


def _shows_no_open_order(ack: Ack) -> bool:
    """Return whether the answer to a closing or a cancellation says that the order is unknown or already over."""
    error = ack["error"] or ""
    is_refused = error.startswith("order_id: unknown order") or error.endswith("is already finished")
    return is_refused or ack.get("note", "").startswith("it changed nothing")


def _make_content_id(order: OrderEvent) -> str:
    """Return the event id that the same row gets in every run. `remaining` stands in for a missing quantity."""
    content = order.model_copy(update={"quantity": order.quantity or order.remaining})
    text = content.model_dump_json(include=_CONTENT_FIELDS, exclude_defaults=True)
    return f"send-{hashlib.blake2b(text.encode(), digest_size=16).hexdigest()}"


def _encode(order: OrderEvent) -> bytes:
    return order.model_dump_json(exclude_defaults=True).encode()


def _payloads_by_id(orders: Iterable[OrderEvent]) -> dict[str, bytes]:
    return {str(order.event_id): _encode(order) for order in orders}
