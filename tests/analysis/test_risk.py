"""Chances and dates, their calibration, the alarms, and the shop file's keys for randomness."""

import json
import re
from dataclasses import replace
from itertools import islice
from math import exp
from random import Random
from statistics import fmean

import pytest

from flowdispatch.analysis.risk.alerts import RiskAlertState
from flowdispatch.analysis.risk.calibration import ForecastCalibration
from flowdispatch.analysis.risk.report import build_risk_report
from flowdispatch.cli.experiment.design import Experiment, ExperimentConditions
from flowdispatch.shop.settings.sections import Settings
from flowdispatch.shop.values import MINUTE_MS, format_instant
from flowdispatch.shop.workload import Workload
from flowdispatch.sim.monte_carlo import run_replications
from flowdispatch.sim.scenario import Lot
from flowdispatch.solver.api import first_come
from tests.support.builders import (
    MONDAY,
    cancel,
    floor_after,
    instant,
    make_shop,
    minute,
    order,
    planner_event,
    report,
    workload_of,
)

pytestmark = pytest.mark.usefixtures("kernels")
NO_BREAKDOWNS = {"time_between_failures": 1e12}


def one_machine(**keys):
    return make_shop({"cut": 1}, {"A": {"cut": 100}}, **keys)


SHOP = one_machine(time_noise=0.2, **NO_BREAKDOWNS)


def risk_report(workload, count=1000, calibration=None):
    """Return the risk report on the first-come plan, from so many replications."""
    plan = first_come(workload)
    return build_risk_report(plan, 7, run_replications(plan, count), calibration)


def dates(found):
    """Return an order's 50% and 90% dates, in minutes after MONDAY."""
    return [(instant(found[key]) - MONDAY) / MINUTE_MS for key in ("end_50", "end_90")]


def calibrate(calibration, floor, now):
    """Return the calibration after it has seen the first-come plan of a floor."""
    plan = first_come(Workload.from_floor(floor, now))
    return calibration.with_plan(plan, run_replications(plan, 25))


def test_dates_and_chances_are_those_of_the_noise():
    orders = order("o1", due=minute(120)), order("o2"), order("o3", due=MONDAY - 1), order("o4", due=minute(9))
    found = json.loads(json.dumps(risk_report(workload_of(SHOP, *orders, planner_event("hold", "o4")))))
    first, undated, overdue, held = found.pop("orders")
    assert dates(first) == pytest.approx([100 * exp(-0.02), 100 * exp(-0.02 + 1.2816 * 0.2)], rel=0.02)
    assert first["chance"] == pytest.approx(0.844, abs=0.03)
    assert (undated["chance"], overdue["chance"], held["chance"], held["end_90"]) == (None, 0, None, None)
    assert (found["plan_id"], found["runs"], found["assumed"], found["arrivals"]) == (7, 1000, ["repair_time"], False)
    assert risk_report(workload_of(one_machine()), 2)["assumed"] == [
        "time_noise",
        "time_between_failures",
        "repair_time",
    ]


def test_a_date_that_misses_the_shift_falls_into_the_next():
    shop = one_machine(time_noise=0.2, shifts=[{"start": "08:00", "end": "09:50"}], **NO_BREAKDOWNS)
    [found] = risk_report(workload_of(shop, order("o1", due=minute(600))))["orders"]
    assert dates(found) == pytest.approx([98, 1440 + 126.7 - 110], abs=2.5)
    assert found["chance"] == pytest.approx(0.718, abs=0.04)


