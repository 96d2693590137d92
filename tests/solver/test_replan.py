"""Tests that the quick replan moves as little as the event allows."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowdispatch.shop.settings.sections import SolverOptions
from flowdispatch.sim.check import find_fault
from flowdispatch.solver.api import first_come, follow_sequence, solve
from flowdispatch.solver.replan import quick_replan, retime
from tests.support.builders import (
    cancel,
    down,
    floor_after,
    make_shop,
    minute,
    order,
    planner_event,
    report,
    workload_of,
)
from tests.support.strategies import property_settings, workloads

SHOP = make_shop({"cut": 2, "pack": 1}, {"A": {"cut": 10, "pack": 5}})
FLOOR = floor_after(SHOP, *map(order, "abcd"))
PLAN = follow_sequence(workload_of(FLOOR), "abcd").plan


def lists_after(*events):
    """Return each machine's orders, as a string of IDs, in the quick replan of PLAN after some events."""
    plan = quick_replan(workload_of(FLOOR, *events), PLAN.placements())
    assert find_fault(plan) is None
    return {machine: "".join(each.order_id for each in operations) for machine, operations in plan.lists.items()}


def test_without_an_event_nothing_moves():
    assert lists_after() == {"cut-1": "ac", "cut-2": "bd", "pack-1": "abcd"}


def test_a_long_breakdown_moves_the_work_to_the_other_machine():
    assert lists_after(down("cut-1", expected_up=minute(600)))["cut-1"] == ""


def test_a_stop_that_costs_nothing_moves_nothing():
    assert lists_after(down("pack-1", expected_up=minute(5))) == lists_after()


def test_others_overtake_work_that_is_caught_in_a_breakdown():
    lists = lists_after(report("cut-1", "a", "start"), down("cut-1", expected_up=minute(600)))
    assert (lists["cut-1"], lists["pack-1"]) == ("a", "bcda")


def test_an_ordinary_new_order_goes_last_and_an_urgent_one_first():
    assert lists_after(order("e"))["pack-1"] == "abcde"
    assert lists_after(order("e", due=minute(15)))["pack-1"][0] == "e"


def test_a_cancelled_order_leaves_the_others_in_their_order():
    assert lists_after(cancel("d")) == {"cut-1": "ac", "cut-2": "b", "pack-1": "abc"}


@pytest.mark.parametrize(
    ("correction", "drilled", "packed"),
    [
        ({"action": "skip_step", "step": 2}, "acd", "abcd"),
        ({"action": "add_step", "step": 1, "stage": "wash", "per_unit": 1}, "abcd", "abcd"),
        ({"action": "add_step", "step": 3, "stage": "wash", "per_unit": 1}, "abcd", "abcd"),
        ({"action": "add_step", "step": 4, "stage": "wash", "per_unit": 1}, "abcd", "abcd"),
    ],
)
def test_an_order_keeps_its_turn_when_its_route_changes(correction, drilled, packed):
    shop = make_shop({"cut": 1, "drill": 1, "wash": 1, "pack": 1}, {"A": {"cut": 10, "drill": 30, "pack": 5}})
    floor = floor_after(shop, *map(order, "abcd"))
    before = follow_sequence(workload_of(floor), "abcd").plan
    plan = retime(workload_of(floor, planner_event(order_id="b", **correction)), before.placements())
    assert find_fault(plan) is None
    lists = ["".join(each.order_id for each in plan.lists[machine]) for machine in ("cut-1", "drill-1", "pack-1")]
    assert lists == ["abcd", drilled, packed]


@property_settings(40)
@given(workload=workloads())
def test_retiming_an_unchanged_floor_gives_the_same_lists(workload):
    plan = solve(workload, SolverOptions(iterations=1)).plan
    assert retime(workload, plan.placements()).lists == plan.lists


@property_settings(40)
@given(workload=workloads(), other=workloads(), random=st.randoms())
def test_any_earlier_placements_give_a_valid_plan(workload, other, random):
    placements = first_come(workload).placements() + first_come(other).placements()
    placements = random.sample(placements, random.randint(0, len(placements)))
    assert find_fault(quick_replan(workload, placements)) is None
    assert find_fault(retime(workload, placements)) is None
