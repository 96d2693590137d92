"""The decision loop: one thread that stores events, acknowledges them, replans, checks the plan and publishes it."""

import contextlib
import time
from collections.abc import Callable
from enum import Enum, auto
from queue import Empty, SimpleQueue
from typing import NamedTuple

import structlog

from ..adapters.journal.retention import MAX_SNAPSHOT_GAP_MS
from ..adapters.journal.writer import Journal, JournalError
from ..shop.events import ClockEvent, Event
from ..shop.plan import Plan
from ..shop.values import format_duration
from .background_search import BackgroundSearch
from .clock import MIN_JUMP_MS, Clock
from .dispatcher import Decision, Dispatcher, Housekeeping
from .ingest import EventIngest, Submission
from .persistence.maintenance import JournalMaintenance
from .publisher import Publisher
from .timers import Timers

log = structlog.get_logger(__name__)

# The most events that are stored with one write.
MAX_BATCH_SIZE = 200
# In a burst, the loop waits this long for the next event before it plans.
BURST_GAP_S = 0.005
# A burst delays planning by at most this long, or by twice the time that the last replan took if that is more.
# Events come first because a broker drops what waits too long, while a later plan loses nothing.
MAX_BURST_S = 0.05
# With this many events in hand or waiting, the loop is behind, and delays planning for up to MAX_BACKLOG_S to catch up.
# By default Mosquitto passes on only 20 messages at a time, so the number must be below that.
MIN_BACKLOG_SIZE = 16
MAX_BACKLOG_S = 0.5
# An idle loop wakes this often, to look at the host's clock and to retry a journal that fails.
POLL_INTERVAL_S = 1.0
# For this long after a jump of the clock nothing is forgotten: the jump may be a mistake, and be taken back.
CLOCK_JUMP_HOLD_S = 86_400.0


class LoopSignal(Enum):
    """What the inbox can hold besides events."""

    WAKE = auto()
    """Take a turn: there is an alarm, a new connection or the result of a search."""
    TIMER = auto()
    """A deadline or the housekeeping may be due."""
    SOLVER_READY = auto()
    """The kernels are loaded, so planning can begin."""
    STOP = auto()


Inbox = SimpleQueue[Submission | LoopSignal]


class _NumberedDecision(NamedTuple):
    """A decision, and the number of the last event that it reflects."""

    decision: Decision
    event_number: int


