"""Tests what each kind of event does to the floor state, and which events are refused."""

from copy import deepcopy

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import ForgetEvent, ShopEvent
from flowdispatch.shop.transitions.apply import apply_event
from flowdispatch.shop.values import MINUTE_MS, YEAR_MS
from flowdispatch.shop.workload import Workload
from tests.support.builders import MONDAY, cancel, down, floor_after, make_shop, minute, order, report, up
from tests.support.floor_invariants import assert_consistent, is_idempotent
from tests.support.strategies import events, property_settings, workloads

STAGES = {"cut": 2, "weld": 1, "paint": 1}
PRODUCTS = {
    "A": {"cut": {"per_unit": 2, "setup": 10}, "weld": 3, "paint": 1},
    "B": {"cut": {"per_unit": 1, "machines": ["cut-2"]}, "paint": 1},
}
SHOP = make_shop(STAGES, PRODUCTS, repair_time=30)
ORDERED = floor_after(SHOP, order("o1", quantity=34), order("o2", "B", 10))
CUTTING = floor_after(ORDERED, report("cut-1", "o1", "start"))
FINISHED = floor_after(ORDERED, report("paint-1", "o1", "finish"))


def minutes_left(floor, at, order_id="o1"):
    """Return the minutes of work left in an order's next step, by machine, `at` minutes after MONDAY."""
    task = Workload.from_floor(floor, minute(at)).jobs[order_id].tasks[0]
    return {machine: time / MINUTE_MS for machine, time in task.work.items()}


def statuses(floor, order_id="o1"):
    return [progress.status for progress in floor.orders[order_id].steps]


def test_a_step_lasts_its_setup_plus_its_time_per_unit_on_each_eligible_machine():
    assert minutes_left(ORDERED, 0) == {"cut-1": 78, "cut-2": 78}
    assert minutes_left(ORDERED, 0, "o2") == {"cut-2": 10}


def test_a_changed_order_keeps_its_place_and_its_work():
    floor = floor_after(CUTTING, order("o1", quantity=40, priority=3), now=minute(5))
    assert list(floor.orders) == ["o1", "o2"]
    assert (floor.orders["o1"].priority, floor.orders["o1"].received) == (3, MONDAY)
    assert minutes_left(floor, 5) == {"cut-1": 85}


def test_an_order_that_has_not_started_may_change_its_product():
    assert minutes_left(floor_after(ORDERED, order("o1", "B", 5)), 0) == {"cut-2": 5}


def test_a_cancellation_frees_the_machine():
    floor = floor_after(CUTTING, cancel("o1"), cancel("o1"))
    assert floor.machines["cut-1"].running == ()
    assert list(Workload.from_floor(floor, MONDAY).jobs) == ["o2"]


def test_an_order_placed_again_after_its_cancellation_starts_afresh_at_the_back():
    floor = floor_after(CUTTING, cancel("o1"), order("o1"))
    assert list(floor.orders) == ["o2", "o1"]
    assert not floor.orders["o1"].started


def test_a_finished_order_sent_again_stays_finished():
    assert floor_after(FINISHED, order("o1", quantity=34), now=minute(9)) == FINISHED


