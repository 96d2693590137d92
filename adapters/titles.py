"""The titles under which spreadsheets and ERP exports keep an order's fields."""

from collections.abc import Iterable

from flowdispatch.adapters.grids import Cell
from flowdispatch.adapters.tables import Table, key
from flowdispatch.shop.errors import InputError

# Where a table has two titles of one field, the one listed first is taken.
_TITLES = {
    "order_id": "order id, order no, order number, order nr, order num, order, work order, work order no, wo, wo no, "
    "production order, job id, job no, job number, job, jobs, job name, no order, nomor order, no pesanan, "
    "nomor pesanan, id pesanan, pesanan, pekerjaan, auftrag, auftragsnummer, auftragsnr, sales order, po, po no, "
    "po number, id",
    "product": "product, product id, product code, product no, product name, sku, item code, item no, item number, "
    "part no, part number, part, article, item, material, kode produk, produk, nama produk, kode barang, barang, "
    "nama barang, artikel, artikelnummer, produkt",
    "quantity": "quantity, qty, order quantity, order qty, quantity ordered, qty ordered, jumlah, jml, kuantitas, "
    "menge, anzahl, pieces, pcs, units, amount",
    "due": "due, due date, due time, due at, due by, date due, deadline, delivery date, required date, need date, "
    "jatuh tempo, tanggal jatuh tempo, tenggat, batas waktu, tanggal kirim, liefertermin, termin",
    "release": "release, release date, release time, release at, earliest start, not before, tanggal rilis, rilis, "
    "freigabe",
    "priority": "priority, prio, prioritas, priorität",
    "action": "action",
    "event_id": "event id",
    "at": "at",
}
_FIELDS = {
    key(title): (field, rank) for field, titles in _TITLES.items() for rank, title in enumerate(titles.split(", "))
}
FIELDS = tuple(_TITLES)


def field_of(title: Cell) -> str | None:
    return _FIELDS[key(title)][0] if key(title) in _FIELDS else None


def fields_in(titles: Iterable[Cell]) -> set[str]:
    return {field for title in titles if (field := field_of(title))}


def find_columns(table: Table) -> dict[str, int]:
    """The column of each order field that the header names."""
    columns: dict[str, int] = {}
    titles = [key(cell) for cell in table.header.cells]
    for (field, _), column in sorted((_FIELDS[title], n) for n, title in enumerate(titles) if title in _FIELDS):
        if columns.setdefault(field, column) != column and titles[columns[field]] == titles[column]:
            raise InputError(f"{table.name}: {table.place(table.header, column)}: a second column for {field}")
    return columns
