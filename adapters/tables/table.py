"""The one table reader: finds the header in a CSV or xlsx file and gives the rows below it with their places."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice
from typing import Literal

from ...shop.errors import InputError, describe_unknown, quote_value, raise_row_faults
from ..files.text import NoteCallback, decode_text, ignore_note
from .grids import Cell, Grid, Row, UnclosedQuote, is_workbook, text_grids
from .workbooks import sheet_grids

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]
Rating = Callable[[Sequence[Cell]], int]
"""How much a row looks like the header. The first row with the highest rating is taken; 0 is never."""

UNSAVED = "open and save the file in a spreadsheet, so that the formula has a value"
TOTALS = frozenset({"total", "totals", "grandtotal", "subtotal", "sum", "jumlah", "summe", "gesamt"})
_RULE = re.compile(r"[-=_+*|: ]*")
_FOOTER = re.compile(
    r"\W*(?:(?:page|halaman|hal|seite)\W+\d|\d+ (?:rows?|records?|orders?|items?|baris)\b|end of\b|completion time:"
    r"|(?:printed|generated|exported|created|dicetak|gedruckt)\b(?!-)|(?:notes?|source|catatan|sumber) ?:)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class TableOptions:
    """What settles a file that can be read in two ways. Each is a command-line option of the same name."""

    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Table:
    """`delimiter` is None for a sheet of a workbook."""

    name: str
    header: Row
    rows: Sequence[Row]
    delimiter: str | None
    options: TableOptions

    def title(self, column: int) -> str:
        return " ".join(as_text(self.header.at(column)).split())

    def columns(self) -> list[int]:
        """The columns that hold a title or a value. In a text file, cells beyond the header's are `overflow`."""
        width = len(self.header.cells) if self.delimiter else None
        rows = (self.header, *self.rows)
        return sorted({column for row in rows for column, cell in enumerate(row.cells[:width]) if cell != ""})

    def label(self, column: int) -> str:
        return quote_value(self.title(column)) if self.title(column) else _letters(column)

    def place(self, row: Row, column: int | None = None) -> str:
        if column is None:
            return f"row {row.number}"
        return f"row {row.number}, column {self.label(column)} (cell {_letters(column)}{row.number})"

    def overflow(self, row: Row) -> str | None:
        """The fault of a line with more cells than the header, whose values may all have slipped."""
        width = len(self.header.cells)
        if self.delimiter and any(row.cells[width:]):
            advice = f"put a value that holds {self.delimiter!r} in double quotes"
            return f"{self.place(row)}: {len(row.cells)} cells, but the header has {width}; {advice}"
        return None

    def refuse(self, faults: Sequence[str]) -> None:
        """Raise the faults of all rows at once, if there are any, so that one round of edits mends the file."""
        raise_row_faults(self.name, faults)


def read_table(
    data: bytes,
    name: str,
    rating: Rating,
    *,
    wanted: str,
    options: TableOptions,
    note: NoteCallback = ignore_note,
    expected: Iterable[str] = (),
    most_rows: int | None = None,
) -> Table:
    """The table under the row that `rating` likes best, on any sheet and with any delimiter.

    `wanted` describes the header to a user whose file has none. `expected` words help to tell code pages apart.
    """
    grids = _grids(data, name, options, note, expected)
    rated = [(rating(row.cells), grid, index) for grid in grids for index, row in enumerate(grid.head)]
    if not rated:
        raise InputError(f"{name}: the file is empty")
    best, grid, index = max(rated, key=lambda each: each[0])
    if best <= 0:
        raise InputError(f"{name}: row {grid.head[0].number}: no header row found; {wanted}")
    if grid.sheet is not None and len(grids) > 1:
        note(f"{name}: reading the sheet {quote_value(grid.sheet)}; --sheet picks another")
        name = f"{name}, sheet {quote_value(grid.sheet)}"
    header = grid.head[index]
    below = _body(chain(grid.head[index + 1 :], grid.rest), header, grid.head[:index], left_out := list[Row]())
    rows = list(islice(below, most_rows and most_rows + 1))
    if most_rows and len(rows) > most_rows:
        raise InputError(f"{name}: more than {most_rows:,} rows; split the file, or use flowdispatch send")
    if rows and isinstance(rows[-1].cells[0], UnclosedQuote):
        raise InputError(f'{name}: row {rows[-1].number}: a quotation mark (") opens a cell and is never closed')
    if index:
        note(f"{name}: the header is row {header.number}; what stands above it is ignored")
    if left_out:
        more = f" and {len(left_out) - 1} more" if left_out[1:] else ""
        first = f"row {left_out[0].number} ({quote_value(_filled(left_out[0])[0])})"
        note(f"{name}: ignoring {first}{more} as a title or footer")
    return Table(name, header, rows, grid.delimiter, options)