@pytest.mark.parametrize(
    ("floor", "event", "error"),
    [
        (ORDERED, order("o3", "a"), "product: unknown product 'a'; did you mean 'A'"),
        (ORDERED, order("o3", quantity=1e9), "quantity: 1000000000 would take more than 10 years"),
        (ORDERED, cancel("o3"), "order_id: unknown order 'o3'"),
        (ORDERED, down("wled-1"), "machine: unknown machine 'wled-1'; did you mean 'weld-1'"),
        (ORDERED, report("cut-1", "o3", "start"), "order_id: unknown order 'o3'"),
        (ORDERED, report("cut-1", "o2", "start"), "machine: 'cut-1' cannot make 'B'; cut-2 can"),
        (ORDERED, report("weld-1", "o2", "start"), "machine: the route of order 'o2' does not visit weld"),
        (CUTTING, report("cut-1", "o1", "progress", 69), "done: 69 is more than twice the 34 ordered"),
        (CUTTING, order("o1", "B"), "product: order 'o1' has been started as 'A'"),
        (floor_after(CUTTING, cancel("o1")), report("cut-1", "o1", "finish"), "order_id: order 'o1' was cancelled"),
        (FINISHED, cancel("o1"), "order 'o1' is already finished"),
        (FINISHED, order("o1", quantity=34, priority=2), "a new order needs a new id"),
    ],
)
def test_an_event_that_does_not_fit_is_refused_with_its_field_and_cause(floor, event, error):
    with pytest.raises(InputError, match=error):
        floor_after(floor, event)


def test_only_a_report_starts_or_finishes_work():
    assert minutes_left(ORDERED, 1000) == {"cut-1": 78, "cut-2": 78}
    assert minutes_left(CUTTING, 30) == {"cut-1": 48}
    assert minutes_left(CUTTING, 1000) == {"cut-1": 0}


def test_14_of_34_reported_leaves_20_and_no_setup():
    floor = floor_after(CUTTING, report("cut-1", "o1", "progress", 14), now=minute(60))
    assert Workload.from_floor(floor, minute(60)).jobs["o1"].tasks[0].quantity == 20
    assert minutes_left(floor, 65) == {"cut-1": 35}


def test_a_lower_total_is_a_late_message_unless_it_is_dated():
    floor = floor_after(CUTTING, report("cut-1", "o1", "progress", 14))
    assert floor_after(floor, report("cut-1", "o1", "progress", 9)) == floor
    assert floor_after(floor, report("cut-1", "o1", "progress", 9, at=MONDAY)).orders["o1"].steps[0].done == 9


def test_work_stands_still_outside_the_shifts():
    shop = make_shop(STAGES, PRODUCTS, shifts=[{"start": "08:00", "end": "08:30"}])
    floor = floor_after(shop, order("o1", quantity=34), report("cut-1", "o1", "start"))
    assert minutes_left(floor, 24 * 60 + 5) == {"cut-1": 43}


def test_work_interrupted_by_a_breakdown_waits_on_its_machine_and_resumes():
    broken = floor_after(CUTTING, down("cut-1"), now=minute(20))
    assert minutes_left(broken, 100) == {"cut-1": 58}
    assert minutes_left(floor_after(broken, up("cut-1"), now=minute(100)), 110) == {"cut-1": 48}


def test_a_repair_dated_before_the_start_of_work_adds_no_work_done():
    floor = floor_after(floor_after(ORDERED, down("cut-1")), report("cut-1", "o1", "start"), now=minute(50))
    assert minutes_left(floor_after(floor, up("cut-1", at=minute(10)), now=minute(50)), 50) == {"cut-1": 78}


def test_starting_something_else_pauses_what_ran():
    floor = floor_after(ORDERED, report("cut-2", "o1", "start"))
    floor = floor_after(floor, report("cut-2", "o2", "start"), now=minute(8))
    assert (statuses(floor)[0], floor.machines["cut-2"].running) == ("paused", (("o2", 0),))
    assert minutes_left(floor, 50) == {"cut-2": 70}


def test_work_moves_to_another_machine_once_its_own_is_down_or_does_something_else():
    for cause in down("cut-1"), report("cut-1", "o1", "pause"):
        floor = floor_after(CUTTING, cause, report("cut-2", "o1", "start"), now=minute(8))
        assert floor.machines["cut-1"].running == ()
        assert minutes_left(floor, 8) == {"cut-2": 78}


