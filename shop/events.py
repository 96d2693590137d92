"""Everything that can change the floor. The inbound messages are these models, as JSON."""

from typing import Annotated, ClassVar, Literal, Self, get_args

from pydantic import Field, model_validator

from flowdispatch.shop.errors import Strict
from flowdispatch.shop.model import Shop
from flowdispatch.shop.values import Amount, Instant, Name, Positive, Priority


class Message(Strict):
    event_id: Name | None = None
    at: Instant | None = None


class OrderEvent(Message):
    """A new order, the whole of a changed one, or a cancellation."""

    kind: ClassVar[str] = "order"
    order_id: Name
    action: Literal["upsert", "cancel"] = "upsert"
    product: Name | None = None
    quantity: Positive | None = None
    due: Instant | None = None
    release: Instant | None = None
    priority: Priority = 0

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for field in ("product", "quantity"):
            if self.action == "upsert" and getattr(self, field) is None:
                raise ValueError(f"{field}: required, but missing")
        return self


class MachineEvent(Message):
    """A breakdown or a repair."""

    kind: ClassVar[str] = "machine"
    machine: Name
    state: Literal["down", "up"]
    expected_up: Instant | None = None
    reason: Annotated[str, Field(max_length=500)] | None = None


class ProgressEvent(Message):
    """A machine's report on one order. `done` is a running total."""

    kind: ClassVar[str] = "progress"
    machine: Name
    order_id: Name
    action: Literal["start", "progress", "finish"]
    done: Amount | None = None


class ShopEvent(Message):
    """The shop file in force from here on. It is journalled so that old events replay against the shop they met."""

    kind: ClassVar[str] = "shop"
    shop: Shop


class ForgetEvent(Message):
    """Housekeeping: drop the orders that were finished or cancelled before an instant."""

    kind: ClassVar[str] = "forget"
    before: int


Event = OrderEvent | MachineEvent | ProgressEvent | ShopEvent | ForgetEvent
EVENT_OF_KIND: dict[str, type[Event]] = {event.kind: event for event in get_args(Event)}
