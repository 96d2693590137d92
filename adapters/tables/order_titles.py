"""Lists the column titles that spreadsheets and ERP exports give to the fields of an order.

A field's titles are in the order of preference. Add a new one after those that a file may have beside it, or a file
that is read today would be read in another way.
"""

from .columns import index_titles
from .table import normalise_title

_CUSTOMERS_ORDER = "sales order, sales order no, so no, so number, no so, po, po no, po number, no po, nomor po"
_TITLES = {
    "order_id": "order id, production order, production order no, production order number, prod order, prod order no, "
    "manufacturing order, mo, mo no, mo number, work order, work order no, work order number, work order id, wo, "
    "wo no, wo number, no wo, nomor wo, shop order, fertigungsauftrag, order no, order number, order nr, order num, "
    "order code, order ref, order reference, order, job id, job no, job number, job num, job, jobs, job name, spk, "
    "no spk, nomor spk, no order, nomor order, id order, kode order, no pesanan, nomor pesanan, id pesanan, "
    f"kode pesanan, pesanan, pekerjaan, auftrag, auftragsnummer, auftragsnr, {_CUSTOMERS_ORDER}, document no, "
    "document number, reference, id, production order id, manufacturing order id, manufacturing order no, "
    "manufacturing order number, mo id, mo reference, wo id, works order, works order no, process order, "
    "planned order, aufnr, fa nr, fertigungsauftragsnr, prozessauftrag, referenz, referensi, no, nr, name",
    "product": "product, product id, product code, product no, product number, product name, sku, item code, item id, "
    "item no, item number, part no, part num, part number, part, article, article no, article number, item, "
    "material, material no, material number, material code, item to manufacture, production item, item name, "
    "part name, stock code, source no, kode produk, produk, nama produk, kode barang, barang, nama barang, kode item, "
    "nama item, artikel, artikelnummer, artikelnr, materialnummer, produkt, material id, part id, article id, sku id, "
    "sku code, product internal reference, product display name, finished good, finished product, matnr, plnbez, "
    "herkunftsnr",
    "quantity": "quantity, qty, order quantity, order qty, quantity ordered, qty ordered, ordered quantity, "
    "ordered qty, qty order, quantity to produce, qty to produce, qty to manufacture, production quantity, "
    "production qty, prod qty, planned quantity, planned qty, target quantity, target qty, required quantity, "
    "required qty, total order quantity, kuantitas, jumlah order, jumlah pesanan, jumlah produksi, jumlah barang, "
    "jumlah, jml, menge, auftragsmenge, sollmenge, stückzahl, anzahl, pieces, pcs, units, amount, "
    "quantity to manufacture, product qty, product quantity, total quantity, total qty, qty planned, "
    "quantity planned, qty required, quantity required, item quantity, mfg order planned total qty, gamng, psmng, "
    "gesamtmenge, zu produzierende menge",
    "due": "due, due date, due time, due at, due by, date due, due dt, req due date, deadline, delivery date, "
    "requested delivery date, required date, date required, required by, need date, need by, need by date, "
    "promised date, promise date, ship date, ship by, basic finish date, basic finish, bas fin date, jatuh tempo, "
    "tanggal jatuh tempo, tgl jatuh tempo, tenggat, tenggat waktu, batas waktu, tanggal kirim, tgl kirim, "
    "tanggal pengiriman, tgl pengiriman, liefertermin, lieferdatum, fälligkeit, fälligkeitsdatum, eckendtermin, "
    "termin, expected delivery date, promised delivery date, planned delivery date, date deadline, commitment date, "
    "shipment date, frist, basic fin date, basic fin, basic end date, gltrp, eckende, planned finish, "
    "planned finish date, planned end, planned end date, mfg order planned end date, date planned finished, "
    "scheduled finish, scheduled finish date, scheduled end, scheduled end date, gltrs, terminiertes ende, "
    "finish date, end date, ending date, ending date time, endtermin, enddatum",
    "release": "release, release date, release time, release at, earliest start, earliest start date, not before, "
    "tanggal rilis, tgl rilis, rilis, freigabe",
    "priority": "priority, prio, prioritas, priorität, order priority, priority level, aprio, auftragspriorität",
    "status": "system status, sttxt, systemstatus, order status, work order status, wo status, mo status, "
    "production order status, production status, job status, status, state, auftragsstatus, status pesanan, "
    "status order, status produksi",
    "remaining": "open quantity, open qty, remaining quantity, remaining qty, remaining, quantity remaining, "
    "qty remaining, quantity open, qty open, outstanding quantity, outstanding qty, qty outstanding, "
    "balance quantity, balance qty, pending quantity, pending qty, quantity left, qty left, restmenge, offene menge, "
    "sisa, sisa qty, qty sisa, jumlah sisa",
    "current_stage": "current stage, current work centre, current work center, current workstation, current station, "
    "current process, current department, current machine, current operation name, at stage, aktueller arbeitsplatz, "
    "tahap saat ini, proses saat ini",
    "current_step": "current step, current step no, current operation, current operation no, "
    "current operation number, current op, current op no, aktueller vorgang, aktueller arbeitsgang",
    "done": "done, qty done at op, quantity done at op, qty done at operation, quantity done at operation, "
    "qty done at step, done at step, done at stage, done at op, qty done, quantity done, done qty, done quantity, "
    "pieces done, pcs done, completed qty, completed quantity, qty completed, quantity completed, qty complete, "
    "confirmed quantity gmein, confirmed yield, mfg order confirmed yield qty, igmng, gutmenge, "
    "rückgemeldete menge, produced qty, produced quantity, qty produced, quantity produced, manufactured qty, "
    "finished quantity, finished qty, qty finished, delivered quantity, delivered qty, quantity delivered, "
    "qty delivered, wemng, gelieferte menge, fertig gestellte menge, produzierte menge, jumlah selesai, "
    "qty selesai, completed, finished, selesai, erledigt",
    "customer": "customer name, customer, client, client name, sold to party, sell to customer name, customer id, "
    "customer no, customer code, kunde, kundenname, auftraggeber, pelanggan, nama pelanggan",
    "reference": "customer reference, customer ref, customer order, customer order no, customer po, "
    "sales order number, sales order id, sales document, purchase order, your reference, external document no, "
    "kdauf, kundenauftrag, source document, origin, source, referenzbeleg, ref",
    "note": "note, notes, remark, remarks, comment, comments, bemerkung, bemerkungen, notiz, kommentar, catatan, "
    "keterangan",
    "action": "action",
    "event_id": "event id",
    "at": "at",
}


