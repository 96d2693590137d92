"""Tests the default method: its kernels against simple references, its bounds, and when it stops."""

import os
import subprocess
import sys
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowdispatch.shop.settings.sections import SolverOptions
from flowdispatch.shop.values import MINUTE_MS
from flowdispatch.solver.api import solve
from flowdispatch.solver.auto.annealing import new_sequence_state
from flowdispatch.solver.auto.relaxation import Relaxation
from flowdispatch.solver.bounds import lower_bounds
from flowdispatch.solver.decoder import Decoder
from flowdispatch.solver.flow_shop import GrowingSequence, as_flow_shop, makespan_ticks
from flowdispatch.solver.kernels.arrays import ScalarObjective
from flowdispatch.solver.kernels.simd.sequence_annealing import run_sequence_annealing
from flowdispatch.solver.objectives import CRITERIA
from flowdispatch.solver.problem import Problem
from flowdispatch.solver.warmup import warm_up
from tests.support.builders import down, make_shop, minute, order, planner_event, workload_of
from tests.support.solving import random_workload, solve_and_verify
from tests.support.strategies import property_settings, workloads

SHIFTS = [{"start": "06:00", "end": "14:00"}]


def random_problem(jobs, machines, seed, *, changeovers=None, irregular=False, **shop_keys):
    """Return a problem with random times.

    `irregular` adds skipped stages, eligibility, waits, releases, due times and priorities. Unless `changeovers` is
    None, it adds random changeovers and says whether they may run before the job arrives.
    """
    random = np.random.default_rng(seed)
    stages = {f"s{n}": count for n, count in enumerate(machines)}
    products = {}
    orders = []
    for job in range(jobs):
        route = {stage: {"per_unit": int(random.integers(1, 60))} for stage in stages}
        products[f"p{job}"] = route
        extras = {}
        if irregular:
            del route[str(random.choice(list(stages)))]
            for number, (stage, step) in enumerate(route.items()):
                step["machines"] = [f"{stage}-{n}" for n in set(random.integers(1, stages[stage] + 1, 3).tolist())]
                step["wait_after"] = int(random.integers(20)) if number + 1 < len(route) and not shop_keys else 0
            extras = {"release": minute(job % 7 * 9), "due": minute(int(random.integers(400))), "priority": job % 3}
        orders.append(order(f"o{job}", f"p{job}", **extras))
    if changeovers is not None:
        matrices = random.integers(1, 40, (len(stages), jobs, jobs)) * (1 - np.eye(jobs))
        shop_keys["changeovers"] = [
            {"stage": stage, "families": list(products), "matrix": matrix.tolist(), "ahead": changeovers}
            for stage, matrix in zip(stages, matrices, strict=True)
        ]
    return Problem(workload_of(make_shop(stages, products, **shop_keys), *orders))


def anneal_briefly(problem, quantised):
    """Run five steps of sequence annealing, check that the sequences are still permutations, and return the state."""
    state = new_sequence_state(quantised, np.arange(problem.job_count), np.random.default_rng(1))
    objective = ScalarObjective(problem.arrays.criteria, np.ones(3), np.zeros(3), 0.0)
    assert run_sequence_annealing(quantised, state, objective, 1.0, 5)
    assert sorted(state.best_sequence) == sorted(state.sequence) == list(range(problem.job_count))
    return state


@pytest.mark.parametrize("jobs", [7, 64, 130, 200, 300])
@pytest.mark.parametrize(
    "shape",
    [{}, {"irregular": True}, {"irregular": True, "shifts": SHIFTS}, {"changeovers": True}, {"changeovers": False}],
    ids=str,
)
def test_the_simd_evaluation_agrees_with_the_exact_timetable(jobs, shape):
    problem = random_problem(min(jobs, 64) if "changeovers" in shape else jobs, [2, 1, 5, 4, 3, 7], jobs, **shape)
    relaxation = Relaxation(problem)
    decoder = Decoder(problem)
    assert relaxation.tick_ms == MINUTE_MS
    for quantised in (relaxation.quantised, relaxation.without_overtaking()):
        state = anneal_briefly(problem, quantised)
        decoder.from_order(relaxation.operation_order(state.trace, is_reversed=False))
        assert state.best_score == pytest.approx(relaxation.criterion_values(decoder.schedule.ready), rel=1e-5)


