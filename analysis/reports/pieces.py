"""Books the pieces that each event adds to an order, and takes back those that an undo or a correction removes.

It compares a step's counts before and after the event, so it reads every report exactly as the floor state does.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from ...shop.events import CounterEvent, Event, PlannerEvent, ProgressEvent, UndoEvent
from ...shop.order import Order, StepProgress, round_pieces

PieceKind = Literal["good", "scrap", "missing", "finished"]
"""`finished` pieces are the good ones of an order's last step. They are booked apart, as rework takes them back."""

_STEP_KINDS: tuple[PieceKind, ...] = ("good", "scrap", "missing")
_WHOLE_ORDER = -1


@dataclass(slots=True)
class Booking:
    """Some pieces, and when and where they were made. Pieces that a counter gave to no order have no product."""

    at: int
    kind: PieceKind
    pieces: float
    machine: str | None
    stage: str
    order_id: str | None
    product: str | None


class _Account(NamedTuple):
    """Identifies the bookings of one kind for one step. An order's id may be used again, so `received` is included."""

    order_id: str
    received: int
    step_id: int
    kind: PieceKind


class _Origin(NamedTuple):
    at: int
    machine: str | None


class PieceLedger:
    """The `bookings`, in the order in which their events arrived. One that was taken back has 0 pieces."""

    def __init__(self) -> None:
        self.bookings: list[Booking] = []
        self._accounts: dict[_Account, list[Booking]] = {}
        self._rework_event_ids: set[str | None] = set()

    def book_counters(self, event: CounterEvent, stage: str, at: int) -> None:
        """Book the pieces that a machine has counted while it ran no order."""
        if event.good_without_order:
            self.bookings.append(Booking(at, "good", event.good_without_order, event.machine, stage, None, None))
        if event.scrap_without_order:
            self.bookings.append(Booking(at, "scrap", event.scrap_without_order, event.machine, stage, None, None))

    def book_change(self, old: Order, new: Order, event: Event, at: int) -> None:
        """Book what an event that happened at `at` has changed in an order."""
        is_rework = isinstance(event, PlannerEvent) and event.action == "rework"
        if is_rework:
            self._rework_event_ids.add(event.event_id)
        undoes_rework = isinstance(event, UndoEvent) and event.undoes in self._rework_event_ids
        changes_counts = _may_change_counts(event)
        if changes_counts and not (is_rework or undoes_rework):
            self._book_steps(old, new, event, at)
        has_new_last_step = old.steps[-1].id != new.steps[-1].id
        if changes_counts or (has_new_last_step and old.product == new.product):
            self._book_finished(old, new, event, at)

    def _book_steps(self, old: Order, new: Order, event: Event, at: int) -> None:
        old_positions = {progress.id: step for step, progress in enumerate(old.steps)}
        is_behind_a_change = False
        for step, progress in enumerate(new.steps):
            old_step = old_positions.pop(progress.id, None)
            has_changed = old_step != step or old.steps[step] is not progress
            # The pieces of a finish without a count follow from the earlier steps.
            if has_changed or (is_behind_a_change and progress.finish == "all"):
                is_behind_a_change = True
                self._book_step(old, old_step, new, step, event, at)
        if isinstance(event, UndoEvent):
            # The report that is taken back had added these steps.
            for old_step in old_positions.values():
                self._clear_step(old, old.steps[old_step])

    def _book_step(self, old: Order, old_step: int | None, new: Order, step: int, event: Event, at: int) -> None:
        progress = new.steps[step]
        before = None if old_step is None else old.steps[old_step]
        old_counts = (0, 0, 0) if old_step is None else _count_pieces(old, old_step)
        new_counts = _count_pieces(new, step)
        if old_counts == new_counts:
            return
        origin = self._find_origin(new, before, progress, event, at)
        for kind, old_count, new_count in zip(_STEP_KINDS, old_counts, new_counts, strict=True):
            change = new_count - old_count
            if kind == "good" and change > 0 and not (isinstance(event, ProgressEvent) and event.made is not None):
                change = max(0, new_count - max(old_count, _count_stated_as_finished(old)))
            if not change and len(progress.work) < 2:
                continue
            account = _Account(new.id, new.received, progress.id, kind)
            if before and kind != "missing" and isinstance(event, ProgressEvent):
                change -= self._book_revised_totals(account, change, new, before, progress, event.machine)
            if change > 0:
                self._add(account, change, new, progress.stage, origin)
            else:
                self._take_back(account, -change)

    def _book_revised_totals(
        self, account: _Account, change: float, order: Order, before: StepProgress, after: StepProgress, reporter: str
    ) -> float:
        """Book the part of a step's change by which a report revises machines' earlier totals, and return that part.

        A machine may lower its own total. Those of others change when they turn out not to be for the whole step.
        """
        booked: float = 0
        for work in sorted(after.work, key=lambda work: work.machine == reporter):
            earlier = before.work_on(work.machine)
            own_change = work.good - earlier.good if account.kind == "good" else work.scrap - earlier.scrap
            if work.machine == reporter:
                own_change = min(0, max(own_change, change - booked))
            if own_change > 0:
                origin = _Origin(work.counted_at or work.timestamp, work.machine)
                self._add(account, own_change, order, after.stage, origin)
            else:
                self._take_back(account, -own_change, work.machine)
            booked += own_change
        return booked

    def _book_finished(self, old: Order, new: Order, event: Event, at: int) -> None:
        last = new.steps[-1]
        if old.steps[-1] is last and last.finish != "all":
            return
        change = _count_good(new, len(new.steps) - 1) - _count_good(old, len(old.steps) - 1)
        account = _Account(new.id, new.received, _WHOLE_ORDER, "finished")
        if change > 0:
            is_same_step = old.steps[-1].id == last.id
            origin = self._find_origin(new, old.steps[-1], last, event, at) if is_same_step else _Origin(at, None)
            self._add(account, change, new, last.stage, origin)
        else:
            self._take_back(account, -change)

    def _clear_step(self, order: Order, progress: StepProgress) -> None:
        for kind in _STEP_KINDS:
            for booking in self._accounts.get(_Account(order.id, order.received, progress.id, kind), ()):
                booking.pieces = 0

    def _find_origin(
        self, order: Order, before: StepProgress | None, progress: StepProgress, event: Event, at: int
    ) -> _Origin:
        """Return when and where the pieces were made that an event adds to a step.

        A report's pieces are its own. A correction adds to the last count, unless it is the first or ends the step.
        """
        if isinstance(event, ProgressEvent) and (before is None or _is_reported_on(before, progress, event.machine)):
            return _Origin(at, event.machine)
        last_work = max(progress.work, key=lambda work: max(work.timestamp, work.counted_at), default=None)
        machine = last_work.machine if last_work else None
        ends_step = isinstance(event, PlannerEvent) and event.action == "complete_step"
        has_reported_count = any(work.good or work.scrap for work in progress.work)
        if before is None or (before.status != "done" and (ends_step or not has_reported_count)):
            return _Origin(at, machine)
        counted_at = [before.ended, *(work.counted_at for work in progress.work)]
        for kind in _STEP_KINDS:
            bookings = self._accounts.get(_Account(order.id, order.received, progress.id, kind), ())
            counted_at += [booking.at for booking in bookings]
        # A count of which nothing is known was made before this ledger began, as was its order.
        fallback = order.received if has_reported_count else before.finished_at or at
        return _Origin(min(at, max(filter(None, counted_at), default=fallback)), machine)

    def _add(self, account: _Account, pieces: float, order: Order, stage: str, origin: _Origin) -> None:
        if pieces := round_pieces(pieces):
            booking = Booking(origin.at, account.kind, pieces, origin.machine, stage, order.id, order.product)
            self.bookings.append(booking)
            self._accounts.setdefault(account, []).append(booking)

    def _take_back(self, account: _Account, pieces: float, machine: str | None = None) -> None:
        """Reduce an account's latest bookings, or only those of one machine.

        What they do not cover was booked before this ledger began, or was only stated.
        """
        for booking in reversed(self._accounts.get(account, ()) if pieces else ()):
            if machine in (None, booking.machine):
                taken = min(booking.pieces, pieces)
                booking.pieces = round_pieces(booking.pieces - taken)
                pieces -= taken


