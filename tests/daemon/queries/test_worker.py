"""Tests the parts behind the queries: worker processes, job queues, packed plans, and the pacing of risk reports."""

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
from flowdispatch.daemon.queries.job_queue import MAX_WAITING_JOBS, JobQueue
from flowdispatch.daemon.queries.risk_monitor import CPU_SHARE, MAX_CREDIT_S, MIN_PAUSE_S, TokenBucket
from flowdispatch.daemon.queries.worker import WorkerProcess
from flowdispatch.shop.events import MachineEvent, OrderEvent, PlannerEvent, ProgressEvent
from flowdispatch.shop.transitions.apply import apply_event, build_floor
from flowdispatch.shop.workload import Workload
from flowdispatch.solver.api import first_come
from tests.support.builders import MONDAY
from tests.support.line_shop import order, shop
from tests.support.waiting import WAIT_LIMIT_S, eventually

# A stand-in for the daemon, whose worker runs a job that does not end.
DAEMON_SCRIPT = """
from flowdispatch.daemon.queries.worker import WorkerProcess
worker = WorkerProcess("sleep", "time", ["only"], 0, print)
worker.wait_ready(60)
print("ready", flush=True)
worker.call("only", "sleep", 600, timeout_s=600)
"""


def test_a_worker_survives_a_failing_job_and_is_replaced_after_one_that_hangs():
    alarms = []
    worker = WorkerProcess("tests", "os", ["one", "two"], 0, alarms.append)
    try:
        first_pid = worker.call("one", "getpid", timeout_s=WAIT_LIMIT_S)
        with pytest.raises(WorkerError, match="TypeError"):
            worker.call("one", "getpid", "too much", timeout_s=WAIT_LIMIT_S)
        assert worker.call("two", "getpid", timeout_s=WAIT_LIMIT_S) == first_pid != os.getpid()
        never_written, _ = worker.call("one", "pipe", timeout_s=WAIT_LIMIT_S)
        with pytest.raises(QueryUnavailableError):
            worker.call("one", "read", never_written, 1, timeout_s=0.05)
        second_pid = worker.call("two", "getpid", timeout_s=WAIT_LIMIT_S)
    finally:
        worker.close()
    assert second_pid != first_pid and len(alarms) == 1 and "gave no answer" in alarms[0]
    eventually(lambda: not psutil.pid_exists(first_pid) and not psutil.pid_exists(second_pid))
    with pytest.raises(QueryUnavailableError, match="stopping"):
        worker.call("one", "getpid", timeout_s=WAIT_LIMIT_S)


def test_even_a_suspended_worker_ends_with_a_daemon_that_is_killed():
    with subprocess.Popen([sys.executable, "-c", DAEMON_SCRIPT], stdout=subprocess.PIPE) as daemon:
        try:
            assert b"ready\n" in daemon.stdout
            [worker] = psutil.Process(daemon.pid).children()
            assert os.getpgid(worker.pid) != os.getpgid(daemon.pid), "Ctrl-C would reach it"
            worker.suspend()
        finally:
            daemon.kill()

    def has_ended():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    eventually(has_ended)


def test_a_full_job_queue_refuses_a_job_and_a_cancelled_job_is_not_run():
    queue = JobQueue("tests")
    may_finish = threading.Event()
    done = []
    eventually(queue.submit(may_finish.wait).running)
    waiting = [queue.submit(lambda number=number: done.append(number)) for number in range(MAX_WAITING_JOBS + 1)]
    assert isinstance(waiting.pop().exception(0), QueueFullError) and waiting[0].cancel()
    may_finish.set()
    waiting[-1].result(WAIT_LIMIT_S)
    queue.close()
    assert done == list(range(1, MAX_WAITING_JOBS))


@pytest.mark.usefixtures("kernels")
def test_a_plan_arrives_as_it_was_though_only_its_changes_are_packed():
    floor = build_floor(shop(), [OrderEvent(**order(name)) for name in "ABC"], MONDAY)
    packer = SnapshotPacker()
    before = None
    for number, event in enumerate(
        (
            ProgressEvent(machine="saw-1", order_id="A", action="start"),
            MachineEvent(machine="saw-1", state="down"),
            PlannerEvent(action="hold", order_id="B"),
            OrderEvent(**order("A", 20)),
        )
    ):
        floor = apply_event(floor, event, MONDAY + number)
        plan = first_come(Workload.from_floor(floor, MONDAY + number))
        snapshot = packer.pack(number, plan, lambda: None)
        assert pickle.loads(pickle.dumps(snapshot)).plan() == plan
        assert before is None or snapshot.orders[2] is before.orders[2]
        before = snapshot


@pytest.mark.parametrize("cost", [0.01, 0.5, 30])
def test_endless_risk_batches_keep_to_their_share_of_a_core(cost):
    bucket = TokenBucket(0)
    now = 10_000
    pauses = []
    for _ in range(500):
        now += cost
        pauses.append(bucket.charge(cost, now))
        now += pauses[-1]
    assert 500 * cost <= MAX_CREDIT_S + CPU_SHARE * (now - 10_000) + 1e-6
    assert MIN_PAUSE_S <= pauses[-1] <= max(MIN_PAUSE_S, cost / CPU_SHARE)


def risk_report(runs=200, **changes):
    """Return a risk report on the one order A, with `changes` to its entry."""
    entry = {"order_id": "A", "due": None, "chance": 0.8, "risky": False, "planned_end": None, "end_50": None}
    entry |= {"end_90": "2027-03-01T10:00:00+07:00", **changes}
    return {"plan_id": 1, "generated_at": "2027-03-01T00:00:00+07:00", "runs": runs, "orders": [entry]}


@pytest.mark.parametrize(
    ("changes", "is_sent"),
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
def test_only_a_noticeable_change_of_risk_is_sent(changes, is_sent):
    outbox = RiskOutbox()
    outbox.add_report(risk_report())
    assert len(outbox.take(5)) == 1
    outbox.add_report(risk_report(**changes))
    assert len(outbox.take(5)) == is_sent


def test_small_changes_add_up_and_a_topic_is_cleared_once():
    outbox = RiskOutbox()
    sent = []
    for chance in (0.8, 0.77, 0.74, 0.71):
        outbox.add_report(risk_report(chance=chance))
        sent += [message["chance"] for _, message in outbox.take(5)]
    assert sent == [0.8, 0.74]
    for cleared in ([("A", None)], []):
        outbox.keep_only(lambda _: False)
        assert outbox.take(5) == cleared
