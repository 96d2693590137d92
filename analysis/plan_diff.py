"""What lies between two plans: their figures, and each order that differs."""

from collections.abc import Iterable
from typing import Literal

from ..shop.messages.answers import Figures, OrderEffect
from ..shop.model import Shop
from ..shop.plan import Plan
from ..shop.values import format_instant, tidy_number
from .kpis import changeover_time


def span(shop: Shop, length: float) -> float:
    return tidy_number(length / shop.unit_ms)


def moment(shop: Shop, instant: int | None) -> str | None:
    return None if instant is None else format_instant(instant, shop.zone)


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def figures(plan: Plan) -> Figures:
    shop = plan.workload.floor.shop
    return Figures(
        planned_orders=len(plan.ends),
        unplanned_orders=len(plan.workload.unplanned),
        late_orders=len(plan.tardiness),
        tardiness=span(shop, sum(plan.tardiness.values())),
        end=moment(shop, max(plan.ends.values(), default=None)),
        makespan=span(shop, plan.makespan),
        mean_flow_time=span(shop, plan.mean_flow_time),
        changeover_time=span(shop, changeover_time(plan)),
    )


def effects(old: Plan, new: Plan, orders: Iterable[str]) -> list[OrderEffect]:
    """Worst first: orders that can no longer be planned, those that turn late, then by added lateness and delay."""

    def harm(effect: OrderEffect) -> tuple[bool, bool, float, float]:
        lost = effect["new_status"] == "unplanned" != effect["old_status"]
        return lost, effect["turns_late"], effect["new_lateness"] - effect["old_lateness"], effect["delay"] or 0

    return sorted((_effect(old, new, order_id) for order_id in orders), key=harm, reverse=True)


def status(plan: Plan, order_id: str) -> Literal["planned", "held", "unplanned", "absent"]:
    if order_id in plan.workload.unplanned:
        return "held" if plan.workload.floor.orders[order_id].hold_in_effect else "unplanned"
    return "planned" if order_id in plan.ends else "absent"


def _effect(old: Plan, new: Plan, order_id: str) -> OrderEffect:
    floor = new.workload.floor
    order, shop, before, after = floor.orders[order_id], floor.shop, old.ends.get(order_id), new.ends.get(order_id)
    return OrderEffect(
        order_id=order_id,
        product=order.product,
        quantity=tidy_number(order.quantity),
        due=moment(shop, order.due),
        old_status=status(old, order_id),
        new_status=status(new, order_id),
        old_end=moment(shop, before),
        new_end=moment(shop, after),
        delay=None if before is None or after is None else span(shop, after - before),
        old_lateness=span(shop, old.tardiness.get(order_id, 0)),
        new_lateness=span(shop, new.tardiness.get(order_id, 0)),
        turns_late=order_id in new.tardiness and order_id not in old.tardiness,
    )
