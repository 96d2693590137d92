"""The journal restores the floor state after a restart, and is refused if it is damaged, missing or too new."""

import json
import sqlite3
import zlib
from contextlib import closing
from pathlib import Path

import pytest

from flowdispatch.adapters.broker.topics import Topics
from flowdispatch.adapters.journal.folder import default_state_folder
from flowdispatch.adapters.journal.forms import FORMAT
from flowdispatch.adapters.journal.records import EventRecord, PlanRecord
from flowdispatch.adapters.journal.writer import Journal
from flowdispatch.daemon.ingest import EventIngest, Submission, restore_dispatcher
from flowdispatch.daemon.planner import Planner
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import MachineEvent, OrderEvent, ProgressEvent, ShopEvent
from flowdispatch.shop.settings.sections import Settings
from tests.support.line_shop import order, shop

NOW = 1_800_000_000_000
LINE = shop(shifts=[{"start": "06:00", "end": "22:00"}], holidays=["2027-01-01"])


def restore(journal, configured_shop=LINE):
    """Return the dispatcher that a start would have, and whether the journal's shop is the configured one."""
    return restore_dispatcher(journal, configured_shop, Settings(), Planner())


@pytest.fixture
def floor(tmp_path):
    """The floor after some events, which are in a closed journal in `tmp_path`."""
    events = [
        ShopEvent(shop=LINE),
        OrderEvent(**order("needle", 2.5, event_id="haystack", due="2027-03-01", priority=3)),
        ProgressEvent(machine="saw-2", order_id="needle", action="progress", done=1),
        MachineEvent(machine="saw-2", state="down", reason="blade"),
    ]
    with Journal(tmp_path) as journal:
        dispatcher, _ = restore(journal)
        ingest = EventIngest(dispatcher, journal, Topics("p"))
        for number, event in enumerate(events):
            ingest.commit([Submission(lambda _, event=event: event, lambda _: None)], NOW + 5000 * number)
    assert dispatcher.floor.machines["saw-2"].down
    return dispatcher.floor


def test_a_restart_comes_back_to_the_same_floor(tmp_path, floor):
    with Journal(tmp_path) as journal:
        dispatcher, same_shop = restore(journal)
    assert (dispatcher.floor, same_shop, dispatcher.take_alarms()) == (floor, True, [])


def test_old_events_replay_against_the_shop_of_their_time(tmp_path, floor):
    other = shop(products=[{"name": "bolt", "route": [{"stage": "turning", "per_unit": 1}]}])
    with Journal(tmp_path) as journal:
        dispatcher, same_shop = restore(journal, other)
    assert (dispatcher.floor, same_shop) == (floor, False)


def test_an_event_is_on_disk_when_it_is_answered(tmp_path, floor):
    stored = []

    def reply(ack):
        with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as db:
            stored.extend(db.execute("SELECT kind FROM events WHERE event_id = ?", (ack["event_id"],)))

    with Journal(tmp_path) as journal:
        dispatcher, _ = restore(journal)
        ingest = EventIngest(dispatcher, journal, Topics("p"))
        ingest.commit([Submission(lambda _: OrderEvent(**order("B", event_id="'; --")), reply)], NOW)
    assert stored == [("order",)]


def test_a_stored_event_that_no_longer_applies_raises_an_alarm_and_the_others_apply(tmp_path, floor):
    with Journal(tmp_path) as journal:
        journal.append(
            [EventRecord(NOW, "order", '{"order_id": "B"}'), EventRecord.from_event(OrderEvent(**order("C")), NOW)]
        )
        dispatcher, _ = restore(journal)
    assert list(dispatcher.floor.orders) == ["needle", "C"]
    assert "event 5 (order)" in dispatcher.take_alarms()[0]["message"]


def test_a_journal_that_has_gone_missing_is_not_made_anew(tmp_path, floor):
    for file in tmp_path.glob("journal.sqlite*"):
        file.unlink()
    with pytest.raises(InputError, match="the file is missing, but reached shows that there was one"):
        Journal(tmp_path)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: b"not a database" * 100,
        lambda data: data[: len(data) // 2],
        lambda data: data[:4096] + bytes(4096) + data[8192:],
        lambda data: data.replace(b'"quantity":2.5', b'"quantity":3.5'),
        lambda data: b"hayrick!".join(data.rsplit(b"haystack", 1)),
    ],
    ids=["emptied", "overwritten", "cut off", "a lost page", "a changed digit", "a changed index"],
)
def test_a_damaged_journal_is_refused_and_left_as_it_is(tmp_path, floor, damage):
    path = tmp_path / "journal.sqlite"
    damaged = damage(path.read_bytes())
    path.write_bytes(damaged)
    with pytest.raises(InputError, match=r"journal\.sqlite: the journal is damaged"), Journal(tmp_path) as journal:
        restore(journal)
    assert path.read_bytes() == damaged


def test_a_journal_from_a_newer_version_is_refused(tmp_path, floor):
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as db:
        db.execute(f"PRAGMA user_version = {FORMAT + 1}")
    with pytest.raises(InputError, match="written by a newer flowdispatch"):
        Journal(tmp_path)


def test_a_state_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file: cannot keep the state here"):
        Journal(tmp_path / "file")


def test_the_state_goes_where_systemd_or_xdg_say():
    assert default_state_folder("a/b", {"STATE_DIRECTORY": "/one:/two", "XDG_STATE_HOME": "/xdg"}) == Path("/one")
    assert default_state_folder("a/b", {"XDG_STATE_HOME": "/xdg"}) == Path("/xdg/flowdispatch/a%2Fb")
    assert default_state_folder("..", {}) == Path.home() / ".local/state/flowdispatch/%2E%2E"


def test_a_plan_keeps_its_causes_where_an_older_reader_ignores_them(tmp_path):
    causes = ({"code": "pieces_done", "args": {"machine": "saw-1", "order_id": "7", "done": 2}},)
    plans = [PlanRecord(1, 0, NOW, "why", None, 50, 0, {}), PlanRecord(2, 0, NOW, "why", None, 50, 0, {}, causes)]
    with Journal(tmp_path) as journal:
        for plan in plans:
            journal.store_plan(plan, [])
        assert [journal.plan(1), journal.plan(2)] == plans
        bodies = [json.loads(zlib.decompress(body)) for (body,) in journal.query_rows("SELECT body FROM plans")]
    assert bodies == [["why", None, 50, 0, {}]] * 2
