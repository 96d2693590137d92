"""Defines the small shop, two saws and a lathe, that the daemon's tests share."""

import tomllib

from flowdispatch.shop.model import Shop

PREFIX = "flowdispatch/line"
SHOP = """
name = "line"
timezone = "Asia/Jakarta"

[[stages]]
name = "cutting"
machines = ["saw-1", "saw-2"]

[[stages]]
name = "turning"
machines = ["lathe"]

[[products]]
name = "pin"
route = [{ stage = "cutting", per_unit = 1 }, { stage = "turning", per_unit = 2 }]
"""


def shop(**changes):
    """Return the shop, with some top-level keys replaced."""
    return Shop.model_validate(tomllib.loads(SHOP) | changes)


def order(order_id, quantity=10, **more):
    """Return the payload of an order message for the shop's only product."""
    return {"order_id": order_id, "product": "pin", "quantity": quantity, **more}
