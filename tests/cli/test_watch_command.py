"""Tests `flowdispatch watch` against a running daemon."""

import re
import signal

from tests.support.command import PROGRAM, read_until, run_in_process, running_process
from tests.support.line_shop import SHOP, order
from tests.support.waiting import eventually
from tests.support.web import QUICK_SOLVER


def test_watch_prints_each_list_and_says_when_the_daemon_has_gone(start_site, mosquitto, tmp_path):
    site = start_site(broker=mosquitto)
    site.post_accepted("/api/orders", order("[red]A\x1b[2J"))
    site.get("/api/plan")
    once = run_in_process(tmp_path, "watch", "lathe", "--broker", mosquitto.url, "--once", "--language", "id")
    assert "pesanan [red]A?[2J masuk" in once.stdout and "Menunggu" in once.stdout
    mistyped = run_in_process(tmp_path, "watch", "lath", "--shop", site.shop_file)
    assert (mistyped.returncode, mistyped.stderr) == (2, "error: unknown machine 'lath'; did you mean 'lathe'?\n")

    with running_process([*PROGRAM, "watch", "lathe", "--broker", mosquitto.url]) as process:
        read_until(process, "Waiting")
        site.post_accepted("/api/orders", order("B"))
        read_until(process, r"B \+")
        site.stop()
        read_until(process, "THE DAEMON IS OFFLINE")
        mosquitto.stop()
        read_until(process, "NO CONNECTION")
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
    assert "nothing listens there" in run_in_process(tmp_path, "watch", "lathe", "--broker", mosquitto.url).stderr


def test_watch_shows_every_job_that_a_machine_runs(start_site, mosquitto, tmp_path):
    site = start_site(SHOP + '[[machines]]\nname = "lathe"\nconcurrent = 3\n' + QUICK_SOLVER, broker=mosquitto)
    for name in "ABCD":
        site.post_accepted("/api/orders", order(name))
    for machine in "saw-1", "lathe":
        site.post_accepted(f"/api/progress/{machine}", {"order_id": "A", "action": "finish", "done": 10})
    for name in "ABC":
        site.post_accepted("/api/progress/lathe", {"order_id": name, "action": "start"})
    site.get("/api/plan")
    shown = run_in_process(tmp_path, "watch", "lathe", "--broker", mosquitto.url, "--once").stdout
    rows = re.findall(r"^ *([A-D]) +pin +(\d+|rework or surplus) .* (\w+) *$", shown, re.MULTILINE)
    assert sorted(rows) == [
        ("A", "rework or surplus", "Running"),
        ("B", "10", "Running"),
        ("C", "10", "Running"),
        ("D", "10", "Waiting"),
    ]


def test_watch_shows_the_texts_and_the_next_station_of_the_first_job(start_site, mosquitto, tmp_path):
    site = start_site(broker=mosquitto)
    site.post_accepted("/api/orders", order("A", customer="Acme", note="[red]Deburr"))
    site.post_accepted("/api/progress/saw-1", {"order_id": "A", "action": "start"})
    arguments = ("watch", "saw-1", "--broker", mosquitto.url, "--once")
    details = "A  Customer: Acme; Note: [red]Deburr; Next station: turning, lathe"
    eventually(lambda: details in run_in_process(tmp_path, *arguments).stdout)
