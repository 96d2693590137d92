"""Snapshots, stored plans and retention, and the journal that every later version must open."""

import json
import shutil
import sqlite3
from contextlib import closing
from itertools import islice

import pytest
from hypothesis import given

from flowdispatch.adapters.broker.topics import Topics
from flowdispatch.adapters.journal.backups import verify_journal
from flowdispatch.adapters.journal.forms import FORMAT
from flowdispatch.adapters.journal.reader import JournalDamagedError
from flowdispatch.adapters.journal.records import FloorSnapshot
from flowdispatch.adapters.journal.writer import Journal, JournalError
from flowdispatch.adapters.mqtt.codec import decode, message_digest
from flowdispatch.daemon.ingest import EventIngest, Submission, restore_dispatcher
from flowdispatch.daemon.persistence.maintenance import JournalMaintenance
from flowdispatch.daemon.persistence.replay import JournalReplay, build_plan_record, placements_from_record
from flowdispatch.daemon.planner import Planner
from flowdispatch.shop.events import ShopEvent
from flowdispatch.shop.settings.sections import JournalOptions, Settings
from flowdispatch.shop.values import DAY_MS, HOUR_MS, YEAR_MS
from flowdispatch.shop.workload import Workload
from flowdispatch.solver.replan import quick_replan, retime
from tests.support.command import run_in_process
from tests.support.floor_state import full_state
from tests.support.json_values import contains
from tests.support.line_shop import order, shop
from tests.support.paths import ROOT
from tests.support.strategies import property_settings, workloads
from tests.support.traffic import traffic

NOW = 1_800_000_000_000
LINE = shop()
FIXTURES = ROOT / "tests/journals"


@property_settings(40)
@given(workloads(max_events=20))
def test_a_snapshot_and_a_stored_plan_come_back_whole(kernels, workload):
    floor = FloorSnapshot.from_bytes(FloorSnapshot(1, None, workload.floor).to_bytes()).floor
    assert full_state(floor) == full_state(workload.floor)
    plan = quick_replan(workload, (), "default", None)
    restored_plan = retime(
        Workload.from_floor(floor, workload.now), placements_from_record(build_plan_record(plan, 1, 1, "", None, 50))
    )
    assert restored_plan.lists == plan.lists


class SimulatedDaemon:
    """The daemon's ingest and journal maintenance, on a clock that the test sets.

    `floors` keeps the floor states by event number and `plans` the plans by id, for comparison with the journal.
    """

    def __init__(self, journal, options):
        self.journal = journal
        self.now = NOW
        self.dispatcher, _ = restore_dispatcher(journal, LINE, Settings(journal=options), Planner())
        self.ingest = EventIngest(self.dispatcher, journal, Topics("p"))
        self.maintenance = JournalMaintenance(journal, self.dispatcher)
        self.messages = enumerate(traffic(LINE, 1, 5, lambda: self.now))
        self.floors = {}
        self.plans = {}
        self.ingest.commit([Submission(lambda _: ShopEvent(shop=LINE), lambda _: None)], NOW)

    def send(self, topic, message, retained=False):
        """Submit one MQTT message, and return the status of its acknowledgement."""
        payload = json.dumps(message).encode()
        acks = []
        event = decode(["in", *topic.split("/")], payload, LINE.zone)
        self.ingest.commit(
            [Submission(lambda _: event, acks.append, "", message_digest(topic, payload), retained)], self.now
        )
        return acks[0]["status"]

    def run_days(self, days):
        """Let days pass. Twice a day, submit four messages, replan and maintain the journal."""
        for _ in range(2 * days):
            self.now += 12 * HOUR_MS
            for number, (topic, message) in islice(self.messages, 4):
                assert self.send(topic, message | {"event_id": f"e{number}"}) == "accepted"
            if housekeeping := self.dispatcher.next_housekeeping():
                due_at, event = housekeeping
                if due_at <= self.now:
                    self.ingest.commit([Submission(lambda _, event=event: event, lambda _: None)], self.now)
            if decision := self.dispatcher.replan(self.now):
                self.maintenance.store_plan(decision, self.journal.number)
                self.plans[decision.plan_id] = decision.plan
            self.floors[self.journal.number] = self.dispatcher.floor
            self.maintenance.snapshot_and_prune(self.now, at_rest=True)


@pytest.fixture
def simulation(tmp_path, kernels):
    with Journal(tmp_path) as journal:
        yield SimulatedDaemon(journal, JournalOptions(keep_days=5))


