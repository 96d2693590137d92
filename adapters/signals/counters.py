"""Turns the readings of a machine's piece counters into progress reports."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ...shop.events import ProgressEvent
from ...shop.floor import Floor
from ...shop.order import OperationId
from ...shop.settings.signals import SignalOptions
from ..ports.published_plan import PublishedPlan

CounterKind = Literal["count", "scrap"]
"""Which of a machine's two counters is meant: that of good pieces, or that of scrap."""
QUANTITY_DECIMALS = 6


@dataclass
class CounterTracker:
    """One machine's last counter readings, and the pieces of `operation` that have not been reported yet."""

    options: SignalOptions
    operation: OperationId | None = None
    unreported: dict[CounterKind, float] = field(default_factory=lambda: defaultdict(float))
    next_report_at: float = 0
    last_readings: dict[CounterKind, float] = field(default_factory=dict)

    def record_reading(self, kind: CounterKind, reading: float, options: SignalOptions) -> float:
        """Record a reading, and return the pieces made since the previous one. The first reading gives none."""
        previous = self.last_readings.get(kind, reading)
        self.last_readings[kind] = reading
        return options.pieces_between(previous, reading)

    def pieces_left(self, floor: Floor, operation: OperationId) -> float:
        """Return how many pieces the operation still needs once the unreported ones are subtracted."""
        order_id, step_index = operation
        left = floor.orders[order_id].quantity_left(step_index) - sum(self.unreported.values())
        return max(0, round(left, QUANTITY_DECIMALS))


class CountedPieces(NamedTuple):
    """Pieces that were counted for an operation and are about to be reported."""

    machine: str
    operation: OperationId
    good: float
    scrap: float
    may_start: bool
    """Whether the report may start the operation on an idle machine."""
    finishes: bool

    def to_event(self, floor: Floor) -> ProgressEvent | None:
        """Return the report that adds these pieces to the floor's totals.

        The result is None if nothing would change, or if the machine has moved on to other work, which a count must
        not interrupt.
        """
        running = floor.machines[self.machine].running
        may_report = running == self.operation or (self.may_start and running is None)
        if is_operation_over(floor, self.operation) or not may_report:
            return None
        order_id, step_index = self.operation
        order = floor.orders[order_id]
        progress = floor.progress(self.operation)
        done = min(round(progress.done + self.good, QUANTITY_DECIMALS), order.quantity)
        scrap = min(round(progress.scrap + self.scrap, QUANTITY_DECIMALS), order.quantity)
        if not self.finishes and done == progress.done and scrap == progress.scrap:
            return None
        return ProgressEvent(
            machine=self.machine,
            order_id=order.id,
            step=step_index + 1,
            action="finish" if self.finishes else "progress",
            done=done,
            scrap=scrap,
        )


def is_operation_over(floor: Floor, operation: OperationId) -> bool:
    """Return whether the operation is done, belongs to a closed order, or no longer exists."""
    order_id, step_index = operation
    order = floor.orders.get(order_id)
    if order is None or order.closed is not None or step_index >= len(order.steps):
        return True
    return floor.progress(operation).status == "done"


def find_next_operation(floor: Floor, published: PublishedPlan | None, machine: str) -> OperationId | None:
    """Return the first operation on the machine's dispatch list that can be started."""
    if published is None:
        return None
    for dispatch_list in published.lists:
        if dispatch_list["machine"] != machine:
            continue
        for item in dispatch_list["items"]:
            operation = (item["order_id"], item["step"] - 1)
            if (
                item["status"] != "waiting"
                and not is_operation_over(floor, operation)
                and floor.progress(operation).status != "running"
            ):
                return operation
    return None
