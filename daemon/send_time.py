"""Estimates the earliest send time of messages without a timestamp, so queued ones cannot override newer state."""

import threading
import time

from ..shop.values import SECOND_MS
from .clock import Clock

# After this many real seconds with no message to answer, the broker is taken to have no backlog.
CAUGHT_UP_AFTER_S = 0.5
# The time that a message may take to arrive when there is no backlog.
MAX_TRANSIT_MS = SECOND_MS


class SendTimeEstimator:
    """Tracks when the daemon last had no backlog. A message that comes later cannot have been sent before then.

    Any thread may use it.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._earliest_send_time = 0
        self._unanswered = 0
        # These two are by `time.monotonic`.
        self._last_activity = 0.0
        self._connected_at = 0.0

    def record_delivery(self, connected_at: float, *, resumed: bool) -> int:
        """Count a message that has just come, and return the earliest instant at which it can have been sent.

        `connected_at` is when its connection began, by `time.monotonic`. If the session was `resumed`, the messages
        that waited in it may be of any age. Their estimate is 0.
        """
        with self._lock:
            new_connection = connected_at != self._connected_at
            if new_connection:
                self._earliest_send_time = 0
                self._last_activity = connected_at
                self._connected_at = connected_at
            new_session = new_connection and not resumed
            caught_up = not self._unanswered and time.monotonic() - self._last_activity > CAUGHT_UP_AFTER_S
            if new_session or caught_up:
                self._earliest_send_time = self._clock.now() - MAX_TRANSIT_MS
            self._unanswered += 1
            return self._earliest_send_time

    def record_answer(self) -> None:
        """Count a message as answered."""
        with self._lock:
            self._unanswered -= 1
            self._last_activity = time.monotonic()