def test_work_at_a_later_step_ends_the_steps_before_it_that_have_had_their_time():
    floor = floor_after(CUTTING, report("paint-1", "o1", "start"), now=minute(78))
    assert statuses(floor) == ["done", "done", "running"]
    assert floor.machines["cut-1"].running == ()
    assert floor_after(floor, report("cut-1", "o1", "start", at=minute(1)), now=minute(79)) == floor


def test_a_stop_of_unknown_length_lasts_the_usual_repair_time_again_and_again():
    floor = floor_after(ORDERED, down("cut-1"))
    assert [floor.expected_up_at("cut-1", minute(now)) for now in (0, 29, 30, 75)] == [
        minute(n) for n in (30, 30, 60, 90)
    ]


def test_a_stated_repair_time_holds_until_it_is_overdue():
    floor = floor_after(ORDERED, down("cut-1", expected_up=minute(200)), down("cut-1"))
    assert [floor.expected_up_at("cut-1", minute(now)) for now in (0, 200)] == [minute(200), minute(230)]


def test_an_older_message_never_overrides_a_newer():
    floor = floor_after(CUTTING, up("cut-1", at=minute(10)), order("o1", quantity=5, at=minute(10)), now=minute(11))
    assert floor_after(floor, down("cut-1", at=minute(9)), cancel("o1", at=minute(9)), now=minute(12)) == floor


def test_a_clock_that_is_years_ahead_does_not_make_later_messages_outdated():
    floor = floor_after(ORDERED, down("cut-1", at=MONDAY + 5 * YEAR_MS))
    assert not floor_after(floor, up("cut-1", at=minute(1)), now=minute(1)).machines["cut-1"].down


def test_housekeeping_forgets_only_orders_that_closed_before_its_instant():
    assert list(floor_after(FINISHED, ForgetEvent(before=MONDAY)).orders) == ["o1", "o2"]
    assert list(floor_after(FINISHED, ForgetEvent(before=MONDAY + 1)).orders) == ["o2"]


def test_a_new_shop_file_keeps_progress_stage_by_stage():
    floor = floor_after(CUTTING, report("cut-1", "o1", "finish"), report("weld-1", "o1", "start"), down("paint-1"))
    route = {"cut": 1, "drill": 1, "weld": 3, "paint": 1}
    floor = floor_after(floor, ShopEvent(shop=make_shop(dict.fromkeys(route, 1), {"A": route})))
    assert statuses(floor) == ["done", "done", "running", "waiting"]
    assert floor.machines["weld-1"].running == (("o1", 2),)
    assert floor.machines["paint-1"].down
    assert Workload.from_floor(floor, MONDAY).unplanned == {"o2": "step 1 (cut) has no machine in the shop file"}


def test_the_rest_of_work_on_a_removed_machine_can_go_elsewhere_even_after_a_change():
    floor = floor_after(ORDERED, report("cut-2", "o1", "progress", 14))
    floor = floor_after(floor, ShopEvent(shop=make_shop({**STAGES, "cut": 1}, {"A": PRODUCTS["A"]})))
    assert minutes_left(floor_after(floor, order("o1", quantity=34, priority=1)), 0) == {"cut-1": 50}


@property_settings(100)
@given(workloads(max_events=20), st.data())
def test_machines_and_orders_agree_on_what_runs_and_no_event_changes_the_old_floor(workload, data):
    floor = workload.floor
    assert_consistent(floor)
    for state in floor.machines.values():
        if state.changeover_for:
            order_id, _ = state.changeover_for
            assert floor.orders[order_id].closed is None
    for job in workload.jobs.values():
        assert [task.step for task in job.tasks] == list(range(job.tasks[0].step, len(job.order.steps)))

    before = deepcopy((floor.orders, floor.machines))
    event = data.draw(events(floor, workload.now))
    try:
        once = apply_event(floor, event, workload.now)
    except InputError:
        pass
    else:
        if is_idempotent(event):
            assert apply_event(once, event, workload.now) == once, "a message that comes twice has one effect"
    assert (floor.orders, floor.machines) == before
