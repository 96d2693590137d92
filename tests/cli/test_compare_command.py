"""Tests `flowdispatch compare`: its figures, its tables and its progress line."""

import json
import os
import pty
import re
from contextlib import contextmanager, suppress
from functools import partial
from itertools import accumulate

import pytest
from rich.cells import cell_len

from flowdispatch.solver.api import METHODS
from tests.support.command import PROGRAM, run_in_process, run_in_subprocess, running_process

pytestmark = pytest.mark.usefixtures("kernels")

BUSHINGS = ("bushings-whole-orders.csv", "--shop", "bushings-whole.toml", "--start", "2027-03-01T07:00")
NIGHT_SHIFT_SHOP = """\
name = "works"
timezone = "Europe/Berlin"
time_unit = "h"
holidays = [2027-03-03]
shifts = [{ days = ["mon", "tue", "wed", "thu", "fri"], start = "22:00", end = "06:00" }]
stages = [{ name = "cut", machines = ["saw", "idle"] }]
products = [{ name = "frame", route = [{ stage = "cut", per_unit = 1, machines = ["saw"] }] }]
"""


@pytest.fixture
def run(tmp_path):
    """A function that runs a command in a folder with a table of times, a night-shift shop and two examples."""
    (tmp_path / "times.csv").write_text("job,cut,pack\nA,6,2\nB,2,6\n")
    (tmp_path / "nights.toml").write_text(NIGHT_SHIFT_SHOP)
    for example in ("bushings-whole", "nails"):
        run_in_process(tmp_path, "init", "--example", example)
    return partial(run_in_process, tmp_path)


def rows_by_method(done):
    """Return the rows that a successful `compare --json` printed, by method."""
    assert done.returncode == 0, done.stderr
    return {row.pop("method"): row for row in json.loads(done.stdout)["methods"]}


def test_the_figures_match_a_calculation_by_hand(run):
    done = run("compare", "times.csv", "--methods", "neh", "--time-unit", "h", "--hours-per-day", "4", "--json")
    [row] = rows_by_method(done).values()
    assert row.pop("seconds") < 60
    assert row == {
        "sequence": ["B", "A"],
        "makespan": 10,
        "working_time": 10,
        "working_days": 3,
        "mean_flow_time": 9,
        "late_orders": 0,
        "total_tardiness": 0,
        "utilisation": 0.8,
        "efficiency_index": 1.4,
        "relative_error": 0.4,
    }


def test_all_methods_run_by_default_and_the_nails_example_matches_its_case_study(run):
    done = run("compare", "nails-orders.csv", "--shop", "nails.toml", "--iterations", "30", "--json")
    rows = rows_by_method(done)
    comparison = json.loads(done.stdout)
    assert rows.keys() == METHODS.keys()
    assert (round(rows["ga"]["efficiency_index"], 2), round(rows["ga"]["relative_error"], 3)) == (1.09, 0.088)
    best_makespan = min(row["makespan"] for row in rows.values())
    assert rows[comparison["best"]]["makespan"] == best_makespan >= comparison["lower_bound"] > 0
    assert comparison["gap"] == pytest.approx(1 - comparison["lower_bound"] / best_makespan, abs=1e-5)


def test_the_bushings_take_18_16_and_15_days_by_their_shifts(run):
    rows = rows_by_method(run("compare", *BUSHINGS, "--methods", "fcfs,pour,neh", "--json"))
    assert [row["working_days"] for row in rows.values()] == [18, 16, 15]
    assert rows["neh"]["efficiency_index"] == pytest.approx(22020 / 18660)


@pytest.mark.parametrize(
    ("start", "hours", "days"),
    [
        ("2027-03-01T22:00", 8, 1),
        ("2027-03-01T22:00", 8.01, 2),
        ("2027-03-02T05:00", 2, 2),
        ("2027-03-02T06:00", 8, 1),
        ("2027-03-01T12:00", 33, 5),
    ],
)
def test_a_night_shift_is_one_working_day_and_holidays_and_weekends_do_not_count(run, tmp_path, start, hours, days):
    (tmp_path / "orders.csv").write_text(f"order_id,product,quantity\nA,frame,{hours}\n")
    done = run("compare", "orders.csv", "--shop", "nights.toml", "--start", start, "--methods", "fcfs", "--json")
    row = rows_by_method(done)["fcfs"]
    assert (row["working_days"], row["working_time"], row["utilisation"]) == (days, hours, 0.5)


