"""The search for a better plan, on a thread of its own: when it starts, and when it gives way to a newer event."""

import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import structlog

from ..shop.plan import Plan
from ..shop.settings.sections import SolverOptions
from ..solver.stability import StabilityPolicy
from .planner import Planner

log = structlog.get_logger(__name__)

# A search starts once events have paused for QUIET seconds, or have kept it waiting for PATIENCE seconds. After
# SETBACKS cancelled searches in a row, the next may run for PATIENCE seconds whatever happens.
QUIET, PATIENCE, MAX_CANCELLED_IN_A_ROW = 0.05, 1.0, 3


class SearchOutcome(NamedTuple):
    """`plan` is the best that a search found, if it improves on its start."""

    plan: Plan | None = None
    error: Exception | None = None


class SearchRequest(NamedTuple):
    """What a search starts from, and what it is to leave in peace."""

    start: Plan
    stability: StabilityPolicy | None = None

    def run(self, planner: Planner, options: SolverOptions, cancel: threading.Event | None = None) -> Plan | None:
        """The best plan found, if it improves on the start."""
        start, calm = self
        found = planner.solve(start.workload, options, start=start, cancel=cancel, calm=calm).plan
        if cancel:
            cancel.is_set()  # One more place to stand still.
        return found if planner.gain(start, found, options.objective, calm) > 0 else None


class _Cancel(threading.Event):
    """Also holds a search still, wherever it asks whether to stop, while `go` is clear.

    Even winding up is Python work, which would share the interpreter with the repair that the floor is waiting for.
    """

    def __init__(self) -> None:
        super().__init__()
        self.go = threading.Event()
        self.go.set()

    @property
    def requested(self) -> bool:
        return super().is_set()

    def is_set(self) -> bool:
        if not self.go.wait(2 * PATIENCE):
            self.go.set()
        return self.requested


class BackgroundSearch:
    """Runs one search at a time. Its methods are for the decision loop, which `wake` rouses when a search ends."""

    def __init__(self, planner: Planner, options: SolverOptions, wake: Callable[[], None]) -> None:
        self._planner, self._options, self._wake = planner, options, wake
        self._thread: threading.Thread | None = None
        self._outcome: SearchOutcome | None = None
        self._cancel = _Cancel()
        self._first_request: float | None = None
        self._last_request = self._safe_until = 0.0
        self._setbacks = 0

    def request(self) -> None:
        """The floor has changed: the running search is to stand still, to end on `resume`, and another to follow."""
        self._last_request = time.monotonic()
        self._first_request = self._first_request or self._last_request
        self._cancel.go.clear()
        if self._last_request >= self._safe_until:
            self._cancel.set()

    def resume(self) -> None:
        """The lists are out, so the search may go on or wind up."""
        self._cancel.go.set()

    def wait(self) -> float | None:
        """Seconds until `advance` has something to do, or None if only an event or `wake` can bring that about."""
        if self._first_request is None or (self._thread and self._cancel.requested):
            return None
        due = self._safe_until if self._thread else min(self._last_request + QUIET, self._first_request + PATIENCE)
        return max(0, due - time.monotonic())

    def overdue(self) -> bool:
        """Whether events have kept a search waiting for too long."""
        return self._first_request is not None and time.monotonic() >= self._first_request + PATIENCE

    def advance(self, briefed: Callable[[], SearchRequest | None]) -> None:
        """Start the search that is due, if there is anything to search, or end the one that stands in its way."""
        if self.wait() != 0:
            return
        if self._thread:
            self._cancel.set()
            self.resume()
            return
        self._first_request = None
        if brief := briefed():
            self._cancel = _Cancel()
            self._safe_until = time.monotonic() + PATIENCE if self._setbacks >= MAX_CANCELLED_IN_A_ROW else 0
            self._thread = threading.Thread(target=self._run, args=(brief,), name="search", daemon=True)
            self._thread.start()

    def collect(self) -> SearchOutcome | None:
        """The outcome of a search that has ended, once."""
        outcome = self._outcome
        if outcome is not None:
            self._setbacks = self._setbacks + 1 if self._cancel.requested and not self._safe_until else 0
            self._thread, self._outcome, self._safe_until = None, None, 0
        return outcome

    def stop(self) -> None:
        self._cancel.set()
        self.resume()
        if self._thread:
            self._thread.join(1)

    def _run(self, brief: SearchRequest) -> None:
        log.debug("search started", orders=len(brief.start.workload.jobs))
        try:
            found = brief.run(self._planner, self._options, self._cancel)
            log.debug("search ended", improved=found is not None, cancelled=self._cancel.requested)
            self._outcome = SearchOutcome(found)
        except Exception as error:
            log.exception("the search failed")
            self._outcome = SearchOutcome(error=error)
        self._wake()
