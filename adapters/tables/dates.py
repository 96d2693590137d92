"""Reads dates as people write them: `2027-03-14`, `14/03/2027 16:00`, `3/14/27 4:00 PM`, `14 Maret 2027`."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import NamedTuple

from ...shop.errors import quote_value
from ...shop.settings.tables import DateOrder
from ...shop.values import parse_instant
from .grids import Cell
from .table import UNSAVED_FORMULA_ADVICE, Table, as_text

_MONTH_NAMES = (  # English, Indonesian, German
    "january januari januar",
    "february februari februar pebruari",
    "march maret märz mrz",
    "april",
    "may mei mai",
    "june juni",
    "july juli",
    "august agustus agt ags",
    "september",
    "october oktober",
    "november nopember",
    "december desember dezember",
)
_MONTH_BY_PREFIX = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
_WEEKDAY = re.compile(r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|senin|selasa|rabu|kamis|jum'?at|sabtu|minggu)\W+")
_TIME_OF_DAY = re.compile(
    r"(?:,? (?:at )?|t)(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]))"
    r" ?(?:(?P<am_pm>[ap])\.?m\.?)? ?(?P<utc>z|utc|gmt)?(?P<offset>[+-]\d\d(?::?\d\d)?)?$"
)
_INDONESIAN_ZONE_OFFSETS = {"wib": "+07:00", "wita": "+08:00", "wit": "+09:00"}
# A spreadsheet keeps a date as a serial number: the days since its epoch, with the time of day as the fraction.
_SERIAL_NUMBER = re.compile(r"(?P<days>[0-9]{5})(?:[.,](?P<fraction>[0-9]+))?")
_SERIAL_EPOCH = date(1899, 12, 30)
_SERIAL_DAYS = range(36_526, 73_051)  # The years 2000 to 2099.


class _DateParts(NamedTuple):
    """The numbers of a date as they were written. They need not form a valid date."""

    year: int
    month: int
    day: int


def possible_dates(cell: Cell) -> dict[DateOrder, date]:
    """Return a cell's date or datetime under each order of day and month that it fits, or nothing if it is no date.

    `03/04/2027` fits both orders, with different values.
    """
    if isinstance(cell, date):
        return {"dmy": cell, "mdy": cell}
    text = " ".join(unicodedata.normalize("NFKC", as_text(cell)[:100]).casefold().split())
    if unambiguous := _parse_iso(text) or _parse_serial_number(text):
        return {"dmy": unambiguous, "mdy": unambiguous}
    text = _WEEKDAY.sub("", text)
    text = re.sub(r" (wib|wita|wit)$", lambda match: _INDONESIAN_ZONE_OFFSETS[match[1]], text)
    time_of_day = _TIME_OF_DAY.search(text)
    date_text = text[: time_of_day.start()] if time_of_day else text
    values: dict[DateOrder, date] = {}
    for order, parts in _split_date(date_text).items():
        with suppress(ValueError, OverflowError):
            year = parts.year + 2000 if parts.year < 100 else parts.year
            day = date(year, parts.month, parts.day)
            values[order] = _add_time_of_day(day, time_of_day) if time_of_day else day
    return values


def _parse_iso(text: str) -> date | None:
    try:
        return date.fromisoformat(text) if len(text) <= 10 else datetime.fromisoformat(text.upper())
    except ValueError:
        return None


def _parse_serial_number(text: str) -> date | None:
    match = _SERIAL_NUMBER.fullmatch(text)
    if not match or int(match["days"]) not in _SERIAL_DAYS:
        return None
    day = _SERIAL_EPOCH + timedelta(days=int(match["days"]))
    seconds = round(float(f"0.{match['fraction'] or 0}") * 86_400)
    return datetime.combine(day, time()) + timedelta(seconds=seconds) if seconds else day


def _split_date(text: str) -> dict[DateOrder, _DateParts]:
    """Return the parts of a date under each order of day and month, or nothing if the text has another form.

    The text must be three numbers, or two numbers and a month's name, with the year first or last.
    """
    words = re.findall(r"[0-9]+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日]", " ", text))
    numbers = [word for word in words if word.isascii() and word.isdigit()]
    named_months = [_MONTH_BY_PREFIX[word] for word in words if word in _MONTH_BY_PREFIX]
    if len(words) != 3 or len(numbers) + len(named_months) != 3 or len(named_months) > 1:
        return {}
    is_year_first = len(numbers[0]) == 4
    if not is_year_first and len(numbers[-1]) not in (2, 4):
        return {}
    first = int(numbers[0])
    middle = named_months[0] if named_months else int(numbers[1])
    last = int(numbers[-1])
    if is_year_first:
        year_first = _DateParts(year=first, month=middle, day=last)
        return {"dmy": year_first, "mdy": year_first}
    day_first = _DateParts(year=last, month=middle, day=first)
    if named_months:
        return {"dmy": day_first, "mdy": day_first}
    return {"dmy": day_first, "mdy": _DateParts(year=last, month=first, day=middle)}


def _add_time_of_day(day: date, match: re.Match[str]) -> datetime:
    """Combine a day with a match of `_TIME_OF_DAY`. 24:00 is the end of the day. Raises ValueError."""
    hour = int(match["hour"])
    minute = int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["am_pm"] and hour <= 12:
        hour = hour % 12 + (12 if match["am_pm"] == "p" else 0)
    since_midnight = timedelta(hours=hour, minutes=minute, seconds=second)
    if minute > 59 or second >= 60 or since_midnight > timedelta(days=1):
        raise ValueError("no such time of day")
    zone: tzinfo | None = UTC if match["utc"] else None
    if match["offset"]:
        zone = time.fromisoformat(f"00:00{match['offset']}").tzinfo
    return datetime.combine(day, time(), zone) + since_midnight


class DateReader:
    """Reads the dates in some columns of a table.

    Where a cell fits both orders of day and month, `--date-order` decides, or else the cells that fit only one.
    """

    def __init__(self, table: Table, columns: Iterable[int], zone: tzinfo) -> None:
        self._zone = zone
        self._stated_order = table.options.date_order
        cells = {row.at(column) for column in columns for row in table.rows}
        self._values_by_cell = {cell: possible_dates(cell) for cell in cells}
        self._orders_seen = {order for values in self._values_by_cell.values() if len(values) == 1 for order in values}

    def is_midnight(self, cell: Cell) -> bool:
        """Return whether a cell is a date followed by 00:00:00, as databases print a plain date.

        A time after a `T`, as in `2027-03-14T00:00`, is meant as it stands, and does not count.
        """
        if isinstance(cell, str) and re.search(r"\dT\d", cell):
            return False
        values = self._values_by_cell[cell].values()
        return any(isinstance(value, datetime) and not value.tzinfo and value.time() == time() for value in values)

    def has_time(self, cell: Cell) -> bool:
        """Return whether a cell is a date with a time of day."""
        return any(isinstance(value, datetime) for value in self._values_by_cell[cell].values())

    def read(self, cell: Cell, *, end_of_day: bool = False, date_only: bool = False) -> int:
        """Return a cell's instant in epoch milliseconds. Raises ValueError.

        A time without an offset is on the zone's wall clock. With `end_of_day`, a date without a time means the end of
        that day. With `date_only`, the time of day is dropped first.
        """
        if re.fullmatch("[0-9]{9,16}", as_text(cell)):  # An epoch timestamp.
            return parse_instant(as_text(cell), self._zone)
        value = self._choose_value(cell)
        if not 2000 <= value.year < 2100:
            raise ValueError(f"{quote_value(as_text(cell))} is outside the years 2000 to 2099")
        if date_only and isinstance(value, datetime):
            value = value.date()
        return parse_instant(value, self._zone, end_of_day=end_of_day)

    def _choose_value(self, cell: Cell) -> date:
        """Return the one date that a cell means. Raises ValueError if it is no date or is ambiguous."""
        values = self._values_by_cell.get(cell) or possible_dates(cell)
        if not values:
            raise ValueError(f"{quote_value(as_text(cell))} is not a date; {_advice_for_bad_date(cell)}")
        if self._stated_order:
            if self._stated_order not in values:
                raise ValueError(f"{quote_value(cell)} is not a date with --date-order {self._stated_order}")
            return values[self._stated_order]
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if len(self._orders_seen) == 1:
            return values[next(iter(self._orders_seen))]
        # No country writes the month first with points.
        if not self._orders_seen and re.match(r"\d\d?\. ?\d\d?\.", str(cell)):
            return values["dmy"]
        raise ValueError(
            f"{quote_value(cell)} is ambiguous: --date-order dmy reads it as {values['dmy']:%Y-%m-%d}, "
            f"--date-order mdy as {values['mdy']:%Y-%m-%d}"
        )


def _advice_for_bad_date(cell: Cell) -> str:
    text = as_text(cell)
    if text.startswith("="):
        return UNSAVED_FORMULA_ADVICE
    if text.startswith("##"):  # A spreadsheet shows this for a date that does not fit its column.
        return "widen the column, and save the file again"
    return "write 2027-03-14 or 2027-03-14 16:00"
