"""Progress reports: changeovers, starts, counts and finishes. The floor is the truth, so reports are followed."""

from dataclasses import replace

from flowdispatch.shop import pins, reports
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import ProgressEvent
from flowdispatch.shop.floor import Changing, Floor, Key, Order, Work
from flowdispatch.shop.values import plain

LARGEST_OVERRUN = 2


def report(floor: Floor, event: ProgressEvent, now: int) -> Floor:
    reports.state_of(floor, event.machine)
    order = reports.order_of(floor, event.order_id)
    step = _meant(floor, order, reports.visits(floor, order, event.machine, event.step), event)
    if (event.done or 0) > order.quantity * (LARGEST_OVERRUN if event.action == "finish" else 1):
        raise InputError(f"done: {plain(event.done or 0)} is more than the {plain(order.quantity)} ordered")
    if (event.scrap or 0) > order.quantity * LARGEST_OVERRUN:
        raise InputError(f"scrap: {plain(event.scrap or 0)} is more than twice the {plain(order.quantity)} ordered")
    operation, work, at = (order.id, step), order.work[step], reports.happened(event, now)
    if work.status == "done":
        return floor if order.closed is not None else _found_later(floor, operation, event, now)
    if event.action == "finish":
        return _closed_if_over(_finish(floor, operation, event, now), order.id, at)
    if reports.outdated(event, work.reported):
        return floor
    if event.action == "changeover":
        return _change_over(floor, operation, event.machine, at)

    if floor.machines[event.machine].running != operation:
        floor = _start(floor, operation, event, now)
    work = floor.work(operation)
    done, scrap = _total(work.done, event.done, event), _total(work.scrap, event.scrap, event)
    if (done, scrap) != (work.done, work.scrap):
        since = None if work.since is None else at
        reported = reports.stamp(event, now, work.reported)
        work = replace(work, done=done, scrap=scrap, worked=0, since=since, reported=reported)
    return _supplied(floor.with_work(operation, work), operation, at)


def _meant(floor: Floor, order: Order, visits: list[int], event: ProgressEvent) -> int:
    """The visit to its stage that a report is about. In doubt a count or a finish repeats the visit that is over."""
    over = [step for step in visits if order.work[step].status == "done"]
    to_come = visits[len(over) :]
    if not to_come:
        return over[-1]
    if over and reports.outdated(event, max(work.ended or 0 for work in order.work[: to_come[0]])):
        return over[-1]
    for status in ("running", "paused"):
        for step in to_come:
            if (order.work[step].status, order.work[step].machine) == (status, event.machine):
                return step
    step, batched = to_come[0], floor.batch(order) is not None
    work = order.work[step]
    if batched and work.status == "running" and work.machine and not floor.machines[work.machine].down:
        # The first batches are back while another machine still works on the visit before.
        return next((later for later in to_come[1:] if order.work[later - 1].status != "waiting"), step)
    if not over or work.status != "waiting" or event.action in ("changeover", "start"):
        return step
    before = order.work[step - 1]
    if step - 1 == over[-1]:
        return over[-1] if before.machine == event.machine else step
    arrived = before.status == "done" or (batched and event.action == "progress" and before.status != "waiting")
    return step if arrived else over[-1]


def _total(known: float, reported: float | None, event: ProgressEvent) -> float:
    """A lower total is a late message, unless it is dated: then it is a correction."""
    return known if reported is None or (reported < known and event.at is None) else reported


def _change_over(floor: Floor, operation: Key, machine: str, at: int) -> Floor:
    state, family = floor.machines[machine], floor.family(operation[0])
    if operation in (state.running, state.prepared):
        return floor
    left = floor.changeover_left(machine, at)
    if family != (last := floor.family_on(machine)):
        rule = floor.shop.changeovers_of(machine)
        left = rule.between(last, family) if rule else 0
    floor = pins.unqueued(_make_way(floor, machine, at), operation)
    work = floor.work(operation)
    if work.pin != machine:
        floor = floor.with_work(operation, replace(work, pin=None, fixed=False))
    rest = (each for each in floor.machines[machine].queue if each != state.prepared or floor.work(each).fixed)
    changing = Changing(operation, left, None if state.down else at)
    return floor.with_machine(
        machine, replace(state, running=None, family=family, changing=changing, queue=(operation, *rest))
    )


def _start(floor: Floor, operation: Key, event: ProgressEvent, now: int) -> Floor:
    machine, at = event.machine, reports.happened(event, now)
    floor = _make_way(_freed(floor, operation), machine, at)
    work, state = floor.work(operation), floor.machines[machine]
    if work.machine != machine:
        # Pieces that were counted elsewhere do not spare this machine its setup.
        owed = floor.shop.duration(floor.step(operation), 0) if work.done or work.scrap else 0
        work = replace(work.set_aside(), worked=-owed)
    work = replace(
        work,
        status="running",
        machine=machine,
        started=at,
        reported=reports.stamp(event, now, work.reported),
        since=None if state.down else at,
        pin=work.pin if work.pin == machine else None,
        fixed=False,
    )
    state = replace(state, running=operation, family=floor.family(operation[0]), changing=None)
    return floor.with_work(operation, work).with_machine(machine, state)


