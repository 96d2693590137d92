"""What if: effects worked out by hand, fairness, and the events that apply a change."""

import json
import random
from dataclasses import replace
from datetime import UTC

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowdispatch.adapters.mqtt.codec import decode, encode
from flowdispatch.analysis.what_if import evaluate_what_if, plan_both_sides
from flowdispatch.analysis.what_if_events import apply_changes, event_to_message
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.messages.queries import WhatIfQuery, parse_query
from flowdispatch.sim.check import find_fault
from tests.support.builders import MONDAY, floor_after, make_shop, minute, order, planner_event, report
from tests.support.query_contexts import NO_STABILITY, as_worker_sees, query_context_of, time_of_day
from tests.support.strategies import events, property_settings, workloads

pytestmark = pytest.mark.usefixtures("kernels")
SAW = make_shop({"saw": 1}, {"A": {"saw": 1}}, shifts=[{"start": "08:00", "end": "09:00"}])
ORDERS = order("a", quantity=30, due=minute(40)), order("b", quantity=40, due=minute(120))


def question(*changes):
    return parse_query(WhatIfQuery, {"changes": changes}, UTC)


def what_if(*changes, events=ORDERS, **dispatch):
    """Return the answer to a what-if question about the saw after some events."""
    return evaluate_what_if(query_context_of(SAW, *events, **NO_STABILITY | dispatch), question(*changes), effort=0.02)


def moves(answer):
    """Return the id, the delay and the new status of each order that an answer lists."""
    return [(each["order_id"], each["delay"], each["new_status"]) for each in answer["orders"]]


def test_a_promised_order_keeps_its_date_on_both_sides():
    orders = order("promised", quantity=30, due=minute(30)), *(order(name, quantity=5, due=minute(10)) for name in "bc")
    context = replace(
        query_context_of(SAW, *orders, **NO_STABILITY), placements=[(each.order_id, 0, "saw-1") for each in orders]
    )
    change = question({"order": {"product": "A", "quantity": 1}})
    answers = (evaluate_what_if(replace(context, committed=names), change, effort=0.02) for names in ([], ["promised"]))
    assert [(each["before"]["tardiness"], each["after"]["tardiness"]) for each in answers] == [(10, 10), (55, 55)]


def test_a_breakdown_names_the_order_that_turns_late_first():
    answer = what_if({"machine": {"machine": "saw-1", "state": "down", "expected_up": "2027-03-01T08:15"}})
    assert moves(answer) == [("a", 15, "planned"), ("b", 15, "planned")]
    assert [each["turns_late"] for each in answer["orders"]] == [True, False]
    assert answer["live"] == answer["before"]
    assert answer["difference"] == {"planned_orders": 0, "unplanned_orders": 0, "late_orders": 1, "tardiness": 20} | {
        "makespan": 15,
        "mean_flow_time": 15,
        "changeover_time": 0,
    }
    assert answer["summary"] == (
        "Late orders would go from 1 to 2, and tardiness would go from 1,330.0 to 1,350.0 min; "
        "2 orders would end later."
    )
    assert json.loads(json.dumps(answer)) == answer


def test_overtime_saves_the_order_that_waited_for_the_next_day():
    answer = what_if({"calendar": {"type": "overtime", "start": "2027-03-01T09:00", "end": "2027-03-01T10:00"}})
    assert moves(answer) == [("b", -23 * 60, "planned")]
    assert (answer["after"]["late_orders"], time_of_day(answer["after"]["end"])) == (0, "09:10")


def test_a_rush_order_passes_frozen_work_but_not_running_work():
    rush = {"order": {"order_id": "r", "product": "A", "quantity": 10, "rush": True}}
    for started, end in ((), "08:10"), ((report("saw-1", "a", "start"),), "08:40"):
        answer = what_if(rush, events=(*ORDERS, *started), frozen=20)
        (new,) = (each for each in answer["orders"] if each["order_id"] == "r")
        assert (new["old_status"], new["old_end"], time_of_day(new["new_end"])) == ("absent", None, end)
    assert [each["kind"] for each in answer["events"]] == ["order", "planner"]


def test_held_and_cancelled_orders_are_listed_as_leaving():
    held = what_if({"planner": {"action": "hold", "order_id": "a"}})
    cancelled = what_if({"order": {"action": "cancel", "order_id": "a"}})
    assert moves(held)[0] == ("a", None, "held") and held["after"]["unplanned_orders"] == 1
    assert moves(cancelled)[0] == ("a", None, "absent") and "1 order would leave the plan" in cancelled["summary"]


def test_while_resequencing_is_paused_neither_side_is_searched():
    orders = (*ORDERS[::-1], planner_event("pause"))
    answer = what_if({"order": {"product": "A", "quantity": 1, "due": minute(1)}}, events=orders)
    assert answer["live"] == answer["before"] and [each["delay"] for each in answer["orders"]] == [None]
    assert what_if({"planner": {"action": "resume"}}, events=orders)["difference"]["late_orders"] == 0
    assert what_if({"planner": {"action": "resume"}}, events=orders)["difference"]["tardiness"] < 0


def test_a_pinned_position_counts_in_the_live_list():
    orders = [order(name, quantity=10, due=minute(due)) for name, due in (("a", 60), ("b", 50), ("c", 30))]
    answer = what_if({"planner": {"action": "pin", "order_id": "c", "machine": "saw-1", "position": 2}}, events=orders)
    assert moves(answer) == [("b", 10, "planned"), ("c", -10, "planned")]
    assert "ahead" not in answer["events"][0]["message"]


