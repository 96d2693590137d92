"""Tests how a planner mends an order, and how an order's quantity and route change."""

import pytest
from pydantic import ValidationError

from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import UndoEvent
from tests.support.builders import cancel, minute, order, planner_event
from tests.support.gate_shop import GateFloor

pytestmark = pytest.mark.usefixtures("kernels")

GRIND_THEN_PAINT = [{"stage": "grind", "per_unit": 2, "setup": 5}, {"stage": "paint", "per_unit": 1}]


def finished_floor(*counts):
    floor = GateFloor()
    for machine, count in zip(("saw-1", "welder", "booth"), counts, strict=False):
        floor.report(machine, "start").report(machine, "finish", count)
    return floor


@pytest.mark.parametrize(
    ("counts", "step", "left"),
    [
        ((100, 100, 40), None, [("paint", 60)]),
        ((100, 100, None), None, [("paint", 100)]),
        ((100, 100, 100), None, [("paint", 100)]),
        ((60, None, 60), 1, [("cut", 40), ("weld", 40), ("paint", 40)]),
        ((100, 100, 100), 2, [("weld", 100), ("paint", 100)]),
    ],
)
def test_reopen_brings_back_what_is_missing_and_keeps_the_reports(counts, step, left):
    floor = finished_floor(*counts).decide("reopen", step=step)
    assert (floor.left, floor.reported) == (left, [count or 0 for count in counts])


def test_reopen_brings_back_a_cancelled_order_with_its_progress():
    floor = GateFloor().report("saw-1", "progress", 30).send(cancel("A")).decide("reopen")
    assert floor.left[0] == ("cut", 70)


def test_close_ends_an_order_with_what_its_last_step_has_made():
    floor = GateFloor().report("saw-1", "progress", 97).report("booth", "progress", 95).decide("close")
    assert (floor.status["status"], floor.status["shortfall"], floor.listed("saw-1")) == ("done", 5, [])
    assert GateFloor().decide("close").status["shortfall"] == 0


def test_a_step_is_completed_with_or_without_a_final_count():
    assert GateFloor().decide("complete_step").left == [("weld", 100), ("paint", 100)]
    assert GateFloor().report("saw-1", "start").decide("complete_step", step=2, done=90).left == [("paint", 90)]


def test_a_corrected_count_changes_what_is_left_but_not_what_was_reported():
    floor = GateFloor().report("saw-1", "progress", 100).decide("correct_count", step=1, done=10, scrap=2)
    assert (floor.left, floor.reported) == ([("cut", 88), ("weld", 98), ("paint", 98)], [100, 0, 0])
    assert floor.report("saw-1", "progress", made=5).left[0] == ("cut", 83)
    assert finished_floor(10, None).decide("correct_count", step=1, done=100).left == [("weld", 90), ("paint", 100)]


@pytest.mark.parametrize("counts", [(100, 100, 100), (None, None, None)])
def test_rework_sends_finished_pieces_through_the_later_steps_again(counts):
    floor = finished_floor(*counts).decide("rework", step=2, quantity=40)
    assert floor.left == [("weld", 40), ("paint", 40)]
    floor.report("welder", "progress", made=40).report("booth", "progress", made=40)
    assert (floor.status["status"], floor.reported[1]) == ("done", (counts[1] or 0) + 40)


def test_a_machine_can_take_back_the_rework_that_it_ordered():
    floor = finished_floor(100, 100).decide("rework", step=1, quantity=5, machine="booth", event_id="tap")
    assert floor.left == [("cut", 5), ("weld", 5), ("paint", 100)]
    assert floor.send(UndoEvent(machine="booth", undoes="tap")).left == [("paint", 100)]


def test_a_step_is_added_and_skipped_for_this_order_only_and_work_keeps_its_place():
    floor = (
        GateFloor().send(order("B", "gate", 100)).report("saw-1", "start").decide("pin", machine="booth", position=1)
    )
    floor.decide("add_step", step=3, stage="grind", per_unit=0.5, setup=10)
    assert (floor.minutes("bench", "end") - floor.minutes("bench", "start"), floor.listed("bench")) == (
        60,
        [("A", "waiting", 100)],
    )
    assert [(item["order_id"], item["step"]) for item in floor.items("booth")] == [("A", 4), ("B", 3)]
    floor.decide("skip_step", step=2).send(order("A", "gate", 100, priority=1))
    assert floor.left == [("cut", 100), ("grind", 100), ("paint", 100)]
    assert floor.listed("welder") == [("B", "waiting", 100)]


def test_a_step_added_to_a_finished_order_reopens_it_with_an_assumed_time():
    floor = finished_floor(100, 100, 100).decide("add_step", stage="grind")
    assert (floor.left, floor.notes) == ([("grind", 100)], ["per_unit: not given, so 3 min a piece is assumed"])


