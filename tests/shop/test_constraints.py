"""Tests each constraint in the check, the solver and the dispatch lists, on cases small enough to verify by hand."""

from dataclasses import replace

import pytest
from hypothesis import given

from flowdispatch.shop.constraints import find_violation
from flowdispatch.shop.messages.dispatch import build_dispatch_lists, build_order_status, build_plan_summary
from flowdispatch.shop.settings.sections import SolverOptions
from flowdispatch.shop.tasks import build_job
from flowdispatch.shop.values import MINUTE_MS
from flowdispatch.sim.check import find_fault, find_simulation_mismatch
from flowdispatch.solver.api import solve
from tests.support.builders import down, make_shop, order, plan_of, planner_event, report
from tests.support.constraint_cases import (
    BATCHED_PRODUCT,
    CASES,
    MORNING_SHIFT,
    MOVABLE_SHOP,
    PARTLY_CUT,
    TWO_STAGES,
    workload_after,
)
from tests.support.strategies import property_settings, workloads

FAULTS = [(case_name, message_part) for case_name, case in CASES.items() for message_part in case.faults]


@pytest.mark.parametrize("case_name", CASES)
def test_the_optimal_plan_passes_the_check(case_name):
    assert find_fault(CASES[case_name].plan()) is None


@pytest.mark.parametrize("case_name", CASES)
def test_the_solver_finds_the_optimal_plan(case_name, kernels):
    plan = solve(CASES[case_name].workload, SolverOptions(iterations=20, threads=1)).plan
    assert sorted(plan.operations) == sorted(CASES[case_name].plan().operations)


@pytest.mark.parametrize(("case_name", "message_part"), FAULTS)
def test_the_constraints_and_the_simulation_each_catch_the_fault(case_name, message_part):
    plan = CASES[case_name].plan(CASES[case_name].faults[message_part])
    assert message_part in find_violation(plan)
    assert "simulat" in find_simulation_mismatch(plan)


def test_the_simulation_follows_the_batches_between_the_first_and_the_last():
    shop = make_shop(
        TWO_STAGES,
        {"A": {"cut": 1, "weld": 2, "transfer_batch": 10}},
        machines=[{"name": "cut-1", "breaks": [{"start": "08:10", "end": "09:00"}]}],
    )
    workload = workload_after(shop, order("a", quantity=30))
    assert find_fault(plan_of(workload, ("a", 0, "cut-1", 0, 80), ("a", 1, "weld-1", 10, 110))) is None
    assert "simulated" in find_fault(plan_of(workload, ("a", 0, "cut-1", 0, 80), ("a", 1, "weld-1", 10, 100)))


def test_an_order_that_fits_no_shift_is_unplanned_with_that_reason():
    shop = make_shop({"cut": 1}, {"A": {"cut": {"per_unit": 60, "pausable": False}}}, shifts=MORNING_SHIFT)
    workload = workload_after(shop, order("fits", quantity=2), order("long", quantity=3))
    assert list(workload.jobs) == ["fits"]
    assert workload.unplanned["long"] == (
        "step 1 (cut) must not pause and fits no shift: it takes 180 min on cut-1, "
        "which is open for at most 120 min at a stretch"
    )


def test_unbroken_work_is_offered_only_to_machines_that_are_open_for_long_enough():
    shop = make_shop(
        {"cut": 3},
        {"A": {"cut": {"per_unit": 180, "pausable": False}}},
        shifts=MORNING_SHIFT,
        machines=[{"name": "cut-2", "shifts": []}],
        overtime=[{"machine": "cut-3", "start": "2027-06-05"}],
    )
    assert list(workload_after(shop, order("a")).jobs["a"].tasks[0].work) == ["cut-2", "cut-3"]


def test_a_moved_remainder_needs_its_setup_on_the_new_machine():
    workload = workload_after(MOVABLE_SHOP, *PARTLY_CUT, down("cut-1"), report("cut-2", "a", "start"), 21)
    assert workload.jobs["a"].tasks[0].work == {"cut-2": 23 * MINUTE_MS}


def test_waiting_for_the_next_batch_does_not_count_as_work():
    begun = order("a", quantity=30), report("cut-1", "a", "start"), 20, report("weld-1", "a", "start")
    cut, weld = workload_after(make_shop(TWO_STAGES, {"A": BATCHED_PRODUCT}), *begun, 38).jobs["a"].tasks
    assert (cut.work, cut.running, cut.shares) == ({"cut-1": 22 * MINUTE_MS}, True, (0, pytest.approx(2 / 22), 1))
    assert (weld.work, weld.running, weld.shares) == ({"weld-1": 20 * MINUTE_MS}, True, (0, 0.5, 1))


