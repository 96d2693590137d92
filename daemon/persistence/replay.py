"""Rebuilds the floor at any kept moment from a snapshot and the events after it, and converts plans to records."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

from ...adapters.journal.reader import JournalDamagedError, JournalReader
from ...adapters.journal.records import PlanRecord
from ...shop.events import Event, ShopEvent
from ...shop.floor import Floor
from ...shop.order import OperationId
from ...shop.plan import Placement, Plan
from ...shop.transitions.apply import apply_event
from ...shop.transitions.format_1_events import apply_format_1_event


class AppliedEvent(NamedTuple):
    """A stored event, with the floor before and after it, and the instant at which the daemon received it."""

    before: Floor
    event: Event
    after: Floor
    received: int


@dataclass
class JournalReplay:
    """A position in the journal: the `floor` after the event with this `number`.

    `floor` is None before the first shop event. `faults` tells people about snapshots and events that were skipped.
    """

    number: int = 0
    last_event_id: str | None = None
    floor: Floor | None = None
    faults: list[str] = field(default_factory=list)

    @classmethod
    def at(cls, reader: JournalReader, number: int | None = None) -> JournalReplay:
        """Return the position after a kept event, by default the last. Raise JournalDamagedError if that fails.

        A damaged snapshot costs only time, as long as an older one is whole.
        """
        extent = reader.extent()
        if number is None:
            number = extent.last
        replay = cls()
        snapshot_faults = []
        for snapshot_id in reader.snapshot_ids(number):
            try:
                snapshot = reader.snapshot(snapshot_id)
            except JournalDamagedError as error:
                snapshot_faults.append(f"snapshot {snapshot_id} is damaged ({error.cause})")
            else:
                replay = cls(snapshot.number, snapshot.last_event_id, snapshot.floor)
                break
        replay.faults = [f"{fault}, so the events before it were read" for fault in snapshot_faults]
        try:
            for _ in replay.advance(reader, number):
                pass
        except JournalDamagedError as error:
            # The events may be needed only because a snapshot is damaged, so that cause comes first.
            raise JournalDamagedError(reader.path, ", and ".join([*snapshot_faults[:1], error.cause])) from None
        return replay

    def advance(self, reader: JournalReader, until: int | None = None) -> Iterator[AppliedEvent]:
        """Apply and yield the following events, up to the one numbered `until` or else the last."""
        for number, record in reader.entries(self.number, until):
            self.number = number
            self.last_event_id = record.event_id or self.last_event_id
            try:
                event = record.to_event()
                before = self.floor or _initial_floor(event)
                apply = apply_format_1_event if record.format == 1 else apply_event
                self.floor = apply(before, event, record.received)
            except Exception as error:  # noqa: BLE001 - one event must not keep the daemon from ever starting again
                self.faults.append(f"event {number} ({record.kind}) no longer applies and was passed over: {error}")
            else:
                yield AppliedEvent(before, event, self.floor, record.received)


def _initial_floor(first_event: Event) -> Floor:
    """Return the empty floor that a journal begins with. Its first event must give the shop."""
    if not isinstance(first_event, ShopEvent):
        raise ValueError("no shop file came before it")
    return Floor.empty(first_event.shop)


def build_plan_record(
    plan: Plan, plan_id: int, event_number: int, reason: str, last_event_id: str | None, list_length: int
) -> PlanRecord:
    """Return a plan's stored form. It holds the order of each list, from which the times can be computed again."""
    lists = {
        machine: [(operation.order_id, operation.step) for operation in operations]
        for machine, operations in plan.lists.items()
    }
    checksum = times_checksum(plan)
    return PlanRecord(plan_id, event_number, plan.workload.now, reason, last_event_id, list_length, checksum, lists)


def times_checksum(plan: Plan) -> int:
    """Return the sum of all starts and ends, which shows whether a rebuilt plan has the times of the stored one."""
    return sum(operation.start + operation.end for operation in plan.operations)


def placements_from_record(record: PlanRecord) -> list[Placement]:
    """Merge a stored plan's lists into one sequence that keeps the order of each list and of each route."""
    machine_of = {operation: machine for machine, operations in record.lists.items() for operation in operations}
    graph = TopologicalSorter[OperationId]()
    for order_id, step in machine_of:
        graph.add((order_id, step))
        if (order_id, step - 1) in machine_of:
            graph.add((order_id, step), (order_id, step - 1))
    for operations in record.lists.values():
        for earlier, later in pairwise(operations):
            graph.add(later, earlier)
    return [(order_id, step, machine_of[order_id, step]) for order_id, step in graph.static_order()]
