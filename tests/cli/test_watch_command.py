"""Tests `flowdispatch watch` against a running daemon."""

import signal

from tests.support.command import PROGRAM, read_until, run_in_process, running_process
from tests.support.line_shop import order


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
