"""Tests the reliability guarantees on real processes: kills, lost links, wrong clocks and a damaged journal."""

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

from flowdispatch.shop.values import DAY_MS, HOUR_MS, MINUTE_MS, YEAR_MS
from tests.support.command import run_in_process
from tests.support.kill_under_load import kill_under_load
from tests.support.line_shop import SHOP, order
from tests.support.waiting import eventually


def now_ms():
    return round(1000 * time.time())


def test_no_event_is_lost_or_applied_twice_when_the_daemon_is_killed_under_load(mosquitto, kernels, tmp_path):
    def wait(rng, rig):
        answered = len(rig.accepted_ids())
        eventually(lambda: len(rig.accepted_ids()) > answered + 20, lambda: rig.daemon.log)
        time.sleep(rng.uniform(0, 0.1))

    counts = kill_under_load(tmp_path, SHOP, kills=3, seed=1, rate=150, open_orders=8, wait=wait)
    assert counts["events"] > 100 and counts["duplicates"] > 0


class LossyRelay:
    """A TCP relay on loopback between the daemon and the broker, which can lose data.

    While `silent` is set it drops everything, as a pulled cable does. It also drops data on its way to the broker
    for which `should_drop` returns True.
    """

    def __init__(self, port):
        self.silent = False
        self.connections = 0
        self._broker_port = port
        self._sockets = []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        self.should_drop = lambda data: False
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                daemon_side = self._server.accept()[0]
                broker_side = socket.create_connection(("127.0.0.1", self._broker_port))
                self._sockets += [daemon_side, broker_side]
                self.connections += 1
                threading.Thread(target=self._forward, args=(daemon_side, broker_side, True), daemon=True).start()
                threading.Thread(target=self._forward, args=(broker_side, daemon_side, False), daemon=True).start()

    def _forward(self, source, sink, to_broker):
        """Copy one direction of a connection. After a loss it stays silent, since TCP never goes on past a gap."""
        cut = False
        with suppress(OSError):
            while data := source.recv(65536):
                cut = cut or self.silent or (to_broker and self.should_drop(data))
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
    with closing(LossyRelay(mosquitto.port)) as relay:
        daemon = start_daemon(relay.url, SHOP + "[mqtt]\nkeepalive = 1\n")
        client = connect(mosquitto.port)
        client.wait_for_latest("status", state="online")
        relay.silent = True
        before = relay.connections
        client.publish("order", order("A", event_id="a"))
        daemon.wait_for_log("no link to the broker")
        eventually(lambda: relay.connections > before)
        relay.silent = False
        client.wait_for_latest("plan", last_event_id="a")
        client.wait_for_latest("status", state="online")

        # The order is stored, but neither its answer nor its confirmation reaches the broker.
        relay.should_drop = lambda data: b'"accepted"' in data
        client.publish("order", order("B"))
        assert client.wait_for_latest("ack", status="duplicate")["event_id"] is None
        assert client.wait_for_latest("plan", open_orders=2) and sorted(client.queue("lathe")) == ["A", "B"]
        relay.should_drop = lambda data: False
        assert client.ask("order", order("B"))["status"] == "accepted"


def test_the_daemon_recovers_from_a_broker_restart_with_or_without_saved_state(
    start_mosquitto, start_daemon, connect, tmp_path
):
    broker = start_mosquitto("persistence true", f"persistence_location {tmp_path}/")
    daemon = start_daemon(broker.url)
    client = connect(broker.port)
    client.wait_for_latest("status", state="online")
    client.ask("order", order("A"), retain=True)
    client.send_for_plan("progress/lathe", {"order_id": "A", "action": "finish"})
    daemon.kill()
    client.publish("machine/saw-2", {"state": "down"})
    client.publish("machine/saw-2", {"state": "up", "at": now_ms()})
    client.publish("order", order("B", event_id="b")).wait_for_publish()
    # What an older save of the broker's would bring back.
    for topic in "dispatch/saw-9", "order/Z":
        client.publish_raw(topic, '{"old": true}', retain=True).wait_for_publish()
    broker.stop()

    start_daemon(broker.url).wait_for_log("is the broker running?")
    client = connect(broker.start().port)
    assert client.wait_for_latest("plan", last_event_id="b")["open_orders"] == 1
    client.send_for_plan("order", order("C"))
    client.wait_for_latest("order/A", status="done")
    assert client.wait_for_latest("dispatch/saw-2")["state"] == "up"
    eventually(lambda: all(client.all(topic)[-1:] in ([], [None]) for topic in ("dispatch/saw-9", "order/Z")))
    assert client.alarm_messages("broker") == []

    broker.stop()
    (tmp_path / "mosquitto.db").unlink()
    client = connect(broker.start().port)
    client.wait_for_latest("status", state="online")
    assert sorted(client.queue("lathe")) == ["B", "C"]
    assert client.send_for_plan("order", order("D"))["open_orders"] == 3
    assert "send again" in eventually(lambda: client.alarm_messages("broker"))[0]


