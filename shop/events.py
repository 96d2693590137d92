"""Defines the events that change the floor state.

The inbound messages are these models as JSON, and their docstrings are the descriptions in the published schemas.
"""

import re
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, get_args

from pydantic import Field, InstanceOf, StrictBool, model_validator
from pydantic.json_schema import SkipJsonSchema

from .definitions import Step
from .errors import StrictModel
from .floor import CounterState
from .model import Shop
from .order import Order
from .values import Amount, Instant, Name, OperationNumber, Ordinal, Priority, Quantity, Text

Reason = Annotated[str, Field(max_length=500)]
ReportedState = Literal["down", "up", "unknown"]
Assumption = Literal["last", "up", "down"]
"""How to plan with a machine whose state is unknown: in its last known state, as up, or as down."""
INSTANT_FIELDS = ("at", "due", "release", "expected_up", "start", "end", "until")
"""The fields of inbound messages that hold a time."""
MAX_ROUTE_STEPS = 200
"""An order cannot bring more steps than this, or grow beyond it."""
_DATE_PATTERN = r"\d{4}-\d\d-\d\d"


class BaseEvent(StrictModel):
    """The fields that all events have. `event_id` identifies duplicates, and `at` is the sender's timestamp.

    A message without `at` may have waited at the broker. The daemon then fills in `sent_after`, the earliest time at
    which it can have been sent. It also fills in `author`, the name of the access key that a planner has used.
    """

    event_id: Name | None = None
    at: Instant | None = None
    sent_after: SkipJsonSchema[int | None] = None
    author: SkipJsonSchema[str | None] = None

    def _require(self, *fields: str) -> None:
        for field in fields:
            if getattr(self, field) is None:
                raise ValueError(f"{field}: required, but missing")


class OrderEvent(BaseEvent):
    """Creates, changes, cancels or closes an order.

    A change repeats the whole order, not only the changed fields. With `if_known`, an unknown `order_id` is rejected
    instead of creating an order. `route` gives the order steps of its own, with the keys of a product's steps. Its
    `product` then need not be in the shop file. `customer`, `reference` and `note` stay if a change leaves them out.

    `current_stage` or `current_step` says where the order stands, and `done` how many pieces that step has made.
    `remaining` is the quantity that is not yet finished. These give way to the floor's reports.
    """

    kind: ClassVar[str] = "order"
    order_id: Name
    action: Literal["upsert", "cancel", "close"] = "upsert"
    product: Name | None = None
    quantity: Quantity | None = None
    due: Instant | None = None
    release: Instant | None = None
    priority: Priority = 0
    if_known: StrictBool = False
    route: Annotated[tuple[Step, ...], Field(min_length=1, max_length=MAX_ROUTE_STEPS)] | None = None
    customer: Text | None = None
    reference: Text | None = None
    note: Text | None = None
    current_stage: Name | None = None
    current_step: OperationNumber | None = None
    done: Amount | None = None
    remaining: Quantity | None = None
    on_hold: StrictBool | None = None
    # A sync marks its events. Its `cancel` for a `missing` order only flags one that has been started.
    sync: SkipJsonSchema[Literal["listed", "missing"] | None] = None

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        if self.action == "upsert":
            if not self.route:
                self._require("product")
            if self.remaining is None:
                self._require("quantity")
        return self


class MachineEvent(BaseEvent):
    """Reports that a machine is down, is up, or cannot be reached.

    `assume` says how to plan with the machine while its state is `unknown`.
    """

    kind: ClassVar[str] = "machine"
    machine: Name
    state: ReportedState
    expected_up: Instant | None = None
    reason: Reason | None = None
    assume: Assumption = "last"
    operator: Name | None = None

    @model_validator(mode="after")
    def _check_assume(self) -> Self:
        if self.assume != "last" and self.state != "unknown":
            raise ValueError("assume: goes only with the state 'unknown'")
        return self


class ProgressEvent(BaseEvent):
    """Reports a machine's work on one order.

    `done` (good pieces) and `scrap` are running totals. `made` and `scrapped` are the alternative: the pieces since
    this machine's last report. With `own_totals`, the totals are all that this machine has made at the step, whatever
    other machines have made or has been sent back. `step` counts from 1.
    """

    kind: ClassVar[str] = "progress"
    machine: Name
    order_id: Name
    action: Literal["changeover", "start", "progress", "pause", "finish"]
    done: Amount | None = None
    scrap: Amount | None = None
    made: Amount | None = None
    scrapped: Amount | None = None
    step: Ordinal | None = None
    operator: Name | None = None
    own_totals: StrictBool = False
    # With counted pieces, the daemon stores the readings that they came from. No JSON value passes as an instance.
    counters: SkipJsonSchema[tuple[InstanceOf[CounterState], ...]] = ()

    @model_validator(mode="after")
    def _check_counts(self) -> Self:
        if self.done is not None and self.made is not None:
            raise ValueError("made: give the total as done or the new pieces as made, not both")
        if self.scrap is not None and self.scrapped is not None:
            raise ValueError("scrapped: give the total as scrap or the new pieces as scrapped, not both")
        if self.action == "changeover":
            for field in ("done", "scrap", "made", "scrapped"):
                if getattr(self, field):
                    raise ValueError(f"{field}: a changeover makes no pieces")
        return self


class Format1ProgressEvent(ProgressEvent):
    """A progress report from a journal of format 1. It keeps the effect that it had when it was stored."""


class UndoEvent(BaseEvent):
    """Takes back one of a machine's recent reports. `undoes` is the `event_id` of that report."""

    kind: ClassVar[str] = "undo"
    machine: Name
    undoes: Name
    operator: Name | None = None


