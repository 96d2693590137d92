"""Reads an ERP's export for a sync, and finds the faults that make the whole file unusable."""

from dataclasses import dataclass, field

from ...adapters.tables.columns import ColumnDescription
from ...adapters.tables.orders import OrderRow, ShopOutline, describe_order_columns, parse_order_rows, read_order_table
from ...adapters.tables.table import Table, TableOptions, plural
from ...shop.errors import InputError
from ...shop.floor import Floor

MAX_ROWS = 50_000


@dataclass
class ExportFile:
    """The rows of an export. With an `error`, none of them may take effect.

    `may_end_early` says that the last line has no line end, so that its last cell could be cut short.
    """

    name: str
    rows: list[OrderRow] = field(default_factory=list)
    columns: list[ColumnDescription] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    error: str | None = None
    may_end_early: bool = False


def read_export(data: bytes, name: str, options: TableOptions, floor: Floor) -> ExportFile:
    """Return the export in a file's content. Whether a row fits its order is left to the sync."""
    export = ExportFile(name)
    # An order may have a route of its own, or a product that has left the shop file.
    products = dict.fromkeys([*floor.shop.product, *(order.product for order in floor.orders.values())])
    outline = ShopOutline(floor.shop.zone, products)
    try:
        table = read_order_table(data, name, outline, options, export.notes.append, max_rows=MAX_ROWS)
        export.columns = describe_order_columns(table, outline)
        export.rows = list(parse_order_rows(table, outline, export.notes.append))
    except InputError as error:
        export.error = str(error)
        return export
    # In UTF-16, a zero byte may follow the line end.
    export.may_end_early = table.delimiter is not None and not data.rstrip(b"\0").endswith((b"\n", b"\r"))
    export.error = _find_file_fault(table, export)
    return export


def _find_file_fault(table: Table, export: ExportFile) -> str | None:
    if not export.rows:
        return f"{export.name}: no orders below the header"
    *whole_rows, last = (table.header, *table.rows)
    is_last_row_short = all(len(row.cells) > len(last.cells) for row in whole_rows)
    if export.may_end_early and is_last_row_short and export.rows[-1].number == last.number:
        return f"{export.name}: row {last.number}: the file is cut off in this row; export it again"
    faulty_count = sum(1 for row in export.rows if row.fault and not row.does_not_fit_shop)
    if faulty_count:
        return f"{export.name}: {faulty_count} {plural('row', faulty_count)} cannot be read; correct the file"
    return None
