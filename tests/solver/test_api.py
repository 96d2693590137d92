"""Tests every method with one suite, and the solver's rules on cases small enough to check by hand."""

import threading
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowdispatch.shop.errors import InputError
from flowdispatch.shop.settings.sections import SolverOptions
from flowdispatch.shop.values import DAY_MS, MINUTE_MS, YEAR_MS
from flowdispatch.sim.check import find_fault
from flowdispatch.solver.api import METHODS, first_come, follow_sequence, solve
from flowdispatch.solver.decoder import Decoder
from flowdispatch.solver.kernels.arrays import FLOW_TIME
from flowdispatch.solver.objectives import CRITERIA, plan_score
from flowdispatch.solver.problem import Problem
from flowdispatch.solver.stability import relative_gain
from tests.support.builders import MONDAY, down, make_shop, minute, order, report, workload_of
from tests.support.solving import random_workload, solve_and_verify
from tests.support.strategies import property_settings, shops, workloads

each_method = pytest.mark.parametrize("method", METHODS)
each_optimiser = pytest.mark.parametrize("method", [name for name in METHODS if name != "fcfs"])


def reference_ends(workload, sequence):
    """Return each order's end under the decoding rule, in a shop that is always open and starts idle."""
    ready = {name: workload.jobs[name].ready for name in sequence}
    free = dict.fromkeys(workload.floor.machines, workload.now)
    queue = list(sequence)
    for stage in workload.floor.shop.machines_of:
        for name in queue:
            for task in workload.jobs[name].tasks:
                if task.stage == stage:
                    ends = {machine: max(free[machine], ready[name]) + work for machine, work in task.work.items()}
                    machine = min(ends, key=ends.get)
                    free[machine] = ends[machine]
                    ready[name] = ends[machine]
        queue = sorted(sequence, key=ready.get)
    return ready


@each_method
@property_settings(15)
@given(workload=workloads(), objective=st.sampled_from(list(CRITERIA)))
def test_every_method_gives_a_plan_that_the_simulation_confirms(method, workload, objective):
    result = solve_and_verify(workload, method, 2, objective=objective)
    assert sorted(result.sequence) == sorted(workload.jobs)


@each_method
def test_a_seed_and_an_iteration_limit_repeat_the_plan(method):
    workload = random_workload(15, [2, 1, 3])
    first = solve_and_verify(workload, method, seed=7)
    second = solve_and_verify(workload, method, seed=7)
    assert first.plan.operations == second.plan.operations


@each_optimiser
def test_two_machines_get_johnsons_order(method):
    shop = make_shop({"cut": 1, "weld": 1}, {"A": {"cut": 9, "weld": 1}, "B": {"cut": 1, "weld": 9}})
    result = solve_and_verify(workload_of(shop, order("a", "A"), order("b", "B")), method)
    assert (result.sequence, result.plan.makespan) == (["b", "a"], 11 * MINUTE_MS)


@each_method
def test_an_empty_floor_gets_an_empty_plan(method):
    assert solve_and_verify(workload_of(make_shop({"cut": 1}, {"A": {"cut": 1}})), method).plan.operations == ()


@each_method
def test_a_cancelled_search_still_returns_a_whole_plan(method):
    cancel = threading.Event()
    cancel.set()
    result = solve(random_workload(30, [2, 2]), SolverOptions(method=method, time_limit=3600), cancel=cancel)
    assert find_fault(result.plan) is None


@pytest.mark.parametrize("method", ["auto", "ga", "neh"])
def test_a_higher_priority_wins_when_only_one_order_can_be_on_time(method):
    shop = make_shop({"cut": 1}, {"A": {"cut": 10}})
    orders = order("plain", due=minute(10)), order("rush", due=minute(10), priority=1)
    assert solve_and_verify(workload_of(shop, *orders), method).sequence == ["rush", "plain"]


@pytest.mark.parametrize(
    ("objective", "sequence"),
    [("default", "bac"), ("tardiness", "bca"), ("makespan", "abc"), ("flow-time", "cab")],
)
def test_each_objective_leads_to_its_own_plan(objective, sequence):
    products = {"A": {"cut": 2, "weld": 9}, "B": {"cut": 7, "weld": 8}, "C": {"cut": 3, "weld": 1}}
    shop = make_shop({"cut": 1, "weld": 1}, products)
    workload = workload_of(shop, order("a", "A"), order("b", "B", due=minute(15)), order("c", "C"))
    best = min(plan_score(follow_sequence(workload, jobs).plan, objective) for jobs in permutations("abc"))
    assert plan_score(solve_and_verify(workload, objective=objective).plan, objective) <= best
    assert plan_score(follow_sequence(workload, sequence).plan, objective)[0] == best[0]


