"""The promises of docs/reliability.md, on real processes and Mosquitto."""

import json
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, suppress
from datetime import datetime
from pathlib import Path

import pytest

from flowdispatch.shop.values import DAY, HOUR, MINUTE, YEAR
from tests.support.command import run_in_process
from tests.support.kill_under_load import kill_under_load
from tests.support.line_shop import PREFIX, SHOP, order
from tests.support.waiting import eventually


def now():
    return round(1000 * time.time())


def alarms(terminal, kind):
    return [alarm["message"] for alarm in terminal.all("alarm") if alarm["kind"] == kind]


def test_no_event_is_lost_or_applied_twice_when_the_daemon_is_killed_under_load(mosquitto, kernels, tmp_path):
    def wait(draw, run):
        answered = len(run.accepted())
        eventually(lambda: len(run.accepted()) > answered + 20, lambda: run.daemon.log)
        time.sleep(draw.uniform(0, 0.1))

    counts = kill_under_load(tmp_path, SHOP, kills=3, seed=1, rate=150, open_orders=8, wait=wait)
    assert counts["events"] > 100 and counts["duplicates"] > 0


class Wire:
    """A loopback relay to the broker. While it is `silent` it swallows everything, as a pulled cable does."""

    def __init__(self, port):
        self.silent, self.connections, self._port, self._sockets = False, 0, port, []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        self.loses = lambda data: False
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._server.accept()[0]
                far = socket.create_connection(("127.0.0.1", self._port))
                self._sockets += [near, far]
                self.connections += 1
                for ends in (near, far, True), (far, near, False):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink, outward):
        """What has lost a byte stays silent, since TCP never goes on past a gap."""
        cut = False
        with suppress(OSError):
            while data := source.recv(65536):
                cut = cut or self.silent or (outward and self.loses(data))
                if not cut:
                    sink.sendall(data)
            if not cut:
                sink.shutdown(socket.SHUT_WR)

    def close(self):
        for each in self._server, *self._sockets:
            with closing(each), suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)


def test_a_silent_link_is_given_up_and_a_message_with_no_id_that_comes_again_counts_once(
    mosquitto, start_daemon, connect
):
    with closing(Wire(mosquitto.port)) as wire:
        daemon, terminal = start_daemon(wire.url, SHOP + "[mqtt]\nkeepalive = 1\n"), connect(mosquitto.port)
        terminal.latest("status", state="online")
        wire.silent, before = True, wire.connections
        terminal.publish("order", order("A", event_id="a"))
        daemon.says("no link to the broker")
        eventually(lambda: wire.connections > before)
        wire.silent = False
        terminal.latest("plan", last_event_id="a")
        terminal.latest("status", state="online")

        # The order is stored, but neither its answer nor its confirmation reaches the broker.
        wire.loses = lambda data: b'"accepted"' in data
        terminal.publish("order", order("B"))
        assert terminal.latest("ack", status="duplicate")["event_id"] is None
        assert terminal.latest("plan", open_orders=2) and sorted(terminal.queue("lathe")) == ["A", "B"]
        wire.loses = lambda data: False
        assert terminal.ask("order", order("B"))["status"] == "accepted"


def test_a_broker_that_restarts_with_its_state_or_without(start_mosquitto, start_daemon, connect, tmp_path):
    broker = start_mosquitto("persistence true", f"persistence_location {tmp_path}/")
    daemon, terminal = start_daemon(broker.url), connect(broker.port)
    terminal.latest("status", state="online")
    terminal.ask("order", order("A"), retain=True)
    terminal.tell("progress/lathe", {"order_id": "A", "action": "finish"})
    daemon.kill()
    terminal.publish("machine/saw-2", {"state": "down"})
    terminal.publish("machine/saw-2", {"state": "up", "at": now()})
    terminal.publish("order", order("B", event_id="b")).wait_for_publish()
    # What an older save of the broker's would bring back.
    for topic in "dispatch/saw-9", "order/Z":
        terminal._client.publish(f"{PREFIX}/{topic}", '{"old": true}', qos=1, retain=True).wait_for_publish()
    broker.stop()

    start_daemon(broker.url).says("is the broker running?")
    terminal = connect(broker.start().port)
    assert terminal.latest("plan", last_event_id="b")["open_orders"] == 1
    terminal.tell("order", order("C"))
    terminal.latest("order/A", status="done")
    assert terminal.latest("dispatch/saw-2")["state"] == "up"
    eventually(lambda: all(terminal.all(topic)[-1:] in ([], [None]) for topic in ("dispatch/saw-9", "order/Z")))
    assert alarms(terminal, "broker") == []

    broker.stop()
    (tmp_path / "mosquitto.db").unlink()
    terminal = connect(broker.start().port)
    terminal.latest("status", state="online")
    assert sorted(terminal.queue("lathe")) == ["B", "C"]
    assert terminal.tell("order", order("D"))["open_orders"] == 3
    assert "send again" in eventually(lambda: alarms(terminal, "broker"))[0]


