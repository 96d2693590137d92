"""A journal of format 1 is migrated whole, and reads as it did in the release that wrote it.

That release wrote `format-1-killed` from a random, untidy history, and was then killed. The last commits are only in
the write-ahead log. `format-1-killed.json.gz` has its event ids, and what its own `replay --json` gave for each plan.
"""

import gzip
import json
import multiprocessing
import os
import shutil
import signal
import sqlite3
from contextlib import closing
from itertools import count

import pytest

from flowdispatch.adapters.broker.topics import Topics
from flowdispatch.adapters.journal.backups import verify_journal
from flowdispatch.adapters.journal.forms import FORMAT
from flowdispatch.adapters.journal.reader import JournalReader
from flowdispatch.adapters.journal.writer import Journal
from flowdispatch.cli.journal_moment import find_moment
from flowdispatch.daemon.ingest import EventIngest, Submission, restore_dispatcher
from flowdispatch.daemon.persistence.replay import JournalReplay
from flowdispatch.daemon.planner import Planner
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import Format1ProgressEvent, PlannerEvent
from flowdispatch.shop.settings.sections import Settings
from tests.support.command import run_in_process
from tests.support.floor_state import full_state
from tests.support.json_values import contains
from tests.support.paths import ROOT
from tests.support.stored_samples import EVENTS, PLACEMENTS, PLAN

FIXTURES = ROOT / "tests/journals"
RELEASED = json.loads(gzip.decompress((FIXTURES / "format-1-killed.json.gz").read_bytes()))
COPY = "journal-format-1.sqlite"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURES / "format-1-killed", tmp_path / "state")


def read_rows(path):
    """Return a journal's format, and its rows in the tables and columns of format 1."""
    with JournalReader(path) as reader:
        tables = {name for (name,) in reader.query_rows("SELECT name FROM sqlite_schema WHERE type = 'table'")}
        rows = {}
        for table in tables - {"forgotten_orders", "renames", "board_entries"}:
            columns = [name for (name,) in reader.query_rows("SELECT name FROM pragma_table_info(?)", table)]
            rows[table] = reader.query_rows(f"SELECT {', '.join(sorted(set(columns) - {'format'}))} FROM {table}")
        return reader.format, rows


def migrate(folder):
    with Journal(folder) as journal:
        assert verify_journal(journal) == []


@pytest.mark.parametrize("name", ["format-1-killed", "format-1.sqlite", "format-1-all-fields.sqlite"])
def test_every_row_stays_in_the_journal_and_in_its_copy(tmp_path, name):
    if name.endswith(".sqlite"):
        shutil.copy(FIXTURES / name, tmp_path / "journal.sqlite")
    else:
        shutil.copytree(FIXTURES / name, tmp_path, dirs_exist_ok=True)
    _, rows = read_rows(tmp_path / "journal.sqlite")
    migrate(tmp_path)
    assert read_rows(tmp_path / "journal.sqlite") == (FORMAT, rows)
    assert read_rows(tmp_path / COPY) == (1, rows)


def test_a_migrated_journal_has_the_tables_of_a_new_one(folder, tmp_path):
    def read_schema(state_folder):
        with Journal(state_folder) as journal:
            return journal.query_rows(
                "SELECT part.name, field.* FROM sqlite_schema AS part "
                "LEFT JOIN pragma_table_info(part.name) AS field ORDER BY part.name, cid"
            )

    assert read_schema(folder) == read_schema(tmp_path / "new")


def test_every_plan_and_its_floor_are_shown_as_the_release_showed_them(folder, kernels):
    with Journal(folder) as journal:
        assert all(map(journal.has_event_id, RELEASED["event_ids"]))
        for plan_id, released in RELEASED["plans"].items():
            moment = find_moment(journal, at=None, plan_id=int(plan_id), event_number=None, event_count=1)
            assert contains(moment, released), f"plan {plan_id}"


def test_each_old_snapshot_gives_the_state_that_the_events_before_it_give(folder):
    with Journal(folder) as journal:
        replay = JournalReplay()
        snapshots = [journal.snapshot(snapshot_id) for snapshot_id in reversed(journal.snapshot_ids(journal.number))]
        assert len(snapshots) > 3
        for snapshot in snapshots:
            list(replay.advance(journal, snapshot.number))
            assert full_state(replay.floor) == full_state(snapshot.floor)


def test_every_field_of_format_1_is_read(tmp_path):
    shutil.copy(FIXTURES / "format-1-all-fields.sqlite", tmp_path / "journal.sqlite")
    stored = json.loads((FIXTURES / "format-1-all-fields.json").read_text(encoding="utf-8"))
    with Journal(tmp_path) as journal:
        events = [record.to_event() for _, record in journal.entries()]
        floor = journal.snapshot(1).floor
        assert journal.plan(PLAN.plan_id) == PLAN._replace(format=1)
        assert journal.latest_plan() == (PLAN.plan_id, PLACEMENTS)
    for event, sample in zip(events[1:], EVENTS[1 : len(stored["events"])], strict=True):
        later_fields = dict.fromkeys(vars(sample).keys() & {"author", "operator"})
        assert vars(event) == vars(sample) | later_fields
    assert {type(event) for event in events if event.kind == "progress"} == {Format1ProgressEvent}
    assert floor.shop == events[0].shop
    step = floor.orders["A"].steps[0]
    assert (step.status, step.machine, step.reported, step.scrap, step.pinned_machine) == (
        "paused", "saw", 3.5, 6.5, "laser"
    )  # fmt: skip
    assert floor.machines["saw"].running == (("A", 0),)
    assert floor.undo_records["saw"][0].orders == ((floor.orders["C"], floor.orders["A"]),)


