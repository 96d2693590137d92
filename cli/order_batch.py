"""A table of orders on its way to a daemon: the event ids of its rows, and what became of each row."""

import hashlib
import secrets
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Literal, get_args

from typing_extensions import TypedDict

from ..adapters.files.text import printable
from ..adapters.mqtt.order_sender import OrderSender
from ..adapters.mqtt.topics import Topics
from ..adapters.tables.orders import OrderRow
from ..shop.events import OrderEvent

RowStatus = Literal["accepted", "duplicate", "valid", "rejected", "unconfirmed", "unsent"]
REJECTED, INCOMPLETE = 1, 3
_ADVICE: dict[RowStatus, str] = {
    "rejected": "Mend the file and send it again.",
    "duplicate": "Sent before, so nothing changed; --again orders anew what is finished and forgotten.",
    "unconfirmed": "Sent, and may yet take effect. It is safe to send the file again.",
    "unsent": "It is safe to send the file again.",
}


class RowOutcome(TypedDict):
    row: int
    order_id: str | None
    status: RowStatus
    error: str | None


class OrderBatch:
    """A row first goes under an id made from its content, so the daemon knows one that it has had before.

    Such a row may have been changed since. It goes once more under an id of this run, but only for an order that the
    daemon still knows: last week's file does not bring finished work back. `again` uses ids of this run throughout.
    """

    def __init__(self, rows: Sequence[OrderRow], *, again: bool) -> None:
        self._rows, run = rows, secrets.token_hex(8)
        self._with_own_id = {row.number for row in rows if row.order and row.order.event_id}
        self._first: dict[int, OrderEvent] = {}
        self._second: dict[int, OrderEvent] = {}
        for number, order, *_ in rows:
            if order is None:
                continue
            content = hashlib.blake2b(_payload(order), digest_size=16).hexdigest()
            fresh = f"send-{run}-{number}"
            event_id = order.event_id or (fresh if again else f"send-{content}")
            self._first[number] = order.model_copy(update={"event_id": event_id})
            if not (order.event_id or again):
                self._second[number] = order.model_copy(update={"event_id": fresh, "if_known": True})

    def send(self, courier: OrderSender, topics: Topics) -> None:
        courier.deliver(topics, {str(order.event_id): _payload(order) for order in self._first.values()})
        repeats = (order for number, order in self._second.items() if self._is_repeat(number, courier))
        courier.deliver(topics, {str(order.event_id): _payload(order) for order in repeats})

    def outcomes(self, courier: OrderSender | None) -> list[RowOutcome]:
        """As they stand, however far the sending came. With no courier they are those of a dry run."""
        found = []
        for row in self._rows:
            status: RowStatus = "rejected" if row.fault else "valid"
            error = row.fault and row.fault.removeprefix(f"row {row.number}").lstrip(",: ")
            if row.order and courier:
                status, error = self._answer(row.number, courier)
            found.append(RowOutcome(row=row.number, order_id=row.order_id, status=status, error=error))
        return found

    def _is_repeat(self, number: int, courier: OrderSender) -> bool:
        ack = courier.acks.get(str(self._first[number].event_id))
        return ack is not None and ack["status"] == "duplicate" and number in self._second

    def _answer(self, number: int, courier: OrderSender) -> tuple[RowStatus, str | None]:
        repeat = self._is_repeat(number, courier)
        event_id = str((self._second if repeat else self._first)[number].event_id)
        if (ack := courier.acks.get(event_id)) is None:
            return "unconfirmed" if repeat or event_id in courier.sent_ids else "unsent", None
        if ack["status"] == "rejected":
            forgotten = repeat and str(ack["error"]).startswith("order_id: unknown order")
            return ("duplicate", None) if forgotten else ("rejected", ack["error"])
        # The duplicate of an id of this run is a retry whose first answer was lost.
        return ack["status"] if number in self._with_own_id else "accepted", None


def _payload(order: OrderEvent) -> bytes:
    return order.model_dump_json(exclude_defaults=True).encode()


def counts(outcomes: Sequence[RowOutcome]) -> dict[RowStatus, int]:
    found = Counter(each["status"] for each in outcomes)
    return {status: found[status] for status in get_args(RowStatus)}


def exit_status(outcomes: Sequence[RowOutcome]) -> int:
    found = counts(outcomes)
    return INCOMPLETE if found["unconfirmed"] or found["unsent"] else REJECTED if found["rejected"] else 0


def report(outcomes: Sequence[RowOutcome], target: str | None) -> Iterator[str]:
    """A line for each row, then the counts, then which rows need attention: that is what stays on the screen."""
    names = [printable(each["order_id"] or "-") for each in outcomes]
    digits, width = len(str(outcomes[-1]["row"])), min(24, max(map(len, names)))
    for each, name in zip(outcomes, names, strict=True):
        cause = f": {printable(each['error'])}" if each["error"] else ""
        yield f"row {each['row']:<{digits}}  {name:<{width}}  {each['status']}{cause}"
    found = {status: count for status, count in counts(outcomes).items() if count}
    yield ""
    heading = f"{len(outcomes)} row{'s' * (len(outcomes) != 1)}{f' ({printable(target)})' if target else ''}"
    yield f"{heading}: {', '.join(f'{count} {status}' for status, count in found.items())}"
    for status, advice in _ADVICE.items():
        if status in found:
            yield f"{status.capitalize()}: {_spans(outcomes, status)}. {advice}"


def _spans(outcomes: Sequence[RowOutcome], status: RowStatus) -> str:
    runs = [[each["row"] for each in run] for key, run in groupby(outcomes, lambda it: it["status"]) if key == status]
    spans = [f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in runs]
    return f"row{'s' * (sum(map(len, runs)) > 1)} {', '.join(spans[:20])}{' and more' * (len(spans) > 20)}"
