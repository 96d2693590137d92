"""Tests that the benchmarks' instances are the published ones, and that their check rejects bad schedules."""

import subprocess
import sys
from dataclasses import replace

import pytest

from benchmarks.recheck import InvalidSchedule, schedule_value
from benchmarks.sets import Instance, load_instances, rows_of, workload_of
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.settings.sections import SolverOptions
from flowdispatch.solver.api import solve
from tests.support.paths import ROOT

TINY = Instance("tiny", [[2, 3], [4, 1]], [1, 1], reference=7, permutation=True)
# Each row is job, stage, machine, start and end.
GOOD = [(0, 0, 0, 0, 2), (1, 0, 0, 2, 6), (0, 1, 0, 2, 5), (1, 1, 0, 6, 7)]
OVERTAKING = [*GOOD[:2], (0, 1, 0, 7, 10), GOOD[3]]


@pytest.mark.usefixtures("kernels")
def test_the_generator_gives_ta001_on_which_neh_reaches_1286():
    ta001 = load_instances("taillard")[0]
    assert [row[0] for row in ta001.times[:6]] == [54, 83, 15, 71, 77, 36]
    plan = solve(workload_of(ta001), SolverOptions(method="neh", objective="makespan", iterations=1)).plan
    assert schedule_value(ta001, rows_of(plan)) == 1286


def test_a_good_schedule_gets_its_value():
    assert schedule_value(TINY, GOOD) == 7
    assert schedule_value(replace(TINY, due=[-1, 9]), GOOD) == 6
    assert schedule_value(replace(TINY, permutation=False), OVERTAKING) == 10


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (GOOD[:3], "missing"),
        ([*GOOD, GOOD[0]], "twice"),
        ([*GOOD[:3], (1, 1, 1, 6, 7)], "no machine"),
        ([*GOOD[:3], (1, 1, 0, 6, 6)], "wrong time"),
        ([*GOOD[:3], (1, 1, 0, 5, 6)], "too early"),
        ([(0, 0, 0, -1, 1), *GOOD[1:]], "too early"),
        ([GOOD[0], (1, 0, 0, 1, 5), *GOOD[2:]], "overlap"),
        (OVERTAKING, "one order"),
    ],
)
def test_a_bad_schedule_is_rejected(rows, cause):
    with pytest.raises(InvalidSchedule, match=cause):
        schedule_value(TINY, rows)


def write_set(folder, name, column, text):
    """Write a benchmark set with one instance, whose reference value is 10."""
    (folder / name).mkdir()
    (folder / name / "reference.csv").write_text(f"instance,jobs,stages,{column}\ntiny,2,2,10\n")
    (folder / name / "tiny.txt").write_text(text)


@pytest.mark.usefixtures("kernels")
def test_sets_run_from_a_folder_even_with_due_dates_before_the_start(tmp_path):
    write_set(tmp_path, "hybrid", "cp_optimizer_3600s", "2 2  2 2  2 3  4 1")
    write_set(tmp_path, "tardiness", "best_known", "2 2  -3 0  2 3  4 1")
    options = "--sets", "hybrid", "tardiness", "--limits", "5", "--methods", "neh", "--no-cp-sat"
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.quality", tmp_path, *options], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "| hybrid | CP Optimizer, 1 h | neh | 5 s | -50.00% | 0 of 1 |" in done.stdout
    assert "| tardiness | best known | neh | 5 s | +50.00% | 0 of 1 |" in done.stdout


def test_an_instance_that_is_cut_off_is_named(tmp_path):
    write_set(tmp_path, "tardiness", "best_known", "2 2  -3 0  2 3  4")
    with pytest.raises(InputError, match=r"tiny\.txt does not hold 2 jobs on 2 stages"):
        load_instances("tardiness", tmp_path)
