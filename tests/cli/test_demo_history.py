"""Tests the plant that the demo opens on: its orders, and the days that it has worked before."""

from itertools import islice

from flowdispatch.adapters.journal.writer import Journal
from flowdispatch.cli.demo.config import DemoConfig
from flowdispatch.cli.demo.history import simulate_history
from flowdispatch.daemon.persistence.replay import JournalReplay
from flowdispatch.shop.events import ProgressEvent
from flowdispatch.shop.values import DAY_MS, HOUR_MS
from flowdispatch.sim.dispatch_rules import RuleDispatcher, earliest_due_date
from flowdispatch.sim.factory import Factory
from tests.support.builders import MONDAY


def test_the_default_plant_opens_busy_with_a_journal_of_its_last_days_and_most_orders_on_time(tmp_path, kernels):
    now = MONDAY + 10 * HOUR_MS
    factory = simulate_history(DemoConfig.load("metalworks", None, 1), tmp_path, now)
    with Journal(tmp_path) as journal:
        replay = JournalReplay.at(journal)
        events = [entry.to_event() for _, entry in journal.entries()]
    assert not replay.faults
    assert replay.floor.machines == factory.floor.machines
    assert sum(bool(machine.running) for machine in replay.floor.machines.values()) >= 9

    late = [end > factory.orders[order_id].due for order_id, end in factory.completed.items()]
    assert 0 < sum(late) < len(late) / 3
    reports = [event for event in events if isinstance(event, ProgressEvent)]
    assert reports[0].at < now - 2 * DAY_MS
    assert any(report.action == "changeover" for report in reports)
    assert any(event.kind == "machine" for event in events)
    assert all((report.done or 0) % 1 == 0 for report in reports)
    orders = list(replay.floor.orders.values())
    assert [order.id for order in orders[:2]] == ["WO-24101", "WO-24102"]
    assert all(order.customer and order.reference and order.definition.description for order in orders)


def test_a_shop_of_single_lots_keeps_its_plain_order_ids_and_reports_no_half_lots():
    config = DemoConfig.load("protectors", None, 1)
    assert [order.order_id for _, order in islice(config.scenario.orders(config.shop, MONDAY), 2)] == ["W001", "W002"]
    events = []
    factory = Factory(config.shop, config.scenario, MONDAY, events.append)
    rule = RuleDispatcher(earliest_due_date)
    for _ in range(100):
        factory.advance(factory.next_event_at)
        rule.respond(factory, [])
    assert {event.done for event in events if isinstance(event, ProgressEvent)} == {None, 1}
