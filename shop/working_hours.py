"""Defines working hours as the shop file states them: weekly shifts and breaks, and dated periods."""

import re
from datetime import UTC, date, time, timedelta, tzinfo
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from .errors import StrictModel, quote_value
from .values import Names, parse_instant

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


def _validate_clock_time(value: object) -> str:
    text = value.strftime("%H:%M:%S") if isinstance(value, time) else str(value)
    if not re.fullmatch(r"([01]?[0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9])?|24:00(:00)?", text):
        raise ValueError(f'{quote_value(value)} is not a time of day; write "06:00", up to "24:00"')
    return text


def _validate_moment(value: object) -> str:
    text = value.isoformat() if isinstance(value, date | time) else str(value)
    parse_instant(text, UTC)
    return text


ClockTime = Annotated[str, BeforeValidator(_validate_clock_time)]
Moment = Annotated[str, BeforeValidator(_validate_moment)]
"""A date, or a date and time. It stays text until the shop's zone is known."""


def _since_midnight(clock: str) -> timedelta:
    hours, minutes, *seconds = map(int, clock.split(":"))
    return timedelta(hours=hours, minutes=minutes, seconds=sum(seconds))


class _WeeklyHours(StrictModel):
    """Wall-clock hours on some weekdays. Hours that cross midnight belong to the day they start."""

    days: tuple[Weekday, ...] = WEEKDAYS
    start: ClockTime
    end: ClockTime

    def span(self) -> tuple[timedelta, timedelta]:
        """Return the start and the end on the wall clock, counted from the midnight before the start."""
        start = _since_midnight(self.start)
        end = _since_midnight(self.end)
        if end < start:
            end += timedelta(days=1)
        return start, end


class Shift(_WeeklyHours):
    """Weekly working hours, in the shop's time zone. A shift that crosses midnight belongs to the day it starts."""

    @model_validator(mode="after")
    def _check_open_time(self) -> Self:
        if not self.days:
            raise ValueError("the shift has no days, so it gives the calendar no open time")
        start, end = self.span()
        if start == end:
            raise ValueError(
                'the shift ends when it starts, so it gives the calendar no open time; a whole day is "00:00" to '
                '"24:00"'
            )
        return self


class Break(_WeeklyHours):
    """A weekly pause within the shifts. A break that crosses midnight belongs to the day it starts."""

    @model_validator(mode="after")
    def _check_length(self) -> Self:
        start, end = self.span()
        if not self.days or start == end:
            raise ValueError(f"the break {'ends when it starts' if self.days else 'has no days'}")
        return self


class ScopedEntry(StrictModel):
    """A shop-file entry that applies to some machines, to some stages, or without either to the whole shop."""

    stage: Names | None = None
    machine: Names | None = None

    @model_validator(mode="after")
    def _check_scope(self) -> Self:
        if self.stage and self.machine:
            raise ValueError("give stage or machine, not both")
        return self

    def covers(self, stage: str, machine: str) -> bool:
        """Return whether the entry applies to `machine`, which belongs to `stage`."""
        if self.machine:
            return machine in self.machine
        return self.stage is None or stage in self.stage


class Period(ScopedEntry):
    """A period of overtime, closure or maintenance, for some machines, some stages or the whole shop.

    If `end` is a date, that whole day is included. A `start` that is a date and has no `end` means that whole day.
    """

    start: Moment
    end: Moment | None = None
    reason: Annotated[str, Field(max_length=500)] | None = None

    def window(self, zone: tzinfo) -> tuple[int, int]:
        """Return the period's start and end in epoch milliseconds."""
        return parse_instant(self.start, zone), parse_instant(self.end or self.start, zone, end_of_day=True)
