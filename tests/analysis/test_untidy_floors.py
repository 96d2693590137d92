"""Runs every analysis on floors that random reports and corrections have made, and checks what must hold for each."""

import json
import pickle
from contextlib import suppress
from random import Random

import pytest

from flowdispatch.analysis.kpis import machine_times, plan_kpis
from flowdispatch.analysis.lateness.critical_chain import explain_lateness
from flowdispatch.analysis.master_schedule import build_master_schedule
from flowdispatch.analysis.plan_snapshot import SnapshotPacker
from flowdispatch.analysis.query_context import QueryContext
from flowdispatch.analysis.quote import quote_order
from flowdispatch.analysis.risk.alerts import RiskAlertState
from flowdispatch.analysis.risk.calibration import ForecastCalibration
from flowdispatch.analysis.risk.report import build_risk_report
from flowdispatch.analysis.what_if import evaluate_what_if
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import OrderEvent, PlannerEvent, ProgressEvent, UndoEvent
from flowdispatch.shop.messages.queries import MasterScheduleQuery, PromiseQuery, WhatIfQuery
from flowdispatch.shop.settings.sections import Settings
from flowdispatch.shop.transitions.apply import apply_event
from flowdispatch.shop.values import MINUTE_MS
from flowdispatch.shop.workload import Workload
from flowdispatch.sim.monte_carlo import run_replications
from flowdispatch.solver.api import first_come
from tests.shop.transitions.test_random_reports import SHOPS, random_decision, random_report
from tests.support.builders import MONDAY, instant, minute
from tests.support.learning import Learner
from tests.support.query_contexts import SEARCH

pytestmark = pytest.mark.usefixtures("kernels")


def measured_runs(learner):
    return [run for step_runs in learner.observations.runs.by_step.values() for run in step_runs.runs]


def add_random_event(rng, learner, now, increments):
    """Let a learner take a random event. Some reports are undone at once, and must leave no trace in its runs."""
    floor = learner.floor
    event = random_report(rng, floor, now, increments) if rng.random() < 0.65 else random_decision(rng, floor, now)
    if isinstance(event, OrderEvent) and event.action == "upsert":
        event = event.model_copy(update={"due": now + rng.choice((10, 60, 600)) * MINUTE_MS})
    runs = measured_runs(learner)
    try:
        learner.add_event(event, now)
    except InputError:
        return
    if isinstance(event, ProgressEvent) and learner.floor is not floor and rng.random() < 0.1:
        learner.add_event(UndoEvent(machine=event.machine, undoes=event.event_id), now)
        assert sorted(measured_runs(learner)) == sorted(runs)


def assert_chains_add_up(plan):
    now = plan.workload.now
    orders = list(plan.workload.floor.open_orders())
    for each, answer in zip(orders, explain_lateness(plan, 1, [each.id for each in orders]), strict=True):
        links = answer["chain"]
        assert sum(link["milliseconds"] for link in links if link["past"]) == now - each.received
        assert sum(link["milliseconds"] for link in links if not link["past"]) == plan.ends.get(each.id, now) - now
        for link in links:
            assert 0 < link["milliseconds"] <= instant(link["end"]) - instant(link["start"])
            assert bool(link["orders"]) >= (link["cause"] in ("queue", "sequence"))
            assert each.id not in link["orders"]
            assert link["cause"] != "unbroken", "every step of these shops may pause"


def assert_snapshot_gives_the_same_plan(packer, plan_id, plan):
    rebuilt = pickle.loads(pickle.dumps(packer.pack(plan_id, plan, lambda: None))).plan()
    assert rebuilt.operations == plan.operations
    assert rebuilt.workload.jobs == plan.workload.jobs
    assert rebuilt.workload.fixed_runs == plan.workload.fixed_runs
    assert rebuilt.workload.floor.orders == plan.workload.floor.orders


def assert_loads_add_up(context, plan):
    assert all(0 <= times.busy <= times.open for times in machine_times(plan).values())
    assert 0 <= plan_kpis(plan)["utilisation"] <= 1
    stages = [row for week in build_master_schedule(context, MasterScheduleQuery())["weeks"] for row in week["stages"]]
    listed = sum(plan.task(operation).work[operation.machine] for operation in plan.operations)
    fixed = sum(run.work_ms for runs in plan.workload.fixed_runs.values() for run in runs)
    assert sum(row["work"] for row in stages) == pytest.approx((listed + fixed) / MINUTE_MS, abs=0.01)
    assert all(row["load"] <= row["capacity"] for row in stages)


def assert_questions_are_answered(rng, context):
    """Ask for a promise and a what-if. Each checks the plans behind its answer itself."""
    route = [{"stage": "test", "per_unit": 2}, {"stage": "cut", "per_unit": 1}]
    answer = quote_order(context, PromiseQuery(product="sample", quantity=3, route=route), effort=0.02).answer
    assert [step["stage"] for step in answer["steps"]] == ["test", "cut"]
    assert instant(answer["fastest"]) <= instant(answer["earliest"]) <= instant(answer["end_of_queue"])

    for _ in range(20):
        event = random_decision(rng, context.floor, context.now)
        if not isinstance(event, OrderEvent | PlannerEvent):
            continue
        try:
            changed = apply_event(context.floor, event, context.now)
        except InputError:
            continue
        question = WhatIfQuery.model_validate({"changes": [{event.kind: event.model_dump(exclude_defaults=True)}]})
        with suppress(InputError):  # A pin's position counts in the live list, where it may deadlock.
            after = evaluate_what_if(context, question, effort=0.01)["after"]
            assert after["planned_orders"] + after["unplanned_orders"] == len(list(changed.open_orders()))
            return


@pytest.mark.parametrize("seed", range(12))
def test_every_analysis_holds_on_an_untidy_floor(seed):
    rng = Random(seed)
    learner = Learner(SHOPS[0])
    packer = SnapshotPacker()
    calibration = ForecastCalibration()
    alerts = RiskAlertState()
    standing = set()
    for number in range(1, 121):
        now = minute(number)
        add_random_event(rng, learner, now, increments=seed % 2)
        if number % 4:
            continue
        plan = first_come(Workload.from_floor(learner.floor, now))
        context = QueryContext(learner.floor, plan.placements(), Settings(solver=SEARCH), now)
        assert_chains_add_up(plan)
        assert_snapshot_gives_the_same_plan(packer, number, plan)
        assert_loads_add_up(context, plan)

        replications = run_replications(plan, 3)
        calibration = calibration.with_plan(plan, replications)
        assert all(sample.elapsed >= 0 for sample in calibration.settled + calibration.pending)
        alerts, risk, alarms = alerts.evaluate(build_risk_report(plan, number, replications, calibration))
        for alarm in alarms:
            assert (alarm["order_id"] in standing) == (alarm["kind"] == "cleared")
            standing ^= {alarm["order_id"]}
        assert standing <= {each["order_id"] for each in risk["orders"] if each["risky"]}
        if number % 40 == 0:
            assert_questions_are_answered(rng, context)

    assert all(0 < run.worked_ms <= now - MONDAY and run.pieces > 0 for run in measured_runs(learner))
    json.dumps(learner.review(), allow_nan=False)
