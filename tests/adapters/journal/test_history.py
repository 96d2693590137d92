"""Snapshots, stored plans and retention, and the journal that every later version must open."""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import astuple
from itertools import islice

import pytest
from hypothesis import given

from flowdispatch.adapters.journal.backups import verify_journal
from flowdispatch.adapters.journal.reader import JournalDamagedError
from flowdispatch.adapters.journal.records import FORMAT, FloorSnapshot
from flowdispatch.adapters.journal.writer import Journal, JournalError
from flowdispatch.adapters.mqtt.codec import decode, message_digest
from flowdispatch.adapters.mqtt.topics import Topics
from flowdispatch.daemon.ingest import EventIngest, Submission, restore_dispatcher
from flowdispatch.daemon.persistence.maintenance import JournalMaintenance
from flowdispatch.daemon.persistence.replay import JournalReplay, build_plan_record, placements_from_record
from flowdispatch.daemon.planner import Planner
from flowdispatch.shop.events import ShopEvent
from flowdispatch.shop.settings.sections import JournalOptions, Settings
from flowdispatch.shop.values import DAY, HOUR, YEAR
from flowdispatch.shop.workload import Workload
from flowdispatch.solver.replan import quick_replan, retime
from tests.support.command import run_in_process
from tests.support.line_shop import order, shop
from tests.support.paths import ROOT
from tests.support.strategies import property_settings, workloads
from tests.support.traffic import traffic

NOW, LINE = 1_800_000_000_000, shop()
FIXTURES = ROOT / "tests/journals"


def whole(floor):
    """Also what `==` leaves out."""
    traces = {machine: [astuple(each) for each in some] for machine, some in floor.undo_records.items()}
    books = [[(name, astuple(each)) for name, each in book.items()] for book in (floor.orders, floor.machines)]
    return floor, books, [astuple(each) for each in floor.calendar_exceptions.values()], traces


@property_settings(40)
@given(workloads(max_events=20))
def test_a_snapshot_and_a_stored_plan_come_back_whole(kernels, workload):
    floor = FloorSnapshot.from_bytes(FloorSnapshot(1, None, workload.floor).to_bytes()).floor
    assert whole(floor) == whole(workload.floor)
    plan = quick_replan(workload, (), "default", None)
    again = retime(
        Workload.of(floor, workload.now), placements_from_record(build_plan_record(plan, 1, 1, "", None, 50))
    )
    assert again.lists == plan.lists


class Plant:
    """The daemon's storing and upkeep, on a clock that the test sets."""

    def __init__(self, journal, options):
        self.journal, self.now = journal, NOW
        self.dispatcher, _ = restore_dispatcher(journal, LINE, Settings(journal=options), Planner())
        self.intake, self.upkeep = (
            EventIngest(self.dispatcher, journal, Topics("p")),
            JournalMaintenance(journal, self.dispatcher),
        )
        self.stream, self.floors, self.plans = enumerate(traffic(LINE, 1, 5, lambda: self.now)), {}, {}
        self.intake.commit([Submission(lambda _: ShopEvent(shop=LINE), lambda _: None)], NOW)

    def send(self, topic, message, retained=False):
        payload, acks = json.dumps(message).encode(), []
        event = decode(["in", *topic.split("/")], payload, LINE.zone)
        self.intake.commit(
            [Submission(lambda _: event, acks.append, "", message_digest(topic, payload), retained)], self.now
        )
        return acks[0]["status"]

    def live(self, days):
        for _ in range(2 * days):
            self.now += 12 * HOUR
            for number, (topic, message) in islice(self.stream, 4):
                assert self.send(topic, message | {"event_id": f"e{number}"}) == "accepted"
            if (due := self.dispatcher.next_housekeeping()) and due[0] <= self.now:
                self.intake.commit([Submission(lambda _, due=due: due[1], lambda _: None)], self.now)
            if decision := self.dispatcher.replan(self.now):
                self.upkeep.store(decision, self.journal.number)
                self.plans[decision.plan_id] = decision.plan
            self.floors[self.journal.number] = self.dispatcher.floor
            self.upkeep.tidy(self.now, at_rest=True)


@pytest.fixture
def plant(tmp_path, kernels):
    with Journal(tmp_path) as journal:
        yield Plant(journal, JournalOptions(keep_days=5))


