"""Builds the risk report: each open order's chance of being on time, and its 50% and 90% dates."""

import numpy as np

from ...shop.messages.risk import OrderRisk, RiskReport
from ...shop.model import Shop
from ...shop.order import Order
from ...shop.plan import Plan
from ...shop.values import format_instant
from ...sim.monte_carlo import Replications
from ..formatting import format_optional_instant
from .calibration import ForecastCalibration, end_quantiles
from .forecast import EndForecast, forecast_ends, orders_keep_coming

FIRST_REPLICATIONS = 25
"""The replications behind a plan's first report. The standard error of a chance is then at most 0.1."""
FULL_REPLICATIONS = 200
"""The replications behind a plan's final report. The standard error of a chance is then at most 0.035."""


def build_risk_report(
    plan: Plan, plan_id: int, replications: Replications, calibration: ForecastCalibration | None = None
) -> RiskReport:
    """Return the report on a plan's replications, corrected by the calibration if there is one.

    No order is marked `risky` yet. `RiskAlertState.evaluate` does that.
    """
    floor = plan.workload.floor
    calibration = calibration or ForecastCalibration()
    forecasts = forecast_ends(plan, replications)
    return RiskReport(
        plan_id=plan_id,
        generated_at=format_instant(plan.workload.now, floor.shop.zone),
        runs=replications.count,
        outcomes=calibration.outcomes,
        arrivals=orders_keep_coming(floor),
        assumed=_assumed_keys(floor.shop),
        orders=[_order_risk(plan, order, forecasts.get(order.id), calibration) for order in floor.open_orders()],
    )


def _order_risk(plan: Plan, order: Order, forecast: EndForecast | None, calibration: ForecastCalibration) -> OrderRisk:
    """Return an order's entry. An order that is not planned has no forecast, and so no dates and no chance."""
    shop = plan.workload.floor.shop
    end_50 = None
    end_90 = None
    chance = None
    if forecast:
        ends = calibration.correct(forecast.ends)
        _, end_50, end_90 = map(forecast.clock.to_instant, end_quantiles(ends).tolist())
        if order.due is not None:
            on_time = ends <= forecast.clock.to_open_time(np.array([order.due]))
            chance = round(float(on_time.mean()), 3) if order.due >= plan.workload.now else 0.0
    return OrderRisk(
        order_id=order.id,
        due=format_optional_instant(shop, order.due),
        planned_end=format_optional_instant(shop, plan.ends.get(order.id)),
        end_50=format_optional_instant(shop, end_50),
        end_90=format_optional_instant(shop, end_90),
        chance=chance,
        risky=False,
    )


def _assumed_keys(shop: Shop) -> list[str]:
    """Return the shop file's keys on randomness for which some step or machine falls back on the default."""
    steps = [step for product in shop.products for step in product.route]
    machines = shop.machine.values()
    owners_by_key = {"time_noise": steps, "time_between_failures": machines, "repair_time": machines}
    return [
        key
        for key, owners in owners_by_key.items()
        if getattr(shop, key) is None and any(getattr(owner, key) is None for owner in owners)
    ]
