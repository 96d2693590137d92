"""Tests `flowdispatch run` as a process, against a real Mosquitto."""

import json
import resource
import signal
import subprocess
from datetime import datetime, timedelta

import pytest

from tests.support.line_shop import SHOP, order
from tests.support.waiting import eventually

MACHINES = ("saw-1", "saw-2", "lathe")


def test_an_order_goes_from_arrival_to_done_on_every_topic(mosquitto, start_daemon, connect):
    daemon = start_daemon(mosquitto.url)
    client = connect(mosquitto.port)
    client.wait_for_latest("status", state="online")
    assert client.wait_for_latest("plan")["reason"] == "the daemon started"

    plan = client.send_for_plan("order", order("A", due="2001-01-01"))
    assert (plan["reason"], plan["open_orders"], plan["makespan"], plan["late_orders"]) == ("order A arrived", 1, 30, 1)
    of_plan = [topic for topic, message in client.heard if message.get("plan_id") == plan["plan_id"]]
    assert of_plan == [*(f"dispatch/{machine}" for machine in MACHINES), "plan"]
    (item,) = client.wait_for_latest("dispatch/lathe")["items"]
    assert (item["product"], item["stage"], item["quantity"], item["status"]) == ("pin", "turning", 10, "waiting")
    assert datetime.fromisoformat(item["end"]) - datetime.fromisoformat(item["start"]) == timedelta(minutes=20)
    assert client.wait_for_latest("order/A", status="planned", late=True)["expected_end"] == item["end"]

    plan = client.send_for_plan("machine/saw-1", {"state": "down", "reason": "blade"})
    assert plan["reason"] == client.wait_for_latest("dispatch/saw-1", state="down")["reason"] == "saw-1 is down (blade)"
    assert (client.queue("saw-1"), client.queue("saw-2")) == ([], ["A"])

    client.send_for_plan("progress/saw-2", {"order_id": "A", "action": "progress", "done": 4})
    assert client.wait_for_latest("dispatch/saw-2")["items"][0]["quantity"] == 6
    client.wait_for_latest("order/A", status="running")
    assert client.send_for_plan("progress/lathe", {"order_id": "A", "action": "finish"})["open_orders"] == 0
    client.wait_for_latest("order/A", status="done")

    client.send_for_plan("order", order("B"))
    assert client.send_for_plan("order", order("B", 20))["makespan"] == 60
    assert client.send_for_plan("order", {"order_id": "B", "action": "cancel"})["reason"] == "order B was cancelled"
    client.wait_for_latest("order/B", status="cancelled")
    assert [message["status"] for message in client.all("order/A")].count("done") == 1

    client.send_for_plan("machine/lathe", {"state": "down", "expected_up": "2001-01-01T00:00:00"})
    assert "lathe" in client.wait_for_latest("alarm", kind="repair_overdue")["message"]

    daemon.process.send_signal(signal.SIGTERM)
    assert daemon.wait() == 0
    assert connect(mosquitto.port).wait_for_latest("status") == {"state": "offline"}
    assert [json.loads(line)["event"] for line in daemon.lines][-1] == "stopped"


def test_a_killed_daemon_comes_back_to_the_same_lists_and_hears_what_it_missed(mosquitto, start_daemon, connect):
    def current_lists():
        items = {machine: client.wait_for_latest(f"dispatch/{machine}")["items"] for machine in MACHINES}
        return {
            name: [(item["order_id"], item["quantity"], item["status"]) for item in each]
            for name, each in items.items()
        }

    # No search can gain this much, so only events change the lists.
    shop_text = SHOP + "[dispatch]\nleast_gain = 1\n"
    daemon = start_daemon(mosquitto.url, shop_text)
    client = connect(mosquitto.port)
    client.wait_for_latest("status", state="online")
    assert client.ask("order", order("A", event_id="first"))["status"] == "accepted"
    for name, quantity in ("B", 30), ("C", 5), ("D", 12):
        client.send_for_plan("order", order(name, quantity))
    client.send_for_plan("progress/saw-2", {"order_id": "C", "action": "progress", "done": 2})
    before = client.send_for_plan("machine/saw-1", {"state": "down"})
    listed = current_lists()

    daemon.kill()
    client.wait_for_latest("status", state="offline")
    daemon = start_daemon(mosquitto.url, shop_text)
    after = client.wait_for_latest("plan", reason="the daemon restarted")
    assert (after["plan_id"], after["last_event_id"]) == (before["plan_id"] + 1, before["last_event_id"])
    assert current_lists() == listed
    assert client.wait_for_latest("dispatch/saw-1")["state"] == "down"
    assert client.ask("order", order("Z", event_id="first"))["status"] == "duplicate"

    # Killed in the middle of a burst: what it had not stored is still the broker's to deliver.
    sent = [client.publish("order", order(f"N{n}", event_id=f"n{n}")) for n in range(100)]
    eventually(lambda: client.all("ack")[-1]["event_id"].startswith("n"))
    daemon.kill()
    sent += [client.publish("order", order(f"N{n}", event_id=f"n{n}")) for n in range(100, 150)]
    sent[-1].wait_for_publish()
    start_daemon(mosquitto.url, shop_text)
    assert client.wait_for_latest("plan", last_event_id="n149")["open_orders"] == 154
    accepted = [ack["event_id"] for ack in client.all("ack") if ack["status"] == "accepted"]
    assert len(accepted) == len(set(accepted))
    plan_ids = [plan["plan_id"] for plan in client.all("plan")]
    assert plan_ids == sorted(set(plan_ids))


