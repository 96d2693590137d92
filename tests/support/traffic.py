"""Generates an endless, seeded stream of valid events: orders arrive, are worked through their routes, and end."""

import random
from collections import deque
from itertools import count

from flowdispatch.shop.values import DAY_MS, HOUR_MS, escape_name

# The chances with which a machine that is picked breaks down or is repaired, and with which an order is changed.
BREAKDOWN_CHANCE = 0.01
REPAIR_CHANCE = 0.3
BREAKDOWN_OR_CHANGE_CHANCE = 0.015
# The chance that a report on running work is a count and not the finish.
COUNT_CHANCE = 0.45


def traffic(shop, seed, open_orders, now):
    """Yield pairs of a topic below `in/` and a message, which keep `open_orders` orders open.

    `now()` is called for due dates, so the caller decides how time passes.
    """
    rng = random.Random(seed)
    order_numbers = count(1)
    orders = {}
    # Both hold pairs of an order id and a step.
    waiting_by_stage = {stage.name: deque() for stage in shop.stages}
    running_by_machine = {}
    down_machines = set()

    def add_order():
        product = rng.choice(list(shop.product.values()))
        order_id = f"O{next(order_numbers)}"
        quantity = rng.randint(10, 100)
        due = now() + rng.randint(DAY_MS, DAY_MS + open_orders * HOUR_MS)
        orders[order_id] = {"order_id": order_id, "product": product.name, "quantity": quantity, "due": due}
        waiting_by_stage[product.route[0].stage].append((order_id, 0))
        return orders[order_id]

    def advance_machine(machine):
        """Return the machine's next progress report, or None if it has no work."""
        if machine not in running_by_machine:
            waiting = waiting_by_stage[shop.stage_of[machine]]
            if not waiting:
                return None
            order_id, step = waiting.popleft()
            running_by_machine[machine] = (order_id, step)
            return {"order_id": order_id, "action": "start"}
        order_id, step = running_by_machine[machine]
        order = orders[order_id]
        if rng.random() < COUNT_CHANCE:
            return {"order_id": order_id, "action": "progress", "done": rng.randint(1, order["quantity"])}
        del running_by_machine[machine]
        route = shop.product[order["product"]].route
        if step + 1 < len(route):
            waiting_by_stage[route[step + 1].stage].append((order_id, step + 1))
        else:
            del orders[order_id]
        return {"order_id": order_id, "action": "finish"}

    machines = list(shop.stage_of)
    while True:
        machine = rng.choice(machines)
        draw = rng.random()
        if len(orders) < open_orders:
            yield "order", add_order()
        elif machine in down_machines:
            if draw < REPAIR_CHANCE:
                down_machines.remove(machine)
                yield f"machine/{escape_name(machine)}", {"state": "up"}
        elif draw < BREAKDOWN_CHANCE:
            down_machines.add(machine)
            yield f"machine/{escape_name(machine)}", {"state": "down", "reason": "jam"}
        elif draw < BREAKDOWN_OR_CHANGE_CHANCE:
            order = rng.choice(list(orders.values()))
            yield "order", order | {"priority": rng.randint(0, 3)}
        elif report := advance_machine(machine):
            yield f"progress/{escape_name(machine)}", report
