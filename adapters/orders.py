"""A table of orders: one order message a row, with the message's fields as columns."""

import unicodedata
from collections import Counter
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from flowdispatch.adapters.dates import Dates
from flowdispatch.adapters.grids import Cell, Row
from flowdispatch.adapters.numerals import Numbers
from flowdispatch.adapters.tables import TOTALS, Table, TableOptions, as_name, key, read_table
from flowdispatch.adapters.text import Note, read_bytes, unheard
from flowdispatch.adapters.titles import FIELDS, fields_in, find_columns
from flowdispatch.shop.errors import InputError, explain, unknown
from flowdispatch.shop.events import OrderEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.fold import apply
from flowdispatch.shop.model import Shop
from flowdispatch.shop.values import plain

REQUIRED = ("order_id", "product", "quantity")
_NUMBERS, _DATES = ("quantity", "priority"), ("due", "release", "at")
_WANTED = "a table of orders has the columns order_id, product and quantity"


class OrderRow(NamedTuple):
    """A row's order, or else its fault with place and cause."""

    number: int
    order: OrderEvent | None
    fault: str | None = None


def read_orders(path: Path, shop: Shop, options: TableOptions | None = None, note: Note = unheard) -> list[OrderEvent]:
    """The orders in a file, in its order. Raises InputError with the faults of all rows."""
    table = order_table(read_bytes(path), str(path), shop, options, note)
    rows = list(order_rows(table, shop, note))
    table.refuse([row.fault for row in rows if row.fault])
    return [row.order for row in rows if row.order]


def order_table(data: bytes, name: str, shop: Shop, options: TableOptions | None = None, note: Note = unheard) -> Table:
    return read_table(
        data,
        name,
        lambda cells: len(fields_in(cells)),
        wanted=_WANTED,
        options=options or TableOptions(),
        note=note,
        expected=shop.product,
    )


def order_rows(table: Table, shop: Shop, note: Note = unheard) -> Iterator[OrderRow]:
    """Every row by itself, so that a faulty one does not hide the others."""
    reader = _Reader(table, shop, _columns(table, note))
    for row in table.rows:
        if reader.is_total(row):
            note(f"{table.name}: ignoring the totals in row {row.number}")
            continue
        try:
            yield OrderRow(row.number, reader.order(row))
        except InputError as error:
            yield OrderRow(row.number, None, str(error))


def _columns(table: Table, note: Note) -> dict[str, int]:
    columns = find_columns(table)
    spare = {column: key(table.title(column)) for column in table.columns() if column not in columns.values()}
    meant = {
        column: near[0]
        for column, title in spare.items()
        if (near := get_close_matches(title, [field for field in FIELDS if field not in columns], n=1, cutoff=0.75))
    }
    if missing := [field for field in REQUIRED if field not in columns]:
        hints = "".join(f"; is {table.label(n)} meant to be {field!r}?" for n, field in meant.items())
        cause = f"no column for {' or '.join(missing)}{hints or '; ' + _WANTED}"
        raise InputError(f"{table.name}: {table.place(table.header)}: {cause}")
    if spare:
        labels = (table.label(n) + (f" (did you mean {meant[n]!r}?)" if n in meant else "") for n in spare)
        note(f"{table.name}: ignoring the column{'s' * (len(spare) > 1)} {', '.join(labels)}")
    return columns


def _loosely(name: str) -> str:
    """A product's name without what typing and spreadsheets change: case, spacing, a number's leading zeros."""
    text = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return text.lstrip("0") if text.isdigit() else text


class _Reader:
    def __init__(self, table: Table, shop: Shop, columns: dict[str, int]) -> None:
        self._table, self._shop, self._columns = table, shop, columns
        self._numbers = Numbers(table, (columns[field] for field in _NUMBERS if field in columns))
        self._dates = Dates(table, (columns[field] for field in _DATES if field in columns), shop.zone)
        alike = Counter(map(_loosely, shop.product))
        self._products = {_loosely(name): name for name in shop.product if alike[_loosely(name)] == 1}
        self._floor = Floor.empty(shop)
        self._row_of: dict[str, int] = {}

    def is_total(self, row: Row) -> bool:
        order_id, product = (row.at(self._columns[field]) for field in ("order_id", "product"))
        named = order_id != "" and product != ""
        return not named and key(next(cell for cell in row.cells if cell != "")) in TOTALS

    def order(self, row: Row) -> OrderEvent:
        if fault := self._table.overflow(row):
            raise InputError(fault)
        message = {}
        for field, column in sorted(self._columns.items(), key=lambda each: each[1]):
            cell = row.at(column)
            if cell == "" or (field not in REQUIRED and str(cell).casefold() in ("-", "n/a", "null")):
                continue
            try:
                message[field] = self._value(field, cell, row)
            except ValueError as error:
                raise InputError(f"{self._table.place(row, column)}: {error}") from None
        try:
            order = OrderEvent.model_validate(message)
            if order.action == "upsert":
                apply(self._floor, order, order.at or 0)
        except ValidationError as error:
            raise InputError(f"{self._table.place(row)}: {explain(error)}") from None
        except InputError as error:
            raise InputError(f"{self._table.place(row)}: {error}") from None
        return order

    def _value(self, field: str, cell: Cell, row: Row) -> str | float:
        if field in _NUMBERS:
            number = self._numbers.read(cell)
            return plain(number) if float(number).is_integer() else number
        if field in _DATES:
            return self._dates.read(cell, end_of_day=field == "due")
        text = as_name(cell)
        if field == "order_id" and self._row_of.setdefault(text, row.number) != row.number:
            raise ValueError(f"duplicate order id {text!r}; it is in row {self._row_of[text]} too")
        if field == "product" and text not in self._shop.product:
            if _loosely(text) not in self._products:
                raise ValueError(unknown("product", text, self._shop.product))
            return self._products[_loosely(text)]
        return text.casefold() if field == "action" else text