class CalendarEvent(BaseEvent):
    """Adds, replaces or cancels a period of overtime, closure or maintenance.

    It applies to one `machine`, to one `stage`, or without either to the whole shop. An entry with a known `entry_id`
    replaces the earlier one. A `start` that is a date and has no `end` means that whole day.
    """

    kind: ClassVar[str] = "calendar"
    entry_id: Name
    action: Literal["upsert", "cancel"] = "upsert"
    type: Literal["overtime", "closure", "maintenance"] | None = None
    start: Instant | None = None
    end: Instant | None = None
    machine: Name | None = None
    stage: Name | None = None
    reason: Reason | None = None

    @model_validator(mode="before")
    @classmethod
    def _default_end_to_same_day(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("end") is None and re.fullmatch(_DATE_PATTERN, str(data.get("start"))):
            return {**data, "end": data["start"]}
        return data

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        if self.action == "upsert":
            self._require("type", "start", "end")
        if self.start and self.end and self.end <= self.start:
            raise ValueError("end: should be after start")
        if self.machine and self.stage:
            raise ValueError("stage: give a machine or a stage, not both")
        return self


class PlannerFields(NamedTuple):
    """The fields that go with one action of a planner."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


FIELDS_BY_PLANNER_ACTION = {
    "pin": PlannerFields(("order_id", "machine"), ("step", "position")),
    "unpin": PlannerFields(("order_id",), ("machine", "step")),
    "pause": PlannerFields(()),
    "resume": PlannerFields(()),
    "hold": PlannerFields(("order_id",)),
    "release": PlannerFields(("order_id",)),
    "rush": PlannerFields(("order_id",)),
    "unrush": PlannerFields(("order_id",)),
    "reopen": PlannerFields(("order_id",), ("step",)),
    "close": PlannerFields(("order_id",)),
    "complete_step": PlannerFields(("order_id",), ("step", "done")),
    "correct_count": PlannerFields(("order_id", "step"), ("done", "scrap")),
    "rework": PlannerFields(("order_id", "step", "quantity"), ("machine", "operator")),
    "add_step": PlannerFields(("order_id",), ("step", "stage", "machine", "per_unit", "setup")),
    "skip_step": PlannerFields(("order_id", "step")),
    "not_before": PlannerFields(("order_id",), ("step", "until")),
}
PLANNER_FIELDS = tuple(
    dict.fromkeys(name for fields in FIELDS_BY_PLANNER_ACTION.values() for name in fields.required + fields.optional)
)
"""Every field that goes with some action."""


class PlannerEvent(BaseEvent):
    """Steers the plan, or corrects an order.

    A planner can pin, hold or rush an order, reverse that, and pause or resume automatic resequencing. The other
    actions change an order's progress or its route. `step` and `position` count from 1.
    """

    kind: ClassVar[str] = "planner"
    action: Literal[
        "pin",
        "unpin",
        "hold",
        "release",
        "rush",
        "unrush",
        "pause",
        "resume",
        "reopen",
        "close",
        "complete_step",
        "correct_count",
        "rework",
        "add_step",
        "skip_step",
        "not_before",
    ]
    order_id: Name | None = None
    machine: Name | None = None
    step: Ordinal | None = None
    position: Ordinal | None = None
    quantity: Quantity | None = None
    done: Amount | None = None
    scrap: Amount | None = None
    stage: Name | None = None
    per_unit: Amount | None = None
    setup: Amount | None = None
    until: Instant | None = None
    operator: Name | None = None
    # For a pin to a position, the daemon fills in the head of that machine's list as the planner saw it.
    ahead: SkipJsonSchema[tuple[tuple[str, int], ...]] = ()

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        required, optional = FIELDS_BY_PLANNER_ACTION[self.action]
        self._require(*required)
        for field in PLANNER_FIELDS:
            if getattr(self, field) is not None and field not in required + optional:
                raise ValueError(f"{field}: does not go with the action {self.action!r}")
        if self.action == "correct_count" and self.scrap is None:
            self._require("done")
        if self.action == "add_step" and self.machine is None:
            self._require("stage")
        return self


class ShopEvent(BaseEvent):
    """Puts a new shop file in force.

    It is stored in the journal, so that each event is replayed against the shop that was in force when it arrived.
    """

    kind: ClassVar[str] = "shop"
    shop: Shop


class ForgetEvent(BaseEvent):
    """Drops the orders and calendar exceptions that ended before the instant `before`."""

    kind: ClassVar[str] = "forget"
    before: int


class RecallEvent(BaseEvent):
    """Puts a forgotten order back, because the next event needs it. It has the names that the shop uses now."""

    kind: ClassVar[str] = "recall"
    order: InstanceOf[Order]


class ClockEvent(BaseEvent):
    """Records that the host's clock was set. `was` is the time that it showed just before."""

    kind: ClassVar[str] = "clock"
    was: int


class CounterEvent(BaseEvent):
    """Records readings of a machine's piece counters that book nothing to an order, such as the very first.

    `good_without_order` and `scrap_without_order` are the pieces that the readings showed, and that no order took.
    """

    kind: ClassVar[str] = "counter"
    machine: Name
    counters: tuple[CounterState, ...]
    good_without_order: float = 0
    scrap_without_order: float = 0


InboundEvent = OrderEvent | MachineEvent | ProgressEvent | UndoEvent | CalendarEvent | PlannerEvent
Event = InboundEvent | ShopEvent | ForgetEvent | RecallEvent | ClockEvent | CounterEvent
EVENT_OF_KIND: dict[str, type[Event]] = {event.kind: event for event in get_args(Event)}
