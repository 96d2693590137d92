"""Collects the working times and breakdowns that the machines have reported, event by event."""

from collections import deque
from collections.abc import Hashable

from ...shop.events import (
    CalendarEvent,
    Event,
    ForgetEvent,
    MachineEvent,
    OrderEvent,
    PlannerEvent,
    ProgressEvent,
    ShopEvent,
    UndoEvent,
)
from ...shop.floor import Floor
from ...shop.model import Shop
from ...shop.transitions import undo
from ...shop.transitions.renames import Renames, find_renames
from ...shop.transitions.timestamps import occurrence_time
from .breakdowns import BreakdownRecorder, availability_differs
from .run_times import Change, RunRecorder
from .step_runs import StepKey, steps_by_key

_ValueId = tuple[str, Hashable]
"""Identifies a value of the shop file by its kind of finding, and by the step, machine or key that it is for."""


class TimeObservations:
    """All the measurements that a review needs.

    It can be pickled, and its size is bounded by the shop's steps and machines and the work under way.
    """

    def __init__(self) -> None:
        self.runs = RunRecorder()
        self.breakdowns: dict[str, BreakdownRecorder] = {}
        self.serial = 0
        """The number of the latest event, counted from 1."""
        self.until: int | None = None
        """When the latest event was received."""
        self._edit_serials: dict[_ValueId, int] = {}
        self._undoable: dict[str, deque[tuple[str, int]]] = {}
        """For each machine, the id and the serial of each report that can still be undone."""

    def add(self, before: Floor, event: Event, after: Floor, received: int) -> None:
        """Take in an accepted event, with the floor before and after it. Events must come in the journal's order."""
        self.serial += 1
        self.until = received
        if isinstance(event, ProgressEvent):
            self._add_progress(before, event, after, occurrence_time(event, received))
        elif after is before:
            return
        elif type(event) is MachineEvent:
            self._add_machine_state(before, event, after, occurrence_time(event, received))
        elif isinstance(event, OrderEvent | PlannerEvent):
            if event.order_id is not None:
                at = occurrence_time(event, received)
                self.runs.record_order_change(Change(before, event, after, at, self.serial))
        elif type(event) is UndoEvent:
            self._undo(before, event, after, received)
        elif type(event) is ShopEvent:
            self._apply_shop_change(before, after, received)
        elif isinstance(event, CalendarEvent | ForgetEvent):
            drops_exception = len(after.calendar_exceptions) < len(before.calendar_exceptions)
            if drops_exception:
                self._accrue_time(before, event.before if isinstance(event, ForgetEvent) else received)

    def last_edit(self, kind: str, subject: Hashable) -> int:
        """Return the serial of the event that last changed a value of the shop file, or 0 if none did.

        `kind` is the kind of finding. `subject` is a step's key, a machine, or the name of a shop-wide noise.
        """
        return self._edit_serials.get((kind, subject), 0)

    def _add_progress(self, before: Floor, event: ProgressEvent, after: Floor, at: int) -> None:
        self.runs.record_progress(Change(before, event, after, at, self.serial))
        if after is before:
            return
        self._register_report(before, event, at)
        if event.action == "start" and after.machines[event.machine].reported_down:
            self.breakdowns[event.machine].discard_current_repair()

    def _add_machine_state(self, before: Floor, event: MachineEvent, after: Floor, at: int) -> None:
        self._register_report(before, event, at)
        old = before.machines[event.machine]
        new = after.machines[event.machine]
        if availability_differs(old, new):
            self.breakdowns[event.machine].record_state_change(before, event.machine, new, at, self.serial)
        if old.reported_down != new.reported_down:
            self.runs.record_breakdown_or_repair(before, event.machine, new.reported_down, at)

    def _register_report(self, before: Floor, event: MachineEvent | ProgressEvent, at: int) -> None:
        """Start a machine's recorder at its first report, and remember the report in case it is undone."""
        machine = event.machine
        if machine not in self.breakdowns:
            self.breakdowns[machine] = BreakdownRecorder.start(before.machines[machine], at)
            self._undoable[machine] = deque(maxlen=undo.MAX_UNDO_RECORDS)
        if event.event_id is not None:
            self._undoable[machine].append((event.event_id, self.serial))

    def _undo(self, before: Floor, event: UndoEvent, after: Floor, at: int) -> None:
        machine = event.machine
        serial = dict(self._undoable.get(machine, ())).get(event.undoes)
        if serial is not None:
            self._undoable[machine].remove((event.undoes, serial))
        self.runs.undo(before, machine, after, serial)
        if machine in self.breakdowns:
            self.breakdowns[machine].undo(before.machines[machine], after.machines[machine], at, serial)

    def _accrue_time(self, floor: Floor, until: int) -> None:
        """Count the open time so far by a calendar that is about to change."""
        self.runs.accrue_worked_time(floor, until)
        for machine, recorder in self.breakdowns.items():
            recorder.accrue_uptime(floor, machine, until)

    def _apply_shop_change(self, before: Floor, after: Floor, at: int) -> None:
        """Follow a new shop file's names, drop the measurements of what it no longer has, and note what it edits."""
        self._accrue_time(before, at)
        renames = find_renames(before.shop, after.shop)
        self.runs.apply_shop_change(before, after, renames)
        recorders = {renames.machines.get(machine, machine): each for machine, each in self.breakdowns.items()}
        self.breakdowns = {machine: each for machine, each in recorders.items() if machine in after.machines}
        # No report from before a new shop file can be undone.
        self._undoable = {machine: deque(maxlen=undo.MAX_UNDO_RECORDS) for machine in self.breakdowns}
        old_values = {_rename(key, renames): value for key, value in _stated_values(before.shop).items()}
        new_values = _stated_values(after.shop)
        edited = {key for key in old_values.keys() & new_values.keys() if old_values[key] != new_values[key]}
        serials = {_rename(key, renames): serial for key, serial in self._edit_serials.items()}
        self._edit_serials = {key: serial for key, serial in serials.items() if key in new_values}
        self._edit_serials |= dict.fromkeys(edited, self.serial)
        for machine, recorder in self.breakdowns.items():
            if ("failures", machine) in edited:
                recorder.split_uptime(at, self.serial)


def _rename(value_id: _ValueId, renames: Renames) -> _ValueId:
    kind, subject = value_id
    if isinstance(subject, StepKey):
        return kind, subject.renamed(renames)
    if kind != "noise" and isinstance(subject, str):
        return kind, renames.machines.get(subject, subject)
    return value_id


def _stated_values(shop: Shop) -> dict[_ValueId, object]:
    """Return, for each value that a review assesses, everything in the shop file that bears on it."""
    values: dict[_ValueId, object] = {("noise", key): getattr(shop, key) for key in ("time_noise", "repair_noise")}
    for step_key, (_, step) in steps_by_key(shop).items():
        machines = [shop.machine[name] for name in shop.eligible_machines(step)]
        machine_types = {(machine.speed, machine.capacity) for machine in machines}
        values["time", step_key] = shop.unit_ms, step.per_unit, step.per_load, step.setup, step.capacity, machine_types
        values["noise", step_key] = step.time_noise
    for name, machine in shop.machine.items():
        values["repair", name] = shop.repair_time_ms(name)
        values["failures", name] = (machine.time_between_failures or shop.time_between_failures or 0) * shop.unit_ms
    return values