def test_nothing_is_acknowledged_while_the_journal_cannot_grow(mosquitto, start_daemon, connect):
    daemon = start_daemon(mosquitto.url)
    client = connect(mosquitto.port)
    client.wait_for_latest("status", state="online")
    original_limits = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1, original_limits[1]))
    client.publish("order", order("A", event_id="a"))
    assert "cannot write" in client.wait_for_latest("alarm", kind="journal")["message"]
    assert client.all("ack") == []

    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, original_limits)
    assert client.wait_for_latest("plan", last_event_id="a")["reason"] == "order A arrived"
    assert client.all("ack") == [{"event_id": "a", "status": "accepted", "error": None}]


def test_with_no_broker_it_starts_its_own_and_holds_its_state_against_a_second_daemon(start_daemon, connect):
    text = SHOP + "[mqtt]\nembedded_port = 0\n"
    daemon = start_daemon(None, text)
    host, port = daemon.wait_for_log("embedded")["broker"].rsplit(":", 1)
    assert host == "mqtt://127.0.0.1"
    client = connect(int(port))
    client.wait_for_latest("status", state="online")
    second = start_daemon(None, text)
    assert second.wait() == 2
    assert "another daemon is running on this state" in second.log
    assert "Traceback" not in second.log

    client.send_for_plan("order", order("A"))
    assert client.queue("lathe") == ["A"]
    daemon.process.send_signal(signal.SIGINT)
    assert daemon.wait() == 0
    assert {json.loads(line)["level"] for line in daemon.lines} == {"info"}


def test_a_first_start_says_why_it_waits_and_stores_orders_meanwhile(mosquitto, start_daemon, connect, tmp_path):
    daemon = start_daemon(mosquitto.url, NUMBA_CACHE_DIR=str(tmp_path / "empty"))
    client = connect(mosquitto.port)
    daemon.wait_for_log("compiling")
    daemon.wait_for_log("connected")
    assert client.ask("order", order("A"))["status"] == "accepted"
    assert client.all("status") == []
    daemon.process.send_signal(signal.SIGTERM)
    assert daemon.wait() == 0


@pytest.fixture
def locked_mosquitto(start_mosquitto, tmp_path):
    """A Mosquitto that asks for a user name and a password."""
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "plant", "s3cr@t/1"], check=True)
    return start_mosquitto(f"password_file {tmp_path / 'users'}")


def test_a_wrong_password_is_named_a_right_one_works_and_neither_is_logged(locked_mosquitto, start_daemon, connect):
    wrong = start_daemon(locked_mosquitto.url.replace("//", "//plant:guess-1234@"), arguments=["--log-level", "debug"])
    assert "user name and password" in wrong.wait_for_log("refuses")["cause"]
    wrong.kill()
    right = start_daemon(
        locked_mosquitto.url,
        arguments=["--log-level", "debug"],
        FLOWDISPATCH_MQTT_USERNAME="plant",
        FLOWDISPATCH_MQTT_PASSWORD="s3cr@t/1",
    )
    client = connect(locked_mosquitto.port, prepare=lambda client: client.username_pw_set("plant", "s3cr@t/1"))
    client.wait_for_latest("status", state="online")
    assert "guess" not in wrong.log
    assert "s3cr" not in right.log
