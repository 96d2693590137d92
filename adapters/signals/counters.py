"""Turns the readings of a machine's piece counters into events, so that each piece is booked exactly once."""

import math
from dataclasses import dataclass
from functools import partial

from ...shop.events import CounterEvent, ProgressEvent
from ...shop.floor import CounterState, Floor
from ...shop.messages.dispatch import Ack
from ...shop.order import OperationId, round_pieces
from ...shop.settings.signals import SignalOptions
from ...shop.values import tidy_number
from ..ports.integration import IntegrationHost
from .attribution import estimate_standard_output, find_last_operation, find_next_operation
from .bookings import Booking, CounterKind, Pieces
from .counter_filter import CounterFilter
from .outbox import EventOutbox

LIST_POLL_S = 0.02
MAX_LIST_WAIT_S = 2
"""Pieces wait this long for a busy daemon to publish a list with work for them."""


@dataclass
class _Counter:
    """One counter of a machine. `unbooked` are the pieces that it has shown and that are in no booking yet."""

    kind: CounterKind
    options: SignalOptions
    filter: CounterFilter
    unbooked: float = 0


class CounterTracker:
    """Follows the counters of one machine, and books their pieces.

    Every event holds the readings that its pieces came from. So the journal never has the one without the other, and a
    restart goes on from the stored readings. `now` is `time.monotonic`. Only one thread may use a tracker.
    """

    def __init__(self, machine: str, host: IntegrationHost, outbox: EventOutbox) -> None:
        self._machine = machine
        self._host = host
        self._outbox = outbox
        self._counters: dict[str, _Counter] = {}
        self._booking: Booking | None = None
        self._stored_operation: OperationId | None = None
        self._next_store_at = -math.inf
        self._waiting_for_list_since: float | None = None
        self._next_list_poll_at = math.inf
        self._count_every_s: float = 0
        self._pieces_without_order: float = 0
        self._pieces_in_alarm: float = 0

    @property
    def deadline(self) -> float:
        """When `do_due_work` has something to do without a further reading. It may be infinite."""
        return min(self._next_store_at if self._booking else math.inf, self._next_list_poll_at)

    def record_reading(self, options: SignalOptions, kind: CounterKind, reading: float, now: float) -> None:
        """Weigh a reading, and book the pieces that it shows."""
        self._count_every_s = options.count_every
        name = f"{self._outbox.source_name} {kind} {getattr(options, kind)}"
        counter = self._counters.get(name) or self._add_counter(name, options, kind, reading)
        before = counter.filter.to_state(0)
        verdict = counter.filter.read(reading, self._host.now())
        if verdict.glitch:
            self._outbox.alarm_once(self._machine, f"{kind} {verdict.glitch}")
        counter.unbooked = round_pieces(counter.unbooked + verdict.pieces)
        self._book_pieces(now)
        if not verdict.pieces and counter.filter.to_state(0) != before:
            self._booking = self._booking or Booking(self._machine)
        # Pieces from before a reset could not be read again after a kill.
        if verdict.is_new_level or self._next_store_at <= now:
            self.store(now)

    def do_due_work(self, now: float) -> None:
        """Book the pieces that have waited for a list, and store those that have waited for `count_every`."""
        self._book_pieces(now)
        if self._next_store_at <= now:
            self.store(now)

    def store(self, now: float) -> None:
        """Submit the waiting pieces with the present readings, if there is anything new."""
        booking = self._booking
        if booking is None:
            return
        self._booking = None
        self._next_store_at = now + self._count_every_s
        if booking.pieces.total:
            self._stored_operation = booking.operation
        self._submit(booking, self._counter_states())

    def _add_counter(self, name: str, options: SignalOptions, kind: CounterKind, reading: float) -> _Counter:
        """Go on from the journal's state of a counter. Without one, store the reading as the point to count from."""
        machine_state = self._outbox.wait_for_floor().machines.get(self._machine)
        stored = next((each for each in machine_state.counters if each.name == name), None) if machine_state else None
        state = stored or CounterState(name, reading, self._host.now())
        counter_filter = CounterFilter(state, options, partial(self._estimate_output, options.follow_list))
        counter = _Counter(kind, options, counter_filter, state.unbooked)
        self._counters[name] = counter
        if stored is None:
            self._submit(Booking(self._machine), (state,))
        return counter

    def _estimate_output(self, follow_list: bool, elapsed_ms: float) -> float:
        floor = self._outbox.wait_for_floor()
        return estimate_standard_output(floor, self._host.published, self._machine, elapsed_ms, follow_list=follow_list)

    def _book_pieces(self, now: float) -> None:
        """Move the counters' new pieces into bookings, unless they have to wait for a list."""
        self._next_list_poll_at = math.inf
        for counter in self._counters.values():
            while counter.unbooked > 0:
                if not self._book_to_next_operation(counter, now):
                    self._next_list_poll_at = now + LIST_POLL_S
                    self._booking = self._booking or self._keep_unbooked_pieces()
                    return
        self._waiting_for_list_since = None

    def _keep_unbooked_pieces(self) -> Booking | None:
        """Return an empty booking if the journal lacks the present readings, so that a stop does not lose them."""
        stored = self._outbox.wait_for_floor().machines[self._machine].counters
        return None if set(self._counter_states()) <= set(stored) else Booking(self._machine)

    def _book_to_next_operation(self, counter: _Counter, now: float) -> bool:
        """Book as many of a counter's pieces as belong to one operation. Return False if they have to wait."""
        floor = self._outbox.wait_for_floor()
        if self._machine not in floor.machines:
            self._outbox.alarm_once(self._machine, "the shop file no longer has this machine")
            counter.unbooked = 0
            return True
        follow_list = counter.options.follow_list
        running = floor.machines[self._machine].running
        operation = running[0] if running else None
        if operation is None and follow_list:
            operation = find_next_operation(floor, self._host.published, self._machine)
            if operation is None and self._is_list_coming(now):
                return False
        may_start = follow_list and operation is not None
        operation = operation or find_last_operation(floor, self._machine)

        if self._booking and self._booking.pieces.total and not self._can_extend(self._booking, floor, operation):
            self.store(now)
            return True
        if not (self._booking and self._booking.pieces.total):
            self._booking = Booking.begin(floor, self._machine, operation, self._host.now(), may_start)
        booking = self._booking
        left = math.inf
        if operation:
            order_id, step = operation
            left = round_pieces(floor.orders[order_id].quantity_left(step) - booking.pieces.total)
        has_successor = follow_list or len(running) > 1
        pieces = min(counter.unbooked, left) if has_successor and left > 0 else counter.unbooked
        booking.pieces = booking.pieces.plus(counter.kind, pieces)
        counter.unbooked = round_pieces(counter.unbooked - pieces)
        # The first pieces of an operation, and those that complete it, change the lists and do not wait.
        if operation != self._stored_operation or 0 < left <= pieces or (may_start and not running):
            self.store(now)
        return True

    def _can_extend(self, booking: Booking, floor: Floor, operation: OperationId | None) -> bool:
        """Return whether new pieces can join waiting ones: they are for the same work, with no report between."""
        if operation is None or operation != booking.operation:
            return operation == booking.operation
        return floor.progress(operation).work_on(self._machine) == booking.work

    def _is_list_coming(self, now: float) -> bool:
        """Return whether the machine may be about to get a list with work on it."""
        if self._host.published is None:
            return True
        if self._waiting_for_list_since is None:
            self._waiting_for_list_since = now
        return self._host.busy and now < self._waiting_for_list_since + MAX_LIST_WAIT_S

    def _counter_states(self) -> tuple[CounterState, ...]:
        return tuple(counter.filter.to_state(counter.unbooked) for counter in self._counters.values())

    def _submit(self, booking: Booking, counters: tuple[CounterState, ...]) -> None:
        is_note_expected = False

        # The decision loop builds the event, because other events may come before its turn.
        def build_event(floor: Floor) -> ProgressEvent | CounterEvent:
            nonlocal is_note_expected
            event = booking.build_event(floor, counters)
            # Mere readings change no order, and a dated report is late on purpose. Their notes say only that.
            is_note_expected = isinstance(event, CounterEvent) or event.at is not None
            return event

        def on_ack(ack: Ack) -> None:
            if ack["error"]:
                lost = f"{_describe(booking.pieces)} not booked: " if booking.pieces.total else ""
                self._outbox.alarm_once(self._machine, lost + ack["error"])
                return
            if not is_note_expected:
                self._outbox.report_note(self._machine, ack)
            self._report_pieces_without_order(booking)

        self._outbox.submit(build_event, self._machine, on_ack)

    def _report_pieces_without_order(self, booking: Booking) -> None:
        """Raise an alarm when pieces begin to find no order, and give their sum once pieces are booked again."""
        pieces = booking.without_order
        if pieces.total and not self._pieces_without_order:
            cause = "no order is running there; see follow_list"
            if booking.operation:
                order_id, _ = booking.operation
                cause = f"order {order_id!r} can take no more"
            self._outbox.alarm(self._machine, f"{_describe(pieces)} booked to no order, because {cause}")
            self._pieces_in_alarm = pieces.total
        self._pieces_without_order += pieces.total
        if booking.pieces.total and not pieces.total:
            if self._pieces_without_order > self._pieces_in_alarm:
                total = tidy_number(self._pieces_without_order)
                self._outbox.alarm(self._machine, f"pieces are booked again; in all, {total} were booked to no order")
            self._pieces_without_order = 0
            self._pieces_in_alarm = 0


def _describe(pieces: Pieces) -> str:
    """Return the beginning of a sentence about pieces, such as "3 counted pieces were"."""
    return "1 counted piece was" if pieces.total == 1 else f"{tidy_number(pieces.total)} counted pieces were"
