"""Sends random reports, corrections and shop files to a floor, and checks what must hold after each."""

from collections import Counter
from random import Random

import pytest

from flowdispatch.daemon.alarms import alarms_for_event
from flowdispatch.shop.alarms import standing_alarms
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import ProgressEvent, ShopEvent, UndoEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.messages.dispatch import build_list_items, build_order_status
from flowdispatch.shop.transitions.apply import apply_event, interpret_event
from flowdispatch.shop.workload import Workload
from flowdispatch.sim.check import find_fault
from flowdispatch.solver.api import first_come
from tests.support.builders import cancel, down, make_shop, minute, order, planner_event, report, up
from tests.support.floor_invariants import assert_consistent, is_idempotent

STAGES = {"cut": 2, "weld": 2, "test": 1, "paint": 1}
PRODUCTS = {
    "plain": {"cut": {"per_unit": 1, "setup": 3}, "weld": {"per_unit": 2, "wait_after": 5}, "paint": 1},
    "batched": {"cut": {"per_unit": 1, "movable": True}, "weld": 1, "paint": 2, "transfer_batch": 3},
    "tested": {"cut": {"per_unit": 1, "machines": ["cut-1"]}, "test": 1, "weld": 1, "test again": 1},
}
KEYS = {"floor": {"unexpected": "follow"}, "changeovers": [{"stage": "cut", "time": 4}]}
BENCH = [{"name": "test-1", "concurrent": 2}]
SHOPS = (
    make_shop(STAGES, PRODUCTS, machines=BENCH, **KEYS),
    make_shop(STAGES | {"weld": 1}, PRODUCTS | {"plain": {"weld": 1, "cut": 1, "test": 1}}, **KEYS),
    make_shop({"cut": 2, "join": 2, "test": 1}, {"plain": {"cut": 1, "join": 2}}, machines=BENCH),
)
COUNTS = (1, 2, 4, 6, 10, 11, 30)


def random_report(rng, floor, now, increments):
    action = rng.choice(("start", "start", "progress", "progress", "pause", "finish", "finish", "changeover"))
    keys = {"at": rng.choice((None, None, now, now - 200_000)), "step": rng.choice((None, None, None, 1, 2, 3))}
    if action not in ("changeover", "start"):
        good, scrap = ("made", "scrapped") if increments else ("done", "scrap")
        keys |= {good: rng.choice((None, *COUNTS)), scrap: rng.choice((None, None, None, 1, 3))}
    return report(rng.choice(list(floor.machines)), rng.choice("abc"), action, event_id=str(now), **keys)


def random_decision(rng, floor, now):
    order_id = rng.choice("abc")
    step = rng.choice((1, 2, 3, 4))
    machine = rng.choice(list(floor.machines))
    own_route = [{"stage": stage, "per_unit": 1} for stage in rng.sample(list(STAGES), 2)]
    return rng.choice(
        [
            *[order(order_id, rng.choice(list(PRODUCTS)), rng.choice((5, 10, 10, 20)))] * 4,
            order(order_id, "plain", 10, release=rng.choice((None, now + 900_000))),
            order(order_id, "one-off", 10, route=own_route),
            cancel(order_id),
            rng.choice((down, up, up))(machine),
            UndoEvent(machine=machine, undoes=str(now - 60_000 * rng.randrange(1, 4))),
            planner_event("pin", order_id, machine=machine, position=rng.choice((None, 1, 2))),
            planner_event(rng.choice(("hold", "release", "release", "close", "reopen")), order_id),
            planner_event(rng.choice(("reopen", "complete_step", "skip_step")), order_id, step=step),
            planner_event(rng.choice(("complete_step", "correct_count")), order_id, step=step, done=rng.choice(COUNTS)),
            planner_event("correct_count", order_id, step=step, scrap=rng.choice((0, 2))),
            planner_event("rework", order_id, step=step, quantity=rng.choice((1, 4))),
            planner_event("add_step", order_id, machine=machine, step=rng.choice((None, step))),
            planner_event("not_before", order_id, step=step, until=now + 600_000),
            ShopEvent(shop=rng.choice(SHOPS)),
        ]
    )


def reported_pieces(floor, order_id):
    """Return the good pieces that are on the books for an order, by machine."""
    found = floor.orders[order_id]
    pieces = Counter()
    for progress in found.steps + found.removed_steps:
        pieces.update({work.machine: work.good for work in progress.work})
    return +pieces


def assert_report_counts(before, after, event, now):
    if event.made:
        assert reported_pieces(after, event.order_id) - reported_pieces(before, event.order_id) == {
            event.machine: event.made
        }
    stages = [progress.stage for progress in after.orders[event.order_id].steps]
    if is_idempotent(event) and event.step is None and len(set(stages)) == len(stages):
        assert apply_event(after, event, now) == after, "a report that comes twice has one effect"
    if event.action == "start" and event.at is None:
        assert event.order_id in [order_id for order_id, _ in after.machines[event.machine].running]
    if after != before:
        assert apply_event(after, UndoEvent(machine=event.machine, undoes=event.event_id), now) == before


def assert_plan_shows_running_work(floor, now):
    plan = first_come(Workload.from_floor(floor, now))
    assert (fault := find_fault(plan)) is None, fault
    for machine, state in floor.machines.items():
        items = build_list_items(plan, machine)
        top = {(item["order_id"], item["step"] - 1, item["status"]) for item in items[: len(state.running)]}
        # The rest of movable work may leave a machine that is down.
        assert state.down or top == {(*operation, "running") for operation in state.running}
        assert len({(item["order_id"], item["step"]) for item in items}) == len(items)
    for each in floor.orders.values():
        assert build_order_status(plan, each)["shortfall"] >= 0


@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("seed", range(30))
def test_every_report_counts_and_leaves_a_floor_that_can_be_planned(seed):
    rng = Random(seed)
    floor = Floor.empty(SHOPS[0])
    standing = set()
    for now in map(minute, range(120)):
        is_report = rng.random() < 0.65
        event = random_report(rng, floor, now, increments=seed % 2) if is_report else random_decision(rng, floor, now)
        before = floor
        try:
            floor, remarks = interpret_event(floor, event, now)
        except InputError:
            continue
        assert_consistent(floor)
        assert_plan_shows_running_work(floor, now)
        if isinstance(event, ProgressEvent):
            assert_report_counts(before, floor, event, now)
        for alarm in alarms_for_event(event, before, floor, remarks.losses):
            if "alarm_id" in alarm:
                (standing.remove if alarm["kind"] == "cleared" else standing.add)(alarm["alarm_id"])
        assert standing == {each for found in floor.orders.values() for each in standing_alarms(floor.shop, found)}
