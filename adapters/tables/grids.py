"""Files as grids of cells, before anything is known about what they mean."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from itertools import islice
from typing import NamedTuple

from ...shop.errors import InputError

Cell = str | float | date | time | timedelta
"""Text is trimmed, and "" is an empty cell. Only a workbook gives the other kinds."""

MOST_CELLS = 5_000_000
HEAD = 50
"""The header is among this many filled rows."""
_DELIMITERS = "\t;,|"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_END = "\0"


class Row(NamedTuple):
    """`number` is the line of a text file or the row of a sheet."""

    number: int
    cells: tuple[Cell, ...]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass
class Grid:
    """One way to see a file: a sheet, or its text cut at one delimiter. Empty rows are left out.

    Only `head` is read at first, so that choosing among grids costs little.
    """

    rest: Iterator[Row]
    sheet: str | None = None
    delimiter: str | None = None
    head: list[Row] = field(init=False)

    def __post_init__(self) -> None:
        self.head = list(islice(self.rest, HEAD))


class UnclosedQuote(str):
    """Stands for the row in which a quotation mark opens and takes the rest of the file with it."""


def is_workbook(data: bytes, name: str) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: an old .xls or a password-protected workbook; save it as plain xlsx or as CSV")
    return data.startswith(b"PK\x03\x04")


def clean(text: str) -> str:
    text = text.strip() if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()
    # Exports write ="007" to keep a spreadsheet from dropping the zeros.
    return text[2:-1] if re.fullmatch(r'="[^"]*"', text) else text


def text_grids(text: str, name: str) -> list[Grid]:
    if re.match(r"\s*<(\?xml|!doctype|html|table|meta|head|style)\b", text, re.IGNORECASE):
        raise InputError(f"{name}: a web page or XML, whatever its name; save it from a spreadsheet as xlsx or as CSV")
    declared = re.match(r'"?sep=(.)"?[ \t,;]*\n', text, re.IGNORECASE)
    if declared and declared[1] != '"':
        return [Grid(_text_rows("\n" + text[declared.end() :], declared[1], name), delimiter=declared[1])]
    delimiters = [each for each in _DELIMITERS if each in text] or [","]
    return [Grid(_text_rows(text, each, name), delimiter=each) for each in delimiters]


def _text_rows(text: str, delimiter: str, name: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=delimiter, skipinitialspace=delimiter != " ")
    line, count = 1, 0
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                break
            count = counted(count + len(cells), name)
            if any(row := tuple(map(clean, cells))):
                yield Row(line, row)
            line = reader.line_num + 1
    except csv.Error:
        pass
    # Under the wrong delimiter this is no fault of the file, so it is raised only once the grid is chosen.
    yield Row(line, (UnclosedQuote('"'),))


def counted(cells: int, name: str) -> int:
    if cells > MOST_CELLS:
        raise InputError(f"{name}: more than {MOST_CELLS:,} cells")
    return cells
