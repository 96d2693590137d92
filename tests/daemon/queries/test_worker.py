"""The parts beside the loop: worker processes, the plan's way to them, the runs' duty, and what counts as news."""

import os
import pickle
import subprocess
import sys
import threading

import psutil
import pytest

from flowdispatch.adapters.mqtt.risk_outbox import RiskOutbox
from flowdispatch.adapters.ports.queries import QueryUnavailableError, QueueFullError, WorkerError
from flowdispatch.analysis.plan_snapshot import SnapshotPacker
from flowdispatch.daemon.queries.risk_monitor import BURST, GAP, SHARE, TokenBucket
from flowdispatch.daemon.queries.worker import MOST_WAITING, JobQueue, WorkerProcess
from flowdispatch.shop.events import MachineEvent, OrderEvent, PlannerEvent, ProgressEvent
from flowdispatch.shop.transitions.apply import apply_event, build_floor
from flowdispatch.shop.workload import Workload
from flowdispatch.solver.api import first_come
from tests.support.builders import MONDAY
from tests.support.line_shop import order, shop
from tests.support.waiting import WAIT_LIMIT_S, eventually

DAEMON = """
from flowdispatch.daemon.foresight.worker import Worker
worker = Worker("sleep", "time", ["only"], 0, print)
worker.wait_ready(60)
print("ready", flush=True)
worker.call("only", "sleep", 600, patience=600)
"""


def test_a_job_that_fails_costs_nothing_and_one_that_hangs_costs_its_worker():
    alarms = []
    worker = WorkerProcess("tests", "os", ["one", "two"], 0, alarms.append)
    try:
        first = worker.call("one", "getpid", patience=WAIT_LIMIT_S)
        with pytest.raises(WorkerError, match="TypeError"):
            worker.call("one", "getpid", "too much", patience=WAIT_LIMIT_S)
        assert worker.call("two", "getpid", patience=WAIT_LIMIT_S) == first != os.getpid()
        never_written, _ = worker.call("one", "pipe", patience=WAIT_LIMIT_S)
        with pytest.raises(QueryUnavailableError):
            worker.call("one", "read", never_written, 1, patience=0.05)
        second = worker.call("two", "getpid", patience=WAIT_LIMIT_S)
    finally:
        worker.close()
    assert second != first and len(alarms) == 1 and "gave no answer" in alarms[0]
    eventually(lambda: not psutil.pid_exists(first) and not psutil.pid_exists(second))
    with pytest.raises(QueryUnavailableError, match="stopping"):
        worker.call("one", "getpid", patience=WAIT_LIMIT_S)


def test_even_a_worker_that_stands_still_ends_with_a_daemon_that_is_killed():
    with subprocess.Popen([sys.executable, "-c", DAEMON], stdout=subprocess.PIPE) as daemon:
        try:
            assert b"ready\n" in daemon.stdout
            [worker] = psutil.Process(daemon.pid).children()
            assert os.getpgid(worker.pid) != os.getpgid(daemon.pid), "Ctrl-C would reach it"
            worker.suspend()
        finally:
            daemon.kill()

    def ended():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    eventually(ended)


def test_only_so_many_questions_wait_and_one_that_is_given_up_is_not_worked_on():
    lane, go, done = JobQueue("tests"), threading.Event(), []
    eventually(lane.submit(go.wait).running)
    waiting = [lane.submit(lambda number=number: done.append(number)) for number in range(MOST_WAITING + 1)]
    assert isinstance(waiting.pop().exception(0), QueueFullError) and waiting[0].cancel()
    go.set()
    waiting[-1].result(WAIT_LIMIT_S)
    lane.close()
    assert done == list(range(1, MOST_WAITING))


@pytest.mark.usefixtures("kernels")
def test_a_plan_arrives_as_it_was_though_only_its_changes_are_packed():
    floor, packer, before = (
        build_floor(shop(), [OrderEvent(**order(name)) for name in "ABC"], MONDAY),
        SnapshotPacker(),
        None,
    )
    for number, event in enumerate(
        (
            ProgressEvent(machine="saw-1", order_id="A", action="start"),
            MachineEvent(machine="saw-1", state="down"),
            PlannerEvent(action="hold", order_id="B"),
            OrderEvent(**order("A", 20)),
        )
    ):
        floor = apply_event(floor, event, MONDAY + number)
        plan = first_come(Workload.of(floor, MONDAY + number))
        parcel = packer.pack(number, plan, lambda: None)
        assert pickle.loads(pickle.dumps(parcel)).plan() == plan
        assert before is None or parcel.orders[2] is before.orders[2]
        before = parcel


@pytest.mark.parametrize("cost", [0.01, 0.5, 30])
def test_runs_on_a_floor_that_never_rests_keep_to_their_share(cost):
    duty, now, rests = TokenBucket(0), 10_000, []
    for _ in range(500):
        now += cost
        rests.append(duty.rest_after(cost, now))
        now += rests[-1]
    assert 500 * cost <= BURST + SHARE * (now - 10_000) + 1e-6
    assert GAP <= rests[-1] <= max(GAP, cost / SHARE)


def report(runs=200, **changes):
    entry = {"order_id": "A", "due": None, "chance": 0.8, "risky": False, "planned_end": None, "end_50": None}
    entry |= {"end_90": "2027-03-01T10:00:00+07:00", **changes}
    return {"plan_id": 1, "generated_at": "2027-03-01T00:00:00+07:00", "runs": runs, "orders": [entry]}


@pytest.mark.parametrize(
    ("changes", "news"),
    [
        ({"chance": 0.77}, False),
        ({"chance": 0.72}, True),
        ({"chance": 0.72, "runs": 25}, False),
        ({"chance": 0.6, "runs": 25}, True),
        ({"chance": None}, True),
        ({"risky": True}, True),
        ({"end_90": "2027-03-01T10:20:00+07:00"}, False),
        ({"end_90": "2027-03-01T10:40:00+07:00"}, True),
        ({"end_90": None}, True),
    ],
)
def test_only_a_noticeable_change_of_risk_is_sent(changes, news):
    topics = RiskOutbox()
    topics.add_report(report())
    assert len(topics.take(5)) == 1
    topics.add_report(report(**changes))
    assert len(topics.take(5)) == news


def test_small_changes_add_up_and_a_topic_is_cleared_once():
    topics, sent = RiskOutbox(), []
    for chance in (0.8, 0.77, 0.74, 0.71):
        topics.add_report(report(chance=chance))
        sent += [message["chance"] for _, message in topics.take(5)]
    assert sent == [0.8, 0.74]
    for cleared in ([("A", None)], []):
        topics.keep_only(lambda _: False)
        assert topics.take(5) == cleared
