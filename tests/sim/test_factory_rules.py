"""The virtual factory under the floor's rules, where a random draw or a planner makes it leave the plan."""

from dataclasses import replace

import pytest

from flowdispatch.shop.events import CalendarEvent, OrderEvent, ProgressEvent
from flowdispatch.shop.values import MINUTE_MS
from flowdispatch.sim.dispatch_rules import RuleDispatcher, first_come_first_served
from flowdispatch.sim.factory import Factory, ListEntry
from flowdispatch.sim.scenario import Lot, Outage, Scenario, bottleneck_time
from tests.support.builders import MONDAY, make_shop, minute, order, planner_event, report

FINISH_ONLY = Scenario(reports=1)


class ManualFactory:
    """A factory whose lists and breakdowns are given by hand. Times are minutes from the start."""

    def __init__(self, shop, *events, scenario=FINISH_ONLY):
        self.sent = []
        self.factory = Factory(shop, scenario, MONDAY, self.sent.append)
        for event in events:
            self.factory.apply_external(event)

    def set_list(self, machine, *order_ids, step=0):
        orders = self.factory.floor.orders
        self.factory.assign(machine, [ListEntry(each, orders[each].product, step) for each in order_ids])

    def run_until(self, minutes, machine):
        """Run on, and return the minute, action and count of all of a machine's reports so far."""
        self.factory.advance(minute(minutes))
        reports = (each for each in self.sent if isinstance(each, ProgressEvent) and each.machine == machine)
        return [((each.at - MONDAY) / MINUTE_MS, each.action, each.done) for each in reports]

    def apply_at(self, minutes, *events):
        self.factory.advance(minute(minutes))
        for event in events:
            self.factory.apply_external(event)

    def run_first_come(self, minutes):
        """Run on under a dispatch rule, and return the minute at which each order was finished."""
        rule = RuleDispatcher(first_come_first_served)
        while self.factory.now < minute(minutes):
            rule.respond(self.factory, [])
            self.factory.advance(min(filter(None, (self.factory.next_event_at, rule.next_wake_up(), minute(minutes)))))
        return {order_id: (end - MONDAY) / MINUTE_MS for order_id, end in self.factory.completed.items()}

    def break_down(self, machine, start, end):
        self.factory.advance(minute(start))
        self.factory.break_down(machine, Outage(minute(start), minute(end), minute(end), "jam"))


@pytest.mark.parametrize(("ahead", "begins", "starts"), [(True, 1, 36), (False, 20, 50)])
def test_a_changeover_is_reported_and_stands_still_in_a_breakdown(ahead, begins, starts):
    shop = make_shop({"cut": 1}, {"A": {"cut": 1}, "B": {"cut": 1}}, changeovers=[{"time": 30, "ahead": ahead}])
    manual = ManualFactory(shop, order("o1"), order("o2", "B", release=minute(20)))
    manual.set_list("cut-1", "o1", "o2")
    manual.break_down("cut-1", 10, 15)
    assert manual.run_until(99, "cut-1")[2:4] == [(begins, "changeover", None), (starts, "start", None)]
    assert manual.factory.changeover_time == {"o2": 30 * MINUTE_MS}


def test_a_step_never_runs_ahead_of_the_batches_that_a_broken_machine_holds_up():
    shop = make_shop({"cut": 1, "pack": 1}, {"A": {"cut": 2, "pack": 1, "transfer_batch": 5}})
    manual = ManualFactory(shop, order("o1", quantity=15))
    manual.set_list("cut-1", "o1")
    manual.set_list("pack-1", "o1", step=1)
    manual.break_down("cut-1", 25, 125)
    assert manual.run_until(999, "pack-1") == [(10, "start", None), (15, "progress", 5), (135, "finish", 15)]


@pytest.mark.parametrize(("movable", "end"), [(True, 21 + 7 + 20), (False, 100 + 41 - 21)])
def test_the_remainder_moves_with_a_new_setup_only_where_the_step_allows_it(movable, end):
    shop = make_shop({"cut": 2}, {"A": {"cut": {"per_unit": 1, "setup": 7, "movable": movable}}})
    manual = ManualFactory(shop, order("o1", quantity=34))
    manual.set_list("cut-1", "o1")
    manual.set_list("cut-2", "o1")
    manual.break_down("cut-1", 21, 100)
    manual.run_until(999, "cut-2")
    assert manual.factory.completed == {"o1": minute(end)}


@pytest.mark.parametrize("batch", [None, 10])
def test_scrap_is_reported_and_leaves_the_next_step_less_to_do(batch):
    shop = make_shop({"cut": 1, "pack": 1}, {"A": {"cut": 1, "pack": 2, "transfer_batch": batch}})
    manual = ManualFactory(shop, order("o1", quantity=100), scenario=replace(FINISH_ONLY, scrap=0.2))
    manual.set_list("cut-1", "o1")
    manual.set_list("pack-1", "o1", step=1)
    start, *_, end = (at for at, _, _ in manual.run_until(999, "pack-1"))
    cut, packed = manual.factory.floor.orders["o1"].steps
    assert cut.scrap > 0
    assert (cut.done + cut.scrap, packed.done + packed.scrap, end - start) == (100, cut.done, 2 * cut.done)


