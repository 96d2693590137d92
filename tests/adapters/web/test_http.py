"""Tests the HTTP routes and the live channel on a real daemon."""

import json
import re
import socket
import threading
from contextlib import ExitStack
from dataclasses import replace

import pytest
from structlog.testing import capture_logs
from websockets.sync.client import connect as connect_websocket

from flowdispatch.adapters.journal.writer import Journal
from flowdispatch.adapters.web.config import WebConfig
from flowdispatch.daemon.clock import Clock
from flowdispatch.daemon.planner import Planner
from flowdispatch.daemon.service import Service
from flowdispatch.shop.settings.sections import Settings
from tests.support.line_shop import SHOP, order, shop
from tests.support.paths import ROOT
from tests.support.waiting import WAIT_LIMIT_S, eventually
from tests.support.web import QUICK_SOLVER, http_request


def receive_data(page):
    """Return the data of the next live message that has any. Heartbeats are skipped."""
    while True:
        message = json.loads(page.recv(WAIT_LIMIT_S))
        if "data" in message:
            return message["data"]


def test_an_order_posted_over_http_is_acknowledged_planned_and_published(start_site, connect):
    daemon = start_site()
    message = order("A", event_id="e1")
    assert daemon.post("/api/orders", message).json == {"event_id": "e1", "status": "accepted", "error": None}
    plan = daemon.get("/api/plan").json
    assert [(each["order_id"], each["stage"]) for each in plan["operations"]] == [("A", "cutting"), ("A", "turning")]
    assert (plan["open_orders"], plan["makespan"], plan["orders"][0]["status"]) == (1, 30, "planned")
    terminal = connect(daemon.broker.port)
    assert terminal.wait_for_latest("dispatch/lathe", plan_id=plan["plan_id"]) == daemon.get("/api/dispatch/lathe").json
    assert terminal.ask("order", message)["status"] == "duplicate"
    assert daemon.post("/api/orders", message).json["status"] == "duplicate"

    for body, cause in [(json.dumps(order("B", product="pim")), "did you mean 'pin'"), (b"\xff{", "not UTF-8")]:
        answer = daemon.post("/api/orders", body, headers={"content-type": "application/json"})
        assert (answer.status, answer.json["status"]) == (422, "rejected") and cause in answer.json["error"]
    assert "did you mean 'lathe'" in daemon.get("/api/dispatch/lath").json["error"]
    assert daemon.get("/terminal/lath").status == 404

    paths = daemon.get("/openapi.json").json["paths"]
    assert "due" in paths["/api/orders"]["post"]["requestBody"]["content"]["application/json"]["schema"]["properties"]


def test_a_request_is_journalled_like_an_mqtt_message_and_can_be_undone_after_a_restart(start_site, mosquitto, connect):
    daemon = start_site(SHOP.replace("saw-2", "saw 2/ü#") + QUICK_SOLVER, broker=mosquitto)
    terminal = connect(mosquitto.port)
    breakdown = {"state": "down", "reason": "blade"}
    daemon.post_accepted("/api/machine/saw%202%2F%C3%BC%23", breakdown | {"event_id": "by-http"})
    assert terminal.ask("machine/saw 2%2Fü%23", breakdown | {"event_id": "by-mqtt"})["status"] == "accepted"
    daemon.stop()
    with Journal(daemon.state) as journal:
        _, first, second = (entry for _, entry in journal.entries())
    assert first.to_event() == second.to_event().model_copy(update={"event_id": "by-http", "sent_after": None})

    daemon.start()
    assert terminal.send_for_plan("undo/saw 2%2Fü%23", {"undoes": "by-http"})["reason"] == "saw 2/ü# took back a report"
    daemon.stop()
    assert daemon.start().get("/api/dispatch/saw%202%2F%C3%BC%23").json["state"] == "up"


def test_every_open_page_receives_a_new_plan(start_site):
    daemon = start_site()
    with ExitStack() as stack:
        address = daemon.url.replace("http", "ws") + "/live?channel=terminal&key=lathe"
        pages = [stack.enter_context(connect_websocket(address, proxy=None)) for _ in range(50)]
        assert [receive_data(page)["items"] for page in pages] == [[]] * 50
        daemon.post_accepted("/api/orders", order("A"))
        items = [receive_data(page)["items"][0] for page in pages]
    assert {(item["order_id"], item["status"], item["from_stage"]) for item in items} == {("A", "waiting", "cutting")}


def test_health_fails_while_the_decision_loop_is_stuck(start_site):
    unblock = threading.Event()

    def blocking_replan(workload, *more):
        assert not workload.jobs or unblock.wait(WAIT_LIMIT_S)
        return Planner().quick_replan(workload, *more)

    daemon = start_site(
        SHOP + QUICK_SOLVER + "[http]\nstall_seconds = 0.2", planner=replace(Planner(), quick_replan=blocking_replan)
    )
    eventually(lambda: daemon.get("/healthz").json == {"status": "ok", "error": None, "broker": "online"})
    daemon.post_accepted("/api/orders", order("A"))
    eventually(lambda: daemon.get("/healthz").status == 503)
    assert daemon.get("/healthz").json["status"] == "stalled"
    unblock.set()
    eventually(lambda: daemon.get("/healthz").status == 200)


def test_the_daemon_takes_a_free_port_if_the_usual_one_is_taken_and_says_so(mosquitto, kernels, tmp_path):
    settings = Settings()
    with socket.create_server(("127.0.0.1", 0)) as other_program, capture_logs() as logs:
        taken = other_program.getsockname()[1]
        config = replace(WebConfig.from_options(None, settings.http, (), {}), default_port=taken)
        with Service(shop(), settings, broker=mosquitto.url, state=tmp_path, clock=Clock(), site=config) as service:
            assert service.wait_online(WAIT_LIMIT_S)
            assert any(f"port {taken} is taken" in record["event"] for record in list(logs))
            assert re.fullmatch(r"http://127\.0\.0\.1:\d+", service.url)
            assert http_request(service.url, "POST", "/api/orders", order("A")).json["status"] == "accepted"


@pytest.mark.parametrize("language", ["en", "id"])
def test_a_message_file_has_every_message_with_the_same_fields(language):
    static = ROOT / "adapters/web/static"

    def fields(code):
        messages = json.loads((static / f"messages/{code}.json").read_bytes())
        return {key: sorted(re.findall(r"{(\w+)}", text)) for key, text in messages.items()}

    scripts = "".join(
        path.read_text(encoding="utf-8") for path in [*static.glob("*.js"), *static.glob("terminal/*.js")]
    )
    assert fields(language) == fields("en")
    assert set(re.findall(r'\bt\("([\w.]+)"', scripts)) <= fields(language).keys()
