"""A spreadsheet of orders held against the floor: what each row would do, before anything is done."""

import re
from typing import Any

from ...adapters.tables.orders import OrderRow, parse_order_rows, read_order_table
from ...adapters.tables.table import TableOptions
from ...shop.errors import InputError
from ...shop.events import OrderEvent
from ...shop.floor import Floor
from ...shop.transitions.apply import apply_event
from ...shop.values import tidy_number

MOST_ROWS = 5000
# The readers name the command line's options. The board has a field for each.
_WORDING = {
    "give --decimal comma": "choose the decimal comma",
    "--decimal point": "a decimal point",
    "--decimal comma": "a decimal comma",
    "--date-order dmy": "day first",
    "--date-order mdy": "month first",
    "--sheet picks another": "name another sheet to read that one",
    "--sheet: ": "",
    "--encoding: ": "",
    "give --encoding": "name the encoding",
}
_OPTION = re.compile(r"--(decimal|date-order|sheet|encoding)\b")


def preview_upload(
    data: bytes, name: str, options: TableOptions, floor: Floor, now: int
) -> tuple[dict[str, Any], dict[int, OrderEvent]]:
    """What to show, and by row the events that would change something.

    `options` in the answer names those that would settle a doubt about the file.
    """
    notes: list[str] = []
    try:
        table = read_order_table(data, name, floor.shop, options, notes.append, most_rows=MOST_ROWS)
        read = list(parse_order_rows(table, floor.shop, notes.append))
        fault = None if read else f"{name}: no orders below the header"
    except InputError as error:
        read, fault = [], str(error)
    rows = [_row(each, floor, now) for each in read]
    said = [*notes, fault or "", *(row["error"] or "" for row in rows)]
    shown = {
        "error": _reworded(fault),
        "notes": [_reworded(note) for note in notes],
        "options": sorted({option.replace("-", "_") for text in said for option in _OPTION.findall(text)}),
        "rows": [row | {"error": _reworded(row["error"])} for row in rows],
    }
    effective = (each for each, row in zip(read, rows, strict=True) if row["effect"] not in ("error", "same"))
    return shown, {each.number: each.order for each in effective if each.order}


def _row(row: OrderRow, floor: Floor, now: int) -> dict[str, Any]:
    order = row.order
    if order is None:
        return {"row": row.number, "effect": "error", "error": row.fault}
    shown: dict[str, Any] = {"row": row.number, "order_id": order.order_id, "product": order.product, "due": order.due}
    shown |= {"quantity": order.quantity and tidy_number(order.quantity), "priority": order.priority}
    known = floor.orders.get(order.order_id)
    try:
        after = apply_event(floor, order, now).orders.get(order.order_id)
    except InputError as error:
        return shown | {"effect": "error", "error": f"row {row.number}: {error}"}
    if after == known:
        effect = "same"
    elif order.action == "cancel":
        effect = "cancel"
    else:
        effect = "change" if known and not known.cancelled else "new"
    return shown | {"effect": effect, "error": None}


def _reworded(text: str | None) -> str | None:
    for option, words in _WORDING.items():
        text = text and text.replace(option, words)
    return text
