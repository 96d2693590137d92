"""Reads a table of orders. Each row is one order message, and the message's fields are the columns."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, tzinfo
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from ...shop.errors import InputError, describe_validation_error, quote_value
from ...shop.events import OrderEvent
from ...shop.floor import Floor
from ...shop.model import Shop
from ...shop.product_names import ProductMatcher
from ...shop.transitions.apply import apply_event
from ...shop.values import tidy_number
from ..files.text import NoteCallback, ignore_note, read_input_file
from .dates import DateReader
from .grids import Cell, Row
from .numerals import NumberReader
from .order_columns import ORDER_FIELDS, TIME_OF_DAY_TITLES, find_order_columns, order_fields_in
from .table import TOTAL_WORDS, Table, TableOptions, as_text, normalise_title, parse_name, plural, read_table

_REQUIRED_FIELDS = ("order_id", "product", "quantity")
_NUMBER_FIELDS = ("quantity", "priority")
_DATE_FIELDS = ("due", "release", "at")
_HEADER_HINT = "a table of orders has the columns order_id, product and quantity"
_NO_VALUE = re.compile(r"[-\u2013\u2014]|n/a|null|none|na[nt]|\\n|0+([./-])0+\1(0+)( [0:]+)?|0{8}", re.IGNORECASE)
"""What exports write for an empty cell, including dates of all zeros."""
_PIECES_SUFFIX = re.compile(r"(?<=\d) ?(?:pcs?|pces?|pieces?|ea|each|units?|stk?|stück|buah|bh)\.?$", re.IGNORECASE)
_TOTAL_LABEL = re.compile(r"\W*(?:grand ?|sub[- ]?)?totals?\b(?!-)|\*+$", re.IGNORECASE)
_MAX_COLUMNS_COMPARED = 200
_MAX_COLUMNS_LISTED = 40


class ShopOutline(NamedTuple):
    """The part of a shop that reading orders needs, for callers that have no shop file.

    The fields are named as in Shop. If `product` is empty, any product name is accepted.
    """

    zone: tzinfo
    product: Collection[str]


UNKNOWN_SHOP = ShopOutline(UTC, ())


class OrderRow(NamedTuple):
    """The result for one row: its order, or else its fault with place and cause. A faulty row may still have an id."""

    number: int
    order: OrderEvent | None
    fault: str | None
    order_id: str | None


def read_orders(
    path: Path, shop: Shop, options: TableOptions | None = None, note: NoteCallback = ignore_note
) -> list[OrderEvent]:
    """Return the orders in a file, from top to bottom. Raises InputError with the faults of all rows."""
    table = read_order_table(read_input_file(path), str(path), shop, options, note)
    rows = list(parse_order_rows(table, shop, note))
    table.raise_faults([row.fault for row in rows if row.fault])
    return [row.order for row in rows if row.order]


def read_order_table(
    data: bytes,
    name: str,
    shop: Shop | ShopOutline,
    options: TableOptions | None = None,
    note: NoteCallback = ignore_note,
    max_rows: int | None = None,
) -> Table:
    """Return the table whose header names the most order fields. `parse_order_rows` then reads its rows."""
    return read_table(
        data,
        name,
        lambda cells: len(order_fields_in(cells)),
        header_hint=_HEADER_HINT,
        options=options or TableOptions(),
        note=note,
        expected_words=shop.product,
        max_rows=max_rows,
    )


def parse_order_rows(table: Table, shop: Shop | ShopOutline, note: NoteCallback = ignore_note) -> Iterator[OrderRow]:
    """Yield a result for each row, so that a faulty row does not hide the others. A faulty header raises InputError."""
    products = ProductMatcher(shop.product)
    columns = find_order_columns(table, lambda cell: products.find(as_text(cell)) is not None)
    time_columns = _find_time_of_day_columns(table, columns)
    _check_columns(table, columns, {*columns.values(), *time_columns.values()}, note)
    table = replace(table, rows=[_normalise_row(row, columns, time_columns) for row in table.rows])
    reader = _OrderReader(table, shop, columns, products)
    reader.note_assumptions(note)
    for row in table.rows:
        if reader.is_total(row):
            note(f"{table.name}: ignoring the totals in row {row.number}")
            continue
        try:
            order = reader.read_order(row)
        except InputError as error:
            order_id = as_text(row.at(columns["order_id"]))[:200]
            yield OrderRow(row.number, order=None, fault=str(error), order_id=order_id or None)
        else:
            yield OrderRow(row.number, order=order, fault=None, order_id=order.order_id)


def _check_columns(table: Table, columns: Mapping[str, int], used: Collection[int], note: NoteCallback) -> None:
    """Raise InputError if a required column is missing or in doubt, and note the columns that are ignored."""
    ignored = {column: normalise_title(table.title(column)) for column in table.used_columns() if column not in used}
    suggestions = _suggest_fields(ignored, [field for field in ORDER_FIELDS if field not in columns])
    place = f"{table.name}: {table.place(table.header)}"
    missing = [field for field in _REQUIRED_FIELDS if field not in columns]
    if missing:
        hints = [f"is {table.label(column)} meant to be {field!r}?" for column, field in suggestions.items()]
        raise InputError(f"{place}: no column for {' or '.join(missing)}; {'; '.join(hints) or _HEADER_HINT}")
    # Beside a column such as "Backlog Qty", an "Amount" may be money.
    other_quantities = [column for column, title in ignored.items() if re.search("qty|quantity", title)]
    if other_quantities and normalise_title(table.title(columns["quantity"])) in ("amount", "jumlah", "units"):
        either = f"{table.label(columns['quantity'])} or {table.label(other_quantities[0])}"
        raise InputError(f"{place}: the quantity could be {either}; name the right column 'quantity'")
    if ignored:
        labels = []
        for column in list(ignored)[:_MAX_COLUMNS_LISTED]:
            hint = f" (did you mean {suggestions[column]!r}?)" if column in suggestions else ""
            labels.append(table.label(column) + hint)
        more = f" and {len(ignored) - len(labels)} more" if len(ignored) > len(labels) else ""
        note(f"{table.name}: ignoring the {plural('column', len(ignored))} {', '.join(labels)}{more}")


def _suggest_fields(titles: Mapping[int, str], fields: list[str]) -> dict[int, str]:
    """Return, by column, the field of which its title may be a misspelling."""
    suggestions = {}
    for column, title in list(titles.items())[:_MAX_COLUMNS_COMPARED]:
        if similar := get_close_matches(title, fields, n=1, cutoff=0.75):
            suggestions[column] = similar[0]
    return suggestions


def _find_time_of_day_columns(table: Table, columns: Mapping[str, int]) -> dict[int, int]:
    """Return, by column of dates, the separate column that holds their times of day."""
    free_columns = {
        normalise_title(cell): column
        for column, cell in enumerate(table.header.cells)
        if column not in columns.values()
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


def _normalise_row(row: Row, columns: Mapping[str, int], time_columns: Mapping[int, int]) -> Row:
    """Return a row without the words for "no value" and "pieces", and with each date joined to its time of day."""
    cells = list(row.cells)
    for field, column in columns.items():
        cell = row.at(column)
        if isinstance(cell, str) and cell:
            if field == "quantity":
                cells[column] = _PIECES_SUFFIX.sub("", cell)
            elif field not in _REQUIRED_FIELDS and _NO_VALUE.fullmatch(cell):
                cells[column] = ""
    for date_column, time_column in time_columns.items():
        if date_column < len(cells) and cells[date_column] != "":
            day = re.sub(r" 0?0:00(:00(\.0+)?)?$", "", as_text(cells[date_column]))
            time_of_day = str(row.at(time_column))
            has_time = time_of_day and not _NO_VALUE.fullmatch(time_of_day)
            cells[date_column] = f"{day} {time_of_day}" if has_time else day
    return row._replace(cells=tuple(cells))


def _parse_order_id(cell: Cell) -> str:
    """Return an order's id. Raises ValueError if a spreadsheet has turned it into a date or a rounded number."""
    text = parse_name(cell)
    if isinstance(cell, date):
        raise ValueError(f"the id has been turned into the date {cell:%Y-%m-%d}; format the column as text")
    if re.fullmatch(r"\d([.,]\d+)?E\+\d\d", text):
        raise ValueError(f"a spreadsheet has rounded the id to {text}; format the column as text and export it again")
    # People type an apostrophe to keep a spreadsheet from dropping the zeros.
    return text[1:] if re.fullmatch(r"'\d+", text) else text


