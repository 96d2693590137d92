"""`flowdispatch watch` against a running daemon."""

import signal
import subprocess
import threading

from command import PROGRAM, in_process
from plant import PATIENCE, order


def test_watch_prints_each_list_and_says_when_the_daemon_has_gone(start_site, mosquitto, tmp_path):
    site = start_site(broker=mosquitto)
    site.tell("/api/orders", order("[red]A\x1b[2J"))
    site.get("/api/plan")
    once = in_process(tmp_path, "watch", "lathe", "--broker", mosquitto.url, "--once", "--language", "id")
    assert "pesanan [red]A?[2J masuk" in once.stdout and "Menunggu" in once.stdout
    mistyped = in_process(tmp_path, "watch", "lath", "--shop", site.shop_file)
    assert (mistyped.returncode, mistyped.stderr) == (2, "error: unknown machine 'lath'; did you mean 'lathe'?\n")

    command = [*PROGRAM, "watch", "lathe", "--broker", mosquitto.url]
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as process:
        watchdog = threading.Timer(PATIENCE, process.kill)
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
    assert "nothing listens there" in in_process(tmp_path, "watch", "lathe", "--broker", mosquitto.url).stderr
