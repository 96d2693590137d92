"""Decides which risk messages to publish.

Every new plan changes every figure a little, so an order's message is sent again only after a noticeable change.
"""

from collections.abc import Callable, Iterable
from datetime import datetime
from itertools import islice
from math import sqrt

from ...shop.messages.risk import RiskReport
from ..ports.queries import RiskMessage

MIN_CHANCE_CHANGE = 0.05
MIN_DATE_CHANGE_S = 60
MIN_DATE_CHANGE_SHARE = 0.05
"""A date must move by this share of the time that remains until it, and by at least `MIN_DATE_CHANGE_S`."""


class RiskOutbox:
    """The risk messages that one connection has sent and has still to send, by order id.

    The outbox is true while messages are waiting.
    """

    def __init__(self) -> None:
        # None stands for a message with unknown content that an earlier connection left on the broker.
        self._sent: dict[str, RiskMessage | None] = {}
        # None stands for the empty message that clears a retained topic.
        self._waiting: dict[str, RiskMessage | None] = {}

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def note_retained(self, order_ids: Iterable[str]) -> None:
        """Record the orders for which the broker holds an old message, so that it is cleared when the order closes."""
        for order_id in order_ids:
            self._sent.setdefault(order_id, None)

    def add_report(self, report: RiskReport) -> None:
        """Queue a message for each order whose risk differs noticeably from what was last sent."""
        for order in report["orders"]:
            order_id = order["order_id"]
            message: RiskMessage = {
                **order,
                "plan_id": report["plan_id"],
                "generated_at": report["generated_at"],
                "runs": report["runs"],
            }
            last_sent = self._sent.get(order_id)
            if last_sent is None or _differs_noticeably(last_sent, message):
                self._waiting[order_id] = message
            else:
                self._waiting.pop(order_id, None)

    def keep_only(self, is_wanted: Callable[[str], bool]) -> None:
        """Drop the waiting messages of unwanted orders, and queue the clearing of their topics."""
        self._waiting = {
            order_id: message for order_id, message in self._waiting.items() if message and is_wanted(order_id)
        }
        self._waiting |= {order_id: None for order_id in self._sent if not is_wanted(order_id)}

    def take(self, limit: int) -> list[tuple[str, RiskMessage | None]]:
        """Remove and return up to `limit` pairs of order id and message, oldest first, and count them as sent.

        A message of None means that the order's topic is to be cleared.
        """
        batch = list(islice(self._waiting.items(), limit))
        for order_id, message in batch:
            del self._waiting[order_id]
            if message:
                self._sent[order_id] = message
            else:
                del self._sent[order_id]
        return batch


def _differs_noticeably(old: RiskMessage, new: RiskMessage) -> bool:
    if old["risky"] != new["risky"] or old["due"] != new["due"]:
        return True
    # Figures from fewer runs vary more by chance, so they must show a larger difference.
    noise_factor = sqrt(max(1, old["runs"] / new["runs"]))
    if _has_chance_moved(old["chance"], new["chance"], noise_factor):
        return True
    now_s = _to_seconds(new["generated_at"])
    return (
        _has_date_moved(old["planned_end"], new["planned_end"], now_s, noise_factor)
        or _has_date_moved(old["end_50"], new["end_50"], now_s, noise_factor)
        or _has_date_moved(old["end_90"], new["end_90"], now_s, noise_factor)
    )


def _has_chance_moved(old: float | None, new: float | None, noise_factor: float) -> bool:
    if old is None or new is None:
        return old != new
    return abs(new - old) >= MIN_CHANCE_CHANGE * noise_factor


def _has_date_moved(old: str | None, new: str | None, now_s: float, noise_factor: float) -> bool:
    if old == new:
        return False
    if old is None or new is None:
        return True
    new_s = _to_seconds(new)
    threshold_s = max(MIN_DATE_CHANGE_S, MIN_DATE_CHANGE_SHARE * (new_s - now_s))
    return abs(new_s - _to_seconds(old)) >= noise_factor * threshold_s


def _to_seconds(instant: str) -> float:
    return datetime.fromisoformat(instant).timestamp()
