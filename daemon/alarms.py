"""What an accepted event did that a person should hear of."""

from collections.abc import Iterator

from flowdispatch.shop import pins
from flowdispatch.shop.events import Event, PlannerEvent, ProgressEvent
from flowdispatch.shop.floor import Floor, Order
from flowdispatch.shop.messages import Alarm
from flowdispatch.shop.values import plain


def alarms_of(event: Event, before: Floor, after: Floor) -> Iterator[Alarm]:
    if isinstance(event, ProgressEvent):
        yield from _of_report(event, before.orders[event.order_id], after.orders[event.order_id])
    own = event.order_id if isinstance(event, PlannerEvent) else None
    for machine, state in before.machines.items():
        for order_id, step in state.queue:
            order = after.orders.get(order_id)
            if order_id == own or not order or order.closed is not None or not before.work((order_id, step)).fixed:
                continue
            if any(work.pin == machine and work.fixed for work in order.work) or step >= len(order.work):
                continue
            if order.work[step].pin == machine and order.work[step].status in ("waiting", "paused"):
                message = f"{pins.name((order_id, step))} lost its position on {machine}: the lists would deadlock"
                yield Alarm(kind="overruled", message=message)


def _of_report(event: ProgressEvent, old: Order, new: Order) -> Iterator[Alarm]:
    if new.shortfall > old.shortfall:
        short, good = plain(new.shortfall), plain(new.quantity - new.shortfall)
        message = f"order {new.id!r} is {short} short after scrap on {event.machine}: {good} of {plain(new.quantity)}"
        yield Alarm(kind="shortfall", message=f"{message} are left")
    for step, (was, work) in enumerate(zip(old.work, new.work, strict=True)):
        name = pins.name((new.id, step))
        if was.pin not in (None, event.machine, work.pin) and (work.status != "done" or work.ended):
            yield Alarm(kind="overruled", message=f"{event.machine} took {name}, which was pinned to {was.pin}")
        if new.held and work.machine == event.machine and was.status not in ("running", work.status):
            yield Alarm(kind="overruled", message=f"{event.machine} took {name}, which is on hold")
