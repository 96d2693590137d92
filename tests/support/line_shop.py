"""What the daemon's tests share: a small shop, the daemon as a process, and a client that keeps what it hears."""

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
    return Shop.model_validate(tomllib.loads(SHOP) | changes)


def order(order_id, quantity=10, **more):
    return {"order_id": order_id, "product": "pin", "quantity": quantity, **more}
