"""Changes an order's own route: adds, removes and moves steps, and follows a change to the route that it came from."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean, median
from typing import NamedTuple

from ..definitions import Product, Step
from ..errors import InputError
from ..events import MAX_ROUTE_STEPS
from ..model import Shop
from ..order import Order, StepProgress
from .finishes import mark_finished, without_finish


class _RouteEntry(NamedTuple):
    definition: Step
    progress: StepProgress


def _entries(order: Order) -> list[_RouteEntry]:
    return list(map(_RouteEntry, order.route, order.steps, strict=True))


def _with_entries(order: Order, entries: Sequence[_RouteEntry], product: Product | None = None) -> Order:
    """Return the order with another route. It shares the object `product` if their routes are equal."""
    product = product or order.definition
    route = tuple(entry.definition for entry in entries)
    definition = product if route == product.route else product.model_copy(update={"route": route})
    return replace(order, definition=definition, steps=tuple(entry.progress for entry in entries))


def _next_step_id(order: Order) -> int:
    return 1 + max(progress.id for progress in order.steps + order.removed_steps)


def position_after_begun_steps(order: Order) -> int:
    """Return the position that follows every step that has begun."""
    begun = (step for step, progress in enumerate(order.steps) if progress.has_begun)
    return max(begun, default=-1) + 1


def estimate_step(shop: Shop, order: Order, stage: str) -> Step:
    """Return a step for work whose times nobody has given.

    It takes the median times of the shop's steps at that stage. If there are none, it takes the mean time per piece
    of the order's other steps.
    """
    peers = [step for product in shop.products for step in product.route if step.stage == stage]
    if peers:
        per_unit = median(_time_per_piece(shop, step, order.quantity) for step in peers)
        return Step(stage=stage, per_unit=per_unit, setup=median(step.setup for step in peers))
    return Step(stage=stage, per_unit=fmean(_time_per_piece(shop, step, order.quantity) for step in order.route))


def _time_per_piece(shop: Shop, step: Step, quantity: float) -> float:
    return shop.duration(step, quantity, setup=False) / shop.unit_ms / quantity


def insert_step(order: Order, position: int, definition: Step, *, by_report: bool = False) -> Order:
    """Return the order with a new step at a position, which no finished step may follow."""
    if len(order.steps) >= MAX_ROUTE_STEPS:
        raise InputError(f"order_id: order {order.id!r} has {MAX_ROUTE_STEPS} steps, which is the limit")
    entries = _entries(order)
    progress = StepProgress(definition.stage, id=_next_step_id(order), added_by_report=by_report)
    entries.insert(position, _RouteEntry(definition, progress))
    return _with_entries(order, entries)


def remove_step(order: Order, step: int) -> Order:
    """Return the order without a step. Its reports are kept, but no longer count."""
    entries = _entries(order)
    removed = entries.pop(step).progress.without_machines().without_pin()
    return replace(_with_entries(order, entries), removed_steps=(*order.removed_steps, removed))


def move_behind_begun_steps(order: Order, step: int) -> tuple[Order, int]:
    """Return the order with a step that has no reports moved behind all begun ones, and the step's new position."""
    position = position_after_begun_steps(order) - 1
    entries = _entries(order)
    definition, progress = entries.pop(step)
    entries.insert(position, _RouteEntry(definition, StepProgress(progress.stage, progress.id, progress.origin)))
    return _with_entries(order, entries), position


def follow_route(order: Order, product: Product) -> Order:
    """Return the order after the route that it came from has become that of `product`.

    Steps are matched by stage, and several visits to one stage in order. What the order has changed stays: added steps
    keep their place, and skipped ones stay out. So does a step that the new route lacks, if it has been worked on.
    """
    originals = sorted(
        (progress for progress in order.steps + order.removed_steps if progress.origin is not None),
        key=lambda progress: progress.origin or 0,
    )
    if [progress.stage for progress in originals] == [step.stage for step in product.route]:
        entries = [
            entry if entry.progress.origin is None else entry._replace(definition=product.route[entry.progress.origin])
            for entry in _entries(order)
        ]
        return _with_entries(order, entries, product)
    return _follow_changed_steps(order, product, originals)


def _follow_changed_steps(order: Order, product: Product, originals: list[StepProgress]) -> Order:
    """Do `follow_route` for a route whose stages have changed."""
    entries: list[_RouteEntry] = []
    unmatched = list(originals)
    origin_by_id = {}
    next_id = _next_step_id(order)
    for origin, definition in enumerate(product.route):
        progress = next((each for each in unmatched if each.stage == definition.stage), None)
        if progress is None:
            progress = StepProgress(definition.stage, id=next_id + origin)
        else:
            unmatched.remove(progress)
        origin_by_id[progress.id] = origin
        if progress not in order.removed_steps:
            entries.append(_RouteEntry(definition, replace(progress, origin=origin)))

    position = 0
    for definition, progress in _entries(order):
        if progress.id in origin_by_id:
            position = 1 + [entry.progress.id for entry in entries].index(progress.id)
        elif progress.origin is None or progress.work or progress.counted_scrap:
            entries.insert(position, _RouteEntry(definition, replace(progress, origin=None)))
            position += 1
    if not entries:
        return order
    removed = tuple(replace(progress, origin=origin_by_id.get(progress.id)) for progress in order.removed_steps)
    return _keep_finished_work(replace(_with_entries(order, entries, product), removed_steps=removed))


def _keep_finished_work(order: Order) -> Order:
    """Mark the steps that were done as finished, and so those that a changed route has put before them.

    If the order moves as a whole, a new step before one that has begun counts as finished too.
    """
    done = [step for step, progress in enumerate(order.steps) if progress.status == "done"]
    if done:
        last = order.steps[done[-1]]
        order = mark_finished(order, done[-1], last.finish or "later_finish", last.finished_at)
    first_open = done[-1] + 1 if done else 0
    steps = [*order.steps[:first_open], *map(without_finish, order.steps[first_open:])]
    begun = [step for step, progress in enumerate(steps) if progress.status in ("running", "paused")]
    if begun and not order.transfer_batch:
        for step in range(first_open, begun[0]):
            steps[step] = replace(steps[step], finish="later_start")
    return replace(order, steps=tuple(steps))
