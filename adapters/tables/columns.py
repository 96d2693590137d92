"""Finds the field that each column of a table holds, by the user's mapping or else by the column's title."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, TypedDict

from ...shop.errors import InputError, describe_unknown, quote_value
from .dates import possible_dates
from .grids import Cell
from .numerals import possible_numbers
from .table import Table, TableOptions, as_text, normalise_title

IGNORE = "ignore"
"""Stands in a mapping in place of a field, for a column that is not to be read."""
MAX_UNKNOWN_HEADER_SCORE = 999
_CHOSEN_RANK = -2
_REMEMBERED_RANK = -1
_MAX_COLUMNS_DESCRIBED = 100
_DELETE_BRACKETS = str.maketrans("", "", "()[]")


class TitleMatch(NamedTuple):
    """The field that a title names. Of two columns for one field, the one with the lower rank is taken."""

    field: str
    rank: int

    @property
    def is_mapped(self) -> bool:
        """Whether the match comes from the user's mapping."""
        return self.rank < 0


class ColumnDescription(TypedDict):
    """A column as a preview shows it: its title, the field that it is read as, and its first value."""

    title: str
    field: str | None
    example: str


def index_titles(titles_by_field: Mapping[str, str]) -> dict[str, TitleMatch]:
    """Return the match for each normalised title. A field's titles are separated by commas, the best one first."""
    return {
        normalise_title(title) or title: TitleMatch(field, rank)
        for field, titles in titles_by_field.items()
        for rank, title in enumerate(titles.split(", "))
    }


def mapping_key(title: Cell) -> str:
    """Return a title without case and spacing. It keeps its brackets, so "Qty (open)" is not "Qty (total)"."""
    return "".join(as_text(title).casefold().split())


class ColumnMatcher:
    """Matches titles to the fields of one kind of table. The mapping in `options` goes before the known titles.

    `known_titles` comes from `index_titles`. The constructor raises InputError if the mapping names an unknown field.
    """

    def __init__(self, known_titles: Mapping[str, TitleMatch], options: TableOptions) -> None:
        self.fields = tuple(dict.fromkeys(match.field for match in known_titles.values()))
        self._known_titles = known_titles
        self._chosen_titles = tuple(options.columns)
        self._mapped: dict[str, TitleMatch] = {}
        sources = (
            (options.remembered_columns, _REMEMBERED_RANK, "the shop file's column"),
            (options.columns, _CHOSEN_RANK, "--column"),
        )
        for mapping, rank, source in sources:
            for title, field in mapping.items():
                if field not in (*self.fields, IGNORE):
                    unknown = describe_unknown("field", field, (*self.fields, IGNORE))
                    raise InputError(f"{source} {quote_value(title)}: {unknown}")
                self._mapped[mapping_key(title)] = TitleMatch(field, rank)

    def match(self, title: Cell) -> TitleMatch | None:
        """Return the match for a title, or None if its column is not to be read.

        Words in brackets count if the title is known with them, as "Qty (open)" is. Otherwise they are a unit.
        """
        key = mapping_key(title)
        match = (
            self._mapped.get(key)
            or self._known_titles.get(normalise_title(key[:200].translate(_DELETE_BRACKETS)))
            or self._known_titles.get(normalise_title(title))
        )
        return None if match is None or match.field == IGNORE else match

    def is_mapped(self, title: Cell) -> bool:
        """Return whether the mapping has a title, be it for a field or to be ignored."""
        return mapping_key(title) in self._mapped

    def is_ignored_on_purpose(self, title: Cell) -> bool:
        """Return whether the mapping says that a column is not to be read."""
        return self.is_mapped(title) and self.match(title) is None

    def score_header(self, titles: Iterable[Cell]) -> int:
        """Return how many fields the titles name. This is a `HeaderScorer`."""
        return len({match.field for match in map(self.match, titles) if match})

    def list_candidates(self, table: Table) -> dict[str, list[int]]:
        """Return the columns that may hold each field, the best first. A mapped column has no rivals."""
        matches = [(match, column) for column, title in enumerate(table.header.cells) if (match := self.match(title))]
        best_matches: dict[str, TitleMatch] = {}
        candidates: dict[str, list[int]] = {}
        for match, column in sorted(matches):
            best = best_matches.setdefault(match.field, match)
            if match == best or not best.is_mapped:
                candidates.setdefault(match.field, []).append(column)
        return candidates

    def check_header(self, table: Table, may_repeat: Collection[str] = ()) -> None:
        """Raise InputError if a field's best title occurs twice, or the table lacks a title that was just mapped.

        The fields in `may_repeat` may have the same title twice.
        """
        self.check_chosen_titles(table)
        for field, columns in self.list_candidates(table).items():
            titles = [table.header.at(column) for column in columns[:2]]
            if len(titles) < 2 or self.match(titles[0]) != self.match(titles[1]):
                continue
            is_same_title = mapping_key(titles[0]) == mapping_key(titles[1])
            if field not in may_repeat or (self.is_mapped(titles[0]) and not is_same_title):
                advice = "" if is_same_title else "; choose one of them with --column"
                place = table.place(table.header, columns[1])
                raise InputError(f"{table.name}: {place}: a second column for {field}{advice}")

    def find_candidates(self, table: Table) -> dict[str, list[int]]:
        """Return what `list_candidates` does. Raises InputError as `check_header` does."""
        self.check_header(table)
        return self.list_candidates(table)

    def find_columns(self, table: Table) -> dict[str, int]:
        """Return the best column for each field that the header names. Raises InputError as `find_candidates` does."""
        return {field: columns[0] for field, columns in self.find_candidates(table).items()}

    def check_chosen_titles(self, table: Table) -> None:
        """Raise InputError if the table lacks a title that the user has just mapped."""
        titles = [table.title(column) for column in range(len(table.header.cells))]
        keys = set(map(mapping_key, titles))
        for title in self._chosen_titles:
            if mapping_key(title) not in keys:
                raise InputError(f"{table.name}: --column: {describe_unknown('column', title, titles)}")


def score_unknown_header(cells: Sequence[Cell]) -> int:
    """Score a row whose titles are not known, so that the widest row of words is the header and can be mapped."""
    filled = [cell for cell in cells if cell != ""][:MAX_UNKNOWN_HEADER_SCORE]
    has_values = any(possible_numbers(cell) or possible_dates(cell) for cell in filled)
    return 0 if has_values or len(filled) < 2 else len(filled)


def describe_columns(
    table: Table, columns: Mapping[str, int], also_read: Mapping[int, str] | None = None
) -> list[ColumnDescription]:
    """Return each column that has a title, so that a user can choose its field.

    `columns` is by field. `also_read` is by column, for a field that has several.
    """
    field_by_column = {column: field for field, column in columns.items()} | dict(also_read or {})
    return [
        ColumnDescription(
            title=table.title(column),
            field=field_by_column.get(column),
            example=next((as_text(row.at(column))[:60] for row in table.rows if row.at(column) != ""), ""),
        )
        for column in range(min(len(table.header.cells), _MAX_COLUMNS_DESCRIBED))
        if table.title(column)
    ]
