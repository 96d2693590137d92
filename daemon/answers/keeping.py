"""Keeping promises. A repair would seldom find the plan behind one again, and a search might trade the date away."""

import threading
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from flowdispatch.daemon.planner import Planner
from flowdispatch.shop.floor import Floor, Order
from flowdispatch.shop.plan import Placement, Plan
from flowdispatch.shop.settings import Objective, SolverOptions
from flowdispatch.shop.workload import Workload
from flowdispatch.solver.api import Calm, Result
from flowdispatch.solver.leeway import Leeway
from flowdispatch.solver.objectives import wanted_by

REMEMBERED = 16
PRIORITY = 99
"""A promised order is planned with at least this priority."""


class Quote(NamedTuple):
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


def harmed(old: Plan, new: Plan) -> list[str]:
    """The orders that turn late, get later, or are rushed and put back."""
    jobs = old.workload.jobs
    later = (jobs[name].order for name, end in old.ends.items() if new.ends.get(name, end) > end)
    return [order.id for order in later if order.rush or order.id in new.tardiness]


class Keeper:
    """`remember` is for any thread. It all stays in memory, so after a restart a promised order is like any other."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._quotes: tuple[Quote, ...] = ()
        self._promised: Mapping[str, int | None] = {}
        self._just_placed: Floor | None = None
        self._down: set[str] = set()

    def remember(self, quotes: Iterable[Quote]) -> None:
        with self._lock:
            self._quotes = (*quotes, *self._quotes)[:REMEMBERED]

    def planner(self, plain: Planner) -> Planner:
        """The same planner, except where a promise is at stake."""
        repair, solve, gain = partial(self._repair, plain), partial(self._solve, plain), partial(self._gain, plain)
        return replace(plain, repair=repair, solve=solve, gain=gain)

    def _repair(
        self, plain: Planner, workload: Workload, previous: Sequence[Placement], objective: Objective, calm: Calm | None
    ) -> Plan:
        plan = plain.repair(workload, previous, objective, calm)
        promised, floor = self.promised(workload.floor), workload.floor
        self._promised = {name: floor.orders[name].due for name in promised}
        down, self._down = self._down, {name for name, state in floor.machines.items() if state.down}
        if broken := _late(plan, promised):
            # The present order of work is the last resort, but it answers neither a breakdown nor a rush.
            present = [] if self._down - down or _outranked(workload) else [plain.retime(workload, previous)]
            if not present or _late(present[0], promised) < broken:
                guided = unsteered(plain.repair(steered(workload, promised), previous, objective, calm), workload)
                plan = min(plan, guided, *present, key=lambda each: _late(each, promised))
        if placed := self._placed(workload, previous):
            plan = self._honoured(plan, *placed, Leeway(workload, previous, objective, calm))
        return plan

    def _placed(self, workload: Workload, previous: Sequence[Placement]) -> tuple[Order, list[Quote]] | None:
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

    def _honoured(self, repaired: Plan, order: Order, quotes: Sequence[Quote], leeway: Leeway) -> Plan:
        """The repair if it keeps the promise, or else a quote's plan if that still does."""
        present = leeway.plan(leeway.present)

        def keeps(plan: Plan, allowed: Mapping[str, int]) -> bool:
            on_time = order.id in plan.ends and order.id not in plan.tardiness
            return on_time and all(plan.ends[name] <= allowed.get(name, 0) for name in harmed(present, plan))

        kept = repaired if keeps(repaired, {}) else None
        for quote in quotes:
            if kept is None:
                renamed = [(order.id, *each[1:]) if each[0] == quote.order.id else each for each in quote.placements]
                plan = leeway.plan(leeway.following(renamed))
                kept = plan if keeps(plan, quote.ends) else None
        if kept:
            self._promised, self._just_placed = {**self._promised, order.id: order.due}, kept.workload.floor
        return kept or repaired

    def _solve(self, plain: Planner, workload: Workload, options: SolverOptions, **keys: Any) -> Result:
        if not (promised := self.promised(workload.floor)):
            return plain.solve(workload, options, **keys)
        start = keys.get("start")
        result = plain.solve(steered(workload, promised, start.ends if start else None), options, **keys)
        return replace(result, plan=unsteered(result.plan, workload))

    def _gain(self, plain: Planner, old: Plan, new: Plan, objective: Objective, calm: Calm | None) -> float:
        if not (promised := self.promised(old.workload.floor)):
            return plain.gain(old, new, objective, calm)
        # The plan that an order was accepted with is not made worse for anyone until something else happens.
        if self._just_placed and old.workload.floor.orders is self._just_placed.orders and harmed(old, new):
            return 0
        if not _outranked(old.workload) and any(
            name in new.tardiness and name not in old.tardiness for name in promised
        ):
            return 0
        old, new = (replace(each, workload=steered(each.workload, promised, old.ends)) for each in (old, new))
        return plain.gain(old, new, objective, calm)

    def promised(self, floor: Floor) -> list[str]:
        """A promise ends with its order, or when that gets another due time."""
        orders = ((floor.orders.get(name), due) for name, due in self._promised.items())
        return [order.id for order, due in orders if order and order.closed is None and order.due == due]


def _outranked(workload: Workload) -> bool:
    """Whether an order is open that matters more than a promise."""
    return any(job.order.weight > 1 + PRIORITY for job in workload.jobs.values())


def _late(plan: Plan, promised: Collection[str]) -> int:
    return sum(plan.tardiness.get(name, 0) for name in promised)


def steered(workload: Workload, promised: Collection[str], ends: Mapping[str, int] | None = None) -> Workload:
    """Promised orders get a high priority. It is to hold their dates, not to win them the reserve at others' cost."""
    jobs, now, reserve = dict(workload.jobs), workload.now, workload.reserve
    for name in jobs.keys() & promised:
        order = jobs[name].order
        assert order.due is not None
        wanted = min(order.due, max(wanted_by(order, now, reserve), (ends or {}).get(name, order.due)))
        due = wanted + int(max(0, wanted - now) * reserve / (1 - reserve))
        jobs[name] = jobs[name]._replace(order=replace(order, due=due, priority=max(order.priority, PRIORITY)))
    return replace(workload, jobs=jobs)


def unsteered(plan: Plan, workload: Workload) -> Plan:
    """A steered plan with the orders as they really are."""
    jobs = {name: workload.jobs[name] for name in plan.workload.jobs}
    return replace(plan, workload=replace(plan.workload, jobs=jobs))
