"""Why an order is late: each cause on a case worked out by hand, and durations that add up on any floor."""

import json
from datetime import date

import pytest
from hypothesis import given

from flowdispatch.analysis.lateness.critical_chain import explain_lateness
from flowdispatch.analysis.lateness.spans import Downtime
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import CalendarEvent
from flowdispatch.shop.values import DAY_MS, HOUR_MS, MINUTE_MS, format_duration
from flowdispatch.shop.workload import Workload
from flowdispatch.solver.api import first_come
from flowdispatch.solver.replan import retime
from tests.support.builders import (
    MONDAY,
    down,
    floor_after,
    instant,
    make_shop,
    minute,
    order,
    planner_event,
    report,
    up,
    workload_of,
)
from tests.support.strategies import property_settings, workloads

pytestmark = pytest.mark.usefixtures("kernels")
LINE = make_shop({"cut": 1, "pack": 1}, {"A": {"cut": 60, "pack": 10}, "B": {"pack": 10}})
WEEKDAY_SHIFT = [{"days": ["mon", "tue", "wed", "thu", "fri"], "start": "08:00", "end": "16:00"}]


def explain(workload, order_id, *downtimes, placements=None):
    """Return the explanation for an order in the first-come plan, or in the given order of work."""
    plan = retime(workload, placements) if placements else first_come(workload)
    return explain_lateness(plan, 1, [order_id], downtimes)[0]


def causes_of(answer):
    """Return the cause and the duration of each link in an explanation."""
    return [(link["cause"], link["duration"]) for link in answer["chain"]]


@property_settings(30)
@given(workloads())
def test_the_chain_adds_up_and_holds_on_any_floor(workload):
    plan = first_come(workload)
    floor = workload.floor
    now = workload.now
    downtimes = [Downtime(machine, now - 2 * HOUR_MS, now - HOUR_MS) for machine in list(floor.machines)[::2]]
    answers = explain_lateness(plan, 1, [each.id for each in floor.open_orders()], downtimes)
    for each, answer in zip(floor.open_orders(), json.loads(json.dumps(answers)), strict=True):
        end = plan.ends.get(each.id, now)
        links = answer["chain"]
        assert sum(link["milliseconds"] for link in links) == end - each.received
        assert sum(link["milliseconds"] for link in links if link["past"]) == now - each.received
        assert sum(total["milliseconds"] for total in answer["totals"]) == end - each.received
        assert (answer["reason"] is None) == (each.id in plan.ends)
        for link in links:
            assert 0 < link["milliseconds"] <= instant(link["end"]) - instant(link["start"])
            assert bool(link["orders"]) >= (link["cause"] in ("queue", "sequence"))
            assert bool(link["breakdowns"]) >= (link["cause"] == "breakdown")
        if each.id in plan.ends and not each.transfer_batch:
            work = sum(plan.task(operation).work[operation.machine] for operation in plan.routes[each.id])
            planned = sum(
                link["milliseconds"] for link in links if link["cause"] in ("work", "rework") and not link["past"]
            )
            steps_overlap = any(task.shares for task in workload.jobs[each.id].tasks)
            has_fixed_runs = any(run.order_id == each.id for runs in workload.fixed_runs.values() for run in runs)
            assert planned == work or steps_overlap or has_fixed_runs


def test_an_order_waits_for_a_repair_and_then_for_the_order_ahead():
    broken = down("cut-1", expected_up=minute(120), reason="blade")
    answer = explain(workload_of(LINE, order("o1"), order("o2", due=minute(200)), broken), "o2")
    assert causes_of(answer) == [("breakdown", 120), ("queue", 60), ("work", 60), ("work", 10)]
    assert (answer["late"], answer["late_by"], instant(answer["end_if_repaired"])) == (True, 50, minute(130))
    assert answer["summary"] == (
        "Order o2 ends 50 min late. Main causes: 2 h for the breakdown of cut-1 (blade); 1 h for the queue at cut "
        "behind o1. Its own work takes 1 h 10 min. If every machine were up now, it would end 2 h sooner, on time."
    )


def test_a_breakdown_is_named_for_an_order_that_never_uses_the_broken_machine():
    workload = workload_of(LINE, order("o1"), order("o2", "B"), down("cut-1", expected_up=minute(120), reason="blade"))
    answer = explain(workload, "o2", placements=[("o1", 0, "cut-1"), ("o1", 1, "pack-1"), ("o2", 0, "pack-1")])
    assert causes_of(answer) == [("sequence", 70), ("breakdown", 120), ("work", 10)]
    assert "2 h for the breakdown of cut-1 (blade), which holds up o1 ahead of it at pack" in answer["summary"]


def test_a_queue_names_the_broken_machine_beside_its_own():
    shop = make_shop({"cut": 2}, {"A": {"cut": 60}})
    answer = explain(workload_of(shop, order("o1"), order("o2"), down("cut-2", expected_up=minute(900))), "o2")
    assert answer["chain"][0]["text"] == "the queue at cut behind o1, made longer by the breakdown of cut-2"


