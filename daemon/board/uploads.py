"""Previews an uploaded table of orders: says what each row would do to the floor, before anything is done."""

import re
from typing import Any

from ...adapters.tables.orders import OrderRow, parse_order_rows, read_order_table
from ...adapters.tables.table import TableOptions
from ...shop.errors import InputError
from ...shop.events import OrderEvent
from ...shop.floor import Floor
from ...shop.transitions.apply import apply_event
from ...shop.values import tidy_number

MAX_ROWS = 5000
# The messages of the table readers name the command line's options. The board has a form field for each instead.
_BOARD_WORDING = {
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
_OPTION_FLAG = re.compile(r"--(decimal|date-order|sheet|encoding)\b")


def preview_upload(
    data: bytes, name: str, options: TableOptions, floor: Floor, now: int
) -> tuple[dict[str, Any], dict[int, OrderEvent]]:
    """Return the preview for the board, and by row number the events that would change something.

    The preview's `options` names the reading options that would settle a doubt about the file.
    """
    notes: list[str] = []
    try:
        table = read_order_table(data, name, floor.shop, options, notes.append, max_rows=MAX_ROWS)
        rows = list(parse_order_rows(table, floor.shop, notes.append))
        file_error = None if rows else f"{name}: no orders below the header"
    except InputError as error:
        rows = []
        file_error = str(error)
    row_previews = [_preview_row(row, floor, now) for row in rows]
    messages = [*notes, file_error or "", *(shown["error"] or "" for shown in row_previews)]
    named_options = {flag.replace("-", "_") for message in messages for flag in _OPTION_FLAG.findall(message)}
    preview = {
        "error": _reword_for_board(file_error),
        "notes": [_reword_for_board(note) for note in notes],
        "options": sorted(named_options),
        "rows": [shown | {"error": _reword_for_board(shown["error"])} for shown in row_previews],
    }
    events = {
        row.number: row.order
        for row, shown in zip(rows, row_previews, strict=True)
        if row.order and shown["effect"] not in ("error", "same")
    }
    return preview, events


def _preview_row(row: OrderRow, floor: Floor, now: int) -> dict[str, Any]:
    """Return a row's fields and its `effect`: new, change, cancel, same or error."""
    event = row.order
    if event is None:
        return {"row": row.number, "effect": "error", "error": row.fault}
    fields: dict[str, Any] = {
        "row": row.number,
        "order_id": event.order_id,
        "product": event.product,
        "due": event.due,
        "quantity": event.quantity and tidy_number(event.quantity),
        "priority": event.priority,
    }
    before = floor.orders.get(event.order_id)
    try:
        after = apply_event(floor, event, now).orders.get(event.order_id)
    except InputError as error:
        return fields | {"effect": "error", "error": f"row {row.number}: {error}"}
    if after == before:
        effect = "same"
    elif event.action == "cancel":
        effect = "cancel"
    elif before and not before.cancelled:
        effect = "change"
    else:
        effect = "new"
    return fields | {"effect": effect, "error": None}


def _reword_for_board(message: str | None) -> str | None:
    if message is None:
        return None
    for command_line_words, board_words in _BOARD_WORDING.items():
        message = message.replace(command_line_words, board_words)
    return message