def _may_change_counts(event: Event) -> bool:
    """Return whether an event's effect on counts is production. What an order message states is not, nor is a close."""
    return isinstance(event, ProgressEvent | UndoEvent) or (isinstance(event, PlannerEvent) and event.action != "close")


def _is_reported_on(before: StepProgress, after: StepProgress, machine: str) -> bool:
    """Return whether a machine's report was about this step, and did not only lead to a conclusion about it."""
    return before.work_on(machine) != after.work_on(machine) or (before.ended is None and after.ended is not None)


def _count_stated_as_finished(order: Order) -> float:
    """Return the pieces that are finished only by an order message's word. The total of every step includes them."""
    return min(order.stated_progress.finished, order.steps[-1].good_adjustment) if order.stated_progress else 0


def _count_good(order: Order, step: int) -> float:
    """Return a step's good pieces by its own reports. A finish without a count stands for all that reached the step."""
    progress = order.steps[step]
    if progress.finish == "all":
        return max(progress.counted, order.quantity_reaching(step + 1))
    return progress.counted


def _count_pieces(order: Order, step: int) -> tuple[float, float, float]:
    """Return a step's pieces of each of the `_STEP_KINDS`."""
    progress = order.steps[step]
    scrap = progress.counted_scrap
    return _count_good(order, step), scrap, max(0, progress.scrap - scrap)