def test_closed_time_goes_by_its_name():
    keys = {"shifts": WEEKDAY_SHIFT, "breaks": [{"start": "12:00", "end": "13:00"}], "holidays": [date(2027, 3, 5)]}
    shop = make_shop({"cut": 1}, {"A": {"cut": 27}}, time_unit="h", **keys)
    service = {"start": minute(180), "end": minute(360), "machine": "cut-1", "reason": "oil"}
    workload = workload_of(shop, order("o1"), CalendarEvent(entry_id="m", type="maintenance", **service))
    answer = explain(workload, "o1")
    hours = {"work": 27, "maintenance": 2, "off_shift": 4, "night": 48, "weekend": 64, "holiday": 24}
    assert dict(causes_of(answer)) == hours
    assert "Main cause: 2 h for maintenance of cut-1 (oil)." in answer["summary"]


def test_release_changeover_transport_and_a_step_that_must_not_pause():
    route = {"cut": {"per_unit": 60, "wait_after": 15}, "bake": {"per_unit": 400, "pausable": False}}
    keys = {
        "changeovers": [{"time": 20}],
        "machines": [{"name": "cut-1", "initial_family": "B"}],
        "shifts": WEEKDAY_SHIFT,
    }
    shop = make_shop({"cut": 1, "bake": 1}, {"A": route, "B": {"cut": 1}}, **keys)
    answer = explain(workload_of(shop, order("o1", release=minute(30))), "o1")
    waits = [("release", 30), ("changeover", 20), ("work", 60), ("transport", 15), ("unbroken", 355), ("night", 960)]
    assert causes_of(answer) == [*waits, ("work", 400)]


def test_a_step_that_waits_for_batches_leads_back_to_the_breakdown_before_it():
    shop = make_shop({"cut": 1, "pack": 1}, {"A": {"cut": 2, "pack": 1, "transfer_batch": 5}})
    events = order("o1", quantity=15), report("cut-1", "o1", "progress", 5), down("cut-1", expected_up=minute(100))
    answer = explain(workload_of(shop, *events), "o1")
    assert causes_of(answer) == [("breakdown", 100), ("batches", 20), ("work", 5)]
    assert answer["chain"][1]["text"] == "work at cut, for whose batches pack waits"


def test_the_time_that_is_gone_is_accounted_for():
    floor = floor_after(LINE, order("o1"), order("o2"), order("o3"), report("cut-1", "o1", "start"))
    for at, event in (
        (60, report("cut-1", "o1", "finish")),
        (70, report("cut-1", "o2", "start")),
        (80, down("cut-1")),
        (200, up("cut-1")),
    ):
        floor = floor_after(floor, event, now=minute(at))
    workload = Workload.from_floor(floor, minute(255))
    downtime = Downtime("cut-1", minute(80), minute(200), "jam")
    past = [("queue", 60), ("unknown", 10), ("work", 60), ("breakdown", 120), ("overrun", 5)]
    assert causes_of(explain(workload, "o2", downtime))[:5] == past
    assert causes_of(explain(workload, "o2"))[:4] == [*past[:3], ("overrun", 125)]
    later = Workload.from_floor(floor_after(floor, order("o4"), now=minute(255)), minute(255))
    assert "behind o3, made longer by the breakdown of cut-1 (jam)" in explain(later, "o4", downtime)["summary"]


def test_a_changeover_that_is_over_follows_from_the_order_of_work():
    shop = make_shop({"cut": 1}, {"A": {"cut": 10}, "B": {"cut": 10}}, changeovers=[{"time": 30}])
    floor = floor_after(shop, order("o1"), order("o2", "B"), order("o3"), report("cut-1", "o1", "start"))
    floor = floor_after(floor, report("cut-1", "o1", "finish"), now=minute(10))
    workload = workload_of(floor, report("cut-1", "o2", "start"), now=minute(45))
    assert causes_of(explain(workload, "o2")) == [("queue", 10), ("unknown", 5), ("changeover", 30), ("work", 10)]
    texts = [link["text"] for link in explain(workload, "o3")["chain"] if link["cause"] == "changeover"]
    assert texts == ["changeovers on cut-1 for o2", "the changeover on cut-1"]


FLOOR = make_shop(
    {"cut": 2, "pack": 1, "bench": 1},
    {"A": {"cut": {"per_unit": 2, "wait_after": 5}, "pack": 1}, "B": {"bench": 10}, "C": {"pack": 10}},
    machines=[{"name": "bench-1", "concurrent": 2}],
)
ORDERED = floor_after(FLOOR, order("a", quantity=10))


