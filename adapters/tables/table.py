"""Finds the header in a CSV or xlsx file and returns the rows below it. Every kind of table is read this way."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain, islice

from ...shop.errors import InputError, describe_unknown, quote_value, raise_row_faults
from ...shop.settings.tables import DateOrder, DecimalMark, PriorityOrder, TableFormat
from ..files.text import NoteCallback, decode_text, ignore_note
from .grids import Cell, Grid, Row, UnclosedQuote, is_workbook, read_text_grids
from .workbooks import read_sheet_grids

HeaderScorer = Callable[[Sequence[Cell]], int]
"""Returns how much a row looks like the header. The first row with the highest score is taken, unless that is 0."""

UNSAVED_FORMULA_ADVICE = "open and save the file in a spreadsheet, so that the formula has a value"
TOTAL_WORDS = frozenset({"total", "totals", "grandtotal", "subtotal", "sum", "jumlah", "summe", "gesamt"})
_SEPARATOR_LINE = re.compile(r"[-=_+*|: ]*")
_FOOTER = re.compile(
    r"\W*(?:(?:page|halaman|hal|seite)\W+\d|\d+ (?:rows?|records?|orders?|items?|baris)\b|end of\b|completion time:"
    r"|(?:printed|generated|exported|created|dicetak|gedruckt)\b(?!-)|(?:notes?|source|catatan|sumber) ?:)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class TableOptions:
    """The user's choices for a file that can be read in two ways. Each is a command-line option of the same name.

    `columns` is the mapping of `--column`, from title to field. `remembered_columns` is the one in the shop file.
    """

    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None
    sheet: str | None = None
    priorities: PriorityOrder | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    remembered_columns: Mapping[str, str] = field(default_factory=dict)

    def with_remembered(self, remembered: TableFormat) -> TableOptions:
        """Return the options with the shop file's choices wherever the user has made none."""
        return replace(
            self,
            decimal=self.decimal or remembered.decimal,
            date_order=self.date_order or remembered.date_order,
            encoding=self.encoding or remembered.encoding,
            sheet=self.sheet or remembered.sheet,
            priorities=self.priorities or remembered.priorities,
            remembered_columns=remembered.columns,
        )


def parse_column_mapping(choices: Iterable[str] | None) -> dict[str, str]:
    """Return the field by title, from the values of `--column`. A title may itself hold an equals sign."""
    mapping = {}
    for choice in choices or ():
        title, _, field_name = choice.rpartition("=")
        if not 0 < len(title.strip()) <= 200:
            raise InputError(f'--column: {quote_value(choice)} is not TITLE=FIELD; write "Ship date=due"')
        mapping[title.strip()] = field_name.strip().casefold() or "ignore"
    return mapping


@dataclass(frozen=True)
class Table:
    """A header and the data rows below it. Columns are counted from 0.

    `name` is what messages call the file. `delimiter` is None for a sheet of a workbook.
    """

    name: str
    header: Row
    rows: Sequence[Row]
    delimiter: str | None
    options: TableOptions

    def title(self, column: int) -> str:
        """Return a column's title on one line."""
        return " ".join(as_text(self.header.at(column)).split())

    def used_columns(self) -> list[int]:
        """Return the columns that hold a title or a value. In a text file, cells beyond the header do not count."""
        width = len(self.header.cells) if self.delimiter else None
        rows = (self.header, *self.rows)
        return sorted({column for row in rows for column, cell in enumerate(row.cells[:width]) if cell != ""})

    def label(self, column: int) -> str:
        """Return a column's name for messages: its quoted title, or else its letters."""
        title = self.title(column)
        return quote_value(title) if title else _column_letters(column)

    def place(self, row: Row, column: int | None = None) -> str:
        """Return the place of a row or a cell for messages, such as `row 2, column 'due' (cell D2)`."""
        if column is None:
            return f"row {row.number}"
        return f"row {row.number}, column {self.label(column)} (cell {_column_letters(column)}{row.number})"

    def check_row_width(self, row: Row) -> None:
        """Raise InputError for a line of text with more cells than the header, since all its values may be shifted."""
        width = len(self.header.cells)
        if self.delimiter and any(row.cells[width:]):
            advice = f"put a value that holds {self.delimiter!r} in double quotes"
            raise InputError(f"{self.place(row)}: {len(row.cells)} cells, but the header has {width}; {advice}")

    def raise_faults(self, faults: Sequence[str]) -> None:
        """Raise one InputError with the faults of all rows, if there are any, so the user can mend them in one go."""
        raise_row_faults(self.name, faults)


def read_table(
    data: bytes,
    name: str,
    score_header: HeaderScorer,
    *,
    header_hint: str,
    options: TableOptions,
    note: NoteCallback = ignore_note,
    expected_words: Iterable[str] = (),
    max_rows: int | None = None,
) -> Table:
    """Return the table below the row with the best header score, on any sheet and with any delimiter.

    `header_hint` describes the header to a user whose file has none. `expected_words` help to guess the code page.
    Raises InputError.
    """
    grids = _read_grids(data, name, options, note, expected_words)
    grid, header_index = _find_header(grids, score_header, name, header_hint)
    if grid.sheet is not None and len(grids) > 1:
        note(f"{name}: reading the sheet {quote_value(grid.sheet)}; --sheet picks another")
        name = f"{name}, sheet {quote_value(grid.sheet)}"
    header = grid.head[header_index]
    rows_above = grid.head[:header_index]
    rows_below = chain(grid.head[header_index + 1 :], grid.rest)
    ignored: list[Row] = []
    rows = list(islice(_data_rows(rows_below, header, rows_above, ignored), max_rows and max_rows + 1))
    if max_rows and len(rows) > max_rows:
        raise InputError(f"{name}: more than {max_rows:,} rows; split the file, or use flowdispatch send")
    if rows and isinstance(rows[-1].cells[0], UnclosedQuote):
        raise InputError(f'{name}: row {rows[-1].number}: a quotation mark (") opens a cell and is never closed')
    if rows_above:
        note(f"{name}: the header is row {header.number}; what stands above it is ignored")
    if ignored:
        first = f"row {ignored[0].number} ({quote_value(_filled_cells(ignored[0])[0])})"
        more = f" and {len(ignored) - 1} more" if len(ignored) > 1 else ""
        note(f"{name}: ignoring {first}{more} as a title or footer")
    return Table(name, header, rows, grid.delimiter, options)