def test_late_reports_and_wrong_device_clocks_have_a_visible_outcome(mosquitto, start_daemon, connect):
    start_daemon(mosquitto.url, SHOP + "[dispatch]\nmost_open_orders = 2\n")
    client = connect(mosquitto.port)
    client.wait_for_latest("status", state="online")
    client.send_for_plan("order", order("A"))

    ack = client.ask("machine/saw-1", {"state": "down", "at": now_ms() + 5 * YEAR_MS})
    assert ack["note"] == "at: 5 years ahead of the daemon's clock; it counts as happening now"
    client.wait_for_latest("dispatch/saw-1", state="down")
    assert "note" in client.ask("machine/saw-1", {"state": "down", "at": now_ms() + 5 * YEAR_MS})
    assert "note" not in client.ask("machine/saw-1", {"state": "up", "at": now_ms() + 1000})
    ack = client.ask("machine/saw-1", {"state": "down", "at": now_ms() - 7 * HOUR_MS})
    assert ack["note"].startswith("at: 7 h behind the daemon's clock; it changed nothing")
    ack = client.ask("machine/saw-2", {"state": "down", "at": now_ms() - 10 * YEAR_MS})
    assert ack["note"] == "at: 10 years behind the daemon's clock; it counts as happening now"
    assert "outside the years" in client.ask("machine/lathe", {"state": "down", "at": "1970-01-01T00:05"})["error"]

    client.send_for_plan("progress/saw-1", {"order_id": "A", "action": "finish", "at": now_ms() - MINUTE_MS})
    ack = client.ask("progress/saw-1", {"order_id": "A", "action": "start", "at": now_ms() - 11 * MINUTE_MS})
    assert (ack["status"], "changed nothing" in ack["note"]) == ("accepted", True)

    client.send_for_plan("order", order("B"))
    assert "there are 2 open orders, which is the limit" in client.ask("order", order("C"))["error"]
    client.send_for_plan("order", order("B", 20))
    states = [client.wait_for_latest(f"dispatch/{name}")["state"] for name in ("saw-1", "saw-2")]
    assert (states, client.queue("saw-1")) == (["up", "down"], ["B"])
    alarm_subjects = [
        message.split(" the daemon's")[0].removeprefix("a message from ") for message in client.alarm_messages("clock")
    ]
    assert alarm_subjects == [
        "saw-1 is dated 5 years ahead of",
        "saw-1 is dated 7 h behind",
        "saw-2 is dated 10 years behind",
    ]


class FakeClock:
    """Starts daemons under libfaketime, and sets the offset of the host's clock as they see it."""

    def __init__(self, library, folder, start_daemon):
        self._library = library
        self._offset_file = folder / "offset"
        self._start_daemon = start_daemon
        self._daemons = []
        self.set_offset("+0")

    def set_offset(self, text):
        """Set an offset such as `+730d`. The file is replaced whole, so that libfaketime never reads half of it."""
        draft = self._offset_file.with_suffix(".new")
        draft.write_text(text)
        draft.replace(self._offset_file)

    def start_daemon(self, broker_url):
        daemon = self._start_daemon(
            broker_url,
            LD_PRELOAD=str(self._library),
            FAKETIME_TIMESTAMP_FILE=str(self._offset_file),
            FAKETIME_CACHE_DURATION="1",
            FAKETIME_DONT_FAKE_MONOTONIC="1",
            PYTHONFAULTHANDLER="1",
        )
        self._daemons.append(daemon)
        return daemon

    def close(self):
        """Kill the daemons, and remove the shared memory that libfaketime leaves behind after a kill.

        That memory is named after the process id. libfaketime can end a later process that gets the same id at its
        very start, with "shm_open failed: File exists".
        """
        for daemon in self._daemons:
            daemon.kill()
            for name in "faketime_shm", "sem.faketime_sem":
                Path(f"/dev/shm/{name}_{daemon.process.pid}").unlink(missing_ok=True)


@pytest.fixture
def fake_clock(start_daemon, tmp_path):
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
    if library is None:
        pytest.skip("libfaketime is not installed (apt-get install libfaketime)")
    with closing(FakeClock(library, tmp_path, start_daemon)) as clock:
        yield clock


