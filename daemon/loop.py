"""The decision loop. One thread does all of it: store, acknowledge, repair, check, publish."""

import contextlib
import time
from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from queue import Empty, SimpleQueue

import structlog

from ..adapters.journal.retention import MAX_SNAPSHOT_GAP_MS
from ..adapters.journal.writer import Journal, JournalError
from ..shop.events import ClockEvent, ForgetEvent
from ..shop.values import format_duration
from .background_search import BackgroundSearch, SearchOutcome
from .clock import MIN_JUMP_MS, Clock
from .dispatcher import Decision, Dispatcher
from .ingest import EventIngest, Submission
from .persistence.maintenance import JournalMaintenance
from .publisher import Publisher
from .timers import Timers

log = structlog.get_logger(__name__)

LARGEST_BATCH = 200
# In a burst the loop waits LINGER seconds for more events. It plans after BURST seconds all the same, or after twice as
# long as the last plan took if that is more: a broker drops what waits too long, while a later plan loses nothing.
LINGER, BURST = 0.005, 0.05
# Seconds between two tries of a journal that fails, and between two looks at the host's clock.
RETRY = 1.0
# For so many seconds after a jump of the clock nothing is forgotten: the jump may be a mistake, and be taken back.
DISTRUST = 86_400.0


class LoopSignal(Enum):
    WAKE = auto()
    TIMER = auto()
    READY = auto()
    STOP = auto()


Inbox = SimpleQueue[Submission | LoopSignal]


