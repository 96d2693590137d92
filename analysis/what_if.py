"""What some changes would do to the plan.

Two searches of the same shop end in different plans, and that difference must not pass for the effect of a change.
So each side gets the same search, every order of work that either finds is timed on both, and each takes its best.
"""

from collections.abc import Sequence

from ..shop.floor import Floor
from ..shop.messages.answers import Difference, Figures, OrderEffect, WhatIfAnswer
from ..shop.messages.queries import WhatIfQuestion
from ..shop.plan import Placement, Plan
from ..shop.values import format_instant, tidy_number
from ..solver.replan import quick_replan
from ..solver.rescheduling import ReschedulingProblem
from ..solver.stability import relative_gain
from .commitments import prioritise_commitments
from .plan_diff import counted, effects, figures, status
from .query_context import QueryContext, require_checked
from .what_if_events import apply_changes

ROUNDS, ITERATIONS = 2, 100
"""Each side is searched so many times, each for so many of `auto`'s iterations."""


def evaluate_what_if(situation: QueryContext, question: WhatIfQuestion, *, effort: float = 1) -> WhatIfAnswer:
    """Raises InputError if a change does not fit the floor. `effort` scales the search."""
    floor, events = apply_changes(situation, question)
    live, before, after = plan_both_sides(situation, floor, effort)
    old, new = figures(before), figures(after)
    names = (name for name in floor.orders if _state(before, name) != _state(after, name))
    orders, shop = effects(before, after, names), floor.shop
    difference = _difference(old, new)
    return WhatIfAnswer(
        summary=_summary(old, new, orders, shop.time_unit),
        live=figures(live),
        before=old,
        after=new,
        difference=difference,
        orders=orders,
        events=events,
        time_unit=shop.time_unit,
        generated_at=format_instant(situation.now, shop.zone),
    )


def plan_both_sides(situation: QueryContext, changed: Floor, effort: float = 1) -> tuple[Plan, Plan, Plan]:
    """The live plan, and the plans for the floor as it is and as it would be. All have passed the check."""
    sides = _Side(situation, situation.floor), _Side(situation, changed)

    def share(found: Sequence[Sequence[Placement]]) -> None:
        for placements in found:
            for side in sides:
                side.consider(placements)

    share([situation.placements])
    for number in range(ROUNDS):
        # What was best for the other side may be a better start, once it is repaired for this one.
        share([side.repaired(other.best) for side, other in zip(sides, sides[::-1], strict=True)])
        share([side.searched(max(1, round(effort * ITERATIONS)), number) for side in sides])
    # One order of work for both sides shows nothing but the change. The earliest is the closest to the live plan.
    pairs = zip(sides[0].plans, sides[1].plans, strict=True)
    common = (pair for pair in pairs if all(side.content_with(plan) for side, plan in zip(sides, pair, strict=True)))
    before, after = next(common, None) or (side.settled() for side in sides)
    return sides[0].shown(sides[0].plans[0]), sides[0].shown(before), sides[1].shown(after)


class _Side:
    """One floor, with its plan for each order of work that has come up so far."""

    def __init__(self, situation: QueryContext, floor: Floor) -> None:
        self._settings, self._paused = situation.settings, floor.paused
        self._plain, self._calm = situation.workload(floor), situation.stability(floor)
        # The daemon would hold on to its promises, unless the change itself gives the order another due time.
        kept = [name for name in situation.committed if floor.orders[name].due == situation.floor.orders[name].due]
        self._workload = prioritise_commitments(self._plain, kept, situation.live_plan().ends) if kept else self._plain
        self._objective, present = situation.settings.solver.objective, situation.placements
        known = situation.floor.orders
        if not floor.paused and any(
            order.rush and not (order.id in known and known[order.id].rush) for order in floor.open_orders()
        ):
            # Frozen work gives way to an order that is rushed.
            present = quick_replan(self._workload, present, self._objective, self._calm).placements()
        self._leeway = ReschedulingProblem(self._workload, present, self._objective, self._calm)
        self.best = self._leeway.to_plan(self._leeway.current)
        self.plans: list[Plan] = []

    def consider(self, placements: Sequence[Placement]) -> None:
        fixed = self._paused or not self.plans
        self.plans.append(self.best if fixed else self._leeway.to_plan(self._leeway.carry_over(placements)))
        if self._gain(self.best, self.plans[-1]) > 0:
            self.best = self.plans[-1]

    def repaired(self, plan: Plan) -> Sequence[Placement]:
        if self._paused:
            return self.best.placements()
        return quick_replan(self._workload, plan.placements(), self._objective, self._calm).placements()

    def searched(self, iterations: int, number: int) -> Sequence[Placement]:
        if self._paused:
            return self.best.placements()
        start = self._leeway.carry_over(self.best.placements())
        found = self._leeway.improve(start, iterations, self._settings.solver.seed + number)
        return self._leeway.to_plan(found).placements()

    def content_with(self, plan: Plan) -> bool:
        """Whether the daemon would not trouble anyone to go from this plan to the best."""
        gain = self._gain(plan, self.best)
        return gain <= 0 or gain < self._settings.dispatch.least_gain

    def shown(self, plan: Plan) -> Plan:
        return require_checked(self._plain, plan)

    def settled(self) -> Plan:
        return next(filter(self.content_with, self.plans))

    def _gain(self, old: Plan, new: Plan) -> float:
        return relative_gain(old, new, self._objective, self._calm)


def _state(plan: Plan, order_id: str) -> tuple[object, ...]:
    return status(plan, order_id), plan.ends.get(order_id), plan.tardiness.get(order_id)


def _difference(old: Figures, new: Figures) -> Difference:
    return Difference(
        planned_orders=new["planned_orders"] - old["planned_orders"],
        unplanned_orders=new["unplanned_orders"] - old["unplanned_orders"],
        late_orders=new["late_orders"] - old["late_orders"],
        tardiness=tidy_number(new["tardiness"] - old["tardiness"]),
        makespan=tidy_number(new["makespan"] - old["makespan"]),
        mean_flow_time=tidy_number(new["mean_flow_time"] - old["mean_flow_time"]),
        changeover_time=tidy_number(new["changeover_time"] - old["changeover_time"]),
    )


def _summary(old: Figures, new: Figures, orders: Sequence[OrderEffect], unit: str) -> str:
    if not orders:
        return "No order would end at another time."
    late = f"Late orders would go from {old['late_orders']} to {new['late_orders']}"
    if old["late_orders"] == new["late_orders"]:
        late = f"Late orders would stay at {new['late_orders']}"
    if old["tardiness"] != new["tardiness"]:
        late += f", and tardiness would go from {old['tardiness']:,.1f} to {new['tardiness']:,.1f} {unit}"
    counts = {
        "end later": sum((each["delay"] or 0) > 0 for each in orders),
        "end earlier": sum((each["delay"] or 0) < 0 for each in orders),
        "join the plan": sum(each["new_status"] == "planned" != each["old_status"] for each in orders),
        "leave the plan": sum(each["old_status"] == "planned" != each["new_status"] for each in orders),
    }
    moves = ", ".join(f"{counted(count, 'order')} would {what}" for what, count in counts.items() if count)
    return f"{late}; {moves}." if moves else f"{late}."
