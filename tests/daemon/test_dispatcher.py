"""The decisions, with time as an argument and no broker."""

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
from flowdispatch.shop.values import HOUR, MINUTE, SECOND, parse_instant
from flowdispatch.solver import api
from flowdispatch.solver.replan import retime
from tests.support.line_shop import order, shop
from tests.support.waiting import eventually

NOW = parse_instant("2027-03-01T08:00", shop().zone)


def planned(*events, of=None, planner=None, **dispatch):
    dispatcher = Dispatcher(Floor.empty(of or shop()), Settings(dispatch=dispatch), planner)
    dispatcher.replan(NOW)
    for event in events:
        dispatcher.apply_event(OrderEvent(**event) if isinstance(event, dict) else event, NOW)
    dispatcher.replan(NOW)
    return dispatcher


def reason_at(dispatcher, now):
    dispatcher.tick(now)
    decision = dispatcher.replan(now)
    return decision and decision.summary["reason"]


def lathe(decision):
    return [operation.order_id for operation in decision.plan.lists["lathe"]]


def alarms(dispatcher):
    return [alarm["kind"] for alarm in dispatcher.take_alarms()]


def test_a_burst_gets_one_plan_whose_reason_names_the_breakdown_first():
    dispatcher = planned(*map(order, "ABCD"), MachineEvent(machine="saw-1", state="down"))
    assert dispatcher.decision.plan_id == 2
    assert dispatcher.decision.summary["reason"] == "saw-1 is down; order A arrived; order B arrived; and 2 more"


@pytest.mark.parametrize(
    ("minutes", "setting", "slip"),
    [(10, None, MINUTE), (0.1, None, 5 * SECOND), (600, None, 5 * MINUTE), (10, 7, 7 * MINUTE)],
)
def test_the_plan_slides_when_work_is_not_started(minutes, setting, slip):
    dispatcher = planned(order("A", minutes), slip=setting)
    assert reason_at(dispatcher, NOW + slip - 1) is None
    assert reason_at(dispatcher, NOW + slip) == "saw-1 has not started order A as planned"
    assert dispatcher.decision.plan.operations[0].start == NOW + slip


def test_running_work_moves_the_plan_only_when_it_overruns():
    dispatcher = planned(order("A"), ProgressEvent(machine="saw-2", order_id="A", action="start"))
    assert reason_at(dispatcher, NOW + 11 * MINUTE - 1) is None
    assert reason_at(dispatcher, NOW + 11 * MINUTE) == "saw-2 has not finished order A as planned"


def test_each_shift_edge_makes_a_plan():
    dispatcher = planned(of=shop(shifts=[{"start": "06:00", "end": "14:00"}]))
    assert reason_at(dispatcher, NOW + 6 * HOUR - 1) is None
    assert reason_at(dispatcher, NOW + 6 * HOUR) == "the shift ended"
    assert reason_at(dispatcher, NOW + 22 * HOUR - 1) is None
    assert reason_at(dispatcher, NOW + 22 * HOUR) == "the shift began"


def test_an_order_turns_ready_at_its_release():
    dispatcher = planned(order("A", release=NOW + HOUR))
    assert dispatcher.decision.lists[0]["items"][0]["status"] == "waiting"
    assert reason_at(dispatcher, NOW + HOUR) == "order A was released"
    assert dispatcher.decision.lists[0]["items"][0]["status"] == "ready"


def test_an_overdue_repair_is_extended_with_one_alarm_each_time():
    dispatcher = planned(MachineEvent(machine="lathe", state="down", expected_up=NOW + MINUTE), of=shop(repair_time=30))
    assert alarms(dispatcher) == []
    assert reason_at(dispatcher, NOW + MINUTE) == "the repair of lathe is overdue"
    assert alarms(dispatcher) == ["repair_overdue"]
    dispatcher.take(OrderEvent(**order("A")), NOW + 2 * MINUTE)
    assert dispatcher.replan(NOW + 2 * MINUTE).plan.lists["lathe"][0].start == NOW + 31 * MINUTE
    assert alarms(dispatcher) == []
    reason_at(dispatcher, NOW + 31 * MINUTE)
    assert alarms(dispatcher) == ["repair_overdue"]


