"""Plain `flowdispatch send` with an ERP's export, which has statuses, remaining quantities and texts."""

import hashlib
import json

import pytest
from structlog.testing import capture_logs

from flowdispatch.shop.events import ForgetEvent
from tests.support.command import run_in_process


@pytest.fixture
def site(start_site, mosquitto):
    with capture_logs():
        yield start_site(broker=mosquitto)


@pytest.fixture
def send(site, tmp_path):
    """A function that sends a table, expects the exit code 0, and returns the outcome of each row."""

    def run(content, *arguments):
        (tmp_path / "export.csv").write_text(content)
        done = run_in_process(tmp_path, "send", "export.csv", "--broker", site.broker.url, "--json", *arguments)
        assert done.returncode == 0, done.stdout + done.stderr
        return json.loads(done.stdout)["rows"]

    return run


def statuses(rows):
    return [row["status"] for row in rows]


def test_a_status_ends_an_open_order_and_never_places_one(site, send):
    header = "Order,Item,Qty,Status\n"
    first = header + "A,pin,5,Released\nB,pin,5,Released\nC,pin,5,Stopped\nD,discontinued,0,Done\nE,pin,5,Cancelled\n"
    for arguments, open_status in (["--dry-run"], "valid"), ([], "accepted"):
        assert statuses(send(first, *arguments)) == [open_status] * 3 + ["skipped"] * 2
    orders = site.service.floor.orders
    assert {order.id: order.held for order in orders.values()} == {"A": False, "B": False, "C": True}

    second = header + "A,pin,5,Done\nB,pin,5,Cancelled\nC,pin,5,Released\n"
    rows = send(second)
    assert statuses(rows) == ["accepted"] * 3
    assert [row.get("note", "").partition(",")[0] for row in rows] == ["closed", "cancelled", ""]
    assert [(order.id, order.held) for order in site.service.floor.open_orders()] == [("C", False)]
    assert [order.id for order in site.service.floor.orders.values() if order.cancelled] == ["B"]
    assert statuses(send(second)) == ["skipped", "skipped", "accepted"]
    assert statuses(send(header + "A,pin,5,Cancelled\nB,pin,5,Done\n")) == ["skipped", "skipped"]


def test_a_remaining_quantity_is_what_is_left_to_make(site, send):
    send("Order,Item,Qty\nWO-7,pin,34\n")
    site.post_accepted("/api/progress/lathe", {"order_id": "WO-7", "action": "progress", "done": 14})
    for _ in range(2):
        assert statuses(send("Order,Item,Remaining Qty\nWO-7,pin,20\n")) == ["accepted"]
        order = site.service.floor.orders["WO-7"]
        assert (order.quantity, order.quantity_left(len(order.steps) - 1)) == (34, 20)


@pytest.mark.parametrize("title", ["Qty", "Open Qty"])
def test_a_row_that_the_first_release_sent_is_recognised_and_its_new_fields_take_effect(site, send, title):
    payload = b'{"order_id":"A","product":"pin","quantity":5.0,"priority":2}'
    event_id = f"send-{hashlib.blake2b(payload, digest_size=16).hexdigest()}"
    site.post_accepted("/api/orders", json.loads(payload) | {"event_id": event_id})
    export = f"Order,Item,{title},Priority,Customer,Status\nA,pin,5,2,Acme,Released\n"
    assert statuses(send(export)) == ["accepted"]
    assert site.service.floor.orders["A"].customer == "Acme"

    site.post_accepted("/api/progress/lathe", {"order_id": "A", "action": "finish"})
    site.service.submit(ForgetEvent(before=site.service.now() + 1)).result()
    assert (statuses(send(export)), site.service.floor.orders) == (["duplicate"], {})
