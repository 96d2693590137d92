"""What the machines' reports have shown so far, gathered event by event."""

from collections import deque
from collections.abc import Hashable

from ...shop.events import (
    CalendarEvent,
    Event,
    ForgetEvent,
    MachineEvent,
    OrderEvent,
    ProgressEvent,
    ShopEvent,
    UndoEvent,
)
from ...shop.floor import Floor
from ...shop.model import Shop
from ...shop.transitions import undo
from ...shop.transitions.timestamps import occurrence_time
from .breakdowns import BreakdownRecorder
from .run_times import RunRecorder, visits_of

Topic = tuple[str, Hashable]
"""A value of the shop file: its kind of finding, and the visit, machine or key that it is for."""


class TimeObservations:
    """It can be pickled, and its size is bounded by the shop's steps and machines and the work under way.

    Events are numbered by `serial`. `edited` has the event with which each value was last changed in the shop file.
    """

    def __init__(self) -> None:
        self.runs = RunRecorder()
        self.breakdowns: dict[str, BreakdownRecorder] = {}
        self.edited: dict[Topic, int] = {}
        self.serial = 0
        self.until: int | None = None
        self._undoable: dict[str, deque[tuple[str, int]]] = {}

    def add(self, before: Floor, event: Event, after: Floor, received: int) -> None:
        """Take in an accepted event, with the floor before and after it. Events must come in the journal's order."""
        self.serial += 1
        self.until = received
        if after is before:
            return
        if type(event) is ProgressEvent:
            at = occurrence_time(event, received)
            stops = self._heard(before, event, at)
            self.runs.report(before, event, after, at, self.serial)
            if event.action == "start" and after.machines[event.machine].reported_down:
                stops.at_work_while_down()
        elif type(event) is MachineEvent:
            at, old, new = (
                occurrence_time(event, received),
                before.machines[event.machine],
                after.machines[event.machine],
            )
            stops = self._heard(before, event, at)
            if (old.reported_down, old.unknown) != (new.reported_down, new.unknown):
                stops.change(before, event.machine, new, at, self.serial)
            if old.reported_down != new.reported_down:
                self.runs.machine_state(before, event.machine, new.reported_down, at)
        elif type(event) is OrderEvent:
            if after.orders[event.order_id].cancelled:
                self.runs.cancel(after.orders[event.order_id])
        elif type(event) is UndoEvent:
            self._take_back(before, event, after, received)
        elif type(event) is ShopEvent:
            self._reshop(before, after, received)
        elif isinstance(event, CalendarEvent | ForgetEvent) and len(after.calendar_exceptions) < len(
            before.calendar_exceptions
        ):
            self._bank(before, event.before if isinstance(event, ForgetEvent) else received)

    def _heard(self, before: Floor, event: MachineEvent | ProgressEvent, at: int) -> BreakdownRecorder:
        machine = event.machine
        if machine not in self.breakdowns:
            self.breakdowns[machine] = BreakdownRecorder.of(before.machines[machine], at)
            self._undoable[machine] = deque(maxlen=undo.MAX_UNDO_RECORDS)
        if event.event_id is not None:
            self._undoable[machine].append((event.event_id, self.serial))
        return self.breakdowns[machine]

    def _take_back(self, before: Floor, event: UndoEvent, after: Floor, at: int) -> None:
        machine = event.machine
        serial = dict(self._undoable.get(machine, ())).get(event.undoes)
        if serial is not None:
            self._undoable[machine].remove((event.undoes, serial))
        self.runs.take_back(before, machine, after, serial)
        if machine in self.breakdowns:
            self.breakdowns[machine].take_back(before.machines[machine], after.machines[machine], at, serial)

    def _bank(self, floor: Floor, until: int) -> None:
        self.runs.bank(floor, until)
        for machine, stops in self.breakdowns.items():
            stops.bank(floor, machine, until)

    def _reshop(self, before: Floor, after: Floor, at: int) -> None:
        self._bank(before, at)
        self.runs.reshop(before, after)
        for machine in self.breakdowns.keys() - after.machines.keys():
            del self.breakdowns[machine], self._undoable[machine]
        old, new = _values(before.shop), _values(after.shop)
        changed = {topic: self.serial for topic, value in new.items() if old.get(topic, value) != value}
        self.edited = {topic: serial for topic, serial in self.edited.items() if topic in new} | changed
        for machine, stops in self.breakdowns.items():
            if ("failures", machine) in changed:
                stops.cut(at, self.serial)


def _values(shop: Shop) -> dict[Topic, object]:
    """All that the file says on each topic."""
    values: dict[Topic, object] = {("noise", key): getattr(shop, key) for key in ("time_noise", "repair_noise")}
    for visit, (_, step) in visits_of(shop).items():
        machines = {(each.speed, each.capacity) for each in map(shop.machine.__getitem__, shop.eligible_machines(step))}
        values["time", visit] = shop.unit_ms, step.per_unit, step.per_load, step.setup, step.capacity, machines
        values["noise", visit] = step.time_noise
    for name, machine in shop.machine.items():
        values["repair", name] = shop.repair_time_ms(name)
        values["failures", name] = (machine.time_between_failures or shop.time_between_failures or 0) * shop.unit_ms
    return values
