"""How much a client may ask."""

import time

MAX_UPLOAD_BYTES = 8 * 1024 * 1024
MAX_LIVE_MESSAGE_BYTES = 1024
MAX_LIVE_PAGES = 500
REQUEST_BURST_S = 10
MAX_WRONG_KEYS_PER_MINUTE = 10
BODY_TIMEOUT_S = 30
_MOST_CLIENTS = 10_000


class RateLimiter:
    """A token bucket for each client address."""

    def __init__(self, per_second: float, burst: float) -> None:
        self._rate, self._burst = per_second, burst
        self._buckets: dict[str, tuple[float, float]] = {}

    def wait(self, client: str) -> float:
        """Seconds until this client may ask again; 0 if it may now."""
        return max(0.0, (1 - self._level(client)) / self._rate)

    def spend(self, client: str) -> None:
        level = self._level(client) - 1
        self._buckets.pop(client, None)
        self._buckets[client] = level, time.monotonic()
        if len(self._buckets) > _MOST_CLIENTS:
            del self._buckets[next(iter(self._buckets))]

    def _level(self, client: str) -> float:
        now = time.monotonic()
        level, then = self._buckets.get(client, (self._burst, now))
        return min(self._burst, level + (now - then) * self._rate)
