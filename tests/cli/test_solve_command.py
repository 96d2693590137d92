"""Tests `flowdispatch solve` and `init`, and what all commands share: errors, Ctrl-C, closed pipes and the help."""

import json
import signal
import subprocess
from datetime import datetime
from functools import partial
from operator import itemgetter

import psutil
import pytest

from flowdispatch.analysis.comparison.planning import override_options
from flowdispatch.cli.input_files import load_problem
from flowdispatch.shop.settings.sections import SolverOptions
from flowdispatch.shop.values import format_instant, to_ms
from tests.support.command import PROGRAM, run_in_process, run_in_subprocess
from tests.support.waiting import eventually

pytestmark = pytest.mark.usefixtures("kernels")

TIMES = "job,cut,pack\nA,0.1,0.2\nB,,1.07\nC,0.7,\n"
ORDERS = "order_id,product,quantity,due\nA,frame,9,2027-03-01T23:00\n"
SHOP = """\
name = "works"
timezone = "Europe/Berlin"
time_unit = "h"
holidays = [2027-03-08]
shifts = [{ days = ["mon", "tue"], start = "22:00", end = "06:00" }]
stages = [{ name = "cut", machines = ["saw"] }]
products = [{ name = "frame", route = [{ stage = "cut", per_unit = 1 }] }]
solver = { method = "fcfs" }
"""
SOLVE_ORDERS = ("solve", "orders.csv", "--shop", "works.toml")


@pytest.fixture
def run(tmp_path):
    """A function that runs a command in this process, in a folder that holds the input files."""
    for name, text in {"times.csv": TIMES, "orders.csv": ORDERS, "works.toml": SHOP}.items():
        (tmp_path / name).write_text(text)
    return partial(run_in_process, tmp_path)


@pytest.fixture
def spawn(run, tmp_path):
    """Like `run`, but the command is a real process."""
    return partial(run_in_subprocess, tmp_path)


def test_the_json_has_the_documented_fields_with_times_in_the_unit_of_the_input(spawn):
    done = spawn("solve", "times.csv", "--time-unit", "h", "--machines", "1,2", "--method", "fcfs", "--json")
    plan = json.loads(done.stdout)
    assert sorted(plan.pop("operations"), key=itemgetter("order_id", "start")) == [
        {"order_id": "A", "stage": "cut", "machine": "cut-1", "start": 0, "end": 0.1},
        {"order_id": "A", "stage": "pack", "machine": "pack-2", "start": 0.1, "end": 0.3},
        {"order_id": "B", "stage": "pack", "machine": "pack-1", "start": 0, "end": 1.07},
        {"order_id": "C", "stage": "cut", "machine": "cut-1", "start": 0.1, "end": 0.8},
    ]
    assert plan.pop("gap") == pytest.approx(1 - plan.pop("lower_bound") / 1.07, abs=1e-5)
    figures = {"criterion": "makespan", "makespan": 1.07, "mean_flow_time": 0.723333, "total_tardiness": 0}
    assert plan == {"method": "fcfs", "sequence": ["A", "B", "C"], **figures}
    assert (done.returncode, done.stderr) == (0, "")


def test_a_start_gives_wall_clock_times_whatever_the_hosts_zone(spawn):
    arguments = (*SOLVE_ORDERS, "--start", "2027-03-01T21:00", "--json")
    east = spawn(*arguments, TZ="WIB-7")
    west = spawn(*arguments, TZ="PST8")
    assert east.stdout == west.stdout
    plan = json.loads(east.stdout)
    assert (plan["method"], plan["makespan"], plan["total_tardiness"]) == ("fcfs", 26, 24)
    [operation] = plan["operations"]
    assert operation["start_at"] == "2027-03-01T22:00:00.000+01:00"
    assert operation["end_at"] == "2027-03-02T23:00:00.000+01:00"


def test_without_a_start_the_plan_begins_with_the_next_working_days_first_shift(run, tmp_path):
    notes = []
    tuesday = to_ms(datetime.fromisoformat("2027-03-02T00:30+01:00"))
    problem = load_problem(tmp_path / "orders.csv", shop_file=tmp_path / "works.toml", now=tuesday, note=notes.append)
    after_the_holiday = "2027-03-09T22:00:00.000+01:00"
    assert format_instant(problem.workload.now, problem.zone) == after_the_holiday
    assert after_the_holiday in notes[0]


def test_flags_override_the_shop_file_and_notes_stay_out_of_the_json(run, tmp_path):
    (tmp_path / "orders.csv").write_text("order_id,product,qty,action,colour\nA,frame,1,,red\nB,,,cancel,\n")
    done = run(*SOLVE_ORDERS, "--method", "neh", "--json")
    plan = json.loads(done.stdout)
    assert (plan["method"], plan["sequence"], plan["makespan"]) == ("neh", ["A"], 1)
    assert "start_at" not in plan["operations"][0]
    assert "'colour'" in done.stderr and "cancelled" in done.stderr and "--start" in done.stderr