@pytest.mark.parametrize("seed", range(3))
def test_what_a_search_gains_on_a_poor_live_plan_is_not_put_down_to_the_change(seed):
    rng = random.Random(seed)
    products = {name: {stage: rng.randint(1, 9) for stage in "stu"} for name in "ABCD"}
    orders = [order(f"o{n}", rng.choice("ABCD"), rng.randint(2, 9), due=minute(rng.randint(0, 400))) for n in range(30)]
    context = query_context_of(make_shop(dict.fromkeys("stu", 2), products), *orders, least_gain=0, **NO_STABILITY)

    def maintenance(machine, start, length):
        entry = {"type": "maintenance", "machine": machine, "start": minute(start), "end": minute(start + length)}
        return evaluate_what_if(context, question({"calendar": entry}), effort=0.02)

    # Nothing can reach the last stage in the first minute.
    idle = maintenance("u-1", 0, 1)
    assert idle["before"]["tardiness"] < idle["live"]["tardiness"]
    assert (idle["orders"], idle["after"]) == ([], idle["before"])
    assert maintenance("s-1", 100, 1)["difference"]["tardiness"] >= 0


@property_settings(20)
@given(workloads(), st.data())
def test_the_events_of_an_answer_give_the_floor_that_was_compared(workload, data):
    context = as_worker_sees(query_context_of(workload.floor, now=workload.now))
    floor = context.floor
    now = context.now
    zone = floor.shop.zone
    event = data.draw(events(floor, now, ("down", "up", "order", "cancel", "decision", "calendar")))
    asked = question({event.kind: event_to_message(event, zone)})
    try:
        expected = floor_after(floor, event, now=now)
    except InputError:
        with pytest.raises(InputError, match=rf"changes\[1\]\.{event.kind}\."):
            apply_changes(context, asked)
        return
    changed, proposed, _ = apply_changes(context, asked)
    (sent,) = (decode(each["topic"].split("/"), encode(each["message"]), zone) for each in proposed)
    assert sent.event_id and changed == floor_after(floor, sent, now=now) == expected
    plans = plan_both_sides(context, changed, effort=0.01)
    assert [plan.workload.floor for plan in plans] == [floor, floor, changed]
    assert not any(map(find_fault, plans))


def test_ids_differ_between_changes_and_between_questions():
    change = {"order": {"product": "A", "quantity": 1, "rush": True}}
    answers = [apply_changes(query_context_of(SAW, now=now), question(change, change)) for now in (MONDAY, MONDAY + 1)]
    assert len({each["message"]["event_id"] for answer in answers for each in answer.events}) == 8
    assert len(answers[0].floor.orders) == 2


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ([], "changes: should not be empty"),
        ([{}], r"changes\[1\]: give exactly one of"),
        ([{"machin": {}}], r"changes\[1\]: unknown key 'machin'; did you mean 'machine'"),
        ([{"machine": {"machine": "saw-1"}}], r"changes\[1\].machine.state: required"),
        ([{"order": {"action": "cancel"}}], r"changes\[1\].order: order_id: required"),
        ([{"calendar": {"action": "cancel"}}], r"changes\[1\].calendar: entry_id: required"),
        ([{"planner": {"action": "pause"}}] * 101, "101 are more than the limit of 100"),
        (
            [{"planner": {"action": "pause"}}, {"machine": {"machine": "saw", "state": "down"}}],
            r"changes\[2\].machine.machine: unknown machine 'saw'; did you mean 'saw-1'",
        ),
    ],
)
def test_a_bad_change_names_place_and_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        what_if(*changes)


def test_corrections_and_routes_can_be_tried():
    answer = what_if(
        {"planner": {"action": "close", "order_id": "a"}},
        {"planner": {"action": "add_step", "order_id": "b", "stage": "saw"}},
        {"planner": {"action": "rework", "order_id": "c", "step": 1, "quantity": 2}},
        {"order": {"order_id": "d", "quantity": 2, "route": [{"stage": "saw", "per_unit": 3}]}},
        events=(*ORDERS, order("c", quantity=5), report("saw-1", "c", "finish", 5)),
    )
    changes = {each["order_id"]: each["change"] for each in answer["orders"]}
    assert changes == {"a": "finished", "b": None, "c": "reopened", "d": "new"}
    assert answer["notes"] == ["changes[2].planner.per_unit: not given, so 1 min a piece is assumed"]
    # The saw is open for an hour a day, and has 80 + 2 + 6 minutes of work.
    assert answer["after"]["makespan"] == 24 * 60 + 28
    messages = [each["message"] for each in json.loads(encode(answer))["events"]]
    assert messages[3]["route"] == [{"stage": "saw", "per_unit": 3}]


def test_a_skipped_step_does_not_cost_the_later_ones_their_place():
    shop = make_shop({"saw": 1, "pack": 1}, {"A": {"saw": 0, "pack": 10}})
    context = query_context_of(shop, order("a"), order("b"), planner_event("pause"))
    skip = question({"planner": {"action": "skip_step", "order_id": "a", "step": 1}})
    assert evaluate_what_if(context, skip, effort=0.02)["orders"] == []
