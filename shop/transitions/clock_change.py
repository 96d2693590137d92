"""Adjusts the floor state after the host's clock was set."""

from dataclasses import replace

from ..floor import Floor, MachineState
from ..order import MachineWork, Order, StepProgress
from .machines import accrue_worked_time


def apply_clock_change(floor: Floor, was: int, now: int) -> Floor:
    """Return the floor state after the clock jumped from `was` to `now`.

    No work is done or undone in a jump, and nothing that has happened is left in the future. Due dates, release dates
    and calendar entries were given by people, so they stay. Reports from before the jump cannot be undone any more.
    """
    floor = accrue_worked_time(floor, was)
    return replace(
        floor,
        orders={order_id: _adjust_order(order, now) for order_id, order in floor.orders.items()},
        machines={name: _adjust_machine(state, now) for name, state in floor.machines.items()},
        calendar_exceptions={
            entry_id: replace(entry, message_timestamp=min(entry.message_timestamp, now))
            for entry_id, entry in floor.calendar_exceptions.items()
        },
        undo_records={},
    )


def _adjust_order(order: Order, now: int) -> Order:
    return replace(
        order,
        received=min(order.received, now),
        message_timestamp=min(order.message_timestamp, now),
        updated=min(order.updated, now),
        closed=_not_after(order.closed, now),
        steps=tuple(_adjust_step(progress, now) for progress in order.steps),
    )


def _adjust_step(progress: StepProgress, now: int) -> StepProgress:
    if not progress.work and progress.finish is None:
        return progress
    return replace(
        progress,
        work=tuple(_adjust_work(work, now) for work in progress.work),
        started=_not_after(progress.started, now),
        finished_at=min(progress.finished_at, now),
        ended=_not_after(progress.ended, now),
    )


def _adjust_work(work: MachineWork, now: int) -> MachineWork:
    return replace(
        work,
        started=_not_after(work.started, now),
        timestamp=min(work.timestamp, now),
        counted_at=min(work.counted_at, now),
        dated_start=min(work.dated_start, now),
        working_since=None if work.working_since is None else now,
    )


def _adjust_machine(state: MachineState, now: int) -> MachineState:
    changeover = state.changeover
    if changeover and changeover.working_since is not None:
        changeover = replace(changeover, working_since=now)
    return replace(
        state,
        down_since=_not_after(state.down_since, now),
        message_timestamp=min(state.message_timestamp, now),
        changeover=changeover,
    )


def _not_after(instant: int | None, now: int) -> int | None:
    return None if instant is None else min(instant, now)
