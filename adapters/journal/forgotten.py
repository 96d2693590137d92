"""Keeps the orders that the floor has forgotten, and the names that the shop has changed since, in their own tables."""

import sqlite3
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

from ...shop.order import Order
from ...shop.transitions.renames import Renames
from .conversion import decode_order, decode_renames, encode_order, encode_renames
from .records import compress


class ForgottenOrder(NamedTuple):
    """An order as it was when the event `number` dropped it from the floor.

    Format 1 did not keep such orders. For those, `order` is None, and `number` is the last event that named the order.
    """

    number: int
    order: Order | None


@dataclass
class ForgottenChanges:
    """What a batch of events adds: forgotten `orders` by id, and `renames` by the number of their shop event."""

    orders: dict[str, ForgottenOrder] = field(default_factory=dict)
    renames: dict[int, Renames] = field(default_factory=dict)


def store_changes(db: sqlite3.Connection, changes: ForgottenChanges) -> None:
    """Store the changes. A forgotten order takes the place of an earlier one with the same id."""
    for order_id, (number, order) in changes.orders.items():
        body = order and compress(encode_order(order))
        db.execute("REPLACE INTO forgotten_orders VALUES (?, ?, ?)", (order_id, number, body))
    for number, renames in changes.renames.items():
        db.execute("INSERT INTO renames VALUES (?, ?)", (number, compress(encode_renames(renames))))


def find_order(db: sqlite3.Connection, order_id: str) -> ForgottenOrder | None:
    """Return the last order with this id that was forgotten, if it is still kept. Raises zlib.error or FormError."""
    rows = db.execute("SELECT number, body FROM forgotten_orders WHERE order_id = ?", (order_id,)).fetchall()
    if not rows:
        return None
    [(number, body)] = rows
    return ForgottenOrder(number, None if body is None else decode_order(zlib.decompress(body)))


def find_renames_after(db: sqlite3.Connection, number: int) -> dict[int, Renames]:
    """Return what the shop events after the event `number` have renamed, by their numbers, oldest first."""
    rows = db.execute("SELECT number, body FROM renames WHERE number > ? ORDER BY number", (number,)).fetchall()
    return {shop_event: decode_renames(zlib.decompress(body)) for shop_event, body in rows}
