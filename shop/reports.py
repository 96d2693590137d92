"""What machines report: breakdowns, repairs and progress. The floor is the truth, so reports are followed."""

from dataclasses import replace

from flowdispatch.shop.errors import InputError, unknown
from flowdispatch.shop.events import MachineEvent, Message, ProgressEvent
from flowdispatch.shop.floor import Floor, MachineState, Order, Work
from flowdispatch.shop.values import MINUTE, YEAR, plain

CLOCK_LEAD = 10 * MINUTE
LARGEST_OVERRUN = 2


def stamp(event: Message, now: int) -> int:
    """Where a message stands among others. A clock that is far ahead must not silence the messages after it."""
    return now if event.at is None or event.at > now + CLOCK_LEAD else event.at


def outdated(event: Message, newest: int) -> bool:
    return event.at is not None and event.at < newest


def _happened(event: Message, now: int) -> int:
    """When it happened, unless the sender's clock is plainly wrong."""
    return event.at if event.at is not None and now - YEAR < event.at < now else now


def _state_of(floor: Floor, machine: str) -> MachineState:
    if machine not in floor.machines:
        raise InputError(f"machine: {unknown('machine', machine, floor.machines)}")
    return floor.machines[machine]


def machine_state(floor: Floor, event: MachineEvent, now: int) -> Floor:
    old = _state_of(floor, event.machine)
    if outdated(event, old.stamp):
        return floor
    at = _happened(event, now)
    new = MachineState(stamp=stamp(event, now), running=old.running)
    if event.state == "down":
        new = replace(
            new,
            down_since=old.down_since or at,
            expected_up=event.expected_up or old.expected_up,
            reason=event.reason or old.reason,
        )
    if old.running and new.down != old.down:
        order, step = floor.orders[old.running[0]], old.running[1]
        work = order.work[step]
        # A repair may be dated before the work was started or the stop began; no time counts from before those.
        since = None if new.down else max(at, work.started or at, old.down_since or at)
        work = replace(work, worked=floor.worked(work, at), since=since)
        floor = floor.with_order(order.with_work(step, work))
    return floor.with_machine(event.machine, new)


def progress(floor: Floor, event: ProgressEvent, now: int) -> Floor:
    state = _state_of(floor, event.machine)
    order, step = _reported_step(floor, event)
    work, at = order.work[step], _happened(event, now)
    if work.status == "done":
        return floor
    if event.action == "finish":
        floor = release_machines(floor, order, step + 1)
        work = finished(replace(work, machine=event.machine, done=max(work.done, event.done or 0)))
        return floor.with_order(_reached(order, step, work, at))
    if outdated(event, work.reported):
        return floor

    since = None if state.down else at
    if state.running != (order.id, step):
        floor = _make_way(release_machines(floor, order, step + 1), event.machine, at)
        floor = floor.with_machine(event.machine, replace(state, running=(order.id, step)))
        order = floor.orders[order.id]
        worked = floor.worked(work, at) if work.machine == event.machine else 0
        work = Work(work.stage, "running", event.machine, at, stamp(event, now), work.done, worked, since)
    # A lower total is a late message, unless it is dated: then it is a correction.
    if event.done is not None and (event.done > work.done or (event.done < work.done and event.at is not None)):
        work = replace(work, done=event.done, worked=0, since=since, reported=stamp(event, now))
    return floor.with_order(_reached(order, step, work, at))


def _reported_step(floor: Floor, event: ProgressEvent) -> tuple[Order, int]:
    order = floor.orders.get(event.order_id)
    if order is None:
        raise InputError(f"order_id: unknown order {event.order_id!r}")
    if order.cancelled:
        raise InputError(f"order_id: order {order.id!r} was cancelled")
    shop, stage = floor.shop, floor.shop.stage_of[event.machine]
    if order.product not in shop.product:
        raise InputError(f"order_id: the product of order {order.id!r} is no longer in the shop file")
    step = next((step for step, work in enumerate(order.work) if work.stage == stage), None)
    if step is None:
        raise InputError(f"machine: the route of order {order.id!r} does not visit {stage}")
    if order.closed is None:
        eligible = shop.eligible(shop.product[order.product].route[step])
        if event.machine not in eligible:
            raise InputError(f"machine: {event.machine!r} cannot make {order.product!r}; {', '.join(eligible)} can")
    if (event.done or 0) > order.quantity * (LARGEST_OVERRUN if event.action == "finish" else 1):
        raise InputError(f"done: {plain(event.done or 0)} is more than the {plain(order.quantity)} ordered")
    return order, step


def _reached(order: Order, step: int, work: Work, at: int) -> Order:
    """Work at a step shows that the steps before it are over, whether or not they were reported."""
    steps = (*map(finished, order.work[:step]), work, *order.work[step + 1 :])
    return replace(order, work=steps, closed=at if steps[-1].status == "done" else None)


def _make_way(floor: Floor, machine: str, at: int) -> Floor:
    """A machine runs one thing at a time: what it ran before waits there until it is taken up again."""
    running = floor.machines[machine].running
    if running is None:
        return floor
    order, step = floor.orders[running[0]], running[1]
    return floor.with_order(order.with_work(step, paused(floor, order.work[step], at)))


def release_machines(floor: Floor, order: Order, steps: int) -> Floor:
    """Free the machines that run any of an order's first `steps` steps."""
    for work in order.work[:steps]:
        if work.status == "running" and work.machine:
            floor = floor.with_machine(work.machine, replace(floor.machines[work.machine], running=None))
    return floor


def paused(floor: Floor, work: Work, at: int) -> Work:
    return replace(work, status="paused", worked=floor.worked(work, at), since=None)


def finished(work: Work) -> Work:
    return replace(work, status="done", worked=0, since=None)
