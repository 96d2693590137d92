"""`flowdispatch watch`, and the wording that it shares with the terminal page."""

import signal
import subprocess
import threading

import pytest
from command import PROGRAM, in_process
from plant import PATIENCE, order
from strategies import cancel, decide, down, fold, make_shop, report, up
from strategies import order as order_event

from flowdispatch.daemon.reasons import describe
from flowdispatch.daemon.watch import Words
from flowdispatch.shop.events import CalendarEvent, UndoEvent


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


@pytest.mark.parametrize(
    "event",
    [
        *(order_event("o1"), order_event("o2"), cancel("o1"), down("cut-1"), down("cut-1", reason="x"), up("cut-1")),
        *(report("cut-1", "o1", action) for action in ("changeover", "start", "finish")),
        *(report("cut-1", "o1", "progress", done, scrap=scrap) for done, scrap in ((1, None), (1, 1), (None, 1))),
        *(decide(action, "o1") for action in ("unpin", "hold", "release", "rush", "unrush")),
        *(decide("pause"), decide("resume"), decide("pin", "o1", machine="cut-1", position=2)),
        CalendarEvent(entry_id="e", type="overtime", start="2027-01-02"),
        UndoEvent(machine="cut-1", undoes="e"),
    ],
)
def test_the_cause_of_every_event_can_be_said_in_indonesian(event):
    cause = describe(event, fold(make_shop({"cut": 1}, {"A": {"cut": 1}}), order_event("o1")))
    assert Words("en").why(cause) == cause != Words("id").why(cause)
