"""The planner's events and a reload of the shop file, on the real daemon with a real Mosquitto."""

import json
import re
import signal
from datetime import UTC, datetime, timedelta

from flowdispatch.adapters.files.shop_file import read_shop_file
from flowdispatch.daemon.clock import Clock
from flowdispatch.daemon.planner import Planner
from flowdispatch.daemon.service import Service
from flowdispatch.shop.events import OrderEvent
from flowdispatch.solver import api
from tests.support.line_shop import SHOP, order
from tests.support.paths import DOCS
from tests.support.waiting import WAIT_LIMIT_S, eventually

CALM = "\n[dispatch]\nleast_gain = 1\n"


def test_decisions_counts_and_calendar_entries_reach_the_lists_and_outlive_a_crash(mosquitto, start_daemon, connect):
    def lists():
        items = {name: terminal.latest(f"dispatch/{name}")["items"] for name in ("saw-1", "saw-2", "lathe")}
        return {name: [(item["order_id"], item["quantity"]) for item in each] for name, each in items.items()}

    daemon, terminal = start_daemon(mosquitto.url, SHOP + CALM), connect(mosquitto.port)
    terminal.latest("status", state="online")
    for name in "ABCDE":
        terminal.tell("order", order(name, 34))
    terminal.tell("progress/saw-1", {"order_id": "A", "action": "progress", "done": 14})
    assert lists()["saw-1"][0] == ("A", 20)
    terminal.tell("progress/saw-1", {"order_id": "A", "action": "progress", "scrap": 2})
    assert "32 of 34" in terminal.latest("alarm", kind="shortfall")["message"]
    terminal.latest("order/A", shortfall=2)
    assert (lists()["saw-1"][0], dict(lists()["lathe"])["A"]) == (("A", 18), 32)

    first, *_, last = terminal.queue("lathe")
    plan = terminal.tell("planner", {"action": "pin", "order_id": last, "machine": "lathe", "position": 2})
    assert plan["reason"] == f"order {last} was pinned to position 2 on lathe"
    assert terminal.queue("lathe")[:2] == [first, last]
    held, rushed = terminal.queue("lathe")[-2:]
    ack = terminal.ask("planner", {"action": "pin", "order_id": held, "machine": "lathe", "position": 2})
    assert f"order '{last}' is pinned there" in ack["error"]
    terminal.tell("planner", {"action": "rush", "order_id": rushed})
    assert terminal.queue("lathe")[:3] == [first, last, rushed]
    terminal.tell("planner", {"action": "hold", "order_id": held})
    assert held not in terminal.queue("lathe")

    now = datetime.now(UTC).replace(microsecond=0)
    window = {"start": now.isoformat(), "end": (now + timedelta(days=1)).isoformat()}
    plan = terminal.tell("calendar", {"entry_id": "m", "type": "maintenance", "machine": "lathe", **window})
    assert plan["reason"] == "maintenance for lathe was planned"
    before = lists()

    daemon.kill()
    start_daemon(mosquitto.url, SHOP + CALM)
    terminal.latest("plan", reason="the daemon restarted")
    assert lists() == before
    assert datetime.fromisoformat(terminal.latest("dispatch/lathe")["items"][0]["start"]) == now + timedelta(days=1)
    assert terminal.tell("calendar", {"entry_id": "m", "action": "cancel"})["makespan"] < 24 * 60
    terminal.tell("planner", {"action": "release", "order_id": held})
    assert terminal.queue("lathe")[:2] == [first, last]
    assert held in terminal.queue("lathe")


def test_sighup_takes_a_good_shop_file_whole_and_a_bad_one_not_at_all(mosquitto, start_daemon, connect, tmp_path):
    def reload(text, kind):
        before = len(terminal.all("alarm"))
        (tmp_path / "shop.toml").write_bytes(text.encode("cp1252"))
        daemon.process.send_signal(signal.SIGHUP)
        (alarm,) = eventually(lambda: terminal.all("alarm")[before:], lambda: daemon.log)
        assert alarm["kind"] == kind
        return alarm["message"]

    daemon, terminal = start_daemon(mosquitto.url), connect(mosquitto.port)
    terminal.latest("status", state="online")
    terminal.tell("order", order("A"))
    terminal.tell("progress/saw-1", {"order_id": "A", "action": "progress", "done": 4})
    short = SHOP + "[dispatch]\nlist_length = 1\n"
    for text, cause in [
        (short + "[", "not valid TOML"),
        (short + '[solver]\nmethod = "tabo"', "solver.method"),
        (short.replace('"pin"', '"peg"'), "order 'A' is for the product 'pin', which is gone"),
        (short.replace('"saw-1", ', ""), "was started on saw-1, which is gone"),
    ]:
        assert cause in reload(text, "reload_refused")
        daemon.says(cause)
    terminal.tell("order", order("B"))
    assert len(terminal.queue("lathe")) == 2

    assert "[mqtt]" in reload(short + "[mqtt]\nkeepalive = 5\n", "restart_needed")
    eventually(lambda: len(terminal.queue("lathe")) == 1)
    reload(short.replace("saw-2", "Säge") + "[mqtt]\nkeepalive = 5\n", "restart_needed")
    daemon.says("not UTF-8")
    terminal.cleared("dispatch/saw-2")
    terminal.latest("dispatch/Säge")
    assert terminal.latest("dispatch/saw-1")["items"][0]["quantity"] == 6


def test_the_manuals_messages_are_accepted(mosquitto, start_site, connect):
    start_site(broker=mosquitto)
    planner = connect(mosquitto.port)
    planner.latest("status", state="online")
    planner.tell("order", order("A-1"))
    examples = re.findall(r"-t \$P/in/(\S+) -m '(.*)'", (DOCS / "planner.md").read_text())
    assert {topic for topic, _ in examples} == {"planner", "calendar"}
    for topic, message in examples:
        assert planner.ask(topic, json.loads(message))["status"] == "accepted"


def test_the_next_search_after_a_reload_has_the_new_options(mosquitto, kernels, tmp_path):
    def solve(workload, options, **keys):
        seeds.append(options.seed)
        return api.solve(workload, options, **keys)

    seeds, path, planner = [], tmp_path / "shop.toml", Planner(solve=solve)
    path.write_text(SHOP + "[solver]\niterations = 3\nseed = 1")
    where = {"broker": mosquitto.url, "state": tmp_path, "shop_file": path}
    with Service(*read_shop_file(path), clock=Clock(), planner=planner, **where) as service:
        service.submit(OrderEvent(**order("A")))
        eventually(lambda: 1 in seeds)
        path.write_text(SHOP + "[solver]\niterations = 3\nseed = 2")
        assert service.reload().result(WAIT_LIMIT_S)["status"] == "accepted"
        eventually(lambda: 2 in seeds)