def with_dates(problem, every):
    """Return a problem in which the last step of some orders must wait for a date."""
    jobs = list(problem.workload.jobs.values())[::every]
    waits = (
        planner_event("not_before", job.order.id, step=len(job.tasks), until=minute(900 - 7 * number))
        for number, job in enumerate(jobs)
    )
    return Problem(workload_of(problem.workload.floor, *waits))


def with_concurrent_machine(problem, machine, places):
    floor = problem.workload.floor
    shop = floor.shop.model_validate(floor.shop.model_dump() | {"machines": [{"name": machine, "concurrent": places}]})
    return Problem(workload_of(replace(floor, shop=shop)))


@pytest.mark.parametrize("machines", [[1, 1, 1], [2, 3, 2]])
@pytest.mark.parametrize("places", [1, 3, 9])
def test_the_simd_evaluation_knows_concurrent_machines_and_dates(machines, places):
    problem = with_dates(with_concurrent_machine(random_problem(40, machines, seed=3), "s1-1", places), every=4)
    assert as_flow_shop(problem) is None
    relaxation = Relaxation(problem)
    assert relaxation.reversed_shop() is None
    state = anneal_briefly(problem, relaxation.quantised)
    decoder = Decoder(problem)
    decoder.from_order(relaxation.operation_order(state.trace, is_reversed=False))
    assert state.best_score == pytest.approx(relaxation.criterion_values(decoder.schedule.ready), rel=1e-5)


def test_a_machine_with_very_many_places_keeps_its_lead_time_in_the_simd_evaluation():
    problem = with_concurrent_machine(random_problem(40, [2, 1, 2], seed=3), "s1-1", 32)
    relaxation = Relaxation(problem)
    assert len(relaxation.quantised.machines) == 2 + 16 + 2
    state = anneal_briefly(problem, relaxation.quantised)
    decoder = Decoder(problem)
    decoder.from_order(relaxation.operation_order(state.trace, is_reversed=False))
    assert state.best_score == pytest.approx(relaxation.criterion_values(decoder.schedule.ready), rel=1e-3)


def test_a_plan_of_the_reversed_shop_gets_no_longer_when_it_runs_forwards():
    problem = random_problem(30, [3, 2, 4], seed=1)
    relaxation = Relaxation(problem)
    state = anneal_briefly(problem, relaxation.reversed_shop())
    forwards = Decoder(problem).from_order(relaxation.operation_order(state.trace, is_reversed=True))
    assert forwards.score[1] <= state.best_score[1] * MINUTE_MS


@pytest.mark.parametrize("changeovers", [None, True])
@pytest.mark.parametrize("jobs", [5, 16, 37])
def test_fast_insertion_equals_trying_every_position(jobs, changeovers):
    problem = random_problem(jobs, [1] * 4, jobs, changeovers=changeovers)
    flow_shop = as_flow_shop(problem)
    decoder = Decoder(problem)
    sequence = []
    growing = GrowingSequence(flow_shop)
    for job in range(jobs):
        growing.add(job)
        tries = [[*sequence[:slot], job, *sequence[slot:]] for slot in range(job + 1)]
        sequence = tries[decoder.score_sequences(np.array(tries))[:, 1].argmin()]
    assert growing.sequence.tolist() == sequence
    assert makespan_ticks(flow_shop, growing.sequence) * MINUTE_MS == decoder.from_sequence(growing.sequence).score[1]


@pytest.mark.parametrize("changeovers", [None, True, False])
@pytest.mark.parametrize("objective", ["makespan", "flow-time"])
@pytest.mark.parametrize("seed", range(3))
def test_a_small_flow_shop_gets_the_best_of_all_sequences(seed, objective, changeovers):
    workload = random_problem(8, [1] * 6, seed, changeovers=changeovers).workload
    workload = workload_of(workload.floor, down("s2-1", expected_up=minute(150)))
    scores = Decoder(Problem(workload, objective)).score_sequences(np.array(list(permutations(range(8)))))
    result = solve_and_verify(workload, objective=objective)
    assert result.value * MINUTE_MS * (8 if objective == "flow-time" else 1) == pytest.approx(scores[:, 0].min())


