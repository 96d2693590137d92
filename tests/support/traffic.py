"""An endless, seeded stream of messages that fit a floor: orders come, are worked through their routes and end."""

import random
from collections import deque
from itertools import count

from flowdispatch.shop.values import DAY, HOUR, escape_name


def traffic(shop, seed, open_orders, now):
    """Pairs of a topic below `in/` and a message. `now()` is asked for dates, so the caller decides how time passes."""
    draw, numbers = random.Random(seed), count(1)
    waiting = {stage.name: deque() for stage in shop.stages}
    orders, at_work, down = {}, {}, set()

    def arrival():
        product, order_id = draw.choice(list(shop.product.values())), f"O{next(numbers)}"
        quantity, due = draw.randint(10, 100), now() + draw.randint(DAY, DAY + open_orders * HOUR)
        orders[order_id] = {"order_id": order_id, "product": product.name, "quantity": quantity, "due": due}
        waiting[product.route[0].stage].append((order_id, 0))
        return "order", orders[order_id]

    def report(machine):
        if machine not in at_work:
            if not waiting[shop.stage_of[machine]]:
                return None
            at_work[machine] = waiting[shop.stage_of[machine]].popleft()
            return {"order_id": at_work[machine][0], "action": "start"}
        order_id, step = at_work[machine]
        order = orders[order_id]
        if draw.random() < 0.45:
            return {"order_id": order_id, "action": "progress", "done": draw.randint(1, order["quantity"])}
        del at_work[machine]
        if following := shop.product[order["product"]].route[step + 1 :]:
            waiting[following[0].stage].append((order_id, step + 1))
        else:
            del orders[order_id]
        return {"order_id": order_id, "action": "finish"}

    machines = list(shop.stage_of)
    while True:
        machine, luck = draw.choice(machines), draw.random()
        if len(orders) < open_orders:
            yield arrival()
        elif machine in down or luck < 0.01:
            if machine not in down or luck < 0.3:
                down ^= {machine}
                state = {"state": "down", "reason": "jam"} if machine in down else {"state": "up"}
                yield f"machine/{escape_name(machine)}", state
        elif luck < 0.015:
            order = draw.choice(list(orders.values()))
            yield "order", order | {"priority": draw.randint(0, 3)}
        elif message := report(machine):
            yield f"progress/{escape_name(machine)}", message