def test_while_orders_keep_coming_a_queue_is_uncertain_but_a_release_is_not():
    begun = order("o1", quantity=10), report("cut-1", "o1", "start")
    later = order("o2"), order("o3", release=minute(5000))
    shop = one_machine(time_noise=0, **NO_BREAKDOWNS)
    together = risk_report(Workload.from_floor(floor_after(shop, *begun, *later), minute(1)), 200)
    apart = risk_report(
        Workload.from_floor(floor_after(floor_after(shop, *begun), *later, now=minute(1)), minute(1)), 200
    )
    assert [dates(each) for each in together["orders"]] == [[1000, 1000], [1100, 1100], [5100, 5100]]
    running, queued, released = map(dates, apart["orders"])
    assert (apart["arrivals"], running, released) == (True, [1000, 1000], [5100, 5100])
    assert queued == pytest.approx([1100, 100 + 1000 * exp(1.2816 * 0.35)], rel=0.02)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_the_calibration_learns_that_work_takes_longer_than_the_file_says(noise):
    shop = one_machine(time_noise=noise, **NO_BREAKDOWNS)
    calibration = ForecastCalibration()
    rng = Random(1)
    for number in range(100):
        now = minute(200 * number)
        name = f"o{number}"
        floor = floor_after(shop, order(name), now=now)
        calibration = calibrate(calibration, floor, now)
        now += round(rng.uniform(100, 140) * MINUTE_MS)
        calibration = calibrate(calibration, floor_after(floor, report("cut-1", name, "finish"), now=now), now)
    found = risk_report(
        workload_of(shop, order("new", due=minute(120))),
        calibration=ForecastCalibration.model_validate_json(calibration.model_dump_json()),
    )
    assert found["outcomes"] == 100
    assert dates(found["orders"][0]) == pytest.approx([120, 137], abs=6)
    assert found["orders"][0]["chance"] == pytest.approx(0.5, abs=0.12)


def test_orders_that_are_still_open_count_against_the_dates():
    floor = floor_after(SHOP, *(order(f"o{number}") for number in range(30)))
    calibration = calibrate(ForecastCalibration(), floor, MONDAY)
    for number in range(15):
        floor = floor_after(floor, report("cut-1", f"o{number}", "finish"), now=minute(100 * number + 100))
    assert abs(calibrate(calibration, floor, minute(1500)).shifts[2]) < 0.3
    assert calibrate(calibration, floor, minute(4500)).shifts[2] > 2


def test_the_calibration_samples_a_round_once_and_drops_what_the_planner_changed():
    floor = floor_after(SHOP, *map(order, "abcd"))
    calibration = calibrate(calibrate(calibrate(ForecastCalibration(), floor, MONDAY), floor, MONDAY), floor, minute(1))
    assert [(sample.order_id, sample.made_at) for sample in calibration.pending] == [(name, MONDAY) for name in "abcd"]
    calibration = calibrate(
        calibration, floor_after(floor, cancel("a"), planner_event("hold", "b"), order("c", quantity=2)), minute(2)
    )
    assert ([sample.order_id for sample in calibration.pending], calibration.settled) == (["d"], ())


def test_an_order_that_reopens_is_no_outcome_until_it_ends_again():
    floor = floor_after(SHOP, order("a", quantity=2))
    calibration = calibrate(ForecastCalibration(), floor, MONDAY)
    floor = floor_after(floor, report("cut-1", "a", "finish", 1), now=minute(10))
    calibration = calibrate(calibration, floor, minute(10))
    assert calibration.outcomes == 1
    floor = floor_after(floor, report("cut-1", "a", "start"), now=minute(20))
    calibration = calibrate(calibration, floor, minute(20))
    assert calibration.outcomes == 0
    floor = floor_after(floor, report("cut-1", "a", "finish", 2), now=minute(210))
    assert [sample.elapsed for sample in calibrate(calibration, floor, minute(210)).settled] == [210 * MINUTE_MS]


def test_a_route_that_the_floor_changes_tests_the_forecast_but_one_that_the_office_changes_does_not():
    shop = make_shop({"cut": 1, "pack": 1, "bench": 1}, {"A": {"cut": 100, "pack": 1}}, floor={"unexpected": "follow"})
    floor = floor_after(shop, *map(order, "abcd"), order("e", route=[{"stage": "cut", "per_unit": 1}]))
    calibration = calibrate(ForecastCalibration(), floor, MONDAY)
    floor = floor_after(
        floor,
        report("bench-1", "a", "start"),
        planner_event("add_step", "b", stage="bench"),
        planner_event("skip_step", "c", step=2),
        planner_event("not_before", "d", step=2, until=minute(9000)),
        order("e", route=[{"stage": "cut", "per_unit": 50}]),
    )
    assert [sample.order_id for sample in calibrate(calibration, floor, minute(1)).pending] == ["a"]


def report_at(at, runs=200, **chances):
    """Return a report at some minute, on orders that are due at minute 1000 and planned for 990."""
    now, due, end = (format_instant(minute(each), SHOP.zone) for each in (at, 1000, 990))
    orders = [{"order_id": name, "due": due, "planned_end": end, "chance": each} for name, each in chances.items()]
    return {"generated_at": now, "runs": runs, "orders": orders}


