"""Tests pins, holds and rushes: their effects, their conflicts, and what a new shop file does to them."""

from contextlib import suppress
from random import Random

import pytest

from flowdispatch.daemon.alarms import alarms_for_event
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import ForgetEvent, ShopEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.model import Shop
from flowdispatch.shop.transitions.apply import apply_event
from flowdispatch.shop.transitions.shop_change import find_shop_change_conflicts
from flowdispatch.shop.workload import Workload
from flowdispatch.sim.check import find_fault
from flowdispatch.solver.replan import quick_replan
from tests.support.builders import cancel, down, floor_after, minute, order, planner_event, report, up

CUT = {"stage": "cut", "per_unit": 1}
WELD = {"stage": "weld", "per_unit": 1}
ROUTES = {
    "A": [CUT, WELD],
    "narrow": [CUT | {"machines": ["cut-1"]}],
    "movable": [CUT | {"movable": True}, WELD],
    "again": [WELD | {"movable": True}, CUT, WELD],
    "batched": [CUT | {"movable": True}, WELD, CUT],
}


def shop(saws=("cut-1", "cut-2"), **routes):
    """Return the test shop with other saws or other routes. A route of None removes the product."""
    stages = [{"name": "cut", "machines": saws}, {"name": "weld", "machines": ["weld-1"]}]
    products = [
        {"name": name, "route": route, "transfer_batch": 3 if name == "batched" else None}
        for name, route in (ROUTES | routes).items()
        if route
    ]
    changeovers = [{"stage": "cut", "time": 5}]
    return Shop.model_validate({"name": "test", "stages": stages, "products": products, "changeovers": changeovers})


def pin(order_id, machine, position=None, ahead="", **keys):
    """Return a pin event. `ahead` has one letter for each order at the head of the machine's list."""
    return planner_event(
        "pin", order_id, machine=machine, position=position, ahead=[(each, 0) for each in ahead], **keys
    )


def queue(floor, machine="cut-1"):
    """Return the ids of the orders in a machine's queue, joined into one string."""
    return "".join(order_id for order_id, _ in floor.machines[machine].queue)


SPECIAL_ORDERS = order("n", "narrow"), order("m", "movable", 10), order("g", "again")
FLOOR = floor_after(shop(), *map(order, "abcd"), *SPECIAL_ORDERS)
D_PINNED_THIRD = floor_after(FLOOR, pin("d", "cut-1", 3, "abcd"))


def test_a_position_fixes_the_head_of_the_list_and_other_pins_keep_theirs():
    assert queue(D_PINNED_THIRD) == "abd"
    assert floor_after(D_PINNED_THIRD, pin("d", "cut-1", 3, "abdc")) == D_PINNED_THIRD
    assert queue(floor_after(D_PINNED_THIRD, pin("c", "cut-1", 1, "abdc"))) == "cad"
    assert queue(floor_after(D_PINNED_THIRD, pin("a", "cut-1", 4, "abdc"))) == "bcda"
    assert queue(floor_after(FLOOR, pin("a", "cut-1", 9, "ab"))) == "ba"


def test_running_work_is_position_one():
    assert queue(floor_after(FLOOR, report("cut-1", "a", "start"), pin("d", "cut-1", 3, "abcd"))) == "bd"


@pytest.mark.parametrize(
    ("event", "remaining"),
    [
        (report("cut-1", "a", "finish"), "bd"),
        (report("cut-2", "b", "start"), "ad"),
        (cancel("a"), "bd"),
        (planner_event("hold", "b"), "ad"),
        (pin("a", "cut-2"), "bd"),
        (planner_event("hold", "d"), ""),
        (planner_event("unpin", "d"), ""),
        (planner_event("unpin", "d", machine="cut-2"), "abd"),
        (report("cut-1", "d", "start"), ""),
        (report("cut-1", "c", "start"), "abd"),
        (report("cut-1", "c", "changeover"), "cabd"),
    ],
)
def test_entries_drop_out_of_a_queue_and_none_outlasts_its_pin(event, remaining):
    assert queue(floor_after(D_PINNED_THIRD, event)) == remaining


def test_a_breakdown_releases_unpinned_entries_that_can_go_elsewhere():
    assert queue(floor_after(FLOOR, pin("b", "cut-1"), pin("d", "cut-1", 4, "anb"), down("cut-1"))) == "nbd"


def test_an_order_change_keeps_hold_rush_and_pins():
    floor = floor_after(
        D_PINNED_THIRD,
        planner_event("rush", "d"),
        planner_event("hold", "c"),
        order("d", "movable", 5, priority=1000),
        order("c"),
    )
    assert (queue(floor), floor.orders["d"].weight, floor.orders["c"].held) == ("abd", 2025, True)


def test_a_report_against_a_pin_or_a_hold_is_accepted_with_an_alarm():
    before = floor_after(D_PINNED_THIRD, planner_event("hold", "d"))
    event = report("cut-2", "d", "start")
    after = floor_after(before, event)
    assert (after.machines["cut-2"].running, after.progress(("d", 0)).pinned_machine) == ((("d", 0),), None)
    assert [alarm["message"] for alarm in alarms_for_event(event, before, after)] == [
        "cut-2 took step 1 of order 'd', which was pinned to cut-1",
        "cut-2 took step 1 of order 'd', which is on hold",
    ]


