"""Tests the planner's events and reloads of the shop file, on the real daemon with a real Mosquitto."""

import json
import re
import signal
from datetime import UTC, datetime, timedelta

from flowdispatch.adapters.shop_file.reader import read_shop_file
from flowdispatch.daemon.clock import Clock
from flowdispatch.daemon.planner import Planner
from flowdispatch.daemon.service import Service
from flowdispatch.shop.events import OrderEvent
from flowdispatch.solver import api
from tests.support.line_shop import SHOP, order
from tests.support.paths import DOCS
from tests.support.waiting import WAIT_LIMIT_S, eventually

# No search can gain this much, so only events change the lists.
NO_SEARCH_RESULTS = "\n[dispatch]\nleast_gain = 1\n"


def test_decisions_counts_and_calendar_entries_reach_the_lists_and_outlive_a_crash(mosquitto, start_daemon, connect):
    def current_lists():
        """Return each machine's list as pairs of an order id and a quantity."""
        items = {name: client.wait_for_latest(f"dispatch/{name}")["items"] for name in ("saw-1", "saw-2", "lathe")}
        return {name: [(item["order_id"], item["quantity"]) for item in each] for name, each in items.items()}

    daemon = start_daemon(mosquitto.url, SHOP + NO_SEARCH_RESULTS)
    client = connect(mosquitto.port)
    client.wait_for_latest("status", state="online")
    for name in "ABCDE":
        client.send_for_plan("order", order(name, 34))
    client.send_for_plan("progress/saw-1", {"order_id": "A", "action": "progress", "done": 14})
    assert current_lists()["saw-1"][0] == ("A", 20)
    client.send_for_plan("progress/saw-1", {"order_id": "A", "action": "progress", "scrap": 2})
    assert "32 of 34" in client.wait_for_latest("alarm", kind="shortfall")["message"]
    client.wait_for_latest("order/A", shortfall=2)
    assert (current_lists()["saw-1"][0], dict(current_lists()["lathe"])["A"]) == (("A", 18), 32)

    first, *_, last = client.queue("lathe")
    plan = client.send_for_plan("planner", {"action": "pin", "order_id": last, "machine": "lathe", "position": 2})
    assert plan["reason"] == f"order {last} was pinned to position 2 on lathe"
    assert client.queue("lathe")[:2] == [first, last]
    held, rushed = client.queue("lathe")[-2:]
    ack = client.ask("planner", {"action": "pin", "order_id": held, "machine": "lathe", "position": 2})
    assert f"order '{last}' is pinned there" in ack["error"]
    client.send_for_plan("planner", {"action": "rush", "order_id": rushed})
    assert client.queue("lathe")[:3] == [first, last, rushed]
    client.send_for_plan("planner", {"action": "hold", "order_id": held})
    assert held not in client.queue("lathe")

    now = datetime.now(UTC).replace(microsecond=0)
    window = {"start": now.isoformat(), "end": (now + timedelta(days=1)).isoformat()}
    plan = client.send_for_plan("calendar", {"entry_id": "m", "type": "maintenance", "machine": "lathe", **window})
    assert plan["reason"] == "maintenance for lathe was planned"
    before = current_lists()

    daemon.kill()
    start_daemon(mosquitto.url, SHOP + NO_SEARCH_RESULTS)
    client.wait_for_latest("plan", reason="the daemon restarted")
    assert current_lists() == before
    assert datetime.fromisoformat(client.wait_for_latest("dispatch/lathe")["items"][0]["start"]) == now + timedelta(
        days=1
    )
    assert client.send_for_plan("calendar", {"entry_id": "m", "action": "cancel"})["makespan"] < 24 * 60
    client.send_for_plan("planner", {"action": "release", "order_id": held})
    assert client.queue("lathe")[:2] == [first, last]
    assert held in client.queue("lathe")


def test_sighup_takes_a_good_shop_file_whole_and_a_bad_one_not_at_all(mosquitto, start_daemon, connect, tmp_path):
    def reload_and_await_alarm(text, kind):
        """Save a shop file, send SIGHUP, and return the message of the one alarm that follows."""
        before = len(client.all("alarm"))
        (tmp_path / "shop.toml").write_bytes(text.encode("cp1252"))
        daemon.process.send_signal(signal.SIGHUP)
        (alarm,) = eventually(lambda: client.all("alarm")[before:], lambda: daemon.log)
        assert alarm["kind"] == kind
        return alarm["message"]

    daemon = start_daemon(mosquitto.url)
    client = connect(mosquitto.port)
    client.wait_for_latest("status", state="online")
    client.send_for_plan("order", order("A"))
    client.send_for_plan("progress/saw-1", {"order_id": "A", "action": "progress", "done": 4})
    with_short_lists = SHOP + "[dispatch]\nlist_length = 1\n"
    # With the same route, the product would count as renamed.
    with_other_product = with_short_lists.replace('"pin"', '"peg"').replace("per_unit = 2", "per_unit = 3")
    for text, cause in [
        (with_short_lists + "[", "not valid TOML"),
        (with_short_lists + '[solver]\nmethod = "tabo"', "solver.method"),
        (with_other_product, "order 'A' is for the product 'pin', which is gone"),
        (with_short_lists.replace('"saw-1", ', ""), "was started on saw-1, which is gone"),
    ]:
        assert cause in reload_and_await_alarm(text, "reload_refused")
        daemon.wait_for_log(cause)
    client.send_for_plan("order", order("B"))
    assert len(client.queue("lathe")) == 2

    assert "[mqtt]" in reload_and_await_alarm(with_short_lists + "[mqtt]\nkeepalive = 5\n", "restart_needed")
    eventually(lambda: len(client.queue("lathe")) == 1)
    reload_and_await_alarm(with_short_lists.replace("saw-2", "Säge") + "[mqtt]\nkeepalive = 5\n", "restart_needed")
    daemon.wait_for_log("not UTF-8")
    client.wait_until_cleared("dispatch/saw-2")
    client.wait_for_latest("dispatch/Säge")
    assert client.wait_for_latest("dispatch/saw-1")["items"][0]["quantity"] == 6


def test_the_manuals_messages_are_accepted(mosquitto, start_site, connect):
    start_site(broker=mosquitto)
    planner = connect(mosquitto.port)
    planner.wait_for_latest("status", state="online")
    planner.send_for_plan("order", order("A-1"))
    examples = re.findall(r"-t \$P/in/(\S+) -m '(.*)'", (DOCS / "reference/planner-events.md").read_text())
    assert {topic for topic, _ in examples} == {"planner", "calendar"}
    for topic, message in examples:
        assert planner.ask(topic, json.loads(message))["status"] == "accepted"


def test_the_next_search_after_a_reload_has_the_new_options(mosquitto, kernels, tmp_path):
    def solve(workload, options, **keywords):
        seeds.append(options.seed)
        return api.solve(workload, options, **keywords)

    seeds = []
    path = tmp_path / "shop.toml"
    planner = Planner(solve=solve)
    path.write_text(SHOP + "[solver]\niterations = 3\nseed = 1")
    locations = {"broker": mosquitto.url, "state": tmp_path, "shop_file": path}
    with Service(*read_shop_file(path), clock=Clock(), planner=planner, **locations) as service:
        service.submit(OrderEvent(**order("A")))
        eventually(lambda: 1 in seeds)
        path.write_text(SHOP + "[solver]\niterations = 3\nseed = 2")
        assert service.reload().result(WAIT_LIMIT_S)["status"] == "accepted"
        eventually(lambda: 2 in seeds)
