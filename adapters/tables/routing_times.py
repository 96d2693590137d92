"""Reads the setup and running times of a table of routings, in whichever unit their titles and cells give."""

import re
from typing import NamedTuple

from ...shop.errors import quote_value
from ...shop.values import UNIT_MS, YEAR_MS, TimeUnit
from ..files.text import ignore_note
from .durations import UNIT_BY_WORD, DurationReader
from .grids import EMPTY_CELLS, Cell
from .numerals import NumberReader, possible_numbers
from .table import Table, as_text

_UNITS: dict[str, TimeUnit] = {word: unit for word, unit in UNIT_BY_WORD.items() if word.isalpha()} | {
    "sekunden": "s",
    "minuten": "min",
    "std": "h",
    "stunde": "h",
    "stunden": "h",
    "hur": "h",
}
# In a title, "m" is more often a metre and "std" a standard.
_UNIT = "|".join(word for word in _UNITS if word not in ("m", "std"))
_PIECE = "pcs?|pieces?|parts?|units?|items?|ea|each|stk|stück|buah"
_LOT = "batch|lot|load|order|job"
_UNIT_IN_TITLE = re.compile(rf"\b({_UNIT})\b|[(\[](m|std)\b(?! ?/ ?(?:{_UNIT})\b)")
_RATE = re.compile(rf"(?:/|\b(?:per|pro|an?)\b) ?({_UNIT}|std)\b|\b[pu]p(h)\b")
_PER = re.compile(rf"(?:/|\b(?:per|pro|je)\b) ?(?P<count>\d[\d.,]*)? ?(?:(?P<piece>{_PIECE})|(?P<lot>{_LOT}))?\b")
_CLOCK = re.compile(r"\b(?:(?P<hours>h+:mm(?::ss)?)|m+:ss)\b")
_DAYS = re.compile(r"\b(?:d|days?|tage?|hari|weeks?|shifts?|ms)\b")
_FORMAT_WORDS = re.compile(rf"\b(?:in )?(?:{_UNIT})\b|(?:/|\bper\b) ?(?:\d[\d.,]*)? ?(?:{_PIECE}|{_LOT})?\b")
_TWO_PARTS = re.compile(r"'?\d+:\d\d(?:[.,]\d+)?")


class TimeFormat(NamedTuple):
    """What a column's title says about its times.

    A rate counts groups of `pieces` in one `unit`, and any other column gives the time for `pieces`. That is None if
    the title does not say. `is_per_lot` means that it says "per batch" or the like.
    """

    unit: TimeUnit | None
    is_rate: bool = False
    pieces: float | None = None
    is_per_lot: bool = False


def parse_time_title(title: str) -> TimeFormat:
    """Return what a title such as `Run (s/100 pcs)` or `Output (pcs/h)` says. Raises ValueError for another unit."""
    text = title.casefold().replace("_", " ")
    if rate := _RATE.search(text):
        multiple = re.search(rf"[(\[](\d+) ?(?:{_PIECE})? ?$", text[: rate.start()])
        return TimeFormat(_UNITS[rate[1] or rate[2]], is_rate=True, pieces=int(multiple[1]) or 1 if multiple else 1)
    unit: TimeUnit | None = None
    if clock := _CLOCK.search(text):
        unit = "h" if clock["hours"] else "min"
    elif word := _UNIT_IN_TITLE.search(text):
        unit = _UNITS[word[1] or word[2]]
    elif other := _DAYS.search(text):
        raise ValueError(f"{quote_value(other[0])} cannot be converted; give the times in s, min or h")
    per = next((match for match in _PER.finditer(text) if any(match.groups())), None)
    if per is None or per["lot"]:
        return TimeFormat(unit, is_per_lot=per is not None)
    return TimeFormat(unit, pieces=int(re.sub(r"\D", "", per["count"] or "1")) or 1)


def names_time_unit(title: str) -> bool:
    """Return whether a title has a word for a time unit."""
    return bool(_UNIT_IN_TITLE.search(title.casefold().replace("_", " ")))


def strip_time_format(title: str) -> str:
    """Return a title without its unit and what the time is for: `run_min_per_pc` gives `run`."""
    return _FORMAT_WORDS.sub("", title.casefold().replace("_", " "))


def find_time_unit(cell: Cell) -> TimeUnit | None:
    """Return the unit that a cell such as `MIN` or `HOURS` names, or None. `M` is none, since it may be a metre."""
    word = as_text(cell).casefold().rstrip(".")
    return None if word == "m" else _UNITS.get(word)


class TimeReader:
    """Reads the times in some columns of a table, and converts them to the shop's time unit."""

    def __init__(self, table: Table, columns: list[int], shop_unit: TimeUnit) -> None:
        self.numbers = NumberReader(table, columns)
        self._durations = DurationReader(table, columns, "h:m", ignore_note)
        self._shop_unit = shop_unit

    def read(self, cell: Cell, time_format: TimeFormat) -> float:
        """Return the time for one piece, or for one setup. An empty cell gives 0. Raises ValueError."""
        if cell in EMPTY_CELLS:
            return 0
        unit = time_format.unit or self._shop_unit
        if time_format.is_rate:
            rate = self.numbers.read(cell)
            if rate <= 0:
                raise ValueError(f"{quote_value(as_text(cell))} is no rate; it should be above 0")
            value = 1 / rate
        elif isinstance(cell, str) and not possible_numbers(cell) and _RATE.search(cell.casefold()):
            return self._read_stated_rate(cell)
        else:
            value, stated_unit = self._read_duration(cell, time_format)
            unit = stated_unit or unit
        if value < 0:
            raise ValueError(f"{quote_value(as_text(cell))} is below 0")
        factor = UNIT_MS[unit] / UNIT_MS[self._shop_unit] / (time_format.pieces or 1)
        if value * factor * UNIT_MS[self._shop_unit] > YEAR_MS:
            raise ValueError(f"{quote_value(as_text(cell))} gives a time of more than a year")
        return value if factor == 1 and not time_format.is_rate else float(f"{value * factor:.9g}")

    def _read_stated_rate(self, text: str) -> float:
        """Return the time for one piece from a cell such as `120 pcs/h`."""
        number = re.fullmatch(rf"([\d.,]+) ?(?:{_PIECE})? ?(?:/|per) ?\w+", text.casefold())
        if number is None:
            raise ValueError(f"{quote_value(text)} is not a rate; write 120 pcs/h")
        return self.read(number[1], parse_time_title(text))

    def _read_duration(self, cell: Cell, time_format: TimeFormat) -> tuple[float, TimeUnit | None]:
        value, unit = self._durations.read(cell)
        if isinstance(cell, str) and _TWO_PARTS.fullmatch(cell):
            if time_format.unit is None:
                advice = "write h:mm:ss, or add (mm:ss) or (h:mm) to the title"
                raise ValueError(f"{quote_value(cell)} can be minutes and seconds, or hours and minutes; {advice}")
            return (value if time_format.unit == "h" else value / 60), unit
        if time_format.unit in ("s", "min") and unit and not isinstance(cell, str) and value >= 3600 and not value % 60:
            # A spreadsheet takes a typed 7:55 for hours and minutes.
            raise ValueError(f"the cell holds the hours {cell}, but its title says {time_format.unit}; write a number")
        return value, unit
