"""Reads durations as stopwatches and people write them: `475`, `7:55`, `0:07:55.3`, `7'55"`, `7 min 55 s`."""

import re
from collections.abc import Iterable
from datetime import time, timedelta
from typing import Literal

from ...shop.errors import quote_value
from ...shop.values import UNIT_MS, TimeUnit
from ..files.text import NoteCallback
from .grids import Cell
from .numerals import NumberReader, possible_numbers
from .table import Table, as_text, normalise_title

ClockFormat = Literal["m:s", "h:m"]
"""What stands on either side of a duration's first colon: minutes and seconds, or hours and minutes."""

_UNIT_WORDS: dict[TimeUnit, str] = {
    "s": 's sec secs second seconds detik dtk det sek sekunden "',
    "min": "m min mins minute minutes minuten menit mnt '",
    "h": "h hr hrs hour hours stunden jam",
}
UNIT_BY_WORD = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
_UNIT_IN_BRACKETS = re.compile(r"[(\[] *(?:in |dalam )?(?P<unit>[a-z]+)")
_UNIT_AT_END = re.compile(r"(?:(?P<rest>.*?)[ _,/-]+)??(?:in[ _]|dalam[ _])?(?P<unit>[a-z]+)\.?")
_STRAIGHTEN_QUOTES = str.maketrans("\u2019\u2032\u201d\u2033", "''\"\"")
_COLON_FORM = re.compile(
    r"(?P<first>\d{1,6}):(?P<second>[0-5]\d)(?::(?P<third>\d\d))?(?:[.,](?P<fraction>\d{1,9}))?", re.ASCII
)
_STOPWATCH_FORM = re.compile(r"(?P<minutes>\d{1,6})' ?(?P<seconds>[0-5]\d)(?:\" ?(?P<fraction>\d{1,3}))?", re.ASCII)
_NUMBER_WITH_UNIT = re.compile(r" ?([\d.,]+) ?([a-z]+|'|\")\.?", re.ASCII)


def split_unit_from_title(title: Cell) -> tuple[str, TimeUnit | None]:
    """Return a normalised title without its unit of time, and that unit.

    `Time (s)`, `time_s`, `TimeSec`, `Time in seconds` and `Seconds` all give "time" and "s".
    """
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", as_text(title)[:200]).casefold()
    match = _UNIT_IN_BRACKETS.search(text)
    if match and match["unit"] in UNIT_BY_WORD:
        return normalise_title(text) or "time", UNIT_BY_WORD[match["unit"]]
    match = _UNIT_AT_END.fullmatch(text)
    # A short word that stands alone, such as `min`, may mean something else.
    if match and match["unit"] in UNIT_BY_WORD and (match["rest"] or len(match["unit"]) > 3):
        return normalise_title(match["rest"] or "time"), UNIT_BY_WORD[match["unit"]]
    return normalise_title(text), None


