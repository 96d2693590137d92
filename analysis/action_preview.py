"""Previews a planner's action: finds the plan that would follow it, and compares that with the plan in force.

A what-if searches with and without a change, to show the effect of the change alone. A preview shows what will happen:
the daemon keeps the plan behind it, and starts from that plan when the action is applied.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..shop.errors import InputError
from ..shop.floor import Floor
from ..shop.messages.answers import ActionPreview, SkippedOrder
from ..shop.messages.order_actions import OrderAction
from ..shop.order import Order
from ..shop.plan import Placement, Plan
from ..solver.replan import retime
from .commitments import harmed_orders
from .plan_diff import changed_orders, order_effects, plan_figures
from .query_context import QueryContext
from .what_if import Scenario
from .what_if_events import apply_change_event

SEARCH_WORK = 70_000
"""The iterations of the search times the operations of the plan. It keeps the answer quick for a plan of any size."""
MAX_SEARCH_ITERATIONS = 100


class PreviewedPlan(NamedTuple):
    """The order of work behind a preview, with the inputs that it was made for. They include the action itself."""

    placements: Sequence[Placement]
    shop_inputs: object
    order_inputs: Mapping[str, object]
    changed_order_ids: Sequence[str]

    def fits(self, floor: Floor) -> bool:
        """Return whether the action has been applied to a floor, and nothing else has changed but its progress."""
        # These are compared first, because they are few and nearly always decide.
        for order_id in self.changed_order_ids:
            order = floor.orders.get(order_id)
            if order is None or _order_inputs(floor, order) != self.order_inputs[order_id]:
                return False
        unfinished = (order for order in floor.orders.values() if order.closed is None or order.cancelled)
        return _shop_inputs(floor) == self.shop_inputs and all(
            _order_inputs(floor, order) == self.order_inputs.get(order.id) for order in unfinished
        )


class PreviewResult(NamedTuple):
    """The answer to a preview, and the plan behind it. That is None if the action would change no order."""

    answer: ActionPreview
    plan: PreviewedPlan | None


def preview_action(context: QueryContext, action: OrderAction) -> PreviewResult:
    """Return what an action would do to the plan in force. Raise InputError if it fits none of its orders."""
    floor, skipped = _apply_action(context, action)
    skipped_ids = {each["order_id"] for each in skipped}
    order_ids = [order_id for order_id in dict.fromkeys(action.order_ids) if order_id not in skipped_ids]
    if not order_ids:
        raise InputError(skipped[0]["error"])
    inputs = {order.id: _order_inputs(floor, order) for order in floor.orders.values()}
    old_orders = context.floor.orders
    changed_ids = [each for each in order_ids if inputs[each] != _order_inputs(context.floor, old_orders[each])]

    before = context.live_plan()
    after = before
    previewed = None
    if changed_ids:
        after = _plan_action(context, before, floor, changed_ids)
        previewed = PreviewedPlan(after.placements(), _shop_inputs(floor), inputs, changed_ids)

    others = sorted(set(changed_orders(before, after)) - set(order_ids))
    answer = ActionPreview(
        before=plan_figures(before),
        after=plan_figures(after),
        chosen=order_effects(before, after, order_ids),
        others=order_effects(before, after, others),
        skipped=skipped,
        time_unit=floor.shop.time_unit,
    )
    return PreviewResult(answer, previewed)


def _plan_action(context: QueryContext, before: Plan, floor: Floor, order_ids: Sequence[str]) -> Plan:
    """Return the checked plan for the floor after an action on some orders.

    A search makes some orders late in order to save others, and that would pass for the effect of the action. So it
    runs only to repair harm that the action has done, or for several orders, of which a quick replan moves only a
    few. If the action gains nothing, the order of work stays.
    """
    scenario = Scenario(context, floor)
    scenario.consider(scenario.replan_from(scenario.best))
    plan = scenario.best
    if len(order_ids) > 1 or harmed_orders(before, plan):
        iterations = min(MAX_SEARCH_ITERATIONS, SEARCH_WORK // max(1, len(context.placements)))
        scenario.consider(scenario.search(max(1, iterations), 0))
        if not scenario.is_good_enough(plan):
            plan = scenario.best
    kept = retime(context.workload(floor), context.placements_on(floor))
    gains = any(plan.ends[each] < kept.ends[each] for each in plan.ends.keys() & kept.ends.keys() & set(order_ids))
    return scenario.verify(plan if gains or harmed_orders(before, kept) else kept)


def _apply_action(context: QueryContext, action: OrderAction) -> tuple[Floor, list[SkippedOrder]]:
    """Return the floor after the action, and the orders that it does not fit."""
    floor = context.floor
    skipped = []
    for order_id in dict.fromkeys(action.order_ids):
        try:
            floor, _ = apply_change_event(action.build_event(order_id, floor), floor, context)
        except InputError as error:
            skipped.append(SkippedOrder(order_id=order_id, error=str(error)))
    return floor, skipped


def _shop_inputs(floor: Floor) -> object:
    """Return the state of the machines and the calendar, as a value that can be compared between processes."""
    machines = {name: (state.down, state.expected_up) for name, state in floor.machines.items()}
    return machines, dict(floor.calendar_exceptions), floor.paused


def _order_inputs(floor: Floor, order: Order) -> object:
    """Return all that people have decided about an order, as a value that can be compared between processes."""
    steps = []
    for step, progress in enumerate(order.steps):
        machine = floor.machines.get(progress.pinned_machine or "")
        queue = machine.queue if machine else ()
        ahead = queue[: queue.index((order.id, step))] if (order.id, step) in queue else None
        steps.append((progress.id, progress.stage, progress.not_before, progress.pinned_machine, ahead))
    terms = (order.product, order.quantity, order.due, order.release, order.priority)
    return terms, order.rush, order.held, order.cancelled, steps
