"""The closed loop: honest baselines, honest figures, and the command."""

import json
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
from flowdispatch.sim.dispatch_rules import RuleDispatcher, earliest_due_date, first_come_first_served
from flowdispatch.sim.factory import Factory
from flowdispatch.sim.measures import MeanEstimate, count_list_changes, student_t_critical
from flowdispatch.sim.scenario import Lot, Scenario, bottleneck_time
from tests.support.builders import MONDAY, floor_after, make_shop, minute, order, report
from tests.support.command import run_in_process, run_in_subprocess
from tests.support.strategies import property_settings, shops

pytestmark = pytest.mark.usefixtures("kernels")
ONE = make_shop({"cut": 1}, {"A": {"cut": 60}, "B": {"cut": 60}})
SMALL = "simulate", "pipes", "--weeks", "3", "--replications", "1", "--iterations", "1"


def experiment(shop=ONE, **conditions):
    return Experiment.from_conditions(
        shop, Settings(), [Lot(name, 1) for name in shop.product], ExperimentConditions(**conditions)
    )


@pytest.mark.parametrize(("freedom", "t"), [(1, 12.706), (2, 4.303), (3, 3.182), (4, 2.776), (9, 2.262), (120, 1.980)])
def test_intervals_use_students_t(freedom, t):
    assert student_t_critical(freedom) == pytest.approx(t, abs=0.001)
    assert MeanEstimate.of([1, 3]) == pytest.approx((2, 12.706), abs=0.001)


@pytest.mark.parametrize(("after", "changes"), [("bcd", 0), ("bdc", 1), ("cbd", 2), ("dbc", 2), ("", 2)])
def test_moving_up_behind_started_work_is_no_list_change(after, changes):
    floor = floor_after(ONE, *map(order, "abcd"), report("cut-1", "a", "start"))
    before, after = ({"cut-1": tuple((name, 0) for name in names)} for names in ("abc", after))
    assert count_list_changes(before, after, floor) == changes


@pytest.mark.parametrize(("rule", "starts"), [(first_come_first_served, "abc"), (earliest_due_date, "bac")])
def test_a_rule_takes_the_best_of_what_is_there_and_never_waits_for_better(rule, starts):
    sent, queues = [], RuleDispatcher(rule)
    factory = Factory(ONE, Scenario(), MONDAY, sent.append)
    for each in order("a", due=minute(900)), order("b", due=minute(500)), order("c", due=minute(9), release=minute(61)):
        factory.apply_external(each)
    while factory.next_event_at is not None:
        factory.advance(factory.next_event_at)
        queues.turn(factory, ())
    begun = [(each.order_id, each.at) for each in sent if isinstance(each, ProgressEvent) and each.action == "start"]
    assert begun == list(zip(starts, map(minute, (0, 60, 120)), strict=True))


def test_first_come_on_one_machine_waits_as_long_as_queueing_theory_says():
    """Pollaczek and Khinchine: an hour's work at half load waits half an hour."""
    result = run_replication(
        experiment(load=0.5, weeks=25, size_spread=0, noise=0, downtime=0, slack=0), "first-come", 0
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
    usual = experiment(weeks=0.1)
    flooded = run_replication(replace(usual, scenario=replace(usual.scenario, order_gap=300_000)), "first-come", 0)
    assert flooded.unfinished == flooded.orders > 150
    assert flooded.measures.on_time == 0
    assert flooded.measures.flow_time > 1.2 * 0.1 * 168 * 60


@property_settings(10)
@given(shops(max_stages=3, max_machines=2), st.sampled_from(list(POLICIES)))
def test_every_policy_gets_the_work_done_on_any_floor_with_every_plan_passing_the_check(shop, policy):
    lots = [Lot(name, 6) for name in shop.product]
    conditions = ExperimentConditions(load=0.4, downtime=0.1, scrap=0.05, rush=0.2, iterations=1)
    try:
        weeks = Experiment.from_conditions(shop, Settings(), lots, conditions).conditions.weeks / 40
        result = run_replication(
            Experiment.from_conditions(shop, Settings(), lots, conditions.model_copy(update={"weeks": weeks})),
            policy,
            0,
        )
    except InputError:
        assume(False)
    assert result.measures.flow_time >= result.measures.tardiness >= 0


def test_all_policies_meet_the_same_orders_and_processes_do_not_change_the_result(tmp_path):
    done = run_in_subprocess(tmp_path, *SMALL, "--json")
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout == run_in_process(tmp_path, *SMALL, "--json", "--processes", "1").stdout
    result = json.loads(done.stdout)
    policies = result["policies"]
    assert list(policies) == list(POLICIES)
    assert len({tuple(each["orders"] for each in policy["runs"]) for policy in policies.values()}) == 1
    assert policies["shifted"]["list_changes"]["mean"] == 0 < policies["free"]["list_changes"]["mean"]
    saved = policies["calm"]["flow_time"]["mean"] - policies["first-come"]["flow_time"]["mean"]
    assert result["differences"][0]["flow_time"]["mean"] == pytest.approx(saved)


def test_the_table_has_each_policy_and_its_difference_from_the_last(tmp_path):
    rules = "simulate", "pipes", "--weeks", "40", "--replications", "2", "--policies", "first-come,due-date"
    text = run_in_process(tmp_path, *rules, "--processes", "1").stdout
    assert [text.count(each) for each in ("first-come", "due-date less", "±")] == [2, 1, 15]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--size-spread", "2"), "--size-spread: should be less than or equal to 0.99"),
        (("--load", "nan"), "--load: should be"),
        (("--policies", "clam"), "'calm'"),
        (("--weeks", "0.0001", "--processes", "1"), "--weeks: no order arrived"),
        (("--orders", "none.csv"), "none.csv"),
    ],
)
def test_a_bad_option_is_named(tmp_path, arguments, cause):
    done = run_in_process(tmp_path, "simulate", "pipes", *arguments)
    assert done.returncode == 2
    assert cause in done.stderr
