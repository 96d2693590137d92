"""Lengths of time as stopwatches and people write them: `475`, `7:55`, `0:07:55.3`, `7'55"`, `7 min 55 s`."""

import re
from collections.abc import Iterable
from datetime import time, timedelta
from typing import Literal

from ...shop.errors import quote_value
from ...shop.values import SECOND, UNIT_MS, TimeUnit
from ..files.text import NoteCallback
from .grids import Cell
from .numerals import Numbers, readings
from .table import Table

ClockFormat = Literal["m:s", "h:m"]
"""What stands on either side of a time's first colon."""

_WORDS: dict[TimeUnit, str] = {
    "s": 's sec secs second seconds detik dtk det sek "',
    "min": "m min mins minute minutes menit mnt '",
    "h": "h hr hrs hour hours jam",
}
UNITS = {word: unit for unit, words in _WORDS.items() for word in words.split()}
_QUOTES = str.maketrans("\u2019\u2032\u201d\u2033", "''\"\"")
_COLONS = re.compile(r"(\d{1,6}):([0-5]\d)(?::(\d\d))?(?:[.,](\d{1,9}))?", re.ASCII)
_DISPLAY = re.compile(r"(\d{1,6})' ?([0-5]\d)(?:\" ?(\d{1,3}))?", re.ASCII)
_PART = re.compile(r" ?([\d.,]+) ?([a-z]+|'|\")\.?", re.ASCII)


def _text(cell: Cell) -> str:
    if isinstance(cell, timedelta) and cell >= timedelta(0):
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    text = cell.isoformat() if isinstance(cell, time) else str(cell)[:100]
    return " ".join(text.casefold().translate(_QUOTES).replace("''", '"').removeprefix("'").split())


class Durations:
    """Reads the times of some columns."""

    def __init__(self, table: Table, columns: Iterable[int], clock: ClockFormat | None, note: NoteCallback) -> None:
        columns = list(columns)
        self._numbers, self._clock, self._name, self._note = Numbers(table, columns), clock, table.name, note
        self._told: set[str] = set()
        cells = [_text(cell) for row in table.rows for column in columns if (cell := row.at(column)) != ""]
        # A spreadsheet takes a typed 7:55 for hours and minutes, and keeps it as 07:55:00.
        whole = sum(bool(re.fullmatch(r"\d+:\d\d:00", cell)) for cell in cells)
        self._retyped = 2 * whole > len(cells)

    def read(self, cell: Cell) -> tuple[float, TimeUnit | None]:
        """The length, with its unit if the cell tells it."""
        if readings(cell):
            if self._numbers.assumes(cell):
                self._tell_once("point", f"{cell} with a decimal point; if it parts thousands, give --decimal comma")
            return self._numbers.read(cell), None
        text = _text(cell)
        if found := _COLONS.fullmatch(text):
            return self._on_a_clock(found), "s"
        if found := _DISPLAY.fullmatch(text):
            return int(found[1]) * 60 + float(f"{found[2]}.{found[3] or 0}"), "s"
        parts = _PART.findall(text)
        if parts and not _PART.sub("", text) and all(word in UNITS for _, word in parts):
            units = [UNITS[word] for _, word in parts]
            if units == sorted(set(units), key=UNIT_MS.__getitem__, reverse=True):
                total = sum(self._numbers.read(number) * UNIT_MS[UNITS[word]] for number, word in parts)
                return total / UNIT_MS[units[-1]], units[-1]
        if text.startswith("="):
            return self._numbers.read(cell), None
        raise ValueError(f"{quote_value(str(cell))} is not a length of time; write 475, 7:55 or 7 min 55 s")

    def _on_a_clock(self, found: re.Match[str]) -> float:
        """In seconds."""
        first, second, third, fraction = int(found[1]), int(found[2]), found[3], float(f"0.{found[4] or 0}")
        short = f"{first} min {second + (int(third) / 100 if third else fraction):g} s"
        if third is None:
            self._tell(found, short, "h:m", "hours and minutes")
            return (first * 60 + second + fraction) * (60 if self._clock == "h:m" else 1)
        if self._clock == "m:s" and not found[4]:
            return first * 60 + second + int(third) / 100
        long = f"{first} h {second} min {int(third) + fraction:g} s"
        if int(third) >= 60:
            raise ValueError(f"{quote_value(found[0])} has more than 59 seconds; --clock m:s reads it as {short}")
        if self._retyped and self._clock is None and not found[4]:
            raise ValueError(
                f"{quote_value(found[0])} is ambiguous: --clock m:s reads it as {short}, --clock h:m as {long}"
            )
        if not found[4]:
            self._tell(found, long, "m:s", "minutes, seconds and hundredths")
        return (first * UNIT_MS["h"] + second * UNIT_MS["min"]) / SECOND + int(third) + fraction

    def _tell(self, found: re.Match[str], taken: str, other: ClockFormat, meaning: str) -> None:
        if self._clock is None:
            self._tell_once(other, f"{found[0]} as {taken}; give --clock {other} for {meaning}")

    def _tell_once(self, form: str, reading: str) -> None:
        if form not in self._told:
            self._told.add(form)
            self._note(f"{self._name}: reading {reading}")
