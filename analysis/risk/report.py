"""Each open order's chance of being on time, and its 50% and 90% dates."""

import numpy as np

from ...shop.messages.risk import OrderRisk, RiskReport
from ...shop.model import Shop
from ...shop.plan import Plan
from ...shop.values import format_instant
from ...sim.monte_carlo import Replications
from .calibration import ForecastCalibration, dates_of
from .forecast import forecast_ends, orders_keep_coming

FIRST_REPLICATIONS, FULL_REPLICATIONS = 25, 200
"""A chance is then known to within 0.1 and 0.035, at one standard error."""


def build_risk_report(
    plan: Plan, plan_id: int, runs: Replications, record: ForecastCalibration | None = None
) -> RiskReport:
    """What some runs of a plan say, corrected by the plant's record. No order is `risky` until a vigil says so."""
    floor, now, record = plan.workload.floor, plan.workload.now, record or ForecastCalibration()
    found, orders = forecast_ends(plan, runs), []

    def shown(instant: int | None) -> str | None:
        return None if instant is None else format_instant(instant, floor.shop.zone)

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
        generated_at=format_instant(now, floor.shop.zone),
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
