"""Tests the board's list of alarms."""

import pytest

from flowdispatch.adapters.journal.forms import StoredAlarm
from flowdispatch.adapters.journal.writer import Journal
from flowdispatch.daemon.board.alarm_list import MAX_LISTED_ALARMS, AlarmList
from flowdispatch.shop.alarms import standing_alarms
from flowdispatch.shop.messages.dispatch import Alarm
from tests.support.builders import MONDAY, floor_after, make_shop, order, planner_event, report

SHOP = make_shop({"cut": 1, "paint": 1}, {"A": {"cut": 1, "paint": 1}}, floor={"unexpected": "follow"})


@pytest.fixture
def journal(tmp_path):
    with Journal(tmp_path) as opened:
        yield opened


def test_a_flood_of_shortfalls_hides_neither_a_fault_nor_a_mistake(journal):
    alarms = AlarmList(journal.board_log)
    alarms.add({"kind": "journal", "message": "the disk is full"}, MONDAY)
    floor = floor_after(SHOP, order("scanned"), report("paint-1", "scanned", "finish"))
    for number in range(3 * MAX_LISTED_ALARMS):
        name = f"short-{number}"
        now = MONDAY + 1 + number
        floor = floor_after(floor, order(name, quantity=9), report("cut-1", name, "finish", 8, scrap=1), now=now)
        [alarm] = standing_alarms(SHOP, floor.orders[name]).values()
        alarms.add(alarm, now)
    view = alarms.view(floor)
    kinds = [entry["kind"] for entry in view["alarms"]]
    assert (kinds.count("journal"), kinds.count("doubtful_finish")) == (1, 1)
    assert kinds.count("shortfall") == 2 * MAX_LISTED_ALARMS - 1
    assert kinds.count("shortfall") + view["unlisted"] == 3 * MAX_LISTED_ALARMS


def test_an_alarm_is_listed_once_with_its_present_remedy_until_it_is_cleared(journal):
    alarms = AlarmList(journal.board_log)
    floor = floor_after(SHOP, order("a"), report("cut-1", "a", "progress", 50))
    [alarm] = standing_alarms(SHOP, floor.orders["a"]).values()
    alarms.add(alarm | {"message": "an earlier count"}, MONDAY)
    alarms.add(alarm | {"remedy": alarm["remedy"] | {"step": 2}}, MONDAY + 1)
    assert alarms.view(floor)["alarms"] == [alarm | {"at": MONDAY + 1, "standing": True}]

    floor = floor_after(floor, planner_event("correct_count", "a", step=1, done=1))
    for alarm_id in (alarm["alarm_id"], "unknown"):
        alarms.add({"kind": "cleared", "message": "it is over", "alarm_id": alarm_id}, MONDAY + 2)
    [entry] = alarms.view(floor)["alarms"]
    assert (entry["kind"], entry["cleared_at"], entry.get("remedy")) == ("unexpected", MONDAY + 2, None)


def test_the_latest_alarms_come_back_from_the_journal_and_take_bounded_room(tmp_path):
    floor = floor_after(SHOP)
    with Journal(tmp_path) as journal:
        alarms = AlarmList(journal.board_log)
        for number in range(3 * MAX_LISTED_ALARMS):
            alarms.add({"kind": "signal", "message": f"fault {number}"}, MONDAY + number)
            journal.store_board_changes()
        alarms.add({"kind": "repair_overdue", "message": "it is late", "alarm_id": "repair/cut-1"}, MONDAY + 1000)
        journal.store_board_changes()
        assert journal.query_value("SELECT count(*) FROM board_entries") == MAX_LISTED_ALARMS
        assert journal.query_value("PRAGMA synchronous") == 2
    with Journal(tmp_path) as journal:
        restored = AlarmList(journal.board_log)
    assert restored.view(floor) == alarms.view(floor)
    restored.clear_ended_repairs(floor, MONDAY + 2000)
    assert restored.view(floor)["alarms"][0]["cleared_at"] == MONDAY + 2000


def test_every_field_of_an_alarm_has_a_stored_form():
    assert Alarm.__annotations__.keys() <= StoredAlarm.__annotations__.keys()
