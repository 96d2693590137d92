"""Chooses the days of a report, and builds the report from a ledger."""

from datetime import date, tzinfo
from typing import NamedTuple

from ...shop.errors import InputError
from ...shop.messages.production import (
    NO_REASON,
    OUTSIDE_SHIFTS,
    Figures,
    Grouping,
    OngoingStop,
    PeriodFigures,
    ProductionReport,
    ReportQuery,
)
from ...shop.values import format_instant, to_datetime
from .figures import FigureCalculator
from .ledger import ProductionLedger
from .periods import ONE_DAY, day_of, midnight_of, shifts_of

DEFAULT_DAY_COUNT = 7
MAX_LEADING_DAYS = 31
"""A report that would begin with more days than this before anything is known begins where something is."""


class ReportDays(NamedTuple):
    """The first and the last day of a report."""

    first: date
    last: date


class KeptHistory(NamedTuple):
    """Since when the journal has its events, and whether it has dropped earlier ones."""

    since: int
    is_pruned: bool


def choose_days(query: ReportQuery, now: int, zone: tzinfo) -> ReportDays:
    """Return a query's days. By default they end today, and there are `DEFAULT_DAY_COUNT`."""
    today = day_of(now, zone)
    last_day = query.last_day or max(today, query.first_day or today)
    first_day = query.first_day or min(last_day, today) - (DEFAULT_DAY_COUNT - 1) * ONE_DAY
    if last_day < first_day:
        raise InputError(f"the last day, {last_day}, is before the first, {first_day}")
    return ReportDays(first_day, last_day)


def build_report(
    ledger: ProductionLedger, days: ReportDays, by: Grouping, now: int, kept: KeptHistory
) -> ProductionReport:
    """Return the report for these days, as of `now`. The ledger must have every event that bears on them."""
    zone = ledger.working_time.zone
    shop = ledger.floor.shop
    calculator = FigureCalculator(ledger, now)
    notes = []

    known_since = kept.since if kept.is_pruned else min(kept.since, calculator.earliest_fact() or kept.since)
    first_known_day = day_of(known_since, zone)
    first_day = days.first
    if kept.is_pruned and midnight_of(first_day, zone) < kept.since:
        notes.append(f"the journal keeps nothing from before {to_datetime(kept.since, zone):%Y-%m-%d %H:%M}")
        first_day = first_known_day
    elif (first_known_day - first_day).days > MAX_LEADING_DAYS:
        notes.append(f"the journal has nothing from before {first_known_day}")
        first_day = first_known_day
    today = day_of(now, zone)
    if first_day > today:
        notes.append(f"the journal has nothing from after {today}")

    periods = ledger.working_time.periods(by, first_day, min(days.last, today))
    if by == "shift" and not shifts_of(shop) and all(period.shift == OUTSIDE_SHIFTS for period in periods):
        notes.append("the shop has no shifts, so the report is by day")
        by = "day"
        periods = ledger.working_time.periods(by, first_day, min(days.last, today))
    periods = [period for period in periods if period.start <= now]
    start = periods[0].start if periods else midnight_of(days.first, zone)
    end = periods[-1].end if periods else start

    rows = []
    for period in periods:
        figures = calculator.figures(period.start, period.end, [period])
        if period.shift != OUTSIDE_SHIFTS or _has_activity(figures):
            labels = {"day": period.day.isoformat(), "shift": period.shift, "complete": period.end <= now}
            rows.append(PeriodFigures(**labels, **figures))  # type: ignore[typeddict-item]
    return ProductionReport(
        shop=shop.name,
        timezone=str(zone),
        time_unit=shop.time_unit,
        by=by,
        first_day=days.first.isoformat(),
        last_day=days.last.isoformat(),
        as_of=format_instant(now, zone),
        kept_since=format_instant(kept.since, zone),
        periods=rows,
        total=calculator.figures(start, end, periods, all_machines=True),
        orders=calculator.finished_orders(start, end),
        ongoing_stops=[
            OngoingStop(machine=part.machine, reason=part.reason or NO_REASON, since=format_instant(part.began, zone))
            for part in ledger.stops
            if part.end is None and start <= now < end
        ],
        notes=notes,
    )


def _has_activity(figures: Figures) -> bool:
    return bool(figures["machines"] or figures["products"] or figures["planned_steps"])