def test_a_step_that_must_not_pause_waits_for_room_and_then_overruns_the_shift_rather_than_stop():
    hours = [{"start": "08:00", "end": "09:00"}]
    shop = make_shop({"cut": 1}, {"A": {"cut": {"per_unit": 1, "pausable": False}}}, shifts=hours)
    scenarios = (replace(FINISH_ONLY, seed=seed, noise=0.2) for seed in range(99))
    slow = next(scenario for scenario in scenarios if scenario.time_factor("o1", 0) > 1.1)
    manual = ManualFactory(shop, order("o1", quantity=60, release=minute(1)), scenario=slow)
    manual.set_list("cut-1", "o1")
    start, end = (at for at, *_ in manual.run_until(9999, "cut-1"))
    assert (start, end - start) == (24 * 60, pytest.approx(60 * slow.time_factor("o1", 0), abs=0.001))


def test_maintenance_and_a_hold_that_come_as_events_are_obeyed():
    service = CalendarEvent(entry_id="m", type="maintenance", machine="cut-1", start=minute(5), end=minute(65))
    manual = ManualFactory(
        make_shop({"cut": 1}, {"A": {"cut": 10}}), order("o1"), order("o2"), service, planner_event("hold", "o1")
    )
    manual.set_list("cut-1", "o1", "o2")
    manual.run_until(999, "cut-1")
    assert manual.factory.completed == {"o2": minute(70)}


BENCH = make_shop({"cut": 1}, {"A": {"cut": 10}}, machines=[{"name": "cut-1", "concurrent": 2}])
LINE = make_shop({"cut": 2, "pack": 1, "grind": 1}, {"A": {"cut": 1, "pack": 2}}, repair_time=30)


def test_a_concurrent_machine_takes_its_list_in_order_and_a_breakdown_stops_all_its_places():
    orders = order("o1", quantity=3), order("o2"), order("o3", release=minute(15)), order("o4")
    manual = ManualFactory(BENCH, *orders)
    manual.set_list("cut-1", "o1", "o2", "o3", "o4")
    manual.break_down("cut-1", 20, 120)
    manual.run_until(999, "cut-1")
    assert manual.factory.completed == {"o2": minute(10), "o3": minute(125), "o1": minute(130), "o4": minute(135)}


def test_a_dispatch_rule_fills_every_place_and_the_load_counts_them():
    manual = ManualFactory(BENCH, order("o1", quantity=3), order("o2"), order("o3"))
    assert manual.run_first_come(99) == {"o1": 30, "o2": 10, "o3": 20}
    assert bottleneck_time(BENCH, [Lot("A", 1)]) == 5 * MINUTE_MS


def test_paused_work_gives_way_to_the_next_order_and_is_taken_up_again():
    manual = ManualFactory(LINE, order("o1", quantity=100), order("o2", quantity=10))
    manual.set_list("cut-1", "o1", "o2")
    manual.apply_at(40, report("cut-1", "o1", "pause"))
    reports = manual.run_until(999, "cut-1")
    assert reports[1:] == [(40, "start", None), (50, "finish", 10), (70, "start", None), (130, "finish", 100)]


@pytest.mark.parametrize(
    ("minutes", "events", "end"),
    [
        (10, [report("cut-1", "o1", "progress", made=70)], 40 + 200),
        (0, [report("cut-2", "o1", "start")], 50 + 200),
        (10, [planner_event("complete_step", "o1")], 10 + 200),
        (10, [planner_event("skip_step", "o1", step=1)], 10 + 200),
        (10, [planner_event("add_step", "o1", step=2, stage="grind", per_unit=3)], 100 + 300 + 200),
        (10, [planner_event("not_before", "o1", step=2, until=minute(500))], 500 + 200),
        (150, [planner_event("correct_count", "o1", step=2, done=90)], 150 + 20),
        (350, [planner_event("rework", "o1", step=1, quantity=40)], 350 + 40 + 80),
        (350, [planner_event("reopen", "o1")], 350 + 200),
        (10, [report("cut-1", "o1", "progress", made=10), report("pack-1", "o1", "start")], 100 + 180),
    ],
)
def test_the_factory_goes_on_from_what_a_person_reports_or_corrects(minutes, events, end):
    manual = ManualFactory(LINE, order("o1", quantity=100))
    manual.run_first_come(minutes or 0.0001)
    manual.apply_at(minutes, *events)
    assert manual.run_first_come(999) == {"o1": pytest.approx(end, abs=0.01)}


def test_work_that_a_person_starts_on_a_finished_step_comes_to_an_end():
    manual = ManualFactory(LINE, order("o1", quantity=10))
    manual.run_first_come(50)
    manual.apply_at(50, report("cut-1", "o1", "start"))
    assert manual.run_until(99, "cut-1")[-1] == (51, "finish", None)
    assert not manual.factory.floor.orders["o1"].is_running


def test_an_own_route_is_followed_and_a_list_from_before_a_change_of_route_does_no_harm():
    route = [{"stage": "grind", "per_unit": 3}, {"stage": "cut", "per_unit": 1}]
    manual = ManualFactory(LINE, OrderEvent(order_id="o1", quantity=10, route=route))
    manual.set_list("pack-1", "o1", step=0)
    manual.set_list("cut-2", "o1", step=2)
    assert manual.run_until(5, "pack-1") == []
    assert manual.run_first_come(99) == {"o1": 45}
