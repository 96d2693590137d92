"""Working hours as the shop file states them: weekly shifts and breaks, and dated periods."""

import re
from datetime import UTC, date, time, timedelta, tzinfo
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from .errors import StrictModel, quote_value
from .values import Names, parse_instant

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


def _clock_time(value: object) -> str:
    text = value.strftime("%H:%M:%S") if isinstance(value, time) else str(value)
    if not re.fullmatch(r"([01]?[0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9])?|24:00(:00)?", text):
        raise ValueError(f'{quote_value(value)} is not a time of day; write "06:00", up to "24:00"')
    return text


def _moment(value: object) -> str:
    text = value.isoformat() if isinstance(value, date | time) else str(value)
    parse_instant(text, UTC)
    return text


ClockTime = Annotated[str, BeforeValidator(_clock_time)]
Moment = Annotated[str, BeforeValidator(_moment)]
"""A date, or a date and time. It stays text until the shop's zone is known."""


def _since_midnight(clock: str) -> timedelta:
    hours, minutes, *seconds = map(int, clock.split(":"))
    return timedelta(hours=hours, minutes=minutes, seconds=sum(seconds))


class _Weekly(StrictModel):
    """Wall-clock hours on some weekdays. Hours that cross midnight belong to the day they start."""

    days: tuple[Weekday, ...] = WEEKDAYS
    start: ClockTime
    end: ClockTime

    def span(self) -> tuple[timedelta, timedelta]:
        """Start and end on the wall clock, counted from the midnight that begins its day."""
        start, end = _since_midnight(self.start), _since_midnight(self.end)
        return start, end + timedelta(days=end < start)


class Shift(_Weekly):
    @model_validator(mode="after")
    def _has_open_time(self) -> Self:
        if not self.days:
            raise ValueError("the shift has no days, so it gives the calendar no open time")
        start, end = self.span()
        if start == end:
            raise ValueError(
                'the shift ends when it starts, so it gives the calendar no open time; a whole day is "00:00" to '
                '"24:00"'
            )
        return self


class Break(_Weekly):
    @model_validator(mode="after")
    def _has_length(self) -> Self:
        start, end = self.span()
        if not self.days or start == end:
            raise ValueError(f"the break {'ends when it starts' if self.days else 'has no days'}")
        return self


class ScopedEntry(StrictModel):
    """An entry that holds for some machines, for some stages, or with neither for the whole shop."""

    stage: Names | None = None
    machine: Names | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.stage and self.machine:
            raise ValueError("give stage or machine, not both")
        return self

    def covers(self, stage: str, machine: str) -> bool:
        return machine in self.machine if self.machine else self.stage is None or stage in self.stage


class Period(ScopedEntry):
    """Overtime, a closure or maintenance. A date as `end` counts whole, and so does a date that stands alone."""

    start: Moment
    end: Moment | None = None
    reason: Annotated[str, Field(max_length=500)] | None = None

    def window(self, zone: tzinfo) -> tuple[int, int]:
        return parse_instant(self.start, zone), parse_instant(self.end or self.start, zone, end_of_day=True)