def evaluate_in_turn(*reports):
    """Return, for each report, whether the first order is risky and how many alarms are raised.

    The state is stored and read back between the reports, as in a restart.
    """
    state = RiskAlertState()
    found = []
    for each in reports:
        state, marked, alarms = RiskAlertState.model_validate_json(state.model_dump_json()).evaluate(each)
        found.append((marked["orders"][0]["risky"], sum(alarm["kind"] == "at_risk" for alarm in alarms)))
    return found


def test_an_order_at_the_threshold_raises_one_alarm_however_its_replications_fall():
    rng = Random(1)
    found = evaluate_in_turn(*(report_at(at, 25, a=fmean(rng.random() < 0.7 for _ in range(25))) for at in range(300)))
    assert sum(alarms for _, alarms in found) == 1


def test_a_second_alarm_needs_a_lasting_recovery():
    history = (0, 0.95), (1, 0.1), (2, 0.8), (3, None), (4, 0.95), (100, 0), (200, 1), (399, 1), (401, 0.5)
    risky, alarms = zip(*evaluate_in_turn(*(report_at(at, a=chance) for at, chance in history)), strict=True)
    assert risky == (False, True, True, True, False, True, False, False, True)
    assert alarms == (0, 1, 0, 0, 0, 0, 0, 0, 1)


def test_an_orders_alarm_is_cleared_once_when_it_is_safe_or_closed():
    state = RiskAlertState()
    sent = []
    for each in report_at(0, a=0.1, b=0.1), report_at(1, a=1, b=None), report_at(2, a=0.1), report_at(3, a=1):
        state, _, alarms = RiskAlertState.model_validate_json(state.model_dump_json()).evaluate(each)
        sent.append([(alarm["kind"], alarm["alarm_id"], alarm["order_id"]) for alarm in alarms])
    assert sent == [
        [("at_risk", "at_risk/a", "a"), ("at_risk", "at_risk/b", "b")],
        [("cleared", "at_risk/a", "a")],
        [("cleared", "at_risk/b", "b")],
        [],
    ]


def test_alarms_say_why_are_merged_when_many_and_can_be_turned_off():
    plan_late = risk_report(workload_of(SHOP, order("o1", due=minute(40))), 25)
    [alarm] = RiskAlertState().evaluate(plan_late).alarms
    assert alarm["message"] == "order 'o1' has a 0% chance of being on time: it is planned to end 1 h late"
    many_risky = report_at(0, **dict.fromkeys("abcdefghijkl", 0.1))
    [alarm] = RiskAlertState().evaluate(many_risky).alarms
    assert re.fullmatch("12 orders are at risk of being late: 'a', .* 'j' and 2 more", alarm["message"])
    assert (
        RiskAlertState.from_report(many_risky).evaluate(many_risky).alarms
        == RiskAlertState().evaluate(many_risky, threshold=0).alarms
        == []
    )
    assert RiskAlertState.from_report(many_risky).evaluate(report_at(1)).state == RiskAlertState()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"time_noise": 15}, "time_noise\n.*less than or equal to 1"),
        ({"time_between_failures": 40}, "time_between_failures: it is shorter than a repair of 'cut-1', 60 min"),
        ({"machines": [{"name": "cut-1", "time_between_failures": 1}]}, r"machines\['cut-1'\].time_between_failures"),
    ],
)
def test_a_mistake_in_the_keys_is_named(keys, cause):
    with pytest.raises(ValueError, match=cause):
        one_machine(**keys)


def test_simulate_takes_the_files_keys_unless_its_options_say_otherwise():
    shop = one_machine(time_noise=0, time_between_failures=300, repair_time=100)
    for conditions, uptime, steady in ({}, 300, True), ({"noise": 0.1, "downtime": 0.5}, 100, False):
        experiment = Experiment.from_conditions(
            shop, Settings(), [Lot("A", 1)], ExperimentConditions(load=1, **conditions)
        )
        outages = list(islice(replace(experiment.scenario, seed=1).outages(experiment.shop, "cut-1", MONDAY), 1000))
        assert (outages[-1].up - MONDAY) / MINUTE_MS / 1000 == pytest.approx(uptime + 100, rel=0.08)
        assert experiment.scenario.order_gap == pytest.approx((100 + 100 * 100 / uptime) * MINUTE_MS)
        assert (experiment.scenario.time_factor("o1", 0, shop.time_noise) == 1) == steady
