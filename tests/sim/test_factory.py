"""The virtual factory behaves as a floor does, and every policy meets the same random draws."""

from dataclasses import replace
from itertools import islice
from statistics import fmean
from typing import NamedTuple

import pytest

from flowdispatch.shop.events import MachineEvent, OrderEvent, ProgressEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.messages.dispatch import build_dispatch_lists
from flowdispatch.shop.transitions.apply import apply_event
from flowdispatch.shop.values import DAY_MS, HOUR_MS, MINUTE_MS
from flowdispatch.shop.workload import Workload
from flowdispatch.sim.check import find_fault
from flowdispatch.sim.factory import Factory
from flowdispatch.sim.scenario import Lot, Outage, Scenario, bottleneck_time
from flowdispatch.solver.api import first_come
from flowdispatch.solver.replan import quick_replan
from tests.support.builders import MONDAY, cancel, down, make_shop, minute, order, report, up

SHOP = make_shop(
    {"cut": 2, "pack": 1},
    {"A": {"cut": 10, "pack": 1}, "B": {"cut": {"per_unit": 20, "machines": ["cut-1"]}}},
    shifts=[{"start": "08:00", "end": "16:00"}],
)
BUSY = Scenario(
    seed=1,
    lots=[Lot("A", 6), Lot("B", 2)],
    backlog=4,
    order_gap=HOUR_MS / 2,
    slack=HOUR_MS,
    noise=0.2,
    uptime=5 * HOUR_MS,
)


class Report(NamedTuple):
    """A progress event, timed in minutes from the start."""

    minute: float
    machine: str
    order_id: str
    action: str
    done: float | None


class ManualFactory:
    """A factory without randomness, whose lists are written by hand."""

    def __init__(self, *events):
        self.sent = []
        self.factory = Factory(SHOP, Scenario(), MONDAY, self.sent.append)
        self.apply(*events)

    def apply(self, *events):
        for event in events:
            self.factory.apply_external(event)

    def set_list(self, machine, *order_ids):
        items = [{"order_id": each, "product": "A", "step": 1 + machine.startswith("pack")} for each in order_ids]
        self.factory.receive_list({"machine": machine, "items": items})

    def run_until(self, minutes, *actions):
        """Run on, and return the new reports with these actions, by default the starts and finishes."""
        self.factory.advance(minute(minutes))
        reports = [each for each in self.sent if isinstance(each, ProgressEvent)]
        self.sent.clear()
        return [
            Report((each.at - MONDAY) / MINUTE_MS, each.machine, each.order_id, each.action, each.done)
            for each in reports
            if each.action in (actions or ("start", "finish"))
        ]


def test_a_machine_reports_start_progress_and_finish():
    manual = ManualFactory(order("o1", quantity=6))
    assert manual.run_until(5) == [], "nothing starts without a list"
    manual.set_list("cut-1", "o1")
    reports = manual.run_until(100, "start", "progress", "finish")
    assert [(each.minute, each.action, each.done) for each in reports] == [
        (5, "start", None),
        (35, "progress", 3),
        (65, "finish", 6),
    ]


def test_a_machine_waits_for_the_material_and_the_release_of_the_top_of_its_list():
    manual = ManualFactory(order("o1", release=minute(30)), order("o2"))
    manual.set_list("cut-1", "o1")
    manual.set_list("cut-2", "o2")
    manual.set_list("pack-1", "o1", "o2")
    starts = [(each.minute, each.machine, each.order_id) for each in manual.run_until(100, "start")]
    assert starts == [(0, "cut-2", "o2"), (30, "cut-1", "o1"), (40, "pack-1", "o1"), (41, "pack-1", "o2")]
    assert manual.factory.completed == {"o1": minute(41), "o2": minute(42)}


def test_an_outdated_list_neither_stops_work_in_hand_nor_has_it_done_twice():
    manual = ManualFactory(order("o1"), order("o2"))
    manual.set_list("cut-1", "o1")
    manual.run_until(1)
    manual.set_list("cut-1")
    manual.set_list("cut-2", "o1", "o2")
    assert [(each.minute, each.machine, each.order_id) for each in manual.run_until(100, "finish")] == [
        (10, "cut-1", "o1"),
        (11, "cut-2", "o2"),
    ]


def test_work_pauses_at_the_end_of_a_shift():
    manual = ManualFactory(order("o1", quantity=50))
    manual.set_list("cut-1", "o1")
    assert manual.run_until(3000, "finish")[0].minute == 24 * 60 + 20


