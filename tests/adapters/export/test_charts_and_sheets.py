"""Charts and sheets: what they hold, that names stay text, and which paths are refused."""

import csv
import json
from datetime import datetime
from functools import partial
from xml.etree import ElementTree

import openpyxl
import pytest
from PIL import Image

import flowdispatch
from tests.support.command import run_in_process

pytestmark = pytest.mark.usefixtures("kernels")

SVG = "{http://www.w3.org/2000/svg}"
NAMES = ["=1+1", "<img src=x onerror=alert(1)>", "$x^$", "_Größe", "#N/A", "007"]
SHOP = """\
name = "$works^$"
timezone = "Europe/Berlin"
time_unit = "h"
shifts = [{ start = "08:00", end = "16:00" }]
stages = [{ name = "@cut", machines = ["$saw^$"] }]
products = [{ name = "-frame", route = [{ stage = "@cut", per_unit = 1 }] }]
"""
SOLVE = ("solve", "orders.csv", "--shop", "works.toml", "--start", "2027-03-01T08:00", "--method", "fcfs")


@pytest.fixture
def run(tmp_path):
    """Run commands in a folder with a shop and six orders of five hours each, of which the last two are late."""
    rows = "".join(f"{name},-frame,5,2027-03-03T12:00\n" for name in NAMES)
    (tmp_path / "orders.csv").write_text(f"order_id,product,quantity,due\n{rows}", encoding="utf-8")
    (tmp_path / "works.toml").write_text(SHOP)
    return partial(run_in_process, tmp_path)


def svg_texts(path):
    return [each.text for each in ElementTree.parse(path).iter(f"{SVG}text")]


def svg_shapes(path, group):
    """Return the shapes in the group of an SVG file that has this id."""
    found = ElementTree.parse(path).find(f".//{SVG}g[@id='{group}']")
    return [] if found is None else [*found.findall(f"{SVG}path"), *found.iter(f"{SVG}use")]


def test_the_csv_holds_the_plan_and_no_formula(run, tmp_path):
    plan = json.loads(run(*SOLVE, "--json", "--export", "plan.CSV").stdout)
    rows = list(csv.DictReader((tmp_path / "plan.CSV").read_text(encoding="utf-8-sig").splitlines()))
    assert [row["order_id"] for row in rows] == ["'=1+1", *NAMES[1:]]
    assert {(row["product"], row["quantity"], row["stage"]) for row in rows} == {("'-frame", "5", "'@cut")}
    for key in ("machine", "start", "end", "start_at", "end_at"):
        assert [row[key] for row in rows] == [str(operation[key]) for operation in plan["operations"]]


def test_the_workbook_holds_names_as_text_and_times_as_numbers_and_dates(run, tmp_path):
    run(*SOLVE, "--export", "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n", "d"}
    plan, orders, figures = ({key: rest for key, *rest in zip(*sheet.values, strict=True)} for sheet in book)
    assert plan["order_id"] == orders["order_id"] == NAMES
    assert (plan["end"][1], plan["end_at"][1]) == (26, datetime.fromisoformat("2027-03-02T10:00"))
    assert orders["late_by"] == [0, 0, 0, 0, 21, 26]
    assert (figures["working_days"], figures["sequence"]) == ([4], [", ".join(NAMES)])


def test_the_gantt_chart_shows_names_as_text_closed_time_and_late_orders(run, tmp_path):
    assert run(*SOLVE, "--gantt", "plan.svg", "--gantt", "plan.png").returncode == 0
    chart = tmp_path / "plan.svg"
    assert {*NAMES, "$works^$", "$saw^$"} <= set(svg_texts(chart))
    assert "<img" not in chart.read_text(encoding="utf-8")
    assert [len(svg_shapes(chart, f"{kind}-1")) for kind in ("operations", "closed", "late")] == [6, 3, 2]
    assert len({bar.get("style") for bar in svg_shapes(chart, "operations-1")}) == 6
    with Image.open(tmp_path / "plan.png") as picture:
        assert picture.format == "PNG"
        late_red = (0xD1, 0x10, 0x1A)
        assert late_red in {rgba[:3] for _, rgba in picture.getcolors(1 << 20)}


def test_changeovers_and_one_machines_closed_time_are_in_every_output(run, tmp_path):
    (tmp_path / "works.toml").write_text(
        'name = "works"\nstages = [{ name = "cut", machines = ["saw", "spare"] }]\nchangeovers = [{ time = 15 }]\n'
        'maintenance = [{ machine = "spare", start = 2027-03-01 }]\n'
        + "".join(f'[[products]]\nname = "{name}"\nroute = [{{ stage = "cut", per_unit = 10 }}]\n' for name in "AB")
    )
    (tmp_path / "orders.csv").write_text("order_id,product,quantity\na,A,1\nb,B,1\n")
    plan = json.loads(run(*SOLVE, "--json", "--gantt", "plan.svg", "--export", "plan.csv").stdout)
    assert [(each["changeover"], each["changeover_start"]) for each in plan["operations"]] == [(0, None), (15, 10)]
    assert (plan["changeover_time"], plan["makespan"]) == (15, 35)
    assert (tmp_path / "plan.csv").read_text(encoding="utf-8").splitlines()[2].endswith(",15,10")
    assert [len(svg_shapes(tmp_path / "plan.svg", f"{kind}-1")) for kind in ("changeovers", "closed")] == [1, 1]
    assert "1, taking 15 min" in run(*SOLVE).stdout


