"""A table of orders: one order message a row, with the message's fields as columns."""

import math
import re
from collections.abc import Collection, Iterator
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
from .dates import Dates
from .grids import Cell, Row
from .numerals import Numbers
from .order_columns import CLOCK_TITLES, FIELDS, fields_in, find_columns
from .table import TOTALS, Table, TableOptions, as_name, as_text, key, read_table

REQUIRED = ("order_id", "product", "quantity")
_NUMBERS, _DATES = ("quantity", "priority"), ("due", "release", "at")
_WANTED = "a table of orders has the columns order_id, product and quantity"
_NOTHING = re.compile(r"[-\u2013\u2014]|n/a|null|none|na[nt]|\\n|0+([./-])0+\1(0+)( [0:]+)?|0{8}", re.IGNORECASE)
_PIECES = re.compile(r"(?<=\d) ?(?:pcs?|pces?|pieces?|ea|each|units?|stk?|stück|buah|bh)\.?$", re.IGNORECASE)
_TOTAL = re.compile(r"\W*(?:grand ?|sub[- ]?)?totals?\b(?!-)|\*+$", re.IGNORECASE)


class ShopOutline(NamedTuple):
    """What it takes to read orders where the shop file is not at hand. With no products, any name passes."""

    zone: tzinfo
    product: Collection[str]


UNKNOWN_SHOP = ShopOutline(UTC, ())


class OrderRow(NamedTuple):
    """A row's order, or else its fault with place and cause."""

    number: int
    order: OrderEvent | None
    fault: str | None
    order_id: str | None


def read_orders(
    path: Path, shop: Shop, options: TableOptions | None = None, note: NoteCallback = ignore_note
) -> list[OrderEvent]:
    """The orders in a file, in its order. Raises InputError with the faults of all rows."""
    table = read_order_table(read_input_file(path), str(path), shop, options, note)
    rows = list(parse_order_rows(table, shop, note))
    table.refuse([row.fault for row in rows if row.fault])
    return [row.order for row in rows if row.order]


def read_order_table(
    data: bytes,
    name: str,
    shop: Shop | ShopOutline,
    options: TableOptions | None = None,
    note: NoteCallback = ignore_note,
    most_rows: int | None = None,
) -> Table:
    return read_table(
        data,
        name,
        lambda cells: len(fields_in(cells)),
        wanted=_WANTED,
        options=options or TableOptions(),
        note=note,
        expected=shop.product,
        most_rows=most_rows,
    )


def parse_order_rows(table: Table, shop: Shop | ShopOutline, note: NoteCallback = ignore_note) -> Iterator[OrderRow]:
    """Every row by itself, so that a faulty one does not hide the others."""
    products = ProductMatcher(shop.product)
    columns = find_columns(table, lambda cell: products.find(as_text(cell)) is not None)
    clocks = _clock_columns(table, columns)
    _check_columns(table, columns, {*columns.values(), *clocks.values()}, note)
    table = replace(table, rows=[_tidied(row, columns, clocks) for row in table.rows])
    reader = _Reader(table, shop, columns, products, note)
    for row in table.rows:
        if reader.is_total(row):
            note(f"{table.name}: ignoring the totals in row {row.number}")
            continue
        try:
            order = reader.order(row)
            yield OrderRow(row.number, order, None, order.order_id)
        except InputError as error:
            yield OrderRow(row.number, None, str(error), as_text(row.at(columns["order_id"]))[:200] or None)


def _check_columns(table: Table, columns: dict[str, int], used: Collection[int], note: NoteCallback) -> None:
    spare = {column: key(table.title(column)) for column in table.columns() if column not in used}
    absent = [field for field in FIELDS if field not in columns]
    meant = {
        column: near[0]
        for column, title in list(spare.items())[:200]
        if (near := get_close_matches(title, absent, n=1, cutoff=0.75))
    }
    place = f"{table.name}: {table.place(table.header)}"
    if missing := [field for field in REQUIRED if field not in columns]:
        hints = "".join(f"; is {table.label(n)} meant to be {field!r}?" for n, field in meant.items())
        raise InputError(f"{place}: no column for {' or '.join(missing)}{hints or '; ' + _WANTED}")
    # Beside a column such as "Backlog Qty", an amount is money.
    rivals = [column for column, title in spare.items() if re.search("qty|quantity", title)]
    if rivals and key(table.title(columns["quantity"])) in ("amount", "jumlah", "units"):
        either = f"{table.label(columns['quantity'])} or {table.label(rivals[0])}"
        raise InputError(f"{place}: the quantity could be {either}; name the right column 'quantity'")
    if spare:
        labels = [table.label(n) + (f" (did you mean {meant[n]!r}?)" if n in meant else "") for n in list(spare)[:40]]
        more = f" and {len(spare) - len(labels)} more" if len(spare) > len(labels) else ""
        note(f"{table.name}: ignoring the column{'s' * (len(spare) > 1)} {', '.join(labels)}{more}")


def _clock_columns(table: Table, columns: dict[str, int]) -> dict[int, int]:
    """For a column of dates, the one that holds their times of day."""
    titles = {key(cell): column for column, cell in enumerate(table.header.cells) if column not in columns.values()}
    pairs = ((field, title) for field, each in CLOCK_TITLES.items() for title in each)
    found = {columns[field]: titles[title] for field, title in pairs if field in columns and title in titles}
    return {
        dates: clocks
        for dates, clocks in found.items()
        if any(re.match(r"\d\d?[:.]\d\d(?![./]\d{4})", str(row.at(clocks))) for row in table.rows)
    }


