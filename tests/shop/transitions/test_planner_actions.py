"""The planner's decisions, what conflicts with them, and what a new shop file may not strand."""

from contextlib import suppress
from random import Random

import pytest

from flowdispatch.daemon.alarms import alarms_for_event
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import ForgetEvent, PlannerEvent, ShopEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.model import Shop
from flowdispatch.shop.transitions.apply import apply_event
from flowdispatch.shop.transitions.shop_change import find_shop_change_conflicts
from flowdispatch.shop.workload import Workload
from flowdispatch.sim.check import find_fault
from flowdispatch.solver.replan import quick_replan
from tests.support.builders import cancel, down, floor_after, minute, order, report, up

CUT, WELD = {"stage": "cut", "per_unit": 1}, {"stage": "weld", "per_unit": 1}
ROUTES = {
    "A": [CUT, WELD],
    "narrow": [CUT | {"machines": ["cut-1"]}],
    "movable": [CUT | {"movable": True}, WELD],
    "again": [WELD | {"movable": True}, CUT, WELD],
    "batched": [CUT | {"movable": True}, WELD, CUT],
}


def shop(saws=("cut-1", "cut-2"), **routes):
    stages = [{"name": "cut", "machines": saws}, {"name": "weld", "machines": ["weld-1"]}]
    products = [
        {"name": name, "route": route, "transfer_batch": 3 if name == "batched" else None}
        for name, route in (ROUTES | routes).items()
        if route
    ]
    changeovers = [{"stage": "cut", "time": 5}]
    return Shop.model_validate({"name": "test", "stages": stages, "products": products, "changeovers": changeovers})


def decide(action, order_id=None, **keys):
    return PlannerEvent(action=action, order_id=order_id, **keys)


def pin(order_id, machine, position=None, ahead="", **keys):
    return decide("pin", order_id, machine=machine, position=position, ahead=[(each, 0) for each in ahead], **keys)


def queue(floor, machine="cut-1"):
    return "".join(order_id for order_id, _ in floor.machines[machine].queue)


OTHERS = order("n", "narrow"), order("m", "movable", 10), order("g", "again")
FLOOR = floor_after(shop(), *map(order, "abcd"), *OTHERS)
THIRD = floor_after(FLOOR, pin("d", "cut-1", 3, "abcd"))


def test_a_position_fixes_the_head_of_the_list_and_other_pins_keep_theirs():
    assert queue(THIRD) == "abd"
    assert floor_after(THIRD, pin("d", "cut-1", 3, "abdc")) == THIRD
    assert queue(floor_after(THIRD, pin("c", "cut-1", 1, "abdc"))) == "cad"
    assert queue(floor_after(THIRD, pin("a", "cut-1", 4, "abdc"))) == "bcda"
    assert queue(floor_after(FLOOR, pin("a", "cut-1", 9, "ab"))) == "ba"


def test_running_work_is_position_one():
    assert queue(floor_after(FLOOR, report("cut-1", "a", "start"), pin("d", "cut-1", 3, "abcd"))) == "bd"


@pytest.mark.parametrize(
    ("event", "left"),
    [
        (report("cut-1", "a", "finish"), "bd"),
        (report("cut-2", "b", "start"), "ad"),
        (cancel("a"), "bd"),
        (decide("hold", "b"), "ad"),
        (pin("a", "cut-2"), "bd"),
        (decide("hold", "d"), ""),
        (decide("unpin", "d"), ""),
        (decide("unpin", "d", machine="cut-2"), "abd"),
        (report("cut-1", "d", "start"), ""),
        (report("cut-1", "c", "start"), "abd"),
        (report("cut-1", "c", "changeover"), "cabd"),
    ],
)
def test_entries_drop_out_of_a_queue_and_none_outlasts_its_pin(event, left):
    assert queue(floor_after(THIRD, event)) == left


def test_a_breakdown_lets_go_of_unpinned_entries_that_can_go_elsewhere():
    assert queue(floor_after(FLOOR, pin("b", "cut-1"), pin("d", "cut-1", 4, "anb"), down("cut-1"))) == "nbd"


