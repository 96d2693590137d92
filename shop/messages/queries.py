"""What can be asked about the plan without changing it. The inbound questions are these models, as JSON."""

from datetime import tzinfo
from typing import Annotated, Self, TypeVar

from pydantic import Field, StrictBool, ValidationError, model_validator

from ..errors import InputError, StrictModel, describe_validation_error
from ..events import CalendarEvent, MachineEvent, OrderEvent, PlannerEvent
from ..values import Instant, Name, Ordinal, Priority, Quantity

MAX_CHANGES, MAX_WEEKS = 100, 260
KINDS = ("order", "machine", "calendar", "planner")


class PromiseQuestion(StrictModel):
    """When could so much of a product be ready? `due` is a date that the customer asks for."""

    product: Name
    quantity: Quantity
    due: Instant | None = None
    release: Instant | None = None
    priority: Priority = 0
    order_id: Name | None = None


class OrderChange(OrderEvent):
    """The order message. A new order may leave out its id, and `rush` rushes it as well."""

    order_id: Name = ""
    rush: StrictBool = False

    @model_validator(mode="after")
    def _cancels_a_known_order(self) -> Self:
        if self.action == "cancel" and not self.order_id:
            raise ValueError("order_id: required, but missing")
        if self.action == "cancel" and self.rush:
            raise ValueError("rush: does not go with the action 'cancel'")
        return self


class CalendarChange(CalendarEvent):
    """The calendar message. A new entry may leave out its id."""

    entry_id: Name = ""

    @model_validator(mode="after")
    def _cancels_a_known_entry(self) -> Self:
        if self.action == "cancel" and not self.entry_id:
            raise ValueError("entry_id: required, but missing")
        return self


class Change(StrictModel):
    """One inbound message, under the name of its topic."""

    order: OrderChange | None = None
    machine: MachineEvent | None = None
    calendar: CalendarChange | None = None
    planner: PlannerEvent | None = None

    @model_validator(mode="after")
    def _one_message(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in KINDS) != 1:
            raise ValueError("give exactly one of order, machine, calendar and planner")
        return self

    @property
    def message(self) -> OrderChange | MachineEvent | CalendarChange | PlannerEvent:
        message = self.order or self.machine or self.calendar or self.planner
        assert message is not None
        return message


class WhatIfQuestion(StrictModel):
    """What would these changes do, all together and in this order?"""

    changes: tuple[Change, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _not_too_many(self) -> Self:
        if len(self.changes) > MAX_CHANGES:
            raise ValueError(f"changes: {len(self.changes)} are more than the limit of {MAX_CHANGES}")
        return self


class MasterQuestion(StrictModel):
    """How many weeks to show one by one. Left out, as many as the plan and the due dates reach into."""

    weeks: Annotated[Ordinal, Field(le=MAX_WEEKS)] | None = None


QueryT = TypeVar("QueryT", PromiseQuestion, WhatIfQuestion, MasterQuestion)


def parse_query(model: type[QueryT], data: object, zone: tzinfo) -> QueryT:
    """The question in parsed JSON. A time with no offset is in `zone`. Raises InputError."""
    try:
        return model.model_validate(data, context={"zone": zone})
    except ValidationError as error:
        raise InputError(describe_validation_error(error)) from None
