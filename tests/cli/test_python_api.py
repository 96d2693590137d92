"""Tests the Python API. The examples in its manual page are tested with the rest of the manual."""

import json
import subprocess
import sys
from datetime import datetime

import numpy as np
import pytest

import flowdispatch
from tests.support.command import run_in_process

pytestmark = pytest.mark.usefixtures("kernels")

TIMES = [[6, 2, None], [2, 6, 1.5], [3, None, 3]]


def test_importing_loads_nothing_until_a_name_is_used():
    code = "import sys, flowdispatch as f; assert 'pydantic' not in sys.modules; f.InputError; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "flowdispatch.shop.errors" in loaded and "numba" not in loaded


def test_lists_arrays_files_and_the_command_line_give_the_same_plan(tmp_path):
    (tmp_path / "times.csv").write_text("job,M1,M2,M3\nJ1,6,2,\nJ2,2,6,1.5\nJ3,3,,3\n")
    flags = "--machines 2,1,1 --start 2027-03-01T06:00+07:00 --method ga --iterations 5 --seed 3 --json"
    printed = json.loads(run_in_process(tmp_path, "solve", "times.csv", *flags.split()).stdout)
    keywords = {"machines": np.array([2, 1, 1]), "start": datetime.fromisoformat("2027-03-01T06:00+07:00")}
    for problem in (
        flowdispatch.from_times(TIMES, **keywords),
        flowdispatch.from_times(np.array(TIMES, float), **keywords),
        flowdispatch.load(tmp_path / "times.csv", **keywords),
    ):
        assert flowdispatch.solve(problem, "ga", iterations=5, seed=3).to_dict() == printed


def test_every_method_reports_its_progress():
    last_best = {}
    comparison = flowdispatch.compare(
        flowdispatch.from_times(TIMES),
        ["fcfs", "ga"],
        iterations=3,
        progress=lambda method, seconds, best: last_best.update({method: best}),
    )
    assert last_best == {name: result.makespan for name, result in comparison.results.items()}


def test_notes_go_to_the_logger_and_an_input_is_never_overwritten(tmp_path, caplog):
    (tmp_path / "times.csv").write_text("job,cut,remarks\nA,1,new\n")
    result = flowdispatch.solve(flowdispatch.load(tmp_path / "times.csv"), "fcfs")
    assert [record.name for record in caplog.records if "'remarks'" in record.message] == ["flowdispatch"]
    with pytest.raises(flowdispatch.InputError, match="input file"):
        result.export(tmp_path / "times.csv")


@pytest.mark.parametrize(
    ("times", "keywords", "message"),
    [
        ([], {}, "no jobs"),
        ([1, 2], {}, "job 'J1': should be a list"),
        ([[1, 2], [3]], {}, "job 'J2': 1 times for 2 stages"),
        ([[1, "2"]], {}, "'2' is not a number"),
        ([[None]], {}, "no time at any stage"),
        ([[float("inf")]], {}, "more than .* years"),
        ({"": [1]}, {}, "should not be empty"),
        ({1: [1], "1": [2]}, {}, "'1' is named 2 times"),
        ([[1, 2]], {"stages": ["a", "a"]}, "'a' is named 2 times"),
        ([[1, 2]], {"machines": [2]}, "gives 1 number"),
        ([[1, 2]], {"machines": [1, 1.5]}, "1.5 is not a count"),
        ([[1]], {"time_unit": "hours"}, "unknown time unit"),
        ([[1]], {"hours_per_day": 0}, "hours-per-day"),
    ],
)
def test_bad_times_are_refused_with_the_cause(times, keywords, message):
    with pytest.raises(flowdispatch.InputError, match=message):
        flowdispatch.from_times(times, **keywords)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "nehh"}, "did you mean 'neh'"),
        ({"method": "neh", "sequence": ["J1"]}, "not both"),
        ({"sequence": ["J1", "J2"]}, "missing: J3"),
        ({"time_limit": -1}, "time-limit"),
        ({"objective": "speed"}, "objective"),
    ],
)
def test_bad_options_are_refused_with_the_cause(keywords, message):
    with pytest.raises(flowdispatch.InputError, match=message):
        flowdispatch.solve(flowdispatch.from_times(TIMES), **keywords)
