"""The one function that moves the floor on. The state is this, folded over the journal."""

from collections.abc import Iterable
from dataclasses import replace

from flowdispatch.shop import reports
from flowdispatch.shop.errors import InputError, unknown
from flowdispatch.shop.events import Event, ForgetEvent, MachineEvent, OrderEvent, ProgressEvent, ShopEvent
from flowdispatch.shop.floor import Floor, MachineState, Order, Work
from flowdispatch.shop.model import Shop
from flowdispatch.shop.values import YEAR, plain

LONGEST_ORDER = 10 * YEAR


def apply(floor: Floor, event: Event, now: int) -> Floor:
    """The floor after an event received at `now`. Raises InputError if the event does not fit the floor."""
    match event:
        case OrderEvent():
            return _order(floor, event, now)
        case MachineEvent():
            return reports.machine_state(floor, event, now)
        case ProgressEvent():
            return reports.progress(floor, event, now)
        case ShopEvent():
            return _new_shop(floor, event.shop, now)
        case ForgetEvent():
            kept = {o.id: o for o in floor.orders.values() if o.closed is None or o.closed >= event.before}
            return replace(floor, orders=kept)


def floor_with(shop: Shop, events: Iterable[OrderEvent], now: int) -> Floor:
    """An idle floor that has just received some orders, built without a copy of the order book for each."""
    empty = Floor.empty(shop)
    return replace(empty, orders={event.order_id: apply(empty, event, now).orders[event.order_id] for event in events})


def _order(floor: Floor, event: OrderEvent, now: int) -> Floor:
    known = floor.orders.get(event.order_id)
    if known and reports.outdated(event, known.stamp):
        return floor
    stamp = reports.stamp(event, now)
    if event.action == "cancel":
        if known is None:
            raise InputError(f"order_id: unknown order {event.order_id!r}")
        if known.cancelled:
            return floor
        if known.closed is not None:
            raise InputError(f"order_id: order {known.id!r} is already finished")
        floor = reports.release_machines(floor, known, len(known.work))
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
    return floor.with_order(order if known is None else _changed(known, order))


def _changed(known: Order, new: Order) -> Order:
    """A change keeps the order's place in the queue and the work done on it."""
    work = known.work if new.product == known.product else new.work
    order = replace(new, received=known.received, closed=known.closed, work=work)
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


def _new_shop(floor: Floor, shop: Shop, now: int) -> Floor:
    machines = {name: replace(floor.machines.get(name, MachineState()), running=None) for name in shop.stage_of}
    orders = dict(floor.orders)
    for order in floor.open_orders():
        work = _rerouted(floor, order, shop, now)
        finished = all(each.status == "done" for each in work)
        orders[order.id] = replace(order, work=work, closed=now if finished else None)
        for step, each in enumerate(work):
            if each.status == "running" and each.machine:
                machines[each.machine] = replace(machines[each.machine], running=(order.id, step))
    return Floor(shop, orders, machines)


def _rerouted(floor: Floor, order: Order, shop: Shop, now: int) -> tuple[Work, ...]:
    """An order's progress, carried over to its route in a new shop stage by stage."""
    if order.product not in shop.product:
        return tuple(reports.paused(floor, each, now) if each.status == "running" else each for each in order.work)
    old, work = list(order.work), []
    for step in shop.product[order.product].route:
        each = next((each for each in old if each.stage == step.stage), Work(step.stage))
        if each in old:
            old.remove(each)
        if each.status in ("running", "paused") and each.machine not in shop.eligible(step):
            each = Work(step.stage, done=each.done)
        work.append(each)
    # The order is past any step that now stands before its furthest one.
    furthest = max((step for step, each in enumerate(work) if each.status != "waiting"), default=0)
    return tuple(reports.finished(each) if step < furthest else each for step, each in enumerate(work))
