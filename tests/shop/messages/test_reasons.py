"""Tests the causes of plans: their codes, their English text, and their wording in each language of the terminal."""

import json
import re
from importlib.resources import files

import pytest

from flowdispatch.cli.render.dispatch_list import Translations
from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.shop.events import CalendarEvent, MachineEvent, UndoEvent
from flowdispatch.shop.messages.reasons import ENGLISH_BY_CODE, cause_of_event, format_reason, make_cause
from flowdispatch.shop.settings.sections import Settings
from tests.support.builders import cancel, down, floor_after, make_shop, minute, order, planner_event, report, up

MESSAGE_FILES = sorted((files("flowdispatch.adapters.web") / "static/messages").iterdir(), key=lambda file: file.name)
OVERTIME = CalendarEvent(entry_id="e", type="overtime", start="2027-01-02")
MAINTENANCE = CalendarEvent(entry_id="s", type="maintenance", start="2027-01-02", stage="cut", reason="oil")
FLOOR = floor_after(
    make_shop({"cut": 3}, {"A": {"cut": 1}}),
    order("o1"),
    down("cut-2"),
    MachineEvent(machine="cut-3", state="unknown"),
    MAINTENANCE,
)


def translate(language, *causes):
    """Return the causes as `flowdispatch watch` shows them."""
    return Translations(language).why({"reason": "no codes", "reasons": list(causes)})


@pytest.mark.parametrize("file", MESSAGE_FILES, ids=lambda file: file.name)
def test_every_code_has_a_wording_with_the_same_arguments_in_every_language(file):
    messages = json.loads(file.read_bytes())
    wordings = {key.removeprefix("why."): text for key, text in messages.items() if key.startswith("why.")}
    assert wordings.keys() == ENGLISH_BY_CODE.keys()
    for code, english in ENGLISH_BY_CODE.items():
        assert sorted(re.findall(r"{\w+}", wordings[code])) == sorted(re.findall(r"{\w+}", english))
        assert (wordings[code] == english) == (file.name == "en.json")


@pytest.mark.parametrize(
    ("event", "text"),
    [
        (order("o1"), "order o1 was changed"),
        (order("o2"), "order o2 arrived"),
        (cancel("o1"), "order o1 was cancelled"),
        (down("cut-1"), "cut-1 is down"),
        (down("cut-1", reason=""), "cut-1 is down"),
        (down("cut-2", reason="x"), "cut-2 is still down (x)"),
        (up("cut-2"), "cut-2 is up again"),
        (up("cut-3"), "cut-3 is heard again, and is up"),
        (MachineEvent(machine="cut-1", state="unknown", reason="x"), "the state of cut-1 is unknown (x)"),
        (report("cut-1", "o1", "changeover"), "cut-1 is changing over for order o1"),
        (report("cut-1", "o1", "start", 1), "cut-1 started order o1"),
        (report("cut-1", "o1", "progress"), "cut-1 started order o1"),
        (report("cut-1", "o1", "progress", 0), "cut-1 has done 0 of order o1"),
        (report("cut-1", "o1", "progress", 1.5, scrap=1), "cut-1 has done 1.5 and scrapped 1 of order o1"),
        (report("cut-1", "o1", "progress", scrap=1), "cut-1 has scrapped 1 of order o1"),
        (report("cut-1", "o1", "finish"), "cut-1 finished order o1"),
        (UndoEvent(machine="cut-1", undoes="e"), "cut-1 took back a report"),
        (planner_event("pin", "o1", machine="cut-1"), "order o1 was pinned to cut-1"),
        (planner_event("pin", "o1", machine="cut-1", position=2), "order o1 was pinned to position 2 on cut-1"),
        (planner_event("unpin", "o1"), "order o1 was unpinned"),
        (planner_event("hold", "o1"), "order o1 was put on hold"),
        (planner_event("release", "o1"), "the hold on order o1 was lifted"),
        (planner_event("rush", "o1"), "order o1 is rushed"),
        (planner_event("unrush", "o1"), "order o1 is no longer rushed"),
        (planner_event("pause"), "resequencing was paused"),
        (planner_event("resume"), "resequencing was resumed"),
        (OVERTIME, "overtime for the shop was planned"),
        (MAINTENANCE, "maintenance for cut was changed (oil)"),
        (CalendarEvent(entry_id="s", action="cancel"), "maintenance for cut was withdrawn (oil)"),
    ],
)
def test_the_cause_of_every_event_can_be_said_in_english_and_indonesian(event, text):
    cause = cause_of_event(event, FLOOR)
    assert format_reason([cause]) == translate("en", cause) == text
    assert translate("id", cause) not in (text, "no codes")


def test_braces_and_semicolons_in_a_users_text_are_not_interpreted():
    reason = "belt; order {order_id} arrived"
    causes = [cause_of_event(down("cut-1", reason=reason), FLOOR), cause_of_event(order("{0}; x is down"), FLOOR)]
    assert format_reason(causes) == f"cut-1 is down ({reason}); order {{0}}; x is down arrived"
    assert translate("id", *causes) == f"cut-1 rusak ({reason}); pesanan {{0}}; x is down masuk"


def test_stock_reasons_and_calendar_types_are_translated_but_names_are_not():
    assert translate("id", cause_of_event(down("cut-1", reason="Tool"), FLOOR)) == "cut-1 rusak (Perkakas)"
    assert (
        translate("id", make_cause("calendar_planned", type="overtime", target="Tool"))
        == "lembur untuk Tool dijadwalkan"
    )


def test_a_list_without_codes_or_with_an_unknown_one_shows_its_reason_as_it_is():
    assert Translations("id").why({"reason": "cut-1 is down"}) == "cut-1 is down"
    assert translate("id", make_cause("clock_set"), make_cause("from_a_later_version")) == "no codes"


def test_the_plan_and_its_lists_carry_the_causes_as_codes():
    dispatcher = Dispatcher(FLOOR, Settings())
    for event in (order("o2"), order("o3"), down("cut-1", reason="belt")):
        dispatcher.apply_event(event, minute(1))
    decision = dispatcher.replan(minute(1))
    for message in (decision.summary, *decision.lists):
        assert message["reason"] == "cut-1 is down (belt); the daemon started; order o2 arrived; and 1 more"
        assert message["reason_code"] == "machine_down"
        assert message["reason_args"] == {"machine": "cut-1", "reason": "belt"}
        assert message["reasons"] == [
            {"code": "machine_down", "args": {"machine": "cut-1", "reason": "belt"}},
            {"code": "daemon_started", "args": {}},
            {"code": "order_arrived", "args": {"order_id": "o2"}},
            {"code": "more_causes", "args": {"count": 1}},
        ]
