"""The one function that moves the floor on. The state is this, folded over the journal."""

from collections.abc import Iterable
from dataclasses import replace

from flowdispatch.shop import decisions, pins, progress, reclock, reports, reshop, undo
from flowdispatch.shop.errors import InputError, unknown
from flowdispatch.shop.events import (
    CalendarEvent,
    ClockEvent,
    Event,
    ForgetEvent,
    MachineEvent,
    OrderEvent,
    PlannerEvent,
    ProgressEvent,
    ShopEvent,
    UndoEvent,
)
from flowdispatch.shop.floor import Floor, Order, Work
from flowdispatch.shop.model import Shop
from flowdispatch.shop.values import YEAR, plain

LONGEST_ORDER = 10 * YEAR


def apply(floor: Floor, event: Event, now: int) -> Floor:
    """The floor after an event received at `now`. Raises InputError if the event does not fit the floor."""
    after = pins.settled(_applied(floor, event, now))
    return undo.traced(floor, after, event) if isinstance(event, MachineEvent | ProgressEvent) else after


def _applied(floor: Floor, event: Event, now: int) -> Floor:
    match event:
        case OrderEvent():
            return _order(floor, event, now)
        case MachineEvent():
            return reports.machine_state(floor, event, now)
        case ProgressEvent():
            return progress.report(floor, event, now)
        case UndoEvent():
            return undo.take_back(floor, event)
        case CalendarEvent():
            return decisions.calendar(floor, event, now)
        case PlannerEvent():
            return decisions.planner(floor, event)
        case ShopEvent():
            return floor if event.shop == floor.shop else reshop.carried_over(floor, event.shop, now)
        case ForgetEvent():
            return _forgotten(floor, event.before)
        case ClockEvent():
            return reclock.after_jump(floor, event.was, now)


def floor_with(shop: Shop, events: Iterable[OrderEvent], now: int) -> Floor:
    """An idle floor that has just received some orders, built without a copy of the order book for each."""
    empty = Floor.empty(shop)
    return replace(empty, orders={event.order_id: apply(empty, event, now).orders[event.order_id] for event in events})


def _order(floor: Floor, event: OrderEvent, now: int) -> Floor:
    known = floor.orders.get(event.order_id)
    if known is None and event.if_known:
        raise InputError(f"order_id: unknown order {event.order_id!r}")
    if known and reports.outdated(event, known.stamp):
        return floor
    stamp = reports.stamp(event, now, known.stamp if known else 0)
    if event.action == "cancel":
        if known is None:
            raise InputError(f"order_id: unknown order {event.order_id!r}")
        if known.cancelled:
            return floor
        if known.closed is not None:
            raise InputError(f"order_id: order {known.id!r} is already finished")
        floor = progress.release_machines(floor, known)
        return floor.with_order(replace(known, cancelled=True, closed=now, stamp=stamp))

    shop = floor.shop
    assert event.product is not None and event.quantity is not None
    if event.product not in shop.product:
        raise InputError(f"product: {unknown('product', event.product, shop.product)}")
    route = shop.product[event.product].route
    if sum(shop.duration(step, event.quantity) for step in route) > LONGEST_ORDER:
        raise InputError(f"quantity: {plain(event.quantity)} would take more than {LONGEST_ORDER // YEAR} years")
    work = tuple(Work(step.stage) for step in route)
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
    work = known.work if new.product == known.product else new.work
    order = replace(new, received=known.received, closed=known.closed, work=work, held=known.held, rush=known.rush)
    if known.closed is not None and order != known:
        raise InputError(f"order_id: order {known.id!r} is already finished; a new order needs a new id")
    if known.started and new.product != known.product:
        raise InputError(f"product: order {known.id!r} has been started as {known.product!r}; cancel it first")
    if new.quantity > known.quantity and known.work[0].status == "done":
        raise InputError(
            f"quantity: order {known.id!r} has left {known.work[0].stage} with {plain(known.quantity)}; "
            "send the rest as a new order"
        )
    return order


def _with_pins_of(floor: Floor, known: Order, order: Order) -> Floor:
    """The floor with an order for another product. Each pin must fit the same step of the new route."""
    floor = progress.release_machines(floor, known).with_order(order)
    for step, work in enumerate(known.work):
        operation = order.id, step
        if work.pin is None:
            continue
        if step >= len(order.work) or work.pin not in floor.eligible(operation):
            raise InputError(
                f"product: {pins.name(operation)} is pinned to {work.pin}, which cannot do that step of "
                f"{order.product!r}; unpin it first"
            )
        floor = floor.with_work(operation, replace(order.work[step], pin=work.pin, fixed=work.fixed))
    return floor


def _forgotten(floor: Floor, before: int) -> Floor:
    orders = {order.id: order for order in floor.orders.values() if order.closed is None or order.closed >= before}
    floor = replace(floor, orders=orders)
    dated = {name: each for name, each in floor.calendar_exceptions.items() if each.end >= before}
    return (
        replace(reports.banked(floor, before), calendar_exceptions=dated)
        if len(dated) < len(floor.calendar_exceptions)
        else floor
    )
