"""An order message may say how far its order has come, and may carry texts. The floor's own reports win."""

import pytest

from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import OrderEvent
from flowdispatch.shop.transitions.apply import interpret_event
from tests.support.builders import MONDAY, floor_after, make_shop, minute, order, planner_event, report, workload_of

STEPS = {"cut": {"per_unit": 1, "number": 10}, "weld": {"per_unit": 2, "number": 20}, "paint": 1}
SHOP = make_shop({"cut": 1, "weld": 1, "paint": 1}, {"A": STEPS, "B": {"cut": 1, "weld": 1, "cut again": 1}})


def left(floor):
    """Return the quantity that each step of the order still has to make."""
    stored = floor.orders["X"]
    return [stored.quantity_left(step) for step in range(len(stored.steps))]


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        ({"current_stage": "cut"}, [50, 50, 50]),
        ({"current_stage": "Weld", "done": 20}, [0, 30, 50]),
        ({"current_stage": "WELD-1", "done": 20}, [0, 30, 50]),
        ({"current_step": 20, "done": 20}, [0, 30, 50]),
        ({"current_step": 3}, [0, 0, 50]),
        ({"current_stage": "weld", "done": 50}, [0, 0, 50]),
        ({"remaining": 35}, [35, 35, 35]),
        ({"done": 15}, [35, 35, 35]),
        ({"current_stage": "weld", "done": 30, "remaining": 40}, [0, 20, 40]),
    ],
)
def test_only_what_is_left_is_planned(stated, expected):
    event = order("X", quantity=50, **stated)
    floor = floor_after(SHOP, event)
    assert left(floor) == expected
    assert [task.quantity for task in workload_of(floor).jobs["X"].tasks] == [pieces for pieces in expected if pieces]
    assert [progress.reported for progress in floor.orders["X"].steps] == [0, 0, 0]
    assert floor_after(floor, event) == floor


@pytest.mark.parametrize(
    ("stated", "cause"),
    [
        ({"current_stage": "grind"}, "current_stage: 'grind' is not on the route of 'A': cut, weld, paint"),
        ({"current_step": 30}, "current_step: 'A' has no step 30; its steps are 10, 20, 3"),
        ({"current_step": 10, "current_stage": "weld"}, "current_step: step 10 is at cut, not at weld"),
        ({"done": 101}, "done: 101 is more than twice the 50 ordered"),
    ],
)
def test_a_statement_that_does_not_fit_is_refused(stated, cause):
    with pytest.raises(InputError, match=cause):
        floor_after(SHOP, order("X", quantity=50, **stated))


def test_a_wait_begins_when_its_step_is_stated_as_complete_and_is_over_once_the_next_step_is_stated():
    shop = make_shop({"cut": 1, "weld": 1}, {"A": {"cut": {"per_unit": 1, "wait_after": 90}, "weld": 1}})
    floor = floor_after(shop, order("X", quantity=5, current_stage="cut", done=5))
    assert workload_of(floor).jobs["X"].ready == minute(90)
    assert workload_of(floor, order("X", quantity=5, current_stage="weld")).jobs["X"].ready == MONDAY


def test_a_new_statement_replaces_the_last_one_until_the_floor_reports():
    floor = floor_after(SHOP, order("X", quantity=50, current_stage="paint", done=5))
    floor = floor_after(floor, order("X", quantity=50, current_stage="weld", done=10))
    assert left(floor) == [0, 40, 50]
    floor = floor_after(floor, report("weld-1", "X", "progress", made=5))
    for stale_or_ahead in ({"current_stage": "cut"}, {"current_stage": "weld", "done": 45}, {"current_stage": "paint"}):
        floor, remarks = interpret_event(floor, order("X", quantity=50, **stale_or_ahead), MONDAY)
        assert left(floor) == [0, 35, 50]
        assert "its progress stays as reported" in remarks.notes[0]


def test_a_statement_fills_in_the_steps_after_those_that_the_floor_has_finished():
    floor = floor_after(SHOP, order("X", quantity=50), report("cut-1", "X", "finish", 50))
    assert left(floor_after(floor, order("X", quantity=50, current_stage="paint", done=10))) == [0, 0, 40]


def test_a_report_or_a_planner_reopens_a_stated_step_and_the_same_statement_does_not_close_it_again():
    stated = order("X", quantity=50, current_stage="paint")
    assert left(floor_after(SHOP, stated, report("weld-1", "X", "progress", 20), stated)) == [0, 30, 50]
    assert left(floor_after(SHOP, stated, planner_event("reopen", "X", step=2), stated)) == [0, 50, 50]


def test_a_stage_that_is_visited_twice_means_the_next_visit_since_the_last_statement():
    at_cut = order("X", "B", 50, current_stage="cut")
    assert left(floor_after(SHOP, at_cut, report("cut-1", "X", "finish"), at_cut)) == [0, 50, 50]
    floor = floor_after(SHOP, order("X", "B", 50, current_stage="weld"), order("X", "B", 50, current_stage="cut"))
    assert left(floor) == [0, 0, 50]


@pytest.mark.parametrize(("remaining", "expected"), [(20, 20), (12, 12), (34, 20), (40, 40)])
def test_remaining_counts_on_top_of_the_finished_pieces_unless_it_is_out_of_date(remaining, expected):
    floor = floor_after(SHOP, order("X", quantity=34), report("paint-1", "X", "progress", 14))
    event = OrderEvent(order_id="X", product="A", remaining=remaining)
    assert left(floor_after(floor, event))[-1] == left(floor_after(floor, event, event))[-1] == expected


def test_texts_stay_until_they_are_replaced_and_a_hold_acts_only_when_it_changes():
    floor = floor_after(SHOP, order("X", customer="Acme", note="fragile", on_hold=True), order("X", "B", note=""))
    assert (floor.orders["X"].customer, floor.orders["X"].note, floor.orders["X"].held) == ("Acme", "", True)
    assert not floor_after(floor, order("X", "B", on_hold=False)).orders["X"].held
    assert not floor_after(floor, planner_event("release", "X"), order("X", "B", on_hold=True)).orders["X"].held
    assert floor_after(SHOP, order("X"), planner_event("hold", "X"), order("X", on_hold=False)).orders["X"].held


def test_a_closed_order_frees_its_machine():
    floor = floor_after(SHOP, order("X"), report("cut-1", "X", "start"), OrderEvent(order_id="X", action="close"))
    assert (floor.orders["X"].closed, floor.orders["X"].cancelled, floor.machines["cut-1"].running) == (
        MONDAY,
        False,
        (),
    )
