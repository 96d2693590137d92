"""The systemd unit, the notify protocol on a real socket, and what the watchdog, /healthz and /metrics report."""

import os
import re
import shutil
import subprocess
import sys
import threading
from contextlib import chdir
from dataclasses import replace
from importlib.resources import files

import pytest
from prometheus_client.parser import text_string_to_metric_families

from flowdispatch.adapters.systemd import SystemdNotifier
from flowdispatch.daemon.clock import Clock
from flowdispatch.daemon.planner import Planner
from flowdispatch.daemon.service import Service
from flowdispatch.daemon.systemd_reporter import SystemdReporter
from flowdispatch.shop.events import OrderEvent
from flowdispatch.shop.settings.sections import Settings
from flowdispatch.solver.replan import quick_replan
from tests.support.line_shop import SHOP, order, shop
from tests.support.paths import ROOT
from tests.support.service_manager import ServiceManager
from tests.support.waiting import WAIT_LIMIT_S, eventually
from tests.support.web import QUICK_SOLVER

UNIT = files("flowdispatch.systemd").joinpath("flowdispatch@.service").read_text()
MANUAL_PAGE = (ROOT / "docs/reference/monitoring.md").read_text(encoding="utf-8")


def test_systemd_finds_no_fault_in_the_unit_and_would_find_one(tmp_path):
    def verify(text):
        (tmp_path / "flowdispatch@.service").write_text(re.sub(r"/opt/\S+", sys.executable, text))
        command = ["systemd-analyze", "verify", "--man=no", tmp_path / "flowdispatch@line.service"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=WAIT_LIMIT_S)
        return done.returncode, [line for line in (done.stdout + done.stderr).splitlines() if "flowdispatch" in line]

    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze is not installed (apt-get install systemd)")
    assert verify(UNIT) == (0, [])
    assert verify(UNIT.replace("ProtectHome", "ProtectHouse"))[1]


def test_a_status_stays_one_line_and_a_missing_manager_stops_nothing(tmp_path):
    # The path is relative because that of a Unix socket must be short.
    with chdir(tmp_path):
        notifier = SystemdNotifier({"NOTIFY_SOCKET": "notify"})
        assert not notifier.notify_ready()
        with ServiceManager("notify") as manager:
            assert notifier.notify_status("saw\nREADY=1")
            assert manager.lines == ["STATUS=saw READY=1"]


@pytest.mark.parametrize(
    ("limit", "pid", "seconds"),
    [("30000000", os.getpid(), 30), ("500000", None, 0.5), ("30000000", 1, None), ("0", None, None), ("x", None, None)],
    ids=["own", "anybody's", "another's", "off", "unreadable"],
)
def test_the_watchdog_is_pinged_only_if_it_watches_this_process(limit, pid, seconds):
    environment = {"NOTIFY_SOCKET": "@x", "WATCHDOG_USEC": limit} | ({"WATCHDOG_PID": str(pid)} if pid else {})
    assert SystemdNotifier(environment).watchdog_s == seconds


def create_report_loop(service, manager):
    """Return a function that keeps reporting the service's state to the manager until a condition holds."""
    notifier = SystemdNotifier({"NOTIFY_SOCKET": manager.address, "WATCHDOG_USEC": "40000"})
    reporter = SystemdReporter(service, notifier)

    def step_and_check(condition):
        reporter.step()
        manager.receive()
        return condition()

    return lambda condition: eventually(lambda: step_and_check(condition))


def test_the_watchdog_is_pinged_while_compiling_and_idle_with_no_broker(mosquitto, kernels, tmp_path):
    mosquitto.stop()
    compiled = threading.Event()
    planner = Planner(warm_up=lambda _: compiled.wait(WAIT_LIMIT_S))
    with (
        ServiceManager() as manager,
        Service(shop(), Settings(), broker=mosquitto.url, state=tmp_path, clock=Clock(), planner=planner) as service,
    ):
        report_until = create_report_loop(service, manager)
        report_until(lambda: manager.watchdog_pings >= 3)
        assert "READY=1" not in manager.lines
        compiled.set()
        report_until(lambda: {"READY=1", "STATUS=no link to the broker"} <= set(manager.lines))
        before = manager.watchdog_pings
        report_until(lambda: manager.watchdog_pings >= before + 3)
        assert manager.lines.count("READY=1") == 1


