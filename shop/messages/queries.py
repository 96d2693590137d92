"""Defines the queries that can be asked about the plan without changing it. They arrive as JSON."""

from datetime import tzinfo
from typing import Annotated, Self

from pydantic import Field, StrictBool, ValidationError, model_validator

from ..definitions import Step
from ..errors import InputError, StrictModel, describe_validation_error
from ..events import MAX_ROUTE_STEPS, CalendarEvent, MachineEvent, OrderEvent, PlannerEvent
from ..values import Instant, Name, Ordinal, Priority, Quantity

MAX_CHANGES = 100
MAX_WEEKS = 260
_CHANGE_KINDS = ("order", "machine", "calendar", "planner")


class PromiseQuery(StrictModel):
    """Asks when a quantity of a product could be ready. `due` is the date that the customer asks for, if any.

    With a `route`, as in an order message, the product need not be in the shop file.
    """

    product: Name
    quantity: Quantity
    due: Instant | None = None
    release: Instant | None = None
    priority: Priority = 0
    order_id: Name | None = None
    route: Annotated[tuple[Step, ...], Field(min_length=1, max_length=MAX_ROUTE_STEPS)] | None = None


class OrderChange(OrderEvent):
    """An order message to try out. A new order may leave out its id. With `rush`, the order is rushed as well."""

    order_id: Name = ""
    rush: StrictBool = False

    @model_validator(mode="after")
    def _check_cancellation(self) -> Self:
        if self.action == "cancel" and not self.order_id:
            raise ValueError("order_id: required, but missing")
        if self.action == "cancel" and self.rush:
            raise ValueError("rush: does not go with the action 'cancel'")
        return self


class CalendarChange(CalendarEvent):
    """A calendar message to try out. A new entry may leave out its id."""

    entry_id: Name = ""

    @model_validator(mode="after")
    def _check_cancellation(self) -> Self:
        if self.action == "cancel" and not self.entry_id:
            raise ValueError("entry_id: required, but missing")
        return self


class WhatIfChange(StrictModel):
    """One message to try out. Give exactly one of `order`, `machine`, `calendar` and `planner`."""

    order: OrderChange | None = None
    machine: MachineEvent | None = None
    calendar: CalendarChange | None = None
    planner: PlannerEvent | None = None

    @model_validator(mode="after")
    def _check_one_message(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _CHANGE_KINDS) != 1:
            raise ValueError("give exactly one of order, machine, calendar and planner")
        return self

    @property
    def message(self) -> OrderChange | MachineEvent | CalendarChange | PlannerEvent:
        message = self.order or self.machine or self.calendar or self.planner
        assert message is not None
        return message


class WhatIfQuery(StrictModel):
    """Asks what some changes would do to the plan, if they were all made in the given order."""

    changes: tuple[WhatIfChange, ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        if len(self.changes) > MAX_CHANGES:
            raise ValueError(f"changes: {len(self.changes)} are more than the limit of {MAX_CHANGES}")
        return self


class MasterScheduleQuery(StrictModel):
    """Asks for the plan by week.

    `weeks` is how many weeks to show separately. By default, they cover the whole plan and all due dates.
    """

    weeks: Annotated[Ordinal, Field(le=MAX_WEEKS)] | None = None


def parse_query[QueryT: StrictModel](model: type[QueryT], data: object, zone: tzinfo) -> QueryT:
    """Return the query that parsed JSON holds, or raise InputError. A time without an offset is in `zone`."""
    try:
        return model.model_validate(data, context={"zone": zone})
    except ValidationError as error:
        raise InputError(describe_validation_error(error)) from None
