"""The master schedule: weeks worked out by hand, sums that are the plan's, and its sheets."""

import csv
import io
import json
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import load_workbook

from flowdispatch.adapters.export.master_schedule import export_master_schedule
from flowdispatch.analysis.kpis import plan_kpis
from flowdispatch.analysis.master_schedule import build_master_schedule
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import CalendarEvent
from flowdispatch.shop.messages.queries import MasterScheduleQuery, parse_query
from flowdispatch.shop.values import parse_instant
from tests.support.builders import down, instant, make_shop, order, planner_event, report
from tests.support.query_contexts import query_context_of
from tests.support.strategies import property_settings, workloads

pytestmark = pytest.mark.usefixtures("kernels")
WEEKDAYS = [{"days": ["mon", "tue", "wed", "thu", "fri"], "start": "08:00", "end": "16:00"}]


def column(schedule, table, name, key):
    """Return one figure of a stage or a product, week by week."""
    return [row[key] for week in schedule["weeks"] for row in week[table] if name in row.values()]


@pytest.fixture(scope="module")
def schedule():
    """The saw is down for 2 of 40 hours. It cuts 35, changes over for 4, cuts 10, and has a day of maintenance."""
    products = {"A": {"saw": 1}, "=1+1": {"saw": 1}}
    shop = make_shop({"saw": 1}, products, time_unit="h", shifts=WEEKDAYS, changeovers=[{"time": 4}])
    context = query_context_of(
        shop,
        order("a", "A", 35, due=instant("2027-02-26T12:00")),
        order("b", "=1+1", 10, due=instant("2027-03-08T00:00")),
        order("007", "A", 7, due=instant("2027-03-17T12:00")),
        planner_event("hold", "007"),
        down("saw-1", expected_up=instant("2027-03-01T10:00")),
        CalendarEvent(entry_id="m", type="maintenance", machine="saw-1", start="2027-03-12"),
    )
    return build_master_schedule(context, MasterScheduleQuery())


def test_load_stands_against_the_capacity_that_is_left(schedule):
    assert [week["week"] for week in schedule["weeks"]] == ["2027-W09", "2027-W10", "2027-W11"]
    load = {key: column(schedule, "stages", "saw", key) for key in schedule["weeks"][0]["stages"][0] if key != "stage"}
    assert load == {
        "work": [35, 10, 0],
        "changeover": [3, 1, 0],
        "load": [38, 11, 0],
        "capacity": [38, 32, 40],
        "utilisation": [1, 0.3438, 0],
        "due_work": [45, 0, 0],
    }
    assert json.loads(json.dumps(schedule)) == schedule


def test_quantities_go_by_the_week_of_their_end_and_of_their_due_time(schedule):
    assert [column(schedule, "products", "A", key) for key in ("finishing", "due")] == [[35, 0, 0], [0, 0, 7]]
    assert [column(schedule, "products", "=1+1", key) for key in ("finishing", "due")] == [[0, 10, 0], [10, 0, 0]]
    totals = {"ordered": 42, "finishing": 35, "shortfall": 0, "unplanned": 7, "overdue": 35, "undated": 0}
    assert schedule["products"][0] == {"product": "A", **totals}
    assert [(each["order_id"], each["status"]) for each in schedule["unplanned"]] == [("007", "held")]


def test_weeks_follow_the_shop_s_wall_clock_and_the_iso_year():
    shop = make_shop({"saw": 1}, {"A": {"saw": 1}}, time_unit="h", timezone="Europe/Berlin")
    spring = build_master_schedule(
        query_context_of(shop, now=instant("2027-03-21T23:00")), MasterScheduleQuery(weeks=2)
    )
    assert column(spring, "stages", "saw", "capacity") == [167, 168]
    winter = build_master_schedule(query_context_of(shop, now=instant("2027-01-02T12:00")), MasterScheduleQuery())
    assert [(week["week"], week["start"]) for week in winter["weeks"]] == [
        ("2026-W53", "2026-12-28T00:00:00.000+01:00")
    ]


