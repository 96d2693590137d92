"""Whether orders keep coming while the shop works, so that a plan should leave room for those yet to come."""

from dataclasses import dataclass

from ...shop.events import Event, OrderEvent, ProgressEvent
from ...shop.floor import Floor

ARRIVAL_WINDOW, STEADY = 20, 10


@dataclass(frozen=True)
class ArrivalPattern:
    """For each of the last orders, whether a step had been finished since the one before it. In a batch none has."""

    spaced: tuple[bool, ...] = ()
    finished: bool = False

    @property
    def steady(self) -> bool:
        return sum(self.spaced) >= STEADY

    def after(self, event: Event, before: Floor) -> "ArrivalPattern":
        if isinstance(event, ProgressEvent) and event.action == "finish":
            return ArrivalPattern(self.spaced, finished=True)
        if isinstance(event, OrderEvent) and event.order_id not in before.orders:
            return ArrivalPattern((*self.spaced, self.finished)[-ARRIVAL_WINDOW:])
        return self
