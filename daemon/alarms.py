"""What an accepted event did that a person should hear of."""

from collections.abc import Iterator

from ..shop.events import Event, PlannerEvent, ProgressEvent
from ..shop.floor import Floor, Order
from ..shop.messages.dispatch import Alarm
from ..shop.transitions import pins
from ..shop.values import tidy_number


def alarms_for_event(event: Event, before: Floor, after: Floor) -> Iterator[Alarm]:
    if isinstance(event, ProgressEvent):
        yield from _of_report(event, before.orders[event.order_id], after.orders[event.order_id])
    own = event.order_id if isinstance(event, PlannerEvent) else None
    for machine, state in before.machines.items():
        for order_id, step in state.queue:
            order = after.orders.get(order_id)
            if (
                order_id == own
                or not order
                or order.closed is not None
                or not before.progress((order_id, step)).position_pinned
            ):
                continue
            if any(work.pinned_machine == machine and work.position_pinned for work in order.steps) or step >= len(
                order.steps
            ):
                continue
            if order.steps[step].pinned_machine == machine and order.steps[step].status in ("waiting", "paused"):
                message = (
                    f"{pins.describe_step((order_id, step))} lost its position on {machine}: the lists would deadlock"
                )
                yield Alarm(kind="overruled", message=message)


def _of_report(event: ProgressEvent, old: Order, new: Order) -> Iterator[Alarm]:
    if new.shortfall > old.shortfall:
        short, good = tidy_number(new.shortfall), tidy_number(new.quantity - new.shortfall)
        message = (
            f"order {new.id!r} is {short} short after scrap on {event.machine}: {good} of {tidy_number(new.quantity)}"
        )
        yield Alarm(kind="shortfall", message=f"{message} are left")
    for step, (was, work) in enumerate(zip(old.steps, new.steps, strict=True)):
        name = pins.describe_step((new.id, step))
        if was.pinned_machine not in (None, event.machine, work.pinned_machine) and (
            work.status != "done" or work.ended
        ):
            yield Alarm(
                kind="overruled", message=f"{event.machine} took {name}, which was pinned to {was.pinned_machine}"
            )
        if new.held and work.machine == event.machine and was.status not in ("running", work.status):
            yield Alarm(kind="overruled", message=f"{event.machine} took {name}, which is on hold")