class DurationReader:
    """Reads the durations in some columns of a table. Each kind of assumption that it makes is noted once."""

    def __init__(self, table: Table, columns: Iterable[int], clock: ClockFormat | None, note: NoteCallback) -> None:
        columns = list(columns)
        self._numbers = NumberReader(table, columns)
        self._clock = clock
        self._table_name = table.name
        self._note = note
        self._noted_assumptions: set[str] = set()
        cells = (row.at(column) for row in table.rows for column in columns)
        texts = [_normalise(cell) for cell in cells if cell != ""]
        # A spreadsheet takes a typed 7:55 for hours and minutes, and keeps it as 07:55:00.
        whole_minutes = sum(bool(re.fullmatch(r"\d+:\d\d:00", text)) for text in texts)
        self._mostly_whole_minutes = 2 * whole_minutes > len(texts)

    def read(self, cell: Cell) -> tuple[float, TimeUnit | None]:
        """Return a cell's duration, with its unit if the cell gives one. Raises ValueError."""
        if possible_numbers(cell):
            if self._numbers.assumes_point(cell):
                self._note_once("point", f"{cell} with a decimal point; if it parts thousands, give --decimal comma")
            return self._numbers.read(cell), None
        text = _normalise(cell)
        if match := _COLON_FORM.fullmatch(text):
            seconds = self._read_two_parts(match) if match["third"] is None else self._read_three_parts(match)
            return seconds, "s"
        if match := _STOPWATCH_FORM.fullmatch(text):
            return int(match["minutes"]) * 60 + float(f"{match['seconds']}.{match['fraction'] or 0}"), "s"
        if duration := self._read_with_units(text):
            return duration
        if text.startswith("="):
            return self._numbers.read(cell), None  # This raises, with advice about the formula.
        raise ValueError(f"{quote_value(str(cell))} is not a length of time; write 475, 7:55 or 7 min 55 s")

    def _read_with_units(self, text: str) -> tuple[float, TimeUnit] | None:
        """Return a duration such as `7 min 55 s` in its smallest unit, or None if the text has another form."""
        parts = _NUMBER_WITH_UNIT.findall(text)
        if not parts or _NUMBER_WITH_UNIT.sub("", text) or any(word not in UNIT_BY_WORD for _, word in parts):
            return None
        units = [UNIT_BY_WORD[word] for _, word in parts]
        if units != sorted(set(units), key=UNIT_MS.__getitem__, reverse=True):
            return None
        total_ms = sum(self._numbers.read(number) * UNIT_MS[UNIT_BY_WORD[word]] for number, word in parts)
        return total_ms / UNIT_MS[units[-1]], units[-1]

    def _read_two_parts(self, match: re.Match[str]) -> float:
        """Return the seconds of a duration such as `7:55`: minutes and seconds, unless `--clock h:m` is given."""
        first = int(match["first"])
        second = int(match["second"])
        fraction = float(f"0.{match['fraction'] or 0}")
        self._note_clock(match[0], f"{first} min {second + fraction:g} s", "h:m", "hours and minutes")
        return (first * 60 + second + fraction) * (60 if self._clock == "h:m" else 1)

    def _read_three_parts(self, match: re.Match[str]) -> float:
        """Return the seconds of a duration such as `7:55:30`.

        It is hours, minutes and seconds. With `--clock m:s` and no fraction, it is minutes, seconds and hundredths.
        """
        first = int(match["first"])
        second = int(match["second"])
        third = int(match["third"])
        has_fraction = bool(match["fraction"])
        fraction = float(f"0.{match['fraction'] or 0}")
        if self._clock == "m:s" and not has_fraction:
            return first * 60 + second + third / 100
        as_minutes = f"{first} min {second + third / 100:g} s"
        as_hours = f"{first} h {second} min {third + fraction:g} s"
        if third >= 60:
            raise ValueError(f"{quote_value(match[0])} has more than 59 seconds; --clock m:s reads it as {as_minutes}")
        if self._mostly_whole_minutes and self._clock is None and not has_fraction:
            raise ValueError(
                f"{quote_value(match[0])} is ambiguous: --clock m:s reads it as {as_minutes}, --clock h:m as {as_hours}"
            )
        if not has_fraction:
            self._note_clock(match[0], as_hours, "m:s", "minutes, seconds and hundredths")
        return first * 3600 + second * 60 + third + fraction

    def _note_clock(self, text: str, read_as: str, other_clock: ClockFormat, other_meaning: str) -> None:
        """Note how a duration with colons was read and how to get the other meaning, unless `--clock` was given."""
        if self._clock is None:
            self._note_once(other_clock, f"{text} as {read_as}; give --clock {other_clock} for {other_meaning}")

    def _note_once(self, assumption: str, description: str) -> None:
        if assumption not in self._noted_assumptions:
            self._noted_assumptions.add(assumption)
            self._note(f"{self._table_name}: reading {description}")


def _normalise(cell: Cell) -> str:
    """Return a cell as lower-case text with straight quotes and single spaces. A workbook's time becomes `h:mm:ss`."""
    if isinstance(cell, timedelta) and cell >= timedelta(0):
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    text = cell.isoformat() if isinstance(cell, time) else str(cell)[:100]
    text = text.casefold().translate(_STRAIGHTEN_QUOTES).replace("''", '"').removeprefix("'")
    return " ".join(text.split())
