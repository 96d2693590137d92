"""The solver, the check and the virtual factory share no scheduling code, yet agree to the millisecond."""

from collections import Counter
from datetime import date

from hypothesis import assume, given
from hypothesis import strategies as st

from flowdispatch.shop.errors import InputError
from flowdispatch.shop.messages.dispatch import build_dispatch_lists
from flowdispatch.shop.plan import Plan
from flowdispatch.shop.settings.sections import SolverOptions
from flowdispatch.shop.transitions.apply import apply_event
from flowdispatch.shop.values import DAY_MS, HOUR_MS
from flowdispatch.shop.workload import Workload
from flowdispatch.sim.check import find_fault, find_simulation_mismatch
from flowdispatch.sim.factory import Factory
from flowdispatch.sim.scenario import Scenario
from flowdispatch.solver.api import first_come, solve
from flowdispatch.solver.replan import quick_replan, retime
from tests.support.builders import MONDAY, instant, make_shop, order, workload_of
from tests.support.strategies import IRREGULAR_EVENT_KINDS, events, property_settings, shops, workloads


def assert_agrees(plan, workload):
    assert find_fault(plan) is None
    assert plan.workload.jobs.keys() == workload.jobs.keys()


@property_settings(100)
@given(workloads())
def test_the_simulation_repeats_every_kind_of_plan_exactly(workload):
    assert_agrees(first_come(workload), workload)
    assert_agrees(quick_replan(workload, []), workload)
    assert_agrees(solve(workload, SolverOptions(iterations=3, threads=1)).plan, workload)


@property_settings(70)
@given(workloads(), st.data())
def test_a_quick_replan_after_each_event_still_agrees(workload, data):
    plan = quick_replan(workload, [])
    floor = workload.floor
    now = workload.now
    for _ in range(5):
        now += data.draw(st.sampled_from((0, 1, HOUR_MS, DAY_MS)))
        try:
            floor = apply_event(floor, data.draw(events(floor, now)), now)
        except InputError:
            continue
        workload = Workload.from_floor(floor, now)
        plan = quick_replan(workload, plan.placements())
        assert_agrees(plan, workload)


@property_settings(40)
@given(
    workloads(shops(rules=("concurrent", "follow", "batches", "changeovers")), 4, 20, ("start", *IRREGULAR_EVENT_KINDS))
)
def test_plans_of_an_irregular_floor_agree_and_can_be_timed_again(workload):
    plan = solve(workload, SolverOptions(iterations=2, threads=1)).plan
    assert_agrees(plan, workload)
    assert retime(workload, plan.placements()).lists == plan.lists


@property_settings(60)
@given(workloads(), st.data())
def test_the_simulation_notices_any_time_that_is_one_millisecond_off(workload, data):
    operations = list(first_come(workload).operations)
    assume(operations)
    index = data.draw(st.integers(0, len(operations) - 1))
    field = data.draw(st.sampled_from(("start", "end")))
    wrong = getattr(operations[index], field) + data.draw(st.sampled_from((-1, 1)))
    operations[index] = operations[index]._replace(**{field: wrong})
    assert "but simulated for" in find_simulation_mismatch(Plan(workload, tuple(operations)))


@property_settings(60)
@given(workloads(max_events=0))
def test_an_undisturbed_factory_finishes_every_order_just_as_planned(workload):
    plan = quick_replan(workload, [])
    sent = []
    factory = Factory(workload.floor.shop, Scenario(), workload.now, sent.append)
    for each in workload.floor.orders.values():
        route = each.route if each.has_own_route else None
        factory.apply_external(order(each.id, each.product, each.quantity, release=each.release, route=route))
    for dispatch in build_dispatch_lists(plan, 1, "first plan", 100):
        factory.receive_list(dispatch)
    factory.advance(workload.now + plan.makespan)
    assert factory.completed == plan.ends
    assert Counter(
        (each.order_id, each.machine, each.action, each.at) for each in sent if each.action != "progress"
    ) == Counter(
        (each.order_id, each.machine, action, at)
        for each in plan.operations
        for action, at in (("changeover", each.changeover_start), ("start", each.start), ("finish", each.end))
        if at
    )


def test_work_released_before_several_holidays_starts_after_the_last():
    holidays = [date(2027, 3, day) for day in (2, 3, 4)]
    shop = make_shop({"cut": 1}, {"A": {"cut": 60}}, shifts=[{"start": "08:00", "end": "16:00"}], holidays=holidays)
    plan = quick_replan(workload_of(shop, order("o1", release=MONDAY + 9 * HOUR_MS)), [])
    [operation] = plan.operations
    assert (operation.start, operation.end) == (instant("2027-03-05T08:00"), instant("2027-03-05T09:00"))
    assert find_fault(plan) is None
