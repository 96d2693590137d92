"""Applies order events: new orders, changes and cancellations."""

from dataclasses import replace

from ..errors import InputError, describe_unknown
from ..events import OrderEvent
from ..floor import Floor, Order, StepProgress
from ..values import YEAR_MS, tidy_number
from .pins import describe_step
from .progress import release_machines
from .timestamps import is_outdated, ordering_timestamp

MAX_ORDER_DURATION_MS = 10 * YEAR_MS
"""An order whose steps add up to more than this is refused."""


def apply_order_event(floor: Floor, event: OrderEvent, now: int) -> Floor:
    """Return the floor state after an order was placed, changed or cancelled."""
    known = floor.orders.get(event.order_id)
    if known is None:
        if event.if_known or event.action == "cancel":
            raise InputError(f"order_id: unknown order {event.order_id!r}")
        return floor.with_order(_build_order(floor, event, now, ordering_timestamp(event, now, 0)))
    if is_outdated(event, known.message_timestamp):
        return floor
    timestamp = ordering_timestamp(event, now, known.message_timestamp)
    if event.action == "cancel":
        return _cancel_order(floor, known, now, timestamp)

    order = _build_order(floor, event, now, timestamp)
    if known.cancelled:
        # An order that is placed again counts as the latest arrival.
        others = {order_id: other for order_id, other in floor.orders.items() if other is not known}
        return replace(floor, orders=others).with_order(order)
    order = _merge_change(known, order)
    if order.product != known.product:
        return _change_product(floor, known, order)
    return floor.with_order(order)


def _cancel_order(floor: Floor, order: Order, now: int, timestamp: int) -> Floor:
    if order.cancelled:
        return floor
    if order.closed is not None:
        raise InputError(f"order_id: order {order.id!r} is already finished")
    floor = release_machines(floor, order)
    return floor.with_order(replace(order, cancelled=True, closed=now, message_timestamp=timestamp))


def _build_order(floor: Floor, event: OrderEvent, now: int, timestamp: int) -> Order:
    """Return the order that an event describes, without any progress."""
    shop = floor.shop
    assert event.product is not None and event.quantity is not None
    if event.product not in shop.product:
        raise InputError(f"product: {describe_unknown('product', event.product, shop.product)}")
    route = shop.product[event.product].route
    if sum(shop.duration(step, event.quantity) for step in route) > MAX_ORDER_DURATION_MS:
        raise InputError(
            f"quantity: {tidy_number(event.quantity)} would take more than {MAX_ORDER_DURATION_MS // YEAR_MS} years"
        )
    return Order(
        id=event.order_id,
        product=event.product,
        quantity=event.quantity,
        received=now,
        steps=tuple(StepProgress(step.stage) for step in route),
        release=event.release,
        due=event.due,
        priority=event.priority,
        message_timestamp=timestamp,
    )


def _merge_change(known: Order, new: Order) -> Order:
    """Return a changed order, which keeps its time of arrival, its progress and the planner's decisions."""
    steps = known.steps if new.product == known.product else new.steps
    order = replace(new, received=known.received, closed=known.closed, steps=steps, held=known.held, rush=known.rush)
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


def _change_product(floor: Floor, known: Order, order: Order) -> Floor:
    """Replace an order with one for another product. Each pin must fit the same step of the new route."""
    floor = release_machines(floor, known).with_order(order)
    for step, old in enumerate(known.steps):
        if old.pinned_machine is None:
            continue
        operation = (order.id, step)
        if step >= len(order.steps) or old.pinned_machine not in floor.eligible_machines(operation):
            raise InputError(
                f"product: {describe_step(operation)} is pinned to {old.pinned_machine}, which cannot do that step of "
                f"{order.product!r}; unpin it first"
            )
        pinned = replace(order.steps[step], pinned_machine=old.pinned_machine, position_pinned=old.position_pinned)
        floor = floor.with_progress(operation, pinned)
    return floor
