"""Why a plan was made, in words that an operator can read."""

from dataclasses import dataclass

from flowdispatch.shop.events import (
    CalendarEvent,
    Event,
    MachineEvent,
    OrderEvent,
    PlannerEvent,
    ProgressEvent,
    ShopEvent,
    UndoEvent,
)
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.values import plain

NAMED = 3
_DECIDED = {
    "unpin": "order {} was unpinned",
    "hold": "order {} was put on hold",
    "release": "the hold on order {} was lifted",
    "rush": "order {} is rushed",
    "unrush": "order {} is no longer rushed",
    "pause": "resequencing was paused",
    "resume": "resequencing was resumed",
}


@dataclass(frozen=True)
class Reasons:
    """The first few causes of the next plan, and how many there are in all."""

    named: tuple[str, ...] = ()
    count: int = 0

    def plus(self, cause: str, *, first: bool = False) -> "Reasons":
        if cause in self.named:
            return self
        return Reasons(((cause, *self.named) if first else (*self.named, cause))[:NAMED], self.count + 1)

    def __str__(self) -> str:
        rest = self.count - len(self.named)
        return "; ".join(self.named) + (f"; and {rest} more" if rest else "")


def describe(event: Event, before: Floor) -> str | None:
    """What an event that changed the floor means, or None if it is nothing to plan for."""
    match event:
        case OrderEvent(action="cancel"):
            return f"order {event.order_id} was cancelled"
        case OrderEvent():
            known = before.orders.get(event.order_id)
            return f"order {event.order_id} {'was changed' if known and not known.cancelled else 'arrived'}"
        case MachineEvent(state="up") if before.machines[event.machine].unknown:
            return f"{event.machine} is heard again, and is up"
        case MachineEvent(state="up"):
            return f"{event.machine} is up again"
        case MachineEvent(state="unknown"):
            return f"the state of {event.machine} is unknown" + (f" ({event.reason})" if event.reason else "")
        case MachineEvent():
            still = "still " if before.machines[event.machine].broken else ""
            return f"{event.machine} is {still}down" + (f" ({event.reason})" if event.reason else "")
        case ProgressEvent(action="finish"):
            return f"{event.machine} finished order {event.order_id}"
        case ProgressEvent(action="changeover"):
            return f"{event.machine} is changing over for order {event.order_id}"
        case ProgressEvent(action="progress") if event.done is not None or event.scrap:
            done = [] if event.done is None else [f"done {plain(event.done)}"]
            scrapped = [f"scrapped {plain(event.scrap)}"] if event.scrap else []
            return f"{event.machine} has {' and '.join(done + scrapped)} of order {event.order_id}"
        case ProgressEvent():
            return f"{event.machine} started order {event.order_id}"
        case UndoEvent():
            return f"{event.machine} took back a report"
        case CalendarEvent():
            return _calendar(event, before)
        case PlannerEvent(action="pin"):
            place = f"position {event.position} on " if event.position else ""
            return f"order {event.order_id} was pinned to {place}{event.machine}"
        case PlannerEvent():
            return _DECIDED[event.action].format(event.order_id)
        case ShopEvent():
            return "the shop file changed"
    return None


def _calendar(event: CalendarEvent, before: Floor) -> str:
    known = before.dated.get(event.entry_id)
    entry = known if known and event.action == "cancel" else event
    verb = "withdrawn" if event.action == "cancel" else "changed" if known else "planned"
    why = f" ({entry.reason})" if entry.reason else ""
    return f"{entry.type} for {entry.machine or entry.stage or 'the shop'} was {verb}{why}"