def test_batches_that_are_yet_to_reach_a_running_step_need_no_second_setup():
    shop = make_shop(TWO_STAGES, {"A": BATCHED_PRODUCT})
    _, weld = workload_after(shop, order("a", quantity=30), report("weld-1", "a", "start")).jobs["a"].tasks
    assert weld.shares and weld.setup == {"weld-1": 0}


def test_batches_wait_for_the_setup_on_a_pinned_machine_that_the_route_does_not_name():
    product = {**BATCHED_PRODUCT, "cut": {"per_unit": 2, "setup": 5, "machines": ["cut-1"]}}
    workload = workload_after(make_shop({"cut": 2, "weld": 1}, {"A": product}), order("a", quantity=30))
    pinned = replace(workload.floor.progress(("a", 0)), pinned_machine="cut-2")
    floor = workload.floor.with_progress(("a", 0), pinned)
    cut, _ = build_job(floor, floor.orders["a"], workload.now).tasks
    assert (cut.work, cut.setup) == ({"cut-2": 65 * MINUTE_MS}, {"cut-2": 5 * MINUTE_MS})


def test_a_huge_number_of_batches_is_planned_in_a_thousand_at_most():
    cut, _ = workload_after(make_shop(TWO_STAGES, {"A": BATCHED_PRODUCT}), order("a", quantity=25_000)).jobs["a"].tasks
    assert (len(cut.shares), cut.shares[0]) == (834, 30 / 25_000)


@property_settings(70)
@given(workloads(max_events=15))
def test_every_workload_keeps_what_the_solver_relies_on(workload):
    for job in workload.jobs.values():
        tasks = job.tasks
        assert job.ready >= workload.now and tasks[0].wait == 0
        assert len({len(task.shares) for task in tasks}) == 1
        assert [task.running for task in tasks] == sorted((task.running for task in tasks), reverse=True)
        for task in tasks:
            assert min(task.work.values()) >= 0
            if task.shares:
                assert list(task.shares) == sorted(task.shares) and task.shares[-1] == 1
                assert all(0 <= task.setup[machine] <= time for machine, time in task.work.items())
    for machine, queue in workload.queues.items():
        for order_id, step in queue:
            assert [list(task.work) for task in workload.jobs[order_id].tasks if task.step == step] == [[machine]]


def list_items(case_name, machine):
    """Return the items on a machine's dispatch list in the optimal plan of a case."""
    lists = build_dispatch_lists(CASES[case_name].plan(), 1, "why", 50)
    return next(each["items"] for each in lists if each["machine"] == machine)


def test_a_list_shows_each_changeover_with_its_families():
    listed = list_items("families are grouped, in the cheaper order", "paint-1")
    change = {"time": 5, "start": "2027-03-01T08:20:00.000+00:00", "from": "white", "to": "black"}
    assert [item["changeover"] for item in listed] == [None, None, change]


def test_a_list_shows_what_is_left_of_a_changeover_under_way():
    (item,) = list_items("a changeover under way is finished first", "paint-1")
    assert item["changeover"] == {"time": 9, "start": "2027-03-01T08:06:00.000+00:00", "from": None, "to": "white"}


@pytest.mark.parametrize(
    ("case_name", "status"),
    [
        ("a faster step starts on the first batch and waits for the others", "waiting"),
        ("batches that have passed are there at once", "ready"),
        ("a batch that has passed still has its transport", "waiting"),
        ("a wait counts from the reported finish", "waiting"),
    ],
)
def test_an_item_is_ready_once_its_first_batch_is_there(case_name, status):
    assert [(item["step"], item["status"]) for item in list_items(case_name, "weld-1")] == [(2, status)]


def test_a_moved_remainder_is_ready_on_its_new_machine():
    (item,) = list_items("a remainder moves after a breakdown, with a fresh setup", "cut-2")
    assert (item["status"], item["done"], item["quantity"]) == ("ready", 14, 20)


def test_messages_show_pins_holds_and_a_pause():
    plan = CASES["pins hold a machine and a position"].plan()
    assert [item["pinned"] for item in list_items("pins hold a machine and a position", "cut-2")] == [True, True]
    assert build_order_status(plan, plan.workload.floor.orders["held"])["status"] == "held"
    summary = build_plan_summary(plan, 1, "why", None)
    assert (summary["unplanned"], summary["paused"]) == ([{"order_id": "held", "reason": "it is on hold"}], False)
    assert build_plan_summary(plan_of(workload_after(MOVABLE_SHOP, planner_event("pause"))), 1, "why", None)["paused"]