def test_old_history_is_dropped_while_every_kept_moment_and_every_id_is_still_known(plant):
    journal = plant.journal
    assert plant.send("order", order("old")) == "accepted"
    plant.send("order", {"order_id": "old", "action": "cancel"})
    plant.live(20)
    assert verify_journal(journal) == []
    first, _, since = journal.extent()
    assert 5 * DAY <= plant.now - since <= 7 * DAY
    kept = [number for number in plant.floors if number >= first]
    assert 10 <= len(kept) < len(plant.floors)
    for number in kept:
        assert whole(JournalReplay.at(journal, number).floor) == whole(plant.floors[number])
    stored = {plan_id: record for plan_id in plant.plans if (record := journal.plan(plan_id))}
    assert len(stored) == len(kept) - 1
    for plan_id, record in stored.items():
        assert record.lists == build_plan_record(plant.plans[plan_id], 0, 0, "", None, 0).lists

    assert "old" not in plant.dispatcher.floor.orders
    assert plant.send("order", order("old"), retained=True) == "duplicate"
    assert {plant.send("order", order("X", event_id=f"e{number}")) for number in range(20)} == {"duplicate"}


def test_a_retained_message_that_was_rejected_does_not_apply_when_it_comes_again(plant):
    finish = "progress/lathe", {"order_id": "N", "action": "finish", "event_id": "f"}
    assert plant.send(*finish) == "rejected"
    plant.send("order", order("N"))
    assert [plant.send(*finish, retained=retained) for retained in (True, False, True)] == [
        "rejected",
        "accepted",
        "duplicate",
    ]


def test_nothing_is_acknowledged_into_a_journal_that_has_been_deleted(plant):
    plant.journal.path.unlink()
    with pytest.raises(JournalError, match="deleted, moved or replaced"):
        plant.send("order", order("Z"))
    assert not plant.dispatcher.floor.orders


def test_a_clock_that_jumps_years_ahead_does_not_drop_the_history(plant):
    plant.live(4)
    plant.now += 3 * YEAR
    plant.live(1)
    assert plant.journal.extent().since < NOW + 2 * DAY


def test_the_limit_in_megabytes_comes_before_the_one_in_days(tmp_path, kernels):
    with Journal(tmp_path) as journal:
        plant = Plant(journal, JournalOptions.model_construct(keep_days=90, keep_megabytes=0.09))
        plant.live(40)
        assert 2 * DAY < plant.now - journal.extent().since < 30 * DAY
        assert whole(JournalReplay.at(journal).floor) == whole(plant.dispatcher.floor)


@pytest.mark.parametrize("damage", ["body = substr(body, 1, 99)", "number = number - 1"])
def test_a_damaged_snapshot_gives_way_to_an_older_one_and_a_missing_event_is_damage(plant, damage):
    plant.live(3)
    with closing(sqlite3.connect(plant.journal.path)) as db, db:
        db.execute(f"UPDATE snapshots SET {damage} WHERE id = (SELECT max(id) FROM snapshots)")
    dispatcher, _ = restore_dispatcher(plant.journal, LINE, Settings(), Planner())
    assert whole(dispatcher.floor) == whole(plant.dispatcher.floor)
    assert "snapshot 3 is damaged" in dispatcher.take_alarms()[0]["message"]
    assert [fault[:10] for fault in verify_journal(plant.journal)] == ["snapshot 3"]

    with closing(sqlite3.connect(plant.journal.path)) as db, db:
        db.execute("DELETE FROM events WHERE number = ?", [plant.journal.number - 5])
    with pytest.raises(JournalDamagedError, match=f"event {plant.journal.number - 5} is missing"):
        restore_dispatcher(plant.journal, LINE, Settings(), Planner())


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_journal_of_every_released_format_opens_whole(version, tmp_path, kernels):
    """Each fixture has every kind of event, a snapshot and pruned history. Never rewrite one."""
    shutil.copy(FIXTURES / f"format-{version}.sqlite", tmp_path / "journal.sqlite")
    expected = json.loads((FIXTURES / f"format-{version}.json").read_text(encoding="utf-8"))
    with Journal(tmp_path) as journal:
        assert verify_journal(journal) == []
        assert all(map(journal.has_event_id, expected["event_ids"]))
        folded = JournalReplay.at(journal, journal.extent().first)
        assert {change.event.kind for change in folded.advance(journal)} == set(expected["kinds"])
        assert folded.faults == [] and whole(folded.floor) == whole(JournalReplay.at(journal).floor)

    def covers(found, wanted):
        if isinstance(wanted, dict):
            return all(covers(found[key], value) for key, value in wanted.items())
        if isinstance(wanted, list):
            return len(found) == len(wanted) and all(map(covers, found, wanted))
        return found == wanted

    assert covers(json.loads(run_in_process(tmp_path, "replay", "--state", ".", "--json").stdout), expected["replay"])
