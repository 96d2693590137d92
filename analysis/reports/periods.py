"""Divides time into days or shifts, and knows each machine's open time in the past. Instants are epoch milliseconds."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime, time, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

from ...shop.calendar import Window
from ...shop.events import CalendarEvent, Event
from ...shop.floor import CalendarException, Floor
from ...shop.messages.production import OUTSIDE_SHIFTS, Grouping
from ...shop.model import Shop
from ...shop.values import to_datetime, to_ms
from ...shop.working_hours import WEEKDAYS, Shift

ONE_DAY = timedelta(days=1)
_END_OF_TIME = 2**62


class ReportPeriod(NamedTuple):
    """A day, a shift, or the time between shifts within one day. `shift` is its name, or None for a day."""

    start: int
    end: int
    day: date
    shift: str | None


class _ShopVersion(NamedTuple):
    shop: Shop
    since: int
    until: int


def midnight_of(day: date, zone: tzinfo) -> int:
    """Return the instant at which a day begins."""
    return to_ms(datetime.combine(day, time(), zone))


def day_of(instant: int, zone: tzinfo) -> date:
    return to_datetime(instant, zone).date()


def shifts_of(shop: Shop) -> tuple[Shift, ...]:
    """Return the shop's shifts, or if it has none those of its stages and machines."""
    own_shifts = [stage.shifts for stage in shop.stages] + [machine.shifts for machine in shop.machines]
    return shop.shifts or tuple(shift for shifts in own_shifts for shift in shifts or ())


class WorkingTime:
    """The shifts and the open time as they were, through every change to the shop file and the calendar.

    The first shop also stands for the time before it. Days are those of `zone`.
    """

    def __init__(self, floor: Floor, zone: tzinfo) -> None:
        self.zone = zone
        self._versions = [_ShopVersion(floor.shop, 0, _END_OF_TIME)]
        # An entry's id may be used again once the floor has forgotten it, so the start is part of the key.
        self._exceptions = {(entry_id, entry.start): entry for entry_id, entry in floor.calendar_exceptions.items()}
        self._floors: list[Floor] = []

    def follow(self, before: Floor, event: Event, after: Floor, received: int) -> None:
        """Take note of what an event has changed in the shop or the calendar."""
        if after.shop is not before.shop:
            self._versions[-1] = self._versions[-1]._replace(until=received)
            self._versions.append(_ShopVersion(after.shop, received, _END_OF_TIME))
            self._floors = []
        if after.calendar_exceptions is before.calendar_exceptions:
            return
        if isinstance(event, CalendarEvent) and (old := before.calendar_exceptions.get(event.entry_id)):
            self._exceptions.pop((event.entry_id, old.start), None)
            if event.action == "cancel" and old.start < received:
                self._exceptions[event.entry_id, old.start] = replace(old, end=min(old.end, received))
        for entry_id, entry in after.calendar_exceptions.items():
            self._exceptions[entry_id, entry.start] = entry
        self._floors = []

    def open_time(self, machine: str, start: int, end: int) -> int:
        """Return for how long a machine was open between two instants."""
        if not self._floors:
            exceptions: dict[str, CalendarException] = {str(key): entry for key, entry in self._exceptions.items()}
            self._floors = [Floor(version.shop, {}, {}, exceptions) for version in self._versions]
        return sum(
            floor.calendar(machine).open_time(max(start, version.since), min(end, version.until))
            for version, floor in zip(self._versions, self._floors, strict=True)
            if version.since < end and start < version.until and machine in version.shop.stage_of
        )

    def periods(self, by: Grouping, first_day: date, last_day: date) -> list[ReportPeriod]:
        """Return the periods that begin on these days. Each ends where the next begins."""
        days = _list_days(first_day, last_day)
        if by == "day":
            return [
                ReportPeriod(midnight_of(day, self.zone), midnight_of(day + ONE_DAY, self.zone), day, None)
                for day in days
            ]
        wider_days = _list_days(first_day - ONE_DAY, last_day + 2 * ONE_DAY)
        shifts = self._list_shifts(wider_days)
        cuts = {instant for shift in shifts for instant in shift}
        in_shifts = {day_of(start, self.zone) + ONE_DAY for start, end in shifts if self._passes_midnight(start, end)}
        cuts |= {midnight_of(day, self.zone) for day in wider_days if day not in in_shifts}
        shift_starts = {start for start, _ in shifts}
        periods = (
            ReportPeriod(
                start,
                end,
                day_of(start, self.zone),
                self._name_shift(start, end) if start in shift_starts else OUTSIDE_SHIFTS,
            )
            for start, end in pairwise(sorted(cuts))
        )
        return [period for period in periods if first_day <= period.day <= last_day]

    def next_boundary(self, instant: int, groupings: tuple[Grouping, ...]) -> int:
        """Return the first instant after this one at which a period of any of the groupings begins."""
        day = day_of(instant, self.zone)
        periods = (period for by in groupings for period in self.periods(by, day - ONE_DAY, day + ONE_DAY))
        return min(period.end for period in periods if period.end > instant)

    def _list_shifts(self, days: list[date]) -> list[Window]:
        """Return the shifts that begin on these days, in order. Where two overlap, the later one takes over."""
        shifts: list[Window] = []
        for start, end in sorted({window for day in days for window in self._shifts_on(day)}):
            if shifts and start < shifts[-1][1]:
                earlier_start, earlier_end = shifts.pop()
                if earlier_start < start:
                    shifts.append((earlier_start, start))
                end = max(end, earlier_end)
            shifts.append((start, end))
        return shifts

    def _shifts_on(self, day: date) -> Iterator[Window]:
        """Yield the shifts of a day, each by the shop file that was in force at its start."""
        midnight = datetime.combine(day, time(), self.zone)
        for version in self._versions:
            for shift in shifts_of(version.shop):
                if WEEKDAYS[day.weekday()] in shift.days and day not in version.shop.holidays:
                    start, end = (to_ms(midnight + since_midnight) for since_midnight in shift.span())
                    if version.since <= start < version.until and start < end:
                        yield start, end

    def _passes_midnight(self, start: int, end: int) -> bool:
        return day_of(start, self.zone) != day_of(end - 1, self.zone)

    def _name_shift(self, start: int, end: int) -> str:
        ends_at = f"{to_datetime(end, self.zone):%H:%M}"
        return f"{to_datetime(start, self.zone):%H:%M}-{'24:00' if ends_at == '00:00' else ends_at}"


def _list_days(first_day: date, last_day: date) -> list[date]:
    return [first_day + number * ONE_DAY for number in range((last_day - first_day).days + 1)]
