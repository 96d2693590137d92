"""The virtual factory under the floor's rules, where a random draw or a planner makes it leave the plan."""

from dataclasses import replace

import pytest

from flowdispatch.shop.events import CalendarEvent, ProgressEvent
from flowdispatch.shop.values import MINUTE_MS
from flowdispatch.sim.factory import Factory, ListEntry
from flowdispatch.sim.scenario import Outage, Scenario
from tests.support.builders import MONDAY, make_shop, minute, order, planner_event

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
