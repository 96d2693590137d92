"""Defines a planner's action on some orders, as the board sends it, and the events that carry it out."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ..errors import InputError, StrictModel
from ..events import OrderEvent, PlannerEvent
from ..floor import Floor
from ..values import Instant, Name, Ordinal, Priority

MAX_ORDERS_PER_ACTION = 20_000
_REQUIRED_FIELDS = {"priority": {"priority"}, "due": {"due"}, "pin": {"step", "machine"}}


class OrderAction(StrictModel):
    """One action for each of some orders.

    `priority` and `due` change that field alone, and a `due` of null removes the due date. `pin` takes the fields of
    the planner's message.
    """

    action: Literal["rush", "unrush", "hold", "release", "priority", "due", "cancel", "pin"]
    order_ids: tuple[Name, ...] = Field(min_length=1, max_length=MAX_ORDERS_PER_ACTION)
    priority: Priority = 0
    due: Instant | None = None
    step: Ordinal | None = None
    machine: Name | None = None
    position: Ordinal | None = None

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        given = self.model_fields_set - {"action", "order_ids"}
        required = _REQUIRED_FIELDS.get(self.action, set())
        optional = {"position"} if self.action == "pin" else set()
        if missing := required - given:
            raise ValueError(f"{min(missing)}: required, but missing")
        if surplus := given - required - optional:
            raise ValueError(f"{min(surplus)}: does not go with the action {self.action!r}")
        if self.action == "pin" and self.machine is None:
            raise ValueError("machine: required, but missing")
        return self

    def build_event(self, order_id: str, floor: Floor) -> OrderEvent | PlannerEvent:
        """Return the event for one of the orders. Raise InputError if that order is not there to be changed."""
        if self.action == "cancel":
            return OrderEvent(order_id=order_id, action="cancel")
        if self.action == "priority" or self.action == "due":
            return self._build_change(order_id, floor)
        return PlannerEvent(
            action=self.action, order_id=order_id, step=self.step, machine=self.machine, position=self.position
        )

    def _build_change(self, order_id: str, floor: Floor) -> OrderEvent:
        """Return an order message that repeats the order as the floor has it, but for the one field."""
        order = floor.orders.get(order_id)
        if order is None:
            raise InputError(f"order_id: unknown order {order_id!r}")
        # An order message would place a cancelled order again.
        if order.closed is not None:
            raise InputError(f"order_id: order {order_id!r} is {'cancelled' if order.cancelled else 'finished'}")
        return OrderEvent(
            order_id=order_id,
            product=order.product,
            quantity=order.quantity,
            release=order.release,
            due=self.due if self.action == "due" else order.due,
            priority=self.priority if self.action == "priority" else order.priority,
            if_known=True,
        )
