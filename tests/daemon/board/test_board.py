"""Tests what the board reads from the real daemon and saves through it, without a browser."""

import codecs
import csv
import io
from xml.etree import ElementTree

import openpyxl
import pytest

from flowdispatch.adapters.shop_file.reader import read_shop_file
from flowdispatch.analysis.kpis import plan_kpis
from flowdispatch.daemon.board.history import plan_changes
from flowdispatch.daemon.board.shop_editor import ShopFileEditor
from flowdispatch.daemon.clock import Clock
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import OrderEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.transitions.apply import build_floor
from flowdispatch.shop.values import MINUTE_MS
from flowdispatch.shop.workload import Workload
from flowdispatch.solver.replan import retime
from tests.support.board_page import GATES, MONDAY_NINE, place_order, send_report, start_untidy_work
from tests.support.line_shop import SHOP, order, shop
from tests.support.web import QUICK_SOLVER

NOW = 1_900_000_000_000
MARKUP = "<img src=x onerror=alert(1)>"
FORMULA = "=1+1"
ROUTE = [{"was": 0, "stage": "cutting", "per_unit": 1}, {"was": 1, "stage": "turning", "per_unit": 5}]


def plan_with_lists(saws, lathe):
    """Return a plan with these lists of the orders A to D.

    Each order takes 10 min at a saw and 20 min at the lathe. D is due after 35 min.
    """
    events = [OrderEvent(**order(name, due=NOW + 35 * MINUTE_MS if name == "D" else None)) for name in "ABCD"]
    placements = [(name, 0, saw) for saw, names in saws.items() for name in names]
    workload = Workload.from_floor(build_floor(shop(), events, NOW), NOW)
    return retime(workload, placements + [(name, 1, "lathe") for name in lathe])


def test_the_figures_are_those_of_a_worked_example(kernels):
    found = plan_kpis(plan_with_lists({"saw-1": "AC", "saw-2": "BD"}, "ABCD"))
    assert (found["makespan"], found["late_orders"], found["tardiness"]) == (90 * MINUTE_MS, 1, 55 * MINUTE_MS)
    assert found["utilisation"] == pytest.approx(120 / 270, abs=1e-4)
    assert found["bottleneck"] == {"stage": "turning", "load": pytest.approx(80 / 90, abs=1e-4)}


def test_history_names_the_order_that_jumped_and_not_those_it_passed(kernels):
    before = plan_with_lists({"saw-1": "AC", "saw-2": "BD"}, "ABCD")
    after = plan_with_lists({"saw-1": "DAC", "saw-2": "B"}, "DABC")
    found = plan_changes(before, after)
    assert found["moves"] == [
        {"order_id": "D", "from": ("saw-2", 2), "to": ("saw-1", 1)},
        {"order_id": "D", "from": ("lathe", 4), "to": ("lathe", 1)},
    ]
    assert (found["now_on_time"], found["gain"]["tardiness"], found["gain"]["end"]) == (["D"], 55 * MINUTE_MS, 0)
    assert (plan_changes(after, before)["now_late"], plan_changes(after, before)["gain"]["late_orders"]) == (["D"], -1)


def test_names_stay_text_in_every_export(start_site):
    site = start_site()
    assert "nothing to export" in site.get("/api/plan.csv").json["error"]
    for name in (MARKUP, FORMULA):
        site.post_accepted("/api/orders", order(name))
    assert f"'{FORMULA},pin,10,cutting" in site.get("/api/plan.csv").body.decode()
    book = openpyxl.load_workbook(io.BytesIO(site.get("/api/plan.xlsx").body))
    assert {(cell.value, cell.data_type) for cell in book["Plan"]["A"][1:]} == {(MARKUP, "s"), (FORMULA, "s")}
    chart = ElementTree.fromstring(site.get("/api/plan.svg").body)
    assert not [each for each in chart.iter() if each.tag.endswith(("img", "script"))]


