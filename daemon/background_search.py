"""Runs the search for a better plan on its own thread, and decides when it starts and when it yields to an event."""

import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import structlog

from ..shop.plan import Plan
from ..shop.settings.sections import SolverOptions
from ..solver.stability import StabilityPolicy
from .planner import Planner
from .search_control import SearchControl

log = structlog.get_logger(__name__)

# A search starts once the floor has not changed for QUIET_PERIOD_S, or changes have delayed it for MAX_DELAY_S.
QUIET_PERIOD_S = 0.05
MAX_DELAY_S = 1.0
# After so many cancelled searches in a row, the next one cannot be cancelled during its first PROTECTED_RUN_S.
MAX_CANCELLED_IN_A_ROW = 3
PROTECTED_RUN_S = 1.0


class SearchOutcome(NamedTuple):
    """How a search ended: with a `plan` that improves on its start, with an `error`, or with neither."""

    plan: Plan | None = None
    error: Exception | None = None


class SearchRequest(NamedTuple):
    """The plan that a search starts from, and the policy that limits what it may move."""

    start: Plan
    stability: StabilityPolicy | None = None

    def run(self, planner: Planner, options: SolverOptions, control: SearchControl | None = None) -> Plan | None:
        """Search on the calling thread. Return the best plan found, or None if it does not improve on the start."""
        control = control or SearchControl()
        found = planner.solve(
            self.start.workload,
            options,
            start=self.start,
            stability=self.stability,
            cancel=control.cancel_event,
            wait_if_paused=control.wait_if_paused,
        ).plan
        control.wait_if_paused()  # Leave the interpreter lock to a quick replan that is under way.
        gain = planner.gain(self.start, found, options.objective, self.stability)
        return found if gain > 0 else None


class BackgroundSearch:
    """Runs one search at a time. Its methods are for the decision loop, and only `stop` blocks.

    `on_finished` is called on the search's thread when there is an outcome to take.
    """

    def __init__(self, planner: Planner, options: SolverOptions, on_finished: Callable[[], None]) -> None:
        self.options = options
        self._planner = planner
        self._on_finished = on_finished
        # The thread is kept until its outcome has been taken.
        self._thread: threading.Thread | None = None
        self._outcome: SearchOutcome | None = None
        self._control = SearchControl()
        self._cancelled_in_a_row = 0
        # The rest are times by `time.monotonic`. The first is None while no search is wanted.
        self._wanted_since: float | None = None
        self._last_interrupt = 0.0
        self._protected_until = 0.0

    def interrupt(self) -> None:
        """React to a change of the floor: pause the running search, cancel it unless it is protected, and want another.

        Call `resume` once the new lists are out.
        """
        now = time.monotonic()
        self._last_interrupt = now
        if self._wanted_since is None:
            self._wanted_since = now
        self._control.pause()
        if now >= self._protected_until:
            self._control.cancel()

    def resume(self) -> None:
        """Let the paused search go on, or wind up if it was cancelled."""
        self._control.resume()

    def seconds_until_due(self) -> float | None:
        """Return the time until `advance` has work, or None if that takes an interrupt or the end of a search."""
        if self._wanted_since is None:
            return None
        if self._thread is None:
            due = min(self._last_interrupt + QUIET_PERIOD_S, self._wanted_since + MAX_DELAY_S)
        elif self._control.cancelled:
            return None
        else:
            due = self._protected_until
        return max(0, due - time.monotonic())

    def is_overdue(self) -> bool:
        """Return whether events have kept a search waiting for too long."""
        return self._wanted_since is not None and time.monotonic() >= self._wanted_since + MAX_DELAY_S

    def advance(self, make_request: Callable[[], SearchRequest | None]) -> None:
        """If a search is due, start it, or first cancel the one that still runs.

        `make_request` returns None if there is nothing to search.
        """
        if self.seconds_until_due() != 0:
            return
        if self._thread:
            self._control.cancel()
            self._control.resume()
            return
        self._wanted_since = None
        request = make_request()
        if request:
            self._start(request)

    def take_outcome(self) -> SearchOutcome | None:
        """Remove and return the outcome of a search that has ended, which makes room for the next search."""
        outcome = self._outcome
        if outcome is None:
            return None
        if self._control.cancelled and not self._protected_until:
            self._cancelled_in_a_row += 1
        else:
            self._cancelled_in_a_row = 0
        self._thread = None
        self._outcome = None
        self._protected_until = 0
        return outcome

    def stop(self) -> None:
        """Cancel the running search, and wait up to a second for it to end."""
        self._control.cancel()
        self._control.resume()
        if self._thread:
            self._thread.join(1)

    def _start(self, request: SearchRequest) -> None:
        self._control = SearchControl()
        protected = self._cancelled_in_a_row >= MAX_CANCELLED_IN_A_ROW
        self._protected_until = time.monotonic() + PROTECTED_RUN_S if protected else 0
        self._thread = threading.Thread(target=self._run, args=(request,), name="search", daemon=True)
        self._thread.start()

    def _run(self, request: SearchRequest) -> None:
        log.debug("search started", orders=len(request.start.workload.jobs))
        try:
            found = request.run(self._planner, self.options, self._control)
            log.debug("search ended", improved=found is not None, cancelled=self._control.cancelled)
            self._outcome = SearchOutcome(plan=found)
        except Exception as error:
            log.exception("the search failed")
            self._outcome = SearchOutcome(error=error)
        self._on_finished()