@pytest.mark.parametrize(
    ("dates", "days"),
    [("closures = [{ start = 2027-03-02 }]", 4), ("overtime = [{ start = 2027-03-01T16:00:00, end = 2027-03-01 }]", 3)],
)
def test_working_days_follow_closures_and_overtime(run, tmp_path, dates, days):
    (tmp_path / "works.toml").write_text(SHOP + dates)
    assert ["Working", "days", str(days)] in map(str.split, run(*SOLVE).stdout.splitlines())


def test_a_bar_is_named_only_if_the_name_fits(tmp_path):
    times = {"long": [1000]} | {f"short-{n}": [1] for n in range(300)}
    flowdispatch.solve(flowdispatch.from_times(times), "fcfs").write_gantt(tmp_path / "plan.svg")
    assert set(svg_texts(tmp_path / "plan.svg")) & times.keys() == {"long"}
    assert len(svg_shapes(tmp_path / "plan.svg", "operations-1")) == 301


def test_control_characters_break_neither_chart_nor_workbook(tmp_path):
    result = flowdispatch.solve(flowdispatch.from_times({"a\x01\ufffe": [1]}), "fcfs")
    result.write_gantt(tmp_path / "plan.svg")
    result.export(tmp_path / "plan.xlsx")
    assert r"a\x01\ufffe" in svg_texts(tmp_path / "plan.svg")
    assert openpyxl.load_workbook(tmp_path / "plan.xlsx")["Plan"]["A2"].value == r"a\x01\ufffe"


def test_a_comparison_draws_every_method_and_writes_the_best_plan(run, tmp_path):
    (tmp_path / "times.csv").write_text("job,cut,pack\nA,6,2\nB,2,6\n")
    files = ("--gantt", "plans.svg", "--convergence", "search.svg", "--export", "plan.csv")
    run("compare", "times.csv", "--methods", "fcfs,cds,ga", "--iterations", "3", *files)
    assert {"fcfs: 14", "cds: 10", "ga: 10", "seconds", "makespan (min)"} <= set(svg_texts(tmp_path / "search.svg"))
    captions = [text.split(":")[0] for text in svg_texts(tmp_path / "plans.svg") if "makespan" in text]
    assert captions == ["first come", "cds"]
    assert (tmp_path / "plan.csv").read_text().splitlines()[1] == "B,B,1,cut,cut-1,0,2"


@pytest.mark.parametrize("command", ["solve", "compare"])
def test_with_no_order_planned_the_files_say_so(run, tmp_path, command):
    (tmp_path / "works.toml").write_text(SHOP.replace('"16:00"', '"09:00"'))
    (tmp_path / "orders.csv").write_text("order_id,product,quantity\nhuge,-frame,80000\n")
    files = ("--gantt", "plan.svg", "--convergence", "search.svg", "--export", "plan.xlsx")
    result = run(command, "orders.csv", "--shop", "works.toml", "--iterations", "1", *files)
    assert result.returncode == 0 and "Unplanned        huge" in result.stdout
    assert any("1 more not planned" in text for text in svg_texts(tmp_path / "plan.svg"))
    [_, (name, *_, reason)] = openpyxl.load_workbook(tmp_path / "plan.xlsx")["Orders"].values
    assert name == "huge" and reason


@pytest.mark.parametrize(("method", "shown"), [("ga", "mean of the population"), ("cds", "each k")])
def test_one_methods_convergence_shows_its_own_steps(tmp_path, method, shown):
    problem = flowdispatch.from_times([[(job * 7 + stage) ** 3 % 97 for stage in range(4)] for job in range(9)])
    flowdispatch.solve(problem, method, iterations=5).write_convergence(tmp_path / "search.svg")
    assert shown in svg_texts(tmp_path / "search.svg")


@pytest.mark.parametrize("command", ["solve", "compare"])
@pytest.mark.parametrize(
    ("files", "message"),
    [
        ("--gantt plan.pdf", "--gantt: plan.pdf: the name should end in .svg or .png"),
        ("--export plan.png", "--export: plan.png: the name should end in .csv or .xlsx"),
        ("--convergence none/a.png", "the folder none does not exist"),
        ("--export folder.csv", "this is a folder"),
        ("--export works.toml/plan.csv", "cannot be written: not a directory"),
        (f"--export {'x' * 300}.csv", "cannot be written: file name too long"),
        ("--export ./orders.csv", "this is an input file"),
        ("--export link.csv", "this is an input file"),
        ("--gantt a.png --convergence folder.csv/../a.png", "--gantt writes this file too"),
    ],
)
def test_a_bad_path_is_refused_before_the_search_and_nothing_is_written(run, tmp_path, command, files, message):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "link.csv").symlink_to("orders.csv")
    before = sorted(tmp_path.iterdir())
    result = run(command, "orders.csv", "--shop", "works.toml", "--export", "good.xlsx", *files.split())
    assert (result.returncode, result.stdout, sorted(tmp_path.iterdir())) == (2, "", before)
    assert message in result.stderr
