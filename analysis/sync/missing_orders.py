"""Finds the orders that an export no longer lists, and tells an export that was cut off from a whole one."""

from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import pairwise
from typing import Any

from ...shop.errors import InputError
from ...shop.events import OrderEvent
from ...shop.floor import Floor
from ...shop.messages.sync import SyncEffect
from ...shop.order import Order
from .listed_orders import SyncStep, build_outcome

MIN_MISSING_FOR_SHARE = 3
"""With fewer cancellations than this, their share of the order book proves nothing."""
MIN_MISSING_AT_END = 5
"""This many cancellations that would all follow the file's last row are taken for a sign that its end is lost."""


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


def explain_cut_off(floor: Floor, listed: Sequence[OrderEvent], missing: Sequence[Order]) -> str | None:
    """Return why a file looks cut off, or None if it does not. `listed` holds its rows from top to bottom."""
    unstarted = [order for order in missing if not order.started]
    synced_count = sum(1 for order in floor.open_orders() if order.sync and not order.started)
    if len(unstarted) >= MIN_MISSING_FOR_SHARE and 2 * len(unstarted) > synced_count:
        return f"it lacks {len(unstarted)} of the {synced_count} unstarted orders that earlier files have brought"
    for sort_key in _likely_sort_keys(floor):
        lost = _count_after_last_row([sort_key(row) for row in listed], [sort_key(order) for order in unstarted])
        if lost >= MIN_MISSING_AT_END:
            return f"it lacks {lost} unstarted orders that would all come after its last row"
    return None


def _likely_sort_keys(floor: Floor) -> Iterator[Callable[[Order | OrderEvent], Any]]:
    """Yield the keys that an export may be sorted by: the order of the earlier files, the id, and the due date."""

    def id_of(order: Order | OrderEvent) -> str:
        return order.id if isinstance(order, Order) else order.order_id

    position_by_id = {order_id: position for position, order_id in enumerate(floor.orders)}
    yield lambda order: position_by_id.get(id_of(order), len(position_by_id))
    yield lambda order: (len(id_of(order)), id_of(order))
    yield lambda order: order.due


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
