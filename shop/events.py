"""Everything that can change the floor. The inbound messages are these models, as JSON."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import Field, StrictBool, model_validator
from pydantic.json_schema import SkipJsonSchema

from .errors import StrictModel
from .model import Shop
from .values import Amount, Instant, Name, Ordinal, Priority, Quantity

Reason = Annotated[str, Field(max_length=500)]
ReportedState = Literal["down", "up", "unknown"]
Assumption = Literal["last", "up", "down"]
INSTANT_FIELDS = ("at", "due", "release", "expected_up", "start", "end")
"""The fields of inbound messages that hold a time."""
_DATE = r"\d{4}-\d\d-\d\d"


class BaseEvent(StrictModel):
    """The daemon fills in `sent_after` for one with no `at` that came through the broker, where it may have waited."""

    event_id: Name | None = None
    at: Instant | None = None
    sent_after: SkipJsonSchema[int | None] = None

    def _require(self, *fields: str) -> None:
        for field in fields:
            if getattr(self, field) is None:
                raise ValueError(f"{field}: required, but missing")


class OrderEvent(BaseEvent):
    """A new order, the whole of a changed one, or a cancellation. With `if_known` it cannot be a new one."""

    kind: ClassVar[str] = "order"
    order_id: Name
    action: Literal["upsert", "cancel"] = "upsert"
    product: Name | None = None
    quantity: Quantity | None = None
    due: Instant | None = None
    release: Instant | None = None
    priority: Priority = 0
    if_known: StrictBool = False

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.action == "upsert":
            self._require("product", "quantity")
        return self


class MachineEvent(BaseEvent):
    """A breakdown, a repair or a lost link. `assume` says how to plan with a machine whose state is unknown."""

    kind: ClassVar[str] = "machine"
    machine: Name
    state: ReportedState
    expected_up: Instant | None = None
    reason: Reason | None = None
    assume: Assumption = "last"

    @model_validator(mode="after")
    def _assumes_only_in_doubt(self) -> Self:
        if self.assume != "last" and self.state != "unknown":
            raise ValueError("assume: goes only with the state 'unknown'")
        return self


class ProgressEvent(BaseEvent):
    """A machine's report on one order. `done` (good pieces) and `scrap` are running totals; `step` counts from 1."""

    kind: ClassVar[str] = "progress"
    machine: Name
    order_id: Name
    action: Literal["changeover", "start", "progress", "finish"]
    done: Amount | None = None
    scrap: Amount | None = None
    step: Ordinal | None = None

    @model_validator(mode="after")
    def _no_count_before_work(self) -> Self:
        if self.action == "changeover" and (self.done or self.scrap):
            raise ValueError(f"{'done' if self.done else 'scrap'}: a changeover makes no pieces")
        return self


class UndoEvent(BaseEvent):
    """Takes back one of a machine's own reports, named by its `event_id`."""

    kind: ClassVar[str] = "undo"
    machine: Name
    undoes: Name


class CalendarEvent(BaseEvent):
    """Dated overtime, a closure or maintenance, for a machine, a stage or else the shop. A known id replaces it."""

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
    def _a_date_alone_is_that_day(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("end") is None and re.fullmatch(_DATE, str(data.get("start"))):
            return {**data, "end": data["start"]}
        return data

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.action == "upsert":
            self._require("type", "start", "end")
        if self.start and self.end and self.end <= self.start:
            raise ValueError("end: should be after start")
        if self.machine and self.stage:
            raise ValueError("stage: give a machine or a stage, not both")
        return self


PLANNER_FIELDS = ("order_id", "machine", "step", "position")
PLANNER_FIELD_COUNTS = {"pin": (2, 4), "unpin": (1, 3), "pause": (0, 0), "resume": (0, 0)} | dict.fromkeys(
    ("hold", "release", "rush", "unrush"), (1, 1)
)
"""How many of those fields each action requires, and how many it allows."""


class PlannerEvent(BaseEvent):
    """A planner's decision. `step` and `position` count from 1.

    The daemon fills in `ahead` for a pin to a position: the head of that machine's list as the planner saw it.
    """

    kind: ClassVar[str] = "planner"
    action: Literal["pin", "unpin", "hold", "release", "rush", "unrush", "pause", "resume"]
    order_id: Name | None = None
    machine: Name | None = None
    step: Ordinal | None = None
    position: Ordinal | None = None
    ahead: SkipJsonSchema[tuple[tuple[str, int], ...]] = ()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        required, allowed = PLANNER_FIELD_COUNTS[self.action]
        self._require(*PLANNER_FIELDS[:required])
        for field in PLANNER_FIELDS[allowed:]:
            if getattr(self, field) is not None:
                raise ValueError(f"{field}: does not go with the action {self.action!r}")
        return self


class ShopEvent(BaseEvent):
    """The shop file in force from here on. It is journalled so that old events replay against the shop they met."""

    kind: ClassVar[str] = "shop"
    shop: Shop


class ForgetEvent(BaseEvent):
    """Housekeeping: drop the orders and calendar entries that were over before an instant."""

    kind: ClassVar[str] = "forget"
    before: int


class ClockEvent(BaseEvent):
    """The host's clock was set. Just before, it showed `was`."""

    kind: ClassVar[str] = "clock"
    was: int


InboundEvent = OrderEvent | MachineEvent | ProgressEvent | UndoEvent | CalendarEvent | PlannerEvent
Event = InboundEvent | ShopEvent | ForgetEvent | ClockEvent
EVENT_OF_KIND: dict[str, type[Event]] = {event.kind: event for event in get_args(Event)}
