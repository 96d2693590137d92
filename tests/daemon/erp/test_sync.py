"""A sync makes a real daemon's order book agree with an export, and loses nothing that the floor or a planner knows."""

import json
import random

import pytest
from structlog.testing import capture_logs

from flowdispatch.adapters.journal.reader import JournalReader
from flowdispatch.shop.events import ForgetEvent
from tests.support.command import run_in_process
from tests.support.line_shop import SHOP, order
from tests.support.waiting import eventually
from tests.support.web import QUICK_SOLVER

HEADER = "Work Order;Item;Qty;Due Date;Customer;Current work centre;Qty done at op;Status"


def row(order_id, quantity=10, due="14.03.2031", stage="", done="", status="Released", product="pin"):
    return f"{order_id};{product};{quantity};{due};Acme;{stage};{done};{status}"


def export(*rows):
    return "".join(f"{line}\n" for line in (HEADER, *rows)).encode()


def sync(site, data, query="", **options):
    """Upload a file, and return the report with each row's effect by order id in `effects`."""
    report = site.post(f"/api/board/sync?{query}", data, **options).json
    return report | {"effects": {each["order_id"]: each["effect"] for each in report["rows"]}}


def open_ids(site):
    return {stored.id for stored in site.service.floor.open_orders()}


def forget_closed_orders(site):
    assert site.service.submit(ForgetEvent(before=site.service.now() + 1)).result()["status"] == "accepted"


def test_the_second_days_export_changes_what_it_says_and_keeps_the_rest(start_site):
    site = start_site()
    first_day = export(*map(row, "ABCDE"), row("S", stage="turning", done=4), row("F"), row("R"), row("Z"))
    assert sync(site, first_day)["counts"]["new"] == 9
    site.post_accepted("/api/orders", order("by-hand"))
    site.post_accepted("/api/orders", order("A", priority=7, due="2031-03-14", note="call first"))
    site.post_accepted("/api/orders", order("B", priority=3))
    site.post_accepted("/api/planner", {"action": "hold", "order_id": "B"})
    site.post_accepted("/api/orders", {"order_id": "C", "action": "cancel"})
    site.post_accepted("/api/progress/lathe", {"order_id": "F", "action": "finish"})
    site.post_accepted("/api/progress/lathe", {"order_id": "R", "action": "progress", "done": 6})

    second_day = export(
        row("A", 12, due="15.03.2031"),
        row("C"),
        row("D", status="Cancelled by customer"),
        row("E", status="Finished"),
        row("F"),
        row("R", stage="cutting", done=2),
        row("Z"),
        row("N"),
        row("U", product="pim"),
        row("old", status="Finished"),
    )
    before = site.service.floor
    preview = sync(site, second_day, "dry_run=true")
    assert site.service.floor is before
    report = sync(site, second_day)
    assert (preview["applied"], report["applied"], preview["rows"]) == (False, True, report["rows"])
    assert report["effects"] == {
        "U": "rejected",
        "N": "new",
        "A": "changed",
        "E": "closed",
        "D": "cancelled",
        "B": "missing_cancelled",
        "S": "missing_started",
        "C": "skipped",
        "F": "skipped",
        "old": "skipped",
    }
    assert report["rows"][2]["changes"] == [
        {"field": "quantity", "from": 10, "to": 12},
        {"field": "due", "from": "2031-03-14", "to": "2031-03-15"},
    ]
    orders = site.service.floor.orders
    assert open_ids(site) == {"A", "S", "R", "Z", "N", "by-hand"}
    assert (orders["A"].priority, orders["A"].note, orders["R"].steps[1].done) == (7, "call first", 6)
    standing = [each for each in site.get("/api/board/alarms").json["alarms"] if each["kind"] == "missing_from_export"]
    assert [each["order_id"] for each in standing] == ["S"]

    forget_closed_orders(site)
    site.stop()
    site.start()
    before = site.service.floor
    assert set(sync(site, second_day)["effects"].values()) == {"rejected", "skipped", "missing_started"}
    assert site.service.floor is before

    # Only the order that was cancelled for being missing comes back.
    effects = sync(site, first_day, "missing=keep")["effects"]
    assert [effects[order_id] for order_id in "BCDEF"] == ["returned", "skipped", "skipped", "skipped", "skipped"]
    returned = site.service.floor.orders["B"]
    assert (returned.closed, returned.held, returned.priority) == (None, True, 3)
    assert (site.service.floor.orders["S"].sync, "N" in open_ids(site)) == ("listed", True)


