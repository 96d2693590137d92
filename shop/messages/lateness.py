"""Defines the explanation of why an order ends when it does."""

from typing import Literal, TypedDict

DelayCause = Literal[
    "work",
    "overrun",
    "batches",
    "transport",
    "release",
    "queue",
    "sequence",
    "changeover",
    "unbroken",
    "breakdown",
    "maintenance",
    "closure",
    "holiday",
    "weekend",
    "night",
    "off_shift",
    "paused",
    "unknown",
    "not_before",
    "rework",
]


class Breakdown(TypedDict):
    """A machine's breakdown, with the reason that was reported for it."""

    machine: str
    reason: str | None


class CauseInterval(TypedDict):
    """All the time that one cause takes at one step of the order.

    It lies between `start` and `end`, where the time of other causes may lie too. `orders` are the orders that go
    first, and `breakdowns` are those that cause this wait or add to it.
    """

    cause: DelayCause
    text: str
    past: bool
    step: int
    stage: str
    machine: str | None
    start: str
    end: str
    duration: float
    milliseconds: int
    orders: list[str]
    breakdowns: list[Breakdown]


class CauseTotal(TypedDict):
    """The time that one cause takes over all steps. `duration` is in the shop's time unit."""

    cause: DelayCause
    duration: float
    milliseconds: int


class WhyLate(TypedDict):
    """Where an order's time goes, from its arrival to its end.

    The `milliseconds` of `chain`, and those of `totals`, add up to the time from `received` to `end`. An order that is
    on hold or cannot be planned has a `reason` and no `end`; its chain ends at `generated_at`. `end_if_repaired` is
    when the order would end with the same lists if no machine were down now, if that is sooner.
    """

    plan_id: int
    generated_at: str
    order_id: str
    status: Literal["planned", "running", "unplanned", "held"]
    reason: str | None
    received: str
    due: str | None
    end: str | None
    end_if_repaired: str | None
    late: bool
    late_by: float
    summary: str
    totals: list[CauseTotal]
    chain: list[CauseInterval]
