"""Tests that a changed shop file brings no finished work back, and drops nothing about a machine in silence."""

import pytest

from flowdispatch.shop.events import CalendarEvent
from flowdispatch.shop.transitions.shop_change import find_shop_change_conflicts
from tests.support.builders import down, minute, order
from tests.support.gate_shop import GATES_TOML, GateFloor, gate_shop

pytestmark = pytest.mark.usefixtures("kernels")

WELD_STEP = '{ stage = "weld", per_unit = 2 }, '
PAINT_STEP = '{ stage = "paint", per_unit = 1 }]'


def edited(*replacements):
    text = GATES_TOML
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return text


@pytest.mark.parametrize(
    "replacements",
    [
        [('"weld"', '"welding"')],
        [('"weld"', '"welding"'), ('"welder"', '"robot"')],
        [('"gate"', '"garden gate"')],
        [(WELD_STEP, "")],
        [(WELD_STEP, '{ stage = "grind", per_unit = 1 }, ' + WELD_STEP)],
    ],
    ids=["stage renamed", "machine too", "product renamed", "step removed", "step added before"],
)
def test_progress_and_scrap_stay(replacements):
    floor = GateFloor().report("saw-1", "progress", 100).report("welder", "progress", 92, scrap=8)
    text = edited(*replacements)
    assert list(find_shop_change_conflicts(floor.dispatcher.floor, gate_shop(text), floor.now)) == []
    floor.edit_shop(text)
    assert (floor.left, floor.status["shortfall"], floor.alarms) == ([("paint", 92)], 8, [])
    assert [count for count in floor.reported if count] == [100, 92]


def test_a_finished_order_gains_no_step_but_can_reopen_under_the_new_names():
    floor = GateFloor().report("welder", "finish").report("booth", "finish", 40)
    floor.edit_shop(
        edited(
            (PAINT_STEP, '{ stage = "paint", per_unit = 1 }, { stage = "grind", per_unit = 1 }]'), ('"paint"', '"coat"')
        )
    )
    assert floor.status["status"] == "done"
    assert floor.report("booth", "start").left == [("coat", 60)]


def test_new_times_reach_an_order_that_has_changed_its_route_but_not_one_that_brought_its_own():
    floor = GateFloor().decide("skip_step", step=1).decide("add_step", step=2, stage="grind", per_unit=1)
    floor.send(order("B", "gate", 1, route=[{"stage": "weld", "per_unit": 2}]))
    floor.edit_shop(edited((WELD_STEP, WELD_STEP.replace("2", "7"))))
    assert [(step.stage, step.per_unit) for step in floor.order.route] == [("weld", 7), ("grind", 1), ("paint", 1)]
    assert floor.dispatcher.floor.orders["B"].route[0].per_unit == 2


def test_a_renamed_machine_keeps_its_breakdown_its_work_and_its_maintenance_with_an_alarm():
    floor = GateFloor().report("saw-2", "progress", 30).send(down("saw-2", reason="blade"))
    floor.send(CalendarEvent(entry_id="m", type="maintenance", machine="saw-2", start=minute(60), end=minute(90)))
    floor.edit_shop(edited(('"saw-2"', '"band saw"')))
    assert (floor.listed("band saw"), floor.minutes("band saw", "end")) == ([("A", "paused", 70)], 160)
    assert floor.alarm_kinds == ["shop_change"]
    assert "band saw is taken for the new name of saw-2" in floor.alarms[0]["message"]


def test_what_was_known_of_a_removed_machine_is_named_in_an_alarm():
    floor = GateFloor().report("saw-2", "progress", 30).send(down("saw-2", reason="blade"))
    [alarm] = floor.edit_shop(edited((', "saw-2"', ""))).alarms
    assert "saw-2 is no longer in the shop file, so this is forgotten: it is down (blade)" in alarm["message"]
    assert (floor.listed("saw-1"), floor.reported[0]) == ([("A", "ready", 70)], 30)


def test_a_bench_that_becomes_smaller_pauses_the_work_that_it_began_first():
    floor = GateFloor(10, "hinge").send(order("B", "hinge", 10)).report("bench", "start")
    floor.report("bench", "start", order_id="B").edit_shop(edited(("concurrent = 3", "concurrent = 1")))
    assert floor.listed("bench") == [("B", "running", 10), ("A", "paused", 10)]
