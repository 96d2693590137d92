"""Defines the record of an order, and the result of a search for orders. Instants are RFC 3339 text."""

from typing import Literal, TypedDict


class OrderSummary(TypedDict):
    """An order's terms and dates. `closed` is when it was finished or cancelled."""

    order_id: str
    product: str
    quantity: float
    customer: str
    reference: str
    status: Literal["open", "running", "held", "done", "cancelled"]
    received: str
    due: str | None
    closed: str | None


class OrderSearch(TypedDict):
    """The orders that a search has found. `more` says that the limit has left some out."""

    orders: list[OrderSummary]
    more: bool


class MachineReport(TypedDict):
    """What one machine has reported about a step, and all operators that its reports have named."""

    machine: str
    good: float
    scrap: float
    operators: list[str]


class StepRecord(TypedDict):
    """One step of an order. `done` and `scrap` include corrections and conclusions; `reports` include neither.

    `step` counts from 1, and is null for a skipped step. `finish` says how the step is known to be done.
    """

    step: int | None
    stage: str
    status: Literal["waiting", "running", "paused", "done", "skipped"]
    finish: Literal["reported", "concluded", "stated"] | None
    started: str | None
    ended: str | None
    done: float
    scrap: float
    reports: list[MachineReport]


class OrderHistoryEntry(TypedDict):
    """One event about an order, in English. `at` is when it happened, and `number` its number in the journal."""

    number: int
    at: str
    kind: str
    text: str
    machine: str | None
    operator: str | None
    author: str | None
    undone: bool


class OrderRecord(OrderSummary):
    """All that the journal keeps of an order. `events` is oldest first."""

    description: str
    note: str
    priority: int
    release: str | None
    started: str | None
    steps: list[StepRecord]
    events: list[OrderHistoryEntry]
    notes: list[str]
