"""Tests schedule stability: work that people have seen stays in place, unless moving it gains enough."""

import pytest

from flowdispatch.adapters.tables.orders import read_orders
from flowdispatch.cli.experiment.shops import load_shop_and_lots
from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.settings.sections import Settings
from flowdispatch.shop.values import MINUTE_MS, SECOND_MS
from tests.support.builders import MONDAY, down, make_shop, minute, order, planner_event, report, up

pytestmark = pytest.mark.usefixtures("kernels")
ONE_MACHINE = make_shop({"cut": 1}, {"A": {"cut": 60}})
TWO_STAGES = make_shop({"cut": 2, "pack": 1}, {"A": {"cut": 30, "pack": 10}}, repair_time=240)


class DispatcherDriver:
    """Drives a dispatcher as the decision loop does: a quick replan and then a search after every event."""

    def __init__(self, shop, *events, iterations=3, **dispatch):
        settings = Settings(dispatch=dispatch, solver={"iterations": iterations, "threads": 1})
        self.dispatcher = Dispatcher(Floor.empty(shop), settings)
        self.apply(MONDAY, *events)

    def apply(self, now, *events, search=True):
        """Apply events at `now`, plan, and return each machine's list as a string of one-letter order ids."""
        dispatcher = self.dispatcher
        for event in events:
            dispatcher.apply_event(event, now)
        dispatcher.check_deadlines(now)
        decision = dispatcher.replan(now)
        request = dispatcher.search_request(now) if decision and search else None
        if request:
            found = request.run(dispatcher.planner, dispatcher.settings.solver)
            assert found is None or dispatcher.offer_plan(found, now) in (None, dispatcher.decision)
        assert dispatcher.take_alarms() == []
        lists = dispatcher.decision.plan.lists
        return {machine: "".join(each.order_id for each in operations) for machine, operations in lists.items()}

    @property
    def reason(self):
        return self.dispatcher.decision.summary["reason"]


def list_after_new_order(at, due, **dispatch):
    """Return the list after order x arrives `at`. If x goes last, it is late by 121 minutes less `due`."""
    driver = DispatcherDriver(ONE_MACHINE, order("a", due=minute(500)), order("b", due=minute(600)), **dispatch)
    return driver.apply(at, order("x", quantity=0.5, due=minute(due + 30)))["cut-1"]


def test_work_inside_the_frozen_horizon_stays_however_much_a_move_would_gain():
    assert list_after_new_order(minute(1), 0, frozen=0, move_price=0)[0] == "x"
    assert list_after_new_order(minute(1), 0, frozen=10, move_price=0) == "axb"
    assert list_after_new_order(minute(1), 0, frozen=90, move_price=0) == "abx"


def test_seen_work_moves_only_for_more_than_its_price():
    assert list_after_new_order(minute(1), 101, frozen=0, move_price=15) != "abx"
    assert list_after_new_order(minute(1), 101, frozen=0, move_price=25) == "abx"


def test_a_list_that_has_only_just_come_out_binds_nobody():
    assert list_after_new_order(MONDAY + SECOND_MS, 0, frozen=90)[0] == "x"
    assert list_after_new_order(MONDAY + SECOND_MS, 0, frozen=90, seen_after=0) == "abx"


def test_lists_from_before_a_restart_count_as_seen():
    driver = DispatcherDriver(ONE_MACHINE, order("a"), order("b"), frozen=90)
    old = driver.dispatcher
    driver.dispatcher = Dispatcher(old.floor, old.settings, plan_id=1, placements=old.decision.placements)
    assert driver.apply(MONDAY + SECOND_MS, order("x", due=MONDAY))["cut-1"] == "abx"


def test_a_breakdown_moves_even_frozen_work():
    driver = DispatcherDriver(TWO_STAGES, *map(order, "abcd"), frozen=1000)
    assert driver.apply(minute(1), down("cut-1"))["cut-1"] == ""