def test_every_view_of_the_plan_has_the_fixed_runs_and_the_past_work(start_site):
    site = start_site(GATES, clock=Clock(start=MONDAY_NINE))
    start_untidy_work(site)
    rows = list(csv.DictReader(site.get("/api/plan.csv").body.decode().splitlines()))
    cutting = {
        row["machine"]: int(row["quantity"]) for row in rows if (row["order_id"], row["stage"]) == ("shared", "cut")
    }
    assert (cutting.keys(), sum(cutting.values())) == ({"saw-1", "saw-2"}, 70)

    book = openpyxl.load_workbook(io.BytesIO(site.get("/api/plan.xlsx").body))
    [past] = (dict(zip(next(book["Past work"].values), row, strict=True)) for row in list(book["Past work"].values)[1:])
    assert (past["order_id"], past["machine"], past["quantity"], past["operator"]) == ("earlier", "saw-1", 20, "B-1042")

    chart = ElementTree.fromstring(site.get("/api/plan.svg").body)
    bars = {
        name: chart.findall(f".//*[@id='{name}-1']//{{*}}path") for name in ("operations", "fixed-runs", "past-work")
    }
    assert len(bars["past-work"]) == 1
    assert len(bars["operations"]) + len(bars["fixed-runs"]) == len(rows)
    # A path begins with "M", and then the corner at the top left. No bar hides another.
    assert len({tuple(bar.get("d").split()[1:3]) for bar in bars["operations"]}) == len(bars["operations"])

    assert site.get("/api/board/order?order_id=nothing").status == 404
    plan = site.get("/api/plan").json
    [run] = plan["fixed_runs"]
    [operation] = (each for each in plan["operations"] if (each["order_id"], each["step"]) == ("shared", 1))
    assert ({run["machine"], operation["machine"]}, run["quantity"]) == ({"saw-1", "saw-2"}, cutting[run["machine"]])
    assert [(each["order_id"], each["end"][11:16]) for each in plan["past_work"]] == [("earlier", "08:50")]


def test_work_on_a_finished_order_and_on_arrived_pieces_has_bars_of_its_own(start_site):
    site = start_site(GATES, clock=Clock(start=MONDAY_NINE))
    place_order(site, "returned")
    for machine in ("saw-1", "welder", "booth"):
        send_report(site, machine, "returned", "finish", done=100)
    send_report(site, "booth", "returned", "start")
    [row] = csv.DictReader(site.get("/api/plan.csv").body.decode().splitlines())
    assert (row["order_id"], row["machine"]) == ("returned", "booth")
    assert site.get("/api/plan.svg").status == 200

    place_order(site, "starved")
    send_report(site, "saw-1", "starved", "pause", done=30)
    send_report(site, "welder", "starved", "start")
    chart = site.get("/api/board/chart").json
    bars = [dict(zip(chart["columns"], row, strict=True)) for row in chart["operations"]]
    parts = [(chart["machines"][bar["machine"]]["name"], bar["part"], bar["status"], bar["quantity"]) for bar in bars]
    assert [each for each in parts if each[1]] == [
        ("welder", "fixed", "running", 30),
        ("welder", "rest", "waiting", 70),
        ("booth", "fixed", "running", 0),
    ]


def test_an_edit_is_in_force_and_on_disk_or_neither(start_site):
    site = start_site("# Our line\n" + SHOP + QUICK_SOLVER)
    site.post_accepted("/api/orders", order("A"))
    original = site.shop_file.read_bytes()
    version = site.get("/api/board/shop").json["version"]

    def edit(kind, name, values):
        return site.post(f"/api/board/{kind}", {"version": version, "name": name, kind: values})

    site.post_accepted("/api/planner", {"action": "pin", "order_id": "A", "machine": "saw-2"})
    assert "pinned to saw-2" in edit("machine", "saw-2", None).json["error"]
    assert "per_unit" in edit("product", "pin", {"route": [ROUTE[0] | {"per_unit": -1}]}).json["error"]
    assert site.shop_file.read_bytes() == original

    saved = edit("product", "pin", {"route": ROUTE})
    assert site.shop_file.read_bytes() == original.replace(b"per_unit = 2", b"per_unit = 5")
    assert site.get("/api/plan").json["makespan"] == 60

    version = saved.json["version"]
    by_hand = site.shop_file.read_bytes().replace(b"per_unit = 1", b"per_unit = 3")
    site.shop_file.write_bytes(by_hand)
    assert "has changed since" in edit("machine", "saw-3", {"stage": "cutting"}).json["error"]
    assert site.shop_file.read_bytes() == by_hand
    assert "not yet in force" in site.get("/api/board/shop").json["notice"]
    site.post_accepted("/api/board/reload", {})
    assert site.get("/api/plan").json["makespan"] == 80


@pytest.mark.parametrize("error", [None, "it would strand open orders"])
def test_a_windows_file_stays_one_and_comes_back_if_the_daemon_refuses(tmp_path, error):
    path = tmp_path / "shop.toml"
    original = codecs.BOM_UTF8 + SHOP.replace("\n", "\r\n").encode()
    path.write_bytes(original)
    editor = ShopFileEditor(path, lambda: {"error": error})
    floor = Floor.empty(read_shop_file(path)[0])
    arguments = editor.view(floor.shop)["version"], lambda text: text.replace("= 2", "= 3"), floor, NOW
    if error:
        with pytest.raises(InputError, match=error):
            editor.edit(*arguments)
    else:
        editor.edit(*arguments)
    assert path.read_bytes() == (original if error else original.replace(b"= 2", b"= 3"))