def test_a_step_waits_for_its_date_once_its_pieces_are_there():
    floor = floor_after(ORDERED, planner_event("not_before", "a", step=2, until=minute(100)))
    assert causes_of(explain(workload_of(floor), "a")) == [
        ("work", 20),
        ("transport", 5),
        ("not_before", 75),
        ("work", 10),
    ]
    floor = floor_after(
        floor_after(floor, report("cut-1", "a", "start")), report("cut-1", "a", "finish"), now=minute(20)
    )
    answer = explain(workload_of(floor, now=minute(40)), "a")
    assert causes_of(answer) == [("work", 20), ("transport", 5), ("not_before", 15), ("not_before", 60), ("work", 10)]
    assert "1 h 15 min for the wait for the date before which pack must not begin" in answer["summary"]


def test_rework_is_named_and_the_first_pass_is_not_forgotten():
    floor = floor_after(ORDERED, report("cut-1", "a", "start"))
    for at, event in (
        (20, report("cut-1", "a", "finish", 10)),
        (25, report("pack-1", "a", "start")),
        (31, report("pack-1", "a", "finish", 10)),
        (40, planner_event("rework", "a", step=1, quantity=4)),
    ):
        floor = floor_after(floor, event, now=minute(at))
    links = [
        (link["cause"], link["step"], link["duration"])
        for link in explain(workload_of(floor, now=minute(40)), "a")["chain"]
    ]
    past = [("work", 1, 20), ("unknown", 1, 14), ("work", 2, 6)]
    assert links == [*past, ("rework", 1, 8), ("transport", 2, 5), ("rework", 2, 4)]


def test_an_order_queues_behind_work_on_a_step_that_is_done():
    events = report("pack-1", "a", "finish", 10), report("pack-1", "a", "start"), order("c", "C")
    [queue, work] = explain(workload_of(ORDERED, *events), "c")["chain"]
    assert (queue["text"], queue["duration"], work["duration"]) == ("the queue at pack behind a", 1, 10)


def test_a_step_on_two_machines_takes_the_time_of_its_longer_part():
    workload = workload_of(ORDERED, report("cut-1", "a", "start"), report("cut-2", "a", "start"))
    assert causes_of(explain(workload, "a")) == [("work", 10), ("transport", 5), ("work", 10)]


def test_a_bench_has_a_queue_only_while_all_its_places_are_taken():
    orders = order("long", "B", 5), order("short", "B", 2), order("late", "B", release=minute(30)), order("last", "B")
    placements = [(each.order_id, 0, "bench-1") for each in orders]
    answer = explain(workload_of(FLOOR, *orders), "last", placements=placements)
    links = [(link["cause"], link["orders"], link["duration"]) for link in answer["chain"]]
    assert links == [("queue", ["short", "late"], 30), ("sequence", ["late"], 10), ("work", [], 10)]


def test_an_order_with_a_route_of_its_own_is_explained_like_any_other():
    floor = floor_after(
        FLOOR, order("x", "one-off", route=[{"stage": "pack", "per_unit": 10}]), report("pack-1", "x", "start")
    )
    assert causes_of(explain(workload_of(floor, now=minute(15)), "x")) == [("work", 10), ("overrun", 5)]


def test_held_and_unplannable_orders_get_their_reason():
    shop = make_shop({"cut": 1}, {"A": {"cut": {"per_unit": 60, "pausable": False}}}, shifts=WEEKDAY_SHIFT)
    floor = floor_after(shop, order("o1", due=MONDAY), order("o2", quantity=9), planner_event("hold", "o1"))
    held, unfit = explain_lateness(first_come(Workload.from_floor(floor, minute(30))), 1, ["o1", "o2"])
    assert (held["status"], held["late_by"], held["end"]) == ("held", 30, None)
    assert held["summary"].startswith("Order o1 is not planned: it is on hold. It was due 30 min ago.")
    assert unfit["status"] == "unplanned"
    assert "fits no shift" in unfit["summary"]


@pytest.mark.parametrize(("name", "cause"), [("o9", "unknown order 'o9'"), ("o1", "already finished")])
def test_only_an_open_order_has_an_answer(name, cause):
    with pytest.raises(InputError, match=cause):
        explain(workload_of(LINE, order("o1"), report("pack-1", "o1", "finish")), name)


def test_lengths_are_said_in_two_units():
    lengths = 0, 1, 59_000, 61 * MINUTE_MS, 2 * HOUR_MS - 1, 2 * DAY_MS + 5 * HOUR_MS + MINUTE_MS
    assert list(map(format_duration, lengths)) == ["0 s", "under 1 s", "59 s", "1 h 1 min", "2 h", "2 d 5 h"]


def test_rough_lengths_are_said_in_one_unit():
    lengths = 0, 90_000, 90 * MINUTE_MS, 2 * HOUR_MS - 1, 2 * DAY_MS + 5 * HOUR_MS, 1461 * DAY_MS
    words = [format_duration(length, rough=True) for length in lengths]
    assert words == ["0 s", "90 s", "90 min", "2 h", "2 days", "4 years"]
