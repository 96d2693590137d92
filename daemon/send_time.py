"""How long a message may have waited at the broker. One without an `at` is no newer than that shows."""

import threading
import time

from ..shop.values import SECOND
from .clock import Clock

# Real seconds with nothing to do after which the daemon has caught up.
LULL = 0.5
ON_THE_WAY = SECOND


class SendTimeEstimator:
    """For any thread."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._since, self._unanswered, self._active, self._connected = 0, 0, 0.0, 0.0

    def delivered(self, connected: float, *, resumed: bool) -> int:
        """An instant before which the message that has just come cannot have been sent.

        `connected` is when its connection began, by `time.monotonic`. What waited in a kept session may be of any age.
        """
        with self._lock:
            if fresh := connected != self._connected:
                self._since, self._active, self._connected = 0, connected, connected
            if (fresh and not resumed) or (not self._unanswered and time.monotonic() - self._active > LULL):
                self._since = self._clock.now() - ON_THE_WAY
            self._unanswered += 1
            return self._since

    def answered(self) -> None:
        with self._lock:
            self._unanswered, self._active = self._unanswered - 1, time.monotonic()
