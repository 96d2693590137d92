"""The floor and the published plan at any kept moment: a snapshot, with the fold over the events after it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

from flowdispatch.adapters.journal.reader import Damaged, Reader
from flowdispatch.adapters.journal.records import PlanRecord
from flowdispatch.shop.events import Event, ShopEvent
from flowdispatch.shop.floor import Floor, Key
from flowdispatch.shop.fold import apply
from flowdispatch.shop.plan import Placement, Plan


class Change(NamedTuple):
    """What one stored event did."""

    before: Floor
    event: Event
    after: Floor
    received: int


@dataclass
class Past:
    """The floor after the event `number`. It is None before the first shop file. `faults` are for people to hear of."""

    number: int = 0
    last_event_id: str | None = None
    floor: Floor | None = None
    faults: list[str] = field(default_factory=list)

    @classmethod
    def at(cls, reader: Reader, number: int | None = None) -> "Past":
        """After a kept event, by default the last. A damaged snapshot costs only time while an older one is whole."""
        extent = reader.extent()
        number = extent.last if number is None else number
        past = cls()
        refused = []
        for snapshot_id in reader.snapshot_ids(number):
            try:
                past = cls(*reader.snapshot(snapshot_id))
                break
            except Damaged as error:
                refused.append(f"snapshot {snapshot_id} is damaged ({error.cause})")
        past.faults = [f"{fault}, so the events before it were read" for fault in refused]
        try:
            for _ in past.advance(reader, number):
                pass
        except Damaged as error:
            # The events may be needed only because a snapshot was refused, so that cause comes first.
            raise Damaged(reader.path, ", and ".join([*refused[:1], error.cause])) from None
        return past

    def advance(self, reader: Reader, until: int | None = None) -> Iterator[Change]:
        """Move on through the events that follow, by default to the last."""
        for self.number, entry in reader.entries(self.number, until):  # noqa: B020
            self.last_event_id = entry.event_id or self.last_event_id
            try:
                event = entry.event()
                before = self.floor or Floor.empty(_first(event).shop)
                self.floor = apply(before, event, entry.received)
            except Exception as error:  # noqa: BLE001 - one event must not keep the daemon from ever starting again
                self.faults.append(f"event {self.number} ({entry.kind}) no longer applies and was passed over: {error}")
            else:
                yield Change(before, event, self.floor, entry.received)


def _first(event: Event) -> ShopEvent:
    if not isinstance(event, ShopEvent):
        raise ValueError("no shop file came before it")
    return event


def record_of(plan: Plan, plan_id: int, number: int, reason: str, last_event_id: str | None, length: int) -> PlanRecord:
    lists = {machine: [operation[:2] for operation in operations] for machine, operations in plan.lists.items()}
    return PlanRecord(plan_id, number, plan.workload.now, reason, last_event_id, length, times_of(plan), lists)


def times_of(plan: Plan) -> int:
    return sum(operation[3] + operation[4] for operation in plan.operations)


def placements_of(record: PlanRecord) -> list[Placement]:
    """The lists merged into one order that follows each of them, and each route."""
    machines = {key: machine for machine, keys in record.lists.items() for key in keys}
    graph = TopologicalSorter[Key]()
    for order_id, step in machines:
        graph.add((order_id, step), *[before for before in [(order_id, step - 1)] if before in machines])
    for keys in record.lists.values():
        for earlier, later in pairwise(keys):
            graph.add(later, earlier)
    return [(*key, machines[key]) for key in graph.static_order()]
