"""Makes production reports from a journal. It replays only the events that bear on the days that are asked for."""

import time
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

from ...adapters.journal import searches
from ...adapters.journal.reader import JournalDamagedError, JournalReader
from ...analysis.reports.ledger import ProductionLedger
from ...analysis.reports.periods import ONE_DAY, midnight_of
from ...analysis.reports.report import KeptHistory, build_report, choose_days
from ...shop.errors import InputError
from ...shop.messages.production import Grouping, ProductionReport, ReportQuery
from ...shop.values import DAY_MS
from ..persistence.replay import JournalReplay
from .stored_plans import StoredPlans

# These bound the memory of the readings that are kept. One that begins far earlier than a report needs is not used for
# it, and so it expires even while a board asks for today's figures again and again.
MAX_READINGS = 3
MAX_READING_IDLE_S = 900
MAX_SURPLUS_HISTORY_MS = 14 * DAY_MS


@dataclass(eq=False)
class _Reading:
    """A ledger that is complete from the instant `since` on, and the replay that feeds it."""

    since: int
    replay: JournalReplay
    ledger: ProductionLedger
    plans: StoredPlans
    used_at_s: float = 0


class ProductionHistory:
    """Reports on one journal or backup, for the given groupings. It is not thread-safe.

    It keeps what it has read, so the next report on the same days reads only the events that have come since.
    """

    def __init__(self, journal: Path, groupings: tuple[Grouping, ...] = ("day", "shift")) -> None:
        self._journal = journal
        self._groupings = groupings
        self._readings: list[_Reading] = []

    def report(self, query: ReportQuery, now: int, zone: ZoneInfo) -> ProductionReport:
        """Return the report as of `now`, with the days of `zone`. Raise InputError if the journal cannot be read."""
        # One long read would keep the daemon from reusing its log, so the daemon may prune what is being read.
        with JournalReader(self._journal) as reader:
            while True:
                first_kept = reader.extent().first
                try:
                    return self._read_report(reader, query, now, zone)
                except JournalDamagedError:
                    if reader.extent().first == first_kept:
                        raise

    def _read_report(self, reader: JournalReader, query: ReportQuery, now: int, zone: ZoneInfo) -> ProductionReport:
        extent = reader.extent()
        if extent.since is None:
            raise InputError(f"{reader.path}: it holds no shop and no event")
        now = max(now, reader.last_written_at() or now)
        days = choose_days(query, now, zone)
        start = midnight_of(days.first, zone)
        reading = self._take_reading(reader, max(start, extent.since), zone)

        last_periods = reading.ledger.working_time.periods(query.by, days.last, days.last)
        end = max([midnight_of(days.last + ONE_DAY, zone), *(period.end for period in last_periods)])
        # The shifts may change before the last day, so a report by shift reads one more day.
        end += DAY_MS if query.by == "shift" else 0
        _advance(reading, reader, extent.last if end > now else reader.event_number_at(end) or 0)
        # A late report brings more facts, which may in turn have been corrected.
        while reading.replay.number < extent.last:
            until = _find_last_relevant_event(reading, reader, start, end)
            if until == reading.replay.number:
                break
            _advance(reading, reader, until)
        reading.ledger.pass_time(min(end, now), reading.plans)

        report = build_report(reading.ledger, days, query.by, now, KeptHistory(extent.since, extent.dropped > 0))
        report["notes"] += reading.replay.faults[:10]
        reading.used_at_s = time.monotonic()
        self._readings = [reading, *self._readings][:MAX_READINGS]
        return report

    def _take_reading(self, reader: JournalReader, start: int, zone: ZoneInfo) -> _Reading:
        """Return a kept reading that can be continued for a report from `start`, or else begin a new one.

        The caller puts it back, so that one which an error has left half done is not used again.
        """
        self._readings = [each for each in self._readings if time.monotonic() - each.used_at_s < MAX_READING_IDLE_S]
        plan = reader.plan_header_at(start)
        extent = reader.extent()
        # The replay begins before the plan that is in force at the start, because its times need its floor state.
        last_needless = min(reader.event_number_at(start - 1) or 0, plan.number if plan else extent.last)
        first_number = max(extent.first, reader.snapshot_number_until(last_needless))
        for reading in self._readings:
            if (
                start - MAX_SURPLUS_HISTORY_MS <= reading.since <= start
                and first_number <= reading.replay.number <= extent.last
                and reading.ledger.working_time.zone is zone
            ):
                self._readings.remove(reading)
                return reading
        replay = JournalReplay.at(reader, first_number)
        if replay.floor is None:
            raise InputError(f"{reader.path}: it holds no shop")
        ledger = ProductionLedger(replay.floor, zone, start, self._groupings)
        return _Reading(start, replay, ledger, StoredPlans(plan.plan_id if plan else 0))


def _advance(reading: _Reading, reader: JournalReader, until: int) -> None:
    """Add the events up to the one numbered `until` to the ledger."""
    replay = reading.replay
    reading.plans.open(reader, max(until, replay.number))
    reading.plans.pass_event(replay.number, reading.ledger.floor)
    for applied in replay.advance(reader, until):
        reading.ledger.add(applied.event, applied.after, applied.received, reading.plans)
        reading.plans.pass_event(replay.number, applied.after)


def _find_last_relevant_event(reading: _Reading, reader: JournalReader, start: int, end: int) -> int:
    """Return the number of the last event that can change the figures of a span whose own events have been read."""
    ledger = reading.ledger
    return searches.find_last_event_about(
        reader,
        after=reading.replay.number,
        dated_before=end,
        order_ids=ledger.orders_with_facts(start, end),
        stopped_machines={part.machine for part in ledger.stops if part.end is None and part.reason is None},
    )
