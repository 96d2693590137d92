"""Carries the floor state over to a new shop file, and finds what would be lost by the change."""

from collections.abc import Iterator
from dataclasses import replace

from ..floor import Floor, MachineState
from ..model import Shop
from ..order import Order, StepProgress, describe_step
from . import pins
from .conclusions import map_step_positions, store_order
from .machines import accrue_worked_time
from .remarks import Remarks
from .renames import Renames, apply_renames, find_renames
from .routes import follow_route
from .work import pause_work


def apply_shop_change(floor: Floor, shop: Shop, now: int, remarks: Remarks) -> Floor:
    """Return the floor state under a new shop. No shop is refused, so that the daemon can always start."""
    renames = find_renames(floor.shop, shop)
    before = apply_renames(accrue_worked_time(floor, now), renames)
    after = _carry_over(before, floor.shop, shop, renames, now)
    remarks.losses.extend(_describe_machine_losses(floor, shop, renames))
    remarks.losses.extend(_describe_order_losses(before, after))
    return after


def find_shop_change_conflicts(floor: Floor, shop: Shop, now: int) -> Iterator[str]:
    """Yield a message for each product, piece of progress or pin that an open order would lose under a new shop."""
    renames = find_renames(floor.shop, shop)
    before = apply_renames(accrue_worked_time(floor, now), renames)
    for order in before.open_orders():
        if not order.has_own_route and order.product not in shop.product and order.product in floor.shop.product:
            yield f"order {order.id!r} is for the product {order.product!r}, which is gone"
    yield from _describe_order_losses(before, _carry_over(before, floor.shop, shop, renames, now))


def _carry_over(before: Floor, old_shop: Shop, shop: Shop, renames: Renames, now: int) -> Floor:
    """Return the floor under a new shop. `before` already has the new names."""
    machines = {name: before.machines.get(name, MachineState()) for name in shop.stage_of}
    floor = replace(before, shop=shop, machines=machines, undo_records={})
    old_names = {new: old for old, new in renames.machines.items()}
    # Orders whose route stays are replaced together, because storing each would copy all orders each time.
    unchanged = {}
    for old in before.orders.values():
        order = follow_shop(old, shop)
        steps = tuple(
            _release_lost_machines(order, step, shop, old, old_shop, old_names) for step in range(len(order.steps))
        )
        if steps == old.steps:
            unchanged[order.id] = order
        else:
            floor = store_order(floor, replace(order, steps=steps), now)
    floor = replace(floor, orders={**floor.orders, **unchanged})
    for machine in machines:
        floor = _fit_machine(floor, machine, now)
    return pins.normalise_queues(floor)


def follow_shop(order: Order, shop: Shop) -> Order:
    """Return an order with the times and steps that the shop now gives its product.

    A closed order keeps its route, so that no new step can reopen it. So does an order whose product is gone.
    """
    product = shop.product.get(order.product)
    if product is None:
        return order
    if order.has_own_route or order.closed is not None:
        same_route = product.route == order.route
        return replace(order, definition=product if same_route else product.model_copy(update={"route": order.route}))
    return follow_route(order, product)


def _release_lost_machines(
    order: Order, step: int, shop: Shop, old: Order, old_shop: Shop, old_names: dict[str, str]
) -> StepProgress:
    """Return a step without its work and its pin on machines that are gone or can no longer do it."""
    progress = order.steps[step]
    active = [work for work in progress.work if work.status != "ended"]
    if not active and progress.pinned_machine is None:
        return progress
    eligible = shop.eligible_machines(order.route[step], order.definition)
    old_step = next(old.route[index] for index, each in enumerate(old.steps) if each.id == progress.id)
    for work in active:
        # Work that was followed although the shop file did not allow it is not affected by a change to that file.
        machine = old_shop.machine[old_names.get(work.machine, work.machine)]
        is_listed = old_step.machines is None or work.machine in old_step.machines
        was_unexpected = not (is_listed and machine.accepts_attributes(old.definition.attributes))
        is_in_stage = shop.stage_of.get(work.machine) == progress.stage
        if work.machine not in eligible and not (was_unexpected and is_in_stage):
            progress = progress.with_work(work.as_ended())
    return progress if progress.pinned_machine in (None, *eligible) else progress.without_pin()


