"""What is timed on a floor that pauses, shares steps, counts in increments, corrects itself and changes routes."""

from random import Random

import pytest

from flowdispatch.shop.events import Format1ProgressEvent, UndoEvent
from flowdispatch.shop.values import MINUTE_MS
from tests.support.builders import down, make_shop, minute, order, planner_event, report, up
from tests.support.learning import Learner

STAGES = {"cut": 2, "pack": 1, "bench": 1}
PRODUCTS = {"A": {"cut": 1, "pack": 1}, "B": {"bench": 1}}
KEYS = {"floor": {"unexpected": "follow"}, "machines": [{"name": "bench-1", "concurrent": 2}]}
SHOP = make_shop(STAGES, PRODUCTS, **KEYS)


def cut(action, done=None, order_id="a", **keys):
    return report("cut-1", order_id, action, done, **keys)


def other_cut(action, done=None, **keys):
    return report("cut-2", "a", action, done, **keys)


def pack(action, done=None, **keys):
    return report("pack-1", "a", action, done, **keys)


def made(pieces, **keys):
    return cut("progress", made=pieces, **keys)


def old(action, done=None):
    return Format1ProgressEvent(machine="cut-1", order_id="a", action=action, done=done)


START = cut("start")
FINISH = cut("finish")
CUT = 0, START, 45, FINISH
UNDO = UndoEvent(machine="cut-1", undoes="x")
ON_BENCH = [report("bench-1", name, action) for action in ("start", "finish") for name in "cd"]
# Each case has its events, each after its minute, and the machine, minutes and pieces of each run that they measure.
CASES = {
    "complete total": ([0, START, 20, cut("progress", 10), 45, cut("progress", 30)], [("cut-1", 45, 30)]),
    "increments": ([0, START, 20, made(10), 45, made(18, scrapped=2)], [("cut-1", 45, 30)]),
    "surplus": ([0, START, 45, made(33)], [("cut-1", 45, 33)]),
    "pause": ([0, START, 10, cut("pause"), 100, START, 135, FINISH], [("cut-1", 45, 30)]),
    "pause with a count": ([0, START, 10, cut("pause", made=8), 100, START, 135, made(22)], [("cut-1", 45, 30)]),
    "resumed unreported": ([0, START, 10, cut("pause", made=8), 135, made(22)], [("cut-1", 10, 8)]),
    "idle between stints": ([0, START, 10, made(8), 100, START, 135, made(22)], [("cut-1", 45, 30)]),
    "other work between stints": (
        [0, START, 10, made(8), 50, cut("start", order_id="b"), 100, START, 135, made(22)],
        [("cut-1", 45, 30)],
    ),
    "a total after an idle time": ([0, START, 10, cut("progress", 8), 100, START, 135, FINISH], [("cut-1", 10, 8)]),
    "other work unreported": ([0, START, 40, made(30, order_id="b"), 85, FINISH], []),
    "two machines": (
        [0, START, 5, other_cut("start"), 20, made(18), 25, other_cut("progress", made=12)],
        [("cut-1", 20, 18), ("cut-2", 20, 12)],
    ),
    "two machines with their own totals": (
        [0, START, 5, other_cut("start"), 20, cut("finish", 18), 25, other_cut("finish", 12)],
        [("cut-1", 20, 18), ("cut-2", 20, 12)],
    ),
    "moved, with the step's total": (
        [0, START, 9, cut("progress", 6), 20, cut("pause"), 21, other_cut("start"), 40, other_cut("finish", 30)],
        [("cut-1", 9, 6)],
    ),
    "two orders on a bench": (
        [0, ON_BENCH[0], 5, ON_BENCH[1], 10, down("bench-1"), 20, up("bench-1"), 45, ON_BENCH[2], 55, ON_BENCH[3]],
        [("bench-1", 35, 30), ("bench-1", 40, 30)],
    ),
    "waited for its supply": (
        [0, START, 10, made(10), 11, pack("start"), 45, made(20), 50, pack("progress", made=30)],
        [("cut-1", 45, 30)],
    ),
    "overlapped with its pieces at hand": (
        [0, START, 30, made(20), 31, pack("start"), 45, made(10), 51, pack("progress", 20), 62, pack("progress", 30)],
        [("cut-1", 45, 30), ("pack-1", 31, 30)],
    ),
    "concluded finish": ([0, START, 10, made(8), 300, pack("finish")], [("cut-1", 10, 8)]),
    "wrongly concluded finish": (
        [0, START, 35, pack("start"), 40, made(20), 60, made(10), 70, pack("finish")],
        [("cut-1", 60, 30)],
    ),
    "closed by the planner": ([0, START, 40, made(28), 900, planner_event("close", "a")], [("cut-1", 40, 28)]),
    "unplanned rework": ([0, START, 45, made(30), 50, START, 55, made(4)], [("cut-1", 45, 30)]),
    "rework": (
        [*CUT, 50, planner_event("rework", "a", step=1, quantity=30), 60, START, 65, FINISH],
        [("cut-1", 45, 30)],
    ),
    "quantity raised": ([*CUT, 50, order("a", "A", 40), 60, START, 65, FINISH], [("cut-1", 45, 30)]),
    "finish that was not the end": ([0, START, 5, FINISH, 6, START, 45, FINISH], []),
    "reopened by the planner": ([0, START, 5, FINISH, 6, planner_event("reopen", "a")], []),
    "count corrected": (
        [0, START, 5, made(25), 6, planner_event("correct_count", "a", step=1, done=5), 45, FINISH],
        [],
    ),
    "final count corrected": ([0, START, 5, made(30), 6, planner_event("correct_count", "a", step=1, done=3)], []),
    "total corrected": ([0, START, 5, cut("progress", 25), 6, cut("progress", 5, at=minute(6)), 45, FINISH], []),
    "count undone": (
        [0, START, 5, made(25, event_id="x"), 6, UNDO, 15, made(10), 45, made(20)],
        [("cut-1", 30, 20)],
    ),
    "reopening undone": ([*CUT, 50, cut("start", event_id="x"), 51, UNDO], [("cut-1", 45, 30)]),
    "increment sent twice": ([0, START, 20, made(15), 20.01, made(15)], []),
    "increment out of order": ([0, START, 30, made(10, at=minute(30)), 31, made(10, at=minute(15)), 45, made(10)], []),
    "absurd count": ([0, START, 45, made(300)], []),
    "added step": ([0, planner_event("add_step", "a", stage="cut", step=1), *CUT], []),
    "step behind an added one": (
        [0, planner_event("add_step", "a", stage="cut", step=1), 1, FINISH, 2, cut("start", step=2), 47, FINISH],
        [("cut-1", 45, 30)],
    ),
    "step added while it runs": (
        [
            0,
            START,
            5,
            planner_event("add_step", "a", stage="bench", step=1),
            6,
            planner_event("complete_step", "a"),
            45,
            FINISH,
        ],
        [("cut-1", 45, 30)],
    ),
    "own route": ([0, order("a", "A", 30, route=[{"stage": "cut", "per_unit": 9}]), *CUT], []),
    "format 1": ([0, old("start"), 20, old("progress", 10), 45, old("finish")], [("cut-1", 45, 30)]),
}


