"""Tells whether orders keep arriving while the shop works. If so, plans keep a reserve for the orders yet to come."""

from dataclasses import dataclass

from ...shop.events import Event, OrderEvent, ProgressEvent
from ...shop.floor import Floor

# Arrivals are steady if at least MIN_SEPARATE_ARRIVALS of the last ARRIVAL_WINDOW orders came separately.
ARRIVAL_WINDOW = 20
MIN_SEPARATE_ARRIVALS = 10


@dataclass(frozen=True)
class ArrivalPattern:
    """Records, for each of the latest orders, whether it came separately or as part of a batch.

    An order came separately if some step was finished between the previous arrival and its own.
    """

    came_separately: tuple[bool, ...] = ()
    step_finished_since_arrival: bool = False

    @property
    def is_steady(self) -> bool:
        """Whether orders arrive one by one."""
        return sum(self.came_separately) >= MIN_SEPARATE_ARRIVALS

    def with_event(self, event: Event, before: Floor) -> ArrivalPattern:
        """Return the pattern after an event that was applied to the floor `before`."""
        if isinstance(event, ProgressEvent) and event.action == "finish":
            return ArrivalPattern(self.came_separately, step_finished_since_arrival=True)
        if isinstance(event, OrderEvent) and event.order_id not in before.orders:
            arrivals = (*self.came_separately, self.step_finished_since_arrival)
            return ArrivalPattern(arrivals[-ARRIVAL_WINDOW:])
        return self