def _fit_machine(floor: Floor, machine: str, now: int) -> Floor:
    """Pause the work that a machine no longer has room for, and drop from its queue what it can no longer do."""
    for order_id, step in floor.machines[machine].running[: -floor.shop.machine[machine].concurrent]:
        order = floor.orders[order_id]
        floor = store_order(floor, order.with_progress(step, pause_work(floor, order.steps[step], machine, now)), now)
    state = floor.machines[machine]
    queue = tuple(operation for operation in state.queue if machine in floor.eligible_machines(operation))
    changeover = state.changeover if floor.shop.machine[machine].concurrent == 1 else None
    return floor.with_machine(machine, replace(state, queue=queue, changeover=changeover))


def _describe_machine_losses(floor: Floor, shop: Shop, renames: Renames) -> Iterator[str]:
    """Yield a message for each machine that has left the shop file while something was known about it."""
    for name, state in floor.machines.items():
        if name in shop.stage_of:
            continue
        facts = {
            f"it is down ({state.reason})" if state.reason else "it is down": state.down,
            "its state is unknown": state.unknown,
            "it has work running": state.running,
            "it is in a changeover": state.changeover,
            f"it is set up for {state.family!r}": state.family and floor.shop.changeovers_of(name),
            "it has calendar entries": any(entry.machine == name for entry in floor.calendar_exceptions.values()),
        }
        known = ", ".join(fact for fact, holds in facts.items() if holds)
        if known and name in renames.machines:
            yield f"{renames.machines[name]} is taken for the new name of {name}, and keeps what was known: {known}"
        elif known:
            yield f"{name} is no longer in the shop file, so this is forgotten: {known}"
    for entry_id, entry in floor.calendar_exceptions.items():
        if (
            entry.stage
            and entry.stage in floor.shop.machines_of
            and renames.stages.get(entry.stage, entry.stage) not in shop.machines_of
        ):
            yield f"the calendar entry {entry_id!r} no longer has an effect, because {entry.stage} is gone"


def _describe_order_losses(before: Floor, after: Floor) -> Iterator[str]:
    """Yield a message for each open step that has lost its machine, its pin or its place in the route."""
    for old in before.open_orders():
        new = after.orders[old.id]
        if new.steps is old.steps or new.steps == old.steps:
            continue
        positions = map_step_positions(old, new)
        for step, progress in enumerate(old.steps):
            if progress.status != "done":
                loss = _describe_loss(progress, new.steps[positions[step]] if step in positions else None)
                if loss:
                    yield f"{describe_step((old.id, step))} {loss}"


def _describe_loss(old: StepProgress, new: StepProgress | None) -> str | None:
    """Return what an open step loses by the change, or None. `new` is None if the step has left the route."""
    if new is None or (new.origin is None and old.origin is not None):
        if old.pinned_machine:
            return f"is pinned at {old.stage}, which its route has lost"
        if old.machine or old.done:
            return f"is started at {old.stage}, which its route has lost"
        return None
    if new.status == "done":
        return "would count as done, since its route now has it before work that has begun"
    for work in old.work:
        if work.status != "ended" and new.work_on(work.machine).status == "ended":
            return f"was started on {work.machine}, which is gone or can no longer do it"
    if new.pinned_machine != old.pinned_machine:
        return f"is pinned to {old.pinned_machine}, which is gone or can no longer do it"
    if new.position_pinned != old.position_pinned:
        return f"is pinned to a position on {old.pinned_machine} that would deadlock"
    return None
