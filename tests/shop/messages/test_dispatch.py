"""Tests the dispatch lists, order statuses and summary that are built from a plan."""

from flowdispatch.shop.messages.dispatch import build_dispatch_lists, build_order_status, build_plan_summary
from flowdispatch.shop.workload import Workload
from tests.support.builders import cancel, down, floor_after, make_shop, minute, order, plan_of, report

SHOP = make_shop({"cut": 2, "pack": 1}, {"A": {"cut": 10, "pack": 1}}, timezone="Asia/Jakarta")
FLOOR = floor_after(
    SHOP,
    order("running", quantity=4),
    order("interrupted", due=minute(30)),
    order("ready", due=minute(1000)),
    order("unreleased", release=minute(100)),
    order("left_out", due=minute(1)),
    order("done"),
    order("cancelled", due=minute(1)),
    report("cut-1", "running", "progress", 1),
    report("cut-2", "interrupted", "start"),
    down("cut-2", expected_up=minute(60)),
    report("pack-1", "done", "finish"),
    cancel("cancelled"),
)
PLAN = plan_of(
    Workload.from_floor(FLOOR, minute(5)).with_unplanned({"left_out": "no reason"}),
    ("running", 0, "cut-1", 5, 30),
    ("ready", 0, "cut-1", 30, 40),
    ("unreleased", 0, "cut-1", 100, 110),
    ("interrupted", 0, "cut-2", 60, 70),
    ("running", 1, "pack-1", 30, 34),
    ("ready", 1, "pack-1", 40, 41),
    ("interrupted", 1, "pack-1", 70, 71),
    ("unreleased", 1, "pack-1", 110, 111),
)


def test_a_list_says_what_runs_what_can_start_and_what_must_wait():
    lists = build_dispatch_lists(PLAN, 7, "why", 3)
    assert {each["machine"]: [item["status"] for item in each["items"]] for each in lists} == {
        "cut-1": ["running", "ready", "waiting"],
        "cut-2": ["paused"],
        "pack-1": ["waiting"] * 3,
    }
    assert [(each["state"], each["expected_up"]) for each in lists[:2]] == [
        ("up", None),
        ("down", "2027-03-01T16:00:00.000+07:00"),
    ]


def test_running_work_shows_its_real_start_and_the_quantity_left():
    assert build_dispatch_lists(PLAN, 7, "why", 1)[0]["items"] == [
        {
            "order_id": "running",
            "product": "A",
            "step": 1,
            "stage": "cut",
            "quantity": 3,
            "done": 1,
            "scrap": 0,
            "changeover": None,
            "pinned": False,
            "start": "2027-03-01T15:00:00.000+07:00",
            "end": "2027-03-01T15:30:00.000+07:00",
            "status": "running",
            "next_stage": "pack",
            "next_machine": "pack-1",
        }
    ]


def test_each_order_status_gives_the_expected_end_and_whether_it_is_late():
    statuses = {}
    for each in FLOOR.orders.values():
        message = build_order_status(PLAN, each)
        time_of_day = (message["expected_end"] or "")[11:16]
        statuses[message["order_id"]] = (message["status"], time_of_day, message["late"])
    assert statuses == {
        "running": ("running", "15:34", False),
        "interrupted": ("running", "16:11", True),
        "ready": ("planned", "15:41", False),
        "unreleased": ("planned", "16:51", False),
        "left_out": ("unplanned", "", True),
        "done": ("done", "15:00", False),
        "cancelled": ("cancelled", "", False),
    }


def test_the_summary_counts_from_now_in_the_shops_unit_and_lists_what_is_unplanned():
    summary = build_plan_summary(PLAN, 7, "why", "e9")
    assert (summary["open_orders"], summary["makespan"], summary["late_orders"]) == (5, 106, 1)
    assert summary["unplanned"] == [{"order_id": "left_out", "reason": "no reason"}]
