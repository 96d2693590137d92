"""Tests that seen work stays if it starts soon, and otherwise moves only for a gain above its price."""

from dataclasses import replace

import pytest
from hypothesis import assume, given, reject
from hypothesis import strategies as st

from flowdispatch.shop.errors import InputError
from flowdispatch.shop.settings.sections import SolverOptions
from flowdispatch.shop.values import HOUR_MS, MINUTE_MS
from flowdispatch.sim.check import find_fault
from flowdispatch.solver.api import first_come, follow_sequence, solve
from flowdispatch.solver.objectives import plan_score
from flowdispatch.solver.replan import quick_replan, retime
from flowdispatch.solver.stability import StabilityPolicy, relative_gain
from tests.support.builders import down, floor_after, make_shop, minute, order, planner_event, workload_of
from tests.support.strategies import property_settings, workloads

OPTIONS = SolverOptions(iterations=5)
SHOP = make_shop({"cut": 1}, {"A": {"cut": 10}})
FLOOR = floor_after(SHOP, order("a"), order("b"), order("c", due=minute(10)))
PLAN = follow_sequence(workload_of(FLOOR), "abc").plan


def seen_heads(plan):
    """Return the first three operations of each machine."""
    return {
        machine: [(each.order_id, each.step) for each in operations[:3]] for machine, operations in plan.lists.items()
    }


def cut_list(plan):
    """Check a plan, and return the orders on the machine cut-1 as a string of IDs."""
    assert find_fault(plan) is None
    return "".join(each.order_id for each in plan.lists["cut-1"])


def search_from_plan(**policy):
    """Return the plan that a search finds from PLAN, once people have seen that."""
    return solve(PLAN.workload, OPTIONS, start=PLAN, stability=StabilityPolicy(seen_heads(PLAN), **policy)).plan


@pytest.mark.parametrize(
    "elsewhere", [[order("x", "B", due=minute(-50_000))], [order("x", "B"), planner_event("rush", "x")]]
)
def test_an_overdue_or_rushed_order_elsewhere_does_not_hide_a_gain(elsewhere):
    shop = make_shop({"cut": 1, "bend": 1}, {"A": {"cut": 10}, "B": {"bend": 600}})
    workload = workload_of(shop, order("a"), order("b", due=minute(10)), *elsewhere)
    assert relative_gain(follow_sequence(workload, "abx").plan, follow_sequence(workload, "bax").plan, "default") == 1


def test_a_rushed_order_goes_first_also_for_the_flow_time():
    workload = workload_of(SHOP, order("a"), order("z", quantity=3), planner_event("rush", "z"))
    assert cut_list(solve(workload, SolverOptions(iterations=5, objective="flow-time")).plan) == "za"


@property_settings(40)
@given(workloads(kinds=("start", "progress", "finish", "order")), st.data())
def test_a_pin_that_keeps_an_operation_where_it_is_changes_no_list(workload, data):
    plan = solve(workload, OPTIONS).plan
    waiting = [
        each for each in plan.operations if workload.floor.progress((each.order_id, each.step)).status == "waiting"
    ]
    assume(waiting and not plan.workload.unplanned)
    chosen = data.draw(st.sampled_from(waiting))
    ahead = [(each.order_id, each.step) for each in plan.lists[chosen.machine]]
    position = ahead.index((chosen.order_id, chosen.step)) + 1
    keys = {"machine": chosen.machine, "step": chosen.step + 1, "position": position, "ahead": ahead}
    # The floor may refuse the pin as a deadlock, or leave work out of the head that may yet go elsewhere.
    try:
        pinned = workload_of(workload.floor, planner_event("pin", chosen.order_id, **keys), now=workload.now)
    except InputError:
        reject()
    assume(list(pinned.queues[chosen.machine]) == ahead[:position])
    assert retime(pinned, plan.placements()).lists == plan.lists


def test_the_search_leaves_frozen_work_where_it_is():
    assert cut_list(search_from_plan())[0] == "c"
    assert cut_list(search_from_plan(frozen_until=minute(5))) == "acb"
    assert cut_list(search_from_plan(frozen_until=minute(15))) == "abc"


def test_seen_work_moves_only_for_more_than_its_price():
    assert cut_list(search_from_plan(move_price=9 * MINUTE_MS)) == "cab"
    assert cut_list(search_from_plan(move_price=11 * MINUTE_MS)) == "abc"
    moved = search_from_plan()
    assert relative_gain(PLAN, moved, "default") > 0
    assert relative_gain(PLAN, moved, "default", StabilityPolicy(seen_heads(PLAN), move_price=HOUR_MS)) < 0


def test_a_quick_replan_puts_an_urgent_order_behind_the_frozen_work():
    workload = workload_of(FLOOR, order("d", due=minute(10), priority=9))
    assert cut_list(quick_replan(workload, PLAN.placements()))[0] == "d"
    assert (
        cut_list(quick_replan(workload, PLAN.placements(), stability=StabilityPolicy(seen_heads(PLAN), minute(5))))[:2]
        == "ad"
    )


def test_a_breakdown_unfreezes_the_work_on_its_machine():
    floor = floor_after(make_shop({"cut": 2}, {"A": {"cut": 10}}), order("a"), order("b"))
    plan = first_come(workload_of(floor))
    workload = workload_of(floor, down("cut-1", expected_up=minute(60)))
    assert (
        cut_list(
            quick_replan(
                workload, plan.placements(), stability=StabilityPolicy(seen_heads(plan), minute(600), MINUTE_MS)
            )
        )
        == ""
    )


@property_settings(40)
@given(workload=workloads(), frozen=st.integers(0, 10 * HOUR_MS), price=st.sampled_from((0, MINUTE_MS, HOUR_MS)))
def test_plans_under_a_stability_policy_pass_the_check(workload, frozen, price):
    plan = first_come(workload)
    policy = StabilityPolicy(seen_heads(plan), workload.now + frozen, price)
    assert find_fault(quick_replan(workload, plan.placements(), stability=policy)) is None
    assert find_fault(solve(workload, SolverOptions(iterations=1), start=plan, stability=policy).plan) is None


def test_with_a_reserve_the_bottleneck_does_not_idle_for_one_order():
    products = {"long": {"cut": 1, "weld": 200}, "short": {"cut": 50, "weld": 5}}
    shop = make_shop({"cut": 2, "weld": 1}, products)
    workload = workload_of(shop, order("long", "long"), order("urgent", "short", due=minute(55)))
    assert solve(workload, OPTIONS).plan.lists["weld-1"][0].order_id == "urgent"
    result = solve(replace(workload, reserve=0.01), OPTIONS)
    assert result.plan.lists["weld-1"][0].order_id == "long"
    assert result.value * MINUTE_MS == pytest.approx(plan_score(result.plan, "default")[0])
