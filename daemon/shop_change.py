"""Checks that a changed shop file fits the open orders. A reload and the board's editor share this."""

from ..shop.errors import MAX_FAULTS_SHOWN, InputError
from ..shop.floor import Floor
from ..shop.model import Shop
from ..shop.transitions.shop_change import find_shop_change_conflicts


def check_open_orders_fit(floor: Floor, shop: Shop, now: int) -> None:
    """Raise InputError if a change to `shop` would strand any of the floor's open orders."""
    conflicts = list(find_shop_change_conflicts(floor, shop, now))
    if not conflicts:
        return
    shown = conflicts[:MAX_FAULTS_SHOWN]
    if len(conflicts) > MAX_FAULTS_SHOWN:
        shown.append(f"and {len(conflicts) - MAX_FAULTS_SHOWN} more")
    raise InputError(f"it would strand open orders: {'; '.join(shown)}")
