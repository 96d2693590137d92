"""Defines the answers to the queries in `queries`.

Instants are RFC 3339 text, and lengths of time are in the answer's `time_unit`.
"""

from typing import Any, Literal, TypedDict

from ..values import TimeUnit


class OrderEffect(TypedDict):
    """How one order differs between the old plan and the new one.

    If a plan does not contain the order, its end there is null and its status says why. `change` says how an
    order comes to be open in only one of the plans.
    """

    order_id: str
    product: str
    quantity: float
    due: str | None
    old_status: Literal["planned", "held", "unplanned", "absent"]
    new_status: Literal["planned", "held", "unplanned", "absent"]
    change: Literal["new", "reopened", "finished", "cancelled"] | None
    old_end: str | None
    new_end: str | None
    delay: float | None
    old_lateness: float
    new_lateness: float
    turns_late: bool


class PromisedStep(TypedDict):
    """Where and when one step of the quoted order would be done. `step` counts from 1."""

    step: int
    stage: str
    machine: str
    start: str
    end: str


class RequestedDate(TypedDict):
    """Whether the requested due date can be met, and at what cost.

    `costs` lists the orders that would become late or later, worst first.
    """

    due: str
    verdict: Literal["free", "costly", "impossible"]
    expected_end: str | None
    costs: list[OrderEffect]
    added_lateness: float
    steps: list[PromisedStep]
    order: dict[str, Any] | None


class PromiseAnswer(TypedDict):
    """The date that can be promised for a new order.

    `earliest` is the date to promise, provided that `order` is sent by `valid_until`. If it is sent now, it ends at
    `expected_end`. `fastest` is the date if every other order gave way, and `end_of_queue` is the date if none did.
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
    requested: RequestedDate | None
    time_unit: TimeUnit
    generated_at: str


class PlanFigures(TypedDict):
    """The key figures of one plan. Lengths of time are in the answer's `time_unit`."""

    planned_orders: int
    unplanned_orders: int
    late_orders: int
    tardiness: float
    end: str | None
    makespan: float
    mean_flow_time: float
    changeover_time: float


class Difference(TypedDict):
    """The figures of the plan with the changes, minus those of the plan without them."""

    planned_orders: int
    unplanned_orders: int
    late_orders: int
    tardiness: float
    makespan: float
    mean_flow_time: float
    changeover_time: float


class ProposedEvent(TypedDict):
    """A message to send in order to make one of the changes for real.

    `message` already has its `event_id`. `topic` is relative to the topic prefix.
    """

    kind: Literal["order", "machine", "calendar", "planner"]
    topic: str
    message: dict[str, Any]


class WhatIfAnswer(TypedDict):
    """What some changes would do to the plan.

    `live` describes the plan in force. `before` and `after` describe plans without and with the changes, which have had
    the same search. `difference` and `orders` compare those two. `notes` are what the changes' acks would say.
    """

    summary: str
    live: PlanFigures
    before: PlanFigures
    after: PlanFigures
    difference: Difference
    orders: list[OrderEffect]
    events: list[ProposedEvent]
    notes: list[str]
    time_unit: TimeUnit
    generated_at: str


class SkippedOrder(TypedDict):
    """An order that an action on several orders does not fit, with the reason."""

    order_id: str
    error: str


class ActionPreview(TypedDict):
    """What an action would do to the plan in force, which `before` describes.

    `chosen` has the orders that the action is for, and `others` all other orders that would differ, worst first.
    """

    before: PlanFigures
    after: PlanFigures
    chosen: list[OrderEffect]
    others: list[OrderEffect]
    skipped: list[SkippedOrder]
    time_unit: TimeUnit


class ProductWeek(TypedDict):
    """The quantity of one product that is planned to finish in a week, and the quantity that is due in it."""

    product: str
    finishing: float
    due: float


class StageWeek(TypedDict):
    """The load on one stage in one week.

    `load` is `work` plus `changeover`. `due_work` is the work on the orders that are due in the week.
    """

    stage: str
    work: float
    changeover: float
    load: float
    capacity: float
    utilisation: float | None
    due_work: float


class Week(TypedDict):
    """One week of the master schedule. `week` is like 2027-W09, or `later` for everything after the weeks shown."""

    week: str
    start: str
    end: str
    products: list[ProductWeek]
    stages: list[StageWeek]


class ProductTotal(TypedDict):
    """The totals of one product over all weeks.

    Of the `ordered` quantity, `overdue` was due before the first week, and `undated` has no due date.
    """

    product: str
    ordered: float
    finishing: float
    shortfall: float
    unplanned: float
    overdue: float
    undated: float


class UnplannedOrderRow(TypedDict):
    """An open order that is not in the plan, with the reason."""

    order_id: str
    product: str
    quantity: float
    due: str | None
    status: Literal["held", "unplanned"]
    reason: str


class MasterSchedule(TypedDict):
    """The plan by week: the output of each product and the load on each stage."""

    weeks: list[Week]
    products: list[ProductTotal]
    unplanned: list[UnplannedOrderRow]
    time_unit: TimeUnit
    generated_at: str
