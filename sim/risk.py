"""Each open order's chance of being on time, and its 50% and 90% dates."""

import numpy as np

from flowdispatch.shop.foresight import OrderRisk, RiskReport
from flowdispatch.shop.model import Shop
from flowdispatch.shop.plan import Plan
from flowdispatch.shop.values import rfc3339
from flowdispatch.sim.outlook import orders_keep_coming, outlooks
from flowdispatch.sim.record import Record, dates_of
from flowdispatch.sim.runs import Runs

FIRST_RUNS, ENOUGH_RUNS = 25, 200
"""A chance is then known to within 0.1 and 0.035, at one standard error."""


def assess(plan: Plan, plan_id: int, runs: Runs, record: Record | None = None) -> RiskReport:
    """What some runs of a plan say, corrected by the plant's record. No order is `risky` until a vigil says so."""
    floor, now, record = plan.workload.floor, plan.workload.now, record or Record()
    found, orders = outlooks(plan, runs), []

    def shown(instant: int | None) -> str | None:
        return None if instant is None else rfc3339(instant, floor.shop.zone)

    for order in floor.open_orders():
        half = most = chance = None
        if outlook := found.get(order.id):
            ends = record.corrected(outlook.ends)
            _, half, most = map(outlook.clock.instant, dates_of(ends).tolist())
            if order.due is not None:
                in_time = ends <= outlook.clock.of(np.array([order.due]))
                chance = round(float(in_time.mean()), 3) if order.due >= now else 0.0
        orders.append(
            OrderRisk(
                order_id=order.id,
                due=shown(order.due),
                planned_end=shown(plan.ends.get(order.id)),
                end_50=shown(half),
                end_90=shown(most),
                chance=chance,
                risky=False,
            )
        )
    return RiskReport(
        plan_id=plan_id,
        generated_at=rfc3339(now, floor.shop.zone),
        runs=runs.count,
        outcomes=record.outcomes,
        arrivals=orders_keep_coming(floor),
        assumed=_assumed(floor.shop),
        orders=orders,
    )


def _assumed(shop: Shop) -> list[str]:
    steps, machines = [step for product in shop.products for step in product.route], shop.machine.values()
    parts = {"time_noise": steps, "time_between_failures": machines, "repair_time": machines}
    return [
        key
        for key, each in parts.items()
        if getattr(shop, key) is None and any(getattr(part, key) is None for part in each)
    ]
