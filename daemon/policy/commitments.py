"""TODO: say what this module is for."""

import threading
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ...analysis.commitments import PRIORITY, QuotedPlan, harmed_orders, prioritise_commitments, restore_orders
from ...shop.floor import Floor, Order
from ...shop.plan import Placement, Plan
from ...shop.settings.sections import Objective, SolverOptions
from ...shop.workload import Workload
from ...solver.api import SolveResult
from ...solver.rescheduling import ReschedulingProblem
from ...solver.stability import StabilityPolicy
from ..planner import Planner

REMEMBERED = 16


class Commitments:
    """`remember` is for any thread. It all stays in memory, so after a restart a promised order is like any other."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._quotes: tuple[QuotedPlan, ...] = ()
        self._promised: Mapping[str, int | None] = {}
        self._just_placed: Floor | None = None
        self._down: set[str] = set()

    def remember(self, quotes: Iterable[QuotedPlan]) -> None:
        with self._lock:
            self._quotes = (*quotes, *self._quotes)[:REMEMBERED]

    def wrap_planner(self, plain: Planner) -> Planner:
        """The same planner, except where a promise is at stake."""
        repair, solve, gain = partial(self._repair, plain), partial(self._solve, plain), partial(self._gain, plain)
        return replace(plain, quick_replan=repair, solve=solve, gain=gain)

    def _repair(
        self,
        plain: Planner,
        workload: Workload,
        previous: Sequence[Placement],
        objective: Objective,
        calm: StabilityPolicy | None,
    ) -> Plan:
        plan = plain.quick_replan(workload, previous, objective, calm)
        promised, floor = self.committed_orders(workload.floor), workload.floor
        self._promised = {name: floor.orders[name].due for name in promised}
        down, self._down = self._down, {name for name, state in floor.machines.items() if state.down}
        if broken := _late(plan, promised):
            # The present order of work is the last resort, but it answers neither a breakdown nor a rush.
            present = [] if self._down - down or _outranked(workload) else [plain.retime(workload, previous)]
            if not present or _late(present[0], promised) < broken:
                guided = restore_orders(
                    plain.quick_replan(prioritise_commitments(workload, promised), previous, objective, calm), workload
                )
                plan = min(plan, guided, *present, key=lambda each: _late(each, promised))
        if placed := self._placed(workload, previous):
            plan = self._honoured(plan, *placed, ReschedulingProblem(workload, previous, objective, calm))
        return plan

    def _placed(self, workload: Workload, previous: Sequence[Placement]) -> tuple[Order, list[QuotedPlan]] | None:
        """A new order for which there are quotes, which are thereby used up."""
        if not self._quotes:
            return None
        known = {placement[0] for placement in previous}
        for name, job in workload.jobs.items():
            if name not in known and (quotes := [each for each in self._quotes if each.covers(job.order)]):
                with self._lock:
                    self._quotes = tuple(each for each in self._quotes if not each.covers(job.order))
                return job.order, quotes[:2]
        return None

    def _honoured(
        self, repaired: Plan, order: Order, quotes: Sequence[QuotedPlan], leeway: ReschedulingProblem
    ) -> Plan:
        """The repair if it keeps the promise, or else a quote's plan if that still does."""
        present = leeway.to_plan(leeway.current)

        def keeps(plan: Plan, allowed: Mapping[str, int]) -> bool:
            on_time = order.id in plan.ends and order.id not in plan.tardiness
            return on_time and all(plan.ends[name] <= allowed.get(name, 0) for name in harmed_orders(present, plan))

        kept = repaired if keeps(repaired, {}) else None
        for quote in quotes:
            if kept is None:
                renamed = [(order.id, *each[1:]) if each[0] == quote.order.id else each for each in quote.placements]
                plan = leeway.to_plan(leeway.carry_over(renamed))
                kept = plan if keeps(plan, quote.ends) else None
        if kept:
            self._promised, self._just_placed = {**self._promised, order.id: order.due}, kept.workload.floor
        return kept or repaired

    def _solve(self, plain: Planner, workload: Workload, options: SolverOptions, **keys: Any) -> SolveResult:
        if not (promised := self.committed_orders(workload.floor)):
            return plain.solve(workload, options, **keys)
        start = keys.get("start")
        result = plain.solve(prioritise_commitments(workload, promised, start.ends if start else None), options, **keys)
        return replace(result, plan=restore_orders(result.plan, workload))

    def _gain(self, plain: Planner, old: Plan, new: Plan, objective: Objective, calm: StabilityPolicy | None) -> float:
        if not (promised := self.committed_orders(old.workload.floor)):
            return plain.gain(old, new, objective, calm)
        # The plan that an order was accepted with is not made worse for anyone until something else happens.
        if self._just_placed and old.workload.floor.orders is self._just_placed.orders and harmed_orders(old, new):
            return 0
        if not _outranked(old.workload) and any(
            name in new.tardiness and name not in old.tardiness for name in promised
        ):
            return 0
        old, new = (
            replace(each, workload=prioritise_commitments(each.workload, promised, old.ends)) for each in (old, new)
        )
        return plain.gain(old, new, objective, calm)

    def committed_orders(self, floor: Floor) -> list[str]:
        """A promise ends with its order, or when that gets another due time."""
        orders = ((floor.orders.get(name), due) for name, due in self._promised.items())
        return [order.id for order, due in orders if order and order.closed is None and order.due == due]


def _outranked(workload: Workload) -> bool:
    """Whether an order is open that matters more than a promise."""
    return any(job.order.weight > 1 + PRIORITY for job in workload.jobs.values())


def _late(plan: Plan, promised: Collection[str]) -> int:
    return sum(plan.tardiness.get(name, 0) for name in promised)
