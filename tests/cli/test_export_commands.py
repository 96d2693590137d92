"""The commands plan only what is left of an export, and remember its column mapping in the shop file."""

import codecs
import csv
import json
from functools import partial

import pytest

import flowdispatch
from tests.support.command import run_in_process

pytestmark = pytest.mark.usefixtures("kernels")

SHOP = """\
# Geprüft.
name = "works"
stages = [{ name = "cut", machines = ["saw"] }, { name = "glue", machines = ["press"] }]
[solver]
method = "fcfs"
[[products]]
name = "door"
route = [{ stage = "cut", per_unit = 1, wait_after = 100 }, { stage = "glue", per_unit = 2 }]
[[products]]
name = "slat"
transfer_batch = 10
route = [{ stage = "cut", per_unit = 1 }, { stage = "glue", per_unit = 2 }]
"""
SOLVE = ("solve", "orders.csv", "--shop", "shop.toml")
MAPPING = ("--column", "Ticket=order_id", "--priorities", "lowest-first")


@pytest.fixture
def run(tmp_path):
    (tmp_path / "shop.toml").write_text(SHOP)
    (tmp_path / "orders.csv").write_text("Ticket,Item,Qty,Due,Prio\nB,slat,9,2027-03-01,2\nA,slat,9,2027-03-01,1\n")
    return partial(run_in_process, tmp_path)


@pytest.mark.parametrize(
    ("cells", "operations"),
    [
        ("door,30,,cut,10", [("cut", 20, 0, 20), ("glue", 30, 120, 180)]),
        ("door,30,,cut,30", [("glue", 30, 100, 160)]),
        ("door,30,,glue,10", [("glue", 20, 0, 40)]),
        ("door,30,12,,", [("cut", 12, 0, 12), ("glue", 12, 112, 136)]),
        ("door,,12,,", [("cut", 12, 0, 12), ("glue", 12, 112, 136)]),
        # Two batches are cut already, so gluing starts at once.
        ("slat,30,,cut,20", [("cut", 10, 0, 10), ("glue", 30, 0, 60)]),
        ("slat,30,20,,", [("cut", 20, 0, 20), ("glue", 20, 10, 50)]),
    ],
)
def test_only_the_rest_of_an_open_order_is_planned(run, tmp_path, cells, operations):
    others = "B,door,5,,,,Done\nC,door,5,,,,Cancelled\nD,door,5,,,,On hold\nE,door,5,,glue,5,Started\n"
    (tmp_path / "orders.csv").write_text(f"Order,Item,Qty,Remaining,Current stage,Done,Status\nA,{cells},\n{others}")
    done = run(*SOLVE, "--json", "--export", "plan.csv")
    assert json.loads(done.stdout)["unplanned"] == [{"order_id": "D", "reason": "it is on hold"}]
    assert "finished orders left out: 2" in done.stderr and "cancelled orders left out: 1" in done.stderr
    rows = csv.DictReader((tmp_path / "plan.csv").read_text().splitlines())
    assert [(row["stage"], *(float(row[key]) for key in ("quantity", "start", "end"))) for row in rows] == operations


def test_an_urgent_order_goes_before_a_normal_one(run, tmp_path):
    rows = "Normal,M1,slat,9,Done\nNormal,M2,slat,9,Confirmed\nUrgent,M3,slat,9,Confirmed\n"
    (tmp_path / "orders.csv").write_text("Priority,Reference,Product,Quantity To Produce,State\n" + rows)
    done = run(*SOLVE, "--method", "auto", "--iterations", "5", "--json")
    assert json.loads(done.stdout)["sequence"] == ["M3", "M2"]


@pytest.mark.parametrize(
    ("mark", "encoding", "line_end"),
    [
        (b"", "utf-8", "\n"),
        (codecs.BOM_UTF8, "utf-8", "\r\n"),
        (codecs.BOM_UTF16_BE, "utf-16-be", "\r\n"),
        (b"", "cp1252", "\r\n"),
    ],
)
def test_a_mapping_is_remembered_once_in_the_files_own_encoding(run, tmp_path, mark, encoding, line_end):
    original = mark + SHOP.replace("\n", line_end).encode(encoding)
    (tmp_path / "shop.toml").write_bytes(original)
    assert "remembered --column and --priorities under [tables.orders]" in run(*SOLVE, *MAPPING).stderr
    saved = (tmp_path / "shop.toml").read_bytes()
    assert saved.startswith(original)
    assert f'Ticket = "order_id"{line_end}'.encode(encoding) in saved
    for arguments in MAPPING, ():
        done = run(*SOLVE, *arguments)
        assert done.returncode == 0 and "remembered" not in done.stderr and "--priorities" not in done.stderr
    assert (tmp_path / "shop.toml").read_bytes() == saved


def test_a_failed_run_a_read_only_file_and_the_python_api_remember_nothing(run, tmp_path):
    assert run(*SOLVE, *MAPPING, "--column", "Item=ignore").returncode == 2
    problem = flowdispatch.load(
        tmp_path / "orders.csv",
        shop=tmp_path / "shop.toml",
        start="2027-03-02",
        columns={"Ticket": "order_id"},
        priorities="lowest-first",
    )
    assert flowdispatch.solve(problem, "neh").sequence == ["A", "B"]
    (tmp_path / "shop.toml").chmod(0o444)
    done = run(*SOLVE, *MAPPING)
    assert done.returncode == 0 and "cannot be remembered: shop.toml: the file is read-only" in done.stderr
    assert (tmp_path / "shop.toml").read_text() == SHOP


@pytest.mark.parametrize(
    ("command", "column"),
    [
        ("compare orders.csv --methods fcfs", "Ticket=order_id"),
        ("master --orders orders.csv", "Ticket=order_id"),
        ("timestudy samples.csv", "Wo=stage"),
    ],
)
def test_the_other_commands_take_and_remember_a_mapping(run, tmp_path, command, column):
    (tmp_path / "samples.csv").write_text("Item,Wo,Seconds\ndoor,cut,50\ndoor,cut,52\n")
    arguments = (*command.split(), "--shop", "shop.toml")
    assert "with --column" in run(*arguments).stderr
    assert "remembered --column" in run(*arguments, "--column", column).stderr
    assert run(*arguments).returncode == 0


@pytest.mark.parametrize(
    ("text", "makespan"),
    [("job_id,stage_id,processing_time\nA,S1,6\nA,S2,3\nB,S1,4\nB,S2,5\n", 15), ("M_1,M_2\n6,3\n4,5\n", 15)],
)
def test_the_other_forms_of_a_table_of_times_are_solved(run, tmp_path, text, makespan):
    (tmp_path / "times.csv").write_text(text)
    assert json.loads(run("solve", "times.csv", "--method", "fcfs", "--json").stdout)["makespan"] == makespan
