"""Keeping promises. A repair would seldom find the plan behind one again, and a search might trade the date away."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..shop.floor import Order
from ..shop.plan import Placement, Plan
from ..shop.workload import Workload
from ..solver.objectives import target_end

PRIORITY = 99
"""A promised order is planned with at least this priority."""


class QuotedPlan(NamedTuple):
    """The plan behind a date. `order` has that date as its due time, and `ends` bounds each order's end."""

    order: Order
    placements: Sequence[Placement]
    ends: Mapping[str, int]
    costly: bool

    def covers(self, order: Order) -> bool:
        """Other orders are made late only for the very date whose cost was shown."""
        asked = self.order
        if (order.product, order.quantity) != (asked.product, asked.quantity) or order.due is None or not asked.due:
            return False
        return order.received >= asked.received and (order.due == asked.due if self.costly else order.due >= asked.due)


def harmed_orders(old: Plan, new: Plan) -> list[str]:
    """The orders that turn late, get later, or are rushed and put back."""
    jobs = old.workload.jobs
    later = (jobs[name].order for name, end in old.ends.items() if new.ends.get(name, end) > end)
    return [order.id for order in later if order.rush or order.id in new.tardiness]


def prioritise_commitments(
    workload: Workload, promised: Collection[str], ends: Mapping[str, int] | None = None
) -> Workload:
    """Promised orders get a high priority. It is to hold their dates, not to win them the reserve at others' cost."""
    jobs, now, reserve = dict(workload.jobs), workload.now, workload.reserve
    for name in jobs.keys() & promised:
        order = jobs[name].order
        assert order.due is not None
        wanted = min(order.due, max(target_end(order, now, reserve), (ends or {}).get(name, order.due)))
        due = wanted + int(max(0, wanted - now) * reserve / (1 - reserve))
        jobs[name] = jobs[name]._replace(order=replace(order, due=due, priority=max(order.priority, PRIORITY)))
    return replace(workload, jobs=jobs)


def restore_orders(plan: Plan, workload: Workload) -> Plan:
    """A steered plan with the orders as they really are."""
    jobs = {name: workload.jobs[name] for name in plan.workload.jobs}
    return replace(plan, workload=replace(plan.workload, jobs=jobs))
