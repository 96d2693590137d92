"""The one table reader: finds the header in a CSV or xlsx file and gives the rows below it with their places."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from flowdispatch.adapters.grids import Cell, Grid, Row, UnclosedQuote, is_workbook, sheet_grids, text_grids
from flowdispatch.adapters.text import Note, decode, unheard
from flowdispatch.shop.errors import InputError, quoted, unknown

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]
Rating = Callable[[Sequence[Cell]], int]
"""How much a row looks like the header. The first row with the highest rating is taken; 0 is never."""

SHOWN = 10
TOTALS = frozenset({"total", "totals", "grandtotal", "subtotal", "sum", "jumlah", "summe", "gesamt"})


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
        rows = (self.header, *self.rows)
        width = len(self.header.cells) if self.delimiter else max(len(row.cells) for row in rows)
        return [column for column in range(width) if any(row.at(column) != "" for row in rows)]

    def label(self, column: int) -> str:
        return quoted(self.title(column)) if self.title(column) else _letters(column)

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
        lines = [f"{self.name}: {fault}" for fault in faults[:SHOWN]]
        if len(faults) > SHOWN:
            lines.append(f"{self.name}: and {len(faults) - SHOWN} more")
        if lines:
            raise InputError("\n".join(lines))


def read_table(
    data: bytes,
    name: str,
    rating: Rating,
    *,
    wanted: str,
    options: TableOptions,
    note: Note = unheard,
    expected: Iterable[str] = (),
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
        note(f"{name}: reading the sheet {quoted(grid.sheet)}; --sheet picks another")
        name = f"{name}, sheet {quoted(grid.sheet)}"
    header, *rows = *grid.head[index:], *grid.rest
    if rows and isinstance(rows[-1].cells[0], UnclosedQuote):
        raise InputError(f'{name}: row {rows[-1].number}: a quotation mark (") opens a cell and is never closed')
    if index:
        note(f"{name}: the header is row {header.number}; what stands above it is ignored")
    # Paged reports repeat their header.
    body = [row for row in rows if row.cells != header.cells and not _is_comment(row)]
    return Table(name, header, body, grid.delimiter, options)


def _grids(data: bytes, name: str, options: TableOptions, note: Note, expected: Iterable[str]) -> list[Grid]:
    if not is_workbook(data, name):
        text, guess = decode(data, name, encoding=options.encoding, expected=expected)
        if guess:
            note(f"{name}: not UTF-8, so read as {guess}; if names look wrong, give --encoding")
        return text_grids(text, name)
    grids = [grid for grid in sheet_grids(data, name, hidden=options.sheet is not None) if grid.head]
    if options.sheet is None:
        return grids
    sheets = {str(grid.sheet): grid for grid in grids}
    if options.sheet not in sheets:
        raise InputError(f"{name}: --sheet: {unknown('sheet', options.sheet, sheets)}")
    return [sheets[options.sheet]]


def _is_comment(row: Row) -> bool:
    return isinstance(row.cells[0], str) and row.cells[0].startswith("# ") and not any(row.cells[1:])


def as_text(cell: Cell) -> str:
    """A cell as a name. A workbook keeps the id 1001 as a number, perhaps as 1001.0."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def as_name(cell: Cell) -> str:
    text = as_text(cell)
    if "\n" in text:
        raise ValueError(f"{quoted(text)} runs over several lines; is a quotation mark missing?")
    return text


def key(cell: Cell) -> str:
    """A title without case, spacing, punctuation or a unit in brackets: `Qty. (pcs)` is `qty`."""
    return re.sub(r"\(.*\)|\[.*]|[\W_]", "", as_text(cell)[:200].casefold())


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)
