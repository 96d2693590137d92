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


def orders_csv(count):
    """Return a CSV file with `count` valid orders."""
    return HEADER + "".join(f"A-{n},pin,{n + 1},\n" for n in range(count))


@pytest.fixture
def send(tmp_path):
    """A function that writes a file and sends it. With `--json`, its result also has `report` and `statuses`."""

    def run(content, broker, *arguments):
        (tmp_path / "orders.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        done = run_in_process(tmp_path, "send", "orders.csv", "--broker", broker.url, *arguments)
        if "--json" in arguments and done.stdout:
            done.report = json.loads(done.stdout)
            done.statuses = [row["status"] for row in done.report["rows"]]
        return done

    # A daemon in this process would log into the command's output.
    with capture_logs():
        yield run


def test_an_export_is_sent_to_the_one_daemon_and_reported_by_row(start_site, send):
    site = start_site(SHOP + QUICK_SOLVER + '[mqtt]\nprefix = "plant/hall 2/line"')
    rows = [["0071", "PIN", "2382,67", "14/03/2027"], ["0072", "pim", 1], ["[b]\x7f", "pin", 1e11], ["0074", "pin", 4]]
    workbook = make_workbook([["Open orders"], [], ["Order No", "Item", "Qty", "Due Date"], *rows])
    dry = send(workbook, site.broker, "--dry-run", "--json")
    assert (dry.returncode, dry.statuses, site.service.floor.orders) == (1, ["valid", "rejected", "valid", "valid"], {})

    done = send(workbook, site.broker)
    assert done.returncode == 1
    assert [" ".join(line.split()) for line in done.stdout.splitlines()] == [
        "row 4 0071 accepted",
        "row 5 0072 rejected: column 'Item' (cell B5): unknown product 'pim'; did you mean 'pin'?",
        "row 6 [b]\\x7f rejected: quantity: 100000000000 would take more than 10 years",
        "row 7 0074 accepted",
        "",
        f"4 rows (to plant/hall 2/line on {site.broker.url}): 2 accepted, 2 rejected",
        "Rejected: rows 5 to 6. Correct the file and send it again.",
    ]
    first = site.service.floor.orders["0071"]
    assert (first.product, first.quantity) == ("pin", 2382.67)
    assert format_instant(first.due, site.service.floor.shop.zone) == "2027-03-15T00:00:00.000+07:00"

    counts = site.post("/api/board/sync?dry_run=true", workbook).json["counts"]
    assert (counts["unchanged"], counts["rejected"]) == (2, 2)

    ambiguous = "order_id,product,quantity,due\nB,pin,1,03/04/2027"
    assert "--date-order" in send(ambiguous, site.broker).stdout and "B" not in site.service.floor.orders
    assert send(ambiguous, site.broker, "--date-order", "dmy", "--shop", "shop.toml").returncode == 0


def test_each_version_of_a_file_takes_effect_and_an_old_one_brings_no_finished_work_back(start_site, mosquitto, send):
    site = start_site(broker=mosquitto)

    def state_after(rows, *arguments):
        done = send(HEADER + rows, mosquitto, "--json", *arguments)
        assert done.returncode == 0, done.stdout
        return done.statuses, {order.id: order.quantity for order in site.service.floor.open_orders()}

    for quantity in (10, 10, 20, 10, 20):
        assert state_after(f"A,pin,{quantity},") == (["accepted"], {"A": quantity})
    assert state_after("A,,,cancel") == state_after("A,,,cancel") == (["accepted"], {})
    assert state_after("A,pin,10,") == (["accepted"], {"A": 10})
    site.post_accepted("/api/progress/lathe", {"order_id": "A", "action": "finish"})
    assert state_after("A,pin,10,") == (["accepted"], {})
    site.service.submit(ForgetEvent(before=site.service.now() + 1)).result()
    for row in ("A,pin,10,", "A,pin,20,", "A,,,cancel"):
        assert state_after(row) == (["duplicate"], {})
    assert state_after("A,pin,10,", "--again") == (["accepted"], {"A": 10})

    with_own_ids = "event id,order id,product,quantity\ne-1,C,pin,1\ne-1,D,pin,1"
    assert send(with_own_ids, mosquitto, "--json").statuses == ["accepted", "rejected"]
    assert send(with_own_ids, mosquitto, "--json").statuses == ["duplicate", "rejected"]


def test_every_row_arrives_in_order_though_the_daemon_is_late_and_killed_and_the_broker_restarts(
    start_daemon, start_site, start_mosquitto, connect, tmp_path
):
    broker = start_mosquitto(f"max_queued_messages {2 * MAX_UNANSWERED + 20}")
    count = 700
    (tmp_path / "orders.csv").write_text(orders_csv(count))
    command = [*PROGRAM, "send", "orders.csv", "--broker", broker.url, "--json", "--timeout", str(4 * WAIT_LIMIT_S)]
    sender = subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    try:
        assert "no daemon is online" in sender.stderr.readline()
        terminal = connect(broker.port)
        daemon = start_daemon(broker.url, SHOP + QUICK_SOLVER, ["--http", "off"])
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


def start_fake_daemon(terminal, should_answer):
    """Make the client answer the orders for which `should_answer(order_id, attempt)` is true.

    Returns the list to which every received order is added.
    """

    received = []

    def on_order(client, _, message):
        order = json.loads(message.payload)
        received.append(order)
        attempt = sum(each["order_id"] == order["order_id"] for each in received)
        if should_answer(order["order_id"], attempt):
            ack = {"event_id": order["event_id"], "status": "accepted", "error": None}
            # The sender must ignore the first two payloads.
            for payload in ("[]", json.dumps(ack | {"event_id": "another's"}), json.dumps(ack)):
                client.publish(f"{PREFIX}/ack", payload)

    subscribed = threading.Event()
    terminal._client.on_subscribe = lambda *_: subscribed.set()
    terminal._client.message_callback_add(f"{PREFIX}/in/order", on_order)
    terminal._client.subscribe(f"{PREFIX}/in/order", 1)
    assert subscribed.wait(WAIT_LIMIT_S)
    return received


def test_a_lost_message_is_sent_again_under_its_id(mosquitto, connect, send, tmp_path):
    (tmp_path / "shop.toml").write_text(SHOP)
    received = start_fake_daemon(connect(mosquitto.port), lambda order_id, attempt: (order_id, attempt) != ("A-1", 1))
    assert send(orders_csv(3), mosquitto, "--shop", "shop.toml", "--json").statuses == ["accepted"] * 3
    repeated = [each for each in received if each["order_id"] == "A-1"]
    assert len(repeated) > 1 and all(each == repeated[0] for each in repeated)


def test_when_it_is_stopped_it_says_which_rows_are_unconfirmed_and_which_were_not_sent(mosquitto, connect, tmp_path):
    (tmp_path / "shop.toml").write_text(SHOP)
    (tmp_path / "orders.csv").write_text(orders_csv(MAX_UNANSWERED + 10))
    received = start_fake_daemon(connect(mosquitto.port), lambda order_id, _: order_id in ("A-0", "A-1"))
    command = [*PROGRAM, "send", "orders.csv", "--shop", "shop.toml", "--broker", mosquitto.url]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as sender:
        eventually(lambda: len({each["order_id"] for each in list(received)}) == MAX_UNANSWERED + 2)
        sender.send_signal(signal.SIGTERM)
        output, _ = sender.communicate(timeout=WAIT_LIMIT_S)
    assert sender.returncode == 130
    assert f"Unconfirmed: rows 4 to {MAX_UNANSWERED + 3}." in output
    assert f"Unsent: rows {MAX_UNANSWERED + 4} to {MAX_UNANSWERED + 11}." in output


def test_it_gives_up_with_the_cause_when_nobody_answers(mosquitto, connect, send, tmp_path):
    (tmp_path / "shop.toml").write_text(SHOP)

    def outcome(*arguments):
        done = send(orders_csv(2), mosquitto, "--json", "--timeout", "0.3", *arguments)
        assert done.returncode == 3 and done.report["error"] in done.stderr
        return done.statuses, done.report["error"].removeprefix(f"{mosquitto.url}: ")

    assert outcome() == (["unsent"] * 2, "no daemon is online")
    statuses, cause = outcome("--shop", "shop.toml")
    assert statuses == ["unconfirmed", "unsent"] and cause.startswith(f"no answer on {PREFIX}/ack")

    def publish_daemon_topics(prefix, state):
        catalogue = {"name": "line", "timezone": "UTC", "products": ["pin"]}
        for topic, message in (("catalogue", catalogue), ("status", {"state": state})):
            client.publish(f"{prefix}/{topic}", json.dumps(message), 1, retain=True).wait_for_publish(WAIT_LIMIT_S)

    client = connect(mosquitto.port)._client
    publish_daemon_topics(PREFIX, "offline")
    assert outcome("--prefix", PREFIX) == (["unsent"] * 2, f"the daemon on {PREFIX} is offline")
    publish_daemon_topics("flowdispatch/a", "online")
    publish_daemon_topics("flowdispatch/b", "online")
    assert "flowdispatch/a and flowdispatch/b; choose one with --prefix" in send(orders_csv(1), mosquitto).stderr

    mosquitto.stop()
    assert outcome()[1].startswith("nothing listens there")
    dry = send(orders_csv(1), mosquitto, "--dry-run")
    assert dry.returncode == 0 and "the products are not checked" in dry.stderr
    for content, cause in ((HEADER, "no orders below the header"), ("job,cut\nA,1", "no column for product")):
        done = send(content, mosquitto)
        assert (done.returncode, done.stdout) == (2, "") and cause in done.stderr


def test_a_refused_login_is_not_waited_for(start_mosquitto, send, tmp_path):
    (tmp_path / "passwords").write_text("")
    done = send(orders_csv(1), start_mosquitto(f"password_file {tmp_path / 'passwords'}"))
    assert done.returncode == 3 and "user name and password" in done.stderr and "waiting" not in done.stderr
