"""What only the journal remembers: repaired breakdowns, and the times that machines really took.

Each reader is brought up to date when it is asked, and then goes on from there.
"""

from collections.abc import Iterator
from pathlib import Path

from ...adapters.journal.folder import JOURNAL_FILE
from ...adapters.journal.reader import JournalReader
from ...analysis.lateness.spans import Downtime
from ...analysis.time_study.observations import TimeObservations
from ...shop.transitions.timestamps import occurrence_time
from ..persistence.replay import AppliedEvent, JournalReplay


class JournalHistory:
    def __init__(self, folder: Path) -> None:
        self._journal = folder / JOURNAL_FILE
        self._stops: list[Downtime] = []
        self._seen = TimeObservations()
        self._for_stops: JournalReplay | None = None
        self._for_times: JournalReplay | None = None

    def stops(self, since: int) -> list[Downtime]:
        """The breakdowns that were repaired after an instant, which only ever moves on."""
        with JournalReader(self._journal) as reader:
            first = reader.extent().first
            if self._for_stops is None or self._for_stops.number < first:
                self._for_stops, self._stops = (
                    JournalReplay.at(reader, max(first, reader.event_number_at(since - 1) or 0)),
                    [],
                )
            for change in self._for_stops.advance(reader):
                self._note_stops(change)
        self._stops = [stop for stop in self._stops if stop.end > since]
        return self._stops

    def observations(self) -> TimeObservations:
        with JournalReader(self._journal) as reader:
            first = reader.extent().first
            if self._for_times is None or self._for_times.number < first:
                self._for_times, self._seen = JournalReplay.at(reader, first), TimeObservations()
            for change in self._for_times.advance(reader):
                self._seen.add(*change)
        return self._seen

    def _note_stops(self, change: AppliedEvent) -> None:
        if change.before.machines is change.after.machines:
            return
        for machine, state in change.after.machines.items():
            # A repair that is taken back brings the same breakdown on again.
            if state.down and (was := change.before.machines.get(machine)) and not was.down:
                self._stops = [stop for stop in self._stops if stop[:2] != (machine, state.down_since)]
        if change.event.kind != "undo":
            self._stops += _repaired(change)


def _repaired(change: AppliedEvent) -> Iterator[Downtime]:
    before, event, after, received = change
    for machine, was in before.machines.items():
        if was.down_since is not None and machine in after.machines and not after.machines[machine].down:
            reason = was.reason if was.reported_down else "assumed, as its state was unknown"
            yield Downtime(machine, was.down_since, max(was.down_since, occurrence_time(event, received)), reason)
