"""Tests the classic methods: their published results, their rules against simple references, and their options."""

import threading
from collections import deque
from itertools import combinations, permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowdispatch.adapters.shop_file.reader import parse_shop_file
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.settings.sections import BatOptions, GaOptions, SolverOptions, TabuOptions
from flowdispatch.shop.values import MINUTE_MS
from flowdispatch.sim.check import find_fault
from flowdispatch.solver.api import first_come, follow_sequence, solve
from flowdispatch.solver.methods.cds import johnson
from flowdispatch.solver.methods.pour import OpenJobs
from flowdispatch.solver.methods.tabu import choose_swap, sample_swaps
from tests.support.builders import make_shop, minute, order, workload_of
from tests.support.examples import PUBLISHED_ROUNDING, plan_example
from tests.support.solving import random_workload, solve_and_verify
from tests.support.strategies import property_settings

pytestmark = pytest.mark.usefixtures("kernels")
CLASSIC = ["neh-spt", "cds", "pour", "ga", "tabu", "bat"]
WORKLOAD = random_workload(12, [1, 2, 1, 1, 2])


def time_tables(stages):
    """Return a strategy for small tables of processing times, [jobs][stages]."""
    return st.lists(st.lists(st.integers(0, 9), min_size=stages, max_size=stages), min_size=1, max_size=6)


def reference_makespan(times, sequence):
    """Return the makespan of a sequence in a permutation flow shop."""
    ends = [0] * len(times[0])
    for job in sequence:
        for stage, time in enumerate(times[job]):
            ends[stage] = max(ends[stage], ends[stage - 1] if stage else 0) + time
    return ends[-1]


def reference_pour_ranking(times, jobs):
    """Return the jobs by rising total, computed directly from Pour's definition."""
    totals = dict.fromkeys(jobs, 0)
    for column in zip(*times, strict=True):
        accumulated = 0
        for job in sorted(jobs, key=column.__getitem__):
            accumulated += column[job]
            totals[job] += accumulated
    return sorted(jobs, key=totals.get)


@pytest.mark.parametrize(
    ("name", "method", "figures"),
    [
        ("bushings-whole", "pour", [19320]),
        ("pipes", "neh", [901.24]),
        ("pipes", "neh-spt", [900.16]),
        ("protectors", "cds", [14861.61, 8807.92]),
    ],
)
def test_a_construction_gives_its_known_result(name, method, figures):
    assert list(plan_example(name, method=method, iterations=1)[: len(figures)]) == pytest.approx(
        figures, abs=PUBLISHED_ROUNDING
    )


@pytest.mark.parametrize(
    ("name", "method", "published"),
    [("nails", "cds", 518.18), ("nails", "bat", 495.95), ("protectors", "neh", 16014.65)],
)
def test_a_method_matches_or_beats_its_study(name, method, published):
    assert plan_example(name, method=method, iterations=30)[0] <= published + PUBLISHED_ROUNDING


@pytest.mark.parametrize(("start", "flow_time"), [("neh", 7458.47), ("cds", 7561.32)])
def test_tabu_search_matches_the_protectors_makespan_with_less_flow_time(start, flow_time):
    makespan, mean_flow_time = plan_example("protectors", method="tabu", iterations=50, tabu=TabuOptions(start=start))
    assert makespan == pytest.approx(14861.61, abs=PUBLISHED_ROUNDING)
    assert mean_flow_time <= flow_time


@pytest.mark.parametrize(("population", "crossover", "mutation"), [(100, 0.8, 0.1), (30, 0.95, 0.01), (80, 0.45, 0.01)])
@pytest.mark.parametrize(
    ("name", "best"), [("bushings-whole", 18660), ("nails", 484.30), ("pipes", 900.16), ("toys", 1722)]
)
def test_the_plain_ga_reaches_the_optimum_with_the_studies_parameters(name, best, population, crossover, mutation):
    plain = {"start": "random", "selection": "roulette", "survival": "elitism", "local_search": False}
    ga = GaOptions(population=population, crossover=crossover, mutation=mutation, **plain)
    assert plan_example(name, method="ga", iterations=40, ga=ga)[0] == pytest.approx(best, abs=PUBLISHED_ROUNDING)


@property_settings(60)
@given(time_tables(2))
def test_no_order_beats_johnsons_on_two_machines(times):
    sequence = johnson(*np.array(times).T).tolist()
    assert sorted(sequence) == list(range(len(times)))
    assert reference_makespan(times, sequence) == min(
        reference_makespan(times, each) for each in permutations(sequence)
    )


def test_cds_reports_each_k_and_keeps_the_best():
    times = {name: [min(task.work.values()) for task in job.tasks] for name, job in WORKLOAD.jobs.items()}
    expected = []
    for k in range(1, 5):
        first, last = ({name: sum(row[part]) for name, row in times.items()} for part in (slice(k), slice(-k, None)))
        front = sorted((name for name in times if first[name] <= last[name]), key=first.get)
        back = sorted((name for name in times if name not in front), key=last.get, reverse=True)
        expected.append((k, follow_sequence(WORKLOAD, front + back).plan.makespan / MINUTE_MS))
    result = solve_and_verify(WORKLOAD, "cds", 1)
    assert [(point.iteration, point.best) for point in result.history] == expected
    assert result.plan.makespan / MINUTE_MS == min(makespan for _, makespan in expected)


@property_settings(100)
@given(time_tables(3), st.randoms())
def test_pours_ranking_equals_a_plain_reference(times, random):
    jobs = OpenJobs(np.array(times))
    fixed = []
    rest = list(range(len(times)))
    while rest:
        expected = [
            [*fixed, job, *reference_pour_ranking(times, [each for each in rest if each != job])] for job in rest
        ]
        assert jobs.sequences_for(np.array(rest)).tolist() == expected
        fixed.append(rest.pop(random.randrange(len(rest))))
        jobs.fix(fixed[-1])


