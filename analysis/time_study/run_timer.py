"""Times one machine's work on one step of one order.

A timer counts open time while its machine is up and on that step. It measures intervals, each from a start or a count
to the next count or the finish. An interval in which the work may have stood still unreported is left out.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ...shop.definitions import Step
from ...shop.floor import Floor
from ...shop.model import count_lots
from ...shop.order import Order
from ...shop.values import MINUTE_MS, SECOND_MS

REPORT_GRACE_MS = 5 * MINUTE_MS
"""A report may come this long after its machine has closed, broken down or turned to other work."""
_SIMULTANEOUS_MS = 5 * SECOND_MS
"""Two reports that are closer than this may have been sent together."""
_EPSILON = 1e-9
"""The rounding error that is tolerated in counts of pieces."""


class Reading(NamedTuple):
    """A step's counts at one instant. They include scrap."""

    at: int
    own_pieces: float
    """The pieces that the timer's machine has processed."""
    step_pieces: float
    """The pieces that all machines together have processed."""
    supply: float
    """The pieces that are known to have arrived at the step, or infinity if all have."""


@dataclass(slots=True)
class _Interval:
    """The measurement that is under way, from a start or a count."""

    first: Reading
    includes_setup: bool
    follows_count: bool
    """Whether the last news of the work is a count. The machine may have stopped with it."""
    counted_until: int
    worked_ms: int = 0
    is_running: bool = True
    spans_closed_time: bool = False


@dataclass(slots=True)
class RunTimer:
    """The timer of one step on one machine, with the sums of its completed intervals."""

    step: Step
    machine: str
    interval: _Interval | None = None
    is_abandoned: bool = False
    """Whether the work can no longer give a sound measurement."""
    last_increment: float = 0
    """The good pieces of the last count, if that was an increment."""
    worked_ms: int = 0
    pieces: float = 0
    loads: int = 0
    includes_setup: bool = False

    def start_interval(self, reading: Reading, *, includes_setup: bool = False, follows_count: bool = False) -> None:
        self.interval = _Interval(reading, includes_setup, follows_count, counted_until=reading.at)

    def pause(self, floor: Floor, at: int) -> None:
        if self.interval and self.interval.is_running:
            self.interval.is_running = False
            self.accrue(floor, at)

    def resume(self, at: int) -> None:
        if self.interval:
            self.interval.counted_until = max(at, self.interval.counted_until)
            self.interval.is_running = True

    def record_pause(self, floor: Floor, at: int) -> None:
        """Pause at a reported pause, which shows that the work went on until then."""
        self.pause(floor, at)
        if self.interval:
            self.interval.follows_count = False

    def record_restart(self, floor: Floor, reading: Reading) -> None:
        """Go on at a start that is not the machine's first on this step.

        If the work was last heard of at a count, nobody knows when it stopped. An increment then gives the pieces
        since this start. A total may include pieces from before it, so the timer waits for the next count.
        """
        self.pause(floor, reading.at)
        interval = self.interval
        if interval is None:
            return
        if not interval.follows_count or interval.worked_ms < _SIMULTANEOUS_MS:
            interval.follows_count = False
            self.resume(reading.at)
        elif self.last_increment:
            self.start_interval(reading)
        else:
            self.interval = None

    def accrue(self, floor: Floor, until: int) -> None:
        """Add the working time up to an instant to the interval. If time has gone backwards, discard the interval."""
        interval = self.interval
        assert interval is not None
        if until < interval.counted_until:
            self.interval = None
            return
        elapsed = until - interval.counted_until
        worked = elapsed
        # Work that cannot pause runs on when its machine closes.
        if self.step.pausable:
            calendar = floor.calendar(self.machine)
            if not calendar.always_open:
                worked = calendar.open_time(interval.counted_until, until)
        interval.worked_ms += worked
        interval.counted_until = until
        if worked < elapsed:
            interval.spans_closed_time = True

    def end_interval(self, floor: Floor, reading: Reading, increment: float = 0) -> None:
        """End the interval at a count, and add it to the sums if it was all work. `increment` is the count's `made`."""
        if self.interval and self.interval.is_running:
            self.accrue(floor, reading.at)
        interval = self.interval
        repeats_increment = bool(increment) and increment == self.last_increment
        self.interval = None
        self.last_increment = increment
        if interval is None or reading.at > interval.counted_until + REPORT_GRACE_MS:
            return
        first = interval.first
        pieces = reading.own_pieces - first.own_pieces
        if pieces <= 0 or not self._lies_in_shifts(floor, interval, reading.at):
            return
        if reading.step_pieces > first.supply + _EPSILON:
            # Slow work is likelier to find its later pieces there, so taking only those would overstate the time.
            self.is_abandoned = self.is_abandoned or not self.pieces
            return
        if self._is_too_fast(floor, interval.worked_ms, pieces):
            # Either the start was sent after the work, or the same increment may have been sent twice.
            if not interval.follows_count:
                return
            self.is_abandoned = self.is_abandoned or repeats_increment
        self.worked_ms += interval.worked_ms
        self.pieces += pieces
        self.includes_setup = self.includes_setup or interval.includes_setup
        if self.step.per_load and (capacity := floor.shop.capacity(self.step, self.machine)):
            self.loads += count_lots(reading.own_pieces, capacity) - count_lots(first.own_pieces, capacity)

    def has_measurement(self, floor: Floor) -> bool:
        """Return whether the sums are sound."""
        if self.is_abandoned or not (self.pieces and self.worked_ms):
            return False
        return not self._is_too_fast(floor, self.worked_ms, self.pieces)

    def _lies_in_shifts(self, floor: Floor, interval: _Interval, end: int) -> bool:
        """Return False if a report well outside the shifts shows work in closed time, which was not counted."""
        if not interval.spans_closed_time:
            return True
        calendar = floor.calendar(self.machine)
        edges = interval.first.at, end
        return all(calendar.open_time(edge - REPORT_GRACE_MS, edge + REPORT_GRACE_MS) for edge in edges)

    def _is_too_fast(self, floor: Floor, worked_ms: int, pieces: float) -> bool:
        """Return whether two reports were sent together, although the work between them takes far longer."""
        return worked_ms < _SIMULTANEOUS_MS and 10 * worked_ms < floor.shop.duration(self.step, pieces, self.machine)


def read_counts(floor: Floor, order: Order, step: int, machine: str, at: int) -> Reading:
    """Return the counts of a step, as they stand in an order."""
    progress = order.steps[step]
    work = progress.work_on(machine)
    step_pieces = progress.counted + progress.counted_scrap
    return Reading(at, work.good + work.scrap, step_pieces, _known_supply(floor, order, step, step_pieces, at))


def _known_supply(floor: Floor, order: Order, step: int, processed: float, at: int) -> float:
    """Return how many pieces are known to have arrived at a step, or infinity if all have.

    They are those that the step before has counted. With transfer batches, they are the whole batches among those, or
    at least the batch in hand.
    """
    if step == 0:
        return math.inf
    supplier = order.steps[step - 1]
    batch_size = order.transfer_batch
    if batch_size is None:
        return math.inf if supplier.status == "done" else supplier.done
    latest_departure = at - order.route[step - 1].wait_after * floor.shop.unit_ms
    if supplier.status == "done" and (supplier.ended or 0) <= latest_departure:
        return math.inf
    last_report = max((work.timestamp for work in supplier.work), default=0)
    delivered = math.floor(supplier.done / batch_size + _EPSILON) if last_report <= latest_departure else 0
    begun = math.ceil(processed / batch_size - _EPSILON)
    return batch_size * max(1, begun, delivered)
