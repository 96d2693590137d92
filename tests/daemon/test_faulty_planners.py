"""Planners that alter the problem they were given. The dispatcher must publish nothing that rests on their copy."""

import pickle
import sys
import threading
from dataclasses import replace

import pytest

from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.daemon.planner import Planner
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.plan import Plan
from flowdispatch.shop.settings.sections import Settings
from flowdispatch.shop.values import YEAR_MS
from flowdispatch.sim.check import PlanRejected, verify_plan
from flowdispatch.solver import api
from flowdispatch.solver.replan import retime
from tests.support.builders import MONDAY, make_shop, minute, order, workload_of

ROUTES = {"A": {"cut": {"per_unit": 30, "machines": ["cut-1"]}, "weld": 60}}
ORDERS = order("a", due=minute(60)), order("b"), order("later", release=minute(600))


def shop():
    """Return a new shop each time, so that a change in place could not spread to another test."""
    return make_shop({"cut": 2, "weld": 1}, ROUTES, shifts=[{"start": "08:00", "end": "10:00"}])


def dispatcher_with(planner, orders=ORDERS):
    """Return a dispatcher that has planned the orders."""
    dispatcher = Dispatcher(Floor.empty(shop()), Settings(), planner)
    for event in orders:
        dispatcher.apply_event(event, MONDAY)
    dispatcher.replan(MONDAY)
    return dispatcher


def alarm_kinds(dispatcher):
    return [alarm["kind"] for alarm in dispatcher.take_alarms()]


def with_jobs(workload, change):
    """Return the workload with `change` applied to each job."""
    return replace(workload, jobs={name: change(job) for name, job in workload.jobs.items()})


def with_work(workload, change):
    """Return the workload with `change` applied to each task's times by machine."""
    return with_jobs(
        workload, lambda job: job._replace(tasks=tuple(task._replace(work=change(task.work)) for task in job.tasks))
    )


def without_shifts(workload):
    return replace(workload, floor=replace(workload.floor, shop=make_shop({"cut": 2, "weld": 1}, ROUTES)))