@pytest.mark.parametrize(("breaks", "finishes"), [(4, 56), (10, 10)])
def test_a_breakdown_holds_up_work_unless_its_time_is_just_up(breaks, finishes):
    manual = ManualFactory(order("o1"))
    manual.set_list("cut-1", "o1")
    early = manual.run_until(breaks, "finish")
    manual.factory.break_down("cut-1", Outage(minute(breaks), minute(30), minute(50), "jam"))
    assert [each.minute for each in early + manual.run_until(100, "finish")] == [finishes]
    assert not manual.factory.floor.machines["cut-1"].down


def test_a_machine_reported_down_from_outside_waits_for_its_repair():
    manual = ManualFactory(order("o1"), order("o2"), down("cut-1"), down("cut-2", expected_up=minute(20)))
    manual.set_list("cut-1", "o1")
    manual.set_list("cut-2", "o2")
    assert [(each.minute, each.machine) for each in manual.run_until(200, "start")] == [(20, "cut-2")]
    manual.apply(up("cut-1"))
    assert [(each.minute, each.machine) for each in manual.run_until(300, "start")] == [(200, "cut-1")]


@pytest.mark.parametrize(
    ("event", "free"), [(cancel("o1"), 5), (report("cut-1", "o1", "finish"), 5), (order("o1", quantity=3), 30)]
)
def test_work_in_hand_follows_what_others_report(event, free):
    manual = ManualFactory(order("o1"), order("o2"))
    manual.set_list("cut-1", "o1", "o2")
    manual.run_until(5)
    manual.apply(event)
    assert manual.run_until(100, "start") == [(free, "cut-1", "o2", "start", None)]


def run_closed_loop(scenario, planner, days):
    """Replan after every event. Return the factory and all that it sent."""
    sent = []
    floor = Floor.empty(SHOP)

    def replan(event):
        nonlocal floor
        sent.append(event)
        floor = apply_event(floor, event, factory.now)
        plan = planner(Workload.from_floor(floor, factory.now))
        assert find_fault(plan) is None
        for dispatch in build_dispatch_lists(plan, len(sent), "event", 5):
            factory.receive_list(dispatch)

    factory = Factory(SHOP, scenario, MONDAY, replan)
    factory.advance(MONDAY + days * DAY_MS)
    return factory, sent


def test_two_policies_meet_the_same_orders_and_breakdowns():
    one, sent = run_closed_loop(BUSY, first_come, 3)
    other, also_sent = run_closed_loop(BUSY, lambda workload: quick_replan(workload, []), 3)
    for kind in (OrderEvent, MachineEvent):
        draws = [each for each in sent if isinstance(each, kind)]
        assert len(draws) > 10
        assert draws == [each for each in also_sent if isinstance(each, kind)]
    assert one.completed != other.completed
    assert len(one.completed) > 0.7 * len(one.orders)
    _, sent_again = run_closed_loop(BUSY, first_come, 3)
    assert sent_again == sent


def test_draws_have_the_stated_means_and_follow_the_seed():
    assert fmean(BUSY.time_factor(f"o{n}", 0) for n in range(2000)) == pytest.approx(1, abs=0.02)
    assert BUSY.time_factor("o1", 0) not in (BUSY.time_factor("o1", 1), replace(BUSY, seed=2).time_factor("o1", 0))
    arrivals = [at for at, _ in islice(BUSY.orders(SHOP, MONDAY), 1004)]
    assert arrivals[:4] == [MONDAY] * 4
    assert SHOP.calendar.open_time(MONDAY, arrivals[-1]) / 1000 == pytest.approx(BUSY.order_gap, rel=0.1)
    outages = list(islice(BUSY.outages(SHOP, "cut-1", MONDAY), 1000))
    assert fmean(each.up - each.down for each in outages) == pytest.approx(HOUR_MS, rel=0.1)
    assert outages[0] != next(BUSY.outages(SHOP, "cut-2", MONDAY))


def test_the_bottleneck_may_be_a_stage_or_the_only_machine_for_a_product():
    assert bottleneck_time(SHOP, [Lot("A", 6), Lot("B", 2)]) == (60 + 40) / 2 / 2 * MINUTE_MS
    assert bottleneck_time(SHOP, [Lot("A", 1), Lot("B", 2)]) == 40 / 2 * MINUTE_MS