class DecisionLoop:
    """Takes events from the inbox and publishes plans. It is the only user of the journal and the dispatcher's state.

    It stores events from the start, and plans once it gets `SOLVER_READY`. `observers` are called with each decision
    once it is out. Other threads reach the loop only through the inbox, and may read these attributes:

    - `published`: the decision in force.
    - `busy_since`: when the present work began, by `time.monotonic`, or None while the loop is idle.
    - `heartbeat`: when the loop last looked into the inbox, by `time.monotonic`.
    - `journal_failing`: whether the last write failed.
    """

    def __init__(
        self,
        inbox: Inbox,
        dispatcher: Dispatcher,
        ingest: EventIngest,
        journal: Journal,
        publisher: Publisher,
        timers: Timers,
        clock: Clock,
    ) -> None:
        self.published: Decision | None = None
        self.observers: list[Callable[[Decision], object]] = []
        self.busy_since: float | None = None
        self.heartbeat = 0.0
        self.journal_failing = False

        self._inbox = inbox
        self._dispatcher = dispatcher
        self._ingest = ingest
        self._journal = journal
        self._publisher = publisher
        self._timers = timers
        self._clock = clock
        self._maintenance = JournalMaintenance(journal, dispatcher)
        self._search = self._create_search()

        # What has been taken from the inbox. A submission stays here until it is stored or refused.
        self._pending: list[Submission] = []
        self._signals: set[LoopSignal] = set()
        self._newest: _NumberedDecision | None = None
        self._stored: Decision | None = None
        self._deferred_search_plan: Plan | None = None
        self._last_replan_s = 0.0
        # Whether the last burst was cut short while the loop was still behind.
        self._has_backlog = False
        self._housekeeping_held_until = 0.0
        self._jump_while_stopped_ms = 0
        self._compare_clock_with_journal()

    def run(self) -> None:
        """Take turns until `STOP` comes."""
        try:
            while LoopSignal.STOP not in self._signals:
                self._take_turn()
        finally:
            self._search.stop()

    def _take_turn(self) -> None:
        """Wait for something to do, and do it. After a failed write, the next turn tries the same work again."""
        try:
            self._take_events()
            stopping = LoopSignal.STOP in self._signals
            if LoopSignal.SOLVER_READY in self._signals and not stopping:
                self._plan()
            if self._publisher.take_clearing_confirmation():
                self._journal.drop_stale_topics()
            if not stopping:
                at_rest = self._inbox.empty() and self._search.seconds_until_due() is None
                self._maintenance.snapshot_and_prune(self._clock.now(), at_rest=at_rest)
            if self.journal_failing:
                log.info("the journal works again")
            self.journal_failing = False
        except JournalError as error:
            if not self.journal_failing:
                message = f"cannot write; events wait unacknowledged until it can: {error}"
                self._dispatcher.raise_alarm("journal", message)
            self.journal_failing = True
        self._publish()

    # Events

    def _take_events(self) -> None:
        """Wait for the inbox, then store and answer events until a burst ends or has lasted too long."""
        self._receive(self._inbox_timeout_s())
        jump_ms = self._clock.take_jump() or self._jump_while_stopped_ms
        if jump_ms:
            self._handle_clock_jump(jump_ms)
        if LoopSignal.TIMER in self._signals:
            self._signals.remove(LoopSignal.TIMER)
            self._handle_timer()
        began = time.monotonic()
        self._has_backlog = False
        while self._pending:
            batch = self._pending[:MAX_BATCH_SIZE]
            stale_topics = self._ingest.commit(batch, self._clock.now())
            self._publisher.flush()
            self._publisher.mark_stale(stale_topics)
            del self._pending[:MAX_BATCH_SIZE]
            is_behind = len(batch) + self._inbox.qsize() >= MIN_BACKLOG_SIZE
            if time.monotonic() - began < max(MAX_BACKLOG_S if is_behind else MAX_BURST_S, 2 * self._last_replan_s):
                self._receive(BURST_GAP_S if len(batch) > 1 else 0)
            else:
                self._has_backlog = is_behind

    def _inbox_timeout_s(self) -> float:
        """Return how long the loop may wait for the inbox before it has other work."""
        if self.journal_failing:
            return POLL_INTERVAL_S
        if LoopSignal.TIMER in self._signals:
            return 0
        search_due_s = self._search.seconds_until_due() if LoopSignal.SOLVER_READY in self._signals else None
        return POLL_INTERVAL_S if search_due_s is None else search_due_s

    def _receive(self, timeout_s: float) -> None:
        """Wait for one item of the inbox, then take what else is there, up to a full batch."""
        with contextlib.suppress(Empty):
            item = self._wait_for_item(timeout_s)
            while True:
                if isinstance(item, LoopSignal):
                    self._signals.add(item)
                else:
                    self._pending.append(item)
                # While the journal fails the batch stays full, and a signal behind it must still get through.
                if len(self._pending) >= MAX_BATCH_SIZE and not self.journal_failing:
                    return
                item = self._inbox.get_nowait()

    def _wait_for_item(self, timeout_s: float) -> Submission | LoopSignal:
        """Return the next item of the inbox, or raise Empty. The short wait within a burst counts as busy."""
        if timeout_s > BURST_GAP_S:
            self.busy_since = None
        try:
            return self._inbox.get(timeout=timeout_s)
        finally:
            now = time.monotonic()
            self.busy_since = now
            self.heartbeat = now

    # Time

    def _handle_timer(self) -> None:
        now = self._clock.now()
        self._dispatcher.check_deadlines(now)
        housekeeping = self._next_housekeeping()
        if housekeeping and housekeeping.at <= now:
            self._pending.append(_own_submission(housekeeping.event))

    def _next_housekeeping(self) -> Housekeeping | None:
        """Return the next housekeeping, unless it is on hold after a jump of the clock."""
        if time.monotonic() < self._housekeeping_held_until:
            return None
        return self._dispatcher.next_housekeeping()

    def _hold_housekeeping(self) -> None:
        self._housekeeping_held_until = time.monotonic() + CLOCK_JUMP_HOLD_S

    def _compare_clock_with_journal(self) -> None:
        """Look for signs that the host's clock was set while the daemon was stopped."""
        now = self._clock.now()
        stopped_for_ms = now - (self._journal.last_written_at() or now)
        if stopped_for_ms <= -MIN_JUMP_MS:
            self._jump_while_stopped_ms = stopped_for_ms
        # A jump forward cannot be told from a long stop, so it only holds the housekeeping.
        if stopped_for_ms > MAX_SNAPSHOT_GAP_MS:
            self._hold_housekeeping()
            ago = format_duration(stopped_for_ms, rough=True)
            log.warning(f"the journal was last written {ago} ago; if that is not so, check the host's clock")

    def _handle_clock_jump(self, jump_ms: int) -> None:
        """Put a clock event ahead of all waiting events, and raise an alarm."""
        self._pending.insert(0, _own_submission(ClockEvent(was=self._clock.now() - jump_ms)))
        self._jump_while_stopped_ms = 0
        self._hold_housekeeping()
        self._timers.invalidate()
        direction = "forward" if jump_ms > 0 else "back"
        distance = format_duration(abs(jump_ms), rough=True)
        message = f"the host's clock was set {direction} by {distance}; plans follow it, so check it"
        self._dispatcher.raise_alarm("clock", message)

    # Plans

    def _plan(self) -> None:
        """Replan and publish if anything has changed. Then collect or start a search, and set the timers."""
        dispatcher = self._dispatcher
        began = time.monotonic()
        if dispatcher.settings.solver != self._search.options:
            self._search.stop()
            self._search = self._create_search()
        if dispatcher.needs_replan:
            self._search.interrupt()
            dispatcher.replan(self._clock.now())
            self._last_replan_s = time.monotonic() - began
        self._store_and_publish(began)
        self._search.resume()
        if not self._events_go_first():
            self._manage_search()
        housekeeping = self._next_housekeeping()
        self._timers.set("plan", min((deadline.at for deadline in dispatcher.deadlines), default=None))
        self._timers.set("housekeeping", housekeeping.at if housekeeping else None)

    def _create_search(self) -> BackgroundSearch:
        dispatcher = self._dispatcher
        return BackgroundSearch(
            dispatcher.planner, dispatcher.settings.solver, on_finished=lambda: self._inbox.put(LoopSignal.WAKE)
        )

    def _events_go_first(self) -> bool:
        """Return whether the search must wait for the inbox. An overdue search waits only for a backlog."""
        return not self._inbox.empty() and (self._has_backlog or not self._search.is_overdue())

    def _manage_search(self) -> None:
        """Offer the result of a finished search to the dispatcher, and start the next search if it is due."""
        began = time.monotonic()
        outcome = self._search.take_outcome()
        found = outcome.plan if outcome else self._deferred_search_plan
        self._deferred_search_plan = None
        if outcome and outcome.error:
            message = f"the search failed, so the quick replan stands: {outcome.error!r}"
            self._dispatcher.raise_alarm("solver_failed", message)
        elif found:
            self._offer_search_plan(found)
            self._store_and_publish(began)
        if self._deferred_search_plan is None:
            self._search.advance(lambda: self._dispatcher.search_request(self._clock.now()))

    def _offer_search_plan(self, found: Plan) -> None:
        """Offer a search's plan. If an event comes meanwhile, defer the plan until that event has been answered."""

        def defer_if_events_wait() -> bool:
            if self._events_go_first():
                self._deferred_search_plan = found
            return self._deferred_search_plan is not None

        self._dispatcher.offer_plan(found, self._clock.now(), should_abort=defer_if_events_wait)

    def _store_and_publish(self, began: float) -> None:
        """Store the dispatcher's decision if it is new, and only then publish it. `began` is for the log."""
        decision = self._dispatcher.decision
        if decision is None or decision is self._stored:
            return
        if self._newest is None or self._newest.decision is not decision:
            # The number is noted once: if storing fails now, the journal may hold more events by the time it works.
            self._newest = _NumberedDecision(decision, self._journal.number)
        self._maintenance.store_plan(decision, self._newest.event_number)
        self._stored = decision
        took_ms = round(1000 * (time.monotonic() - began), 1)
        self._publish()
        self.published = decision
        for observer in self.observers:
            try:
                observer(decision)
            except Exception:
                log.exception("a plan could not be passed on")
        figures = {key: decision.summary.get(key) for key in ("plan_id", "reason", "open_orders", "late_orders")}
        log.info("new plan", **figures, took_ms=took_ms)

    def _publish(self) -> None:
        for alarm in self._dispatcher.take_alarms():
            self._publisher.queue_alarm(alarm)
        ready = LoopSignal.SOLVER_READY in self._signals
        self._publisher.publish(self._stored, self._dispatcher.floor, ready=ready)


def _own_submission(event: Event) -> Submission:
    """Wrap an event that the loop makes itself, and for whose answer nobody waits."""
    return Submission(read=lambda _: event, reply=lambda _: None)
