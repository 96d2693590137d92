"""The host's clock was set: what that must not do to the floor."""

from dataclasses import replace
from typing import TypeVar

from flowdispatch.shop import reports
from flowdispatch.shop.floor import Changing, Dated, Floor, MachineState, Order, Work

_Record = TypeVar("_Record", Work, Order, MachineState, Changing, Dated)


def after_jump(floor: Floor, was: int, now: int) -> Floor:
    """No work is done or undone in a jump, and nothing that has happened is left in the future.

    Due times, release times and calendar entries were given by people, and stand.
    """
    floor = reports.banked(floor, was)

    def past(record: _Record, *fields: str) -> _Record:
        changes = {name: now for name in fields if (getattr(record, name) or 0) > now}
        if getattr(record, "since", None) is not None:
            changes["since"] = now
        return replace(record, **changes) if changes else record  # type: ignore[arg-type]

    def order(old: Order) -> Order:
        work = tuple(past(each, "started", "reported", "ended") for each in old.work)
        return replace(past(old, "received", "stamp", "closed"), work=work)

    def machine(old: MachineState) -> MachineState:
        return replace(past(old, "down_since", "stamp"), changing=old.changing and past(old.changing))

    return replace(
        floor,
        orders={name: order(each) for name, each in floor.orders.items()},
        machines={name: machine(each) for name, each in floor.machines.items()},
        dated={name: past(each, "stamp") for name, each in floor.dated.items()},
        traces={},
    )
