"""Dates as people write them: `2027-03-14`, `14/03/2027 16:00`, `3/14/27 4:00 PM`, `14 Maret 2027`."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, tzinfo

from ...shop.errors import quote_value
from ...shop.values import parse_instant
from .grids import Cell
from .table import UNSAVED, DateOrder, Table, as_text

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
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
}
_WEEKDAY = re.compile(r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|senin|selasa|rabu|kamis|jum'?at|sabtu|minggu)\W+")
_CLOCK = re.compile(
    r"(?:,? (?:at )?|t)(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]))"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<utc>z|utc|gmt)?(?P<offset>[+-]\d\d(?::?\d\d)?)?$"
)
_OFFSETS = {"wib": "+07:00", "wita": "+08:00", "wit": "+09:00"}
# Spreadsheets count days from here; the range is the years 2000 to 2099.
_DAY_ZERO, _SERIALS = date(1899, 12, 30), range(36_526, 73_051)


def readings(cell: Cell) -> dict[DateOrder, date]:
    """What a cell means under each order of day and month that it fits. `03/04/2027` fits both and differs."""
    if isinstance(cell, date):
        return {"dmy": cell, "mdy": cell}
    text = " ".join(unicodedata.normalize("NFKC", as_text(cell)[:100]).casefold().split())
    with suppress(ValueError):
        return readings(date.fromisoformat(text) if len(text) <= 10 else datetime.fromisoformat(text.upper()))
    if (serial := re.fullmatch(r"([0-9]{5})(?:[.,]([0-9]+))?", text)) and int(serial[1]) in _SERIALS:
        day, seconds = _DAY_ZERO + timedelta(int(serial[1])), round(float(f"0.{serial[2] or 0}") * 86_400)
        return readings(datetime.combine(day, time()) + timedelta(seconds=seconds) if seconds else day)
    text = re.sub(r" (wib|wita|wit)$", lambda zone: _OFFSETS[zone[1]], _WEEKDAY.sub("", text))
    clock = _CLOCK.search(text)
    found: dict[DateOrder, date] = {}
    for order, (year, month, number) in _days(text[: clock.start()] if clock else text).items():
        with suppress(ValueError, OverflowError):
            day = date(year + 2000 * (year < 100), month, number)
            found[order] = _at(day, clock) if clock else day
    return found


def _days(text: str) -> dict[DateOrder, tuple[int, int, int]]:
    parts = re.findall(r"[0-9]+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|[年月日]", " ", text))
    digits = [part for part in parts if part.isascii() and part.isdigit()]
    months = [_MONTHS[part] for part in parts if part in _MONTHS]
    if len(parts) != 3 or len(digits) + len(months) != 3 or len(months) > 1:
        return {}
    first, last, year_first = int(digits[0]), int(digits[-1]), len(digits[0]) == 4
    if not year_first and len(digits[-1]) not in (2, 4):
        return {}
    middle = months[0] if months else int(digits[1])
    if year_first or months:
        day = (first, middle, last) if year_first else (last, middle, first)
        return {"dmy": day, "mdy": day}
    return {"dmy": (last, middle, first), "mdy": (last, first, middle)}


def _at(day: date, clock: re.Match[str]) -> datetime:
    hour, minute, second = int(clock["hour"]), int(clock["minute"] or 0), (clock["second"] or "0").replace(",", ".")
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    since_midnight = timedelta(hours=hour, minutes=minute, seconds=float(second))
    if minute > 59 or float(second) >= 60 or since_midnight > timedelta(days=1):
        raise ValueError("no such time of day")
    zone = time.fromisoformat(f"00:00{clock['offset']}").tzinfo if clock["offset"] else UTC if clock["utc"] else None
    return datetime.combine(day, time(), zone) + since_midnight


class Dates:
    """Reads the dates of some columns. Cells that fit one order of day and month only settle those that fit both."""

    def __init__(self, table: Table, columns: Iterable[int], zone: tzinfo) -> None:
        self._zone, self._stated = zone, table.options.date_order
        cells = {row.at(column) for column in columns for row in table.rows}
        self._readings = {cell: readings(cell) for cell in cells}
        self._shown = {order for each in self._readings.values() if len(each) == 1 for order in each}

    def is_midnight(self, cell: Cell) -> bool:
        """Whether a cell is a date with 00:00:00, as databases print one. `2027-03-14T00:00` is meant as it stands."""
        if isinstance(cell, str) and re.search(r"\dT\d", cell):
            return False
        values = self._readings[cell].values()
        return any(isinstance(each, datetime) and not each.tzinfo and each.time() == time() for each in values)

    def has_time(self, cell: Cell) -> bool:
        return any(isinstance(each, datetime) for each in self._readings[cell].values())

    def read(self, cell: Cell, *, end_of_day: bool = False, date_only: bool = False) -> int:
        """Epoch milliseconds. A time without an offset is on the zone's wall clock."""
        if re.fullmatch("[0-9]{9,16}", as_text(cell)):
            return parse_instant(as_text(cell), self._zone)
        moment = self._moment(cell)
        if not 2000 <= moment.year < 2100:
            raise ValueError(f"{quote_value(as_text(cell))} is outside the years 2000 to 2099")
        if date_only and isinstance(moment, datetime):
            moment = moment.date()
        return parse_instant(moment, self._zone, end_of_day=end_of_day)

    def _moment(self, cell: Cell) -> date:
        values = self._readings.get(cell) or readings(cell)
        if not values:
            advice = "write 2027-03-14 or 2027-03-14 16:00"
            if isinstance(cell, str) and cell.startswith(("=", "##")):
                advice = UNSAVED if cell[0] == "=" else "widen the column, and save the file again"
            raise ValueError(f"{quote_value(as_text(cell))} is not a date; {advice}")
        if self._stated:
            if self._stated not in values:
                raise ValueError(f"{quote_value(cell)} is not a date with --date-order {self._stated}")
            return values[self._stated]
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if len(self._shown) == 1:
            return values[next(iter(self._shown))]
        # No country writes the month first with points.
        if not self._shown and re.match(r"\d\d?\. ?\d\d?\.", str(cell)):
            return values["dmy"]
        raise ValueError(
            f"{quote_value(cell)} is ambiguous: --date-order dmy reads it as {values['dmy']:%Y-%m-%d}, "
            f"--date-order mdy as {values['mdy']:%Y-%m-%d}"
        )
