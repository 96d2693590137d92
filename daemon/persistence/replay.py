"""The floor and the published plan at any kept moment: a snapshot, with the fold over the events after it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

from ...adapters.journal.reader import JournalDamagedError, JournalReader
from ...adapters.journal.records import PlanRecord
from ...shop.events import Event, ShopEvent
from ...shop.floor import Floor, OperationId
from ...shop.plan import Placement, Plan
from ...shop.transitions.apply import apply_event


class AppliedEvent(NamedTuple):
    """What one stored event did."""

    before: Floor
    event: Event
    after: Floor
    received: int


@dataclass
class JournalReplay:
    """The floor after the event `number`. It is None before the first shop file. `faults` are for people to hear of."""

    number: int = 0
    last_event_id: str | None = None
    floor: Floor | None = None
    faults: list[str] = field(default_factory=list)

    @classmethod
    def at(cls, reader: JournalReader, number: int | None = None) -> "JournalReplay":
        """After a kept event, by default the last. A damaged snapshot costs only time while an older one is whole."""
        extent = reader.extent()
        number = extent.last if number is None else number
        past = cls()
        refused = []
        for snapshot_id in reader.snapshot_ids(number):
            try:
                past = cls(*reader.snapshot(snapshot_id))
                break
            except JournalDamagedError as error:
                refused.append(f"snapshot {snapshot_id} is damaged ({error.cause})")
        past.faults = [f"{fault}, so the events before it were read" for fault in refused]
        try:
            for _ in past.advance(reader, number):
                pass
        except JournalDamagedError as error:
            # The events may be needed only because a snapshot was refused, so that cause comes first.
            raise JournalDamagedError(reader.path, ", and ".join([*refused[:1], error.cause])) from None
        return past

    def advance(self, reader: JournalReader, until: int | None = None) -> Iterator[AppliedEvent]:
        """Move on through the events that follow, by default to the last."""
        for self.number, entry in reader.entries(self.number, until):  # noqa: B020
            self.last_event_id = entry.event_id or self.last_event_id
            try:
                event = entry.to_event()
                before = self.floor or Floor.empty(_first(event).shop)
                self.floor = apply_event(before, event, entry.received)
            except Exception as error:  # noqa: BLE001 - one event must not keep the daemon from ever starting again
                self.faults.append(f"event {self.number} ({entry.kind}) no longer applies and was passed over: {error}")
            else:
                yield AppliedEvent(before, event, self.floor, entry.received)


def _first(event: Event) -> ShopEvent:
    if not isinstance(event, ShopEvent):
        raise ValueError("no shop file came before it")
    return event


def build_plan_record(
    plan: Plan, plan_id: int, number: int, reason: str, last_event_id: str | None, length: int
) -> PlanRecord:
    lists = {machine: [operation[:2] for operation in operations] for machine, operations in plan.lists.items()}
    return PlanRecord(plan_id, number, plan.workload.now, reason, last_event_id, length, times_checksum(plan), lists)


def times_checksum(plan: Plan) -> int:
    return sum(operation[3] + operation[4] for operation in plan.operations)


def placements_from_record(record: PlanRecord) -> list[Placement]:
    """The lists merged into one order that follows each of them, and each route."""
    machines = {key: machine for machine, keys in record.lists.items() for key in keys}
    graph = TopologicalSorter[OperationId]()
    for order_id, step in machines:
        graph.add((order_id, step), *[before for before in [(order_id, step - 1)] if before in machines])
    for keys in record.lists.values():
        for earlier, later in pairwise(keys):
            graph.add(later, earlier)
    return [(*key, machines[key]) for key in graph.static_order()]
