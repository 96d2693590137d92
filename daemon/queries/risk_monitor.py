"""Decides when risk is forecast: always for the newest plan, in whole batches, and within a share of one core."""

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

# The first batch begins this long after the first plan with an order, unless somebody asks sooner.
INITIAL_DELAY_S = 5.0
# The shortest pause between two batches.
MIN_PAUSE_S = 0.5
# The share of one core that the batches may take in the long term, and the processor time that they may save up.
CPU_SHARE = 0.25
MAX_CREDIT_S = 5.0


class TokenBucket:
    """Limits work to `CPU_SHARE` of one core. Its tokens are seconds of processor time."""

    def __init__(self, now: float) -> None:
        self._credit_s = MAX_CREDIT_S
        self._updated_at = now

    def charge(self, cpu_s: float, now: float) -> float:
        """Pay for work that has just ended, and return the seconds to pause before the next."""
        earned_s = CPU_SHARE * (now - self._updated_at)
        self._credit_s = min(MAX_CREDIT_S, self._credit_s + earned_s) - cpu_s
        self._updated_at = now
        return max(MIN_PAUSE_S, -self._credit_s / CPU_SHARE)


class RiskMonitor:
    """A thread that keeps the risk report in `latest` up to date.

    `run_batch` runs one batch of replications of the plan in force. `observers` are called on this thread after each
    change of `latest`, which is None while risk is switched off.
    """

    def __init__(self, host: IntegrationHost, run_batch: Callable[[], RiskBatch]) -> None:
        self.latest: RiskUpdate | None = None
        self.observers: list[Callable[[], object]] = []
        self._host = host
        self._run_batch = run_batch
        self._batch_wanted = threading.Event()
        self._initial_delay_over = threading.Event()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="risk", daemon=True)
        self._report_count = 0
        self._failing = False

    def start(self) -> None:
        """Start the thread, and have each new plan wake it."""
        self._host.observe(lambda _: self._batch_wanted.set())
        self._thread.start()

    def close(self) -> None:
        """Tell the thread to end. This does not wait for it."""
        self._closing.set()
        self._initial_delay_over.set()
        self._batch_wanted.set()

    def skip_initial_delay(self) -> None:
        """Have the first batch begin now, even for a plan without orders."""
        if not self._initial_delay_over.is_set():
            self._initial_delay_over.set()
            self._batch_wanted.set()

    def _run(self) -> None:
        budget = TokenBucket(time.monotonic())
        while True:
            self._batch_wanted.wait()
            if self._closing.is_set():
                return
            self._batch_wanted.clear()
            published = self._host.published
            if not self._host.settings.foresight.risk:
                self._set_latest(None)
            elif published and (self._initial_delay_over.is_set() or published.plan.workload.floor.orders):
                self._initial_delay_over.wait(INITIAL_DELAY_S)
                self._initial_delay_over.set()
                cpu_s = self._update_forecast()
                self._closing.wait(budget.charge(cpu_s, time.monotonic()))

    def _update_forecast(self) -> float:
        """Run one batch of Monte Carlo replications, publish the result, and return the CPU seconds to charge."""
        try:
            batch = self._run_batch()
        except QueryUnavailableError:
            self._batch_wanted.set()
            return 0
        except Exception as error:
            if not self._failing:
                log.exception("the risk could not be worked out")
                self._host.raise_alarm("foresight", f"the risk could not be worked out: {error}")
            self._failing = True
            # The cost of a failed batch is unknown. A high charge keeps a lasting fault from using up a core.
            return MAX_CREDIT_S
        self._report_count += 1
        self._failing = False
        self._set_latest(RiskUpdate(self._report_count, batch.report, batch.encoded, batch.complete))
        for alarm in batch.alarms:
            self._host.queue_alarm(alarm)
        if not batch.complete:
            self._batch_wanted.set()
        return batch.cpu_s

    def _set_latest(self, update: RiskUpdate | None) -> None:
        self.latest = update
        for observer in self.observers:
            observer()
