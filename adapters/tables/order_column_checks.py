"""Refuses a table of orders that lacks a required column, and tells the user which columns are not read."""

import re
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from difflib import get_close_matches
from typing import NamedTuple

from ...shop.errors import InputError
from ..files.text import NoteCallback
from .columns import ColumnMatcher
from .dates import possible_dates
from .grids import Cell
from .numerals import possible_numbers
from .order_columns import sample_values
from .order_titles import ORDER_FIELDS, VAGUE_QUANTITY_TITLES
from .order_words import find_status
from .table import Table, as_text, normalise_title, plural

HEADER_HINT = "a table of orders has the columns order_id, product and quantity"
_MAX_COLUMNS_COMPARED = 200
_MAX_COLUMNS_LISTED = 40
_MAX_WARNINGS = 10
_DATE_TITLE = re.compile(r"\b(date|due|deadline|tanggal|tgl)\b|(datum|termin)\b")
_START_TITLE = re.compile(r"start|begin|release|mulai")
_PAST_DATE_TITLE = re.compile(r"creat|modif|updat|chang|enter|post|actual|\border(ed)? (date|on)\b|erfass|angelegt")
_QUANTITY_TITLE = re.compile(r"qty|quantit|menge\b|\b(pcs|pieces|remaining|outstanding|balance|backlog|jumlah)\b")
_REMAINING_TITLE = re.compile(r"remain|open|outstanding|balance|backlog|left|rest|offen|sisa")
_STATUS_TITLE = re.compile(r"status|\b(state|hold|done|finished|completed?|closed|cancell?ed|deletion)\b")
_STAGE_TITLE = re.compile(r"\b(current|stage|step|operation|op|work ?cent(re|er)|arbeitsplatz|vorgang)\b")
_PRIORITY_TITLE = re.compile(r"prio|urgen|\brush\b")


class _Suspicion(NamedTuple):
    """What an ignored column seems to hold, and the field that it most likely is."""

    content: str
    field: str


def check_order_columns(
    table: Table, matcher: ColumnMatcher, columns: Mapping[str, int], used: Collection[int], note: NoteCallback
) -> None:
    """Raise InputError if a required column is missing or in doubt, and note the columns that are ignored."""
    ignored = {
        column: normalise_title(table.title(column))
        for column in table.used_columns()
        if column not in used and not matcher.is_ignored_on_purpose(table.title(column))
    }
    suggestions = _suggest_fields(ignored, [field for field in ORDER_FIELDS if field not in columns])
    _check_required_columns(table, columns, suggestions)
    # Beside a column such as "Backlog Qty", an "Amount" may be money.
    other_quantities = [column for column, title in ignored.items() if re.search("qty|quantity", title)]
    title = table.title(columns["quantity"]) if "quantity" in columns else ""
    if other_quantities and normalise_title(title) in VAGUE_QUANTITY_TITLES and not matcher.is_mapped(title):
        either = f"{table.label(columns['quantity'])} or {table.label(other_quantities[0])}"
        raise InputError(
            f"{table.name}: {table.place(table.header)}: the quantity could be {either}; "
            "map the right column to quantity with --column"
        )
    _note_ignored_columns(table, list(ignored), suggestions, note)
    _warn_of_ignored_columns(table, list(ignored)[:_MAX_COLUMNS_COMPARED], columns, note)


def _check_required_columns(table: Table, columns: Mapping[str, int], suggestions: Mapping[int, str]) -> None:
    present = {*columns, "quantity"} if "remaining" in columns else set(columns)
    missing = [field for field in ("order_id", "product", "quantity") if field not in present]
    if missing:
        hints = [f"is {table.label(column)} meant to be {field!r}?" for column, field in suggestions.items()]
        raise InputError(
            f"{table.name}: {table.place(table.header)}: no column for {' or '.join(missing)}; "
            f"{' '.join(hints) or f'{HEADER_HINT}.'} Map the file's titles to them "
            f'with --column "TITLE={missing[0]}"'
        )


def _suggest_fields(titles: Mapping[int, str], fields: list[str]) -> dict[int, str]:
    """Return, by column, the field of which its title may be a misspelling."""
    suggestions = {}
    for column, title in list(titles.items())[:_MAX_COLUMNS_COMPARED]:
        if similar := get_close_matches(title, fields, n=1, cutoff=0.8):
            suggestions[column] = similar[0]
    return suggestions


def _note_ignored_columns(
    table: Table, ignored: Sequence[int], suggestions: Mapping[int, str], note: NoteCallback
) -> None:
    labels = [
        table.label(column) + (f" (did you mean {suggestions[column]!r}?)" if column in suggestions else "")
        for column in ignored[:_MAX_COLUMNS_LISTED]
    ]
    if labels:
        more = f" and {len(ignored) - len(labels)} more" if len(ignored) > len(labels) else ""
        note(f"{table.name}: ignoring the {plural('column', len(ignored))} {', '.join(labels)}{more}")


def _warn_of_ignored_columns(
    table: Table, ignored: Sequence[int], columns: Mapping[str, int], note: NoteCallback
) -> None:
    """Warn of the ignored columns that may matter, first of those whose field no other column gives."""
    suspicions = {column: found for column in ignored if (found := _suspect_column(table, column, columns))}
    for column in sorted(suspicions, key=lambda column: suspicions[column].field in columns)[:_MAX_WARNINGS]:
        content, field = suspicions[column]
        title = table.title(column)
        advice = f'map it with --column "{title[:200]}={field}"' if title else "give it a title"
        rival = f" in place of {table.label(columns[field])}" if field in columns else ""
        note(
            f"{table.name}: warning: the column {table.label(column)} is not read, but seems to hold {content}; "
            f"to read it{rival}, {advice}"
        )


def _suspect_column(table: Table, column: int, columns: Mapping[str, int]) -> _Suspicion | None:
    """Return what an ignored column seems to hold, by its title or its values, or None if it does not matter."""
    values = sample_values(table, column)
    if not values:
        return None
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", table.title(column)[:200]).casefold()
    if _DATE_TITLE.search(words) or 2 * sum(map(_looks_like_date, values)) > len(values):
        if "due" in columns and _PAST_DATE_TITLE.search(words):
            return None
        return _Suspicion("dates", "release" if _START_TITLE.search(words) else "due")
    if _QUANTITY_TITLE.search(words) and any(possible_numbers(as_text(cell).partition(" ")[0]) for cell in values):
        if _REMAINING_TITLE.search(words):
            return _Suspicion("quantities", "remaining")
        return _Suspicion("quantities", "done" if "quantity" in columns else "quantity")
    if _PRIORITY_TITLE.search(words):
        return _Suspicion("priorities", "priority")
    if _STATUS_TITLE.search(words) or 2 * sum(find_status(cell) is not None for cell in values) > len(values):
        return _Suspicion("statuses", "status")
    if _STAGE_TITLE.search(words) and not {"current_stage", "current_step"} & columns.keys():
        field = "current_step" if all(map(possible_numbers, values)) else "current_stage"
        return _Suspicion("the step at which each order stands", field)
    return None


def _looks_like_date(cell: Cell) -> bool:
    """Return whether a cell is a date. A number of five digits could be one, but is more often something else."""
    if isinstance(cell, date):
        return True
    is_number = possible_numbers(cell) and not re.fullmatch(r"20\d{6}", as_text(cell))
    return not is_number and any(2000 <= day.year < 2100 for day in possible_dates(cell).values())
