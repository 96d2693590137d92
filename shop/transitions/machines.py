"""What machines report: breakdowns and repairs. Also what all events share: their dates, and the names they use."""

from dataclasses import replace

from ..events import MachineEvent
from ..floor import Floor
from . import pins
from .lookup import require_machine
from .timestamps import is_outdated, occurrence_time, ordering_timestamp


def apply_machine_event(floor: Floor, event: MachineEvent, now: int) -> Floor:
    old = require_machine(floor, event.machine)
    if is_outdated(event, old.message_timestamp):
        return floor
    at = occurrence_time(event, now)
    new = replace(
        old,
        down_since=None,
        expected_up=None,
        reason=None,
        message_timestamp=ordering_timestamp(event, now, old.message_timestamp),
    )
    unheard = event.state == "unknown"
    new = replace(new, unknown=unheard, was_down=unheard and old.reported_down)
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
        work = floor.progress(old.running)
        since = None if new.down else max(resumed, work.started or at)
        floor = floor.with_progress(
            old.running, replace(work, worked_ms=floor.worked_time(work, at), working_since=since)
        )
    if old.changeover:
        left = floor.changeover_left(event.machine, at)
        new = replace(
            new, changeover=replace(old.changeover, remaining_ms=left, working_since=None if new.down else resumed)
        )
    floor = floor.with_machine(event.machine, new)
    return pins.release_queue_after_breakdown(floor, event.machine) if new.down else floor


def accrue_worked_time(floor: Floor, until: int) -> Floor:
    """Book the time worked up to an instant, so that a change to the calendar does not rewrite it."""
    for machine, state in floor.machines.items():
        if (
            state.running
            and (work := floor.progress(state.running)).working_since is not None
            and work.working_since < until
        ):
            floor = floor.with_progress(
                state.running, replace(work, worked_ms=floor.worked_time(work, until), working_since=until)
            )
        if state.changeover and state.changeover.working_since is not None and state.changeover.working_since < until:
            changing = replace(
                state.changeover, remaining_ms=floor.changeover_left(machine, until), working_since=until
            )
            floor = floor.with_machine(machine, replace(state, changeover=changing))
    return floor
