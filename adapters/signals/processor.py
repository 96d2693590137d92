"""Turns raw readings of machines into events. Mapped topics, Sparkplug and OPC UA all report through it."""

import contextlib
import threading
import time
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Self

import structlog

from ...shop.errors import quote_value
from ...shop.events import Event, ProgressEvent
from ...shop.messages.dispatch import Ack
from ...shop.settings.signals import SignalOptions, parse_number
from ..ports.integration import IntegrationHost
from .bookings import CounterKind
from .counters import CounterTracker
from .debouncer import StateDebouncer
from .outbox import EventOutbox

log = structlog.get_logger(__name__)

MAX_READING = 2**53
"""Beyond this, a float cannot count single pieces."""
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
        self._closing = threading.Event()
        self._outbox = EventOutbox(host, source_name, self._closing)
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
        if reading is not None and abs(reading) > MAX_READING:
            self.alarm_once(str(options.machine), f"{kind} read {quote_value(value)}, which is out of range")
        elif reading is None:
            self.alarm_once(str(options.machine), f"{kind} should be a number, not {quote_value(value)}", key=kind)
        else:
            self._tasks.put(lambda now: self._tracker(str(options.machine)).record_reading(options, kind, reading, now))
        self.mark_alive(options)

    def submit(
        self, event: Event, subject: str, on_ack: Callable[[Ack], object], digest: bytes, may_repeat: bool
    ) -> None:
        """Submit a complete event, in order with the readings. `on_ack` gets the answer."""

        def task(now: float) -> None:
            if isinstance(event, ProgressEvent) and event.machine in self._trackers:
                self._trackers[event.machine].store(now)
            self._outbox.submit(event, subject, on_ack, digest=digest, may_repeat=may_repeat)

        self._tasks.put(task)

    def alarm_once(self, subject: str, cause: str, key: str | None = None) -> None:
        """Do what `EventOutbox.alarm_once` does, in order with the readings."""
        self._tasks.put(lambda _: self._outbox.alarm_once(subject, cause, key))

    def report_note(self, subject: str, ack: Ack, about: str = "") -> None:
        """Do what `EventOutbox.report_note` does, for an ack whose sender cannot be given the note."""
        self._outbox.report_note(subject, ack, about)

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
        count_deadlines = [tracker.deadline for tracker in self._trackers.values()]
        wake_at = min([*state_deadlines.values(), *count_deadlines, time.monotonic() + MAX_SLEEP_S])
        # Queued readings go before any deadline, because one of them may end the stop or the silence.
        self._run_queued_tasks(wake_at)
        now = time.monotonic()
        for machine, deadline in state_deadlines.items():
            if deadline <= now:
                self._report_state(machine, now)
        for tracker in self._trackers.values():
            if tracker.deadline <= now:
                tracker.do_due_work(now)

    def _run_queued_tasks(self, wait_until: float) -> None:
        with contextlib.suppress(Empty):
            task = self._tasks.get(timeout=max(0, wait_until - time.monotonic()))
            task(time.monotonic())
            for _ in range(self._tasks.qsize()):
                task = self._tasks.get()
                task(time.monotonic())

    def _report_all_and_stop(self, now: float) -> None:
        for tracker in self._trackers.values():
            tracker.store(now)
        self._closing.set()

    def _report_state(self, machine: str, now: float) -> None:
        """Submit the machine's change of state, if its debouncer has one."""
        floor_state = self._host.floor.machines.get(machine)
        if floor_state is None:
            self._debouncers.pop(machine, None)
            self.alarm_once(machine, "the shop file no longer has this machine")
        elif event := self._debouncers[machine].take_event(floor_state, now):
            self._outbox.submit(event, machine)

    def _tracker(self, machine: str) -> CounterTracker:
        if machine not in self._trackers:
            self._trackers[machine] = CounterTracker(machine, self._host, self._outbox)
        return self._trackers[machine]