def test_a_file_that_is_faulty_or_cut_off_anywhere_cancels_nothing(start_site):
    site = start_site()
    ids = [f"W-{number}" for number in range(40)]
    whole = export(*(row(order_id, 25) for order_id in ids))
    sync(site, whole)
    before = site.service.floor
    line_ends = [index + 1 for index, byte in enumerate(whole) if byte == ord("\n")]
    cuts = [0, *line_ends[:-5:5], *random.Random(1).sample(range(line_ends[-6]), 25)]
    for cut in cuts:
        report = sync(site, whole[:cut])
        assert report["error"] or "cut off" in report["warning"], cut
        assert site.service.floor is before, cut

    faulty = sync(site, export(row("new"), row("W-1", "many"), row("W-2", due="soon")))
    assert "2 rows cannot be read" in faulty["error"]
    assert ["cell C3" in faulty["rows"][0]["error"], "cell D4" in faulty["rows"][1]["error"]] == [True, True]
    assert site.service.floor is before

    assert "cut off" in sync(site, whole[: line_ends[-2] - 4])["warning"]
    shuffled = random.Random(2).sample(ids, 28)
    assert "lacks 12 of the 40" in sync(site, export(*(row(order_id, 25) for order_id in shuffled)))["warning"]
    assert sync(site, whole[: line_ends[30]], "missing=cancel")["counts"]["missing_cancelled"] == 10
    assert sync(site, export(*(row(order_id, 25) for order_id in ids[6:30])))["counts"]["missing_cancelled"] == 6
    assert open_ids(site) == set(ids[6:30])

    sync(site, export(*(row(order_id, 26) for order_id in [*ids[6:30], *"ABCDE"])))
    before = site.service.floor
    yesterday = export(*(row(order_id, 25) for order_id in random.Random(3).sample(ids[:30], 30)))
    assert "looks older than the last file" in sync(site, yesterday)["error"]
    assert site.service.floor is before


def test_each_change_names_the_key_that_made_it(start_site, tmp_path):
    (tmp_path / "keys.toml").write_text(
        'planner = "a-key-without-a-name"\n[planners]\n"day shift" = "the-day-shifts-key"'
    )
    site = start_site(SHOP + QUICK_SOLVER + '[http]\nkeys_file = "keys.toml"')
    sync(site, b"order_id,product,Lot\nA,pin,5\n", "column=Lot=quantity", key="the-day-shifts-key")
    rush = {"action": "rush", "order_id": "A", "author": "somebody else"}
    site.post_accepted("/api/planner", rush, key="a-key-without-a-name")
    with JournalReader(site.state / "journal.sqlite") as journal:
        authors = [(record.kind, record.to_event().author) for _, record in journal.entries()]
    assert authors == [("shop", None), ("order", "day shift"), ("shop", "day shift"), ("planner", "planner")]


@pytest.fixture
def send(tmp_path):
    """A function that writes a file and gives it to `flowdispatch send`."""

    def run(site, data, *arguments):
        (tmp_path / "export.csv").write_bytes(data)
        return run_in_process(tmp_path, "send", "export.csv", "--broker", site.broker.url, *arguments)

    with capture_logs():
        yield run


def test_the_command_previews_syncs_and_has_the_mapping_remembered(start_site, mosquitto, send):
    site = start_site("# Our line\n" + SHOP + QUICK_SOLVER, broker=mosquitto)
    table = b"Ticket,Item,Qty,Wanted\nA,pin,5,2031-03-14\nB,pin,6,\n"
    refused = send(site, table, "--sync")
    assert (refused.returncode, "no column for order_id" in refused.stderr) == (2, True)
    mapping = ("--column", "Ticket=order_id", "--column", "wanted=due")
    preview = send(site, table, "--sync", "--dry-run", *mapping)
    assert [" ".join(line.split()) for line in preview.stdout.splitlines()] == [
        "row 2 A new: product pin, quantity 5, due 2031-03-14",
        "row 3 B new: product pin, quantity 6",
        "",
        "Dry run, so nothing was changed: 2 new.",
    ]
    assert (open_ids(site), "Ticket" in site.shop_file.read_text()) == (set(), False)
    assert send(site, table, "--sync", *mapping).returncode == 0
    assert site.shop_file.read_text().startswith("# Our line")

    changed = send(site, b"Ticket,Item,Qty,Wanted\nA,pin,7,\nC,pim,1,\n", "--sync", "--json")
    effects = [each["effect"] for each in json.loads(changed.stdout)["rows"]]
    assert (changed.returncode, effects) == (1, ["rejected", "changed", "missing_cancelled"])
    assert site.service.floor.orders["A"].due is not None

    # A plain send uses and extends the daemon's mapping, and cancels nothing.
    assert send(site, b"Ticket,Item,Lot\nD,pin,2\n", "--column", "Lot=quantity").returncode == 0
    assert send(site, b"Ticket,Item,Lot\nE,pin,2\n").returncode == 0
    assert open_ids(site) == {"A", "D", "E"}

    site.stop()
    offline = send(site, table, "--sync", "--shop", "shop.toml", "--timeout", "0.2")
    assert (offline.returncode, "no answer on flowdispatch/line/sync/answer" in offline.stderr) == (3, True)


def test_a_malformed_request_is_answered_with_its_cause(start_site, mosquitto, connect):
    site = start_site(broker=mosquitto)
    client = connect(mosquitto.port)
    client._client.subscribe("flowdispatch/line/sync/#")
    eventually(lambda: client.all("sync/format"))
    requests = ["[]", '{"request_id": "1", "file": "%%"}', '{"request_id": "2", "missing": "drop"}']
    for payload in requests:
        client._client.publish("flowdispatch/line/sync/request", payload, qos=1)
    eventually(lambda: len(client.all("sync/answer")) == len(requests))
    answers = [(each["request_id"], each["error"].partition(":")[0]) for each in client.all("sync/answer")]
    assert (answers, open_ids(site)) == ([(None, "payload"), ("1", "file"), ("2", "missing")], set())