def migrate_until_killed(folder, last_statement):
    """Open the journal, and kill this process just before an SQL statement, by its number."""
    connect = sqlite3.connect
    numbers = count(1)

    def count_statement(_):
        if next(numbers) == last_statement:
            os.kill(os.getpid(), signal.SIGKILL)

    def connect_with_trace(*arguments, **options):
        db = connect(*arguments, **options)
        db.set_trace_callback(count_statement)
        return db

    sqlite3.connect = connect_with_trace
    with Journal(folder):
        pass


def test_a_migration_survives_a_kill_before_any_statement(folder):
    """Each attempt finds what the one before it has left, and comes one statement further."""
    _, rows = read_rows(folder / "journal.sqlite")
    attempts_with_a_copy = 0
    multiprocessing.set_forkserver_preload([__name__])
    for statement in count(1):
        process = multiprocessing.get_context("forkserver").Process(
            target=migrate_until_killed, args=(folder, statement)
        )
        process.start()
        process.join()
        assert process.exitcode == -signal.SIGKILL
        version, rows_now = read_rows(folder / "journal.sqlite")
        assert rows_now == rows
        if version == FORMAT:
            break
        attempts_with_a_copy += (folder / COPY).exists()
    assert attempts_with_a_copy > 8
    migrate(folder)
    assert read_rows(folder / COPY) == (1, rows)
    assert {path.name for path in folder.iterdir()} == {"journal.sqlite", COPY, "lock", "reached"}


def test_the_copy_of_another_journal_is_kept(folder):
    shutil.copy(FIXTURES / "format-1.sqlite", folder / COPY)
    _, rows = read_rows(folder / "journal.sqlite")
    migrate(folder)
    assert (folder / COPY).read_bytes() == (FIXTURES / "format-1.sqlite").read_bytes()
    assert read_rows(folder / "journal-format-1-2.sqlite") == (1, rows)


def test_a_journal_that_cannot_be_copied_is_not_migrated(folder):
    before = read_rows(folder / "journal.sqlite")
    (folder / "journal.copying").mkdir()
    with pytest.raises(InputError, match="cannot upgrade the journal to format 2"):
        Journal(folder)
    assert read_rows(folder / "journal.sqlite") == before


def test_a_journal_that_has_lost_its_log_is_not_migrated(folder):
    (folder / "journal.sqlite-wal").unlink()
    with pytest.raises(InputError, match="were acknowledged"):
        Journal(folder)
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (1,)


def test_replay_backup_and_restore_take_format_1_and_leave_it_as_it_is(folder, tmp_path, kernels):
    files = {path: path.read_bytes() for path in (folder / "journal.sqlite", folder / "journal.sqlite-wal")}
    shown = json.loads(run_in_process(tmp_path, "replay", "--state", folder, "--json").stdout)
    assert run_in_process(tmp_path, "backup", "old.sqlite", "--state", folder).returncode == 0
    assert {path: path.read_bytes() for path in files} == files
    assert read_rows(tmp_path / "old.sqlite") == read_rows(folder / "journal.sqlite")

    assert run_in_process(tmp_path, "restore", "old.sqlite", "--state", "restored").returncode == 0
    migrate(tmp_path / "restored")
    assert json.loads(run_in_process(tmp_path, "replay", "--state", "restored", "--json").stdout) == shown


def test_an_order_that_was_forgotten_before_the_migration_can_be_reopened(folder):
    last_seen = {order["order_id"]: order for moment in RELEASED["plans"].values() for order in moment["orders"]}
    acks = []
    with Journal(folder) as journal:
        shop = JournalReplay.at(journal).floor.shop
        dispatcher, _ = restore_dispatcher(journal, shop, Settings(), Planner())
        forgotten = [order for order_id, order in last_seen.items() if order_id not in dispatcher.floor.orders]
        # An order whose pieces were all scrapped has no work to reopen.
        finished = [
            order["order_id"]
            for order in forgotten
            if order["status"] == "done" and all(step["scrap"] < order["quantity"] for step in order["steps"])
        ]
        events = [PlannerEvent(action="reopen", order_id=order_id) for order_id in finished]
        batch = [Submission(lambda _, event=event: event, acks.append) for event in events]
        EventIngest(dispatcher, journal, Topics("p")).commit(batch, journal.last_written_at())
        assert JournalReplay.at(journal).floor == dispatcher.floor
    assert len(finished) > 3
    assert [ack["error"] for ack in acks] == [None] * len(finished)
    assert [dispatcher.floor.orders[order_id].closed for order_id in finished] == [None] * len(finished)