def test_closed_orders_are_forgotten_after_their_time_without_a_new_plan():
    dispatcher = planned(order("A"), order("B"), {"order_id": "B", "action": "cancel"}, keep_closed_hours=10)
    at, event = dispatcher.next_housekeeping()
    assert NOW + 10 * HOUR < at <= NOW + 11 * HOUR + 1
    dispatcher.take(event, at)
    assert (list(dispatcher.floor.orders), dispatcher.needs_replan, dispatcher.next_housekeeping()) == (
        ["A"],
        False,
        None,
    )


def hasty(workload, *_):
    plan = api.first_come(workload)
    return replace(plan, operations=tuple(each._replace(end=each.end - 1) for each in plan.operations))


def crashing(workload, *_):
    if workload.jobs:
        raise ZeroDivisionError
    return api.first_come(workload)


@pytest.mark.parametrize(
    ("planner", "kinds", "reason"),
    [
        (Planner(quick_replan=hasty), ["check_failed"], "order A arrived; the previous order of work stands"),
        (Planner(quick_replan=crashing, retime=hasty), ["solver_failed"], "order A arrived; planned first come"),
        (
            Planner(quick_replan=hasty, retime=hasty, first_come=crashing),
            ["check_failed", "solver_failed", "no_plan"],
            "the daemon started",
        ),
    ],
)
def test_a_faulty_plan_raises_an_alarm_and_gives_way_to_one_that_passes(planner, kinds, reason):
    dispatcher = planned(order("A"), planner=planner)
    assert (alarms(dispatcher), dispatcher.decision.summary["reason"]) == (kinds, reason)


def test_a_plan_for_an_outdated_floor_never_goes_out():
    old = planned(order("A")).decision.plan
    dispatcher = planned(order("A"), order("B"), planner=Planner(quick_replan=lambda *_: old))
    assert set(alarms(dispatcher)) == {"check_failed"}
    assert lathe(dispatcher.decision) == ["A", "B"]


@pytest.mark.parametrize(("least_gain", "queue"), [(0.1, ["B", "A"]), (0.9, ["A", "B"])])
def test_a_search_result_goes_out_at_the_present_time_if_it_gains_enough(least_gain, queue):
    appending = Planner(quick_replan=lambda workload, previous, *_: retime(workload, previous))
    dispatcher = planned(order("A", 100), order("B", 10), planner=appending, least_gain=least_gain)
    found = api.follow_sequence(dispatcher.decision.plan.workload, ["B", "A"]).plan
    assert dispatcher.offer(found, NOW + SECOND, give_way=lambda: True) is None
    adopted = dispatcher.offer(found, NOW + SECOND)
    assert lathe(dispatcher.decision) == queue
    assert adopted is None or adopted.plan.operations[0].start == NOW + SECOND
    assert dispatcher.offer(found, NOW + SECOND) is None


def test_a_burst_costs_one_search_and_a_stream_of_events_cannot_cancel_them_all():
    plan, cancels, go_on = planned(order("A")).decision.plan, [], threading.Semaphore(0)

    def solve(workload, options, *, start, cancel, calm):
        cancels.append(cancel)
        go_on.acquire()
        return SimpleNamespace(plan=start)

    search = BackgroundSearch(Planner(solve=solve), SolverOptions(), lambda: None)
    for _ in range(50):
        search.request()
    for count in range(1, MAX_CANCELLED_IN_A_ROW + 2):
        eventually(lambda count=count: search.advance(lambda: SearchRequest(plan)) or len(cancels) == count)
        search.request()
        search.resume()
        go_on.release()
        eventually(search.collect)
    assert [cancel.is_set() for cancel in cancels] == [True] * MAX_CANCELLED_IN_A_ROW + [False]