def test_an_order_change_keeps_hold_rush_and_pins():
    floor = floor_after(
        THIRD, decide("rush", "d"), decide("hold", "c"), order("d", "movable", 5, priority=1000), order("c")
    )
    assert (queue(floor), floor.orders["d"].weight, floor.orders["c"].held) == ("abd", 2025, True)


def test_an_operator_who_goes_against_a_pin_or_a_hold_is_followed_with_an_alarm():
    before, event = floor_after(THIRD, decide("hold", "d")), report("cut-2", "d", "start")
    after = floor_after(before, event)
    assert (after.machines["cut-2"].running, after.progress(("d", 0)).pinned_machine) == (("d", 0), None)
    assert [alarm["message"] for alarm in alarms_for_event(event, before, after)] == [
        "cut-2 took step 1 of order 'd', which was pinned to cut-1",
        "cut-2 took step 1 of order 'd', which is on hold",
    ]


def test_the_rest_of_movable_work_on_a_broken_machine_can_be_pinned_to_another():
    floor = floor_after(FLOOR, report("cut-1", "m", "progress", 4), down("cut-1"), pin("m", "cut-2", 1))
    task = Workload.of(floor, minute(0)).jobs["m"].tasks[0]
    assert (task.quantity, list(task.work), floor.machines["cut-1"].running) == (6, ["cut-2"], None)


def test_a_position_that_can_no_longer_be_kept_is_given_up_with_an_alarm():
    before = floor_after(FLOOR, report("weld-1", "g", "start"), pin("g", "weld-1", 2, step=3))
    after = floor_after(before, event := report("weld-1", "a", "start"))
    assert (queue(before, "weld-1"), queue(after, "weld-1")) == ("g", "")
    assert "step 3 of order 'g' lost its position on weld-1" in next(alarms_for_event(event, before, after))["message"]


@pytest.mark.parametrize(
    ("events", "error"),
    [
        ([pin("n", "cut-2")], "machine: 'cut-2' cannot make 'narrow'; cut-1 can"),
        ([report("cut-2", "c", "start"), pin("c", "cut-1")], "order 'c' was started on cut-2 and cannot move"),
        ([report("cut-2", "m", "start"), pin("m", "cut-1")], "order 'm' is running on cut-2"),
        ([pin("c", "cut-1", 3)], "position: 3 on cut-1 is taken: step 1 of order 'd' is pinned there"),
        ([report("cut-1", "a", "start"), pin("c", "cut-1", 1)], "order 'a' is running on cut-1; the first free"),
        ([report("cut-1", "a", "start"), pin("a", "cut-1", 2)], "order 'a' is running, so it is first"),
        ([report("cut-2", "c", "changeover"), pin("m", "cut-2", 1)], "order 'c' is there, and its changeover began"),
        ([report("cut-1", "a", "finish"), pin("a", "cut-1")], "step 1 of order 'a' is already done"),
        ([decide("hold", "c"), pin("c", "cut-1", 1)], "order 'c' is on hold"),
        ([pin("g", "weld-1", 1, step=3)], "deadlock: on weld-1, step 3 of order 'g' waits for step 1 of order 'g'"),
        (
            [pin("g", "cut-1", 1), pin("d", "weld-1", 1)],
            "on cut-1, step 2 of order 'g' waits for step 1 of order 'g'; on weld-1, step 2 of order 'd' waits",
        ),
        ([order("d", "again")], "product: step 1 of order 'd' is pinned to cut-1, which cannot do that step"),
        ([cancel("a"), decide("rush", "a")], "order 'a' was cancelled"),
    ],
)
def test_a_conflict_is_refused_and_named(events, error):
    floor = floor_after(THIRD, *events[:-1])
    with pytest.raises(InputError, match=error):
        floor_after(floor, events[-1])


