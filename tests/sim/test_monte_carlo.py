"""Monte Carlo replications agree with the plan itself, with theory and with the virtual factory."""

import pickle
import subprocess
import sys
from dataclasses import replace
from math import exp
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import given

from flowdispatch.shop.model import Shop
from flowdispatch.shop.values import MINUTE_MS
from flowdispatch.shop.workload import Workload
from flowdispatch.sim.executor import NEVER
from flowdispatch.sim.factory import Factory, ListEntry
from flowdispatch.sim.monte_carlo import run_replications
from flowdispatch.sim.scenario import Scenario
from flowdispatch.solver.api import first_come
from tests.support.builders import MONDAY, down, floor_after, make_shop, minute, order, report, workload_of
from tests.support.strategies import property_settings, workloads

pytestmark = pytest.mark.usefixtures("kernels")
NO_BREAKDOWNS = {"time_between_failures": 1e12}
NO_RANDOMNESS = {**NO_BREAKDOWNS, "time_noise": 0, "repair_noise": 0}
DAY_SHIFT = [{"start": "08:00", "end": "16:00"}]


def last_order_ends(workload, count=1000):
    """Return the last order's end in each replication, in minutes after MONDAY."""
    return (run_replications(first_come(workload), count).ends[:, -1] - MONDAY) / MINUTE_MS


def with_shop_keys(plan, keys):
    """Return the same plan under a shop file in which some keys are replaced."""
    floor = plan.workload.floor
    shop = Shop.model_validate(floor.shop.model_dump() | keys)
    return replace(plan, workload=replace(plan.workload, floor=replace(floor, shop=shop)))


@property_settings(30)
@given(workloads())
def test_a_replication_equals_the_plan_without_randomness_and_never_ends_in_the_past(workload):
    plan = first_come(workload)
    assert run_replications(with_shop_keys(plan, NO_RANDOMNESS), 1).ends.tolist() == [
        [plan.ends[name] for name in plan.workload.jobs]
    ]
    assert (run_replications(plan, 3).ends >= workload.now).all()


def test_replications_depend_on_the_seed_and_not_on_how_they_are_split():
    shop = make_shop({"cut": 2, "pack": 1}, {"A": {"cut": 60, "pack": 10}}, time_between_failures=100)
    plan = first_come(workload_of(shop, *map(order, "abc"), report("cut-1", "a", "start"), down("pack-1")))
    whole = run_replications(plan, 30, seed=5)
    first = run_replications(plan, 7, seed=5)
    copy, earlier = pickle.loads(pickle.dumps((plan, first)))
    assert (run_replications(copy, 23, earlier=earlier).ends == whole.ends).all()
    assert (run_replications(plan, 30, seed=6).ends != whole.ends).all()


def test_a_steps_noise_comes_before_the_shops():
    products = {"A": {"cut": {"per_unit": 100, "time_noise": 0.4}}, "B": {"cut": 100}}
    shop = make_shop({"cut": 1}, products, time_noise=0.1, **NO_BREAKDOWNS)
    for product, noise in ("A", 0.4), ("B", 0.1):
        ends = last_order_ends(workload_of(shop, order("o1", product)))
        assert (ends.mean(), np.log(ends).std()) == pytest.approx((100, noise), rel=0.06)


def test_work_and_repairs_that_are_overdue_still_take_time():
    shop = make_shop({"cut": 1}, {"A": {"cut": 100}}, time_noise=0.4, repair_time=100, **NO_BREAKDOWNS)
    normal = NormalDist()
    expected = 100 * normal.cdf(0.2) / normal.cdf(-0.2)
    running = floor_after(shop, order("o1"), report("cut-1", "o1", "start"))
    assert last_order_ends(Workload.from_floor(running, minute(100))).mean() == pytest.approx(expected, rel=0.03)
    broken = floor_after(shop, order("o1", quantity=1e-6), down("cut-1"))
    assert last_order_ends(Workload.from_floor(broken, minute(100))).mean() == pytest.approx(expected, rel=0.03)
    announced = floor_after(broken, down("cut-1", expected_up=minute(1010)), now=minute(1000))
    ends = last_order_ends(Workload.from_floor(announced, minute(1000))) - 1000
    assert (ends.mean(), np.log(ends).std()) == pytest.approx((10, 0.4), rel=0.06)