def as_text(cell: Cell) -> str:
    """Return a cell as text. A whole number gets no decimals, because a workbook may keep the id 1001 as 1001.0."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def parse_name(cell: Cell) -> str:
    """Return a cell as a name or an id. Raises ValueError if it has several lines."""
    text = as_text(cell)
    if "\n" in text:
        raise ValueError(f"{quote_value(text)} runs over several lines; is a quotation mark missing?")
    return text


def normalise_title(cell: Cell) -> str:
    """Return a title without case, spacing, punctuation or a unit in brackets: `Qty. (pcs)` gives `qty`."""
    return _strip_title(as_text(cell)[:200].casefold())


def plural(noun: str, count: int) -> str:
    """Return a noun for a message, with an "s" unless `count` is 1."""
    return noun if count == 1 else f"{noun}s"


@lru_cache(maxsize=4096)
def _strip_title(title: str) -> str:
    return re.sub(r"\(.*\)|\[.*]|[\W_]", "", title)


def _read_grids(
    data: bytes, name: str, options: TableOptions, note: NoteCallback, expected_words: Iterable[str]
) -> list[Grid]:
    """Return the grids in which the table may be. A hidden sheet is among them only if `--sheet` names it."""
    if not is_workbook(data, name):
        text, guessed_code_page = decode_text(data, name, encoding=options.encoding, expected=expected_words)
        if guessed_code_page:
            note(f"{name}: not UTF-8, so read as {guessed_code_page}; if names look wrong, give --encoding")
        return read_text_grids(text, name)
    grids = [grid for grid in read_sheet_grids(data, name, include_hidden=options.sheet is not None) if grid.head]
    if options.sheet is None:
        return grids
    sheets = {str(grid.sheet): grid for grid in grids}
    if options.sheet not in sheets:
        raise InputError(f"{name}: --sheet: {describe_unknown('sheet', options.sheet, sheets)}")
    return [sheets[options.sheet]]


def _find_header(grids: Sequence[Grid], score_header: HeaderScorer, name: str, header_hint: str) -> tuple[Grid, int]:
    """Return the grid that holds the best header, and the header's index in its `head`."""
    candidates = [(grid, index) for grid in grids for index in range(len(grid.head))]
    if not candidates:
        raise InputError(f"{name}: the file is empty")
    scores = [score_header(grid.head[index].cells) for grid, index in candidates]
    best_score = max(scores)
    grid, index = candidates[scores.index(best_score)]
    if best_score <= 0:
        raise InputError(f"{name}: row {grid.head[0].number}: no header row found; {header_hint}")
    return grid, index


def _data_rows(rows: Iterable[Row], header: Row, rows_above: Sequence[Row], ignored: list[Row]) -> Iterator[Row]:
    """Yield the rows that hold data, without what a printed report adds on every page.

    Repeated headers, comments and separator lines are skipped silently. Titles and footers are added to `ignored`.
    """
    title_width_limit = min(3, len(_filled_cells(header)))
    titles = {_title_pattern(cells) for cells in map(_filled_cells, rows_above) if len(cells) < title_width_limit}
    for row in rows:
        filled = _filled_cells(row)
        if row.cells == header.cells or _is_comment(row) or _is_separator_line(filled):
            continue
        if len(filled) <= 2 and (_title_pattern(filled) in titles or _is_footer(filled)):
            ignored.append(row)
        else:
            yield row


def _filled_cells(row: Row) -> list[Cell]:
    return [cell for cell in row.cells if cell != ""]


def _title_pattern(cells: Sequence[Cell]) -> tuple[str, ...]:
    """Return a page title with its numbers masked, since they change from page to page.

    A cell of one or two words could be an id, so it keeps its numbers.
    """
    return tuple(re.sub(r"\d+", "0", text) if text.count(" ") > 1 else text for text in map(as_text, cells))


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    return isinstance(first, str) and first.startswith("# ") and not any(row.cells[1:])


def _is_separator_line(cells: Sequence[Cell]) -> bool:
    return all(isinstance(cell, str) and _SEPARATOR_LINE.fullmatch(cell) for cell in cells)


def _is_footer(cells: Sequence[Cell]) -> bool:
    """Return whether a row starts like a footer and has no cell that could be a quantity or a time."""
    has_number = any(re.fullmatch(r"[\d.,]+|\d+:\d\d:\d\d", as_text(cell)) for cell in cells)
    return not has_number and bool(_FOOTER.match(as_text(cells[0])))


def _column_letters(column: int) -> str:
    """Return a column's name in a spreadsheet: A for 0, Z for 25, AA for 26."""
    prefix = _column_letters(column // 26 - 1) if column >= 26 else ""
    return prefix + chr(ord("A") + column % 26)