class _OrderReader:
    """Reads the rows of one table. They must be given from top to bottom, because it finds duplicates and totals."""

    def __init__(
        self, table: Table, shop: Shop | ShopOutline, columns: Mapping[str, int], products: ProductMatcher
    ) -> None:
        self._table = table
        self._products = products
        # From left to right, so that the fault that is reported for a row is its leftmost one.
        self._columns = {field: columns[field] for field in sorted(columns, key=columns.__getitem__)}
        self._numbers = NumberReader(table, (columns[field] for field in _NUMBER_FIELDS if field in columns))
        self._dates = DateReader(table, (columns[field] for field in _DATE_FIELDS if field in columns), shop.zone)
        self._empty_floor = Floor.empty(shop) if isinstance(shop, Shop) else None
        self._first_row_by_id: dict[tuple[str, str], int] = {}
        self._quantity_so_far = 0.0
        due_cells = {row.at(columns["due"]) for row in table.rows} if "due" in columns else set()
        with_time = [cell for cell in due_cells if self._dates.has_time(cell)]
        self._all_due_at_midnight = bool(with_time) and all(map(self._dates.is_midnight, with_time))

    def note_assumptions(self, note: NoteCallback) -> None:
        """Tell the user what is assumed about the due dates and the decimal mark."""
        table = self._table
        if self._all_due_at_midnight:
            note(f"{table.name}: every due time is 00:00, so they are read as dates, and mean the end of that day")
        column = self._columns["quantity"]
        for row in table.rows:
            if self._numbers.assumes_point(row.at(column)):
                note(
                    f"{table.name}: {table.place(row, column)}: {quote_value(row.at(column))} is read with a decimal "
                    "point; if not, give --decimal comma"
                )
                break

    def is_total(self, row: Row) -> bool:
        """Return whether a row holds totals: it is labelled so, or it has no names and the sum of the quantities."""
        order_id = row.at(self._columns["order_id"])
        product = row.at(self._columns["product"])
        if order_id != "" and product != "":
            return False
        first_cell = next((cell for cell in row.cells if cell != ""), "")
        if normalise_title(first_cell) in TOTAL_WORDS or _TOTAL_LABEL.match(as_text(first_cell)):
            return True
        with suppress(ValueError):
            return order_id == product == "" and math.isclose(self._read_quantity(row), self._quantity_so_far)
        return False

    def read_order(self, row: Row) -> OrderEvent:
        """Return a row's order. Raises InputError with the place and cause of its first fault."""
        self._table.check_row_width(row)
        with suppress(ValueError):
            self._quantity_so_far += self._read_quantity(row)
        message = {}
        for field, column in self._columns.items():
            cell = row.at(column)
            if cell == "":
                continue
            try:
                message[field] = self._read_field(field, cell, row)
            except ValueError as error:
                raise InputError(f"{self._table.place(row, column)}: {error}") from None
        try:
            order = OrderEvent.model_validate(message)
            if order.action == "upsert" and self._empty_floor:
                apply_event(self._empty_floor, order, order.at or 0)  # This raises if the shop would reject the order.
        except ValidationError as error:
            raise self._locate_fault(row, describe_validation_error(error)) from None
        except InputError as error:
            raise self._locate_fault(row, str(error)) from None
        return order

    def _read_quantity(self, row: Row) -> float:
        return self._numbers.read(row.at(self._columns["quantity"]))

    def _locate_fault(self, row: Row, cause: str) -> InputError:
        """Return an error that names the cell if `cause` begins with a field's name, and otherwise the row."""
        field, _, rest = cause.partition(": ")
        if field in self._columns:
            return InputError(f"{self._table.place(row, self._columns[field])}: {rest}")
        return InputError(f"{self._table.place(row)}: {cause}")

    def _read_field(self, field: str, cell: Cell, row: Row) -> str | float:
        """Return the value that a cell gives to a field of the order message. Raises ValueError."""
        if field == "priority" and isinstance(cell, str) and cell[0].isalpha():
            raise ValueError(f"{quote_value(cell)} is not a number; write 0 to 1000, where higher wins")
        if field in _NUMBER_FIELDS:
            number = self._numbers.read(cell)
            return tidy_number(number) if float(number).is_integer() else number
        if field in _DATE_FIELDS:
            is_due = field == "due"
            return self._dates.read(cell, end_of_day=is_due, date_only=is_due and self._all_due_at_midnight)
        text = _parse_order_id(cell) if field == "order_id" else parse_name(cell)
        if field.endswith("_id"):
            first_row = self._first_row_by_id.setdefault((field, text), row.number)
            if first_row != row.number:
                label = field.replace("_", " ")
                raise ValueError(f"duplicate {label} {quote_value(text)}; it is in row {first_row} too")
        if field == "action":
            return "cancel" if text.casefold() in ("cancelled", "canceled") else text.casefold()
        return self._products.read(text) if field == "product" else text