def _normalise_all(titles: str) -> tuple[str, ...]:
    return tuple(map(normalise_title, titles.split(", ")))


MATCH_BY_TITLE = index_titles(_TITLES)
ORDER_FIELDS = tuple(_TITLES)
"""The fields to which a user can map a column."""
TIME_OF_DAY_TITLES = {"due": ("duetime", "deliverytime", "jamkirim", "jamjatuhtempo"), "release": ("releasetime",)}
"""By field, the normalised titles of a separate column that holds the time of day for the field's dates."""
CUSTOMERS_ORDER_TITLES = _normalise_all(_CUSTOMERS_ORDER)
"""Titles of the customer's order. It is the id only where the table has no better one."""
OTHER_REFERENCE_TITLES = _normalise_all(
    "reference, referenz, referensi, order reference, order ref, order no, order number, order, no pesanan"
)
"""Further titles of an id that mean the reference if another column is the id."""
ROW_NUMBER_TITLES = _normalise_all("no, nr")
"""Business Central's titles for the id. In other tables such a column counts the rows."""
VAGUE_ID_TITLES = (*ROW_NUMBER_TITLES, "name")
VAGUE_QUANTITY_TITLES = _normalise_all("amount, jumlah, units")
"""Titles that may mean money or a unit of measure."""
PRODUCTION_ORDER_TITLES = _normalise_all(
    "item to manufacture, production item, quantity to produce, product qty, source no, herkunftsnr"
)
"""Titles that only a list of production orders has. A sales order is not the id there."""
FREPPLE_DEMAND_TITLES = frozenset(_normalise_all("name, item, location, due, priority"))
"""The titles by which frePPLe's sales orders are known. Their lowest priority number is the most urgent."""
