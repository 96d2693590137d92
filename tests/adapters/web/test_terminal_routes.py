"""Tests the routes with which a terminal sends pieces back and looks up a scanned order."""

from flowdispatch.shop.scan_codes import scan_code
from tests.support.terminal_page import FOLLOW_UNEXPECTED, GATE_SHOP, report, start_gate_shop

PLANNER_KEY = "the-planners-key"
SAW_KEY = "the-key-of-saw-1"


def scan(daemon, machine, order_id):
    return daemon.get(f"/api/terminal/scan?machine={machine}&order_id={order_id}").json


def test_a_terminal_may_send_back_pieces_that_pass_its_machine_and_nothing_else(start_site, tmp_path):
    (tmp_path / "keys.toml").write_text(f'planner = "{PLANNER_KEY}"\n[terminals]\nsaw-1 = "{SAW_KEY}"')
    daemon = start_site(GATE_SHOP + '[http]\nkeys_file = "keys.toml"')
    for order_id, product, machine in ("A", "gate", "welder"), ("H", "hinge", "bench"):
        daemon.post_accepted("/api/orders", {"order_id": order_id, "product": product, "quantity": 9}, key=PLANNER_KEY)
        daemon.post_accepted(f"/api/progress/{machine}", {"order_id": order_id, "action": "finish"}, key=PLANNER_KEY)
    before = daemon.service.floor.orders

    request = {"event_id": "r", "order_id": "A", "step": 1, "quantity": 4}
    for change, error in [
        ({"order_id": "H"}, "order_id: the route of order 'H' does not pass saw-1"),
        ({"order_id": "X"}, "order_id: unknown order"),
        ({"step": 2}, "step: saw-1 does step 1"),
        ({"quantity": 10}, "quantity: only 9 pieces have passed"),
        ({"quantity": 0}, "quantity: "),
        ({"action": "close"}, "unknown key 'action'"),
        ({"machine": "welder"}, "machine: "),
    ]:
        answer = daemon.post("/api/rework/saw-1", request | change, key=SAW_KEY)
        assert (answer.status, answer.json["event_id"]) == (422, "r") and answer.json["error"].startswith(error)
    assert daemon.post("/api/rework/welder", request, key=SAW_KEY).status == 403
    assert daemon.post("/api/planner", request | {"action": "rework"}, key=SAW_KEY).status == 403
    assert daemon.service.floor.orders == before

    statuses = [daemon.post("/api/rework/saw-1", request, key=SAW_KEY).json["status"] for _ in range(2)]
    assert statuses == ["accepted", "duplicate"]
    assert daemon.service.floor.orders["A"].quantity_left(0) == 4


def test_a_scan_finds_held_and_finished_orders_and_says_why_it_refuses_others(start_site):
    daemon = start_gate_shop(start_site, "held", "finished", "cancelled", product="post")
    daemon.post_accepted("/api/planner", {"action": "hold", "order_id": "held"})
    daemon.post_accepted("/api/orders", {"action": "cancel", "order_id": "cancelled"})
    report(daemon, "saw-1", "finished", "finish")

    assert scan(daemon, "saw-1", "held").items() >= {"status": "ready", "held": True, "quantity": 100}.items()
    assert scan(daemon, "saw-1", "finished").items() >= {"status": "done", "done": 100, "quantity": 0}.items()
    refused = [("saw-1", "cancelled"), ("saw-1", "other"), ("saw-2", "held"), ("welder", "held")]
    assert [scan(daemon, *each)["code"] for each in refused] == ["cancelled", "unknown", "wrong_machine", "off_route"]
    assert "did you mean 'welder'" in scan(daemon, "weldr", "held")["error"]


def test_a_scan_finds_an_order_by_its_substitute_code_and_tells_a_known_operator_from_an_order(start_site):
    daemon = start_gate_shop(start_site, "Größe 7", "7")
    report(daemon, "saw-1", "7", "start", operator="7")
    report(daemon, "saw-2", "Größe 7", "start", operator="8")
    job = scan(daemon, "saw-2", scan_code("Größe 7"))
    assert job.items() >= {"order_id": "Größe 7", "next_machine": "welder", "is_last_step": False}.items()
    assert scan(daemon, "welder", "7").items() >= {"order_id": "7", "is_last_step": True}.items()
    assert [scan(daemon, "welder", text)["code"] for text in "89"] == ["operator", "unknown"]


def test_a_shop_that_follows_unexpected_reports_offers_an_order_of_another_machine(start_site):
    daemon = start_gate_shop(start_site, "A", product="post", more=FOLLOW_UNEXPECTED)
    assert scan(daemon, "saw-2", "A").items() >= {"wrong_machine": True, "planned_on": "saw-1", "step": 1}.items()
