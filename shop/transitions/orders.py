"""Applies order events: new orders, changes and cancellations."""

from collections.abc import Sequence

from ..copying import replace
from ..definitions import Product, Step
from ..errors import InputError, describe_unknown
from ..events import OrderEvent
from ..floor import Floor
from ..model import Shop
from ..order import Order, describe_step, steps_for_route
from ..validation import validate_route
from ..values import YEAR_MS, tidy_number
from .conclusions import detach_changeovers, store_order
from .finishes import fix_counts
from .remarks import Remarks
from .routes import follow_route
from .timestamps import is_outdated, occurrence_time, ordering_timestamp

MAX_ORDER_DURATION_MS = 10 * YEAR_MS
"""An order whose steps add up to more than this is refused."""


def apply_order_event(floor: Floor, event: OrderEvent, now: int, remarks: Remarks) -> Floor:
    """Return the floor state after an order was placed, changed or cancelled."""
    known = floor.orders.get(event.order_id)
    if known is None:
        if event.if_known or event.action == "cancel":
            raise InputError(f"order_id: unknown order {event.order_id!r}")
        return floor.with_order(_build_order(floor.shop, event, now, ordering_timestamp(event, now, 0)))
    if is_outdated(event, known.message_timestamp):
        return floor
    timestamp = ordering_timestamp(event, now, known.message_timestamp)
    if event.action == "cancel":
        return _cancel_order(floor, known, now, timestamp)
    if known.cancelled:
        # An order that is placed again counts as the latest arrival.
        others = {order_id: other for order_id, other in floor.orders.items() if other is not known}
        return replace(floor, orders=others).with_order(_build_order(floor.shop, event, now, timestamp))

    new = _build_order(floor.shop, event, known.received, timestamp, known)
    if new.product != known.product:
        return _change_product(floor, known, new)
    order = _merge_change(known, new, remarks)
    if order == known:
        return floor.with_order(order)
    if known.closed is not None and order.quantity == known.quantity and order.route == known.route:
        raise InputError(f"order_id: order {known.id!r} is already finished; a new order needs a new id")
    return store_order(floor, order, occurrence_time(event, now))


def _cancel_order(floor: Floor, order: Order, now: int, timestamp: int) -> Floor:
    if order.cancelled:
        return floor
    if order.closed is not None:
        raise InputError(f"order_id: order {order.id!r} is already finished")
    steps = tuple(progress.without_machines() for progress in order.steps)
    return store_order(floor, replace(order, steps=steps, cancelled=True, closed=now, message_timestamp=timestamp), now)


def _build_order(shop: Shop, event: OrderEvent, received: int, timestamp: int, known: Order | None = None) -> Order:
    """Return the order that an event describes, without any progress."""
    assert event.quantity is not None
    definition = _find_definition(shop, event, known)
    check_duration(shop, definition.route, event.quantity, field="quantity")
    return Order(
        id=event.order_id,
        definition=definition,
        quantity=event.quantity,
        received=received,
        steps=steps_for_route(definition.route),
        release=event.release,
        due=event.due,
        priority=event.priority,
        message_timestamp=timestamp,
        has_own_route=event.route is not None,
    )


def _find_definition(shop: Shop, event: OrderEvent, known: Order | None) -> Product:
    """Return the product that an order message names, with the message's own route if it has one."""
    name = event.product or (known.product if known else event.order_id)
    product = shop.product.get(name)
    if event.route is None:
        if product is None and known is not None and known.product == name:
            return known.definition
        if product is None:
            raise InputError(f"product: {describe_unknown('product', name, shop.product)}")
        return product
    product = product.model_copy(update={"route": event.route}) if product else Product(name=name, route=event.route)
    try:
        validate_route(shop, product, "route")
    except ValueError as error:
        raise InputError(str(error)) from None
    return product


def check_duration(shop: Shop, route: Sequence[Step], quantity: float, *, field: str) -> None:
    """Raise InputError, naming `field`, if a quantity would take absurdly long on a route."""
    if sum(shop.duration(step, quantity) for step in route) > MAX_ORDER_DURATION_MS:
        years = MAX_ORDER_DURATION_MS // YEAR_MS
        raise InputError(f"{field}: {tidy_number(quantity)} would take more than {years} years")


def _merge_change(known: Order, new: Order, remarks: Remarks) -> Order:
    """Return a changed order, which keeps its time of arrival, its progress and the planner's decisions."""
    order = known
    if new.has_own_route:
        order = replace(follow_route(order, new.definition), has_own_route=True)
    elif known.has_own_route:
        remarks.note("route: not given, so the order keeps the route that it brought")
    if new.quantity > known.quantity:
        order = fix_counts(order)
    if new.release != known.release and known.started:
        order = _delay_open_steps(order, new.release)
    return replace(
        order,
        quantity=new.quantity,
        release=new.release,
        due=new.due,
        priority=new.priority,
        message_timestamp=new.message_timestamp,
    )


def _delay_open_steps(order: Order, release: int | None) -> Order:
    """Make the open steps of a started order wait for a new release date, in place of the old one.

    The release date itself only keeps an order from starting. A planner's own wait for a step stays if it is longer.
    """
    steps = []
    for progress in order.steps:
        if progress.status != "done":
            own_wait = None if progress.not_before == order.release else progress.not_before
            progress = replace(progress, not_before=max(filter(None, (own_wait, release)), default=None))
        steps.append(progress)
    return replace(order, steps=tuple(steps))


def _change_product(floor: Floor, known: Order, order: Order) -> Floor:
    """Replace an order with one for another product. Each pin must fit the same step of the new route."""
    if known.closed is not None:
        raise InputError(f"order_id: order {known.id!r} is already finished; a new order needs a new id")
    if known.started:
        raise InputError(f"product: order {known.id!r} has been started as {known.product!r}; cancel it first")
    floor = detach_changeovers(floor, known.id).with_order(replace(order, held=known.held, rush=known.rush))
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
