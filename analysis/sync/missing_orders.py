"""Finds the orders that an export no longer lists, and tells a doubtful export from a whole one."""

from collections.abc import Callable, Collection, Sequence
from itertools import pairwise
from typing import Any

from ...shop.errors import InputError
from ...shop.events import OrderEvent
from ...shop.floor import Floor
from ...shop.messages.sync import SyncEffect
from ...shop.order import Order
from .listed_orders import SyncStep, build_outcome

SUSPICIOUS_LOSSES = ((3, 0.5), (10, 0.2))
"""Pairs of a number and a share. A file is doubted if it lacks that many unstarted orders, and more than that share."""
MIN_MISSING_AT_END = 5
"""This many cancellations that would all follow the file's last row are taken for a sign that its end is lost."""
MIN_ROWS_OF_AN_EXPORT = 10
"""A shorter file may have been typed by hand, and then often has no line end after its last row."""


def find_missing_orders(floor: Floor, listed_ids: Collection[str | None]) -> list[Order]:
    """Return the open orders that an earlier sync has listed, and that are not among `listed_ids`."""
    return [order for order in floor.open_orders() if order.sync and order.id not in listed_ids]


def handle_missing_order(order: Order) -> SyncStep:
    """Return the step that cancels a missing order, or flags it if it has been started."""
    if order.started and order.sync == "missing":
        return SyncStep(build_outcome(None, order.id, "missing_started"))

    def make_event(floor: Floor) -> OrderEvent:
        known = floor.orders.get(order.id)
        if known is None or known.closed is not None:
            raise InputError("order_id: it has been finished or cancelled in the meantime")
        return OrderEvent(order_id=order.id, action="cancel", sync="missing")

    effect: SyncEffect = "missing_started" if order.started else "missing_cancelled"
    return SyncStep(build_outcome(None, order.id, effect), make_event)


def explain_doubt(
    floor: Floor, listed: Sequence[OrderEvent], missing: Sequence[Order], *, lacks_line_end: bool
) -> str | None:
    """Return why a file looks cut off, filtered or out of date, or None. `listed` holds its rows from top to bottom."""
    unstarted = [order for order in missing if not order.started]
    synced_count = sum(1 for order in floor.open_orders() if order.sync and not order.started)
    if any(len(unstarted) >= least and len(unstarted) > share * synced_count for least, share in SUSPICIOUS_LOSSES):
        return f"it lacks {len(unstarted)} of the {synced_count} unstarted orders that earlier files have brought"
    least_lost = 1 if lacks_line_end and len(listed) >= MIN_ROWS_OF_AN_EXPORT else MIN_MISSING_AT_END
    position_by_id = {order_id: position for position, order_id in enumerate(floor.orders)}
    row_positions = [position_by_id.get(row.order_id, len(position_by_id)) for row in listed if row.action == "upsert"]
    newest_listed = max(row_positions, default=-1)
    if sum(1 for order in unstarted if position_by_id[order.id] > newest_listed) >= least_lost:
        return "it has no new order, and lacks the newest ones"
    sort_keys: tuple[Callable[[str, int | None], Any], ...] = (
        lambda order_id, _: position_by_id.get(order_id, len(position_by_id)),
        lambda order_id, _: (len(order_id), order_id),
        lambda _, due: due,
    )
    for sort_key in sort_keys:
        row_keys = [sort_key(row.order_id, row.due) for row in listed]
        if _count_after_last_row(row_keys, [sort_key(order.id, order.due) for order in unstarted]) >= least_lost:
            return "it lacks orders that would come after its last row"
    return None


def _count_after_last_row(row_keys: Sequence[Any], missing_keys: Sequence[Any]) -> int:
    """Return how many missing keys lie beyond the last row, if the rows are sorted either way, and otherwise 0."""
    keys = [key for key in row_keys if key is not None]
    if not keys or keys[0] == keys[-1]:
        return 0
    is_rising = keys[0] < keys[-1]

    def is_in_order(earlier: Any, later: Any) -> bool:
        return bool(earlier <= later if is_rising else earlier >= later)

    if not all(is_in_order(earlier, later) for earlier, later in pairwise(keys)):
        return 0
    return sum(1 for key in missing_keys if key is not None and is_in_order(keys[-1], key))
