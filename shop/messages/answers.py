"""The answers to `questions`, as JSON. Instants are RFC 3339, and lengths of time are in the answer's `time_unit`."""

from typing import Any, Literal

from typing_extensions import TypedDict

from ..values import TimeUnit


class OrderEffect(TypedDict):
    """An order in two plans. Where it is in no plan its end is null, and its status says why."""

    order_id: str
    product: str
    quantity: float
    due: str | None
    old_status: Literal["planned", "held", "unplanned", "absent"]
    new_status: Literal["planned", "held", "unplanned", "absent"]
    old_end: str | None
    new_end: str | None
    delay: float | None
    old_lateness: float
    new_lateness: float
    turns_late: bool


class PromisedStep(TypedDict):
    step: int
    stage: str
    machine: str
    start: str
    end: str


class Requested(TypedDict):
    """The date that was asked for. `costs` has the orders that would turn late or get later, worst first."""

    due: str
    verdict: Literal["free", "costly", "impossible"]
    expected_end: str | None
    costs: list[OrderEffect]
    added_lateness: float
    steps: list[PromisedStep]
    order: dict[str, Any] | None


class PromiseAnswer(TypedDict):
    """`earliest` is the date to promise, if `order` is sent by `valid_until`. Sent now, it ends at `expected_end`.

    `fastest` is the date if every other order gave way, and `end_of_queue` the date if none did.
    """

    product: str
    quantity: float
    summary: str
    earliest: str
    expected_end: str
    valid_until: str
    fastest: str
    end_of_queue: str
    steps: list[PromisedStep]
    order: dict[str, Any]
    requested: Requested | None
    time_unit: TimeUnit
    generated_at: str


class Figures(TypedDict):
    planned_orders: int
    unplanned_orders: int
    late_orders: int
    tardiness: float
    end: str | None
    makespan: float
    mean_flow_time: float
    changeover_time: float


class Difference(TypedDict):
    planned_orders: int
    unplanned_orders: int
    late_orders: int
    tardiness: float
    makespan: float
    mean_flow_time: float
    changeover_time: float


class Proposed(TypedDict):
    """An inbound message with its `event_id`, and its topic below the prefix."""

    kind: Literal["order", "machine", "calendar", "planner"]
    topic: str
    message: dict[str, Any]


class WhatIfAnswer(TypedDict):
    """`before` and `after` have had the same search, and `difference` and `orders` compare those two."""

    summary: str
    live: Figures
    before: Figures
    after: Figures
    difference: Difference
    orders: list[OrderEffect]
    events: list[Proposed]
    time_unit: TimeUnit
    generated_at: str


class ProductWeek(TypedDict):
    product: str
    finishing: float
    due: float


class StageWeek(TypedDict):
    """`load` is `work` plus `changeover`. `due_work` is the work on the orders that are due in the week."""

    stage: str
    work: float
    changeover: float
    load: float
    capacity: float
    utilisation: float | None
    due_work: float


class Week(TypedDict):
    """`week` is like 2027-W09, or `later` for all that follows the weeks shown."""

    week: str
    start: str
    end: str
    products: list[ProductWeek]
    stages: list[StageWeek]


class ProductTotal(TypedDict):
    """Of the `ordered` quantity, `overdue` was due before the first week, and `undated` has no due time."""

    product: str
    ordered: float
    finishing: float
    shortfall: float
    unplanned: float
    overdue: float
    undated: float


class LeftOut(TypedDict):
    order_id: str
    product: str
    quantity: float
    due: str | None
    status: Literal["held", "unplanned"]
    reason: str


class MasterSchedule(TypedDict):
    weeks: list[Week]
    products: list[ProductTotal]
    unplanned: list[LeftOut]
    time_unit: TimeUnit
    generated_at: str
