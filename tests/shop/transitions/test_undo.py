"""Tests taking a report back, and the later events that prevent it."""

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import MachineEvent, ProgressEvent, ShopEvent, UndoEvent
from flowdispatch.shop.transitions.apply import apply_event
from flowdispatch.shop.transitions.undo import MAX_UNDO_RECORDS
from flowdispatch.shop.workload import Workload
from flowdispatch.sim.check import find_fault
from flowdispatch.solver.api import first_come
from tests.support.builders import cancel, down, floor_after, make_shop, order, planner_event, report, up
from tests.support.floor_invariants import assert_consistent
from tests.support.strategies import events, property_settings, workloads

STAGES = {"cut": 2, "weld": 1}
PRODUCTS = {"A": {"cut": 2, "weld": 3}}
ORDERED = floor_after(make_shop(STAGES, PRODUCTS), order("o1", quantity=10), order("o2", quantity=10))
START = report("cut-1", "o1", "start", event_id="mistake")
FINISH = report("cut-1", "o1", "finish", event_id="mistake")


def undo(machine="cut-1", undoes="mistake"):
    return UndoEvent(machine=machine, undoes=undoes)


def test_reports_are_taken_back_newest_first():
    mistakes = [report("cut-1", "o1", "start"), report("cut-1", "o1", "progress", 4), down("cut-1"), up("cut-1")]
    mistakes += [report("cut-1", "o2", "start"), report("weld-1", "o1", "finish", 8)]
    floors = [ORDERED]
    for number, mistake in enumerate(mistakes):
        floors.append(floor_after(floors[-1], mistake.model_copy(update={"event_id": str(number)})))
    floor = floors.pop()
    assert floor.orders["o1"].closed
    for number, mistake in reversed(list(enumerate(mistakes))):
        floor = floor_after(floor, undo(mistake.machine, str(number)))
        assert floor == floors[number]


def test_unrelated_events_neither_block_an_undo_nor_are_lost():
    others = (order("o3"), report("cut-2", "o2", "start"), down("weld-1"), planner_event("rush", "o1"))
    others += (order("o1", quantity=10, priority=5),)
    assert floor_after(ORDERED, START, *others, undo()) == floor_after(ORDERED, *others)


@pytest.mark.parametrize(
    ("history", "cause"),
    [
        ([FINISH, report("weld-1", "o1", "start")], r"later reports on step 2 of order 'o1' \(weld-1\) build on it"),
        ([START, report("cut-1", "o1", "progress", 3)], "later reports on step 1 of order 'o1'"),
        ([report("cut-1", "o1", "start"), FINISH, report("cut-1", "o2", "start")], "later reports on cut-1"),
        ([report("cut-1", "o1", "start"), FINISH, down("cut-1")], "later reports on cut-1"),
        ([START, cancel("o1")], "order 'o1' has been cancelled since"),
        ([START, order("o1", quantity=12)], "order 'o1' has been changed since"),
        ([START, undo()], "not among the last 10 reports of cut-1"),
        ([report("cut-2", "o1", "start", event_id="mistake")], "not among the last 10 reports of cut-1"),
        ([START, ShopEvent(shop=make_shop({"cut": 3, "weld": 1}, PRODUCTS))], "older than the shop file"),
        ([START, *(down("cut-1", event_id=str(n)) for n in range(MAX_UNDO_RECORDS))], "not among the last 10"),
    ],
)
def test_an_undo_is_refused_with_its_cause(history, cause):
    floor = floor_after(ORDERED, *history)
    with pytest.raises(InputError, match=f"^undoes: 'mistake' .*{cause}"):
        floor_after(floor, undo())


@pytest.mark.usefixtures("kernels")
@property_settings(60)
@given(workloads(), st.data())
def test_an_undo_restores_the_floor_or_after_other_events_leaves_one_that_can_be_planned(workload, data):
    before = workload.floor
    now = workload.now
    mistake = data.draw(events(before, now)).model_copy(update={"event_id": "mistake"})
    assume(isinstance(mistake, MachineEvent | ProgressEvent))
    try:
        floor = apply_event(before, mistake, now)
    except InputError:
        return
    if floor != before:
        assert apply_event(floor, undo(mistake.machine), now) == before
    for event in (*(data.draw(events(floor, now)) for _ in range(2)), undo(mistake.machine)):
        try:
            floor = apply_event(floor, event, now)
        except InputError:
            continue
    assert_consistent(floor)
    assert find_fault(first_come(Workload.from_floor(floor, now))) is None