def test_a_fixed_run_varies_and_holds_up_its_machine_and_its_own_order():
    products = {"A": {"cut": 2}, "B": {"cut": {"per_unit": 0, "machines": ["cut-1"]}}}
    shop = make_shop({"cut": 2}, products, time_noise=0.4, **NO_BREAKDOWNS)
    starts = report("cut-1", "a", "start"), report("cut-2", "a", "start")
    workload = workload_of(shop, order("a", quantity=100), order("b", "B"), *starts)
    assert [run.work_ms for run in workload.fixed_runs["cut-1"]] == [100 * MINUTE_MS]
    shared, behind = (run_replications(first_come(workload), 1000).ends.T - MONDAY) / MINUTE_MS
    assert (behind.mean(), np.log(behind).std()) == pytest.approx((100, 0.4), rel=0.06)
    # The order ends with the later of its two parts.
    assert (shared >= behind).all()
    assert shared.mean() == pytest.approx(200 * NormalDist().cdf(0.4 / 2**0.5), rel=0.04)


def test_a_breakdown_stops_all_places_of_a_concurrent_machine():
    own = [{"name": "bake-1", "concurrent": 2, "time_between_failures": 200, "repair_time": 30}]
    shop = make_shop({"bake": 1}, {"A": {"bake": 100}}, machines=own, **NO_RANDOMNESS)
    first, second = run_replications(first_come(workload_of(shop, order("a"), order("b"))), 200).ends.T
    assert (first == second).all()
    assert (first == minute(100)).mean() == pytest.approx(exp(-0.5), abs=0.1)


def test_machines_fail_at_their_own_rate():
    own = [{"name": "cut-1", "time_between_failures": 200, "repair_time": 30}]
    ends = last_order_ends(
        workload_of(make_shop({"cut": 1}, {"A": {"cut": 100}}, machines=own, **NO_RANDOMNESS), order("o1"))
    )
    assert (ends == 100).mean() == pytest.approx(exp(-0.5), abs=0.04)
    assert ends.mean() == pytest.approx(115, abs=2)


def test_what_must_not_pause_overruns_its_shift_or_waits_for_the_next():
    route = {"cut": 60, "bake": {"per_unit": 415, "pausable": False}}
    ends = last_order_ends(
        workload_of(make_shop({"cut": 1, "bake": 1}, {"A": route}, shifts=DAY_SHIFT, **NO_BREAKDOWNS), order("o1"))
    )
    assert ((ends > 480) & (ends < 1440)).mean() > 0.1
    assert (ends > 1440).mean() == pytest.approx(NormalDist().cdf(-(np.log(65 / 60) / 0.15 + 0.075)), abs=0.04)


def test_an_order_that_misses_its_only_chance_never_ends_and_blocks_nobody():
    products = {"A": {"cut": 60, "bake": {"per_unit": 535, "pausable": False}}, "B": {"bake": 1}}
    overtime = [{"start": "2027-03-01T16:00", "end": "2027-03-01T18:00"}]
    shop = make_shop({"cut": 1, "bake": 1}, products, shifts=DAY_SHIFT, overtime=overtime, **NO_BREAKDOWNS)
    ends = run_replications(first_come(workload_of(shop, order("o1"), order("o2", "B", release=minute(90)))), 100).ends
    assert 10 < (ends[:, 0] == NEVER).sum() < 50
    assert (ends[:, 1] < NEVER).all()


def test_the_virtual_factory_on_the_same_lists_ends_as_the_runs_do():
    products = {
        "A": {"cut": {"per_unit": 20, "wait_after": 15}, "bake": 12, "transfer_batch": 3},
        "B": {"cut": 9, "bake": {"per_unit": 25, "pausable": False}},
    }
    keys = {"changeovers": [{"time": 25}], "time_noise": 0.3, "time_between_failures": 300, "repair_time": 80}
    shop = make_shop({"cut": 1, "bake": 1}, products, shifts=DAY_SHIFT, **keys)
    orders = [order("a", "A", 9), order("b", "B", 6)]
    plan = first_come(workload_of(shop, *orders))
    factory_ends = []
    for seed in range(150):
        factory = Factory(shop, Scenario(seed=seed, noise=None, downtime=None, reports=1), MONDAY, lambda _: None)
        for each in orders:
            factory.apply_external(each)
        for machine, operations in plan.lists.items():
            factory.assign(machine, [ListEntry(each.order_id, each.order_id.upper(), each.step) for each in operations])
        while len(factory.completed) < 2:
            factory.advance(factory.next_event_at)
        factory_ends.append([factory.completed[name] for name in "ab"])
    for share in 0.2, 0.5, 0.9:
        dates = np.quantile(run_replications(plan, 1000).ends, share, axis=0)
        assert (factory_ends <= dates).mean(axis=0) == pytest.approx([share, share], abs=0.1)


def test_risk_and_lateness_do_not_load_the_compiler():
    code = (
        "import sys, flowdispatch.analysis.risk.report, flowdispatch.analysis.risk.alerts;"
        "import flowdispatch.analysis.lateness.critical_chain;"
        "print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "simpy" in loaded
    assert "numba" not in loaded