def test_a_machine_waits_for_an_urgent_order_that_is_about_to_arrive():
    shop = make_shop({"cut": 2, "weld": 1}, {"long": {"cut": 1, "weld": 200}, "short": {"cut": 2, "weld": 5}})
    workload = workload_of(shop, order("long", "long"), order("urgent", "short", due=minute(7)))
    assert solve_and_verify(workload).plan.ends["urgent"] == minute(7)


@property_settings(60)
@given(workload=workloads(), objective=st.sampled_from(list(CRITERIA)))
def test_no_plan_beats_the_lower_bounds(workload, objective):
    result = solve_and_verify(workload, objective=objective, iterations=1)
    problem = Problem(result.plan.workload, objective)
    score = problem.exact_score(Decoder(problem).from_order(*problem.match_placements(result.plan.placements())))
    assert all(bound <= value for bound, value in zip(lower_bounds(problem), score, strict=True))
    assert 0 <= result.gap <= 1


def test_the_bound_sees_the_bottleneck_the_shifts_and_eligibility():
    route = {"cut": 10, "weld": {"per_unit": 120, "machines": ["weld-2"]}}
    shop = make_shop({"cut": 1, "weld": 3}, {"A": route}, shifts=SHIFTS)
    result = solve_and_verify(workload_of(shop, *map(order, "abcd")), "fcfs")
    assert (result.criterion, result.bound, result.gap) == ("makespan", 24 * 60 + 10, 0)


def test_the_bound_counts_one_changeover_for_each_further_family():
    shop = make_shop({"cut": 1}, {name: {"cut": 10} for name in "ABC"}, changeovers=[{"time": 30}])
    result = solve_and_verify(workload_of(shop, *(order(f"o{n}", "ABC"[n % 3]) for n in range(6))))
    assert result.bound == result.value == 6 * 10 + 2 * 30


def test_the_bound_counts_the_places_of_a_concurrent_machine():
    shop = make_shop({"bake": 1}, {"A": {"bake": 10}}, machines=[{"name": "bake-1", "concurrent": 3}])
    result = solve_and_verify(workload_of(shop, *map(order, "abcdef")), "fcfs")
    assert result.bound == result.value == 20


def test_the_bound_counts_the_date_that_a_step_waits_for():
    shop = make_shop({"cut": 1, "weld": 1, "pack": 1}, {"A": {"cut": 10, "weld": 20, "pack": 10}})
    workload = workload_of(shop, order("a"), planner_event("not_before", "a", step=2, until=minute(45)))
    result = solve_and_verify(workload, "fcfs")
    assert result.bound == result.value == 45 + 20 + 10


@pytest.mark.parametrize("machines", [[1, 1, 1], [2, 1, 3]])
def test_it_stops_when_nothing_can_improve(machines):
    options = SolverOptions(objective="makespan", iterations=20_000)
    assert solve(random_workload(30, machines), options).history[-1].iteration < 5000


def test_warming_up_leaves_nothing_to_compile():
    warm_up()
    # Only quotes use the deadline annealing, and they have a warm-up of their own.
    kernels = [
        value
        for name, module in sys.modules.items()
        if name.startswith("flowdispatch.solver.kernels.") and not name.endswith(".deadline_annealing")
        for value in vars(module).values()
        if getattr(value, "targetoptions", {}).get("nogil")
    ]
    for problem in (random_problem(20, [1] * 9, 1), random_problem(20, [2, 3], 1, irregular=True, changeovers=True)):
        solve_and_verify(problem.workload)
    assert len(set(kernels)) == 10
    assert {len(kernel.signatures) for kernel in kernels} == {1}


LOOKUP_SCRIPT = """
import numba, numpy as np
from flowdispatch.solver.kernels.simd.vector import load, lookup, store
table = np.arange(256, dtype=np.uint16).reshape(2, 128) * 255
columns = np.arange(16, dtype=np.int32) * 8
found = np.zeros(16, np.int32)
numba.njit(lambda table, columns, found: store(found, 0, lookup(table, 1, load(columns, 0))))(table, columns, found)
assert found.tolist() == table[1, columns].tolist()
"""


def test_the_simd_functions_work_on_a_processor_without_wide_vectors():
    subprocess.run([sys.executable, "-c", LOOKUP_SCRIPT], env={**os.environ, "NUMBA_CPU_NAME": "generic"}, check=True)
