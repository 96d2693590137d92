"""The daemon's one source of time."""

import time

MIN_JUMP_MS = 10_000
"""Milliseconds by which the host's clock must be set for that to matter."""
# Unlike the monotonic clock, this one also counts while the computer is suspended.
_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


class Clock:
    """The host's clock, or one that begins at `start` and runs `speed` times as fast."""

    def __init__(self, speed: float = 1, start: int | None = None) -> None:
        self.speed = speed
        self._own = speed != 1 or start is not None
        self._start = _host_time() if start is None else start
        self._began, self._offset = time.monotonic(), _offset()

    def now(self) -> int:
        """Epoch milliseconds."""
        if not self._own:
            return _host_time()
        return self._start + int((time.monotonic() - self._began) * 1000 * self.speed)

    def take_jump(self) -> int:
        """By how much the host's clock has been set since this was last asked, or 0."""
        before, self._offset = self._offset, _offset()
        return 0 if self._own or abs(self._offset - before) < MIN_JUMP_MS else self._offset - before

    def seconds_until(self, instant: int) -> float:
        """Real seconds until this clock shows `instant`; none if it has passed."""
        return max(0.0, (instant - self.now()) / 1000 / self.speed)


def _offset() -> int:
    """The host's clock less a steady one. A process that is frozen between the two readings tries again."""
    while True:
        before, host, after = time.clock_gettime(_STEADY), _host_time(), time.clock_gettime(_STEADY)
        if after - before < 1:
            return host - round(1000 * before)


def _host_time() -> int:
    return time.time_ns() // 1_000_000
