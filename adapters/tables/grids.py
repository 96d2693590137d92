"""Defines a grid of cells, and cuts text files into grids. Nothing here knows what the cells mean."""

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
"""The value of a cell. Text is trimmed, and "" is an empty cell. Only a workbook gives the other types."""

EMPTY_CELLS = ("", "-", "\u2013", "\u2014")
"""What people put in a cell that has no value: nothing, or a dash."""
MAX_CELLS = 5_000_000
HEADER_SEARCH_ROWS = 50
"""The header must be among this many rows that are not empty."""
_DELIMITERS = "\t;,|"
_DELETE_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_END_MARKER = "\0"
"""A line that is appended to the text. If it turns up inside a cell, a quotation mark was never closed."""


class Row(NamedTuple):
    """A row of cells. `number` is the line of a text file or the row of a sheet, counted from 1."""

    number: int
    cells: tuple[Cell, ...]

    def at(self, column: int) -> Cell:
        """Return the cell in a column, counted from 0. Beyond the end of the row, cells are empty."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass
class Grid:
    """One way to read a file as rows: one of its sheets, or its text cut at one delimiter. Empty rows are left out.

    Only the first rows are read, into `head`, so that choosing among grids costs little. `rest` yields the others.
    """

    rest: Iterator[Row]
    sheet: str | None = None
    delimiter: str | None = None
    head: list[Row] = field(init=False)

    def __post_init__(self) -> None:
        self.head = list(islice(self.rest, HEADER_SEARCH_ROWS))


class UnclosedQuote(str):
    """The only cell of a row in which a quotation mark opens and is never closed. It is the last row of its grid."""


def is_workbook(data: bytes, name: str) -> bool:
    """Return whether a file is a zip archive, as xlsx is. Raises InputError for Excel's older binary format."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: an old .xls or a password-protected workbook; save it as plain xlsx or as CSV")
    return data.startswith(b"PK\x03\x04")


def clean_text(text: str) -> str:
    """Return a cell's text without outer spaces and invisible characters, in Unicode's composed form."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_DELETE_INVISIBLE))
    text = text.strip()
    # Exports write ="007" to keep a spreadsheet from dropping the zeros.
    return text[2:-1] if re.fullmatch(r'="[^"]*"', text) else text


def read_text_grids(text: str, name: str) -> list[Grid]:
    """Return a grid for each delimiter that occurs in the text, or only for the one that a `sep=` line declares."""
    if re.match(r"\s*<(\?xml|!doctype|html|table|meta|head|style)\b", text, re.IGNORECASE):
        raise InputError(f"{name}: a web page or XML, whatever its name; save it from a spreadsheet as xlsx or as CSV")
    declaration = re.match(r'"?sep=(?P<delimiter>.)"?[ \t,;]*\n', text, re.IGNORECASE)
    if declaration and declaration["delimiter"] != '"':
        delimiters = [declaration["delimiter"]]
        text = "\n" + text[declaration.end() :]  # An empty line in its place keeps the line numbers.
    else:
        delimiters = [delimiter for delimiter in _DELIMITERS if delimiter in text] or [","]
    return [Grid(_split_rows(text, delimiter, name), delimiter=delimiter) for delimiter in delimiters]


def _split_rows(text: str, delimiter: str, name: str) -> Iterator[Row]:
    """Yield the rows of a CSV text that are not empty."""
    reader = csv.reader(io.StringIO(f"{text}\n{_END_MARKER}"), delimiter=delimiter, skipinitialspace=delimiter != " ")
    line = 1
    cell_count = 0
    try:
        for raw_cells in reader:
            if raw_cells == [_END_MARKER]:
                return
            if raw_cells and raw_cells[-1].endswith(_END_MARKER):
                break
            cell_count += len(raw_cells)
            check_cell_count(cell_count, name)
            cells = tuple(map(clean_text, raw_cells))
            if any(cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        pass
    # With the wrong delimiter this is no fault of the file, so the error is raised only if this grid is chosen.
    yield Row(line, (UnclosedQuote('"'),))


def check_cell_count(count: int, name: str) -> None:
    """Raise InputError if a file has too many cells."""
    if count > MAX_CELLS:
        raise InputError(f"{name}: more than {MAX_CELLS:,} cells")
