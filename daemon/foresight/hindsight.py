"""What only the journal remembers: repaired breakdowns, and the times that machines really took.

Each reader is brought up to date when it is asked, and then goes on from there.
"""

from collections.abc import Iterator
from pathlib import Path

from flowdispatch.adapters.journal.folder import JOURNAL
from flowdispatch.adapters.journal.reader import Reader
from flowdispatch.daemon.past import Change, Past
from flowdispatch.daemon.times.observations import Observations
from flowdispatch.shop.past import Stop
from flowdispatch.shop.reports import happened


class Hindsight:
    def __init__(self, folder: Path) -> None:
        self._journal = folder / JOURNAL
        self._stops: list[Stop] = []
        self._seen = Observations()
        self._for_stops: Past | None = None
        self._for_times: Past | None = None

    def stops(self, since: int) -> list[Stop]:
        """The breakdowns that were repaired after an instant, which only ever moves on."""
        with Reader(self._journal) as reader:
            first = reader.extent().first
            if self._for_stops is None or self._for_stops.number < first:
                self._for_stops, self._stops = Past.at(reader, max(first, reader.number_at(since - 1) or 0)), []
            for change in self._for_stops.advance(reader):
                self._note_stops(change)
        self._stops = [stop for stop in self._stops if stop.end > since]
        return self._stops

    def observations(self) -> Observations:
        with Reader(self._journal) as reader:
            first = reader.extent().first
            if self._for_times is None or self._for_times.number < first:
                self._for_times, self._seen = Past.at(reader, first), Observations()
            for change in self._for_times.advance(reader):
                self._seen.add(*change)
        return self._seen

    def _note_stops(self, change: Change) -> None:
        if change.before.machines is change.after.machines:
            return
        for machine, state in change.after.machines.items():
            # A repair that is taken back brings the same breakdown on again.
            if state.down and (was := change.before.machines.get(machine)) and not was.down:
                self._stops = [stop for stop in self._stops if stop[:2] != (machine, state.down_since)]
        if change.event.kind != "undo":
            self._stops += _repaired(change)


def _repaired(change: Change) -> Iterator[Stop]:
    before, event, after, received = change
    for machine, was in before.machines.items():
        if was.down_since is not None and machine in after.machines and not after.machines[machine].down:
            reason = was.reason if was.broken else "assumed, as its state was unknown"
            yield Stop(machine, was.down_since, max(was.down_since, happened(event, received)), reason)
