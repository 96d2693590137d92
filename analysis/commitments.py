"""The calculations that protect quoted due dates.

A quick replan would seldom find the plan behind a quote again, so that plan is kept until the order arrives. A search
might trade the quoted date for other gains, so the order is then planned with a high priority.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..shop.order import Order
from ..shop.plan import Placement, Plan
from ..shop.workload import Workload
from ..solver.objectives import target_end

COMMITTED_PRIORITY = 99
"""An order with a quoted due date is planned with at least this priority."""


class QuotedPlan(NamedTuple):
    """The plan that shows how a quoted date can be met."""

    order: Order
    """The order that was asked about, with the quoted date as its due time."""
    placements: Sequence[Placement]
    ends: Mapping[str, int]
    """The latest end that the quote allows for each order."""
    costly: bool
    """Whether the plan harms other orders."""

    def covers(self, order: Order) -> bool:
        """Return whether a new order is one that this quote was given for.

        A costly quote covers only the very date whose cost was shown. Any other quote also covers later dates.
        """
        quoted = self.order
        if (order.product, order.quantity, order.route) != (quoted.product, quoted.quantity, quoted.route):
            return False
        if order.due is None or not quoted.due or order.received < quoted.received:
            return False
        return order.due == quoted.due if self.costly else order.due >= quoted.due


def harmed_orders(old: Plan, new: Plan) -> list[str]:
    """Return the orders that end later in the new plan, and that are late in it or rushed."""
    return [
        order_id
        for order_id, old_end in old.ends.items()
        if new.ends.get(order_id, old_end) > old_end
        and (order_id in new.tardiness or old.workload.jobs[order_id].order.rush)
    ]


def prioritise_commitments(
    workload: Workload, committed: Collection[str], ends: Mapping[str, int] | None = None
) -> Workload:
    """Return the workload with a high priority for the committed orders. `ends` are those of the current plan.

    The solver aims to finish each order a reserve before it is due. The high priority is meant to hold the quoted
    date, and not to win that reserve at the cost of other orders. So the due time is moved back until the solver's
    target is no earlier than the order's current end, and no later than its real due time.
    """
    jobs = dict(workload.jobs)
    now = workload.now
    reserve = workload.reserve
    for order_id in jobs.keys() & committed:
        order = jobs[order_id].order
        assert order.due is not None
        current_end = (ends or {}).get(order_id, order.due)
        target = min(order.due, max(target_end(order, now, reserve), current_end))
        due = target + int(max(0, target - now) * reserve / (1 - reserve))
        jobs[order_id] = jobs[order_id]._replace(
            order=replace(order, due=due, priority=max(order.priority, COMMITTED_PRIORITY))
        )
    return replace(workload, jobs=jobs)


def restore_orders(plan: Plan, workload: Workload) -> Plan:
    """Undo `prioritise_commitments` in a plan: give its orders their due times and priorities from `workload`."""
    jobs = {order_id: workload.jobs[order_id] for order_id in plan.workload.jobs}
    return replace(plan, workload=replace(plan.workload, jobs=jobs))