@pytest.mark.parametrize(
    ("event", "new", "cause"),
    [
        (up("cut-1"), shop(narrow=None), "order 'n' is for the product 'narrow', which is gone"),
        (report("cut-2", "a", "start"), shop(["cut-1"]), "step 1 of order 'a' was started on cut-2, which is gone"),
        (report("cut-2", "a", "start"), shop(A=[WELD]), "step 1 of order 'a' is started at cut, which its route"),
        (report("cut-2", "a", "start"), shop(A=[WELD, CUT]), "step 2 of order 'a' would count as done"),
        (pin("a", "cut-2"), shop(["cut-1"]), "step 1 of order 'a' is pinned to cut-2, which is gone"),
        (pin("a", "weld-1", 1), shop(A=[CUT, WELD, CUT]), None),
        (report("cut-2", "a", "finish"), shop(["cut-1", "cut-3"]), None),
    ],
)
def test_a_new_shop_strands_only_what_it_takes_the_ground_from(event, new, cause):
    causes = list(find_shop_change_conflicts(floor_after(FLOOR, event), new, minute(0)))
    assert [each[: len(cause or "")] for each in causes] == ([cause] if cause else [])


def test_a_queue_follows_its_steps_into_a_new_route():
    floor = floor_after(THIRD, decide("pause"), ShopEvent(shop=shop(A=[WELD, CUT])))
    assert (floor.machines["cut-1"].queue, floor.paused) == ((("a", 1), ("b", 1), ("d", 1)), True)


def anything(draw, floor):
    name, machine = draw.choice("abcde"), draw.choice(list(floor.machines))
    ahead = [(draw.choice("abcde"), draw.randrange(3)) for _ in range(4)]
    step = draw.choice((None, None, 1, 2, 3))
    return draw.choice(
        [
            *[order(name, draw.choice(list(ROUTES)), draw.choice((2, 8)))] * 3,
            *[decide("pin", name, machine=machine, position=draw.choice((None, 1, 2, 3)), step=step, ahead=ahead)] * 8,
            decide(draw.choice(("unpin", "hold", "release", "release", "rush")), name),
            *[report(machine, name, draw.choice(("changeover", "start", "finish")), step=step)] * 3,
            report(machine, name, "progress", draw.choice((1, 2, 5)), scrap=draw.choice((None, 1, 2))),
            down(machine),
            up(machine),
            draw.choice((cancel(name), ForgetEvent(before=minute(999)), ShopEvent(shop=draw.choice(SHOPS)))),
        ]
    )


SHOPS = shop(), shop(["cut-1"]), shop(A=[WELD, CUT], again=[CUT], batched=[WELD, CUT])


@pytest.mark.parametrize("seed", range(20))
def test_whatever_planners_and_operators_do_there_is_a_checked_plan_that_keeps_the_pins(seed, kernels):
    draw, floor, placements = Random(seed), Floor.empty(SHOPS[0]), []
    for now in map(minute, range(120)):
        event = anything(draw, floor)
        with suppress(InputError):
            floor, before = apply_event(floor, event, now), floor
            list(alarms_for_event(event, before, floor))
            plan = quick_replan(Workload.of(floor, now), placements)
            placements = plan.placements()
            assert find_fault(plan) is None
            assert all(floor.orders[name].held for name in plan.workload.unplanned)
            for machine, state in floor.machines.items():
                listed = [each[:2] for each in plan.lists[machine]]
                assert all(floor.progress(each).pinned_machine in (None, machine) for each in listed)
                assert [each for each in listed if each != state.running][: len(state.queue)] == list(state.queue)
            fixed = {(o.id, n) for o in floor.open_orders() for n, work in enumerate(o.steps) if work.position_pinned}
            assert fixed <= {each for state in floor.machines.values() for each in state.queue}


def test_a_hold_waits_for_running_work_to_end():
    floor = floor_after(FLOOR, decide("hold", "a"), report("cut-1", "a", "start"))
    assert Workload.of(floor, minute(0)).queues == {"cut-1": (("a", 0),)}
    assert list(Workload.of(floor_after(floor, report("cut-1", "a", "finish")), minute(0)).unplanned) == ["a"]
