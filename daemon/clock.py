"""The daemon's one source of time."""

import time


class Clock:
    """The host's clock, or one that begins at `start` and runs `speed` times as fast."""

    def __init__(self, speed: float = 1, start: int | None = None) -> None:
        self.speed = speed
        self._own = speed != 1 or start is not None
        self._start = _host_time() if start is None else start
        self._began = time.monotonic()

    def now(self) -> int:
        """Epoch milliseconds."""
        if not self._own:
            return _host_time()
        return self._start + int((time.monotonic() - self._began) * 1000 * self.speed)

    def seconds_until(self, instant: int) -> float:
        """Real seconds until this clock shows `instant`; none if it has passed."""
        return max(0.0, (instant - self.now()) / 1000 / self.speed)


def _host_time() -> int:
    return time.time_ns() // 1_000_000
