"""Defines the report on past production.

Instants are RFC 3339 text in the shop's time zone, and lengths of time are in the shop's time unit. A share runs from
0 to 1, and is null if there is nothing to divide by.
"""

from datetime import date
from typing import Literal, NamedTuple, TypedDict

from ..errors import InputError, quote_value
from ..values import TimeUnit

Grouping = Literal["day", "shift"]

OUTSIDE_SHIFTS = "outside shifts"
"""The name of a period that lies between shifts."""
NO_REASON = "no reason given"


class ReportQuery(NamedTuple):
    """The days of a report, both included, and how they are divided. A day that is None gets its default."""

    first_day: date | None = None
    last_day: date | None = None
    by: Grouping = "day"


def parse_day(text: str | None, place: str) -> date | None:
    """Return the date in a text, or None for None. Raise InputError, which names `place`, for anything else."""
    if text is None:
        return None
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{place}: {quote_value(text)} is not a date; write it as 2027-03-01") from None
    if not 2000 <= day.year <= 2099:
        raise InputError(f"{place}: {day} is outside the years 2000 to 2099")
    return day


class PieceFigures(TypedDict):
    """Pieces, counted at each step that they passed. `missing` pieces are those that a final count lacks."""

    good: float
    scrap: float
    missing: float
    scrap_share: float | None


class StopFigures(TypedDict):
    """The open time that was lost, and the number of stops that took any of it."""

    downtime: float
    stops: int


class StartFigures(TypedDict):
    """Starts of work, and those of them that were next on their machine's list."""

    starts: int
    starts_in_sequence: int
    sequence_adherence: float | None


class MachineFigures(PieceFigures, StopFigures, StartFigures):
    """One machine's figures. `machine` is null for a planner's counts at a step that no machine has reported on."""

    machine: str | None
    stage: str
    availability: float | None


class StageFigures(PieceFigures):
    """The pieces of one stage."""

    stage: str


class ProductFigures(TypedDict):
    """One product's output, and its scrap at all steps."""

    product: str
    finished_pieces: float
    finished_orders: int
    scrap: float


class ReasonFigures(StopFigures):
    """The downtime for one reason, on all machines."""

    reason: str


class MachineReasonFigures(ReasonFigures):
    """The downtime for one reason, on one machine."""

    machine: str


class Figures(PieceFigures, StopFigures, StartFigures):
    """All figures for one span of time."""

    start: str
    end: str
    finished_pieces: float
    finished_orders: int
    on_time_orders: int
    late_orders: int
    on_time_share: float | None
    mean_tardiness: float | None
    overdue_orders: int | None
    planned_steps: int
    attained_steps: int
    schedule_attainment: float | None
    machines: list[MachineFigures]
    stages: list[StageFigures]
    products: list[ProductFigures]
    reasons: list[ReasonFigures]
    machine_reasons: list[MachineReasonFigures]


class PeriodFigures(Figures):
    """The figures of one day or shift. `shift` has its hours, or is "outside shifts". It is null for a day."""

    day: str
    shift: str | None
    complete: bool


class FinishedOrder(TypedDict):
    """An order that was finished. `tardiness` is 0 if it was on time, and null if it had no due date."""

    order_id: str
    product: str
    quantity: float
    customer: str
    reference: str
    due: str | None
    finished: str
    tardiness: float | None


class OngoingStop(TypedDict):
    """A machine that is still down when the report is made."""

    machine: str
    reason: str
    since: str


class ProductionReport(TypedDict):
    """What was produced from `first_day` to `last_day`. `orders` has the finished ones, by falling tardiness."""

    shop: str
    timezone: str
    time_unit: TimeUnit
    by: Grouping
    first_day: str
    last_day: str
    as_of: str
    kept_since: str
    periods: list[PeriodFigures]
    total: Figures
    orders: list[FinishedOrder]
    ongoing_stops: list[OngoingStop]
    notes: list[str]
