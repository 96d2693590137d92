"""TODO: say what this module is for."""

from dataclasses import replace

from ..errors import InputError, describe_unknown
from ..events import OrderEvent
from ..floor import Floor, Order, StepProgress
from ..values import YEAR, tidy_number
from . import pins, progress
from .timestamps import is_outdated, ordering_timestamp

MAX_ORDER_DURATION_MS = 10 * YEAR


def apply_order_event(floor: Floor, event: OrderEvent, now: int) -> Floor:
    known = floor.orders.get(event.order_id)
    if known is None and event.if_known:
        raise InputError(f"order_id: unknown order {event.order_id!r}")
    if known and is_outdated(event, known.message_timestamp):
        return floor
    stamp = ordering_timestamp(event, now, known.message_timestamp if known else 0)
    if event.action == "cancel":
        if known is None:
            raise InputError(f"order_id: unknown order {event.order_id!r}")
        if known.cancelled:
            return floor
        if known.closed is not None:
            raise InputError(f"order_id: order {known.id!r} is already finished")
        floor = progress.release_machines(floor, known)
        return floor.with_order(replace(known, cancelled=True, closed=now, message_timestamp=stamp))

    shop = floor.shop
    assert event.product is not None and event.quantity is not None
    if event.product not in shop.product:
        raise InputError(f"product: {describe_unknown('product', event.product, shop.product)}")
    route = shop.product[event.product].route
    if sum(shop.duration(step, event.quantity) for step in route) > MAX_ORDER_DURATION_MS:
        raise InputError(
            f"quantity: {tidy_number(event.quantity)} would take more than {MAX_ORDER_DURATION_MS // YEAR} years"
        )
    work = tuple(StepProgress(step.stage) for step in route)
    order = Order(
        event.order_id, event.product, event.quantity, now, work, event.release, event.due, event.priority, stamp
    )
    if known and known.cancelled:
        # Ordered anew, it joins the back of the queue.
        return replace(floor, orders={o.id: o for o in floor.orders.values() if o is not known}).with_order(order)
    if known is None:
        return floor.with_order(order)
    order = _changed(known, order)
    return floor.with_order(order) if order.product == known.product else _with_pins_of(floor, known, order)


def _changed(known: Order, new: Order) -> Order:
    """A change keeps the order's place in the queue, the work done on it and what the planner decided."""
    work = known.steps if new.product == known.product else new.steps
    order = replace(new, received=known.received, closed=known.closed, steps=work, held=known.held, rush=known.rush)
    if known.closed is not None and order != known:
        raise InputError(f"order_id: order {known.id!r} is already finished; a new order needs a new id")
    if known.started and new.product != known.product:
        raise InputError(f"product: order {known.id!r} has been started as {known.product!r}; cancel it first")
    if new.quantity > known.quantity and known.steps[0].status == "done":
        raise InputError(
            f"quantity: order {known.id!r} has left {known.steps[0].stage} with {tidy_number(known.quantity)}; "
            "send the rest as a new order"
        )
    return order


def _with_pins_of(floor: Floor, known: Order, order: Order) -> Floor:
    """The floor with an order for another product. Each pin must fit the same step of the new route."""
    floor = progress.release_machines(floor, known).with_order(order)
    for step, work in enumerate(known.steps):
        operation = order.id, step
        if work.pinned_machine is None:
            continue
        if step >= len(order.steps) or work.pinned_machine not in floor.eligible_machines(operation):
            raise InputError(
                f"product: {pins.describe_step(operation)} is pinned to {work.pinned_machine}, which cannot do that step of "
                f"{order.product!r}; unpin it first"
            )
        floor = floor.with_progress(
            operation,
            replace(order.steps[step], pinned_machine=work.pinned_machine, position_pinned=work.position_pinned),
        )
    return floor