def test_a_batch_of_orders_sent_to_an_idle_shop_is_still_optimised_in_full(pytestconfig):
    shop = load_shop_and_lots("protectors")[0]
    driver = DispatcherDriver(shop, iterations=60)
    now = minute(60)
    *first, last = read_orders(pytestconfig.rootpath / "config/protectors-orders.csv", shop)
    for each in first:
        now += SECOND_MS
        driver.apply(now, each, search=False)
    driver.apply(now, last)
    assert driver.dispatcher.decision.plan.makespan / MINUTE_MS == pytest.approx(14861.62, abs=0.02)


@pytest.mark.parametrize(("earlier", "reserve", "queue"), [(11, 0.5, "yx"), (11, 0, "xy"), (3, 0.5, "xy")])
def test_only_a_steady_inflow_makes_plans_keep_a_reserve(earlier, reserve, queue):
    driver = DispatcherDriver(ONE_MACHINE, reserve=reserve)
    for name in map(str, range(earlier)):
        driver.apply(MONDAY, order(name), report("cut-1", name, "finish"))
    assert driver.apply(MONDAY, order("x", quantity=10, due=minute(640)), order("y", due=minute(660)))["cut-1"] == queue
    assert driver.dispatcher.decision.summary["late_orders"] == (queue == "yx")


def test_events_that_change_nothing_republish_nothing():
    events = order("a", quantity=9), report("cut-1", "a", "progress", done=2), down("cut-2"), planner_event("rush", "a")
    driver = DispatcherDriver(TWO_STAGES, *events)
    before = driver.dispatcher.decision
    driver.apply(MONDAY + SECOND_MS, *events, up("cut-1"), report("cut-1", "a", "start"), planner_event("resume"))
    assert driver.dispatcher.decision is before


def flap_cut_1(driver):
    """Stop and start cut-1 ten times, with a change every 20 s, and return the lists after each change."""
    return [driver.apply(MONDAY + (n + 1) * 20 * SECOND_MS, (up if n % 2 else down)("cut-1")) for n in range(20)]


def test_a_machine_that_flaps_does_not_shake_the_other_lists_and_gets_work_again_once_it_has_settled():
    undamped = flap_cut_1(DispatcherDriver(TWO_STAGES, *map(order, "abcdef"), flap_time=0))
    assert undamped[-1]["cut-2"] != undamped[-2]["cut-2"]
    driver = DispatcherDriver(TWO_STAGES, *map(order, "abcdef"))
    lists = flap_cut_1(driver)
    assert all(each == lists[2] for each in lists[2:])
    assert (lists[-1]["cut-1"], driver.dispatcher.decision.lists[0]["state"]) == ("", "up")
    assert "keeps stopping and starting" in driver.reason
    assert driver.apply(minute(8), order("g"))["cut-1"] == ""
    assert driver.apply(minute(17))["cut-1"] != ""


def test_a_pause_stops_the_search_and_all_reordering_until_the_planner_resumes():
    driver = DispatcherDriver(ONE_MACHINE, order("a"), planner_event("pause"))
    assert driver.apply(MONDAY, order("x", due=MONDAY))["cut-1"] == "ax"
    assert driver.dispatcher.search_request(MONDAY) is None
    assert driver.apply(MONDAY, planner_event("resume"))["cut-1"] == "xa"


def test_deadlines_follow_a_machines_own_hours_and_its_changeover():
    machine = {"name": "cut-1", "initial_family": "B", "shifts": [{"start": "09:00", "end": "17:00"}]}
    products = {"A": {"cut": 10}, "B": {"pack": 1, "cut": 1}}
    driver = DispatcherDriver(
        make_shop({"cut": 1, "pack": 1}, products, machines=[machine], changeovers=[{"time": 30}]), order("a")
    )
    driver.apply(minute(60), search=False)
    assert driver.reason == "the shift began for cut-1"
    driver.apply(minute(61), search=False)
    assert driver.reason == "cut-1 has not begun the changeover for order a as planned"