def test_late_reports_and_wrong_device_clocks_have_a_visible_outcome(mosquitto, start_daemon, connect):
    start_daemon(mosquitto.url, SHOP + "[dispatch]\nmost_open_orders = 2\n")
    terminal = connect(mosquitto.port)
    terminal.latest("status", state="online")
    terminal.tell("order", order("A"))

    ack = terminal.ask("machine/saw-1", {"state": "down", "at": now() + 5 * YEAR})
    assert ack["note"] == "at: 5 years ahead of the daemon's clock; it counts as happening now"
    terminal.latest("dispatch/saw-1", state="down")
    assert "note" in terminal.ask("machine/saw-1", {"state": "down", "at": now() + 5 * YEAR})
    assert "note" not in terminal.ask("machine/saw-1", {"state": "up", "at": now() + 1000})
    ack = terminal.ask("machine/saw-1", {"state": "down", "at": now() - 7 * HOUR})
    assert ack["note"].startswith("at: 7 h behind the daemon's clock; it changed nothing")
    ack = terminal.ask("machine/saw-2", {"state": "down", "at": now() - 10 * YEAR})
    assert ack["note"] == "at: 10 years behind the daemon's clock; it counts as happening now"
    assert "outside the years" in terminal.ask("machine/lathe", {"state": "down", "at": "1970-01-01T00:05"})["error"]

    terminal.tell("progress/saw-1", {"order_id": "A", "action": "finish", "at": now() - MINUTE})
    ack = terminal.ask("progress/saw-1", {"order_id": "A", "action": "start", "at": now() - 11 * MINUTE})
    assert (ack["status"], "changed nothing" in ack["note"]) == ("accepted", True)

    terminal.tell("order", order("B"))
    assert "there are 2 open orders, which is the limit" in terminal.ask("order", order("C"))["error"]
    terminal.tell("order", order("B", 20))
    states = [terminal.latest(f"dispatch/{name}")["state"] for name in ("saw-1", "saw-2")]
    assert (states, terminal.queue("saw-1")) == (["up", "down"], ["B"])
    told = [message.split(" the daemon's")[0].removeprefix("a message from ") for message in alarms(terminal, "clock")]
    assert told == ["saw-1 is dated 5 years ahead of", "saw-1 is dated 7 h behind", "saw-2 is dated 10 years behind"]


def test_a_jump_of_the_hosts_clock_does_no_work_forgets_nothing_and_silences_nobody(
    mosquitto, start_daemon, connect, tmp_path
):
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
    if library is None:
        pytest.skip("libfaketime is not installed (apt-get install libfaketime)")
    offset = tmp_path / "offset"

    def set_clock(text):
        (tmp_path / "draft").write_text(text)
        (tmp_path / "draft").replace(offset)

    def hours_left():
        listed = terminal.latest("dispatch/lathe")
        end, made = (datetime.fromisoformat(each) for each in (listed["items"][0]["end"], listed["generated_at"]))
        return round((end - made).total_seconds() / 3600), made.year - datetime.now(made.tzinfo).year

    def jump(text, words):
        plans = len(terminal.all("plan"))
        set_clock(text)
        eventually(lambda: any(words in message for message in alarms(terminal, "clock")), lambda: daemon.log)
        eventually(lambda: any("the clock was set" in plan["reason"] for plan in terminal.all("plan")[plans:]))

    set_clock("+0")
    settings = {"TIMESTAMP_FILE": str(offset), "CACHE_DURATION": "1", "DONT_FAKE_MONOTONIC": "1"}
    faked = {f"FAKETIME_{name}": value for name, value in settings.items()}
    daemon, terminal = start_daemon(mosquitto.url, LD_PRELOAD=str(library), **faked), connect(mosquitto.port)
    terminal.latest("status", state="online")
    terminal.tell("order", order("A", 300))
    terminal.tell("progress/lathe", {"order_id": "A", "action": "start"})
    service = {"entry_id": "M", "type": "maintenance", "machine": "saw-1", "start": now() + DAY, "end": now() + 2 * DAY}
    terminal.tell("calendar", service)

    jump("+1461d", "set forward by 4 years")
    assert hours_left() == (10, 4)
    terminal.tell("machine/saw-1", {"state": "down"})
    jump("+0", "set back by 4 years")
    assert hours_left() == (10, 0)
    terminal.tell("machine/saw-1", {"state": "up", "at": now() + 1000})

    for text, words in ("+730d", "last written 2 years ago"), ("+0", "set back by 2 years"):
        daemon.kill()
        set_clock(text)
        daemon = start_daemon(mosquitto.url, LD_PRELOAD=str(library), **faked)
        daemon.says(words)
        daemon.says("new plan")
        # Housekeeping would ring in this time.
        time.sleep(0.3)
    assert "withdrawn" in terminal.tell("calendar", {"entry_id": "M", "action": "cancel"})["reason"]


