"""Chooses the column for each field of an order, where a title alone may mean two things."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence

from .columns import MAX_UNKNOWN_HEADER_SCORE, ColumnMatcher, score_unknown_header
from .grids import Cell
from .numerals import possible_numbers
from .order_titles import (
    CUSTOMERS_ORDER_TITLES,
    MATCH_BY_TITLE,
    OTHER_REFERENCE_TITLES,
    PRODUCTION_ORDER_TITLES,
    ROW_NUMBER_TITLES,
    TIME_OF_DAY_TITLES,
    VAGUE_ID_TITLES,
    VAGUE_QUANTITY_TITLES,
)
from .order_words import find_yes_or_no
from .table import Table, as_text, normalise_title

NO_VALUE = re.compile(r"[-\u2013\u2014]|n/a|null|none|na[nt]|\\n|0+([./-])0+\1(0+)( [0:]+)?|0{8}", re.IGNORECASE)
"""What exports write for an empty cell, including dates of all zeros."""
FIELDS_THAT_MAY_REPEAT = ("status", "customer", "reference", "note")
"""Exports often have these titles twice. The first such column is read."""
_OTHER_UNIT = re.compile(r"%|[(\[] *(in )?(percent|pct|d|days?|weeks?|h|hrs?|hours?|min|minutes) *[)\]]", re.IGNORECASE)
_MAIN_FIELDS = frozenset({"order_id", "product", "quantity", "remaining"})
_MAX_PRODUCT_COLUMNS_TRIED = 20
_MAX_ROWS_TRIED = 200


def order_field_of(title: Cell) -> str | None:
    """Return the order field that a title names without doubt, if any. It is for the readers of other tables."""
    normalised = normalise_title(title)
    match = MATCH_BY_TITLE.get(normalised)
    return match.field if match and normalised not in VAGUE_ID_TITLES else None


def order_fields_in(titles: Iterable[Cell]) -> set[str]:
    """Return the order fields that any of the titles name."""
    return {field for field in map(order_field_of, titles) if field}


def score_order_header(matcher: ColumnMatcher, cells: Sequence[Cell]) -> int:
    """Score a row as the header, by the fields that it names.

    A row needs two of the required fields to count as known, since a line above the header may name one.
    """
    fields = {match.field for match in map(matcher.match, cells) if match}
    main_count = len(fields & _MAIN_FIELDS)
    if main_count >= 2:
        return MAX_UNKNOWN_HEADER_SCORE + 3 * main_count + len(fields)
    width = score_unknown_header(cells)
    return width + len(fields) if width else main_count


def choose_order_columns(table: Table, matcher: ColumnMatcher, is_product: Callable[[Cell], bool]) -> dict[str, int]:
    """Return the column of each order field that the table has. Of two columns with one title, it takes the first."""
    candidates = matcher.list_candidates(table)
    columns = {field: ranked[0] for field, ranked in candidates.items()}
    guessed = {field for field, column in columns.items() if not matcher.is_mapped(table.title(column))}
    if "order_id" in guessed:
        del columns["order_id"]
        if ids := _rank_id_columns(table, candidates["order_id"]):
            columns["order_id"] = ids[0]
    if "reference" in guessed or "reference" not in columns:
        columns |= _find_reference_among_ids(table, matcher, columns)
    if "product" in guessed:
        columns["product"] = _choose_product_column(table, candidates["product"], is_product)
    for field in guessed & {"done", "remaining"}:
        del columns[field]
        if counts := [column for column in candidates[field] if _may_count_pieces(table, column)]:
            columns[field] = counts[0]
    if "quantity" in guessed and "remaining" in columns and _title(table, columns["quantity"]) in VAGUE_QUANTITY_TITLES:
        del columns["quantity"]
    for field in guessed & {"current_step", "done", "remaining"} & columns.keys():
        _reassign_column_without_numbers(table, field, columns)
    return columns


def find_time_of_day_columns(table: Table, matcher: ColumnMatcher, columns: Mapping[str, int]) -> dict[int, int]:
    """Return, by column of dates, the separate column that holds their times of day."""
    free_columns = {
        normalise_title(cell): column
        for column, cell in enumerate(table.header.cells)
        if column not in columns.values() and not matcher.is_ignored_on_purpose(cell)
    }
    candidates = {
        columns[field]: free_columns[title]
        for field, titles in TIME_OF_DAY_TITLES.items()
        for title in titles
        if field in columns and title in free_columns
    }
    return {
        date_column: time_column
        for date_column, time_column in candidates.items()
        if any(re.match(r"\d\d?[:.]\d\d(?![./]\d{4})", str(row.at(time_column))) for row in table.rows)
    }


def sample_values(table: Table, column: int) -> list[Cell]:
    """Return the values that a column has in the first rows."""
    cells = (row.at(column) for row in table.rows[:_MAX_ROWS_TRIED])
    return [cell for cell in cells if cell != "" and not NO_VALUE.fullmatch(as_text(cell))]


def _title(table: Table, column: int) -> str:
    return normalise_title(table.title(column))


def _rank_id_columns(table: Table, candidates: Sequence[int]) -> list[int]:
    """Return the columns that may be the id, the best first."""
    ids = [column for column in candidates if not _counts_rows(table, column)]
    if any(normalise_title(cell) in PRODUCTION_ORDER_TITLES for cell in table.header.cells):
        ids.sort(key=lambda column: _title(table, column) in CUSTOMERS_ORDER_TITLES)
    return sorted(ids, key=lambda column: _holds_odoo_keys(table, column))


def _holds_odoo_keys(table: Table, column: int) -> bool:
    """Return whether a column holds the keys that Odoo adds to an export, which nobody in the plant knows."""
    return any(as_text(cell).startswith("__export__.") for cell in sample_values(table, column))


def _counts_rows(table: Table, column: int) -> bool:
    """Return whether a column "No." holds 1, 2, 3. Tomorrow's export would give these numbers to other orders."""
    if _title(table, column) not in ROW_NUMBER_TITLES:
        return False
    texts = [as_text(cell).rstrip(".") for cell in sample_values(table, column)[:3]]
    return bool(texts) and texts == ["1", "2", "3"][: len(texts)]


