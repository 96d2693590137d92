"""Searches a journal for events and forgotten orders, without replaying it."""

import json
import zlib
from collections.abc import Collection, Iterator, Sequence

from ...shop.order import Order
from .conversion import decode_order
from .reader import JournalReader
from .records import EventRecord

_ORDERS_PER_QUERY = 1000
_ORDER_ID = "json_extract(body, '$.order_id')"
_UNDONE_ID = "json_extract(undo.body, '$.undoes')"


def find_last_event_about(
    reader: JournalReader,
    *,
    after: int,
    dated_before: int,
    order_ids: Collection[str],
    stopped_machines: Collection[str],
) -> int:
    """Return the number of the last event that bears on an earlier time, or `after` if there is none after that.

    Such an event is dated before an instant, reports on or corrects one of the orders, is the first to explain or end
    the stop of one of the machines, or takes back an earlier event that is needed.
    """
    query = f"""
        SELECT number FROM events WHERE number > ?1 AND CASE
            WHEN kind IN ('progress', 'planner') THEN
                json_extract(body, '$.at') < ?2 OR {_ORDER_ID} IN (SELECT value FROM json_each(?3))
            WHEN kind IN ('machine', 'counter') THEN json_extract(body, '$.at') < ?2
            WHEN kind = 'calendar' THEN json_extract(body, '$.start') < ?2
        END ORDER BY number DESC LIMIT 1"""
    last: int = reader.query_value(query, after, dated_before, json.dumps(list(order_ids))) or after
    query = """
        SELECT number FROM events WHERE number > ? AND kind = 'machine' AND json_extract(body, '$.machine') = ?
        AND (json_extract(body, '$.state') = 'up' OR json_extract(body, '$.reason') NOT NULL) LIMIT 1"""
    for machine in stopped_machines:
        last = max(last, reader.query_value(query, after, machine) or after)
    query = f"""
        SELECT undo.number, (SELECT number FROM events WHERE event_id = {_UNDONE_ID})
        FROM events AS undo WHERE undo.number > ? AND undo.kind = 'undo'"""
    undos = reader.query_rows(query, last)
    return max([last, *(number for number, undone in undos if (undone or 0) <= last)])


def find_order_events(reader: JournalReader, order_id: str) -> list[tuple[int, EventRecord]]:
    """Return the number and record of each event that names an order, and of each undo of one, oldest first."""
    # Looking for the id's text is many times quicker than parsing each event.
    text = json.dumps(order_id, ensure_ascii=False) if order_id.isascii() and order_id.isprintable() else ""
    query = f"""
        SELECT number, event_id, CASE kind WHEN 'undo' THEN json_extract(body, '$.undoes') END FROM events
        WHERE kind = 'undo' OR (instr(body, ?) AND {_ORDER_ID} = ?) ORDER BY number"""
    event_ids = set()
    found: list[tuple[int, EventRecord]] = []
    for number, event_id, undone_id in reader.query_rows(query, text, order_id):
        if undone_id is None or undone_id in event_ids:
            event_ids.add(event_id)
            found += reader.entries(number - 1, number)
    return found


def find_forgotten_orders(reader: JournalReader, words: Sequence[str]) -> Iterator[Order]:
    """Yield the forgotten orders whose stored text has all the case-folded words, the last forgotten first."""
    if reader.format == 1:
        return
    escaped_words = [json.dumps(word, ensure_ascii=False)[1:-1] for word in words]
    query = """
        SELECT number, rowid, body FROM forgotten_orders WHERE (number, rowid) < (?, ?) AND body NOT NULL
        ORDER BY number DESC, rowid DESC LIMIT ?"""
    position = (2**62, 0)
    while rows := reader.query_rows(query, *position, _ORDERS_PER_QUERY):
        with reader.translate_errors():
            for number, row_id, body in rows:
                position = (number, row_id)
                data = zlib.decompress(body)
                text = data.decode().casefold()
                if all(word in text for word in escaped_words):
                    yield decode_order(data)


def find_last_format_1_event(reader: JournalReader) -> int:
    """Return the number of the last event of format 1, or 0. Orders that such an event forgot were not stored."""
    if reader.format == 1:
        return reader.extent().last
    if reader.query_value("SELECT format FROM events ORDER BY number LIMIT 1") != 1:
        return 0
    number: int = reader.query_value("SELECT number FROM events WHERE format = 1 ORDER BY number DESC LIMIT 1")
    return number
