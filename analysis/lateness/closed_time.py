"""Names the reason for each period in which a machine is closed: night, weekend, holiday, maintenance and so on."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import pairwise
from typing import Any

from ...shop.calendar import Calendar, subtract_windows
from ...shop.floor import Floor
from ...shop.messages.lateness import DelayCause
from ...shop.model import Shop
from ...shop.values import DAY_MS, HOUR_MS, to_datetime, to_ms
from .spans import CauseSpan, overlay

_MARGIN_MS = 8 * DAY_MS
"""A closed period is named by its whole length, so the calendar is read from this far before and after."""
_SATURDAY = 5


class ClosedTime:
    """Each machine's closed time between two instants. Maintenance counts only where the machine would be open."""

    def __init__(self, floor: Floor, start: int, end: int) -> None:
        self._floor = floor
        self._start = start - _MARGIN_MS
        self._end = end + _MARGIN_MS
        self._by_calendar: dict[Calendar, list[CauseSpan]] = {}
        self._by_machine: dict[str, list[CauseSpan]] = {}

    def spans(self, machine: str) -> list[CauseSpan]:
        """Return the spans in which a machine is closed, sorted."""
        if machine not in self._by_machine:
            between_shifts = self._between_shifts(machine)
            exceptions = list(_maintenance_and_closures(self._floor, machine))
            self._by_machine[machine] = overlay(between_shifts, exceptions) if exceptions else between_shifts
        return self._by_machine[machine]

    def _between_shifts(self, machine: str) -> list[CauseSpan]:
        """Return the time outside a machine's shifts and overtime."""
        shop = self._floor.shop
        calendar = shop.weekly_calendar_of(machine).with_exceptions(self._floor.calendar(machine).extra_open)
        if calendar not in self._by_calendar:
            gaps = subtract_windows([(self._start, self._end)], calendar.windows(self._start, self._end))
            self._by_calendar[calendar] = [span for start, end in gaps for span in _classify_gap(shop, start, end)]
        return self._by_calendar[calendar]


def _maintenance_and_closures(floor: Floor, machine: str) -> Iterator[CauseSpan]:
    """Yield a machine's maintenance and closures, from the shop file and from calendar events."""
    shop = floor.shop
    stage = shop.stage_of[machine]
    periods_by_cause: dict[DelayCause, Any] = {"maintenance": shop.maintenance, "closure": shop.closures}
    for cause, periods in periods_by_cause.items():
        for period in periods:
            if period.covers(stage, machine):
                start, end = period.window(shop.zone)
                yield CauseSpan(start, end, cause, detail=period.reason)
    for exception in floor.calendar_exceptions.values():
        if exception.type != "overtime" and exception.machine in (None, machine) and exception.stage in (None, stage):
            yield CauseSpan(exception.start, exception.end, exception.type, detail=exception.reason)


def _classify_gap(shop: Shop, start: int, end: int) -> list[CauseSpan]:
    """Return the gap between two shifts as spans with causes. The night before a weekend or holiday is part of it."""
    first_day = to_datetime(start, shop.zone).date()
    last_day = to_datetime(end, shop.zone).date()
    days = [first_day + timedelta(days=offset) for offset in range((last_day - first_day).days + 2)]
    midnights = [to_ms(datetime.combine(day, time(), shop.zone)) for day in days]
    holidays = []
    has_weekend = False
    has_other_day_off = False
    for day, (day_start, day_end) in zip(days, pairwise(midnights), strict=False):
        closed_from = max(start, day_start)
        closed_until = min(end, day_end)
        # A day need not be closed throughout to be a day off: a shift of the day before may run well into it.
        if closed_until - closed_from < 16 * HOUR_MS or end - start < DAY_MS - HOUR_MS:
            continue
        if day.weekday() >= _SATURDAY and (shop.shifts or day not in shop.holidays):
            has_weekend = True
        elif day in shop.holidays:
            holidays.append(CauseSpan(closed_from, closed_until, "holiday"))
        else:
            has_other_day_off = True

    cause: DelayCause
    if has_other_day_off:
        cause = "off_shift"
    elif has_weekend:
        cause = "weekend"
    elif holidays:
        cause = "holiday"
    elif end - start > 3 * HOUR_MS and any(start <= midnight + 3 * HOUR_MS < end for midnight in midnights):
        cause = "night"
    else:
        cause = "off_shift"
    return overlay(holidays, [CauseSpan(start, end, cause)])
