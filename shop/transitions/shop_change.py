"""Carries the floor state over to a new shop file, and finds what open orders would lose by the change."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from ..floor import Floor, MachineState, OperationId, Order, StepProgress
from ..model import Shop
from . import pins
from .machines import accrue_worked_time
from .progress import as_finished, as_paused

_StepMap = Mapping[int, int]
"""The new index of each step of an order, by its old index. A step that the new route lacks is left out."""


def apply_shop_change(floor: Floor, shop: Shop, now: int) -> Floor:
    """Return the floor state under a new shop. No shop is refused, so that the daemon can always start."""
    floor = accrue_worked_time(floor, now)
    orders = dict(floor.orders)
    step_maps = {}
    for order in floor.open_orders():
        step_maps[order.id] = _map_steps(order, shop)
        steps = _carry_over_steps(floor, order, shop, step_maps[order.id], now)
        finished = all(progress.status == "done" for progress in steps)
        orders[order.id] = replace(order, steps=steps, closed=now if finished else None)
    changed = replace(floor, shop=shop, orders=orders, undo_records={})
    machines = {
        name: _carry_over_machine(changed, name, floor.machines.get(name, MachineState()), step_maps)
        for name in shop.stage_of
    }
    return pins.normalise_queues(replace(changed, machines=machines))


def find_shop_change_conflicts(floor: Floor, shop: Shop, now: int) -> Iterator[str]:
    """Yield a message for each product, piece of progress or pin that an open order would lose under a new shop."""
    after = apply_shop_change(floor, shop, now)
    for order in floor.open_orders():
        if order.product not in shop.product:
            if order.product in floor.shop.product:
                yield f"order {order.id!r} is for the product {order.product!r}, which is gone"
            continue
        step_map = _map_steps(order, shop)
        for step, old in enumerate(order.steps):
            if old.status != "done":
                new = after.orders[order.id].steps[step_map[step]] if step in step_map else None
                if loss := _describe_loss(old, new):
                    yield f"{pins.describe_step((order.id, step))} {loss}"


def _describe_loss(old: StepProgress, new: StepProgress | None) -> str | None:
    """Return what an open step loses by the change, or None. `new` is None if the new route lacks the step."""
    if new is None:
        if old.pinned_machine:
            return f"is pinned at {old.stage}, which its route has lost"
        if old.machine or old.done:
            return f"is started at {old.stage}, which its route has lost"
        return None
    if new.status == "done":
        return "would count as done, since its route now has it before work that has begun"
    if new.machine != old.machine:
        return f"was started on {old.machine}, which is gone or can no longer do it"
    if new.pinned_machine != old.pinned_machine:
        return f"is pinned to {old.pinned_machine}, which is gone or can no longer do it"
    if new.position_pinned != old.position_pinned:
        return f"is pinned to a position on {old.pinned_machine} that would deadlock"
    return None


def _map_steps(order: Order, shop: Shop) -> _StepMap:
    """Match an order's steps to its route in a new shop by stage. Several visits to one stage are matched in order."""
    if order.product not in shop.product:
        return {}
    step_map: dict[int, int] = {}
    for new_index, step in enumerate(shop.product[order.product].route):
        for old_index, progress in enumerate(order.steps):
            if progress.stage == step.stage and old_index not in step_map:
                step_map[old_index] = new_index
                break
    return step_map


def _carry_over_steps(floor: Floor, order: Order, shop: Shop, step_map: _StepMap, now: int) -> tuple[StepProgress, ...]:
    """Return an order's progress and pins for its route in a new shop."""
    if order.product not in shop.product:
        unpinned = (progress.without_pin() for progress in order.steps)
        return tuple(
            as_paused(floor, progress, now) if progress.status == "running" else progress for progress in unpinned
        )
    route = shop.product[order.product].route
    steps = [StepProgress(step.stage) for step in route]
    for old_index, new_index in step_map.items():
        progress = order.steps[old_index]
        eligible = shop.eligible_machines(route[new_index], order.product)
        if progress.status in ("running", "paused") and progress.machine not in eligible:
            progress = progress.without_machine()
        if progress.pinned_machine not in (None, *eligible):
            progress = progress.without_pin()
        steps[new_index] = progress
    # A step that now comes before a finished one counts as done. If the order moves as a whole, so does a step that
    # comes before a started one.
    batched = replace(floor, shop=shop).transfer_batch(order) is not None
    reached = ("done",) if batched else ("done", "running", "paused")
    furthest = max((step for step, progress in enumerate(steps) if progress.status in reached), default=0)
    return tuple(as_finished(progress) if step < furthest else progress for step, progress in enumerate(steps))


def _carry_over_machine(
    changed: Floor, name: str, old: MachineState, step_maps: Mapping[str, _StepMap]
) -> MachineState:
    """Return a machine's state with its operations renumbered. `changed` already has the new shop and orders."""

    def renumber(operation: OperationId | None) -> OperationId | None:
        if operation is None:
            return None
        order_id, step = operation
        new_step = step_maps.get(order_id, {}).get(step)
        return None if new_step is None else (order_id, new_step)

    running = renumber(old.running)
    if running and changed.progress(running).status != "running":
        running = None
    changeover = replace(old.changeover, operation=renumber(old.changeover_for)) if old.changeover else None
    queue = tuple(
        operation
        for operation in map(renumber, old.queue)
        if operation and name in changed.eligible_machines(operation)
    )
    return replace(old, running=running, changeover=changeover, queue=queue)