def _body(rows: Iterable[Row], header: Row, above: Sequence[Row], left_out: list[Row]) -> Iterator[Row]:
    """The rows without what a printed report adds: rules, footers, and its titles and header on every page."""
    titles = {_pattern(_filled(row)) for row in above if len(_filled(row)) < min(3, len(_filled(header)))}
    for row in rows:
        filled = _filled(row)
        if row.cells == header.cells or _is_comment(row) or _is_rule(filled):
            continue
        if len(filled) <= 2 and (_pattern(filled) in titles or _is_footer(filled)):
            left_out.append(row)
        else:
            yield row


def _filled(row: Row) -> list[Cell]:
    return [cell for cell in row.cells if cell != ""]


def _pattern(cells: Sequence[Cell]) -> tuple[str, ...]:
    """A title without the numbers that change from page to page. One word could be an id, so it keeps them."""
    return tuple(re.sub(r"\d+", "0", text) if text.count(" ") > 1 else text for text in map(as_text, cells))


def _is_rule(cells: Sequence[Cell]) -> bool:
    return all(isinstance(cell, str) and _RULE.fullmatch(cell) for cell in cells)


def _is_footer(cells: Sequence[Cell]) -> bool:
    has_number = any(re.fullmatch(r"[\d.,]+|\d+:\d\d:\d\d", as_text(cell)) for cell in cells)
    return not has_number and bool(_FOOTER.match(as_text(cells[0])))


def _grids(data: bytes, name: str, options: TableOptions, note: NoteCallback, expected: Iterable[str]) -> list[Grid]:
    if not is_workbook(data, name):
        text, guess = decode_text(data, name, encoding=options.encoding, expected=expected)
        if guess:
            note(f"{name}: not UTF-8, so read as {guess}; if names look wrong, give --encoding")
        return text_grids(text, name)
    grids = [grid for grid in sheet_grids(data, name, hidden=options.sheet is not None) if grid.head]
    if options.sheet is None:
        return grids
    sheets = {str(grid.sheet): grid for grid in grids}
    if options.sheet not in sheets:
        raise InputError(f"{name}: --sheet: {describe_unknown('sheet', options.sheet, sheets)}")
    return [sheets[options.sheet]]


def _is_comment(row: Row) -> bool:
    return isinstance(row.cells[0], str) and row.cells[0].startswith("# ") and not any(row.cells[1:])


def as_text(cell: Cell) -> str:
    """A cell as a name. A workbook keeps the id 1001 as a number, perhaps as 1001.0."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def as_name(cell: Cell) -> str:
    text = as_text(cell)
    if "\n" in text:
        raise ValueError(f"{quote_value(text)} runs over several lines; is a quotation mark missing?")
    return text


def key(cell: Cell) -> str:
    """A title without case, spacing, punctuation or a unit in brackets: `Qty. (pcs)` is `qty`."""
    return _key(as_text(cell)[:200].casefold())


@lru_cache(maxsize=4096)
def _key(title: str) -> str:
    return re.sub(r"\(.*\)|\[.*]|[\W_]", "", title)


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
