"""Reads what only the journal remembers: repaired breakdowns, and the times that machines really took."""

from collections.abc import Iterator
from pathlib import Path

from ...adapters.journal.folder import JOURNAL_FILE
from ...adapters.journal.reader import JournalReader
from ...analysis.lateness.spans import Downtime
from ...analysis.time_study.observations import TimeObservations
from ...shop.transitions.timestamps import occurrence_time
from ..persistence.replay import AppliedEvent, JournalReplay


class JournalHistory:
    """Follows the journal in a state folder. Each call reads only the events that have come since the last one.

    It starts afresh if the events that it would need have been pruned. It is not thread-safe.
    """

    def __init__(self, folder: Path) -> None:
        self._journal_path = folder / JOURNAL_FILE
        self._downtimes: list[Downtime] = []
        self._downtime_replay: JournalReplay | None = None
        self._observations = TimeObservations()
        self._observation_replay: JournalReplay | None = None

    def downtimes(self, since: int) -> list[Downtime]:
        """Return the breakdowns that were repaired after `since`. That instant must not go back between calls."""
        with JournalReader(self._journal_path) as reader:
            first_kept = reader.extent().first
            if self._downtime_replay is None or self._downtime_replay.number < first_kept:
                start = max(first_kept, reader.event_number_at(since - 1) or 0)
                self._downtime_replay = JournalReplay.at(reader, start)
                self._downtimes = []
            for applied in self._downtime_replay.advance(reader):
                self._update_downtimes(applied)
        self._downtimes = [downtime for downtime in self._downtimes if downtime.end > since]
        return self._downtimes

    def observations(self) -> TimeObservations:
        """Return the times that the journal's reports show."""
        with JournalReader(self._journal_path) as reader:
            first_kept = reader.extent().first
            if self._observation_replay is None or self._observation_replay.number < first_kept:
                self._observation_replay = JournalReplay.at(reader, first_kept)
                self._observations = TimeObservations()
            for applied in self._observation_replay.advance(reader):
                self._observations.add(applied.before, applied.event, applied.after, applied.received)
        return self._observations

    def _update_downtimes(self, applied: AppliedEvent) -> None:
        if applied.before.machines is applied.after.machines:
            return
        for machine, state in applied.after.machines.items():
            old_state = applied.before.machines.get(machine)
            # A repair that is undone brings the same breakdown back, so that is no longer over.
            if state.down and old_state and not old_state.down:
                self._downtimes = [
                    downtime
                    for downtime in self._downtimes
                    if downtime.machine != machine or downtime.start != state.down_since
                ]
        if applied.event.kind != "undo":
            self._downtimes += _ended_downtimes(applied)


def _ended_downtimes(applied: AppliedEvent) -> Iterator[Downtime]:
    """Yield the breakdowns that an event ended."""
    for machine, old_state in applied.before.machines.items():
        new_state = applied.after.machines.get(machine)
        if old_state.down_since is not None and new_state is not None and not new_state.down:
            end = max(old_state.down_since, occurrence_time(applied.event, applied.received))
            reason = old_state.reason if old_state.reported_down else "assumed, as its state was unknown"
            yield Downtime(machine, old_state.down_since, end, reason)
