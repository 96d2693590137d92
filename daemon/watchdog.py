"""What the service manager is told about a running daemon."""

import time
from concurrent.futures import Future

from ..adapters.systemd import SystemdNotifier
from ..shop.messages.dispatch import Ack
from .service import Service

# The loop is asked this often within the watchdog's limit, so that a late answer or two do no harm.
BEATS = 4


class SystemdReporter:
    """Call `step` often, from one thread. Neither readiness nor the watchdog depends on the broker."""

    def __init__(self, service: Service, notifier: SystemdNotifier) -> None:
        self._service, self._notifier = service, notifier
        self._ready = False
        self._reload: Future[Ack] | None = None
        self._status = self._refusal = ""
        self._asked: float | None = None
        self._next_beat = 0.0

    def reload(self) -> None:
        if self._ready:
            self._notifier.notify_reloading()
        self._ready, self._reload = False, self._service.reload()

    def step(self) -> None:
        if self._reload and self._reload.done():
            error, self._reload = self._reload.result()["error"], None
            self._refusal = f"; the last reload was refused: {error}" if error else ""
        if (status := self._describe()) != self._status and self._notifier.notify_status(status):
            self._status = status
        if not self._ready and self._reload is None and self._service.solver_ready.is_set():
            self._ready = self._notifier.notify_ready()
        if self._notifier.watchdog_s:
            self._feed_watchdog(self._notifier.watchdog_s)

    def _feed_watchdog(self, limit: float) -> None:
        """Only a turn that the loop began after it was asked for one counts."""
        now = time.monotonic()
        if self._asked is not None and self._service.heartbeat >= self._asked and self._notifier.notify_alive():
            self._next_beat, self._asked = self._asked + limit / BEATS, None
        if self._asked is None and now >= self._next_beat:
            self._asked = now
        if self._asked is not None:
            self._service.wake_loop()

    def _describe(self) -> str:
        health = self._service.health()
        if health["status"] == "starting" and not self._service.solver_ready.is_set():
            return "loading the solver; the first start compiles it"
        link = "online" if health["broker"] == "online" else "no link to the broker"
        return (health["error"] or link) + self._refusal