def learner_after(*timed):
    learner = Learner(SHOP)
    for event in (order("a", "A", 30), order("b", "A", 30), order("c", "B", 30), order("d", "B", 30)):
        learner.add_event(event, minute(0))
    for at, event in zip(timed[::2], timed[1::2], strict=True):
        learner.add_event(event, minute(at))
    return learner


@pytest.mark.parametrize("case", CASES)
def test_only_the_first_pass_of_a_products_step_is_timed(case):
    events, measured = CASES[case]
    by_step = learner_after(*events).observations.runs.by_step
    runs = [run for step_runs in by_step.values() for run in step_runs.runs]
    assert [(run.machine, run.worked_ms / MINUTE_MS, run.pieces) for run in runs] == measured
    assert all(key.earlier_visits == 0 for key in by_step)


def test_a_floor_that_reports_stints_and_never_a_finish_teaches_the_times():
    rng = Random(1)
    learner = Learner(SHOP)
    now = 0
    for name in map(str, range(12)):
        learner.add_event(order(name, "A", 30), minute(now))
        for pieces in (12, 8, 10):
            for machine, per_unit in (("cut-1", 1.5), ("pack-1", 1)):
                now += rng.uniform(10, 600)
                learner.add_event(report(machine, name, "start"), minute(now))
                now += pieces * per_unit * rng.uniform(0.8, 1.2)
                learner.add_event(report(machine, name, "progress", made=pieces), minute(now))
    assert learner.finding("time", stage="cut")["changes"][0]["new"] == pytest.approx(1.5, rel=0.05)
    packing = learner.finding("time", stage="pack")
    assert (packing["status"], packing["count"]) == ("steady", 12)


def test_measurements_follow_a_renamed_stage_and_its_machines():
    learner = learner_after(*CUT, 50, cut("start", order_id="b"))
    products = PRODUCTS | {"A": {"saw": 1, "pack": 1}}
    learner.change_shop(make_shop({"saw": 2, "pack": 1, "bench": 1}, products, **KEYS))
    learner.add_event(report("saw-1", "b", "finish"), minute(95))
    found = learner.finding("time", stage="saw")
    assert (found["count"], found["observed"]) == (2, 1.5)