def _find_reference_among_ids(table: Table, matcher: ColumnMatcher, columns: Mapping[str, int]) -> dict[str, int]:
    """Return the column for the field `reference`, if a title of an id is left over that can mean it."""
    spare = {
        normalise_title(cell): column
        for column, cell in reversed(list(enumerate(table.header.cells)))
        if column != columns.get("order_id") and not matcher.is_mapped(cell)
    }
    titles = CUSTOMERS_ORDER_TITLES + (() if "reference" in columns else OTHER_REFERENCE_TITLES)
    return next(({"reference": spare[title]} for title in titles if title in spare), {})


def _choose_product_column(table: Table, candidates: Sequence[int], is_product: Callable[[Cell], bool]) -> int:
    """Return the column that names the most products. `Item` may be a line's number, and `Product` a description."""
    if len(candidates) == 1:
        return candidates[0]
    tried = candidates[:_MAX_PRODUCT_COLUMNS_TRIED]
    return max(tried, key=lambda column: sum(map(is_product, sample_values(table, column))))


def _may_count_pieces(table: Table, column: int) -> bool:
    """Return whether a column may count pieces. A percentage or a number of days could end an open order."""
    if _OTHER_UNIT.search(table.title(column)):
        return False
    is_below_zero = (as_text(cell).startswith("-") for cell in sample_values(table, column))
    return not (_title(table, column) == "remaining" and any(is_below_zero))


def _reassign_column_without_numbers(table: Table, field: str, columns: dict[str, int]) -> None:
    """Take a column from a field of numbers if it holds none.

    `Current operation` may hold the names of stages, and `Done` may hold yes or no. Other such columns are not read.
    """
    values = sample_values(table, columns[field])
    if not values or any(possible_numbers(as_text(cell).partition(" ")[0]) for cell in values):
        return
    column = columns.pop(field)
    if field == "current_step":
        columns.setdefault("current_stage", column)
    elif field == "done" and all(find_yes_or_no(cell) is not None for cell in values):
        columns.setdefault("status", column)