def test_old_history_is_dropped_while_every_kept_moment_and_every_id_is_still_known(simulation):
    journal = simulation.journal
    assert simulation.send("order", order("old")) == "accepted"
    simulation.send("order", {"order_id": "old", "action": "cancel"})
    simulation.run_days(20)
    assert verify_journal(journal) == []
    extent = journal.extent()
    assert 5 * DAY_MS <= simulation.now - extent.since <= 7 * DAY_MS
    kept = [number for number in simulation.floors if number >= extent.first]
    assert 10 <= len(kept) < len(simulation.floors)
    for number in kept:
        assert full_state(JournalReplay.at(journal, number).floor) == full_state(simulation.floors[number])
    stored = {plan_id: record for plan_id in simulation.plans if (record := journal.plan(plan_id))}
    assert len(stored) == len(kept) - 1
    for plan_id, record in stored.items():
        assert record.lists == build_plan_record(simulation.plans[plan_id], 0, 0, "", None, 0).lists

    assert "old" not in simulation.dispatcher.floor.orders
    assert simulation.send("order", order("old"), retained=True) == "duplicate"
    assert {simulation.send("order", order("X", event_id=f"e{number}")) for number in range(20)} == {"duplicate"}


def test_a_retained_message_that_was_rejected_does_not_apply_when_it_comes_again(simulation):
    finish = "progress/lathe", {"order_id": "N", "action": "finish", "event_id": "f"}
    assert simulation.send(*finish) == "rejected"
    simulation.send("order", order("N"))
    assert [simulation.send(*finish, retained=retained) for retained in (True, False, True)] == [
        "rejected",
        "accepted",
        "duplicate",
    ]


def test_nothing_is_acknowledged_into_a_journal_that_has_been_deleted(simulation):
    simulation.journal.path.unlink()
    with pytest.raises(JournalError, match="deleted, moved or replaced"):
        simulation.send("order", order("Z"))
    assert not simulation.dispatcher.floor.orders


def test_a_clock_that_jumps_years_ahead_does_not_drop_the_history(simulation):
    simulation.run_days(4)
    simulation.now += 3 * YEAR_MS
    simulation.run_days(1)
    assert simulation.journal.extent().since < NOW + 2 * DAY_MS


def test_the_limit_in_megabytes_comes_before_the_one_in_days(tmp_path, kernels):
    with Journal(tmp_path) as journal:
        simulation = SimulatedDaemon(journal, JournalOptions.model_construct(keep_days=90, keep_megabytes=0.11))
        simulation.run_days(40)
        assert 2 * DAY_MS < simulation.now - journal.extent().since < 30 * DAY_MS
        assert full_state(JournalReplay.at(journal).floor) == full_state(simulation.dispatcher.floor)


@pytest.mark.parametrize("damage", ["body = substr(body, 1, 99)", "number = number - 1"])
def test_a_damaged_snapshot_falls_back_to_an_older_one_and_a_missing_event_is_damage(simulation, damage):
    simulation.run_days(3)
    with closing(sqlite3.connect(simulation.journal.path)) as db, db:
        db.execute(f"UPDATE snapshots SET {damage} WHERE id = (SELECT max(id) FROM snapshots)")
    dispatcher, _ = restore_dispatcher(simulation.journal, LINE, Settings(), Planner())
    assert full_state(dispatcher.floor) == full_state(simulation.dispatcher.floor)
    assert "snapshot 3 is damaged" in dispatcher.take_alarms()[0]["message"]
    assert [fault[:10] for fault in verify_journal(simulation.journal)] == ["snapshot 3"]

    with closing(sqlite3.connect(simulation.journal.path)) as db, db:
        db.execute("DELETE FROM events WHERE number = ?", [simulation.journal.number - 5])
    with pytest.raises(JournalDamagedError, match=f"event {simulation.journal.number - 5} is missing"):
        restore_dispatcher(simulation.journal, LINE, Settings(), Planner())


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_journal_of_every_released_format_opens_whole(version, tmp_path, kernels):
    """Each fixture has every kind of event, a snapshot and pruned history. Never rewrite one."""
    shutil.copy(FIXTURES / f"format-{version}.sqlite", tmp_path / "journal.sqlite")
    expected = json.loads((FIXTURES / f"format-{version}.json").read_text(encoding="utf-8"))
    with Journal(tmp_path) as journal:
        assert verify_journal(journal) == []
        assert all(map(journal.has_event_id, expected["event_ids"]))
        replay = JournalReplay.at(journal, journal.extent().first)
        assert {change.event.kind for change in replay.advance(journal)} == set(expected["kinds"])
        assert replay.faults == []
        assert full_state(replay.floor) == full_state(JournalReplay.at(journal).floor)

    assert contains(json.loads(run_in_process(tmp_path, "replay", "--state", ".", "--json").stdout), expected["replay"])
