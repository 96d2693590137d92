"""Answers a what-if question: what some changes would do to the plan.

The answer compares two sides, the floor as it is and as it would be. Two searches of the same shop end in different
plans, and that difference must not pass for the effect of a change. So each side gets the same search, every order of
work that either side finds is timed on both, and each side takes its best.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ..shop.floor import Floor
from ..shop.messages.answers import OrderEffect, PlanFigures, WhatIfAnswer
from ..shop.messages.queries import WhatIfQuery
from ..shop.plan import Placement, Plan
from ..shop.transitions.conclusions import renumber_placements
from ..shop.values import format_instant
from ..solver.replan import quick_replan
from ..solver.rescheduling import ReschedulingProblem
from ..solver.stability import relative_gain
from .commitments import prioritise_commitments
from .formatting import format_count
from .plan_diff import changed_orders, figures_difference, order_effects, plan_figures
from .query_context import QueryContext, require_checked
from .what_if_events import apply_changes

SEARCH_ROUNDS = 2
"""How often each side is searched."""
ITERATIONS_PER_ROUND = 100
"""The iterations of the method `auto` in each of those searches."""


class WhatIfPlans(NamedTuple):
    """The live plan, and the plans for the floor as it is and as it would be. All have passed the check."""

    live: Plan
    before: Plan
    after: Plan


def evaluate_what_if(context: QueryContext, question: WhatIfQuery, *, effort: float = 1) -> WhatIfAnswer:
    """Answer a what-if question. `effort` scales the search. Raise InputError if a change does not fit the floor."""
    changed_floor, events, notes = apply_changes(context, question)
    live, before, after = plan_both_sides(context, changed_floor, effort)
    shop = changed_floor.shop
    old_figures = plan_figures(before)
    new_figures = plan_figures(after)
    effects = order_effects(before, after, changed_orders(before, after))
    return WhatIfAnswer(
        summary=_summarise(old_figures, new_figures, effects, shop.time_unit),
        live=plan_figures(live),
        before=old_figures,
        after=new_figures,
        difference=figures_difference(old_figures, new_figures),
        orders=effects,
        events=events,
        notes=notes,
        time_unit=shop.time_unit,
        generated_at=format_instant(context.now, shop.zone),
    )


def plan_both_sides(context: QueryContext, changed_floor: Floor, effort: float = 1) -> WhatIfPlans:
    """Plan the floor as it is and as it would be, so that the plans differ as far as possible only by the change."""
    before = Scenario(context, context.floor)
    after = Scenario(context, changed_floor)

    def offer_to_both(*proposals: Plan) -> None:
        for proposal in proposals:
            before.consider(proposal)
            after.consider(proposal)

    iterations = max(1, round(effort * ITERATIONS_PER_ROUND))
    for round_number in range(SEARCH_ROUNDS):
        # The other side's best plan may be a better start, once it is adapted to this side.
        offer_to_both(before.replan_from(after.best), after.replan_from(before.best))
        offer_to_both(before.search(iterations, round_number), after.search(iterations, round_number))

    # One order of work for both sides shows nothing but the change. The earliest is the closest to the live plan.
    for old_plan, new_plan in zip(before.plans, after.plans, strict=True):
        if before.is_good_enough(old_plan) and after.is_good_enough(new_plan):
            break
    else:
        old_plan = next(filter(before.is_good_enough, before.plans))
        new_plan = next(filter(after.is_good_enough, after.plans))
    return WhatIfPlans(before.verify(before.plans[0]), before.verify(old_plan), after.verify(new_plan))


class Scenario:
    """One side of a comparison: a floor, with its plan for each order of work that has been considered.

    The first of `plans` stands for the live plan.
    """

    def __init__(self, context: QueryContext, floor: Floor) -> None:
        self._settings = context.settings
        self._objective = context.settings.solver.objective
        self._paused = floor.paused
        self._stability = context.stability(floor)
        self._real_workload = context.workload(floor)
        self._workload = self._real_workload
        # The daemon would keep its commitments, unless the change itself gives the order another due time.
        committed = [each for each in context.committed if floor.orders[each].due == context.floor.orders[each].due]
        if committed:
            self._workload = prioritise_commitments(self._real_workload, committed, context.live_plan().ends)
        placements = context.placements_on(floor)
        if not floor.paused and _has_new_rush(context.floor, floor):
            # Frozen work gives way to an order that is rushed.
            placements = quick_replan(self._workload, placements, self._objective, self._stability).placements()
        self._problem = ReschedulingProblem(self._workload, placements, self._objective, self._stability)
        self.best = self._problem.to_plan(self._problem.current)
        self.plans = [self.best]

    def consider(self, proposal: Plan) -> None:
        """Time the order of work of either side's plan on this floor, and add the result to `plans`."""
        plan = self.best if self._paused else self._problem.to_plan(self._problem.carry_over(self._adopt(proposal)))
        self.plans.append(plan)
        if self._gain(self.best, plan) > 0:
            self.best = plan

    def replan_from(self, plan: Plan) -> Plan:
        """Return what a quick replan makes of the other side's plan."""
        if self._paused:
            return self.best
        return quick_replan(self._workload, self._adopt(plan), self._objective, self._stability)

    def search(self, iterations: int, round_number: int) -> Plan:
        """Return the plan that a search from the best plan finds."""
        if self._paused:
            return self.best
        start = self._problem.carry_over(self.best.placements())
        solution = self._problem.improve(start, iterations, self._settings.solver.seed + round_number)
        return self._problem.to_plan(solution)

    def is_good_enough(self, plan: Plan) -> bool:
        """Return whether the daemon would keep this plan, because the best one gains too little over it."""
        gain = self._gain(plan, self.best)
        return gain <= 0 or gain < self._settings.dispatch.least_gain

    def verify(self, plan: Plan) -> Plan:
        """Check a plan, and return it with the orders' real due times and priorities."""
        return require_checked(self._real_workload, plan)

    def _adopt(self, plan: Plan) -> Sequence[Placement]:
        """Return a plan's order of work with the numbers that its steps have on this side."""
        return renumber_placements(plan.placements(), plan.workload.floor, self._workload.floor)

    def _gain(self, old: Plan, new: Plan) -> float:
        return relative_gain(old, new, self._objective, self._stability)


def _has_new_rush(old: Floor, new: Floor) -> bool:
    """Return whether an open order is rushed on the new floor that was not rushed on the old one."""
    return any(order.rush and not (order.id in old.orders and old.orders[order.id].rush) for order in new.open_orders())


def _summarise(old: PlanFigures, new: PlanFigures, effects: Sequence[OrderEffect], time_unit: str) -> str:
    if not effects:
        return "No order would end at another time."
    if old["late_orders"] == new["late_orders"]:
        lateness = f"Late orders would stay at {new['late_orders']}"
    else:
        lateness = f"Late orders would go from {old['late_orders']} to {new['late_orders']}"
    if old["tardiness"] != new["tardiness"]:
        lateness += f", and tardiness would go from {old['tardiness']:,.1f} to {new['tardiness']:,.1f} {time_unit}"
    counts = {
        "end later": sum((each["delay"] or 0) > 0 for each in effects),
        "end earlier": sum((each["delay"] or 0) < 0 for each in effects),
        "join the plan": sum(each["old_status"] != "planned" and each["new_status"] == "planned" for each in effects),
        "leave the plan": sum(each["old_status"] == "planned" and each["new_status"] != "planned" for each in effects),
    }
    moves = ", ".join(f"{format_count(count, 'order')} would {move}" for move, count in counts.items() if count)
    return f"{lateness}; {moves}." if moves else f"{lateness}."