def test_a_stalled_loop_stops_the_watchdog_pings_and_fails_healthz(start_site):
    def blocking_replan(workload, *more):
        if workload.jobs:
            stuck.set()
            freed.wait(WAIT_LIMIT_S)
        return quick_replan(workload, *more)

    stuck = threading.Event()
    freed = threading.Event()
    site = start_site(
        SHOP + QUICK_SOLVER + "[http]\nstall_seconds = 0.3\n", planner=Planner(quick_replan=blocking_replan)
    )
    with ServiceManager() as manager:
        report_until = create_report_loop(site.service, manager)
        report_until(lambda: manager.watchdog_pings and site.get("/healthz").status == 200)
        site.service.submit(OrderEvent(**order("A")))
        report_until(stuck.is_set)
        report_until(lambda: True)
        before = manager.watchdog_pings
        # On a busy machine, an earlier turn of the loop may have counted as stuck too.
        earlier_lines = len(manager.lines)
        report_until(lambda: any("stuck" in line for line in manager.lines[earlier_lines:]))
        answer = site.get("/healthz")
        assert (answer.status, answer.json["status"], manager.watchdog_pings) == (503, "stalled", before)
        assert scrape(site)["healthy"] == 0
        freed.set()
        report_until(lambda: manager.watchdog_pings > before and site.get("/healthz").status == 200)


def scrape(site):
    """Return the samples of /metrics. A key is the metric's name, followed by the values of its labels."""
    answer = site.get("/metrics")
    assert answer.headers["content-type"].startswith("text/plain; version=0.0.4")
    values = {}
    for family in text_string_to_metric_families(answer.body.decode()):
        for sample in family.samples:
            key = " ".join([sample.name.removeprefix("flowdispatch_"), *sample.labels.values()])
            values[key] = sample.value
    return values


def test_metrics_need_a_key_where_there_are_keys(start_site, tmp_path):
    (tmp_path / "keys.toml").write_text('viewer = "viewer-key-12"')
    site = start_site(SHOP + QUICK_SOLVER + '[http]\nkeys_file = "keys.toml"')
    assert [site.get("/metrics", key=key).status for key in (None, "viewer-key-12")] == [401, 200]


def test_metrics_count_events_reactions_failed_checks_and_the_link(start_site, mosquitto, connect):
    def faulty_replan(workload, *more):
        plan = quick_replan(workload, *more)
        return replace(plan, operations=plan.operations[1:]) if workload.floor.machines["saw-1"].down else plan

    site = start_site(
        SHOP + QUICK_SOLVER + "[dispatch]\nleast_gain = 1\n",
        planner=Planner(quick_replan=faulty_replan),
        broker=mosquitto,
    )
    terminal = connect(mosquitto.port)
    site.post_accepted("/api/orders", order("A", event_id="a", due="2001-01-01"))
    terminal.wait_for_latest("plan", last_event_id="a")
    for message in (order("A", event_id="a"), order("B", product="pim"), b"{", order("A", due="2001-01-01")):
        terminal.ask("order", message)
    terminal.send_for_plan("machine/saw-1", {"state": "down"})
    wanted = {
        "events_total order accepted": 2,
        "events_total order duplicate": 1,
        "events_total order rejected": 1,
        "events_total unreadable rejected": 1,
        "events_total machine accepted": 1,
        "events_total progress accepted": 0,
        "reaction_seconds_bucket +Inf": 2,
        "reaction_seconds_count": 2,
        "failed_checks_total": 1,
        "alarms_total check_failed": 1,
        "plans_total": 3,
        "plan_late_orders": 1,
        "machines_down": 1,
        "broker_connected": 1,
        "broker_connections_total": 1,
    }
    # The metrics count a plan only after it has gone out.
    eventually(lambda: wanted.items() <= scrape(site).items(), lambda: scrape(site))
    found = scrape(site)
    assert found["plan_makespan_seconds"] == pytest.approx(60 * terminal.wait_for_latest("plan")["makespan"])
    assert found["reaction_seconds_sum"] > 0 and found["plan_tardiness_seconds"] > 0
    names = {re.sub(r"(_bucket|_count|_sum)?( .*)?$", "", name) for name in found if not name.startswith("process_")}
    assert [name for name in names if f"`{name}`" not in MANUAL_PAGE] == []
    mosquitto.stop()
    eventually(lambda: scrape(site)["broker_connected"] == 0)
