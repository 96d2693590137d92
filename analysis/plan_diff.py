"""Describes how two plans differ: in their overall figures, and order by order."""

from collections.abc import Iterable
from typing import Literal

from ..shop.messages.answers import Difference, OrderEffect, PlanFigures
from ..shop.order import Order
from ..shop.plan import Plan
from ..shop.values import tidy_number
from .formatting import format_optional_instant, in_time_unit
from .kpis import changeover_time


def plan_figures(plan: Plan) -> PlanFigures:
    """Return the overall figures of a plan, in the shop's time unit."""
    shop = plan.workload.floor.shop
    return PlanFigures(
        planned_orders=len(plan.ends),
        unplanned_orders=len(plan.workload.unplanned),
        late_orders=len(plan.tardiness),
        tardiness=in_time_unit(shop, sum(plan.tardiness.values())),
        end=format_optional_instant(shop, max(plan.ends.values(), default=None)),
        makespan=in_time_unit(shop, plan.makespan),
        mean_flow_time=in_time_unit(shop, plan.mean_flow_time),
        changeover_time=in_time_unit(shop, changeover_time(plan)),
    )


def figures_difference(old: PlanFigures, new: PlanFigures) -> Difference:
    """Return the new figures minus the old ones."""
    return Difference(
        planned_orders=new["planned_orders"] - old["planned_orders"],
        unplanned_orders=new["unplanned_orders"] - old["unplanned_orders"],
        late_orders=new["late_orders"] - old["late_orders"],
        tardiness=tidy_number(new["tardiness"] - old["tardiness"]),
        makespan=tidy_number(new["makespan"] - old["makespan"]),
        mean_flow_time=tidy_number(new["mean_flow_time"] - old["mean_flow_time"]),
        changeover_time=tidy_number(new["changeover_time"] - old["changeover_time"]),
    )


def changed_orders(old: Plan, new: Plan) -> list[str]:
    """Return the orders of the new plan's floor whose status, end or tardiness differs between the plans."""

    def outcome(plan: Plan, order_id: str) -> tuple[object, ...]:
        return _order_status(plan, order_id), plan.ends.get(order_id), plan.tardiness.get(order_id)

    return [order_id for order_id in new.workload.floor.orders if outcome(old, order_id) != outcome(new, order_id)]


def order_effects(old: Plan, new: Plan, order_ids: Iterable[str]) -> list[OrderEffect]:
    """Return what the new plan changes for each of some orders, with the worst effect first."""
    return sorted((_order_effect(old, new, order_id) for order_id in order_ids), key=_severity, reverse=True)


def _severity(effect: OrderEffect) -> tuple[bool, bool, float, float]:
    """Rank highest the orders that can no longer be planned, then those that turn late, then by lateness and delay."""
    turns_unplanned = effect["new_status"] == "unplanned" and effect["old_status"] != "unplanned"
    added_lateness = effect["new_lateness"] - effect["old_lateness"]
    return turns_unplanned, effect["turns_late"], added_lateness, effect["delay"] or 0


def _order_status(plan: Plan, order_id: str) -> Literal["planned", "held", "unplanned", "absent"]:
    if order_id in plan.workload.unplanned:
        return "held" if plan.workload.floor.orders[order_id].hold_in_effect else "unplanned"
    return "planned" if order_id in plan.ends else "absent"


def _describe_change(old: Order | None, new: Order) -> Literal["new", "reopened", "finished", "cancelled"] | None:
    """Return how an order has come to be open or closed, or None if it is as it was."""
    was_open = old is not None and old.closed is None
    if was_open == (new.closed is None):
        return None
    if was_open:
        return "cancelled" if new.cancelled else "finished"
    return "reopened" if old and old.received == new.received else "new"


def _order_effect(old: Plan, new: Plan, order_id: str) -> OrderEffect:
    order = new.workload.floor.orders[order_id]
    shop = new.workload.floor.shop
    old_end = old.ends.get(order_id)
    new_end = new.ends.get(order_id)
    return OrderEffect(
        order_id=order_id,
        product=order.product,
        quantity=tidy_number(order.quantity),
        due=format_optional_instant(shop, order.due),
        old_status=_order_status(old, order_id),
        new_status=_order_status(new, order_id),
        change=_describe_change(old.workload.floor.orders.get(order_id), order),
        old_end=format_optional_instant(shop, old_end),
        new_end=format_optional_instant(shop, new_end),
        delay=None if old_end is None or new_end is None else in_time_unit(shop, new_end - old_end),
        old_lateness=in_time_unit(shop, old.tardiness.get(order_id, 0)),
        new_lateness=in_time_unit(shop, new.tardiness.get(order_id, 0)),
        turns_late=order_id in new.tardiness and order_id not in old.tardiness,
    )