def test_the_rest_of_movable_work_on_a_broken_machine_can_be_pinned_to_another():
    floor = floor_after(FLOOR, report("cut-1", "m", "progress", 4), down("cut-1"), pin("m", "cut-2", 1))
    task = Workload.from_floor(floor, minute(0)).jobs["m"].tasks[0]
    assert (task.quantity, list(task.work), floor.machines["cut-1"].running) == (6, ["cut-2"], ())


def test_a_position_that_can_no_longer_be_kept_is_given_up_with_an_alarm():
    before = floor_after(FLOOR, report("weld-1", "g", "start"), pin("g", "weld-1", 2, step=3))
    event = report("weld-1", "a", "start")
    after = floor_after(before, event)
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
        ([planner_event("hold", "c"), pin("c", "cut-1", 1)], "order 'c' is on hold"),
        ([pin("g", "weld-1", 1, step=3)], "deadlock: on weld-1, step 3 of order 'g' waits for step 1 of order 'g'"),
        (
            [pin("g", "cut-1", 1), pin("d", "weld-1", 1)],
            "on cut-1, step 2 of order 'g' waits for step 1 of order 'g'; on weld-1, step 2 of order 'd' waits",
        ),
        ([order("d", "again")], "product: step 1 of order 'd' is pinned to cut-1, which cannot do that step"),
        ([cancel("a"), planner_event("rush", "a")], "order 'a' was cancelled"),
    ],
)
def test_a_conflict_is_refused_and_named(events, error):
    floor = floor_after(D_PINNED_THIRD, *events[:-1])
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
def test_a_new_shop_conflicts_only_with_orders_that_lose_a_product_progress_or_a_pin(event, new, cause):
    causes = list(find_shop_change_conflicts(floor_after(FLOOR, event), new, minute(0)))
    assert [each[: len(cause or "")] for each in causes] == ([cause] if cause else [])


def test_a_queue_follows_its_steps_into_a_new_route():
    floor = floor_after(D_PINNED_THIRD, planner_event("pause"), ShopEvent(shop=shop(A=[WELD, CUT])))
    assert (floor.machines["cut-1"].queue, floor.paused) == ((("a", 1), ("b", 1), ("d", 1)), True)


def random_event(rng, floor):
    """Return a random event, most often a pin. The floor may refuse it."""
    order_id = rng.choice("abcde")
    machine = rng.choice(list(floor.machines))
    ahead = [(rng.choice("abcde"), rng.randrange(3)) for _ in range(4)]
    step = rng.choice((None, None, 1, 2, 3))
    new_order = order(order_id, rng.choice(list(ROUTES)), rng.choice((2, 8)))
    position = rng.choice((None, 1, 2, 3))
    new_pin = planner_event("pin", order_id, machine=machine, position=position, step=step, ahead=ahead)
    decision = planner_event(rng.choice(("unpin", "hold", "release", "release", "rush")), order_id)
    action = report(machine, order_id, rng.choice(("changeover", "start", "finish")), step=step)
    count = report(machine, order_id, "progress", rng.choice((1, 2, 5)), scrap=rng.choice((None, 1, 2)))
    rare = rng.choice((cancel(order_id), ForgetEvent(before=minute(999)), ShopEvent(shop=rng.choice(SHOPS))))
    return rng.choice(
        [*[new_order] * 3, *[new_pin] * 8, decision, *[action] * 3, count, down(machine), up(machine), rare]
    )


SHOPS = shop(), shop(["cut-1"]), shop(A=[WELD, CUT], again=[CUT], batched=[WELD, CUT])


def assert_plan_keeps_pins(plan):
    floor = plan.workload.floor
    for machine, state in floor.machines.items():
        listed = plan.lists[machine]
        assert all(floor.progress(operation.id).pinned_machine in (None, machine) for operation in listed)
        waiting = [operation.id for operation in listed if not plan.task(operation).running]
        assert waiting[: len(state.queue)] == list(state.queue)
    pinned_to_a_position = {
        (each.id, step)
        for each in floor.open_orders()
        for step, progress in enumerate(each.steps)
        if progress.position_pinned
    }
    assert pinned_to_a_position <= {operation for state in floor.machines.values() for operation in state.queue}


@pytest.mark.parametrize("seed", range(20))
def test_whatever_planners_and_operators_do_there_is_a_checked_plan_that_keeps_the_pins(seed, kernels):
    rng = Random(seed)
    floor = Floor.empty(SHOPS[0])
    placements = []
    for now in map(minute, range(120)):
        event = random_event(rng, floor)
        before = floor
        with suppress(InputError):
            floor = apply_event(before, event, now)
            list(alarms_for_event(event, before, floor))  # This must not fail either.
            plan = quick_replan(Workload.from_floor(floor, now), placements)
            placements = plan.placements()
            assert find_fault(plan) is None
            assert all(floor.orders[order_id].held for order_id in plan.workload.unplanned)
            assert_plan_keeps_pins(plan)


def test_a_hold_waits_for_running_work_to_end():
    floor = floor_after(FLOOR, planner_event("hold", "a"), report("cut-1", "a", "start"))
    assert Workload.from_floor(floor, minute(0)).queues == {"cut-1": (("a", 0),)}
    assert list(Workload.from_floor(floor_after(floor, report("cut-1", "a", "finish")), minute(0)).unplanned) == ["a"]