def test_a_step_waits_until_a_date_unless_the_floor_starts_it():
    floor = GateFloor().decide("not_before", step=2, until=minute(1000))
    assert [floor.minutes(machine, "start") for machine in ("saw-1", "welder", "booth")] == [0, 1000, 1200]
    assert floor.decide("not_before", step=2).minutes("welder", "start") == 100
    floor.decide("not_before", step=2, until=minute(1000)).report("welder", "start")
    assert (floor.minutes("welder", "end"), floor.alarm_kinds) == (200, ["overruled"])


@pytest.mark.parametrize(
    ("counts", "quantity", "left"),
    [
        ((100,), 120, [("cut", 20), ("weld", 120), ("paint", 120)]),
        ((None, None, None), 120, [("cut", 20), ("weld", 20), ("paint", 20)]),
        ((110,), 105, [("weld", 105), ("paint", 105)]),
        ((60,), 140, [("cut", 40), ("weld", 100), ("paint", 100)]),
        ((100,), 80, [("weld", 80), ("paint", 80)]),
        ((100, 100, 100), 80, []),
    ],
)
def test_the_quantity_can_be_corrected_either_way_at_any_time(counts, quantity, left):
    assert finished_floor(*counts).send(order("A", "gate", quantity)).left == left


def test_a_lower_quantity_can_complete_a_running_step():
    floor = GateFloor().report("saw-1", "progress", 60).send(order("A", "gate", 50))
    assert (floor.left[0], floor.listed("saw-1")) == (("weld", 50), [])


def test_an_order_brings_its_own_route_and_keeps_its_progress_when_that_changes():
    floor = GateFloor(10, "one-off", route=GRIND_THEN_PAINT)
    assert floor.minutes("booth", "end") == 35
    floor.report("bench", "finish").send(
        order("A", "one-off", 10, route=[*GRIND_THEN_PAINT, {"stage": "cut", "per_unit": 1}])
    )
    assert floor.left == [("paint", 10), ("cut", 10)]
    assert floor.send(order("A", "one-off", 10, priority=5)).left == [("paint", 10), ("cut", 10)]
    assert floor.notes == ["route: not given, so the order keeps the route that it brought"]


@pytest.mark.parametrize(
    ("event", "error"),
    [
        (planner_event("rework", "A", step=2, quantity=1), "quantity: only 0 pieces have passed step 2 of order 'A'"),
        (planner_event("rework", "A", step=4, quantity=1), "step: the route of order 'A' ends with step 3"),
        (planner_event("add_step", "A", stage="grnd"), "stage: unknown stage 'grnd'; did you mean 'grind'"),
        (planner_event("add_step", "A", stage="grind", step=1), "step: step 1 of order 'A' is done"),
        (planner_event("add_step", "A", stage="grind", step=5), "step: order 'A' has 3 steps"),
        (planner_event("add_step", "A", stage="grind", machine="booth"), "machine: 'booth' is not a machine of grind"),
        (planner_event("add_step", "A", stage="grind", per_unit=1e9), "per_unit: .* more than 10 years"),
        (planner_event("skip_step", "A", step=1), "step: step 1 of order 'A' is already done"),
        (planner_event("not_before", "A", step=1, until=minute(5)), "step: step 1 of order 'A' is already done"),
        (planner_event("close", "B"), "order_id: unknown order 'B'"),
        (order("B", "x", route=[{"stage": "grnd", "per_unit": 1}]), r"route\[1\].stage: unknown stage 'grnd'"),
        (order("B", "x", route=[{"stage": "cut", "per_load": 1}]), r"route\[1\].per_load: give the size of a load"),
    ],
)
def test_a_correction_that_does_not_fit_is_refused_and_changes_nothing(event, error):
    floor = finished_floor(100)
    before = floor.dispatcher.floor
    with pytest.raises(InputError, match=error):
        floor.send(event)
    assert floor.dispatcher.floor is before


@pytest.mark.parametrize(
    ("action", "keys", "error"),
    [
        ("rework", {"step": 1}, "quantity: required"),
        ("correct_count", {"step": 1}, "done: required"),
        ("add_step", {}, "stage: required"),
        ("close", {"step": 1}, "step: does not go with the action 'close'"),
    ],
)
def test_each_action_takes_only_its_own_fields(action, keys, error):
    with pytest.raises(ValidationError, match=error):
        planner_event(action, "A", **keys)


def test_reopen_points_to_the_count_if_scrap_has_left_nothing_to_do():
    with pytest.raises(InputError, match=r"step: scrap has left no pieces .* use correct_count"):
        GateFloor().report("saw-1", "finish", scrap=100).decide("reopen")
