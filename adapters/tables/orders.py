"""Reads a table of orders. Each row is one order message, and the message's fields are the columns."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC
from functools import partial
from pathlib import Path

from ...shop.errors import InputError
from ...shop.events import OrderEvent
from ...shop.model import Shop
from ...shop.product_names import ProductMatcher
from ..files.text import NoteCallback, ignore_note, read_input_file
from .columns import ColumnDescription, ColumnMatcher, describe_columns
from .grids import Row
from .order_column_checks import HEADER_HINT, check_order_columns
from .order_columns import FIELDS_THAT_MAY_REPEAT, choose_order_columns, find_time_of_day_columns, score_order_header
from .order_rows import OrderRow, OrderRowReader, ShopOutline
from .order_titles import MATCH_BY_TITLE, ORDER_FIELDS
from .table import Table, TableOptions, as_text, read_table

__all__ = [
    "ORDER_FIELDS",
    "UNKNOWN_SHOP",
    "OrderRow",
    "ShopOutline",
    "describe_order_columns",
    "parse_order_rows",
    "read_order_table",
    "read_orders",
]

UNKNOWN_SHOP = ShopOutline(UTC, ())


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
    options = options or TableOptions()
    table = read_table(
        data,
        name,
        partial(score_order_header, ColumnMatcher(MATCH_BY_TITLE, options)),
        header_hint=HEADER_HINT,
        options=options,
        note=note,
        expected_words=shop.product,
        max_rows=max_rows,
    )
    return _without_erpnext_template(table)


def parse_order_rows(table: Table, shop: Shop | ShopOutline, note: NoteCallback = ignore_note) -> Iterator[OrderRow]:
    """Yield a result for each row, so that a faulty row does not hide the others. A faulty header raises InputError.

    The `model_fields_set` of an order has only the fields that the row gave a value.
    """
    products = ProductMatcher(shop.product)
    matcher = ColumnMatcher(MATCH_BY_TITLE, table.options)
    matcher.check_header(table, may_repeat=FIELDS_THAT_MAY_REPEAT)
    columns = _choose_columns(table, matcher, products)
    time_columns = find_time_of_day_columns(table, matcher, columns)
    check_order_columns(table, matcher, columns, {*columns.values(), *time_columns.values()}, note)
    reader = OrderRowReader(table, shop, columns, time_columns, products)
    reader.note_assumptions(note)
    details = []
    for row in reader.rows:
        if reader.is_total(row):
            note(f"{table.name}: ignoring the totals in row {row.number}")
        elif reader.is_detail(row):
            details.append(row.number)
        else:
            yield reader.read_row(row)
    if details:
        more = f" and {len(details) - 1} more" if len(details) > 1 else ""
        note(f"{table.name}: ignoring row {details[0]}{more}, with no value in a column that is read")


def describe_order_columns(table: Table, shop: Shop | ShopOutline) -> list[ColumnDescription]:
    """Return each column with the field that `parse_order_rows` reads it as. A faulty header raises nothing."""
    try:
        matcher = ColumnMatcher(MATCH_BY_TITLE, table.options)
    except InputError:
        matcher = ColumnMatcher(MATCH_BY_TITLE, TableOptions())
    return describe_columns(table, _choose_columns(table, matcher, ProductMatcher(shop.product)))


def _without_erpnext_template(table: Table) -> Table:
    """Return the table without what ERPNext's data export adds.

    That is labelled rows of help, quotes around each id, and after a gap the columns of other tables.
    """
    titles = table.header.cells
    if titles[0] not in ("Column Labels:", "Column Name:"):
        return table
    width = next((column for column, title in enumerate(titles) if title in ("", "~")), len(titles))
    rows = [
        Row(row.number, ("", as_text(row.at(1)).strip('"'), *row.cells[2:width]))
        for row in table.rows
        if row.at(0) == ""
    ]
    return replace(table, header=Row(table.header.number, titles[:width]), rows=rows)


def _choose_columns(table: Table, matcher: ColumnMatcher, products: ProductMatcher) -> dict[str, int]:
    return choose_order_columns(table, matcher, lambda cell: products.find(as_text(cell)) is not None)
