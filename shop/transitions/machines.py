"""Applies machine state reports, and keeps count of the time that machines have worked."""

from ..copying import replace
from ..events import MachineEvent
from ..floor import Floor, MachineState
from . import pins
from .lookup import require_machine
from .timestamps import is_outdated, occurrence_time, ordering_timestamp


def apply_machine_event(floor: Floor, event: MachineEvent, now: int) -> Floor:
    """Return the floor state after a breakdown, a repair or a lost link. Work stands still while a machine is down."""
    old = require_machine(floor, event.machine)
    if is_outdated(event, old.message_timestamp):
        return floor
    new = _next_state(old, event, now)
    if new.down == old.down:
        return floor.with_machine(event.machine, new)

    at = occurrence_time(event, now)
    # A repair may be dated before the breakdown or before the start of the work. No time counts from before those.
    resumed_at = max(at, old.down_since or at)
    for operation in old.running:
        work = floor.progress(operation).work_on(event.machine)
        working_since = None if new.down else max(resumed_at, work.started or at)
        work = replace(work, worked_ms=floor.worked_time(work, at), working_since=working_since)
        floor = floor.with_work(operation, work)
    if old.changeover:
        changeover = replace(
            old.changeover,
            remaining_ms=floor.changeover_left(event.machine, at),
            working_since=None if new.down else resumed_at,
        )
        new = replace(new, changeover=changeover)
    floor = floor.with_machine(event.machine, new)
    return pins.release_queue_after_breakdown(floor, event.machine) if new.down else floor


def _next_state(old: MachineState, event: MachineEvent, now: int) -> MachineState:
    """Return the machine as up, down or unknown, as the event says. Its work is left unchanged."""
    unknown = event.state == "unknown"
    was_down = unknown and old.reported_down
    timestamp = ordering_timestamp(event, now, old.message_timestamp)
    state = replace(old, message_timestamp=timestamp, unknown=unknown, was_down=was_down)
    if event.state == "down" or event.assume == "down" or (was_down and event.assume == "last"):
        return replace(
            state,
            down_since=old.down_since or occurrence_time(event, now),
            expected_up=event.expected_up or old.expected_up,
            reason=old.reason if unknown else event.reason or old.reason,
        )
    return replace(state, down_since=None, expected_up=None, reason=None)


def accrue_worked_time(floor: Floor, until: int) -> Floor:
    """Record the time worked up to `until`, so that a later change to the calendar cannot alter it."""
    for machine, state in floor.machines.items():
        for operation in state.running:
            work = floor.progress(operation).work_on(machine)
            if work.working_since is not None and work.working_since < until:
                work = replace(work, worked_ms=floor.worked_time(work, until), working_since=until)
                floor = floor.with_work(operation, work)
        changeover = state.changeover
        if changeover and changeover.working_since is not None and changeover.working_since < until:
            changeover = replace(changeover, remaining_ms=floor.changeover_left(machine, until), working_since=until)
            floor = floor.with_machine(machine, replace(state, changeover=changeover))
    return floor