def test_a_jump_of_the_hosts_clock_completes_no_work_forgets_nothing_and_blocks_no_later_report(
    mosquitto, fake_clock, connect
):
    def hours_left_and_years_ahead():
        """Return the hours of work left on the lathe, and by how many years the daemon's clock is ahead."""
        listed = client.wait_for_latest("dispatch/lathe")
        end, made = (datetime.fromisoformat(each) for each in (listed["items"][0]["end"], listed["generated_at"]))
        return round((end - made).total_seconds() / 3600), made.year - datetime.now(made.tzinfo).year

    def jump_and_wait(text, words):
        """Set the daemon's clock, and wait for an alarm with these words and for the new plan."""
        plans = len(client.all("plan"))
        fake_clock.set_offset(text)
        eventually(lambda: any(words in message for message in client.alarm_messages("clock")), lambda: daemon.log)
        eventually(lambda: any("the clock was set" in plan["reason"] for plan in client.all("plan")[plans:]))

    daemon = fake_clock.start_daemon(mosquitto.url)
    # Unlike a wait for the status message, this shows the daemon's output if it fails.
    daemon.wait_for_log('"online"')
    client = connect(mosquitto.port)
    client.wait_for_latest("status", state="online")
    client.send_for_plan("order", order("A", 300))
    client.send_for_plan("progress/lathe", {"order_id": "A", "action": "start"})
    maintenance = {
        "entry_id": "M",
        "type": "maintenance",
        "machine": "saw-1",
        "start": now_ms() + DAY_MS,
        "end": now_ms() + 2 * DAY_MS,
    }
    client.send_for_plan("calendar", maintenance)

    jump_and_wait("+1461d", "set forward by 4 years")
    assert hours_left_and_years_ahead() == (10, 4)
    client.send_for_plan("machine/saw-1", {"state": "down"})
    jump_and_wait("+0", "set back by 4 years")
    assert hours_left_and_years_ahead() == (10, 0)
    client.send_for_plan("machine/saw-1", {"state": "up", "at": now_ms() + 1000})

    for text, words in ("+730d", "last written 2 years ago"), ("+0", "set back by 2 years"):
        daemon.kill()
        fake_clock.set_offset(text)
        daemon = fake_clock.start_daemon(mosquitto.url)
        daemon.wait_for_log(words)
        daemon.wait_for_log("new plan")
        # Housekeeping would fire in this time.
        time.sleep(0.3)
    assert "withdrawn" in client.send_for_plan("calendar", {"entry_id": "M", "action": "cancel"})["reason"]


def test_a_log_that_cannot_be_written_stops_nothing(mosquitto, kernels, connect, tmp_path):
    (tmp_path / "shop.toml").write_text(SHOP)
    command = [sys.executable, "-m", "flowdispatch", "run", "shop.toml", "--state", "s", "--broker", mosquitto.url]
    with ExitStack() as stack:
        full = stack.enter_context(Path("/dev/full").open("w"))
        process = stack.enter_context(subprocess.Popen([*command, "--http", "off"], cwd=tmp_path, stderr=full))
        stack.callback(process.kill)
        client = connect(mosquitto.port)
        client.wait_for_latest("status", state="online")
        assert client.ask("order", b"{")["status"] == "rejected"
        assert client.send_for_plan("order", order("A"))["open_orders"] == 1


def test_a_backup_of_a_running_daemon_replaces_a_damaged_journal_and_the_past_can_be_replayed(
    mosquitto, start_daemon, connect, tmp_path
):
    def replay(*arguments, state="state"):
        return json.loads(run_in_process(tmp_path, "replay", "--state", state, "--json", *arguments).stdout)

    daemon = start_daemon(mosquitto.url)
    client = connect(mosquitto.port)
    client.wait_for_latest("status", state="online")
    client.send_for_plan("order", order("[b]A", due="2001-01-01"))
    client.send_for_plan("progress/saw-2", {"order_id": "[b]A", "action": "progress", "done": 4})
    broken = client.send_for_plan("machine/saw-2", {"state": "down", "reason": "blade"})
    client.send_for_plan("order", order("B", 3))
    assert "open orders: 2" in run_in_process(tmp_path, "backup", "copy.sqlite", "--state", "state").stdout
    assert client.ask("order", order("C", event_id="c"))["status"] == "accepted"
    last = client.wait_for_latest("plan", last_event_id="c")

    for plan in client.all("plan"):
        found = replay("--plan", plan["plan_id"])
        lists = [client.all(f"dispatch/{machine}") for machine in ("saw-1", "saw-2", "lathe")]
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
    damaged = bytes(64) + log.read_bytes()[64:]
    log.write_bytes(damaged)
    daemon = start_daemon(mosquitto.url)
    assert daemon.wait() == 2 and "it ends with event 0, but 6 were acknowledged" in daemon.log
    assert "6 were acknowledged" in run_in_process(tmp_path, "backup", "copy.sqlite", "--state", "state").stderr
    assert run_in_process(tmp_path, "restore", "copy.sqlite", "--state", "state").returncode == 0
    assert next(tmp_path.glob("state/replaced-*/*-wal")).read_bytes() == damaged

    start_daemon(mosquitto.url)
    restored = client.wait_for_latest("plan", reason="the daemon restarted")
    assert (restored["open_orders"], restored["plan_id"] > last["plan_id"]) == (2, True)
    client.wait_until_cleared("order/C")
    assert client.ask("order", order("C", event_id="c"))["status"] == "accepted"
