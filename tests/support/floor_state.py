"""Compares floor states more strictly than their `==` does."""

from dataclasses import astuple


def full_state(floor):
    """Return a floor state together with what its `==` leaves out: some fields, and the order of its mappings."""
    return (
        floor,
        [(order_id, astuple(state)) for order_id, state in floor.orders.items()],
        [(machine, astuple(state)) for machine, state in floor.machines.items()],
        [astuple(entry) for entry in floor.calendar_exceptions.values()],
        {machine: [_undoable_changes(record) for record in records] for machine, records in floor.undo_records.items()},
    )


def _undoable_changes(record):
    """Return what an undo record can set back. Its sequence of orders and its unchanged machines have no effect."""
    orders = {before.id: (astuple(before), astuple(after)) for before, after in record.orders}
    machines = {name: (astuple(before), astuple(after)) for name, before, after in record.machines if before != after}
    return record.event_id, record.order_id, orders, machines
