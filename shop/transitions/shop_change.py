"""A new shop file over a floor that is at work: what carries over, and what it would strand."""

from collections.abc import Iterator
from dataclasses import replace

from ..floor import Floor, MachineState, Order, StepProgress
from ..model import Shop
from . import pins, progress
from .machines import accrue_worked_time


def apply_shop_change(floor: Floor, shop: Shop, now: int) -> Floor:
    """The floor under a new shop. It takes any shop, so that the daemon can always start."""
    floor = accrue_worked_time(floor, now)
    orders, steps = dict(floor.orders), {}
    for order in floor.open_orders():
        steps[order.id] = _new_steps(order, shop)
        work = _rerouted(floor, order, shop, now)
        finished = all(each.status == "done" for each in work)
        orders[order.id] = replace(order, steps=work, closed=now if finished else None)
    machines = {}
    for name in shop.stage_of:
        old = floor.machines.get(name, MachineState())
        known = filter(None, (old.running, old.changeover_for, *old.queue))
        new = {(at, step): (at, steps[at][step]) for at, step in known if step in steps.get(at, ())}
        running = new.get(old.running) if old.running else None
        machines[name] = replace(
            old,
            running=running if running and orders[running[0]].steps[running[1]].status == "running" else None,
            changeover=old.changeover
            and replace(old.changeover, operation=new.get(old.changeover_for) if old.changeover_for else None),
            queue=tuple(
                new[each]
                for each in old.queue
                if each in new and name in _eligible(shop, orders[each[0]], new[each][1])
            ),
        )
    return pins.normalise_queues(replace(floor, shop=shop, orders=orders, machines=machines, undo_records={}))


def find_shop_change_conflicts(floor: Floor, shop: Shop, now: int) -> Iterator[str]:
    """What open orders would lose under a new shop, in words."""
    after = apply_shop_change(floor, shop, now)
    for order in floor.open_orders():
        if order.product not in shop.product:
            if order.product in floor.shop.product:
                yield f"order {order.id!r} is for the product {order.product!r}, which is gone"
            continue
        steps = _new_steps(order, shop)
        for step, old in enumerate(order.steps):
            new = after.orders[order.id].steps[steps[step]] if step in steps else None
            name = pins.describe_step((order.id, step))
            if old.status == "done":
                continue
            if new is None and (old.machine or old.done or old.pinned_machine):
                yield f"{name} is {'pinned' if old.pinned_machine else 'started'} at {old.stage}, which its route has lost"
            elif new and new.status == "done":
                yield f"{name} would count as done, since its route now has it before work that has begun"
            elif new and new.machine != old.machine:
                yield f"{name} was started on {old.machine}, which is gone or can no longer do it"
            elif new and new.pinned_machine != old.pinned_machine:
                yield f"{name} is pinned to {old.pinned_machine}, which is gone or can no longer do it"
            elif new and new.position_pinned != old.position_pinned:
                yield f"{name} is pinned to a position on {old.pinned_machine} that would deadlock"


def _eligible(shop: Shop, order: Order, step: int) -> tuple[str, ...]:
    return shop.eligible_machines(shop.product[order.product].route[step], order.product)


def _new_steps(order: Order, shop: Shop) -> dict[int, int]:
    """The new number of each step that its route keeps. The visits to one stage are matched in turn."""
    if order.product not in shop.product:
        return {}
    steps: dict[int, int] = {}
    for new, step in enumerate(shop.product[order.product].route):
        same = (old for old, work in enumerate(order.steps) if work.stage == step.stage and old not in steps)
        if (old := next(same, None)) is not None:
            steps[old] = new
    return steps


def _rerouted(floor: Floor, order: Order, shop: Shop, now: int) -> tuple[StepProgress, ...]:
    """An order's progress and pins, carried over to its route in a new shop."""
    if order.product not in shop.product:
        kept = pins.unpin_steps(order, range(len(order.steps))).steps
        return tuple(progress.as_paused(floor, each, now) if each.status == "running" else each for each in kept)
    work = [StepProgress(step.stage) for step in shop.product[order.product].route]
    for old, new in _new_steps(order, shop).items():
        each, eligible = order.steps[old], _eligible(shop, order, new)
        if each.status in ("running", "paused") and each.machine not in eligible:
            each = each.without_machine()
        work[new] = (
            each
            if each.pinned_machine in (None, *eligible)
            else replace(each, pinned_machine=None, position_pinned=False)
        )
    # The order is past any step that now stands before a finished one; moving whole, before a started one too.
    batched = replace(floor, shop=shop).transfer_batch(order) is not None
    past = ("done",) if batched else ("done", "running", "paused")
    furthest = max((step for step, each in enumerate(work) if each.status in past), default=0)
    return tuple(progress.as_finished(each) if step < furthest else each for step, each in enumerate(work))
