"""`flowdispatch send` through a real Mosquitto, to a daemon that works, is down or is killed."""

import json
import signal
import subprocess
import threading

import pytest
from structlog.testing import capture_logs

from flowdispatch.adapters.mqtt.order_sender import MAX_UNANSWERED
from flowdispatch.shop.events import ForgetEvent
from flowdispatch.shop.values import format_instant
from tests.support.command import PROGRAM, run_in_process
from tests.support.line_shop import PREFIX, SHOP
from tests.support.table_samples import make_workbook
from tests.support.waiting import WAIT_LIMIT_S, eventually
from tests.support.web import QUICK_SOLVER

HEADER = "order_id,product,quantity,action\n"


def table(count):
    return HEADER + "".join(f"A-{n},pin,{n + 1},\n" for n in range(count))


@pytest.fixture
def send(tmp_path):
    def run(content, broker, *arguments):
        (tmp_path / "orders.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        done = run_in_process(tmp_path, "send", "orders.csv", "--broker", broker.url, *arguments)
        if "--json" in arguments and done.stdout:
            done.fetch_json = json.loads(done.stdout)
            done.statuses = [row["status"] for row in done.fetch_json["rows"]]
        return done

    # A daemon in this process would log into the command's output.
    with capture_logs():
        yield run


def test_an_export_is_sent_to_the_one_daemon_and_reported_by_row(start_site, send):
    site = start_site(SHOP + QUICK_SOLVER + '[mqtt]\nprefix = "plant/hall 2/line"')
    rows = [["0071", "PIN", "2382,67", "14/03/2027"], ["0072", "pim", 1], ["[b]\x7f", "pin", 1e11], ["0074", "pin", 4]]
    book = make_workbook([["Open orders"], [], ["Order No", "Item", "Qty", "Due Date"], *rows])
    dry = send(book, site.broker, "--dry-run", "--json")
    assert (dry.returncode, dry.statuses, site.service.floor.orders) == (1, ["valid", "rejected", "valid", "valid"], {})

    done = send(book, site.broker)
    assert done.returncode == 1
    assert [" ".join(line.split()) for line in done.stdout.splitlines()] == [
        "row 4 0071 accepted",
        "row 5 0072 rejected: column 'Item' (cell B5): unknown product 'pim'; did you mean 'pin'?",
        "row 6 [b]\\x7f rejected: quantity: 100000000000 would take more than 10 years",
        "row 7 0074 accepted",
        "",
        f"4 rows (to plant/hall 2/line on {site.broker.url}): 2 accepted, 2 rejected",
        "Rejected: rows 5 to 6. Mend the file and send it again.",
    ]
    first, shop = site.service.floor.orders["0071"], site.service.floor.shop
    assert (first.product, first.quantity) == ("pin", 2382.67)
    assert format_instant(first.due, shop.zone) == "2027-03-15T00:00:00.000+07:00"

    uploaded = site.post("/api/board/preview", book).fetch_json["rows"]
    assert [row["effect"] for row in uploaded] == ["same", "error", "error", "same"]

    ambiguous = "order_id,product,quantity,due\nB,pin,1,03/04/2027"
    assert "--date-order" in send(ambiguous, site.broker).stdout and "B" not in site.service.floor.orders
    assert send(ambiguous, site.broker, "--date-order", "dmy", "--shop", "shop.toml").returncode == 0


def test_each_version_of_a_file_takes_effect_and_an_old_one_brings_no_finished_work_back(start_site, mosquitto, send):
    site = start_site(broker=mosquitto)

    def state_after(rows, *more):
        done = send(HEADER + rows, mosquitto, "--json", *more)
        assert done.returncode == 0, done.stdout
        return done.statuses, {order.id: order.quantity for order in site.service.floor.open_orders()}

    for quantity in (10, 10, 20, 10, 20):
        assert state_after(f"A,pin,{quantity},") == (["accepted"], {"A": quantity})
    assert state_after("A,,,cancel") == state_after("A,,,cancel") == (["accepted"], {})
    assert state_after("A,pin,10,") == (["accepted"], {"A": 10})
    site.tell("/api/progress/lathe", {"order_id": "A", "action": "finish"})
    assert state_after("A,pin,10,") == (["accepted"], {})
    site.service.submit(ForgetEvent(before=site.service.now() + 1)).result()
    for row in ("A,pin,10,", "A,pin,20,", "A,,,cancel"):
        assert state_after(row) == (["duplicate"], {})
    assert state_after("A,pin,10,", "--again") == (["accepted"], {"A": 10})

    own = "event id,order id,product,quantity\ne-1,C,pin,1\ne-1,D,pin,1"
    assert send(own, mosquitto, "--json").statuses == ["accepted", "rejected"]
    assert send(own, mosquitto, "--json").statuses == ["duplicate", "rejected"]


def test_every_row_arrives_in_order_though_the_daemon_is_late_and_killed_and_the_broker_restarts(
    start_daemon, start_site, start_mosquitto, connect, tmp_path
):
    broker, count = start_mosquitto(f"max_queued_messages {2 * MAX_UNANSWERED + 20}"), 700
    (tmp_path / "orders.csv").write_text(table(count))
    command = [*PROGRAM, "send", "orders.csv", "--broker", broker.url, "--json", "--timeout", str(4 * WAIT_LIMIT_S)]
    sender = subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    try:
        assert "no daemon is online" in sender.stderr.readline()
        terminal, daemon = connect(broker.port), start_daemon(broker.url, SHOP + QUICK_SOLVER, ["--http", "off"])
        eventually(lambda: len(terminal.all("ack")) >= 20)
        daemon.kill()
        broker.stop()
        broker.start()
        site = start_site(broker=broker)
        report = json.loads(sender.communicate(timeout=4 * WAIT_LIMIT_S)[0])
    finally:
        sender.kill()
        sender.communicate()
    assert (sender.returncode, report["counts"]["accepted"], report["error"]) == (0, count, None)
    assert "dropped for client flowdispatch" not in broker.log
    assert list(site.service.floor.orders) == [f"A-{n}" for n in range(count)]


def answering(terminal, heard, answers):
    """Stands for a daemon that answers only the messages for which `answers(order_id, attempt)` is true."""

    def hear(client, _, message):
        heard.append(json.loads(message.payload))
        order_id = heard[-1]["order_id"]
        if answers(order_id, sum(each["order_id"] == order_id for each in heard)):
            ack = {"event_id": heard[-1]["event_id"], "status": "accepted", "error": None}
            for payload in ("[]", json.dumps(ack | {"event_id": "another's"}), json.dumps(ack)):
                client.publish(f"{PREFIX}/ack", payload)

    subscribed = threading.Event()
    terminal._client.on_subscribe = lambda *_: subscribed.set()
    terminal._client.message_callback_add(f"{PREFIX}/in/order", hear)
    terminal._client.subscribe(f"{PREFIX}/in/order", 1)
    assert subscribed.wait(WAIT_LIMIT_S)


def test_a_lost_message_is_sent_again_under_its_id(mosquitto, connect, send, tmp_path):
    (tmp_path / "shop.toml").write_text(SHOP)
    answering(connect(mosquitto.port), heard := [], lambda order_id, attempt: (order_id, attempt) != ("A-1", 1))
    assert send(table(3), mosquitto, "--shop", "shop.toml", "--json").statuses == ["accepted"] * 3
    repeated = [each for each in heard if each["order_id"] == "A-1"]
    assert len(repeated) > 1 and all(each == repeated[0] for each in repeated)


def test_when_it_is_stopped_it_says_which_rows_are_unconfirmed_and_which_were_not_sent(mosquitto, connect, tmp_path):
    (tmp_path / "shop.toml").write_text(SHOP)
    (tmp_path / "orders.csv").write_text(table(MAX_UNANSWERED + 10))
    answering(connect(mosquitto.port), heard := [], lambda order_id, _: order_id in ("A-0", "A-1"))
    command = [*PROGRAM, "send", "orders.csv", "--shop", "shop.toml", "--broker", mosquitto.url]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as sender:
        eventually(lambda: len({each["order_id"] for each in list(heard)}) == MAX_UNANSWERED + 2)
        sender.send_signal(signal.SIGTERM)
        shown, _ = sender.communicate(timeout=WAIT_LIMIT_S)
    assert sender.returncode == 130
    assert (
        f"Unconfirmed: rows 4 to {MAX_UNANSWERED + 3}." in shown
        and f"Unsent: rows {MAX_UNANSWERED + 4} to {MAX_UNANSWERED + 11}." in shown
    )


def test_it_gives_up_with_the_cause_when_nobody_answers(mosquitto, connect, send, tmp_path):
    (tmp_path / "shop.toml").write_text(SHOP)

    def outcome(*more):
        done = send(table(2), mosquitto, "--json", "--timeout", "0.3", *more)
        assert done.returncode == 3 and done.fetch_json["error"] in done.stderr
        return done.statuses, done.fetch_json["error"].removeprefix(f"{mosquitto.url}: ")

    assert outcome() == (["unsent"] * 2, "no daemon is online")
    statuses, cause = outcome("--shop", "shop.toml")
    assert statuses == ["unconfirmed", "unsent"] and cause.startswith(f"no answer on {PREFIX}/ack")

    def retain(prefix, state):
        catalogue = {"name": "line", "timezone": "UTC", "products": ["pin"]}
        for topic, message in (("catalogue", catalogue), ("status", {"state": state})):
            client.publish(f"{prefix}/{topic}", json.dumps(message), 1, retain=True).wait_for_publish(WAIT_LIMIT_S)

    client = connect(mosquitto.port)._client
    retain(PREFIX, "offline")
    assert outcome("--prefix", PREFIX) == (["unsent"] * 2, f"the daemon on {PREFIX} is offline")
    retain("flowdispatch/a", "online")
    retain("flowdispatch/b", "online")
    assert "flowdispatch/a and flowdispatch/b; choose one with --prefix" in send(table(1), mosquitto).stderr

    mosquitto.stop()
    assert outcome()[1].startswith("nothing listens there")
    dry = send(table(1), mosquitto, "--dry-run")
    assert dry.returncode == 0 and "the products are not checked" in dry.stderr
    for content, cause in ((HEADER, "no orders below the header"), ("job,cut\nA,1", "no column for product")):
        done = send(content, mosquitto)
        assert (done.returncode, done.stdout) == (2, "") and cause in done.stderr


def test_a_refused_login_is_not_waited_for(start_mosquitto, send, tmp_path):
    (tmp_path / "passwords").write_text("")
    done = send(table(1), start_mosquitto(f"password_file {tmp_path / 'passwords'}"))
    assert done.returncode == 3 and "user name and password" in done.stderr and "waiting" not in done.stderr
