"""Reports a running daemon to systemd: its readiness, its status line, its reloads, and the watchdog's pings."""

import time
from concurrent.futures import Future

from ..adapters.systemd import SystemdNotifier
from ..shop.messages.dispatch import Ack
from .service import Service

# The loop is probed this many times within the watchdog's limit, so that a late answer or two do no harm.
PROBES_PER_LIMIT = 4


class SystemdReporter:
    """Keeps systemd up to date. Call `step` often, from one thread.

    Neither readiness nor the watchdog depends on the broker.
    """

    def __init__(self, service: Service, notifier: SystemdNotifier) -> None:
        self._service = service
        self._notifier = notifier
        self._reported_ready = False
        self._reported_status = ""
        self._pending_reload: Future[Ack] | None = None
        self._reload_error: str | None = None
        # These two are by `time.monotonic`. The first is None while no probe waits for its answer.
        self._probed_at: float | None = None
        self._next_probe_at = 0.0

    def reload(self) -> None:
        """Start a reload of the shop file. The daemon is reported as ready again once that has been answered."""
        if self._reported_ready:
            self._notifier.notify_reloading()
        self._pending_reload = self._service.reload()
        self._reported_ready = False

    def step(self) -> None:
        """Send whatever is due. A notification that could not be sent is tried again at the next step."""
        if self._pending_reload and self._pending_reload.done():
            self._reload_error = self._pending_reload.result()["error"]
            self._pending_reload = None
        status = self._describe_status()
        if status != self._reported_status and self._notifier.notify_status(status):
            self._reported_status = status
        if not self._reported_ready and self._pending_reload is None and self._service.solver_ready.is_set():
            self._reported_ready = self._notifier.notify_ready()
        if self._notifier.watchdog_s:
            self._ping_watchdog(self._notifier.watchdog_s)

    def _ping_watchdog(self, limit_s: float) -> None:
        """Probe the decision loop, and ping the watchdog only once the loop has begun a turn after the probe."""
        now = time.monotonic()
        probed_at = self._probed_at
        if probed_at is not None and self._service.heartbeat >= probed_at and self._notifier.notify_alive():
            self._next_probe_at = probed_at + limit_s / PROBES_PER_LIMIT
            self._probed_at = None
        if self._probed_at is None and now >= self._next_probe_at:
            self._probed_at = now
        if self._probed_at is not None:
            self._service.wake_loop()

    def _describe_status(self) -> str:
        health = self._service.health()
        if health["status"] == "starting" and not self._service.solver_ready.is_set():
            return "loading the solver; the first start compiles it"
        status = health["error"] or ("online" if health["broker"] == "online" else "no link to the broker")
        if self._reload_error:
            status += f"; the last reload was refused: {self._reload_error}"
        return status
