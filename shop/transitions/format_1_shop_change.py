"""Carries the floor state over to a new shop as format 1 did: open orders take the new route, without renames."""

from collections.abc import Mapping
from dataclasses import replace

from ..definitions import Product
from ..floor import Floor, MachineState
from ..model import Shop
from ..order import OperationId, Order
from . import pins
from .format_1_totals import StepTotals, read_totals, with_definition, with_totals
from .machines import accrue_worked_time

_Renumbering = Mapping[OperationId, OperationId]
"""The operations of open orders that the new routes still have, by their old ids."""


def apply_format_1_shop_change(floor: Floor, shop: Shop, now: int) -> Floor:
    """Return the floor state under a new shop."""
    floor = accrue_worked_time(floor, now)
    orders = {}
    renumbering: dict[OperationId, OperationId] = {}
    for old in floor.orders.values():
        order = old
        product = shop.product.get(old.product)
        if old.closed is None and product is None:
            steps = [each.as_paused(floor, now) if each.status == "running" else each for each in read_totals(old)]
            order = with_totals(old, [totals.without_pin() for totals in steps])
        elif old.closed is None and product is not None:
            positions = _match_steps(old, product)
            renumbering |= {(old.id, step): (old.id, position) for step, position in positions.items()}
            order = _carry_over_order(replace(old, definition=product), shop, positions, now)
        orders[order.id] = with_definition(order, shop, order.product)
    changed = replace(floor, shop=shop, orders=orders, undo_records={})
    machines = {name: _carry_over_machine(changed, name, renumbering) for name in shop.stage_of}
    return pins.normalise_queues(replace(changed, machines=machines))


def _match_steps(order: Order, product: Product) -> dict[int, int]:
    """Return the position of an order's steps in a new route. Several visits to one stage are matched in order."""
    positions: dict[int, int] = {}
    for position, definition in enumerate(product.route):
        for step, progress in enumerate(order.steps):
            if progress.stage == definition.stage and step not in positions:
                positions[step] = position
                break
    return positions


def _carry_over_order(order: Order, shop: Shop, positions: Mapping[int, int], now: int) -> Order:
    """Return an order that already has its new definition with its steps moved to their new positions."""
    steps = [StepTotals(definition.stage) for definition in order.route]
    old_steps = read_totals(order)
    for step, position in positions.items():
        totals = old_steps[step]
        eligible = shop.eligible_machines(order.route[position], order.definition)
        if totals.status in ("running", "paused") and totals.machine not in eligible:
            totals = totals.without_machine()
        steps[position] = totals if totals.pinned_machine in (None, *eligible) else totals.without_pin()
    # A step before a finished one counts as done. If the order moves as a whole, so does one before a started step.
    reached = ("done",) if order.transfer_batch else ("done", "running", "paused")
    furthest = max((step for step, totals in enumerate(steps) if totals.status in reached), default=0)
    steps[:furthest] = [totals.as_finished() for totals in steps[:furthest]]
    is_finished = all(totals.status == "done" for totals in steps)
    return with_totals(replace(order, closed=now if is_finished else None), steps)


def _carry_over_machine(changed: Floor, name: str, renumbering: _Renumbering) -> MachineState:
    """Return a machine's state with its operations renumbered. `changed` already has the new shop and orders."""
    old = changed.machines.get(name, MachineState())

    def renumber(operations: tuple[OperationId, ...]) -> list[OperationId]:
        return [renumbering[operation] for operation in operations if operation in renumbering]

    changeover = old.changeover
    if changeover and changeover.operation:
        changeover = replace(changeover, operation=renumbering.get(changeover.operation))
    return replace(
        old,
        running=tuple(each for each in renumber(old.running) if changed.progress(each).status == "running"),
        changeover=changeover,
        queue=tuple(each for each in renumber(old.queue) if name in changed.eligible_machines(each)),
    )