def test_a_log_that_cannot_be_written_stops_nothing(mosquitto, kernels, connect, tmp_path):
    (tmp_path / "shop.toml").write_text(SHOP)
    command = [sys.executable, "-m", "flowdispatch", "run", "shop.toml", "--state", "s", "--broker", mosquitto.url]
    with ExitStack() as stack:
        full = stack.enter_context(Path("/dev/full").open("w"))
        process = stack.enter_context(subprocess.Popen([*command, "--http", "off"], cwd=tmp_path, stderr=full))
        stack.callback(process.kill)
        terminal = connect(mosquitto.port)
        terminal.latest("status", state="online")
        assert terminal.ask("order", b"{")["status"] == "rejected"
        assert terminal.tell("order", order("A"))["open_orders"] == 1


def test_a_backup_of_a_running_daemon_replaces_a_damaged_journal_and_the_past_can_be_replayed(
    mosquitto, start_daemon, connect, tmp_path
):
    def replay(*arguments, state="state"):
        return json.loads(run_in_process(tmp_path, "replay", "--state", state, "--json", *arguments).stdout)

    daemon, terminal = start_daemon(mosquitto.url), connect(mosquitto.port)
    terminal.latest("status", state="online")
    terminal.tell("order", order("[b]A", due="2001-01-01"))
    terminal.tell("progress/saw-2", {"order_id": "[b]A", "action": "progress", "done": 4})
    broken = terminal.tell("machine/saw-2", {"state": "down", "reason": "blade"})
    terminal.tell("order", order("B", 3))
    assert "open orders: 2" in run_in_process(tmp_path, "backup", "copy.sqlite", "--state", "state").stdout
    assert terminal.ask("order", order("C", event_id="c"))["status"] == "accepted"
    last = terminal.latest("plan", last_event_id="c")

    for plan in terminal.all("plan"):
        found = replay("--plan", plan["plan_id"])
        lists = [terminal.all(f"dispatch/{machine}") for machine in ("saw-1", "saw-2", "lathe")]
        sent = [next(each for each in some if each["plan_id"] == plan["plan_id"]) for some in lists]
        assert (found["plan"], found["lists"], found["notes"]) == (plan, sent, [])
    then = replay("--at", broken["generated_at"])
    assert [each["state"] for each in then["machines"]] == ["up", "down", "up"]
    assert (then["plan"], then["orders"][0]["steps"][0]["done"]) == (broken, 4)
    assert len(replay(state="copy.sqlite")["orders"]) == 2
    text = run_in_process(tmp_path, "replay", "--state", "state", "--event", 4).stdout
    assert "[b]A" in text and "running at saw-2, 4 done" in text and "saw-2 is down (blade)" in text
    for arguments, error in [
        (["replay", "--at", "2001-01-01"], "where the journal begins"),
        (["replay", "--plan", "999"], "plan 999 is not kept"),
        (["backup", "shop.toml"], "is not a backup"),
        (["restore", "copy.sqlite"], "another daemon is running"),
        (["restore", "shop.toml"], "damaged"),
    ]:
        refused = run_in_process(tmp_path, *arguments, "--state", "state")
        assert (refused.returncode, error in refused.stderr) == (2, True), refused.stderr

    # All of the events are still in SQLite's log. Without it, SQLite sees a sound journal that is empty.
    daemon.kill()
    log = tmp_path / "state/journal.sqlite-wal"
    log.write_bytes(damaged := bytes(64) + log.read_bytes()[64:])
    daemon = start_daemon(mosquitto.url)
    assert daemon.wait() == 2 and "it ends with event 0, but 6 were acknowledged" in daemon.log
    assert "6 were acknowledged" in run_in_process(tmp_path, "backup", "copy.sqlite", "--state", "state").stderr
    assert run_in_process(tmp_path, "restore", "copy.sqlite", "--state", "state").returncode == 0
    assert next(tmp_path.glob("state/replaced-*/*-wal")).read_bytes() == damaged

    start_daemon(mosquitto.url)
    back = terminal.latest("plan", reason="the daemon restarted")
    assert (back["open_orders"], back["plan_id"] > last["plan_id"]) == (2, True)
    terminal.cleared("order/C")
    assert terminal.ask("order", order("C", event_id="c"))["status"] == "accepted"
