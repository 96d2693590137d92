"""Tests the board's actions on orders, and that the daemon publishes the plan that a preview has shown."""

import pickle
import random
from dataclasses import replace

import pytest

from flowdispatch.analysis.action_preview import preview_action
from flowdispatch.analysis.query_context import QueryContext
from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.daemon.planner import Planner
from flowdispatch.daemon.policy.previewed_plans import PreviewedPlans
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.messages.order_actions import OrderAction
from flowdispatch.shop.settings.sections import Settings
from flowdispatch.shop.transitions.pins import list_head_for_pin
from flowdispatch.shop.values import format_instant
from tests.support.builders import MONDAY, cancel, down, floor_after, make_shop, minute, order
from tests.support.line_shop import order as order_message
from tests.support.query_contexts import SEARCH, as_worker_sees

SHOP = make_shop(
    {"cut": 2, "weld": 2, "paint": 1}, {"A": {"cut": 3, "weld": 5, "paint": 2}, "B": {"cut": 4, "paint": 3}}
)


class PlannedShop:
    """A dispatcher with twelve random orders and a plan for them, which keeps the plans behind previews."""

    def __init__(self, seed):
        rng = random.Random(seed)
        orders = [
            order(f"o{number}", rng.choice("AB"), rng.randint(1, 9), due=minute(rng.randint(30, 200)))
            for number in range(12)
        ]
        self.previews = PreviewedPlans()
        planner = self.previews.wrap_planner(Planner())
        self.dispatcher = Dispatcher(floor_after(SHOP, *orders), Settings(solver=SEARCH), planner)
        self.dispatcher.replan(MONDAY)

    def preview(self, action):
        dispatcher = self.dispatcher
        context = QueryContext(dispatcher.floor, dispatcher.decision.placements, dispatcher.settings, MONDAY)
        return pickle.loads(pickle.dumps(preview_action(as_worker_sees(context), action)))

    def apply(self, action, *other_events):
        """Apply other events and then the action, and return the plan that follows."""
        dispatcher = self.dispatcher
        for event in other_events:
            dispatcher.apply_event(event, MONDAY)
        ahead = list_head_for_pin(dispatcher.floor, dispatcher.decision.placements, action.machine, action.position)
        for order_id in action.order_ids:
            event = action.build_event(order_id, dispatcher.floor)
            dispatcher.apply_event(event.model_copy(update={"ahead": ahead}), MONDAY)
        return dispatcher.replan(MONDAY).plan


@pytest.mark.parametrize("seed", range(8))
def test_the_daemon_publishes_what_the_preview_showed_and_its_search_makes_no_order_late(kernels, seed):
    shop = PlannedShop(seed)
    old_plan = shop.dispatcher.decision.plan
    last = max(old_plan.ends, key=old_plan.ends.get)
    if seed % 2:
        action = OrderAction(action="pin", order_ids=[last], step=1, machine="cut-1", position=1)
    else:
        action = OrderAction(action="rush", order_ids=[last, "o3"])
    answer, previewed = shop.preview(action)
    shop.previews.remember(previewed, MONDAY)
    plan = shop.apply(action)

    expected = {order_id: format_instant(end, SHOP.zone) for order_id, end in old_plan.ends.items()}
    expected |= {each["order_id"]: each["new_end"] for each in answer["chosen"] + answer["others"]}
    assert {order_id: format_instant(end, SHOP.zone) for order_id, end in plan.ends.items()} == expected
    assert plan.ends != old_plan.ends

    dispatcher = shop.dispatcher
    options = SEARCH.model_copy(update={"iterations": 50, "seed": 99})
    found = dispatcher.search_request(MONDAY).run(Planner(), options)
    if found:
        dispatcher.offer_plan(found, MONDAY)
    assert dispatcher.decision.plan.tardiness.keys() <= plan.tardiness.keys()


@pytest.mark.parametrize("news", [down("weld-1"), order("new"), order("o0", "A", 50), cancel("o1")])
def test_a_preview_is_not_used_after_other_news(kernels, news):
    action = OrderAction(action="rush", order_ids=["o5"])
    shop = PlannedShop(1)
    previewed = shop.preview(action).plan
    assert not previewed.fits(shop.dispatcher.floor)
    shop.previews.remember(previewed, MONDAY)
    assert shop.apply(action, news).operations == PlannedShop(1).apply(action, news).operations


def test_a_preview_that_ends_after_its_action_is_not_used(kernels):
    action = OrderAction(action="rush", order_ids=["o5"])
    shop = PlannedShop(1)
    previewed = shop.preview(action).plan
    plan = shop.apply(action)
    assert previewed.fits(shop.dispatcher.floor)
    shop.previews.remember(previewed._replace(placements=previewed.placements[::-1]), MONDAY)
    arguments = (plan.workload, plan.placements(), "default", None)
    assert shop.dispatcher.planner.quick_replan(*arguments).operations == Planner().quick_replan(*arguments).operations


def test_a_rush_that_gains_nothing_moves_no_order(kernels):
    shop = PlannedShop(2)
    rush = OrderAction(action="rush", order_ids=["alone"])
    shop.dispatcher.apply_event(order("alone", "B", release=minute(5000)), MONDAY)
    shop.dispatcher.replan(MONDAY)
    answer = shop.preview(rush).answer
    assert (answer["chosen"][0]["delay"], answer["others"]) == (0, [])


def test_a_preview_skips_the_orders_that_it_does_not_fit(kernels):
    shop = PlannedShop(1)
    answer = shop.preview(OrderAction(action="rush", order_ids=["o5", "gone"])).answer
    assert [each["order_id"] for each in answer["chosen"] + answer["skipped"]] == ["o5", "gone"]
    with pytest.raises(InputError, match="unknown order 'gone'"):
        shop.preview(OrderAction(action="rush", order_ids=["gone"]))


def test_an_action_changes_one_field_and_a_faulty_one_changes_nothing(start_site):
    site = start_site()
    route = [{"stage": "turning", "per_unit": 1}]
    own = order_message("own", product="special", route=route, due="2030-03-04", release="2030-03-01", note="fragile")
    site.post_accepted("/api/orders", own)
    before = site.service.floor.orders["own"]
    for body, error in (
        ({"action": "due"}, "due: required, but missing"),
        ({"action": "due", "due": "soon"}, "due: "),
        ({"action": "hold", "priority": 3}, "priority: does not go with the action 'hold'"),
        ({"action": "pin", "step": 1, "machine": None}, "machine: required, but missing"),
        ({"action": "hold", "order_ids": []}, "order_ids: "),
    ):
        response = site.post("/api/board/actions/apply", {"order_ids": ["own"], **body})
        assert (response.status, response.json["error"][: len(error)]) == (422, error)
    assert site.service.floor.orders["own"] == before

    answer = site.post("/api/board/actions/apply", {"action": "priority", "priority": 4, "order_ids": ["own", "gone"]})
    assert answer.json == {"applied": 1, "skipped": [{"order_id": "gone", "error": "order_id: unknown order 'gone'"}]}
    assert site.service.floor.orders["own"] == replace(before, priority=4)