def _finish(floor: Floor, operation: Key, event: ProgressEvent, now: int) -> Floor:
    machine, at = event.machine, reports.happened(event, now)
    work, state = floor.work(operation), floor.machines[machine]
    if state.prepared == operation or not (state.running or state.changing or work.machine == machine):
        # Its start was never reported.
        floor = floor.with_machine(machine, replace(state, family=floor.family(operation[0]), changing=None))
    floor = finished_through(floor, operation)
    done, scrap = _total(work.done, event.done or None, event), _total(work.scrap, event.scrap, event)
    if event.done:
        # What came to the step and is not in its final count is lost too. Sums of fractions are not exact.
        scrap = max(scrap, round(floor.orders[operation[0]].reaching(operation[1]) - done, 6))
    work = replace(floor.work(operation), machine=machine, done=done, scrap=scrap, ended=at)
    return floor.with_work(operation, replace(work, reported=max(work.reported, reports.stamp(event, now, 0))))


def _found_later(floor: Floor, operation: Key, event: ProgressEvent, now: int) -> Floor:
    """Scrap may come to light after its step is over. It was among the pieces counted as good."""
    work = floor.work(operation)
    scrap = _total(work.scrap, event.scrap, event)
    if scrap == work.scrap or reports.outdated(event, work.reported):
        return floor
    done = max(0, work.done - (scrap - work.scrap)) if work.done else 0
    done = done if event.done is None else event.done
    reported = reports.stamp(event, now, work.reported)
    floor = floor.with_work(operation, replace(work, done=done, scrap=scrap, reported=reported))
    return _closed_if_over(floor, operation[0], reports.happened(event, now))


def _supplied(floor: Floor, operation: Key, at: int) -> Floor:
    """Work at a step shows how far the steps before it have come, whether or not they were reported."""
    order_id, step = operation
    order = floor.orders[order_id]
    batch = floor.batch(order)
    if batch is None:
        return finished_through(floor, (order_id, step - 1))
    for before in reversed(range(step)):
        order = floor.orders[order_id]
        work, following = order.work[before], order.work[before + 1]
        passed = min(max(batch, following.done + following.scrap), order.reaching(before + 1))
        if work.status != "done" and passed > work.done:
            # The time that these pieces took is now in the count; what was worked beyond it still stands.
            took = floor.shop.duration(
                floor.step((order_id, before)), passed - work.done, work.machine, setup=not (work.done or work.scrap)
            )
            worked = max(0, floor.worked(work, at) - took)
            since = None if work.since is None else max(at, work.since)
            floor = floor.with_work((order_id, before), replace(work, done=passed, worked=worked, since=since))
    order = floor.orders[order_id]
    for before, work in enumerate(order.work[:step]):
        if work.status != "done" and (work.status == "running" or order.left(before)):
            break
        floor = finished_through(floor, (order_id, before))
    return floor


def _closed_if_over(floor: Floor, order_id: str, at: int) -> Floor:
    """An order is over when its last step is, or when a finished step has left nothing to go on with."""
    order = floor.orders[order_id]
    over = sum(work.status == "done" for work in order.work)
    if over < len(order.work) and order.reaching(over):
        return floor
    floor = release_machines(finished_through(floor, (order_id, len(order.work) - 1)), order)
    return floor.with_order(replace(floor.orders[order_id], closed=at))


def finished_through(floor: Floor, operation: Key) -> Floor:
    """End a step and all before it."""
    for step in range(operation[1] + 1):
        each = operation[0], step
        if floor.work(each).status != "done":
            floor = _freed(floor, each).with_work(each, finished(floor.work(each)))
    return floor


def _make_way(floor: Floor, machine: str, at: int) -> Floor:
    """A machine runs one thing at a time: what it ran before waits there until it is taken up again."""
    running = floor.machines[machine].running
    return floor if running is None else floor.with_work(running, paused(floor, floor.work(running), at))


def _freed(floor: Floor, operation: Key) -> Floor:
    machine = floor.work(operation).machine
    if machine is None or machine not in floor.machines:
        return floor
    return floor.with_machine(machine, floor.machines[machine].without(operation))


def release_machines(floor: Floor, order: Order) -> Floor:
    """Free the machines that run an order. A changeover that was begun for it goes on, but for no order."""
    for step in range(len(order.work)):
        floor = _freed(floor, (order.id, step))
    for machine, state in floor.machines.items():
        if state.changing and state.prepared and state.prepared[0] == order.id:
            floor = floor.with_machine(machine, replace(state, changing=replace(state.changing, operation=None)))
    return floor


def paused(floor: Floor, work: Work, at: int) -> Work:
    return replace(work, status="paused", worked=floor.worked(work, at), since=None)


def finished(work: Work) -> Work:
    return replace(work, status="done", worked=0, since=None, pin=None, fixed=False)
