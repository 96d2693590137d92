"""Limits how often the host application asks an edge node for a rebirth."""

import math
from typing import NamedTuple

MAX_BACKOFF_S = 300.0


class _SentRequest(NamedTuple):
    sent_at: float
    backoff_s: float


_NEVER_SENT = _SentRequest(sent_at=-math.inf, backoff_s=0)


class RebirthThrottle:
    """Keeps the rebirth requests to each node at least `min_interval_s` apart.

    A request that comes too soon is delayed, not dropped. Each request that goes unanswered doubles the interval.
    The class has no clock: `now` is an argument, in seconds.
    """

    def __init__(self, min_interval_s: float) -> None:
        self._min_interval_s = min_interval_s
        self._pending: set[str] = set()
        self._last_sent: dict[str, _SentRequest] = {}

    def request(self, node: str) -> None:
        """Have `take_due` return the node as soon as its interval allows."""
        self._pending.add(node)

    def mark_answered(self, node: str) -> None:
        """Drop the node's pending request and reset its interval, because it was born or has died."""
        self._pending.discard(node)
        if node in self._last_sent:
            self._last_sent[node] = self._last_sent[node]._replace(backoff_s=0)

    def take_due(self, now: float) -> list[str]:
        """Return the nodes to ask now, and count their requests as sent."""
        due = sorted(node for node in self._pending if self._allowed_at(node) <= now)
        for node in due:
            doubled_s = min(2 * self._last_sent.get(node, _NEVER_SENT).backoff_s, MAX_BACKOFF_S)
            self._last_sent[node] = _SentRequest(now, max(self._min_interval_s, doubled_s))
            self._pending.remove(node)
        return due

    def deadlines(self) -> list[float]:
        """Return the times at which the pending requests may be sent."""
        return [self._allowed_at(node) for node in self._pending]

    def _allowed_at(self, node: str) -> float:
        last = self._last_sent.get(node, _NEVER_SENT)
        return last.sent_at + max(last.backoff_s, self._min_interval_s)