def test_a_limit_on_the_command_line_replaces_both_limits_of_the_shop_file():
    options = override_options(SolverOptions(time_limit=5, seed=3), iterations=9, seed=None)
    assert (options.effective_time_limit_s, options.iterations, options.seed) == (None, 9, 3)


def test_an_order_that_cannot_be_planned_is_reported_and_the_others_are_planned(run, tmp_path):
    (tmp_path / "orders.csv").write_text(ORDERS + "huge,frame,80000,\n")
    plan = json.loads(run(*SOLVE_ORDERS, "--json").stdout)
    assert plan["sequence"] == ["A"]
    [unplanned] = plan["unplanned"]
    assert unplanned["order_id"] == "huge"
    assert f"huge: {unplanned['reason']}" in run(*SOLVE_ORDERS).stdout


def test_names_are_not_read_as_markup_or_control_codes_in_the_printed_plan(spawn, tmp_path):
    (tmp_path / "times.csv").write_text('job,[/cut]\n[bold]:smile:,1\n"a,b",2\nGrö\x1b[2J,3\n', encoding="utf-8")
    done = spawn("solve", "times.csv", "--sequence", '"a,b",[bold]:smile:,Grö\x1b[2J', PYTHONIOENCODING="ascii")
    assert r"a,b, [bold]:smile:, Gr\xf6\x1b[2J" in done.stdout
    assert "[/cut]-1" in done.stdout and done.stdout.count("[bold]:smile:") == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve none.csv", "none.csv: cannot be read"),
        ("solve works.toml", "works.toml: this is a shop file"),
        ("solve orders.csv", "orders.csv: this is a table of orders"),
        ("solve times.csv --shop works.toml", "times.csv: row 1: no column for product or quantity"),
        ("solve times.csv --machines 2", "--machines gives 1 number, but the table has 2 stages"),
        ("solve times.csv --machines 2,0", "--machines: '0' is not a count"),
        ("solve orders.csv --shop works.toml --machines 2", "--machines is for a table of times"),
        ("solve times.csv --start soon", "--start: 'soon' is not a time"),
        ("solve times.csv --method nehh", "--method: unknown method 'nehh'; did you mean 'neh'?"),
        ("solve times.csv --time-limit 0", "--time-limit: input should be greater than 0"),
        ("solve times.csv --sequence A,B", "--sequence: every order must be named; missing: C"),
        ("solve times.csv --instance 1", "times.csv: --instance is for Taillard's"),
        ("compare times.csv --methods neh,cdss", "--methods: unknown method 'cdss'; did you mean 'cds'?"),
        ("compare times.csv --methods ,", "--methods: name at least one"),
        ("compare times.csv --hours-per-day 25", "--hours-per-day: should be from 0.01 to 24"),
        ("compare times.csv --hours-per-day nan", "--hours-per-day: should be from 0.01 to 24"),
        ("compare orders.csv --shop works.toml --hours-per-day 8", "--hours-per-day is for a shop without shifts"),
        ("init --example nail", "did you mean 'nails'?"),
    ],
)
def test_bad_input_exits_with_2_and_says_where_and_why(run, arguments, message):
    done = run(*arguments.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_init_overwrites_nothing_and_leaves_no_incomplete_example(run, tmp_path):
    (tmp_path / "toys-orders.csv").write_text("mine")
    for arguments in (["works.toml"], ["--example", "toys"]):
        done = run("init", *arguments)
        assert done.returncode == 2 and "already exists" in done.stderr
    assert (tmp_path / "works.toml").read_text() == SHOP
    assert (tmp_path / "toys-orders.csv").read_text() == "mine"
    assert not (tmp_path / "toys.toml").exists()


def test_help_loads_no_heavy_library(spawn):
    done = spawn("--help", PYTHONPROFILEIMPORTTIME="1")
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "solve" in done.stdout and "typer" in loaded
    assert not loaded & {"numba", "numpy", "pydantic", "openpyxl", "simpy", "amqtt", "paho", "matplotlib"}


@pytest.mark.parametrize("output_flags", [[], ["--json"]])
def test_a_closed_pipe_ends_the_command_without_a_message(run, tmp_path, output_flags):
    command = [*PROGRAM, "solve", "times.csv", "--method", "fcfs", *output_flags]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 1)


def test_ctrl_c_ends_a_search_quietly(tmp_path):
    rows = (f"J{job}," + ",".join(str((job * 7 + stage) ** 3 % 97 + 1) for stage in range(9)) for job in range(60))
    (tmp_path / "times.csv").write_text("job,a,b,c,d,e,f,g,h,i\n" + "\n".join(rows))
    command = [*PROGRAM, "solve", "times.csv", "--method", "ga", "--time-limit", "3600"]
    with psutil.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        # A job started in the background inherits an ignored Ctrl-C.
        preexec_fn=partial(signal.signal, signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            # The search has begun when a second thread has used some CPU time.
            eventually(lambda: sum(thread.user_time > 0.3 for thread in process.threads()) >= 2)
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=30)[1], process.returncode) == (b"", 130)
        finally:
            if process.poll() is None:
                process.kill()
