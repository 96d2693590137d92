"""The titles under which spreadsheets and ERP exports keep an order's fields."""

from collections.abc import Callable, Iterable

from ...shop.errors import InputError
from .grids import Cell
from .table import Table, key

# Where a table has two titles of one field, the one listed first is taken.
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
_FIELDS = {
    key(title): (field, rank) for field, titles in _TITLES.items() for rank, title in enumerate(titles.split(", "))
}
FIELDS = tuple(_TITLES)
CLOCK_TITLES = {"due": ("duetime", "deliverytime", "jamkirim", "jamjatuhtempo"), "release": ("releasetime",)}
"""Of a column that holds the time of day for a column of dates."""


def field_of(title: Cell) -> str | None:
    return _FIELDS[key(title)][0] if key(title) in _FIELDS else None


def fields_in(titles: Iterable[Cell]) -> set[str]:
    return {field for title in titles if (field := field_of(title))}


def find_columns(table: Table, is_product: Callable[[Cell], bool] | None = None) -> dict[str, int]:
    """The column of each order field that the header names.

    `Item` may be a line's number and `Product` a description, so of several the one that names most products is taken.
    """
    titles = [key(cell) for cell in table.header.cells]
    candidates: dict[str, list[int]] = {}
    for (field, _), column in sorted((_FIELDS[title], n) for n, title in enumerate(titles) if title in _FIELDS):
        candidates.setdefault(field, []).append(column)
    for field, (first, *others) in candidates.items():
        if others and titles[others[0]] == titles[first]:
            raise InputError(f"{table.name}: {table.place(table.header, others[0])}: a second column for {field}")
    columns = {field: found[0] for field, found in candidates.items()}
    if is_product and candidates.get("product", [])[1:]:
        hits = {n: sum(is_product(row.at(n)) for row in table.rows[:200]) for n in candidates["product"][:20]}
        columns["product"] = max(hits, key=hits.__getitem__)
    return columns
