"""Wakes the decision loop at instants of the daemon's clock."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Self

from apscheduler.schedulers.background import BackgroundScheduler

from .clock import Clock

# However fast the clock runs, time alone asks for a plan no more often than this, in real seconds.
SHORTEST = 0.2
# A timer counts on the host's clock, which drifts and is nudged, so none is set for longer than this.
LONGEST = 60.0


class Timers:
    """APScheduler runs in UTC on computed instants, because its cron triggers skip or repeat at a clock change."""

    def __init__(self, clock: Clock, ring: Callable[[], None]) -> None:
        self._clock, self._ring = clock, ring
        self._scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        self._set: dict[str, int] = {}

    def __enter__(self) -> Self:
        self._scheduler.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._scheduler.remove_all_jobs()
        self._scheduler.shutdown(wait=False)

    def set(self, name: str, instant: int | None) -> None:
        """Ring at `instant` instead of when this timer was set to. It may ring early or in vain, but never fails to."""
        if instant is None or self._set.get(name) == instant:
            return
        self._set[name] = instant
        delay = timedelta(seconds=min(LONGEST, max(SHORTEST, self._clock.seconds_until(instant + 1))))
        self._scheduler.add_job(
            self._rang, "date", [name], id=name, run_date=datetime.now(UTC) + delay, replace_existing=True
        )

    def forget(self) -> None:
        """After a jump of the host's clock: the next `set` counts afresh, even for the same instant."""
        self._set.clear()

    def _rang(self, name: str) -> None:
        self._set.pop(name, None)
        self._ring()
