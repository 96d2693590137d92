"""Turns raw readings of machines into events. Mapped topics, Sparkplug and OPC UA all report through it."""

import contextlib
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from queue import Empty, SimpleQueue
from typing import Self

import structlog

from ...shop.errors import InputError, quote_value
from ...shop.events import Event, ProgressEvent
from ...shop.floor import Floor
from ...shop.messages.dispatch import Ack
from ...shop.settings.signals import SignalOptions, parse_number
from ..ports.integration import IntegrationHost
from .counters import CountedPieces, CounterKind, CounterTracker, find_next_operation, is_operation_over
from .debouncer import StateDebouncer

log = structlog.get_logger(__name__)

MAX_ALARMS_PER_SUBJECT = 100
"""The limit for one machine or topic, so that a bad value that never repeats cannot flood the alarms."""
MAX_ALARM_SUBJECTS = 10_000
MAX_SLEEP_S = 3600
STOP_TIMEOUT_S = 0.5

_Task = Callable[[float], object]
"""Work for the processor's thread. Its argument is the current `time.monotonic`."""


class SignalProcessor:
    """Debounces states, adds up counts, and submits the resulting events to the daemon.

    It works on its own thread while the context is open. The public methods only queue a task for that thread, so
    they return at once and may be called from any thread.

    An `options` argument identifies one source of one machine, and must name that machine. Any reading also shows
    that the link to its source works. `source_name` labels the events and the alarms.
    """

    def __init__(self, host: IntegrationHost, source_name: str) -> None:
        self._host = host
        self._source_name = source_name
        self._tasks: SimpleQueue[_Task] = SimpleQueue()
        self._debouncers: dict[str, StateDebouncer] = {}
        self._trackers: dict[str, CounterTracker] = {}
        self._alarm_keys_by_subject: dict[str, set[str]] = {}
        self._last_ack: Future[Ack] | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"{source_name}-signals", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._tasks.put(self._report_all_and_stop)
        self._thread.join(STOP_TIMEOUT_S)
        self._closing.set()

    def start_timeout(self, options: SignalOptions) -> None:
        """Start the source's `timeout`, so that a machine which never sends anything also becomes unknown."""
        self._update_debouncer(options, lambda debouncer, now: debouncer.start_timeout(options, now))

    def mark_alive(self, options: SignalOptions) -> None:
        """Record that the link works, and that the last state that was read still holds."""
        self._update_debouncer(options, lambda debouncer, now: debouncer.mark_alive(options, now))

    def mark_lost(self, options: SignalOptions, reason: str) -> None:
        """Record that the link is lost, or that its values cannot be trusted. `reason` appears in the plan's reason."""
        self._update_debouncer(options, lambda debouncer, _: debouncer.mark_lost(options, reason))

    def record_state(self, options: SignalOptions, value: object) -> None:
        """Record a raw state value. None makes the machine unknown, and a value with no meaning raises an alarm."""
        meaning = ("unknown", "its state has no value") if value is None else options.interpret_state(value)
        if meaning is None:
            self.alarm_once(
                str(options.machine), f"the state {quote_value(value)} means nothing; list it in up or down"
            )
            self.mark_alive(options)
            return
        state, reason = meaning
        self._update_debouncer(options, lambda debouncer, now: debouncer.record_state(options, state, reason, now))

    def record_count(self, options: SignalOptions, value: object, kind: CounterKind) -> None:
        """Record a raw reading of the counter of good pieces, or of scrap."""
        reading = parse_number(value)
        if reading is None:
            self.alarm_once(str(options.machine), f"{kind} should be a number, not {quote_value(value)}", key=kind)
        else:
            self._tasks.put(lambda now: self._count_pieces(options, kind, reading, now))
        self.mark_alive(options)

    def submit(
        self, event: Event, subject: str, on_ack: Callable[[Ack], object], digest: bytes, may_repeat: bool
    ) -> None:
        """Submit a complete event, in order with the readings. A rejection raises an alarm about `subject`."""

        def task(now: float) -> None:
            if isinstance(event, ProgressEvent) and event.machine in self._trackers:
                self._report_pieces(event.machine, now)
            ack = self._host.submit(event, self._source_name, digest=digest, may_repeat=may_repeat)
            self._track_ack(ack, subject)
            ack.add_done_callback(lambda done: on_ack(done.result()))

        self._tasks.put(task)

    def alarm_once(self, subject: str, cause: str, key: str | None = None) -> None:
        """Raise a `signal` alarm about a machine or topic, unless one was raised for the same subject and cause.

        With a `key`, alarms count as the same if their keys are the same, whatever their causes say.
        """
        alarm_key = key or cause

        def task(_now: float) -> None:
            if len(self._alarm_keys_by_subject) > MAX_ALARM_SUBJECTS:
                oldest_subject = next(iter(self._alarm_keys_by_subject))
                del self._alarm_keys_by_subject[oldest_subject]
            raised = self._alarm_keys_by_subject.setdefault(subject, set())
            if alarm_key not in raised and len(raised) < MAX_ALARMS_PER_SUBJECT:
                raised.add(alarm_key)
                self._host.raise_alarm("signal", f"{self._source_name}: {subject}: {cause}")

        self._tasks.put(task)

    def _update_debouncer(self, options: SignalOptions, update: Callable[[StateDebouncer, float], object]) -> None:
        """Queue a task that applies `update` to the machine's debouncer and reports any change of state."""
        machine = str(options.machine)

        def task(now: float) -> None:
            if machine not in self._debouncers:
                self._debouncers[machine] = StateDebouncer(machine)
            update(self._debouncers[machine], now)
            self._report_state(machine, now)

        self._tasks.put(task)

    # The methods below run on the processor's thread.

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                self._run_once()
            except Exception as error:
                log.exception("a reading could not be used", source=self._source_name)
                self.alarm_once("a reading could not be used", repr(error))
                self._closing.wait(0.1)

    def _run_once(self) -> None:
        """Wait for a task or for the next deadline, run the queued tasks, and then report whatever is due."""
        state_deadlines: dict[str, float] = {}
        for machine, debouncer in self._debouncers.items():
            if deadlines := list(debouncer.deadlines()):
                state_deadlines[machine] = min(deadlines)
        count_deadlines = {
            machine: tracker.next_report_at for machine, tracker in self._trackers.items() if tracker.unreported
        }
        wake_at = min([*state_deadlines.values(), *count_deadlines.values(), time.monotonic() + MAX_SLEEP_S])
        # Queued readings go before any deadline, because one of them may end the stop or the silence.
        self._run_queued_tasks(wake_at)
        now = time.monotonic()
        for machine, deadline in state_deadlines.items():
            if deadline <= now:
                self._report_state(machine, now)
        for machine in count_deadlines:
            if self._trackers[machine].next_report_at <= now:
                self._report_pieces(machine, now)

    def _run_queued_tasks(self, wait_until: float) -> None:
        with contextlib.suppress(Empty):
            task = self._tasks.get(timeout=max(0, wait_until - time.monotonic()))
            task(time.monotonic())
            for _ in range(self._tasks.qsize()):
                task = self._tasks.get()
                task(time.monotonic())

    def _report_all_and_stop(self, now: float) -> None:
        for machine in self._trackers:
            self._report_pieces(machine, now)
        self._closing.set()

    def _report_state(self, machine: str, now: float) -> None:
        """Submit the machine's change of state, if its debouncer has one."""
        floor_state = self._host.floor.machines.get(machine)
        if floor_state is None:
            self._debouncers.pop(machine, None)
            self.alarm_once(machine, "the shop file no longer has this machine")
        elif event := self._debouncers[machine].take_event(floor_state, now):
            self._track_ack(self._host.submit(event, self._source_name), machine)

    def _count_pieces(self, options: SignalOptions, kind: CounterKind, reading: float, now: float) -> None:
        """Credit the pieces that a counter reading shows to the operation that the machine is running.

        With `follow_list`, pieces beyond the operation's quantity finish it and go to the next one on the list.
        """
        machine = str(options.machine)
        tracker = self._trackers.setdefault(machine, CounterTracker(options))
        pieces = tracker.record_reading(kind, reading, options)
        while pieces > 0:
            floor = self._wait_for_current_floor()
            if machine not in floor.machines:
                return
            operation = floor.machines[machine].running
            if operation is None and options.follow_list:
                operation = find_next_operation(floor, self._host.published, machine)
            if operation is None:
                self.alarm_once(machine, "pieces are not counted while no order is running there; see follow_list")
                return
            if operation != tracker.operation:
                tracker.unreported.clear()
                tracker.operation = operation
                tracker.next_report_at = now
            tracker.options = options
            pieces_left = tracker.pieces_left(floor, operation)
            finishes = options.follow_list and pieces >= pieces_left
            credited = pieces_left if finishes else pieces
            tracker.unreported[kind] += credited
            pieces = pieces - credited if finishes else 0
            if finishes or tracker.next_report_at <= now:
                self._report_pieces(machine, now, finishes=finishes)
            if finishes and not is_operation_over(self._wait_for_current_floor(), operation):
                return  # The finish was rejected, and trying it again would never end.

    def _report_pieces(self, machine: str, now: float, *, finishes: bool = False) -> None:
        """Submit the machine's unreported pieces as progress, or as the finish of the operation."""
        tracker = self._trackers[machine]
        if not tracker.unreported or tracker.operation is None:
            return
        counted = CountedPieces(
            machine=machine,
            operation=tracker.operation,
            good=tracker.unreported["count"],
            scrap=tracker.unreported["scrap"],
            may_start=tracker.options.follow_list,
            finishes=finishes,
        )
        tracker.unreported.clear()
        tracker.next_report_at = now + tracker.options.count_every

        # The decision loop builds the event, because other events may change the totals before its turn comes.
        def build_event(floor: Floor) -> ProgressEvent:
            event = counted.to_event(floor)
            if event is None:
                raise InputError("pieces were counted for work that had just ended")
            return event

        floor = self._wait_for_current_floor()
        if machine in floor.machines and counted.to_event(floor):
            self._track_ack(self._host.submit(build_event, self._source_name), machine)

    def _track_ack(self, ack: Future[Ack], subject: str) -> None:
        """Remember the newest submission, and raise an alarm about `subject` if it is rejected."""

        def alarm_if_rejected(done: Future[Ack]) -> None:
            if error := done.result()["error"]:
                self.alarm_once(subject, error)

        self._last_ack = ack
        ack.add_done_callback(alarm_if_rejected)

    def _wait_for_current_floor(self) -> Floor:
        """Return the floor once it includes every event that this processor has submitted."""
        while self._last_ack and not self._last_ack.done() and not self._closing.is_set():
            wait([self._last_ack], 0.1)
        return self._host.floor
