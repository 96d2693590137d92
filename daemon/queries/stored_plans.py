"""Finds the plan and the lists that were in force at past instants, while the journal is replayed."""

from bisect import bisect_right
from collections.abc import Sequence
from operator import attrgetter

from ...adapters.journal.reader import JournalReader
from ...adapters.journal.records import PlanHeader
from ...analysis.reports.adherence import PastList, PastPlan
from ...shop.floor import Floor
from ...shop.order import OperationId
from ..persistence.replay import JournalReplay

_instant_of = attrgetter("at")


class StoredPlans:
    """The `PastPlans` of a journal, from the plan `first_plan_id` on.

    Call `open` with each new reader, and `pass_event` after each event of the replay.
    """

    def __init__(self, first_plan_id: int) -> None:
        self._reader: JournalReader
        self._first_plan_id = first_plan_id
        self._headers: list[PlanHeader] = []
        # How many of the plans had been published by the replay's position, and the floor that the last was made for.
        self._published_count = 0
        self._last_floor: Floor | None = None
        self._last_lists: dict[str, tuple[int, Sequence[OperationId]]] = {}

    def open(self, reader: JournalReader, until: int) -> None:
        """Use this reader from now on, and load the headers of the plans up to the event `until`."""
        self._reader = reader
        self._headers += reader.plan_headers(
            self._headers[-1].plan_id + 1 if self._headers else self._first_plan_id, until
        )

    def pass_event(self, number: int, floor: Floor) -> None:
        """Put the plans in force that were published before the next event. `floor` is the state after this one."""
        headers = self._headers
        while self._published_count < len(headers) and (header := headers[self._published_count]).number <= number:
            self._last_floor = floor if header.number == number else None
            self._published_count += 1

    def plan_at(self, instant: int) -> PastPlan | None:
        header = self._find_header(instant)
        record = self._reader.plan(header.plan_id) if header else None
        if record is None:
            return None
        floor = self._last_floor if header is self._headers[self._published_count - 1] else None
        floor = floor or JournalReplay.at(self._reader, record.number).floor
        return PastPlan(record.at, floor, record.lists) if floor else None

    def list_at(self, machine: str, instant: int) -> PastList | None:
        header = self._find_header(instant)
        if header is None:
            return None
        known_plan_id, known_list = self._last_lists.get(machine, (0, ()))
        if known_plan_id > header.plan_id:
            known_plan_id = 0
        changed_list = self._reader.last_changed_list(machine, known_plan_id, header.plan_id)
        operations = known_list if changed_list is None else changed_list
        self._last_lists[machine] = (header.plan_id, operations)
        return PastList(header.at, operations)

    def _find_header(self, instant: int) -> PlanHeader | None:
        index = bisect_right(self._headers, instant, hi=self._published_count, key=_instant_of)
        return self._headers[index - 1] if index else None