def test_tabu_tries_every_swap_or_so_many_different_ones():
    random = np.random.default_rng(0)
    assert sorted(map(tuple, sample_swaps(9, 36, random).tolist())) == list(combinations(range(9), 2))
    drawn = set(map(tuple, sample_swaps(2000, 500, random).tolist()))
    assert len(drawn) == 500
    assert all(0 <= first < second < 2000 for first, second in drawn)


@pytest.mark.parametrize(
    ("tabu_list", "best_value", "row"),
    [([], 5, 1), ([{2, 0}], 5, 2), ([{2, 0}], 6, 1), ([{0, 1}, {0, 2}, {1, 2}], 5, 1)],
)
def test_a_tabu_swap_is_taken_only_for_a_new_best_or_if_all_are_tabu(tabu_list, best_value, row):
    pairs = np.array([[0, 1], [0, 2], [1, 2]])
    scores = np.array([[7.0, 0, 9], [5, 0, 0], [7, 0, 8]])
    assert choose_swap(pairs, scores, deque(map(frozenset, tabu_list)), (best_value, 0, 0)) == row


@pytest.mark.parametrize("start", ["neh", "cds"])
def test_tabu_begins_with_the_method_chosen(start):
    workload = random_workload(18, [1, 2, 1, 1, 2, 1])
    history = solve_and_verify(workload, "tabu", 30, tabu=TabuOptions(start=start)).history
    assert history[0].best == solve_and_verify(workload, start).plan.makespan / MINUTE_MS > history[-1].best


@pytest.mark.parametrize("method", ["pour", "tabu"])
def test_threads_that_share_the_scoring_do_not_change_the_plan(method):
    workload = random_workload(90, [1, 2] * 5)
    one, three = (solve_and_verify(workload, method, 3, threads=threads).plan.operations for threads in (1, 3))
    assert one == three


def test_bats_improve_on_their_random_start():
    history = solve_and_verify(WORKLOAD, "bat", 60, threads=1).history
    assert [point.iteration for point in history] == list(range(61))
    assert history[-1].best < history[0].best
    assert history[-1].best <= history[-1].mean < history[0].mean


def test_bats_with_no_loudness_stay_where_they_are():
    history = solve_and_verify(WORKLOAD, "bat", 9, bat=BatOptions(loudness=0), threads=1).history
    assert len({point.mean for point in history}) == 1


@pytest.mark.parametrize("method", ["tabu", "bat"])
def test_a_search_stops_on_no_change(method):
    history = solve_and_verify(WORKLOAD, method, 1000, threads=1, **{method: {"stall": 6}}).history
    assert 6 <= history[-1].iteration < 1000
    assert history[-1].best == history[-7].best


@pytest.mark.parametrize("method", ["pour", "ga", "tabu", "bat"])
@pytest.mark.parametrize("seed", range(3))
def test_the_history_ends_with_the_result(method, seed):
    result = solve_and_verify(WORKLOAD, method, 5, seed=seed, threads=4)
    assert result.history[-1].best == result.plan.makespan / MINUTE_MS


@pytest.mark.parametrize("method", ["neh-spt", "pour", "ga", "tabu", "bat"])
def test_the_objective_decides_between_a_short_plan_and_a_punctual_one(method):
    shop = make_shop({"cut": 1, "weld": 1}, {"A": {"cut": 9, "weld": 1}, "B": {"cut": 1, "weld": 9}})
    workload = workload_of(shop, order("a", "A", due=minute(10)), order("b", "B"))
    assert solve_and_verify(workload, method, objective="makespan").sequence == ["b", "a"]
    assert solve_and_verify(workload, method, objective="tardiness").sequence == ["a", "b"]


@pytest.mark.parametrize("method", CLASSIC)
@pytest.mark.parametrize(("jobs", "machines"), [(1, [1]), (1, [2, 1]), (5, [2])])
def test_one_job_or_one_stage_is_planned(method, jobs, machines):
    assert len(solve_and_verify(random_workload(jobs, machines), method, 3).plan.operations) == jobs * len(machines)


@pytest.mark.parametrize("method", ["cds", "pour", "ga", "tabu", "bat"])
def test_cancelling_midway_ends_the_search_with_a_whole_plan(method):
    cancel = threading.Event()
    options = SolverOptions(method=method, time_limit=3600, threads=1)
    result = solve(WORKLOAD, options, cancel=cancel, progress=lambda point: point.iteration == 2 and cancel.set())
    assert result.history[-1].iteration <= 3
    assert find_fault(result.plan) is None


@pytest.mark.parametrize("method", ["pour", "tabu"])
def test_with_no_time_at_all_the_plan_is_no_worse_than_first_come(method):
    workload = random_workload(200, [2, 2, 2])
    plan = solve(workload, SolverOptions(method=method, time_limit=1e-9)).plan
    assert plan.makespan <= first_come(workload).makespan


def test_a_shop_file_chooses_a_method_and_its_options():
    shop = 'name="s"\nstages=[{name="a",machines=["m"]}]\nproducts=[{name="p",route=[{stage="a",per_unit=1}]}]\n'
    _, settings = parse_shop_file(f'{shop}[solver]\nmethod="tabu"\n[solver.tabu]\nstart="cds"'.encode(), "shop.toml")
    assert (settings.solver.method, settings.solver.tabu.start) == ("tabu", "cds")
    with pytest.raises(InputError, match=r"solver\.bat: min_frequency may not be above max_frequency"):
        parse_shop_file(f"{shop}[solver.bat]\nmin_frequency=2".encode(), "shop.toml")
