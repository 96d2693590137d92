"""The daemon's one source of time. It also notices when the host's clock is set."""

import time

MIN_JUMP_MS = 10_000
"""The smallest change of the host's clock that counts as a jump."""
# A clock that nobody sets. Unlike the monotonic clock, the boot clock also counts while the computer is suspended.
_STEADY_CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


class Clock:
    """The host's clock, or a simulated one that begins at `start` and runs `speed` times as fast."""

    def __init__(self, speed: float = 1, start: int | None = None) -> None:
        self.speed = speed
        self._simulated = speed != 1 or start is not None
        self._start_ms = _host_time_ms() if start is None else start
        self._created_at = time.monotonic()
        self._host_offset_ms = _measure_host_offset_ms()

    def now(self) -> int:
        """Return the time in epoch milliseconds."""
        if not self._simulated:
            return _host_time_ms()
        return self._start_ms + int((time.monotonic() - self._created_at) * 1000 * self.speed)

    def take_jump(self) -> int:
        """Return the milliseconds by which the host's clock has jumped since the last call, or 0."""
        offset_ms = _measure_host_offset_ms()
        jump_ms = offset_ms - self._host_offset_ms
        self._host_offset_ms = offset_ms
        if self._simulated or abs(jump_ms) < MIN_JUMP_MS:
            return 0
        return jump_ms

    def seconds_until(self, instant: int) -> float:
        """Return the real seconds until this clock shows `instant`, or 0 if that has passed."""
        return max(0.0, (instant - self.now()) / 1000 / self.speed)


def _measure_host_offset_ms() -> int:
    """Return the host's clock minus the steady one. The difference changes only when the host's clock is set."""
    while True:
        steady_before = time.clock_gettime(_STEADY_CLOCK)
        host_ms = _host_time_ms()
        steady_after = time.clock_gettime(_STEADY_CLOCK)
        # If the process was frozen between the readings, the pause would look like a jump.
        if steady_after - steady_before < 1:
            return host_ms - round(1000 * steady_before)


def _host_time_ms() -> int:
    return time.time_ns() // 1_000_000
