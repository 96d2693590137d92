"""Wakes the decision loop at instants of the daemon's clock."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Self

from apscheduler.schedulers.background import BackgroundScheduler

from .clock import Clock

# However fast the daemon's clock runs, time alone asks for a plan no more often than this, in real seconds.
MIN_DELAY_S = 0.2
# A timer counts on the host's clock, which drifts and is adjusted, so none is set for longer than this.
MAX_DELAY_S = 60.0


class Timers:
    """Named one-shot timers, which run while the context is open. Each calls `on_fire` on a thread of APScheduler's.

    APScheduler runs in UTC on computed instants, because its cron triggers skip or repeat at a clock change.
    """

    def __init__(self, clock: Clock, on_fire: Callable[[], None]) -> None:
        self._clock = clock
        self._on_fire = on_fire
        self._scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})
        self._instants: dict[str, int] = {}

    def __enter__(self) -> Self:
        self._scheduler.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._scheduler.remove_all_jobs()
        self._scheduler.shutdown(wait=False)

    def set(self, name: str, instant: int | None) -> None:
        """Set a timer to `instant`, in place of its earlier setting. None leaves the timer as it is.

        A timer never fails to fire, but it may fire early or needlessly. So the caller must check what is due, and
        set the timer again.
        """
        if instant is None or self._instants.get(name) == instant:
            return
        self._instants[name] = instant
        delay_s = min(MAX_DELAY_S, max(MIN_DELAY_S, self._clock.seconds_until(instant + 1)))
        run_date = datetime.now(UTC) + timedelta(seconds=delay_s)
        self._scheduler.add_job(self._fire, "date", [name], id=name, run_date=run_date, replace_existing=True)

    def invalidate(self) -> None:
        """Make the next `set` count afresh even for the same instant, as is needed after a jump of the host's clock."""
        self._instants.clear()

    def _fire(self, name: str) -> None:
        self._instants.pop(name, None)
        self._on_fire()
