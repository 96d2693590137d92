"""`flowdispatch watch` against a running daemon."""

import signal
import subprocess
import threading

from tests.support.command import PROGRAM, run_in_process
from tests.support.line_shop import order
from tests.support.waiting import WAIT_LIMIT_S


def test_watch_prints_each_list_and_says_when_the_daemon_has_gone(start_site, mosquitto, tmp_path):
    site = start_site(broker=mosquitto)
    site.tell("/api/orders", order("[red]A\x1b[2J"))
    site.get("/api/plan")
    once = run_in_process(tmp_path, "watch", "lathe", "--broker", mosquitto.url, "--once", "--language", "id")
    assert "pesanan [red]A?[2J masuk" in once.stdout and "Menunggu" in once.stdout
    mistyped = run_in_process(tmp_path, "watch", "lath", "--shop", site.shop_file)
    assert (mistyped.returncode, mistyped.stderr) == (2, "error: unknown machine 'lath'; did you mean 'lathe'?\n")

    command = [*PROGRAM, "watch", "lathe", "--broker", mosquitto.url]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as process:
        watchdog = threading.Timer(WAIT_LIMIT_S, process.kill)
        watchdog.start()

        def prints(text):
            return any(text in line for line in process.stdout)

        assert prints("Waiting")
        site.tell("/api/orders", order("B"))
        assert prints("B +")
        site.stop()
        assert prints("THE DAEMON IS OFFLINE")
        mosquitto.stop()
        assert prints("NO CONNECTION")
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
        watchdog.cancel()
    assert "nothing listens there" in run_in_process(tmp_path, "watch", "lathe", "--broker", mosquitto.url).stderr
