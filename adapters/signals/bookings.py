"""Holds counted pieces until they are stored, and turns them into an event for the floor as it is by then."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ...shop.events import CounterEvent, ProgressEvent
from ...shop.floor import CounterState, Floor
from ...shop.order import MAX_OVERRUN_FACTOR, MachineWork, OperationId, Order, round_pieces

CounterKind = Literal["count", "scrap"]
"""Which of a machine's two counters is meant: that of good pieces, or that of scrap."""


class Pieces(NamedTuple):
    """A number of good pieces, and one of spoilt pieces."""

    good: float = 0
    scrap: float = 0

    @property
    def total(self) -> float:
        return round_pieces(self.good + self.scrap)

    def plus(self, kind: CounterKind, pieces: float) -> Pieces:
        if kind == "count":
            return Pieces(round_pieces(self.good + pieces), self.scrap)
        return Pieces(self.good, round_pieces(self.scrap + pieces))

    def minus(self, other: Pieces) -> Pieces:
        """Return the pieces that `other` does not cover."""
        return Pieces(max(0, round_pieces(self.good - other.good)), max(0, round_pieces(self.scrap - other.scrap)))


@dataclass
class Booking:
    """The pieces that a machine has counted for one operation, or for none, since its last event.

    - `operation`: the operation as it was numbered then. `step_id` finds its step after a change of the route.
    - `work`: what the machine had reported on that step when the first piece was counted, at `counted_at`.
    - `may_start`: whether the pieces start the operation on an idle machine.
    - `without_order`: the pieces that the last built event could not book.
    """

    machine: str
    operation: OperationId | None = None
    step_id: int = 0
    work: MachineWork | None = None
    counted_at: int = 0
    may_start: bool = False
    pieces: Pieces = field(default_factory=Pieces)
    without_order: Pieces = field(default_factory=Pieces)

    @classmethod
    def begin(cls, floor: Floor, machine: str, operation: OperationId | None, now: int, may_start: bool) -> Booking:
        """Return a booking that has no pieces yet."""
        if operation is None:
            return cls(machine)
        progress = floor.progress(operation)
        return cls(machine, operation, progress.id, progress.work_on(machine), now, may_start)

    def build_event(self, floor: Floor, counters: tuple[CounterState, ...]) -> ProgressEvent | CounterEvent:
        """Return the one event that books the pieces and stores the readings, and set `without_order`."""
        self.without_order = self.pieces
        if found := self._find_step(floor):
            order, step = found
            pieces = self.pieces.minus(self._pieces_in_totals(order, step))
            self.without_order = pieces.minus(self._room_on_step(floor, order, step, pieces))
            booked = pieces.minus(self.without_order)
            if booked.total:
                return self._build_report(floor, order, step, booked, counters)
        return CounterEvent(
            machine=self.machine,
            counters=counters,
            good_without_order=self.without_order.good,
            scrap_without_order=self.without_order.scrap,
        )

    def _find_step(self, floor: Floor) -> tuple[Order, int] | None:
        if self.operation is None:
            return None
        order_id, _ = self.operation
        order = floor.orders.get(order_id)
        if order is None or order.cancelled:
            return None
        return next(((order, step) for step, each in enumerate(order.steps) if each.id == self.step_id), None)

    def _pieces_in_totals(self, order: Order, step: int) -> Pieces:
        """Return the pieces that somebody has reported in a total meanwhile. They must not be booked again."""
        work = order.steps[step].work_on(self.machine)
        if self.work is None or work.counted_at == self.work.counted_at:
            return Pieces()
        return Pieces(work.good, work.scrap).minus(Pieces(self.work.good, self.work.scrap))

    def _room_on_step(self, floor: Floor, order: Order, step: int, pieces: Pieces) -> Pieces:
        """Return how many pieces the step can take. A person's final count is not changed."""
        progress = order.steps[step]
        if progress.finish == "count":
            return Pieces()
        if floor.shop.floor.unexpected == "follow":
            return pieces
        limit = MAX_OVERRUN_FACTOR * order.quantity
        return Pieces(limit, limit).minus(Pieces(progress.counted, progress.counted_scrap))

    def _build_report(
        self, floor: Floor, order: Order, step: int, pieces: Pieces, counters: tuple[CounterState, ...]
    ) -> ProgressEvent:
        progress = order.steps[step]
        state = floor.machines[self.machine]
        work = progress.work_on(self.machine)
        # A count resumes no work that was stopped after its pieces were made, and interrupts no other work.
        may_start = self.may_start and not state.running and work == self.work
        is_complete = progress.status == "done" and progress.finish is None
        was_finished_meanwhile = progress.finish is not None and (progress.finish == "all" or work != self.work)
        goes_on = work.status == "running" or may_start or is_complete or was_finished_meanwhile
        return ProgressEvent(
            machine=self.machine,
            order_id=order.id,
            step=step + 1,
            action="progress" if goes_on else "pause",
            made=pieces.good or None,
            scrapped=pieces.scrap or None,
            # Dated before the finish, the pieces do not reopen the step.
            at=min(self.counted_at, progress.finished_at - 1) if was_finished_meanwhile else None,
            counters=counters,
        )
