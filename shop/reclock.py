"""Adjusts the floor state after the host's clock was set."""

from dataclasses import replace

from flowdispatch.shop import reports
from flowdispatch.shop.floor import Floor, MachineState, Order, Work


def after_jump(floor: Floor, was: int, now: int) -> Floor:
    """Return the floor state after the clock jumped from `was` to `now`.

    No work is done or undone in a jump, and nothing that has happened is left in the future. Due dates, release dates
    and calendar entries were given by people, so they stand. Reports from before the jump cannot be undone any more.
    """
    floor = reports.banked(floor, was)
    return replace(
        floor,
        orders={order_id: _adjust_order(order, now) for order_id, order in floor.orders.items()},
        machines={name: _adjust_machine(state, now) for name, state in floor.machines.items()},
        calendar_exceptions={
            entry_id: replace(entry, stamp=min(entry.stamp, now))
            for entry_id, entry in floor.calendar_exceptions.items()
        },
        traces={},
    )


def _adjust_order(order: Order, now: int) -> Order:
    return replace(
        order,
        received=min(order.received, now),
        stamp=min(order.stamp, now),
        closed=_not_after(order.closed, now),
        work=tuple(_adjust_step(progress, now) for progress in order.work),
    )


def _adjust_step(progress: Work, now: int) -> Work:
    if progress.status == "waiting" and not progress.reported:
        return progress
    return replace(
        progress,
        started=_not_after(progress.started, now),
        reported=min(progress.reported, now),
        ended=_not_after(progress.ended, now),
        since=None if progress.since is None else now,
    )


def _adjust_machine(state: MachineState, now: int) -> MachineState:
    changeover = state.changing
    if changeover and changeover.since is not None:
        changeover = replace(changeover, since=now)
    return replace(
        state, down_since=_not_after(state.down_since, now), stamp=min(state.stamp, now), changing=changeover
    )


def _not_after(instant: int | None, now: int) -> int | None:
    return None if instant is None else min(instant, now)
