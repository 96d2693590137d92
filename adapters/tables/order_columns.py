"""Recognises an order's fields by the column titles that spreadsheets and ERP exports give them."""

from collections.abc import Callable, Iterable

from ...shop.errors import InputError
from .columns import index_titles
from .grids import Cell
from .table import Table, normalise_title

_TITLES = {
    "order_id": "order id, production order, production order no, production order number, prod order, prod order no, "
    "manufacturing order, mo, mo no, mo number, work order, work order no, work order number, work order id, wo, "
    "wo no, wo number, no wo, nomor wo, shop order, fertigungsauftrag, order no, order number, order nr, order num, "
    "order code, order ref, order reference, order, job id, job no, job number, job num, job, jobs, job name, spk, "
    "no spk, nomor spk, no order, nomor order, id order, kode order, no pesanan, nomor pesanan, id pesanan, "
    "kode pesanan, pesanan, pekerjaan, auftrag, auftragsnummer, auftragsnr, sales order, sales order no, so no, "
    "so number, no so, po, po no, po number, no po, nomor po, document no, document number, reference, id",
    "product": "product, product id, product code, product no, product number, product name, sku, item code, item id, "
    "item no, item number, part no, part num, part number, part, article, article no, article number, item, "
    "material, material no, material number, material code, item name, part name, stock code, source no, "
    "kode produk, produk, nama produk, kode barang, barang, nama barang, kode item, nama item, artikel, "
    "artikelnummer, artikelnr, materialnummer, produkt",
    "quantity": "quantity, qty, order quantity, order qty, quantity ordered, qty ordered, ordered quantity, "
    "ordered qty, qty order, quantity to produce, qty to produce, qty to manufacture, production quantity, "
    "production qty, prod qty, planned quantity, planned qty, target quantity, target qty, required quantity, "
    "required qty, total order quantity, open quantity, open qty, remaining quantity, remaining qty, kuantitas, "
    "jumlah order, jumlah pesanan, jumlah produksi, jumlah barang, jumlah, jml, menge, auftragsmenge, sollmenge, "
    "stückzahl, anzahl, pieces, pcs, units, amount",
    "due": "due, due date, due time, due at, due by, date due, due dt, req due date, deadline, delivery date, "
    "requested delivery date, required date, date required, required by, need date, need by, need by date, "
    "promised date, promise date, ship date, ship by, basic finish date, basic finish, bas fin date, jatuh tempo, "
    "tanggal jatuh tempo, tgl jatuh tempo, tenggat, tenggat waktu, batas waktu, tanggal kirim, tgl kirim, "
    "tanggal pengiriman, tgl pengiriman, liefertermin, lieferdatum, fälligkeit, fälligkeitsdatum, eckendtermin, termin",
    "release": "release, release date, release time, release at, earliest start, earliest start date, not before, "
    "tanggal rilis, tgl rilis, rilis, freigabe",
    "priority": "priority, prio, prioritas, priorität",
    "action": "action",
    "event_id": "event id",
    "at": "at",
}
_MATCH_BY_TITLE = index_titles(_TITLES)
ORDER_FIELDS = tuple(_TITLES)
TIME_OF_DAY_TITLES = {"due": ("duetime", "deliverytime", "jamkirim", "jamjatuhtempo"), "release": ("releasetime",)}
"""By field, the normalised titles of a separate column that holds the time of day for the field's dates."""
_MAX_PRODUCT_COLUMNS_TRIED = 20
_MAX_ROWS_TRIED = 200


def order_field_of(title: Cell) -> str | None:
    """Return the order field that a title names, if any."""
    match = _MATCH_BY_TITLE.get(normalise_title(title))
    return match.field if match else None


def order_fields_in(titles: Iterable[Cell]) -> set[str]:
    """Return the order fields that any of the titles name."""
    return {field for field in map(order_field_of, titles) if field}


def find_order_columns(table: Table, is_product: Callable[[Cell], bool] | None = None) -> dict[str, int]:
    """Return the column of each order field that the header names. Raises InputError if its title occurs twice.

    `Item` may be a line's number and `Product` a description. So of several product columns, the one in which
    `is_product` accepts the most cells is taken.
    """
    titles = [normalise_title(cell) for cell in table.header.cells]
    matches = [(_MATCH_BY_TITLE[title], column) for column, title in enumerate(titles) if title in _MATCH_BY_TITLE]
    candidates: dict[str, list[int]] = {}
    for match, column in sorted(matches):
        candidates.setdefault(match.field, []).append(column)
    columns = {}
    for field, (best, *others) in candidates.items():
        if others and titles[others[0]] == titles[best]:
            raise InputError(f"{table.name}: {table.place(table.header, others[0])}: a second column for {field}")
        columns[field] = best
    product_columns = candidates.get("product", [])[:_MAX_PRODUCT_COLUMNS_TRIED]
    if is_product and len(product_columns) > 1:
        rows = table.rows[:_MAX_ROWS_TRIED]
        columns["product"] = max(product_columns, key=lambda column: sum(is_product(row.at(column)) for row in rows))
    return columns
