"""Records what each machine's last reports changed, and takes a report back on request."""

from collections.abc import Iterable, Iterator
from itertools import compress
from operator import is_not

from ..copying import replace
from ..errors import InputError
from ..events import Event, MachineEvent, PlannerEvent, ProgressEvent, UndoEvent
from ..floor import Floor, UndoRecord
from ..order import Order, describe_step
from .conclusions import conclude
from .lookup import require_machine
from .pins import has_queues

MAX_UNDO_RECORDS = 10
"""How many of each machine's last reports can be taken back."""


def add_undo_record(before: Floor, after: Floor, event: MachineEvent | ProgressEvent | PlannerEvent) -> Floor:
    """Return `after` with a record of what the report changed. A report without an id cannot be named, so has none."""
    if event.event_id is None or event.machine is None or after is before:
        return after
    candidates = _list_orders_in_reach(before, after, event)
    orders = [(old, changed) for old in candidates if (changed := after.orders[old.id]) is not old and changed != old]
    machines = [(name, old, new) for name, old in before.machines.items() if (new := after.machines[name]) is not old]
    order_id = None if isinstance(event, MachineEvent) else event.order_id
    record = UndoRecord(event.event_id, order_id, tuple(orders), tuple(machines))
    records = (*before.undo_records.get(event.machine, ()), record)
    return replace(after, undo_records={**before.undo_records, event.machine: records[-MAX_UNDO_RECORDS:]})


def _list_orders_in_reach(before: Floor, after: Floor, event: Event) -> Iterable[Order]:
    """Return the orders of `before` that a report may have changed."""
    if isinstance(event, ProgressEvent):
        # Besides its own order, a report can pause the machine's other work, and take pinned positions away.
        operations = before.machines[event.machine].running
        if has_queues(before):
            operations += tuple(operation for state in before.machines.values() for operation in state.queue)
        order_ids = dict.fromkeys([event.order_id] + [order_id for order_id, _ in operations])
        return [before.orders[order_id] for order_id in order_ids]
    # A report neither adds nor removes an order, so both floors list the same orders in the same sequence.
    return compress(before.orders.values(), map(is_not, before.orders.values(), after.orders.values(), strict=False))


def apply_undo_event(floor: Floor, event: UndoEvent, now: int) -> Floor:
    """Return the floor state with one report taken back. Raise InputError if later events depend on that report."""
    require_machine(floor, event.machine)
    records = floor.undo_records.get(event.machine, ())
    record = next((record for record in records if record.event_id == event.undoes), None)
    if record is None:
        raise InputError(
            f"undoes: {event.undoes!r} is not among the last {MAX_UNDO_RECORDS} reports of {event.machine}; "
            "it may have changed nothing, have been taken back already, or be older than the shop file"
        )
    if conflict := next(_find_conflicts(floor, record), None):
        raise InputError(f"undoes: {event.undoes!r} cannot be taken back: {conflict}")
    for before, after in record.orders:
        floor = floor.with_order(_revert_order(before, after, floor.orders[before.id], now))
    for name, state_before, state_after in record.machines:
        if state_before != state_after:
            floor = floor.with_machine(name, state_before)
    remaining = tuple(other for other in records if other is not record)
    return replace(floor, undo_records={**floor.undo_records, event.machine: remaining})


def _step_ids(order: Order) -> list[int]:
    return [progress.id for progress in order.steps]


def _find_changed_steps(before: Order, after: Order) -> list[int]:
    """Return the steps of `after` that a report changed. If it changed the route, that is all of them."""
    if _step_ids(before) != _step_ids(after):
        return list(range(len(after.steps)))
    return [step for step, (old, new) in enumerate(zip(before.steps, after.steps, strict=True)) if old != new]


def _revert_order(before: Order, after: Order, current: Order, now: int) -> Order:
    """Return the current order with only the steps that the report changed set back."""
    if current.steps == after.steps:
        return replace(current, definition=before.definition, steps=before.steps, closed=before.closed)
    for step in _find_changed_steps(before, after):
        current = current.with_progress(step, before.steps[step])
    return conclude(replace(current, closed=before.closed), now, end_complete_work=False)


def _find_conflicts(floor: Floor, record: UndoRecord) -> Iterator[str]:
    """Yield a message for each later change that depends on the report, or would be lost with it."""
    for before, after in record.orders:
        current = floor.orders.get(before.id)
        yield from _find_order_conflicts(before, after, current, named_in_report=before.id == record.order_id)
    for name, state_before, state_after in record.machines:
        state = floor.machines[name]
        if state_before != state_after and state != state_after:
            only_queue_changed = replace(state, queue=state_after.queue) == state_after
            if only_queue_changed:
                yield f"the pins on {name} have changed since"
            else:
                yield f"later reports on {name} build on it"


def _find_order_conflicts(
    before: Order, after: Order, current: Order | None, *, named_in_report: bool
) -> Iterator[str]:
    if current is None:
        yield f"order {before.id!r} has been forgotten since"
        return
    if current.cancelled:
        yield f"order {before.id!r} has been cancelled since"
        return
    is_same_order = (current.quantity, current.received) == (after.quantity, after.received)
    if not is_same_order or current.definition != after.definition or _step_ids(current) != _step_ids(after):
        yield f"order {before.id!r} has been changed since"
        return
    changed_steps = _find_changed_steps(before, after)
    # Pieces that were reported may have been worked on further down the route.
    downstream_steps = range(changed_steps[0], len(current.steps)) if named_in_report and changed_steps else ()
    # Setting a finish back behind a step that has reopened would leave finished work behind open work.
    for step in range(changed_steps[0] if changed_steps else 0):
        if current.steps[step].finish is None and after.steps[step].finish is not None:
            yield f"{describe_step((current.id, step))} has been reopened since"
    for step in sorted({*changed_steps, *downstream_steps}):
        progress = current.steps[step]
        name = describe_step((current.id, step))
        if progress.without_pin() != after.steps[step].without_pin():
            yield f"later reports on {name} ({progress.machine or progress.stage}) build on it"
        elif progress != after.steps[step] and step in changed_steps:
            yield f"the pin of {name} has changed since"
