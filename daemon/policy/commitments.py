"""Protects quoted due dates: reuses a quote's plan when its order arrives, and rejects searches that break it.

Without this, a quick replan would seldom find the plan behind a quote again, and a search might trade the date away.
"""

import threading
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ...analysis.commitments import (
    COMMITTED_PRIORITY,
    QuotedPlan,
    harmed_orders,
    prioritise_commitments,
    restore_orders,
)
from ...shop.floor import Floor
from ...shop.order import Order
from ...shop.plan import Placement, Plan
from ...shop.settings.sections import Objective, SolverOptions
from ...shop.workload import Workload
from ...solver.api import SolveResult
from ...solver.rescheduling import ReschedulingProblem
from ...solver.stability import StabilityPolicy
from ..planner import Planner

MAX_REMEMBERED_QUOTES = 16
# Of the quotes that match a new order, only the newest are tried.
MAX_QUOTES_TRIED = 2


class Commitments:
    """Remembers the latest quotes, and the orders that were accepted on one. Those orders are *committed*.

    Any thread may call `remember` and `committed_orders`. Nothing is stored, so after a restart a committed order is
    like any other.
    """

    def __init__(self) -> None:
        # The lock guards changes to `_quotes`. All fields are replaced whole, so reading needs no lock.
        self._lock = threading.Lock()
        self._quotes: tuple[QuotedPlan, ...] = ()
        self._committed_due: Mapping[str, int | None] = {}
        self._floor_at_last_commitment: Floor | None = None
        self._down_machines: set[str] = set()

    def remember(self, quotes: Iterable[QuotedPlan]) -> None:
        """Keep the plans behind a quote, in case its order is placed."""
        with self._lock:
            self._quotes = (*quotes, *self._quotes)[:MAX_REMEMBERED_QUOTES]

    def committed_orders(self, floor: Floor) -> list[str]:
        """Return the ids of the committed orders. A commitment ends when its order closes or gets another due date."""
        order_ids = []
        for order_id, due in self._committed_due.items():
            order = floor.orders.get(order_id)
            if order and order.closed is None and order.due == due:
                order_ids.append(order_id)
        return order_ids

    def wrap_planner(self, base: Planner) -> Planner:
        """Return a planner that acts like `base`, except where a commitment is at stake."""
        return replace(
            base,
            quick_replan=partial(self._quick_replan, base),
            solve=partial(self._solve, base),
            gain=partial(self._gain, base),
        )

    def _quick_replan(
        self,
        base: Planner,
        workload: Workload,
        previous: Sequence[Placement],
        objective: Objective,
        stability: StabilityPolicy | None,
    ) -> Plan:
        """Replan as usual, but look for another plan if that makes a committed or newly quoted order late."""
        plan = base.quick_replan(workload, previous, objective, stability)
        floor = workload.floor
        committed = self.committed_orders(floor)
        self._committed_due = {order_id: floor.orders[order_id].due for order_id in committed}
        down_machines = {machine for machine, state in floor.machines.items() if state.down}
        new_breakdown = bool(down_machines - self._down_machines)
        self._down_machines = down_machines

        tardiness = _total_tardiness(plan, committed)
        if tardiness:
            # The previous order of work is the last resort, but it answers neither a breakdown nor a rush order.
            may_keep_order = not new_breakdown and not _has_more_urgent_order(workload)
            last_resort = [base.retime(workload, previous)] if may_keep_order else []
            # If even that is as late, the replan is not the cause, and there is no need for a second one.
            if not last_resort or _total_tardiness(last_resort[0], committed) < tardiness:
                prioritised = prioritise_commitments(workload, committed)
                second_plan = restore_orders(base.quick_replan(prioritised, previous, objective, stability), workload)
                plan = min(plan, second_plan, *last_resort, key=lambda option: _total_tardiness(option, committed))

        match = self._take_matching_quotes(workload, previous)
        if match:
            order, quotes = match
            problem = ReschedulingProblem(workload, previous, objective, stability)
            on_time_plan = _find_plan_that_keeps_quote(plan, order, quotes, problem)
            if on_time_plan:
                self._committed_due = {**self._committed_due, order.id: order.due}
                self._floor_at_last_commitment = on_time_plan.workload.floor
                plan = on_time_plan
        return plan

    def _take_matching_quotes(
        self, workload: Workload, previous: Sequence[Placement]
    ) -> tuple[Order, list[QuotedPlan]] | None:
        """Return the first new order that has quotes, with the quotes to try. All of its quotes are used up."""
        if not self._quotes:
            return None
        planned_before = {order_id for order_id, _, _ in previous}
        for order_id, job in workload.jobs.items():
            if order_id in planned_before:
                continue
            quotes = [quote for quote in self._quotes if quote.covers(job.order)]
            if quotes:
                with self._lock:
                    self._quotes = tuple(quote for quote in self._quotes if not quote.covers(job.order))
                return job.order, quotes[:MAX_QUOTES_TRIED]
        return None

    def _solve(self, base: Planner, workload: Workload, options: SolverOptions, **keywords: Any) -> SolveResult:
        """Search with a raised priority for the committed orders."""
        committed = self.committed_orders(workload.floor)
        if not committed:
            return base.solve(workload, options, **keywords)
        start = keywords.get("start")
        prioritised = prioritise_commitments(workload, committed, start.ends if start else None)
        result = base.solve(prioritised, options, **keywords)
        return replace(result, plan=restore_orders(result.plan, workload))

    def _gain(
        self, base: Planner, old: Plan, new: Plan, objective: Objective, stability: StabilityPolicy | None
    ) -> float:
        """Return the gain with a raised priority for the committed orders, or 0 if the new plan breaks a commitment."""
        committed = self.committed_orders(old.workload.floor)
        if not committed:
            return base.gain(old, new, objective, stability)
        # The plan that an order was accepted with is not made worse for anyone until something else happens.
        accepted_on = self._floor_at_last_commitment
        if accepted_on and old.workload.floor.orders is accepted_on.orders and harmed_orders(old, new):
            return 0
        breaks_commitment = any(order_id in new.tardiness and order_id not in old.tardiness for order_id in committed)
        if breaks_commitment and not _has_more_urgent_order(old.workload):
            return 0
        old_prioritised = replace(old, workload=prioritise_commitments(old.workload, committed, old.ends))
        new_prioritised = replace(new, workload=prioritise_commitments(new.workload, committed, old.ends))
        return base.gain(old_prioritised, new_prioritised, objective, stability)


