"""When the risk runs are made: always on the newest plan, never interrupted, and within a share of one core."""

import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

import structlog

from ...adapters.ports.integration import IntegrationHost
from ...adapters.ports.queries import QueryUnavailableError, RiskUpdate

if TYPE_CHECKING:
    from .risk_forecaster import RiskBatch

log = structlog.get_logger(__name__)

SETTLE, GAP = 5.0, 0.5
"""Seconds from the first plan with an order to the first runs, unless somebody asks; and between two portions."""
SHARE, BURST = 0.25, 5.0
"""The share of a core that the runs may take in the long term, and the seconds of it that they may save up."""


class TokenBucket:
    """A token bucket of processor time."""

    def __init__(self, now: float) -> None:
        self._credit, self._at = BURST, now

    def rest_after(self, cost: float, now: float) -> float:
        """Seconds to rest after work that has just ended."""
        self._credit, self._at = min(BURST, self._credit + SHARE * (now - self._at)) - cost, now
        return max(GAP, -self._credit / SHARE)


class RiskMonitor:
    """`advance` makes one portion of runs of the plan in force. `observers` hear of each new bulletin, or of none."""

    def __init__(self, service: IntegrationHost, advance: Callable[[], "RiskBatch"]) -> None:
        self._service, self._advance = service, advance
        self._news, self._wanted, self._closing = threading.Event(), threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="risk", daemon=True)
        self._count, self._failing = 0, False
        self.bulletin: RiskUpdate | None = None
        self.observers: list[Callable[[], object]] = []

    def start(self) -> None:
        self._service.observe(lambda _: self._news.set())
        self._thread.start()

    def close(self) -> None:
        for event in (self._closing, self._wanted, self._news):
            event.set()

    def hurry(self) -> None:
        if not self._wanted.is_set():
            self._wanted.set()
            self._news.set()

    def _run(self) -> None:
        duty = TokenBucket(time.monotonic())
        while self._news.wait() and not self._closing.is_set():
            self._news.clear()
            published = self._service.published
            if not self._service.settings.foresight.risk:
                self._tell(None)
            elif published and (self._wanted.is_set() or published.plan.workload.floor.orders):
                self._wanted.wait(SETTLE)
                self._wanted.set()
                self._closing.wait(duty.rest_after(self._portion(), time.monotonic()))

    def _portion(self) -> float:
        """Its cost."""
        try:
            portion = self._advance()
        except QueryUnavailableError:
            self._news.set()
            return 0
        except Exception as error:
            if not self._failing:
                log.exception("the risk could not be worked out")
                self._service.raise_alarm("foresight", f"the risk could not be worked out: {error}")
            self._failing = True
            return BURST
        self._count, self._failing = self._count + 1, False
        self._tell(RiskUpdate(self._count, portion.report, portion.encoded, portion.complete))
        for alarm in portion.alarms:
            self._service.raise_alarm(**alarm)
        if not portion.complete:
            self._news.set()
        return portion.cost

    def _tell(self, bulletin: RiskUpdate | None) -> None:
        self.bulletin = bulletin
        for observer in self.observers:
            observer()
