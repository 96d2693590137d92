"""Turns raw readings of machines into events. Mapped topics, Sparkplug and OPC UA all report through it."""

import contextlib
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from queue import Empty, SimpleQueue
from typing import Literal, Self

import structlog

from ...shop.errors import InputError, quote_value
from ...shop.events import Event, ProgressEvent
from ...shop.floor import Floor, OperationId
from ...shop.messages.dispatch import Ack
from ...shop.settings.signals import SignalOptions, parse_number
from ..ports.integration import IntegrationHost
from .counters import Counter, CounterTracker
from .debouncer import StateDebouncer

log = structlog.get_logger(__name__)

MOST_COMPLAINTS = 100
"""For one machine or topic, so that a value which never repeats cannot flood the alarms."""
MOST_PLACES = 10_000


class SignalProcessor:
    """Works on a thread of its own while the context is open. Its methods return at once, from any thread.

    Each takes the options of one machine, which must name it. Any reading shows that the link works.
    """

    def __init__(self, host: IntegrationHost, source: str) -> None:
        self._host, self._source = host, source
        self._work: SimpleQueue[Callable[[float], object]] = SimpleQueue()
        self._gauges: dict[str, StateDebouncer] = {}
        self._tallies: dict[str, CounterTracker] = {}
        self._complaints: dict[str, set[str]] = {}
        self._last: Future[Ack] | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"{source}-signals", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._work.put(self._close)
        self._thread.join(0.5)
        self._closing.set()

    def expect(self, options: SignalOptions) -> None:
        """Start the `timeout`, so that a machine which never speaks becomes unknown too."""
        self._with_gauge(options, lambda gauge, now: gauge.expect(options, now))

    def heard(self, options: SignalOptions) -> None:
        """The link works, and the last state that was read holds."""
        self._with_gauge(options, lambda gauge, now: gauge.heard(options, now))

    def lost(self, options: SignalOptions, why: str) -> None:
        """The link is gone, or its values cannot be trusted. `why` goes into the plan's reason."""
        self._with_gauge(options, lambda gauge, _: gauge.lose(options, why))

    def state(self, options: SignalOptions, value: object) -> None:
        if value is None:
            self._with_gauge(options, lambda gauge, now: gauge.read(options, "unknown", "its state has no value", now))
        elif meaning := options.interpret_state(value):
            self._with_gauge(options, lambda gauge, now: gauge.read(options, *meaning, now))
        else:
            self.complain(str(options.machine), f"the state {quote_value(value)} means nothing; list it in up or down")
            self.heard(options)

    def count(self, options: SignalOptions, value: object, counter: Counter = "count") -> None:
        """A reading of the counter of good pieces, or of scrap."""
        if (reading := parse_number(value)) is None:
            self.complain(str(options.machine), f"{counter} should be a number, not {quote_value(value)}", counter)
        else:
            self._work.put(lambda now: self._count(options, counter, reading, now))
        self.heard(options)

    def submit(self, event: Event, place: str, reply: Callable[[Ack], object], digest: bytes, may_repeat: bool) -> None:
        """Hand in a ready event, in its turn among the readings. A rejection becomes a complaint about `place`."""

        def work(now: float) -> None:
            if isinstance(event, ProgressEvent) and event.machine in self._tallies:
                self._report(event.machine, now)
            answer = self._host.submit(event, self._source, digest=digest, may_repeat=may_repeat)
            self._watch(answer, place).add_done_callback(lambda done: reply(done.result()))

        self._work.put(work)

    def complain(self, place: str, cause: str, key: str | None = None) -> None:
        """Raise a `signal` alarm, once for each place and cause, or for each place and `key`."""

        def work(_: float) -> None:
            if len(self._complaints) > MOST_PLACES:
                del self._complaints[next(iter(self._complaints))]
            known = self._complaints.setdefault(place, set())
            if (key or cause) not in known and len(known) < MOST_COMPLAINTS:
                known.add(key or cause)
                self._host.raise_alarm("signal", f"{self._source}: {place}: {cause}")

        self._work.put(work)

    def _with_gauge(self, options: SignalOptions, change: Callable[[StateDebouncer, float], object]) -> None:
        machine = str(options.machine)

        def work(now: float) -> None:
            if machine not in self._gauges:
                self._gauges[machine] = StateDebouncer(machine)
            change(self._gauges[machine], now)
            self._tell(machine, now)

        self._work.put(work)

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                self._turn()
            except Exception as error:
                log.exception("a reading could not be used", source=self._source)
                self.complain("a reading could not be used", repr(error))
                self._closing.wait(0.1)

    def _turn(self) -> None:
        stops = {machine: min(due) for machine, gauge in self._gauges.items() if (due := list(gauge.deadlines()))}
        counts = {machine: tally.due for machine, tally in self._tallies.items() if tally.pieces}
        soonest = min([*stops.values(), *counts.values(), time.monotonic() + 3600])
        # Readings that wait go before any deadline: one of them may end the stop, or the silence.
        with contextlib.suppress(Empty):
            self._work.get(timeout=max(0, soonest - time.monotonic()))(time.monotonic())
            for _ in range(self._work.qsize()):
                self._work.get()(time.monotonic())
        now = time.monotonic()
        for machine, at in stops.items():
            if at <= now:
                self._tell(machine, now)
        for machine in counts:
            if self._tallies[machine].due <= now:
                self._report(machine, now)

    def _close(self, now: float) -> None:
        for machine in self._tallies:
            self._report(machine, now)
        self._closing.set()

    def _tell(self, machine: str, now: float) -> None:
        if (known := self._host.floor.machines.get(machine)) is None:
            self._gauges.pop(machine, None)
            self.complain(machine, "the shop file no longer has this machine")
        elif event := self._gauges[machine].event(known, now):
            self._watch(self._host.submit(event, self._source), machine)

    def _watch(self, answer: Future[Ack], place: str) -> Future[Ack]:
        def answered(done: Future[Ack]) -> None:
            if error := done.result()["error"]:
                self.complain(place, error)

        self._last = answer
        answer.add_done_callback(answered)
        return answer

    def _floor(self) -> Floor:
        """The floor with all that was handed in from here."""
        while self._last and not self._last.done() and not self._closing.is_set():
            wait([self._last], 0.1)
        return self._host.floor

    def _count(self, options: SignalOptions, counter: Counter, reading: float, now: float) -> None:
        machine = str(options.machine)
        tally = self._tallies.setdefault(machine, CounterTracker(options))
        pieces = tally.step(counter, reading, options)
        while pieces > 0 and machine in (floor := self._floor()).machines:
            operation = floor.machines[machine].running or (self._next(floor, machine) if options.follow_list else None)
            if operation is None:
                self.complain(machine, "pieces are not counted while no order is running there; see follow_list")
                return
            if operation != tally.operation:
                tally.pieces.clear()
                tally.operation, tally.due = operation, now
            left = max(0, round(floor.orders[operation[0]].quantity_left(operation[1]) - sum(tally.pieces.values()), 6))
            finish = options.follow_list and pieces >= left
            tally.options = options
            tally.pieces[counter] += left if finish else pieces
            pieces = pieces - left if finish else 0
            if finish or tally.due <= now:
                self._report(machine, now, finish=finish)
            if finish and not _over(self._floor(), operation):
                return

    def _next(self, floor: Floor, machine: str) -> OperationId | None:
        """The first operation on the machine's list that can be worked on."""
        lists = self._host.published.lists if self._host.published else ()
        for item in (item for each in lists if each["machine"] == machine for item in each["items"]):
            operation = item["order_id"], item["step"] - 1
            if (
                item["status"] != "waiting"
                and not _over(floor, operation)
                and floor.progress(operation).status != "running"
            ):
                return operation
        return None

    def _report(self, machine: str, now: float, *, finish: bool = False) -> None:
        tally = self._tallies[machine]
        if not tally.pieces or (operation := tally.operation) is None:
            return
        good, scrap, may_start = tally.pieces["count"], tally.pieces["scrap"], tally.options.follow_list
        tally.pieces.clear()
        tally.due = now + tally.options.count_every

        def made(floor: Floor) -> ProgressEvent | None:
            """None if the machine has gone on to other work, which a count must not interrupt."""
            running = floor.machines[machine].running
            if _over(floor, operation) or (running != operation and not (may_start and running is None)):
                return None
            order, work = floor.orders[operation[0]], floor.progress(operation)
            done, spoilt = (min(round(total, 6), order.quantity) for total in (work.done + good, work.scrap + scrap))
            if not finish and (done, spoilt) == (work.done, work.scrap):
                return None
            action: Literal["finish", "progress"] = "finish" if finish else "progress"
            step = operation[1] + 1
            return ProgressEvent(machine=machine, order_id=order.id, step=step, action=action, done=done, scrap=spoilt)

        def event(floor: Floor) -> ProgressEvent:
            if (report := made(floor)) is None:
                raise InputError("pieces were counted for work that had just ended")
            return report

        if machine in (floor := self._floor()).machines and made(floor):
            self._watch(self._host.submit(event, self._source), machine)


def _over(floor: Floor, operation: OperationId) -> bool:
    order = floor.orders.get(operation[0])
    if order is None or order.closed is not None or operation[1] >= len(order.steps):
        return True
    return floor.progress(operation).status == "done"