def _tidied(row: Row, columns: dict[str, int], clocks: dict[int, int]) -> Row:
    """A row without the words for an empty cell or for pieces, and with each date joined to its time."""
    cells = list(row.cells)
    for field, column in columns.items():
        if isinstance(cell := row.at(column), str) and cell:
            if field == "quantity":
                cells[column] = _PIECES.sub("", cell)
            elif field not in REQUIRED and _NOTHING.fullmatch(cell):
                cells[column] = ""
    for column, clock in clocks.items():
        if column < len(cells) and cells[column] != "":
            day, hour = re.sub(r" 0?0:00(:00(\.0+)?)?$", "", as_text(cells[column])), str(row.at(clock))
            cells[column] = day if not hour or _NOTHING.fullmatch(hour) else f"{day} {hour}"
    return row._replace(cells=tuple(cells))


def _order_id(cell: Cell) -> str:
    text = as_name(cell)
    if isinstance(cell, date):
        raise ValueError(f"the id has been turned into the date {cell:%Y-%m-%d}; format the column as text")
    if re.fullmatch(r"\d([.,]\d+)?E\+\d\d", text):
        raise ValueError(f"a spreadsheet has rounded the id to {text}; format the column as text and export it again")
    # An apostrophe keeps a spreadsheet from dropping the zeros.
    return text[1:] if re.fullmatch(r"'\d+", text) else text


class _Reader:
    def __init__(
        self,
        table: Table,
        shop: Shop | ShopOutline,
        columns: dict[str, int],
        products: ProductMatcher,
        note: NoteCallback,
    ) -> None:
        self._table, self._products = table, products
        self._columns = dict(sorted(columns.items(), key=lambda each: each[1]))
        self._numbers = Numbers(table, (columns[field] for field in _NUMBERS if field in columns))
        self._dates = Dates(table, (columns[field] for field in _DATES if field in columns), shop.zone)
        self._floor = Floor.empty(shop) if isinstance(shop, Shop) else None
        self._row_of: dict[tuple[str, str], int] = {}
        self._sum = 0.0
        dues = {row.at(columns["due"]) for row in table.rows} if "due" in columns else set()
        timed = [cell for cell in dues if self._dates.has_time(cell)]
        self._due_days = bool(timed) and all(map(self._dates.is_midnight, timed))
        if self._due_days:
            note(f"{table.name}: every due time is 00:00, so they are read as dates, and mean the end of that day")
        if row := next((row for row in table.rows if self._numbers.assumes(row.at(columns["quantity"]))), None):
            place, cell = table.place(row, columns["quantity"]), row.at(columns["quantity"])
            note(
                f"{table.name}: {place}: {quote_value(cell)} is read with a decimal point; if not, give --decimal comma"
            )

    def is_total(self, row: Row) -> bool:
        order_id, product, quantity = (row.at(self._columns[field]) for field in REQUIRED)
        if order_id != "" and product != "":
            return False
        first = next((cell for cell in row.cells if cell != ""), "")
        if key(first) in TOTALS or _TOTAL.match(as_text(first)):
            return True
        with suppress(ValueError):
            return order_id == product == "" and math.isclose(self._numbers.read(quantity), self._sum)
        return False

    def order(self, row: Row) -> OrderEvent:
        if fault := self._table.overflow(row):
            raise InputError(fault)
        with suppress(ValueError):
            self._sum += self._numbers.read(row.at(self._columns["quantity"]))
        message = {}
        for field, column in self._columns.items():
            try:
                if (cell := row.at(column)) != "":
                    message[field] = self._value(field, cell, row)
            except ValueError as error:
                raise InputError(f"{self._table.place(row, column)}: {error}") from None
        try:
            order = OrderEvent.model_validate(message)
            if order.action == "upsert" and self._floor:
                apply_event(self._floor, order, order.at or 0)
        except (ValidationError, InputError) as error:
            cause = describe_validation_error(error) if isinstance(error, ValidationError) else str(error)
            field, _, rest = cause.partition(": ")
            if field in self._columns:
                raise InputError(f"{self._table.place(row, self._columns[field])}: {rest}") from None
            raise InputError(f"{self._table.place(row)}: {cause}") from None
        return order

    def _value(self, field: str, cell: Cell, row: Row) -> str | float:
        if field == "priority" and isinstance(cell, str) and cell[0].isalpha():
            raise ValueError(f"{quote_value(cell)} is not a number; write 0 to 1000, where higher wins")
        if field in _NUMBERS:
            number = self._numbers.read(cell)
            return tidy_number(number) if float(number).is_integer() else number
        if field in _DATES:
            return self._dates.read(cell, end_of_day=field == "due", date_only=field == "due" and self._due_days)
        text = _order_id(cell) if field == "order_id" else as_name(cell)
        if field.endswith("_id") and (first := self._row_of.setdefault((field, text), row.number)) != row.number:
            raise ValueError(f"duplicate {field.replace('_', ' ')} {quote_value(text)}; it is in row {first} too")
        if field == "action":
            return "cancel" if text.casefold() in ("cancelled", "canceled") else text.casefold()
        return self._products.read(text) if field == "product" else text
