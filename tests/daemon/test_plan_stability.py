"""Calm plans: what people have seen stays put, unless moving it is worth it."""

import pytest

from flowdispatch.adapters.tables.orders import read_orders
from flowdispatch.cli.experiment.shops import load_shop_and_lots
from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.settings.sections import Settings
from flowdispatch.shop.values import MINUTE, SECOND
from tests.support.builders import MONDAY, down, make_shop, minute, order, planner_event, report, up

pytestmark = pytest.mark.usefixtures("kernels")
ONE = make_shop({"cut": 1}, {"A": {"cut": 60}})
TWO = make_shop({"cut": 2, "pack": 1}, {"A": {"cut": 30, "pack": 10}}, repair_time=240)


class Desk:
    """Repairs and then searches after every event, as the daemon does."""

    def __init__(self, shop, *events, iterations=3, **dispatch):
        settings = Settings(dispatch=dispatch, solver={"iterations": iterations, "threads": 1})
        self.dispatcher = Dispatcher(Floor.empty(shop), settings)
        self.tell(MONDAY, *events)

    def tell(self, now, *events, search=True):
        dispatcher = self.dispatcher
        for event in events:
            dispatcher.apply_event(event, now)
        dispatcher.check_deadlines(now)
        if dispatcher.replan(now) and search and (brief := dispatcher.search_request(now)):
            found = brief.run(dispatcher.planner, dispatcher.settings.solver)
            assert found is None or dispatcher.offer_plan(found, now) in (None, dispatcher.decision)
        assert dispatcher.take_alarms() == []
        lists = dispatcher.decision.plan.lists
        return {machine: "".join(each.order_id for each in operations) for machine, operations in lists.items()}

    @property
    def reason(self):
        return self.dispatcher.decision.summary["reason"]


def newcomer(at, due, **dispatch):
    """The list after an order comes that is late by 121 minutes less `due` if it goes last."""
    desk = Desk(ONE, order("a", due=minute(500)), order("b", due=minute(600)), **dispatch)
    return desk.tell(at, order("x", quantity=0.5, due=minute(due + 30)))["cut-1"]


def test_work_inside_the_frozen_horizon_stays_however_much_a_move_would_gain():
    assert newcomer(minute(1), 0, frozen=0, move_price=0)[0] == "x"
    assert newcomer(minute(1), 0, frozen=10, move_price=0) == "axb"
    assert newcomer(minute(1), 0, frozen=90, move_price=0) == "abx"


def test_seen_work_moves_only_for_more_than_its_price():
    assert newcomer(minute(1), 101, frozen=0, move_price=15) != "abx"
    assert newcomer(minute(1), 101, frozen=0, move_price=25) == "abx"


def test_a_list_that_has_only_just_come_out_binds_nobody():
    assert newcomer(MONDAY + SECOND, 0, frozen=90)[0] == "x"
    assert newcomer(MONDAY + SECOND, 0, frozen=90, seen_after=0) == "abx"


def test_lists_from_before_a_restart_count_as_seen():
    desk = Desk(ONE, order("a"), order("b"), frozen=90)
    old = desk.dispatcher
    desk.dispatcher = Dispatcher(old.floor, old.settings, plan_id=1, placements=old.decision.placements)
    assert desk.tell(MONDAY + SECOND, order("x", due=MONDAY))["cut-1"] == "abx"


def test_a_breakdown_moves_even_frozen_work():
    desk = Desk(TWO, *map(order, "abcd"), frozen=1000)
    assert desk.tell(minute(1), down("cut-1"))["cut-1"] == ""


def test_a_batch_of_orders_sent_to_an_idle_shop_is_still_optimised_in_full(pytestconfig):
    shop = load_shop_and_lots("protectors")[0]
    desk, now = Desk(shop, iterations=60), minute(60)
    *first, last = read_orders(pytestconfig.rootpath / "config/protectors-orders.csv", shop)
    for each in first:
        desk.tell(now := now + SECOND, each, search=False)
    desk.tell(now, last)
    assert desk.dispatcher.decision.plan.makespan / MINUTE == pytest.approx(14861.62, abs=0.02)


@pytest.mark.parametrize(("earlier", "reserve", "queue"), [(11, 0.5, "yx"), (11, 0, "xy"), (3, 0.5, "xy")])
def test_only_a_steady_inflow_makes_plans_keep_a_reserve(earlier, reserve, queue):
    desk = Desk(ONE, reserve=reserve)
    for name in map(str, range(earlier)):
        desk.tell(MONDAY, order(name), report("cut-1", name, "finish"))
    assert desk.tell(MONDAY, order("x", quantity=10, due=minute(640)), order("y", due=minute(660)))["cut-1"] == queue
    assert desk.dispatcher.decision.summary["late_orders"] == (queue == "yx")


def test_events_that_change_nothing_republish_nothing():
    events = order("a", quantity=9), report("cut-1", "a", "progress", done=2), down("cut-2"), planner_event("rush", "a")
    desk = Desk(TWO, *events)
    before = desk.dispatcher.decision
    desk.tell(MONDAY + SECOND, *events, up("cut-1"), report("cut-1", "a", "start"), planner_event("resume"))
    assert desk.dispatcher.decision is before


def flap(desk):
    return [desk.tell(MONDAY + (n + 1) * 20 * SECOND, (up if n % 2 else down)("cut-1")) for n in range(20)]


def test_a_machine_that_flaps_does_not_shake_the_other_lists_and_gets_work_again_once_it_has_settled():
    free = flap(Desk(TWO, *map(order, "abcdef"), flap_time=0))
    assert free[-1]["cut-2"] != free[-2]["cut-2"]
    desk = Desk(TWO, *map(order, "abcdef"))
    lists = flap(desk)
    assert all(each == lists[2] for each in lists[2:])
    assert (lists[-1]["cut-1"], desk.dispatcher.decision.lists[0]["state"]) == ("", "up")
    assert "keeps stopping and starting" in desk.reason
    assert desk.tell(minute(8), order("g"))["cut-1"] == ""
    assert desk.tell(minute(17))["cut-1"] != ""


def test_a_pause_stops_the_search_and_all_reordering_until_the_planner_resumes():
    desk = Desk(ONE, order("a"), planner_event("pause"))
    assert desk.tell(MONDAY, order("x", due=MONDAY))["cut-1"] == "ax"
    assert desk.dispatcher.search_request(MONDAY) is None
    assert desk.tell(MONDAY, planner_event("resume"))["cut-1"] == "xa"


def test_deadlines_follow_a_machines_own_hours_and_its_changeover():
    machine = {"name": "cut-1", "initial_family": "B", "shifts": [{"start": "09:00", "end": "17:00"}]}
    products = {"A": {"cut": 10}, "B": {"pack": 1, "cut": 1}}
    desk = Desk(make_shop({"cut": 1, "pack": 1}, products, machines=[machine], changeovers=[{"time": 30}]), order("a"))
    desk.tell(minute(60), search=False)
    assert desk.reason == "the shift began for cut-1"
    desk.tell(minute(61), search=False)
    assert desk.reason == "cut-1 has not begun the changeover for order a as planned"