ALTERED_COPIES = {
    "halved durations": lambda w: with_work(w, lambda work: {name: time // 2 for name, time in work.items()}),
    "every order unplanned": lambda w: w.with_unplanned(dict.fromkeys(w.jobs, "too hard")),
    "one order unplanned": lambda w: w.with_unplanned({"b": "it would not be done within 30 years"}),
    "dropped operation": lambda w: with_jobs(w, lambda job: job._replace(tasks=job.tasks[:1])),
    "other eligibility": lambda w: with_work(w, lambda work: {"cut-2": work["cut-1"]} if "cut-1" in work else work),
    "earlier release date": lambda w: with_jobs(w, lambda job: job._replace(ready=w.now)),
    "other calendar": without_shifts,
    "other time": lambda w: replace(w, now=minute(1)),
}
CHANGES_IN_PLACE = {
    "duration": lambda w: w.jobs["a"].tasks[0].work.update({"cut-1": 1}),
    "setup": lambda w: w.jobs["a"].tasks[0].setup.update({"cut-1": 1}),
    "jobs": lambda w: w.jobs.pop("b"),
    "unplanned": lambda w: w.unplanned.setdefault("b", "too hard"),
    "queues": lambda w: w.queues.clear(),
    "orders": lambda w: w.floor.orders.pop("b"),
    "machines": lambda w: w.floor.machines.popitem(),
    "products": lambda w: w.floor.shop.product.clear(),
}


def assert_published_as_by_an_honest_planner(dispatcher):
    """Assert that the decision is the one that a correct planner gives when it keeps the order of work."""
    honest = dispatcher_with(Planner(quick_replan=lambda workload, previous, *_: retime(workload, previous)))
    assert dispatcher.decision.plan == honest.decision.plan
    assert dispatcher.deadlines == honest.deadlines
    without_reason = {"reason": "", "reasons": []}
    assert dispatcher.decision.summary | without_reason == honest.decision.summary | without_reason
    assert [each["items"] for each in dispatcher.decision.lists] == [each["items"] for each in honest.decision.lists]


@pytest.mark.parametrize("fault", ALTERED_COPIES)
def test_a_plan_for_an_altered_problem_raises_an_alarm_and_is_not_published(fault):
    dispatcher = dispatcher_with(
        Planner(quick_replan=lambda workload, *_: api.first_come(ALTERED_COPIES[fault](workload)))
    )
    assert alarm_kinds(dispatcher) == ["check_failed"]
    assert_published_as_by_an_honest_planner(dispatcher)


@pytest.mark.parametrize("fault", ALTERED_COPIES)
def test_the_result_of_a_search_is_checked_against_the_floor_too(fault):
    dispatcher = dispatcher_with(Planner())
    published = dispatcher.decision
    dispatcher.planner = Planner(
        retime=lambda workload, _: api.first_come(ALTERED_COPIES[fault](workload)), gain=lambda *_: 1
    )
    assert dispatcher.offer_plan(published.plan, MONDAY) is None
    assert alarm_kinds(dispatcher) == ["check_failed"]
    assert dispatcher.decision is published


@pytest.mark.parametrize("part", CHANGES_IN_PLACE)
def test_a_planner_cannot_change_the_problem_in_place(part):
    def replan(workload, *_):
        CHANGES_IN_PLACE[part](workload)
        return api.first_come(workload)

    dispatcher = dispatcher_with(Planner(quick_replan=replan))
    (alarm,) = dispatcher.take_alarms()
    assert alarm["kind"] == "solver_failed"
    assert "read-only" in alarm["message"]
    assert_published_as_by_an_honest_planner(dispatcher)


def test_only_the_operations_of_a_valid_plan_are_published():
    def replan(workload, previous, *_):
        no_due_dates = with_jobs(workload, lambda job: job._replace(order=replace(job.order, due=None)))
        plan = Plan(no_due_dates, retime(workload, previous).operations)
        plan.lists["cut-1"].reverse()
        plan.ends["a"] = MONDAY
        return plan

    dispatcher = dispatcher_with(Planner(quick_replan=replan))
    assert alarm_kinds(dispatcher) == []
    assert list(dispatcher.decision.plan.tardiness) == ["a"]
    assert_published_as_by_an_honest_planner(dispatcher)


def test_orders_beyond_the_horizon_may_be_left_out_but_excuse_no_other():
    orders = order("endless", quantity=50_000), order("far", release=MONDAY + 40 * YEAR_MS), order("small")
    dispatcher = dispatcher_with(Planner(), orders)
    assert alarm_kinds(dispatcher) == []
    assert dispatcher.decision.plan.workload.unplanned.keys() == {"endless", "far"}
    workload = workload_of(shop(), *orders)
    with pytest.raises(PlanRejected, match="order 'small' is missing"):
        verify_plan(workload, Plan(workload, ()))


def test_an_order_that_only_waits_behind_one_beyond_the_horizon_is_planned():
    # The first step of "far" ends 5 minutes before the horizon, so both orders have work across it.
    two_steps = make_shop({"cut": 1, "weld": 1}, {"A": {"cut": 1, "weld": 1}})
    far = order("far", quantity=10, release=minute(-15) + 30 * YEAR_MS)
    workload = workload_of(two_steps, far, order("small", quantity=10))
    far_first = [(name, step, machine) for name in ("far", "small") for step, machine in enumerate(("cut-1", "weld-1"))]
    assert verify_plan(workload, retime(workload, far_first)).ends == {"small": minute(20)}


def test_a_workload_stays_read_only_in_another_process():
    workload = workload_of(shop(), *ORDERS)
    copy = pickle.loads(pickle.dumps(workload.jobs))
    assert copy == workload.jobs
    with pytest.raises(TypeError, match="read-only"):
        copy["a"].tasks[0].work["cut-1"] = 1


def test_no_alarm_is_lost_when_other_threads_raise_them():
    dispatcher = Dispatcher(Floor.empty(shop()), Settings())
    count = 20_000

    def raise_alarms(kind):
        for number in range(count):
            dispatcher.raise_alarm(kind, str(number))

    threads = [threading.Thread(target=raise_alarms, args=(kind,)) for kind in "abc"]
    taken = []
    usual_interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        for thread in threads:
            thread.start()
        while any(thread.is_alive() for thread in threads):
            taken += dispatcher.take_alarms()
    finally:
        sys.setswitchinterval(usual_interval)
    taken += dispatcher.take_alarms()
    for kind in "abc":
        assert [int(alarm["message"]) for alarm in taken if alarm["kind"] == kind] == list(range(count))
