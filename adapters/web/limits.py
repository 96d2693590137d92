"""Defines the limits on the size and rate of requests, and the rate limiter that enforces the rates."""

import time
from typing import NamedTuple

MAX_UPLOAD_BYTES = 8 * 1024 * 1024
MAX_LIVE_MESSAGE_BYTES = 1024
MAX_LIVE_PAGES = 500
REQUEST_BURST_S = 10
MAX_WRONG_KEYS_PER_MINUTE = 10
BODY_TIMEOUT_S = 30
_MAX_TRACKED_CLIENTS = 10_000


class _Bucket(NamedTuple):
    """The tokens that a client had left at a time on the monotonic clock."""

    tokens: float
    counted_at: float


class RateLimiter:
    """A token bucket for each client address. With too many clients, the one that was idle longest is forgotten."""

    def __init__(self, per_second: float, burst: float) -> None:
        self._rate = per_second
        self._burst = burst
        self._buckets: dict[str, _Bucket] = {}

    def seconds_to_wait(self, client: str) -> float:
        """Return the time until this client has a token, or 0 if it has one now."""
        return max(0.0, (1 - self._tokens(client)) / self._rate)

    def take_token(self, client: str) -> None:
        """Count one request against this client."""
        tokens = self._tokens(client) - 1
        # Inserting it anew keeps the dict in the order of last use.
        self._buckets.pop(client, None)
        self._buckets[client] = _Bucket(tokens, time.monotonic())
        if len(self._buckets) > _MAX_TRACKED_CLIENTS:
            del self._buckets[next(iter(self._buckets))]

    def _tokens(self, client: str) -> float:
        bucket = self._buckets.get(client)
        if bucket is None:
            return self._burst
        return min(self._burst, bucket.tokens + (time.monotonic() - bucket.counted_at) * self._rate)