def test_scrap_and_far_dates_are_accounted_for():
    events = order("a", quantity=10, due=instant("2099-01-01")), report("saw-1", "a", "progress", scrap=3)
    far = build_master_schedule(
        query_context_of(make_shop({"saw": 1}, {"A": {"saw": 1}}), *events), MasterScheduleQuery()
    )
    assert (len(far["weeks"]), far["weeks"][-1]["week"], far["weeks"][-1]["products"][0]["due"]) == (54, "later", 10)
    assert (far["products"][0]["finishing"], far["products"][0]["shortfall"]) == (7, 3)


@property_settings(80)
@given(workloads(), st.sampled_from((None, 1)))
def test_the_weeks_add_up_to_the_plan(workload, weeks):
    context = query_context_of(workload.floor, now=workload.now)
    schedule = build_master_schedule(context, MasterScheduleQuery(weeks=weeks))
    plan = context.live_plan()
    shop = workload.floor.shop

    def near(value):
        return pytest.approx(value, abs=1e-4)

    for stage, machines in shop.machines_of.items():
        operations = [each for machine in machines for each in plan.lists[machine]]
        work = sum(plan.task(each).work[each.machine] for each in operations)
        work += sum(run.work_ms for machine in machines for run in workload.fixed_runs.get(machine, ()))
        changeovers = sum(each.changeover for each in operations) + sum(
            workload.busy.get(each, 0) for each in machines if plan.lists[each]
        )
        assert sum(column(schedule, "stages", stage, "work")) == near(work / shop.unit_ms)
        assert sum(column(schedule, "stages", stage, "changeover")) == near(changeovers / shop.unit_ms)
    assert all(0 <= row["load"] <= row["capacity"] for week in schedule["weeks"] for row in week["stages"])
    assert parse_instant(schedule["weeks"][-1]["end"], UTC) >= workload.now + plan.makespan
    for total in schedule["products"]:
        finishing, due = (sum(column(schedule, "products", total["product"], key)) for key in ("finishing", "due"))
        assert finishing + total["shortfall"] + total["unplanned"] == near(total["ordered"])
        assert due + total["overdue"] + total["undated"] == near(total["ordered"])
    ordered = sum(each.quantity for each in workload.floor.open_orders())
    assert sum(each["ordered"] for each in schedule["products"]) == near(ordered)
    assert {each["order_id"] for each in schedule["unplanned"]} == set(plan.workload.unplanned)


def test_a_workbook_has_every_table_and_text_stays_text(schedule):
    workbook = load_workbook(io.BytesIO(export_master_schedule(schedule, ".xlsx")))
    assert workbook.sheetnames == ["Products", "Load", "Totals", "Unplanned"]
    assert [cell.value for cell in workbook["Products"][3]] == [
        "2027-W09",
        datetime.fromisoformat("2027-03-01"),
        "=1+1",
        0,
        10,
    ]
    assert (workbook["Products"]["C3"].data_type, workbook["Unplanned"]["A2"].value) == ("s", "007")


def test_a_csv_file_has_every_row(schedule):
    rows = list(csv.DictReader(io.StringIO(export_master_schedule(schedule, ".CSV").decode())))
    assert [row["table"] for row in rows] == ["products"] * 6 + ["load"] * 3 + ["totals"] * 2 + ["unplanned"]
    assert (rows[1]["product"], rows[7]["capacity"], rows[-1]["reason"]) == ("'=1+1", "32", "it is on hold")


def test_bad_requests_are_refused(schedule):
    with pytest.raises(InputError, match="unknown file type"):
        export_master_schedule(schedule, ".pdf")
    for weeks in 0, 261, True:
        with pytest.raises(InputError, match="weeks: "):
            parse_query(MasterScheduleQuery, {"weeks": weeks}, UTC)


def test_a_bench_has_capacity_for_each_place_and_its_load_includes_fixed_runs():
    shop = make_shop(
        {"bench": 1},
        {"A": {"bench": 1}},
        time_unit="h",
        shifts=WEEKDAYS,
        machines=[{"name": "bench-1", "concurrent": 2}],
    )
    rework = report("bench-1", "done", "finish", 1), report("bench-1", "done", "start")
    context = query_context_of(shop, order("done"), *rework, order("a", quantity=4))
    [row] = build_master_schedule(context, MasterScheduleQuery())["weeks"][0]["stages"]
    assert (row["load"], row["capacity"]) == (1 + 4, 2 * 40)
    assert plan_kpis(context.live_plan())["utilisation"] == 5 / 8
