"""Tests the dispatcher's decisions and the start of searches, with time as an argument and no broker."""

import threading
from dataclasses import replace
from types import SimpleNamespace

import pytest

from flowdispatch.daemon.background_search import MAX_CANCELLED_IN_A_ROW, BackgroundSearch, SearchRequest
from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.daemon.planner import Planner
from flowdispatch.shop.events import MachineEvent, OrderEvent, ProgressEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.settings.sections import Settings, SolverOptions
from flowdispatch.shop.values import HOUR_MS, MINUTE_MS, SECOND_MS, parse_instant
from flowdispatch.solver import api
from flowdispatch.solver.replan import retime
from tests.support.line_shop import order, shop
from tests.support.waiting import eventually

NOW = parse_instant("2027-03-01T08:00", shop().zone)


def planned_dispatcher(*events, of_shop=None, planner=None, **dispatch):
    """Return a dispatcher that has planned once at its start and once after the events. A dict is an order."""
    dispatcher = Dispatcher(Floor.empty(of_shop or shop()), Settings(dispatch=dispatch), planner)
    dispatcher.replan(NOW)
    for event in events:
        dispatcher.apply_event(OrderEvent(**event) if isinstance(event, dict) else event, NOW)
    dispatcher.replan(NOW)
    return dispatcher


def replan_at(dispatcher, now):
    """Let time pass until `now`, and return the new plan's reason, or None if there is no new plan."""
    dispatcher.check_deadlines(now)
    decision = dispatcher.replan(now)
    return decision and decision.summary["reason"]


def lathe_queue(decision):
    return [operation.order_id for operation in decision.plan.lists["lathe"]]


def take_alarm_kinds(dispatcher):
    return [alarm["kind"] for alarm in dispatcher.take_alarms()]


def test_a_burst_gets_one_plan_whose_reason_names_the_breakdown_first():
    dispatcher = planned_dispatcher(*map(order, "ABCD"), MachineEvent(machine="saw-1", state="down"))
    assert dispatcher.decision.plan_id == 2
    assert dispatcher.decision.summary["reason"] == "saw-1 is down; order A arrived; order B arrived; and 2 more"


@pytest.mark.parametrize(
    ("minutes", "setting", "slip"),
    [(10, None, MINUTE_MS), (0.1, None, 5 * SECOND_MS), (600, None, 5 * MINUTE_MS), (10, 7, 7 * MINUTE_MS)],
)
def test_the_plan_slides_when_work_is_not_started(minutes, setting, slip):
    dispatcher = planned_dispatcher(order("A", minutes), slip=setting)
    assert replan_at(dispatcher, NOW + slip - 1) is None
    assert replan_at(dispatcher, NOW + slip) == "saw-1 has not started order A as planned"
    assert dispatcher.decision.plan.operations[0].start == NOW + slip


def test_running_work_moves_the_plan_only_when_it_overruns():
    dispatcher = planned_dispatcher(order("A"), ProgressEvent(machine="saw-2", order_id="A", action="start"))
    assert replan_at(dispatcher, NOW + 11 * MINUTE_MS - 1) is None
    assert replan_at(dispatcher, NOW + 11 * MINUTE_MS) == "saw-2 has not finished order A as planned"


def test_each_shift_edge_makes_a_plan():
    dispatcher = planned_dispatcher(of_shop=shop(shifts=[{"start": "06:00", "end": "14:00"}]))
    assert replan_at(dispatcher, NOW + 6 * HOUR_MS - 1) is None
    assert replan_at(dispatcher, NOW + 6 * HOUR_MS) == "the shift ended"
    assert replan_at(dispatcher, NOW + 22 * HOUR_MS - 1) is None
    assert replan_at(dispatcher, NOW + 22 * HOUR_MS) == "the shift began"


def test_an_order_turns_ready_at_its_release():
    dispatcher = planned_dispatcher(order("A", release=NOW + HOUR_MS))
    assert dispatcher.decision.lists[0]["items"][0]["status"] == "waiting"
    assert replan_at(dispatcher, NOW + HOUR_MS) == "order A was released"
    assert dispatcher.decision.lists[0]["items"][0]["status"] == "ready"


def test_an_overdue_repair_is_extended_with_one_alarm_each_time():
    dispatcher = planned_dispatcher(
        MachineEvent(machine="lathe", state="down", expected_up=NOW + MINUTE_MS), of_shop=shop(repair_time=30)
    )
    assert take_alarm_kinds(dispatcher) == []
    assert replan_at(dispatcher, NOW + MINUTE_MS) == "the repair of lathe is overdue"
    assert take_alarm_kinds(dispatcher) == ["repair_overdue"]
    dispatcher.apply_event(OrderEvent(**order("A")), NOW + 2 * MINUTE_MS)
    assert dispatcher.replan(NOW + 2 * MINUTE_MS).plan.lists["lathe"][0].start == NOW + 31 * MINUTE_MS
    assert take_alarm_kinds(dispatcher) == []
    replan_at(dispatcher, NOW + 31 * MINUTE_MS)
    assert take_alarm_kinds(dispatcher) == ["repair_overdue"]