def test_the_best_method_is_best_by_the_objective(run, tmp_path):
    orders = "order_id,product,quantity,due\nA,frame,1,\nB,frame,5,2027-03-02T03:00\n"
    (tmp_path / "orders.csv").write_text(orders)
    arguments = ("compare", "orders.csv", "--shop", "nights.toml", "--start", "2027-03-01T22:00", "--json")
    done = run(*arguments, "--methods", "fcfs,neh")
    assert [(row["late_orders"], row["total_tardiness"]) for row in rows_by_method(done).values()] == [(1, 1), (0, 0)]
    assert json.loads(done.stdout)["best"] == "neh"
    assert json.loads(run(*arguments, "--methods", "fcfs,neh", "--objective", "flow-time").stdout)["best"] == "fcfs"


def test_zero_processing_times_cause_no_division_by_zero(run, tmp_path):
    (tmp_path / "times.csv").write_text("job,cut\nA,0\n")
    files = ("--gantt", "a.svg", "--convergence", "b.svg")
    row = rows_by_method(run("compare", "times.csv", "--methods", "neh", "--json", *files))["neh"]
    assert (row["working_days"], row["utilisation"], row["efficiency_index"]) == (0, 0, 1)


@pytest.mark.parametrize("width", [50, 80])
def test_the_comparison_fits_the_terminal_with_every_column(run, tmp_path, width):
    rows = "".join(f"注文-{n},J{n % 7 + 1},3000,2027-03-05\n" for n in range(60))
    (tmp_path / "bushings-whole-orders.csv").write_text(f"order_id,product,quantity,due\n{rows}", encoding="utf-8")
    shown = run("compare", *BUSHINGS, "--methods", "fcfs,neh-spt", COLUMNS=str(width)).stdout
    assert max(map(cell_len, shown.splitlines())) <= width
    for word in ("注文-0", "more", "Makespan", "shifts", "days", "flow", "Late", "tardiness", "Utili", "index", "Run"):
        assert word in shown


def test_solve_shows_the_result_of_cds_for_each_k_and_the_bound(run):
    arguments = ("solve", "nails-orders.csv", "--shop", "nails.toml", "--method", "cds")
    lines = [line.split() for line in run(*arguments).stdout.splitlines()]
    first_row = lines.index(["k", "Makespan"]) + 2
    trials = lines[first_row : first_row + 4]
    assert trials[0] == ["1", "518.18", "min"]
    assert [k for k, *_ in trials] == ["1", "2", "3", "4"]
    plan = json.loads(run(*arguments, "--json").stdout)
    first_word, second_word, bound, *_, gap = lines[-1]
    assert (first_word, second_word) == ("Lower", "bound")
    assert float(bound) == pytest.approx(plan["lower_bound"], abs=1e-4)
    assert gap == f"{plan['gap']:.2%}"


@contextmanager
def compare_on_a_terminal(folder, time_limit):
    """Start `compare` with a terminal as its standard error. Yield the process and an iterator over that output."""
    screen, terminal = pty.openpty()
    command = [*PROGRAM, "compare", *BUSHINGS, "--methods", "fcfs,bat", "--time-limit", str(time_limit), "--json"]

    def read_screen():
        with suppress(OSError):  # Linux reports a closed terminal as an error.
            while part := file.read(4096):
                yield part

    with (
        running_process(command, cwd=folder, env=os.environ | {"TERM": "xterm"}, stderr=terminal) as process,
        os.fdopen(screen, "rb", buffering=0) as file,
    ):
        os.close(terminal)
        yield process, read_screen()


def test_progress_shows_on_a_terminal(run, tmp_path):
    with compare_on_a_terminal(tmp_path, time_limit=30) as (_, parts):
        assert any(re.search(rb"bat \(2 of 2\) \[#.* s  best ", shown) for shown in accumulate(parts))


def test_progress_is_erased_at_the_end(run, tmp_path):
    with compare_on_a_terminal(tmp_path, time_limit=0.3) as (process, parts):
        shown = b"".join(parts)
        assert len(json.loads(process.stdout.read())["methods"]) == 2
    assert b"bat (2 of 2) [" in shown
    assert shown.endswith(b"\r\x1b[K") and b"\n" not in shown


def test_a_pipe_gets_no_progress_line_and_matplotlib_is_loaded_only_for_a_chart(run, tmp_path):
    arguments = ("compare", "times.csv", "--methods", "ga", "--iterations", "3", "--export", "plan.csv")
    lines = run_in_subprocess(tmp_path, *arguments, PYTHONPROFILEIMPORTTIME="1").stderr.splitlines()
    assert all(line.startswith("import time:") for line in lines)
    assert {"numba", "matplotlib"} & {line.split("|")[-1].strip() for line in lines} == {"numba"}
