"""Tests untidy reports on the real daemon with a real Mosquitto: notes, alarms that clear, own routes and a crash."""

import json
import signal

from tests.support.command import run_in_process
from tests.support.gate_shop import FOLLOW, GATES_TOML
from tests.support.waiting import eventually

PREFIX = "flowdispatch/gates"
SHOP = GATES_TOML + FOLLOW + "\n[solver]\niterations = 1\n"


def test_reports_are_kept_and_mistakes_are_mended_across_a_rename_and_a_crash(
    tmp_path, mosquitto, start_daemon, connect
):
    def report(machine, action, **keys):
        return client.ask(f"progress/{machine}", {"order_id": "A", "action": action, **keys})

    def wait_for_alarm(kind):
        return eventually(lambda: [each for each in client.all("alarm") if each["kind"] == kind])[-1]

    daemon = start_daemon(mosquitto.url, SHOP)
    client = connect(mosquitto.port, PREFIX)
    client.wait_for_latest("status", state="online")
    order = {"order_id": "A", "product": "gate", "quantity": 100}
    assert "note" not in client.ask("order", order)
    assert "changed nothing" in client.ask("order", order)["note"]

    report("booth", "finish")
    alarm = wait_for_alarm("doubtful_finish")
    client.wait_for_latest("order/A", status="done")
    client.send_for_plan("planner", alarm["remedy"])
    assert wait_for_alarm("cleared")["alarm_id"] == alarm["alarm_id"]
    client.wait_for_latest("order/A", status="planned")

    assert "note" not in report("saw-1", "progress", made=60, operator="7")
    assert "run on saw-1 too" in report("saw-2", "start")["note"]
    report("saw-2", "progress", made=44)
    report("welder", "pause", made=50, scrapped=3)
    assert "is now its step 3" in report("bench", "start")["note"]
    assert "not both" in report("welder", "progress", made=1, done=1)["error"]

    renamed = SHOP.replace('"weld"', '"welding"')
    (tmp_path / "shop.toml").write_text(renamed, encoding="utf-8")
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_for_log("was reloaded")
    daemon.kill()
    start_daemon(mosquitto.url, renamed)
    client.wait_for_latest("plan", reason="the daemon restarted")
    [item] = client.wait_for_latest("dispatch/welder")["items"]
    assert (item["stage"], item["status"], item["quantity"]) == ("welding", "paused", 50)
    assert client.wait_for_latest("dispatch/bench")["items"][0]["status"] == "running"
    [replayed] = json.loads(run_in_process(tmp_path, "replay", "--state", "state", "--json").stdout)["orders"]
    assert [step["reported"] for step in replayed["steps"]] == [104, 50, 0, 0]


def test_an_order_brings_its_route_in_its_message(mosquitto, start_daemon, connect):
    start_daemon(mosquitto.url, SHOP)
    client = connect(mosquitto.port, PREFIX)
    client.wait_for_latest("status", state="online")
    order = {"order_id": "A", "product": "repair", "quantity": 2}
    faults = {
        "route[1].per_unit": [{"stage": "grind", "per_unit": -1}],
        "route[2]": [{"stage": "grind", "per_unit": 1}, ["paint"]],
        "route[1].stage: unknown stage 'grnd'": [{"stage": "grnd", "per_unit": 1}],
        "route": [],
    }
    for place, route in faults.items():
        assert client.ask("order", order | {"route": route})["error"].startswith(place)
    client.send_for_plan("order", order | {"route": [{"stage": "grind", "per_unit": 1, "setup": 5}]})
    assert [item["product"] for item in client.wait_for_latest("dispatch/bench")["items"]] == ["repair"]
