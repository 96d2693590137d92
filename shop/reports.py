"""What machines report: breakdowns and repairs. Also what all events share: their dates, and the names they use."""

from dataclasses import replace

from flowdispatch.shop import pins
from flowdispatch.shop.errors import InputError, unknown
from flowdispatch.shop.events import MachineEvent, Message
from flowdispatch.shop.floor import Floor, MachineState, Order
from flowdispatch.shop.values import MINUTE, YEAR

CLOCK_LEAD = 10 * MINUTE


def stamp(event: Message, now: int, last: int) -> int:
    """Where a message stands among others, of which the one before it stood at `last`.

    Neither a clock that is far ahead nor a wait at the broker may silence the messages after it.
    """
    if event.at is None:
        return now if event.sent_after is None else min(now, max(last, event.sent_after))
    return now if event.at > now + CLOCK_LEAD else event.at


def outdated(event: Message, newest: int) -> bool:
    return event.at is not None and event.at < newest


def happened(event: Message, now: int) -> int:
    """When it happened, unless the sender's clock is plainly wrong."""
    return event.at if event.at is not None and now - YEAR < event.at < now else now


def state_of(floor: Floor, machine: str) -> MachineState:
    if machine not in floor.machines:
        raise InputError(f"machine: {unknown('machine', machine, floor.machines)}")
    return floor.machines[machine]


def order_of(floor: Floor, order_id: str) -> Order:
    order = floor.orders.get(order_id)
    if order is None:
        raise InputError(f"order_id: unknown order {order_id!r}")
    if order.cancelled:
        raise InputError(f"order_id: order {order.id!r} was cancelled")
    return order


def steps_of(order: Order, number: int | None) -> list[int]:
    """The step that a message numbers from 1, or else all."""
    if number and number > len(order.work):
        raise InputError(f"step: the route of order {order.id!r} ends with step {len(order.work)}")
    return [number - 1] if number else list(range(len(order.work)))


def visits(floor: Floor, order: Order, machine: str, number: int | None) -> list[int]:
    """The steps of an order that a message about a machine can mean. There is at least one."""
    state_of(floor, machine)
    if order.product not in floor.shop.product:
        raise InputError(f"order_id: the product of order {order.id!r} is no longer in the shop file")
    stage = floor.shop.stage_of[machine]
    steps = [step for step in steps_of(order, number) if order.work[step].stage == stage]
    if number and not steps:
        raise InputError(f"step: step {number} of order {order.id!r} is {order.work[number - 1].stage}, not {stage}")
    if not steps:
        raise InputError(f"machine: the route of order {order.id!r} does not visit {stage}")
    if order.closed is not None:
        return steps
    eligible = {step: floor.eligible((order.id, step)) for step in steps}
    if able := [step for step in steps if machine in eligible[step]]:
        return able
    raise InputError(f"machine: {machine!r} cannot make {order.product!r}; {', '.join(eligible[steps[0]])} can")


def machine_state(floor: Floor, event: MachineEvent, now: int) -> Floor:
    old = state_of(floor, event.machine)
    if outdated(event, old.stamp):
        return floor
    at = happened(event, now)
    new = replace(old, down_since=None, expected_up=None, reason=None, stamp=stamp(event, now, old.stamp))
    unheard = event.state == "unknown"
    new = replace(new, unknown=unheard, was_down=unheard and old.broken)
    if event.state == "down" or event.assume == "down" or (new.was_down and event.assume == "last"):
        new = replace(
            new,
            down_since=old.down_since or at,
            expected_up=event.expected_up or old.expected_up,
            reason=old.reason if unheard else event.reason or old.reason,
        )
    if new.down == old.down:
        return floor.with_machine(event.machine, new)
    # A repair may be dated before the work was started or the stop began; no time counts from before those.
    resumed = max(at, old.down_since or at)
    if old.running:
        work = floor.work(old.running)
        since = None if new.down else max(resumed, work.started or at)
        floor = floor.with_work(old.running, replace(work, worked=floor.worked(work, at), since=since))
    if old.changing:
        left = floor.changeover_left(event.machine, at)
        new = replace(new, changing=replace(old.changing, left=left, since=None if new.down else resumed))
    floor = floor.with_machine(event.machine, new)
    return pins.after_breakdown(floor, event.machine) if new.down else floor


def banked(floor: Floor, until: int) -> Floor:
    """Book the time worked up to an instant, so that a change to the calendar does not rewrite it."""
    for machine, state in floor.machines.items():
        if state.running and (work := floor.work(state.running)).since is not None and work.since < until:
            floor = floor.with_work(state.running, replace(work, worked=floor.worked(work, until), since=until))
        if state.changing and state.changing.since is not None and state.changing.since < until:
            changing = replace(state.changing, left=floor.changeover_left(machine, until), since=until)
            floor = floor.with_machine(machine, replace(state, changing=changing))
    return floor