def _find_plan_that_keeps_quote(
    replanned: Plan, order: Order, quotes: Sequence[QuotedPlan], problem: ReschedulingProblem
) -> Plan | None:
    """Return a plan that has the order on time and harms no other order more than quoted, or None.

    The quick replan is tried first, and then the plan behind each quote.
    """
    current = problem.to_plan(problem.current)

    def keeps_quote(plan: Plan, quoted_ends: Mapping[str, int]) -> bool:
        if order.id not in plan.ends or order.id in plan.tardiness:
            return False
        return all(plan.ends[harmed] <= quoted_ends.get(harmed, 0) for harmed in harmed_orders(current, plan))

    if keeps_quote(replanned, {}):
        return replanned
    for quote in quotes:
        # The quote was made for a placeholder, which the real order now replaces.
        placements = [
            (order.id if order_id == quote.order.id else order_id, step, machine)
            for order_id, step, machine in quote.placements
        ]
        plan = problem.to_plan(problem.carry_over(placements))
        if keeps_quote(plan, quote.ends):
            return plan
    return None


def _has_more_urgent_order(workload: Workload) -> bool:
    """Return whether an open order matters more than a commitment."""
    return any(job.order.weight > 1 + COMMITTED_PRIORITY for job in workload.jobs.values())


def _total_tardiness(plan: Plan, order_ids: Collection[str]) -> int:
    return sum(plan.tardiness.get(order_id, 0) for order_id in order_ids)
