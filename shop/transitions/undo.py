"""Taking a report back. The floor keeps what each machine's last reports changed, and can put that back."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from operator import is_not

from ..errors import InputError
from ..events import MachineEvent, ProgressEvent, UndoEvent
from ..floor import Floor, Order, UndoRecord
from . import pins
from .lookup import require_machine

MAX_UNDO_RECORDS = 10


def add_undo_record(before: Floor, after: Floor, event: MachineEvent | ProgressEvent) -> Floor:
    """`after`, with a trace of the report that led to it. One without an id cannot be named, so it leaves none."""
    if event.event_id is None or after is before:
        return after
    # A report neither adds nor removes an order, so the two books run side by side.
    touched = compress(before.orders.values(), map(is_not, before.orders.values(), after.orders.values()))
    orders = tuple((old, after.orders[old.id]) for old in touched if old != after.orders[old.id])
    machines = tuple(
        (name, old, new) for name, old in before.machines.items() if (new := after.machines[name]) is not old
    )
    own = event.order_id if isinstance(event, ProgressEvent) else None
    kept = (*before.undo_records.get(event.machine, ()), UndoRecord(event.event_id, own, orders, machines))[
        -MAX_UNDO_RECORDS:
    ]
    return replace(after, undo_records={**before.undo_records, event.machine: kept})


def apply_undo_event(floor: Floor, event: UndoEvent) -> Floor:
    require_machine(floor, event.machine)
    traces = floor.undo_records.get(event.machine, ())
    trace = next((each for each in traces if each.event_id == event.undoes), None)
    if trace is None:
        raise InputError(
            f"undoes: {event.undoes!r} is not among the last {MAX_UNDO_RECORDS} reports of {event.machine}; it may have changed "
            "nothing, have been taken back already, or be older than the shop file"
        )
    if obstacle := next(_obstacles(floor, trace), None):
        raise InputError(f"undoes: {event.undoes!r} cannot be taken back: {obstacle}")
    for old, new in trace.orders:
        order = floor.orders[old.id]
        work = tuple(
            now if was == left else was for was, left, now in zip(old.steps, new.steps, order.steps, strict=True)
        )
        floor = floor.with_order(replace(order, steps=work, closed=old.closed))
    for name, was, left in trace.machines:
        if was != left:
            floor = floor.with_machine(name, was)
    rest = tuple(each for each in traces if each is not trace)
    return replace(floor, undo_records={**floor.undo_records, event.machine: rest})


def _obstacles(floor: Floor, trace: UndoRecord) -> Iterator[str]:
    """What has happened since that rests on the report, or would be lost with it."""
    for old, new in trace.orders:
        yield from _in_order(old, new, floor.orders.get(old.id), own=old.id == trace.order_id)
    for name, was, left in trace.machines:
        state = floor.machines[name]
        if was != left and state != left:
            only_pins = replace(state, queue=left.queue) == left
            yield f"the pins on {name} have changed since" if only_pins else f"later reports on {name} build on it"


def _in_order(old: Order, new: Order, order: Order | None, *, own: bool) -> Iterator[str]:
    if order is None or order.cancelled:
        yield f"order {old.id!r} has been {'cancelled' if order else 'forgotten'} since"
    elif (order.product, order.quantity, order.received) != (new.product, new.quantity, new.received):
        yield f"order {old.id!r} has been changed since"
    else:
        changed = [step for step, (was, left) in enumerate(zip(old.steps, new.steps, strict=True)) if was != left]
        # Pieces that were reported may have been worked on further down the route.
        later = range(changed[0], len(order.steps)) if own and changed else ()
        for step in sorted({*changed, *later}):
            work, left = order.steps[step], new.steps[step]
            if replace(work, pinned_machine=left.pinned_machine, position_pinned=left.position_pinned) != left:
                yield f"later reports on {pins.describe_step((order.id, step))} ({work.machine or work.stage}) build on it"
            elif work != left and step in changed:
                yield f"the pin of {pins.describe_step((order.id, step))} has changed since"
