"""Puts a forgotten order back on the floor, so that a late report or correction can find it."""

from dataclasses import replace

from ..errors import InputError
from ..events import RecallEvent
from ..floor import Floor
from .shop_change import follow_shop


def apply_recall_event(floor: Floor, event: RecallEvent, now: int) -> Floor:
    """Return the floor state with the order back, still closed. It is kept as long as one that was closed just now."""
    if event.order.id in floor.orders:
        raise InputError(f"order_id: order {event.order.id!r} has not been forgotten")
    return floor.with_order(replace(follow_shop(event.order, floor.shop), updated=now))