def test_closed_orders_are_forgotten_after_their_time_without_a_new_plan():
    dispatcher = planned_dispatcher(order("A"), order("B"), {"order_id": "B", "action": "cancel"}, keep_closed_hours=10)
    at, event = dispatcher.next_housekeeping()
    assert NOW + 10 * HOUR_MS < at <= NOW + 11 * HOUR_MS + 1
    dispatcher.apply_event(event, at)
    assert list(dispatcher.floor.orders) == ["A"]
    assert not dispatcher.needs_replan
    assert dispatcher.next_housekeeping() is None


def plan_too_short(workload, *_):
    """Return an invalid plan, in which every operation ends a millisecond early."""
    plan = api.first_come(workload)
    return replace(plan, operations=tuple(each._replace(end=each.end - 1) for each in plan.operations))


def crash_on_orders(workload, *_):
    if workload.jobs:
        raise ZeroDivisionError
    return api.first_come(workload)


@pytest.mark.parametrize(
    ("planner", "kinds", "reason"),
    [
        (Planner(quick_replan=plan_too_short), ["check_failed"], "order A arrived; the previous order of work stands"),
        (
            Planner(quick_replan=crash_on_orders, retime=plan_too_short),
            ["solver_failed"],
            "order A arrived; planned first come",
        ),
        (
            Planner(quick_replan=plan_too_short, retime=plan_too_short, first_come=crash_on_orders),
            ["check_failed", "solver_failed", "no_plan"],
            "the daemon started",
        ),
    ],
)
def test_a_faulty_plan_raises_an_alarm_and_gives_way_to_one_that_passes(planner, kinds, reason):
    dispatcher = planned_dispatcher(order("A"), planner=planner)
    assert (take_alarm_kinds(dispatcher), dispatcher.decision.summary["reason"]) == (kinds, reason)


def test_a_plan_for_an_outdated_floor_never_goes_out():
    old = planned_dispatcher(order("A")).decision.plan
    dispatcher = planned_dispatcher(order("A"), order("B"), planner=Planner(quick_replan=lambda *_: old))
    assert set(take_alarm_kinds(dispatcher)) == {"check_failed"}
    assert lathe_queue(dispatcher.decision) == ["A", "B"]


@pytest.mark.parametrize(("least_gain", "queue"), [(0.1, ["B", "A"]), (0.9, ["A", "B"])])
def test_a_search_result_goes_out_at_the_present_time_if_it_gains_enough(least_gain, queue):
    appending = Planner(quick_replan=lambda workload, previous, *_: retime(workload, previous))
    dispatcher = planned_dispatcher(order("A", 100), order("B", 10), planner=appending, least_gain=least_gain)
    found = api.follow_sequence(dispatcher.decision.plan.workload, ["B", "A"]).plan
    assert dispatcher.offer_plan(found, NOW + SECOND_MS, should_abort=lambda: True) is None
    adopted = dispatcher.offer_plan(found, NOW + SECOND_MS)
    assert lathe_queue(dispatcher.decision) == queue
    assert adopted is None or adopted.plan.operations[0].start == NOW + SECOND_MS
    assert dispatcher.offer_plan(found, NOW + SECOND_MS) is None


def test_a_burst_costs_one_search_and_a_stream_of_events_cannot_cancel_them_all():
    plan = planned_dispatcher(order("A")).decision.plan
    cancels = []
    may_finish = threading.Semaphore(0)

    def solve(workload, options, *, start, cancel, **_):
        cancels.append(cancel)
        may_finish.acquire()
        return SimpleNamespace(plan=start)

    def advance_and_count_searches():
        search.advance(lambda: SearchRequest(plan))
        return len(cancels)

    search = BackgroundSearch(Planner(solve=solve), SolverOptions(), lambda: None)
    for _ in range(50):
        search.interrupt()
    for count in range(1, MAX_CANCELLED_IN_A_ROW + 2):
        eventually(lambda count=count: advance_and_count_searches() == count)
        search.interrupt()
        search.resume()
        may_finish.release()
        eventually(search.take_outcome)
    assert [cancel.is_set() for cancel in cancels] == [True] * MAX_CANCELLED_IN_A_ROW + [False]
