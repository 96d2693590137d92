"""A virtual factory whose true times differ from its shop file, and what is learnt from its reports."""

import copy
from dataclasses import replace

from flowdispatch.analysis.time_study.observations import TimeObservations
from flowdispatch.analysis.time_study.review import review_times
from flowdispatch.shop.events import ForgetEvent, OrderEvent, ShopEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.model import Shop
from flowdispatch.shop.transitions.apply import apply_event
from flowdispatch.shop.values import DAY
from flowdispatch.sim.dispatch_rules import RuleDispatcher, first_come_first_served
from flowdispatch.sim.factory import Factory
from flowdispatch.sim.scenario import MONDAY


class Learner:
    """A floor under the shop file, and the observations of it."""

    def __init__(self, shop):
        self.floor, self.observations = Floor.empty(shop), TimeObservations()

    def add_event(self, event, now):
        before, self.floor = self.floor, apply_event(self.floor, event, now)
        self.observations.add(before, event, self.floor, now)

    def add_reports(self, reports):
        for event, now in reports:
            self.add_event(event, now)
            if isinstance(event, OrderEvent):
                self.add_event(ForgetEvent(before=now - DAY), now)
        return self

    def change_shop(self, shop):
        self.add_event(ShopEvent(shop=shop), self.observations.until)

    def review(self):
        return review_times(self.observations, self.floor.shop)

    def proposals(self):
        return [finding for finding in self.review()["findings"] if finding["changes"]]

    def finding(self, kind, **named):
        [found] = (each for each in self.review()["findings"] if each["kind"] == kind and named.items() <= each.items())
        return found


def factory_reports(truth, scenario, orders, start=MONDAY, prefix=""):
    """Each report with its instant, from a factory that works first come, first served until so many orders are done.

    At the end its machines are mended and its open orders cancelled, so that another factory can take over.
    """
    reports, heard, policy = [], [], RuleDispatcher(first_come_first_served)
    factory = Factory(truth, scenario, start, heard.append)
    while len(factory.completed) < orders or any(state.down for state in factory.floor.machines.values()):
        factory.advance(now := min(each for each in (factory.next_event_at, policy.due()) if each is not None))
        reports += ((event, now) for event in heard)
        heard.clear()
        policy.turn(factory, ())
    reports += ((OrderEvent(order_id=order.id, action="cancel"), now) for order in factory.floor.open_orders())
    if not prefix:
        return reports
    return [
        (event.model_copy(update={"order_id": prefix + event.order_id}) if hasattr(event, "order_id") else event, now)
        for event, now in reports
    ]


def extend_reports(reports, truth, scenario, orders):
    """The reports, followed by those of a factory in which other times are true."""
    scenario = replace(scenario, seed=scenario.seed + len(reports))
    return reports + factory_reports(truth, scenario, orders, reports[-1][1], f"{len(reports)}-")


def scale_step_times(shop, product, step, **factors):
    """The shop with some times of a step, counted from 1, multiplied."""
    data = copy.deepcopy(shop.model_dump())
    [route] = (each["route"] for each in data["products"] if each["name"] == product)
    route[step - 1].update({key: route[step - 1][key] * factor for key, factor in factors.items()})
    return Shop.model_validate(data)
