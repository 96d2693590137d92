"""Works out the times of a plan that was published in format 1, from the work that was left by the rules of then."""

from collections.abc import Sequence
from dataclasses import replace

from ...shop.floor import Floor
from ...shop.order import Order
from ...shop.plan import Placement, Plan
from ...shop.tasks import build_job
from ...shop.transitions.format_1_totals import quantity_reaching, read_totals
from ...shop.workload import Workload
from ...solver.replan import retime


def retime_format_1_plan(floor: Floor, now: int, placements: Sequence[Placement]) -> Plan:
    """Return the plan with these placements for a floor that comes from old events and old snapshots alone."""
    orders = {order.id: _as_planned_then(floor, order, now) for order in floor.open_orders()}
    workload = Workload.from_floor(replace(floor, orders={**floor.orders, **orders}), now)
    without_product = {
        order.id: f"its product {order.product!r} is no longer in the shop file"
        for order in orders.values()
        if order.product not in floor.shop.product
    }
    plan = retime(workload.with_unplanned(without_product), placements)
    # The times are fixed now. The messages show each order as it really was.
    jobs = {order_id: job._replace(order=floor.orders[order_id]) for order_id, job in plan.workload.jobs.items()}
    reasons = plan.workload.unplanned
    unplanned = {order_id: reasons[order_id] for order_id in orders if order_id in reasons}
    return replace(plan, workload=replace(plan.workload, floor=floor, jobs=jobs, unplanned=unplanned))


def _as_planned_then(floor: Floor, order: Order, now: int) -> Order:
    """Return an order of which the present rules leave the work that the old ones did.

    Those passed no surplus on, and planned a running step like a paused one while an earlier step stood still.
    """
    totals = read_totals(order)
    steps = tuple(
        replace(progress, done=min(progress.done, quantity_reaching(order.quantity, totals[: step + 1])))
        for step, progress in enumerate(order.steps)
    )
    order = replace(order, steps=steps, held=order.hold_in_effect)
    while order.is_running and (runs := build_job(floor, order, now).fixed_runs):
        step = runs[0].step
        order = order.with_progress(step, replace(order.steps[step], status="paused"))
    return order
