"""When the shop is open: wall-clock shifts and holidays turned into windows of UTC milliseconds."""

import re
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta
from typing import Annotated, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, model_validator

from flowdispatch.shop.errors import Strict, quoted
from flowdispatch.shop.values import DAY, YEAR, to_datetime, to_ms

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
Window = tuple[int, int]
"""From the first instant up to, but not including, the second."""

HORIZON = 30 * YEAR
"""How far ahead work is planned."""
_BLOCK = 32 * DAY


def _clock_time(value: object) -> str:
    text = value.strftime("%H:%M:%S") if isinstance(value, time) else str(value)
    if not re.fullmatch(r"([01]?[0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9])?|24:00(:00)?", text):
        raise ValueError(f'{quoted(value)} is not a time of day; write "06:00", up to "24:00"')
    return text


ClockTime = Annotated[str, BeforeValidator(_clock_time)]


def _since_midnight(clock: str) -> timedelta:
    hours, minutes, *seconds = map(int, clock.split(":"))
    return timedelta(hours=hours, minutes=minutes, seconds=sum(seconds))


class Shift(Strict):
    """Wall-clock hours on some weekdays. One that crosses midnight belongs to the day it starts."""

    days: tuple[Weekday, ...] = WEEKDAYS
    start: ClockTime
    end: ClockTime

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

    def span(self) -> tuple[timedelta, timedelta]:
        """Start and end on the wall clock, counted from the midnight that begins its day."""
        start, end = _since_midnight(self.start), _since_midnight(self.end)
        return start, end + timedelta(days=end < start)


def merged(windows: Iterable[Window]) -> list[Window]:
    """The same time as sorted windows that neither touch nor overlap."""
    result: list[Window] = []
    for start, end in sorted(windows):
        if result and start <= result[-1][1]:
            result[-1] = (result[-1][0], max(end, result[-1][1]))
        elif start < end:
            result.append((start, end))
    return result


class Calendar:
    """The open time of a machine. With no shifts every day but a holiday is open."""

    def __init__(self, zone: ZoneInfo, shifts: Iterable[Shift], holidays: Iterable[date]) -> None:
        self._zone = zone
        self._holidays = frozenset(holidays)
        spans = [(shift.days, *shift.span()) for shift in shifts]
        self.always_open = not spans and not self._holidays
        self._spans = spans or [(WEEKDAYS, timedelta(), timedelta(days=1))]
        self._blocks: dict[int, list[Window]] = {}

    def windows(self, start: int, end: int) -> list[Window]:
        """The open windows between two instants, cut to them."""
        if self.always_open:
            return merged([(start, end)])
        return merged(
            (max(opens, start), min(closes, end))
            for block in range(start // _BLOCK, end // _BLOCK + 1)
            for opens, closes in self._block(block)
            if closes > start and opens < end
        )

    def open_time(self, start: int, end: int) -> int:
        return sum(closes - opens for opens, closes in self.windows(start, end))

    def next_window(self, instant: int) -> Window | None:
        """The window that holds `instant`, from then on, or else the next. A very long one comes in pieces."""
        for start in range(instant, instant + HORIZON, _BLOCK):
            if found := self.windows(start, start + 2 * _BLOCK):
                return found[0]
        return None

    def _block(self, block: int) -> list[Window]:
        if block not in self._blocks:
            first = to_datetime(block * _BLOCK, self._zone).date() - timedelta(days=2)
            days = (first + timedelta(days=n) for n in range(_BLOCK // DAY + 4))
            self._blocks[block] = merged(window for day in days for window in self._shifts_on(day))
        return self._blocks[block]

    def _shifts_on(self, day: date) -> Iterator[Window]:
        if day in self._holidays:
            return
        # Adding to an aware datetime moves its wall clock, which is what a shift does across a clock change.
        midnight = datetime.combine(day, time(), self._zone)
        for days, start, end in self._spans:
            if WEEKDAYS[day.weekday()] in days:
                yield to_ms(midnight + start), to_ms(midnight + end)