class DecisionLoop:
    """Other threads reach it only through `inbox`. It stores events from the start, and plans once it gets READY.

    They may read `published`, `busy_since`, `journal_fault` and `heartbeat`, which is when it last looked into the
    inbox. `observers` are told of each plan once it is out.
    """

    def __init__(
        self,
        inbox: Inbox,
        dispatcher: Dispatcher,
        intake: EventIngest,
        journal: Journal,
        publisher: Publisher,
        timers: Timers,
        clock: Clock,
    ) -> None:
        self._inbox, self._dispatcher, self._intake, self._journal = inbox, dispatcher, intake, journal
        self._publisher, self._timers, self._clock = publisher, timers, clock
        self._upkeep = JournalMaintenance(journal, dispatcher)
        self._new_search()
        self._batch: list[Submission] = []
        self._signals: set[LoopSignal] = set()
        self._stored: Decision | None = None
        self._made: tuple[Decision, int] | None = None
        self._put_off: SearchOutcome | None = None
        self.published: Decision | None = None
        self.observers: list[Callable[[Decision], object]] = []
        self.busy_since: float | None = None
        self.heartbeat = 0.0
        self.journal_fault = False
        self._planning_took = self._trusted_from = 0.0
        away = clock.now() - (journal.last_written_at() or clock.now())
        self._set_back = away if away <= -MIN_JUMP_MS else 0
        if away > MAX_SNAPSHOT_GAP_MS:
            self._trusted_from = time.monotonic() + DISTRUST
            ago = format_duration(away, rough=True)
            log.warning(f"the journal was last written {ago} ago; if that is not so, check the host's clock")

    def run(self) -> None:
        try:
            while LoopSignal.STOP not in self._signals:
                self._turn()
        finally:
            self._search.stop()

    def _new_search(self) -> None:
        self._options = self._dispatcher.settings.solver
        self._search = BackgroundSearch(
            self._dispatcher.planner, self._options, lambda: self._inbox.put(LoopSignal.WAKE)
        )

    def _turn(self) -> None:
        try:
            self._take_events()
            if LoopSignal.READY in self._signals and LoopSignal.STOP not in self._signals:
                self._decide()
            if self._publisher.has_cleared():
                self._journal.drop_stale_topics()
            if LoopSignal.STOP not in self._signals:
                self._upkeep.tidy(self._clock.now(), at_rest=self._inbox.empty() and self._search.wait() is None)
            if self.journal_fault:
                log.info("the journal works again")
            self.journal_fault = False
        except JournalError as error:
            if not self.journal_fault:
                self._dispatcher.raise_alarm(
                    "journal", f"cannot write; events wait unacknowledged until it can: {error}"
                )
            self.journal_fault = True
        self._publish()

    def _receive(self, timeout: float) -> None:
        """Wait for one item, then take what else is there."""
        with contextlib.suppress(Empty):
            item = self._wait(timeout)
            while True:
                if isinstance(item, LoopSignal):
                    self._signals.add(item)
                else:
                    self._batch.append(item)
                if len(self._batch) >= LARGEST_BATCH and not self.journal_fault:
                    return
                item = self._inbox.get_nowait()

    def _wait(self, timeout: float) -> Submission | LoopSignal:
        if timeout > LINGER:
            self.busy_since = None
        try:
            return self._inbox.get(timeout=timeout)
        finally:
            self.busy_since = self.heartbeat = time.monotonic()

    def _take_events(self) -> None:
        searching = self._search.wait() if LoopSignal.READY in self._signals else None
        if self.journal_fault:
            self._receive(RETRY)
        elif LoopSignal.TIMER in self._signals:
            self._receive(0)
        else:
            self._receive(RETRY if searching is None else searching)
        if jump := self._clock.take_jump() or self._set_back:
            self._clock_was_set(jump)
        if LoopSignal.TIMER in self._signals:
            self._signals.remove(LoopSignal.TIMER)
            self._tick()
        until = time.monotonic() + max(BURST, 2 * self._planning_took)
        while self._batch:
            batch = self._batch[:LARGEST_BATCH]
            self._publisher.clear(self._intake.commit(batch, self._clock.now()))
            del self._batch[:LARGEST_BATCH]
            if time.monotonic() < until:
                self._receive(LINGER if len(batch) > 1 else 0)

    def _tick(self) -> None:
        now = self._clock.now()
        self._dispatcher.check_deadlines(now)
        if (due := self._housekeeping()) and due[0] <= now:
            self._batch.append(Submission(lambda _: due[1], lambda _: None))

    def _housekeeping(self) -> tuple[int, ForgetEvent] | None:
        return self._dispatcher.next_housekeeping() if time.monotonic() >= self._trusted_from else None

    def _clock_was_set(self, jump: int) -> None:
        event = ClockEvent(was=self._clock.now() - jump)
        self._batch.insert(0, Submission(lambda _: event, lambda _: None))
        self._set_back, self._trusted_from = 0, time.monotonic() + DISTRUST
        self._timers.forget()
        way = f"{'forward' if jump > 0 else 'back'} by {format_duration(abs(jump), rough=True)}"
        self._dispatcher.raise_alarm("clock", f"the host's clock was set {way}; plans follow it, so check it")

    def _decide(self) -> None:
        dispatcher, began = self._dispatcher, time.monotonic()
        if dispatcher.settings.solver != self._options:
            self._search.stop()
            self._new_search()
        if dispatcher.needs_replan:
            self._search.request()
            dispatcher.replan(self._clock.now())
            self._planning_took = time.monotonic() - began
        self._store_and_publish(began)
        self._search.resume()
        # Waiting events go first, unless they never let up.
        if self._inbox.empty() or self._search.overdue():
            self._consider_search()
        due = self._housekeeping()
        self._timers.set("plan", min((deadline.at for deadline in dispatcher.deadlines), default=None))
        self._timers.set("housekeeping", due[0] if due else None)

    def _consider_search(self) -> None:
        dispatcher, began = self._dispatcher, time.monotonic()
        outcome, self._put_off = self._search.collect() or self._put_off, None
        if outcome and outcome.error:
            dispatcher.raise_alarm(
                "solver_failed", f"the search failed, so the repaired plan stands: {outcome.error!r}"
            )
        elif outcome and outcome.plan:
            dispatcher.offer_plan(outcome.plan, self._clock.now(), partial(self._puts_off, outcome))
            self._store_and_publish(began)
        if self._put_off is None:
            self._search.advance(lambda: dispatcher.search_request(self._clock.now()))

    def _puts_off(self, outcome: SearchOutcome) -> bool:
        """An event that has come meanwhile goes first, and the search's plan is offered again after it."""
        if not self._inbox.empty() and not self._search.overdue():
            self._put_off = outcome
        return self._put_off is not None

    def _store_and_publish(self, began: float) -> None:
        decision = self._dispatcher.decision
        if decision is not None and decision is not self._stored:
            if self._made is None or self._made[0] is not decision:
                # If storing fails now, more events may be in the journal by the time it works.
                self._made = decision, self._journal.number
            self._upkeep.store(*self._made)
            self._stored, took = decision, round(1000 * (time.monotonic() - began), 1)
            self._publish()
            self.published = decision
            for observer in self.observers:
                try:
                    observer(decision)
                except Exception:
                    log.exception("a plan could not be passed on")
            figures = {key: decision.summary.get(key) for key in ("plan_id", "reason", "open_orders", "late_orders")}
            log.info("new plan", **figures, took_ms=took)

    def _publish(self) -> None:
        for alarm in self._dispatcher.take_alarms():
            self._publisher.alarm(alarm)
        self._publisher.publish(self._stored, self._dispatcher.floor, ready=LoopSignal.READY in self._signals)
