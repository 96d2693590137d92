"""Runs the virtual factory through the days before the demo, so that the demo opens on a floor that is at work."""

from pathlib import Path

from ...adapters.journal.records import EventRecord
from ...adapters.journal.writer import Journal
from ...daemon.dispatcher import Dispatcher
from ...daemon.persistence.maintenance import JournalMaintenance
from ...shop.events import ProgressEvent, ShopEvent
from ...shop.floor import Floor
from ...shop.values import HOUR_MS, YEAR_MS
from ...sim.factory import Factory, FactoryEvent
from .config import DemoConfig


def simulate_history(config: DemoConfig, state_folder: Path, until: int) -> Factory:
    """Write a journal of what happened before `until`, and return the factory as it stands then.

    The daemon's own dispatcher makes the plans. To save time it never searches, and it plans only when an order arrives
    or a machine stops or starts.
    """
    start = _find_start(config, until)
    reports: list[FactoryEvent] = []
    factory = Factory(config.shop_with_drift(), config.scenario, start, reports.append)
    dispatcher = Dispatcher(Floor.empty(config.shop), config.settings)
    records = [EventRecord.from_event(ShopEvent(shop=config.shop), start)]
    with Journal(state_folder) as journal:
        maintenance = JournalMaintenance(journal, dispatcher)
        while factory.now < until:
            factory.advance(min(factory.next_event_at or until, until))
            for report in reports:
                dispatcher.apply_event(report, factory.now)
                records.append(EventRecord.from_event(report, factory.now))
            needs_plan = any(not isinstance(report, ProgressEvent) for report in reports)
            reports.clear()
            if needs_plan and (decision := dispatcher.replan(factory.now)):
                journal.append(records)
                records.clear()
                maintenance.store_plan(decision, journal.number)
                for dispatch in decision.lists:
                    factory.receive_list(dispatch)
        journal.append(records)
    return factory


def _find_start(config: DemoConfig, until: int) -> int:
    """Return the instant that lies the history's length of open time before `until`, but at most about a year."""
    calendar = config.shop.calendar
    span = max(HOUR_MS, config.history_ms)
    while span < YEAR_MS and calendar.open_time(until - span, until) < config.history_ms:
        span *= 2
    missing = config.history_ms
    start = until - 1
    for opens, closes in reversed(calendar.windows(until - min(span, YEAR_MS), until)):
        start = max(opens, closes - missing)
        missing -= closes - start
        if not missing:
            break
    return start
