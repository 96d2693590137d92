"""A virtual factory whose true times differ from its shop file, and a review of its reports."""

import copy
from dataclasses import replace

from flowdispatch.analysis.time_study.observations import TimeObservations
from flowdispatch.analysis.time_study.review import review_times
from flowdispatch.shop.events import ForgetEvent, OrderEvent, ShopEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.model import Shop
from flowdispatch.shop.transitions.apply import apply_event
from flowdispatch.shop.values import DAY_MS
from flowdispatch.sim.dispatch_rules import RuleDispatcher, first_come_first_served
from flowdispatch.sim.factory import Factory
from flowdispatch.sim.scenario import MONDAY


class Learner:
    """Applies events to a floor under the shop file, and collects the observations for a review."""

    def __init__(self, shop):
        self.floor = Floor.empty(shop)
        self.observations = TimeObservations()

    def add_event(self, event, now):
        before = self.floor
        self.floor = apply_event(before, event, now)
        self.observations.add(before, event, self.floor, now)

    def add_reports(self, reports):
        """Add pairs of an event and its instant, forgetting old orders as the daemon does. Return self."""
        for event, now in reports:
            self.add_event(event, now)
            if isinstance(event, OrderEvent):
                self.add_event(ForgetEvent(before=now - DAY_MS), now)
        return self

    def change_shop(self, shop):
        self.add_event(ShopEvent(shop=shop), self.observations.until)

    def review(self):
        return review_times(self.observations, self.floor.shop)

    def proposals(self):
        return [finding for finding in self.review()["findings"] if finding["changes"]]

    def finding(self, kind, **fields):
        """Return the only finding of a kind that has these field values."""
        findings = self.review()["findings"]
        [finding] = (each for each in findings if each["kind"] == kind and fields.items() <= each.items())
        return finding


def factory_reports(true_shop, scenario, order_count, start=MONDAY, prefix=""):
    """Run a factory first come, first served until so many orders are done, and return each event with its instant.

    At the end its machines are repaired and its open orders cancelled, so that another factory can take over.
    `prefix` is put before every order id.
    """
    reports = []
    new_events = []
    policy = RuleDispatcher(first_come_first_served)
    factory = Factory(true_shop, scenario, start, new_events.append)
    while len(factory.completed) < order_count or any(state.down for state in factory.floor.machines.values()):
        now = min(instant for instant in (factory.next_event_at, policy.next_wake_up()) if instant is not None)
        factory.advance(now)
        reports += ((event, now) for event in new_events)
        new_events.clear()
        policy.respond(factory, ())
    reports += ((OrderEvent(order_id=order.id, action="cancel"), now) for order in factory.floor.open_orders())
    if not prefix:
        return reports
    return [
        (event.model_copy(update={"order_id": prefix + event.order_id}) if hasattr(event, "order_id") else event, now)
        for event, now in reports
    ]


def extend_reports(reports, true_shop, scenario, order_count):
    """Return the reports, followed by those of a factory in which other times are true."""
    scenario = replace(scenario, seed=scenario.seed + len(reports))
    _, last_instant = reports[-1]
    return reports + factory_reports(true_shop, scenario, order_count, last_instant, prefix=f"{len(reports)}-")


def scale_step_times(shop, product, step, **factors):
    """Return the shop with some times of a step, counted from 1, multiplied."""
    data = copy.deepcopy(shop.model_dump())
    [route] = (each["route"] for each in data["products"] if each["name"] == product)
    route[step - 1].update({key: route[step - 1][key] * factor for key, factor in factors.items()})
    return Shop.model_validate(data)
