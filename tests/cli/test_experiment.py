"""Tests the parts of `flowdispatch simulate`: the baseline policies, the measures and a single run."""

from dataclasses import replace

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from flowdispatch.cli.experiment.design import Experiment, ExperimentConditions
from flowdispatch.cli.experiment.policies import POLICIES
from flowdispatch.cli.experiment.runner import run_replication
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import ProgressEvent
from flowdispatch.shop.settings.sections import Settings
from flowdispatch.shop.values import MINUTE_MS
from flowdispatch.sim.dispatch_rules import RuleDispatcher, earliest_due_date, first_come_first_served
from flowdispatch.sim.factory import Factory
from flowdispatch.sim.measures import MeanEstimate, count_list_changes, student_t_critical
from flowdispatch.sim.scenario import Lot, Scenario, bottleneck_time
from tests.support.builders import MONDAY, floor_after, make_shop, minute, order, report
from tests.support.strategies import property_settings, shops

pytestmark = pytest.mark.usefixtures("kernels")
ONE_MACHINE_SHOP = make_shop({"cut": 1}, {"A": {"cut": 60}, "B": {"cut": 60}})


def make_experiment(shop=ONE_MACHINE_SHOP, **conditions):
    lots = [Lot(name, 1) for name in shop.product]
    return Experiment.from_conditions(shop, Settings(), lots, ExperimentConditions(**conditions))


@pytest.mark.parametrize(
    ("degrees_of_freedom", "t"), [(1, 12.706), (2, 4.303), (3, 3.182), (4, 2.776), (9, 2.262), (120, 1.980)]
)
def test_intervals_use_students_t(degrees_of_freedom, t):
    assert student_t_critical(degrees_of_freedom) == pytest.approx(t, abs=0.001)
    assert MeanEstimate.from_values([1, 3]) == pytest.approx((2, 12.706), abs=0.001)


@pytest.mark.parametrize(("new_list", "changes"), [("bcd", 0), ("bdc", 1), ("cbd", 2), ("dbc", 2), ("", 2)])
def test_moving_up_behind_started_work_is_no_list_change(new_list, changes):
    floor = floor_after(ONE_MACHINE_SHOP, *map(order, "abcd"), report("cut-1", "a", "start"))
    before = {"cut-1": tuple((order_id, 0) for order_id in "abc")}
    after = {"cut-1": tuple((order_id, 0) for order_id in new_list)}
    assert count_list_changes(before, after, floor) == changes


@pytest.mark.parametrize(("rule", "starts"), [(first_come_first_served, "abc"), (earliest_due_date, "bac")])
def test_a_rule_takes_the_best_waiting_order_and_never_waits_for_a_better_one(rule, starts):
    reports = []
    dispatcher = RuleDispatcher(rule)
    factory = Factory(ONE_MACHINE_SHOP, Scenario(), MONDAY, reports.append)
    factory.apply_external(order("a", due=minute(900)))
    factory.apply_external(order("b", due=minute(500)))
    factory.apply_external(order("c", due=minute(9), release=minute(61)))
    while factory.next_event_at is not None:
        factory.advance(factory.next_event_at)
        dispatcher.respond(factory, ())
    progress = [event for event in reports if isinstance(event, ProgressEvent)]
    started = [(event.order_id, event.at) for event in progress if event.action == "start"]
    assert started == list(zip(starts, map(minute, (0, 60, 120)), strict=True))


def test_first_come_on_one_machine_waits_as_long_as_queueing_theory_says():
    """By the Pollaczek-Khinchine formula, jobs of one hour at half load wait half an hour on average."""
    result = run_replication(
        make_experiment(load=0.5, weeks=25, size_spread=0, noise=0, downtime=0, slack=0), "first-come", 0
    )
    assert result.orders == pytest.approx(25 * 168 / 2, rel=0.06)
    assert result.measures.flow_time == pytest.approx(90, rel=0.05)
    assert result.measures.tardiness == pytest.approx(result.measures.flow_time - 60)
    assert result.measures.on_time == pytest.approx(0.5, abs=0.04)


def test_the_load_counts_changeovers_speeds_and_a_machines_own_hours():
    half_days = {"name": "cut-1", "speed": 2, "shifts": [{"start": "00:00", "end": "12:00"}]}
    shop = make_shop({"cut": 1}, {"A": {"cut": 60}, "B": {"cut": 60}}, changeovers=[{"time": 20}], machines=[half_days])
    assert bottleneck_time(shop, [Lot("A", 1), Lot("B", 1)]) == pytest.approx((30 + 20 / 2) * 2 * 60_000)


def test_orders_that_never_finish_count_until_the_cut_off():
    usual = make_experiment(weeks=0.1)
    overloaded = replace(usual, scenario=replace(usual.scenario, order_gap=300_000))
    result = run_replication(overloaded, "first-come", 0)
    assert result.unfinished == result.orders > 150
    assert result.measures.on_time == 0
    assert result.measures.flow_time > 1.2 * 0.1 * 168 * 60


@property_settings(10)
@given(shops(max_stages=3, max_machines=2), st.sampled_from(list(POLICIES)))
def test_every_policy_runs_any_shop_without_a_failed_plan(shop, policy):
    lots = [Lot(name, 6) for name in shop.product]
    conditions = ExperimentConditions(load=0.4, downtime=0.1, scrap=0.05, rush=0.2, iterations=1)
    try:
        default_weeks = Experiment.from_conditions(shop, Settings(), lots, conditions).conditions.weeks
        shortened = conditions.model_copy(update={"weeks": default_weeks / 40})
        result = run_replication(Experiment.from_conditions(shop, Settings(), lots, shortened), policy, 0)
    except InputError:
        assume(False)
    assert result.measures.flow_time >= result.measures.tardiness >= 0


def test_every_policy_runs_a_shop_with_a_concurrent_bench():
    stages = {"cut": 1, "fit": 1}
    shop = make_shop(stages, {"A": {"cut": 10, "fit": 45}}, machines=[{"name": "fit-1", "concurrent": 3}])
    conditions = ExperimentConditions(weeks=0.04, load=0.5, noise=0, downtime=0, size_spread=0)
    experiment = Experiment.from_conditions(shop, Settings(), [Lot("A", 1)], conditions)
    assert experiment.scenario.order_gap == 30 * MINUTE_MS
    for policy in POLICIES:
        result = run_replication(experiment, policy, 0)
        # With one place, the bench would be loaded to 150%.
        assert result.unfinished == 0
        assert 55 <= result.measures.flow_time < 100
