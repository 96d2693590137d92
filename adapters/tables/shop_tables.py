"""Has what the readers of routings and of machines share: their report to the user, and the reading of names."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ...shop.errors import quote_value
from ..files.text import escape_control_characters
from .columns import IGNORE, ColumnDescription, ColumnMatcher, describe_columns, mapping_key
from .grids import EMPTY_CELLS, Cell, Row, clean_text
from .table import Table, TableOptions, as_text, parse_name

MAX_NAME_CHARACTERS = 200
COST_TITLE = re.compile(r"cost|price|[$€£]|\b(?:eur|usd|idr)\b|(?:labou?r|hour|hourly).rate|wage", re.IGNORECASE)
_GUARDED_FORMULA = re.compile(r"'\s*[=+\-@]")
_LISTED_NAME = re.compile(r'\s*"((?:[^"]|"")+)"\s*(?=[,;|\n]|$)|([^,;|\n]+)')


@dataclass
class TableReport:
    """What reading one table has to tell the user. Each message starts with the file's name.

    `mapping` is what the shop file should remember of the user's choice of columns.
    """

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    columns: Sequence[ColumnDescription] = ()
    mapping: Mapping[str, str] = field(default_factory=dict)

    def sort_faults(self) -> None:
        """Put the faults into the order of their rows, and name each only once."""
        numbers = {fault: re.search(r": row (\d+)[,:]", fault) for fault in self.faults}
        self.faults = sorted(numbers, key=lambda fault: int(match[1]) if (match := numbers[fault]) else 0)


class CellReader:
    """Reads the cells of a table by field. A faulty cell is reported, so that all faults can be named in one go."""

    def __init__(self, table: Table, columns: Mapping[str, int], report: TableReport) -> None:
        self.table = table
        self.columns = columns
        self.report = report
        self.describe_columns()

    def describe_columns(self) -> None:
        """Put the field of each column into the report. Call this again after `columns` has changed."""
        self.report.columns = describe_columns(self.table, self.columns)

    def cell(self, row: Row, field_name: str) -> Cell:
        """Return a row's cell for a field. It is empty if the table has no such column."""
        return row.at(self.columns[field_name]) if field_name in self.columns else ""

    def read[Value](self, row: Row, field_name: str, parse: Callable[[Cell], Value]) -> Value | None:
        """Return a parsed cell, or None after reporting the ValueError of `parse`."""
        try:
            return parse(self.cell(row, field_name))
        except ValueError as error:
            self.add_fault(row, field_name, str(error))
            return None

    def add_fault(self, row: Row, field_name: str, cause: str) -> None:
        """Report a fault in a row's cell for a field."""
        self.report.faults.append(self.describe(row, field_name, cause))

    def describe(self, row: Row, field_name: str, text: str) -> str:
        """Return a message about a cell."""
        return f"{self.table.name}: {self.table.place(row, self.columns.get(field_name))}: {text}"

    def has_right_width(self, row: Row) -> bool:
        """Return whether a row's cells stand under their titles, and report it if they may not."""
        try:
            self.table.check_row_width(row)
        except ValueError as error:
            self.report.faults.append(f"{self.table.name}: {error}")
            return False
        return True

    def warn_of_unread_columns(self, matcher: ColumnMatcher, important: re.Pattern[str]) -> None:
        """Warn of each column that is not read although its title matches `important`, and name the others in a note.

        A column that holds only 0 and 1 is taken to be an ERP's defaults.
        """
        table = self.table
        others = []
        for column in range(len(table.header.cells)):
            if column in self.columns.values() or matcher.is_ignored_on_purpose(table.header.at(column)):
                continue
            values = {as_text(row.at(column)) for row in table.rows}.difference(EMPTY_CELLS)
            has_content = not all(re.fullmatch(r"[01](?:[.,]0+)?|0+:00(?::00)?", value) for value in values)
            if has_content and important.search(table.title(column)) and not COST_TITLE.search(table.title(column)):
                self.report.warnings.append(
                    f"{table.name}: the column {table.label(column)} is not read, but may matter; "
                    'choose its field, or "ignore", with --column'
                )
            elif values:
                others.append(table.label(column))
        if others:
            self.report.notes.append(f"{table.name}: columns that are not read: {list_some(others)}")


def score_header(matcher: ColumnMatcher, titles: Sequence[Cell]) -> int:
    """Return how much a row looks like the header. Unknown titles score too, so that the user can map them."""
    if known := matcher.score_header(titles):
        return known + 1
    return int(sum(isinstance(title, str) and title != "" for title in titles) > 1)


def keep_own_mapping(table: Table, make_matcher: Callable[[TableOptions], ColumnMatcher], report: TableReport) -> Table:
    """Return the table with only that part of the user's mapping whose titles it has, and put that into the report.

    The rest of the mapping is for the import's other table. A remembered title that has lost its field is ignored.
    """
    keys = set(map(mapping_key, table.header.cells))
    chosen = {title: name for title, name in table.options.columns.items() if mapping_key(title) in keys}
    options = replace(table.options, columns=chosen)
    matcher = make_matcher(options)
    displaced = {
        title: IGNORE
        for title in options.remembered_columns
        if mapping_key(title) in keys.difference(map(mapping_key, chosen))
        and (match := matcher.match(title))
        and match.field in chosen.values()
    }
    report.mapping = displaced | chosen
    return replace(table, options=replace(options, columns=report.mapping))


def read_text(cell: Cell) -> str:
    """Return a cell as text, without the apostrophe that an export puts before what looks like a formula."""
    text = as_text(cell)
    return text[1:] if _GUARDED_FORMULA.match(text) else text


def read_name(cell: Cell) -> str:
    """Return a cell as a name, which is empty for an empty cell. Raises ValueError."""
    if not isinstance(cell, str | int | float):
        raise ValueError(f"the cell holds the date or time {cell}, which is no name; format the column as text")
    name = read_text(parse_name(cell))
    if len(name) > MAX_NAME_CHARACTERS:
        raise ValueError(f"{quote_value(name)} has more than {MAX_NAME_CHARACTERS} characters")
    if re.fullmatch(r"#(?:N/A|REF!|VALUE!|NAME\?|DIV/0!)", name):
        raise ValueError(f"{name} is the error of a formula")
    return name


def read_names(cell: Cell) -> tuple[str, ...]:
    """Return the names that a cell lists with commas, semicolons or bars between them. Raises ValueError."""
    if cell in EMPTY_CELLS:
        return ()
    matches = _LISTED_NAME.findall(read_text(cell))
    names = (read_name(quoted.replace('""', '"') or plain.strip()) for quoted, plain in matches)
    return tuple(dict.fromkeys(filter(None, names)))


def join_names(names: Iterable[str]) -> str:
    """Return the text of a cell that `read_names` reads as these names."""
    return ", ".join(f'"{name.replace('"', '""')}"' if re.search('[,;|"]|^-$', name) else name for name in names)


def as_exported(text: str) -> str:
    """Return a text of the shop file as it is read again after an export."""
    return clean_text(escape_control_characters(text))


def name_key(name: str) -> str:
    """Return a name without the differences in case and spacing that typing and exporting bring."""
    return " ".join(unicodedata.normalize("NFKC", as_exported(name)).casefold().split())


def list_some(names: Collection[str], limit: int = 8) -> str:
    """Return the first few names for a message."""
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(list(names)[:limit]) + more
