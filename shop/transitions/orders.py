"""Applies order events: new orders, changes, cancellations and closings."""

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
from .finishes import close_order, fix_counts
from .remarks import Remarks
from .routes import follow_route
from .stated_progress import apply_stated_progress, resolve_quantity
from .timestamps import is_outdated, occurrence_time, ordering_timestamp

MAX_ORDER_DURATION_MS = 10 * YEAR_MS
"""An order whose steps add up to more than this is refused."""


def apply_order_event(floor: Floor, event: OrderEvent, now: int, remarks: Remarks) -> Floor:
    """Return the floor state after an order was placed, changed, cancelled or closed."""
    known = floor.orders.get(event.order_id)
    if known is None:
        if event.if_known or event.action != "upsert":
            raise InputError(f"order_id: unknown order {event.order_id!r}")
        return _place_order(floor, event, now, ordering_timestamp(event, now, 0), remarks)
    if is_outdated(event, known.message_timestamp):
        return floor
    timestamp = ordering_timestamp(event, now, known.message_timestamp)
    if event.action == "cancel":
        return _cancel_order(floor, known, event, now, timestamp)
    if event.action == "close":
        if known.closed is not None:
            return floor
        return store_order(floor, replace(close_order(known, now), message_timestamp=timestamp), now)
    if event.sync and known.was_cancelled_as_missing:
        # Nobody has decided to cancel it, so it comes back with all that a planner had decided.
        known = replace(known, cancelled=False, closed=None)
        floor = store_order(floor, known, now)
    elif known.cancelled:
        # An order that is placed again counts as the latest arrival.
        others = {order_id: other for order_id, other in floor.orders.items() if other is not known}
        return _place_order(replace(floor, orders=others), event, now, timestamp, remarks)
    return _change_order(floor, known, event, now, timestamp, remarks)


def _place_order(floor: Floor, event: OrderEvent, now: int, timestamp: int, remarks: Remarks) -> Floor:
    order = _with_details(_build_order(floor.shop, event, now, timestamp, None, remarks), event)
    order = apply_stated_progress(floor.shop, order, event, now, remarks)
    return store_order(floor, order, now) if order.stated_progress else floor.with_order(order)


def _change_order(floor: Floor, known: Order, event: OrderEvent, now: int, timestamp: int, remarks: Remarks) -> Floor:
    new = _build_order(floor.shop, event, known.received, timestamp, known, remarks)
    if new.product != known.product:
        floor = _change_product(floor, known, new)
        known = floor.orders[known.id]
        order = known
    else:
        order = _merge_change(known, new, remarks)
    if known.closed is not None and order != known and (order.quantity, order.route) == (known.quantity, known.route):
        raise InputError(f"order_id: order {known.id!r} is already finished; a new order needs a new id")
    order = apply_stated_progress(floor.shop, _with_details(order, event), event, now, remarks)
    return floor.with_order(order) if order == known else store_order(floor, order, occurrence_time(event, now))


def _with_details(order: Order, event: OrderEvent) -> Order:
    """Return the order with the event's texts, hold and mark of a sync. What the event leaves out stays."""
    if event.on_hold is not None and event.on_hold != order.stated_hold:
        order = replace(order, stated_hold=event.on_hold, held=event.on_hold)
    return replace(
        order,
        customer=order.customer if event.customer is None else event.customer,
        reference=order.reference if event.reference is None else event.reference,
        note=order.note if event.note is None else event.note,
        sync=event.sync or order.sync,
    )


def _cancel_order(floor: Floor, order: Order, event: OrderEvent, now: int, timestamp: int) -> Floor:
    if order.cancelled:
        return floor
    if order.closed is not None:
        raise InputError(f"order_id: order {order.id!r} is already finished")
    if event.sync == "missing" and order.started:
        return floor.with_order(replace(order, sync="missing"))
    steps = tuple(progress.without_machines() for progress in order.steps)
    # Only an order that was cancelled for being missing stays marked so, because only that one may come back.
    sync = event.sync or ("listed" if order.sync else None)
    order = replace(order, steps=steps, cancelled=True, closed=now, message_timestamp=timestamp, sync=sync)
    return store_order(floor, order, now)


def _build_order(
    shop: Shop, event: OrderEvent, received: int, timestamp: int, known: Order | None, remarks: Remarks
) -> Order:
    """Return the order that an event describes, without any progress."""
    definition = _find_definition(shop, event, known)
    quantity = resolve_quantity(event, known, remarks)
    check_duration(shop, definition.route, quantity, field="remaining" if event.quantity is None else "quantity")
    return Order(
        id=event.order_id,
        definition=definition,
        quantity=quantity,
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
    elif new.quantity < known.quantity and known.started:
        order = replace(order, earlier_quantity=max(known.quantity, known.earlier_quantity))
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
    order = replace(order, held=known.held, rush=known.rush, stated_hold=known.stated_hold, sync=known.sync)
    order = replace(order, customer=known.customer, reference=known.reference, note=known.note)
    floor = detach_changeovers(floor, known.id).with_order(order)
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