@property_settings(50)
@given(workload=workloads(shops(rules=()), max_events=0, own_routes=False), random=st.randoms())
def test_the_decoder_equals_a_plain_reference(workload, random):
    shop = workload.floor.shop.model_validate(workload.floor.shop.model_dump(exclude={"shifts", "holidays"}))
    orders = (order(o.id, o.product, o.quantity, release=o.release) for o in workload.floor.orders.values())
    workload = workload_of(shop, *orders, now=workload.now)
    sequence = random.sample(list(workload.jobs), len(workload.jobs))
    assert follow_sequence(workload, sequence).plan.ends == reference_ends(workload, sequence)


@property_settings(50)
@given(workload=workloads(), objective=st.sampled_from(list(CRITERIA)))
def test_the_score_from_the_kernel_equals_the_score_of_the_plan(workload, objective):
    problem = Problem(workload, objective)
    solution = Decoder(problem).from_job_ranking(np.arange(problem.job_count))
    plan = problem.to_plan(solution)
    # The kernel counts flow time from the start of the plan, and `plan_score` from each order's release.
    released = problem.arrays.jobs["flow_weight"] @ [job.ready - workload.now for job in workload.jobs.values()]
    offsets = [released * (criterion == FLOW_TIME) for criterion in CRITERIA[objective]]
    assert np.subtract(problem.exact_score(solution), offsets).tolist() == list(plan_score(plan, objective))
    # A search leaves out the inner transfer batches, which can matter where machines keep different hours.
    if not (len(problem.arrays.batch_shares) and np.ptp(problem.arrays.machines["calendar"])):
        assert solution.score == problem.exact_score(solution)
    assert find_fault(plan) is None


@property_settings(25)
@given(workload=workloads(shops(rules=("concurrent",))))
def test_the_kernel_and_the_plan_agree_on_the_penalty_for_a_busy_bottleneck(workload):
    problem = Problem(replace(workload, reserve=0.2))
    solution = Decoder(problem).from_job_ranking(np.arange(problem.job_count))
    assert problem.exact_score(solution)[0] == pytest.approx(plan_score(problem.to_plan(solution), "default")[0])


def test_first_come_does_not_wait_for_an_order_that_is_not_released():
    shop = make_shop({"cut": 1}, {"A": {"cut": 10}})
    plan = first_come(workload_of(shop, order("later", release=minute(60)), order("now")))
    assert plan.ends == {"now": minute(10), "later": minute(70)}


def test_running_work_stays_first_whatever_comes():
    shop = make_shop({"cut": 1}, {"A": {"cut": 10}})
    events = order("slow", quantity=9), report("cut-1", "slow", "start"), order("rush", due=minute(10), priority=9)
    assert solve_and_verify(workload_of(shop, *events)).plan.ends == {"slow": minute(90), "rush": minute(100)}


def test_an_order_beyond_the_horizon_is_set_aside_and_the_others_are_planned():
    shop = make_shop({"cut": 1}, {"A": {"cut": 60}}, shifts=[{"days": ["mon"], "start": "08:00", "end": "09:00"}])
    orders = order("endless", quantity=5000), order("far", release=MONDAY + 40 * YEAR_MS), order("small")
    plan = first_come(workload_of(shop, *orders))
    assert plan.workload.unplanned.keys() == {"endless", "far"}
    assert plan.ends == {"small": minute(60)}
    assert find_fault(plan) is None


def test_a_plan_far_longer_than_its_busiest_stage_still_follows_the_shifts():
    stages = {f"s{n}": 12 for n in range(2)}
    route = {stage: {"per_unit": 480, "machines": [f"{stage}-1"]} for stage in stages}
    shop = make_shop(stages, {"A": route}, shifts=[{"start": "08:00", "end": "16:00"}])
    plan = first_come(
        workload_of(shop, *(order(f"o{n}") for n in range(40)), down("s1-1", expected_up=MONDAY + 90 * DAY_MS))
    )
    assert plan.makespan == 129 * DAY_MS + 480 * MINUTE_MS
    assert find_fault(plan) is None


@pytest.mark.parametrize(
    ("sequence", "cause"),
    [("ax", "unknown order 'x'"), ("aab", "'a' is named 2 times"), ("a", "missing: b")],
)
def test_a_sequence_names_every_order_once(sequence, cause):
    with pytest.raises(InputError, match=cause):
        follow_sequence(workload_of(make_shop({"cut": 1}, {"A": {"cut": 1}}), order("a"), order("b")), sequence)


def test_a_gain_is_relative_and_a_loss_is_negative():
    shop = make_shop({"cut": 1, "weld": 1}, {"A": {"cut": 9, "weld": 1}, "B": {"cut": 1, "weld": 9}})
    workload = workload_of(shop, order("a", "A"), order("b", "B"))
    slow = follow_sequence(workload, "ab").plan
    fast = follow_sequence(workload, "ba").plan
    assert relative_gain(slow, fast, "default") == pytest.approx(8 / 19)
    assert relative_gain(fast, slow, "default") < 0 == relative_gain(fast, fast, "default")
