"""Tests the whole daemon inside the test's process, against a real Mosquitto."""

import re
import shutil
import subprocess
import threading
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import pytest
from structlog.testing import capture_logs

from flowdispatch.adapters.mqtt.embedded_broker import EmbeddedBroker
from flowdispatch.daemon.clock import Clock
from flowdispatch.daemon.planner import Planner
from flowdispatch.daemon.service import Service
from flowdispatch.shop.events import OrderEvent
from flowdispatch.shop.settings.sections import Settings
from flowdispatch.shop.values import parse_instant
from flowdispatch.solver import api
from flowdispatch.solver.replan import quick_replan, retime
from tests.support.line_shop import order, shop
from tests.support.paths import ROOT
from tests.support.waiting import WAIT_LIMIT_S, eventually


@pytest.fixture
def serve(tmp_path, kernels):
    """Return a context manager that runs a `Service`. Its further keywords are sections of the settings."""

    @contextmanager
    def running(url, of_shop=None, *, clock=None, planner=None, online=True, **sections):
        settings = Settings.model_validate({"solver": {"iterations": 3}} | sections)
        with Service(
            of_shop or shop(), settings, broker=url, state=tmp_path, clock=clock or Clock(), planner=planner
        ) as service:
            assert not online or service.wait_online(WAIT_LIMIT_S)
            yield service
        assert not service.failed.is_set()

    return running


def logged_causes(logs):
    """Return the `cause` fields of all captured log records as one text."""
    return " ".join(record.get("cause", "") for record in list(logs))


def test_bad_messages_are_rejected_with_their_cause_and_the_next_good_one_works(mosquitto, serve, connect):
    with serve(mosquitto.url):
        client = connect(mosquitto.port)
        # More than the broker has in flight at once: each must be confirmed, or the rest never come.
        for _ in range(30):
            client.publish("order", b"\xff")
        eventually(lambda: len(client.all("ack")) == 30)
        for topic, message, error in [
            ("order", order("A", -1), "quantity: input should be greater than 0"),
            ("order", order("A", product="pim"), "product: unknown product 'pim'; did you mean 'pin'?"),
            ("machine/saw-9", {"state": "down"}, "machine: unknown machine 'saw-9'"),
            ("progress/lathe", {"order_id": "A", "action": "start"}, "order_id: unknown order 'A'"),
            ("orders", order("A"), "topic: 'in/orders'"),
        ]:
            ack = client.ask(topic, message | {"event_id": "e"})
            assert (ack["event_id"], ack["status"]) == ("e", "rejected")
            assert ack["error"].startswith(error)
        assert client.ask("order", order("A", event_id="e"))["status"] == "accepted"
        assert client.wait_for_latest("plan", last_event_id="e")["plan_id"] == 2


def test_an_id_has_one_effect_and_an_event_that_changes_nothing_makes_no_plan(mosquitto, serve, connect):
    with serve(mosquitto.url) as service:
        client = connect(mosquitto.port)
        answers = [service.submit(OrderEvent(**order("A", quantity, event_id="e"))) for quantity in (10, 20)]
        assert [answer.result(WAIT_LIMIT_S)["status"] for answer in answers] == ["accepted", "duplicate"]
        plan = client.wait_for_latest("plan", last_event_id="e", makespan=30)
        assert client.ask("order", order("A"))["status"] == "accepted"
        assert client.ask("machine/lathe", {"state": "up"})["status"] == "accepted"
        assert client.send_for_plan("order", order("B"))["plan_id"] == plan["plan_id"] + 1


def test_names_may_hold_any_character(mosquitto, serve, connect):
    odd_name = 'Säge 3/4" +#%41'
    escaped = 'Säge 3%2F4" %2B%23%2541'
    stages = [{"name": "cutting", "machines": [odd_name]}, {"name": "turning", "machines": ["lathe"]}]
    with serve(mosquitto.url, shop(name="a/b", stages=stages)):
        client = connect(mosquitto.port, "flowdispatch/a%2Fb")
        client.send_for_plan("order", order("PO/1\n#"))
        client.send_for_plan(f"machine/{escaped}", {"state": "down"})
        assert client.wait_for_latest(f"dispatch/{escaped}", state="down")["machine"] == odd_name
        assert client.wait_for_latest("order/PO%2F1%0A%23")["order_id"] == "PO/1\n#"


def test_a_retained_message_counts_once(mosquitto, serve, connect):
    client = connect(mosquitto.port)
    client.publish("order", order("A"), retain=True).wait_for_publish()
    with serve(mosquitto.url):
        client.wait_for_latest("plan", open_orders=1)
        client.ask("machine/lathe", {"state": "down"}, retain=True)
        client.send_for_plan("machine/lathe", {"state": "up"})
        client.send_for_plan("order", {"order_id": "A", "action": "cancel"})
    client.wait_for_latest("status", state="offline")
    client.heard.clear()
    with serve(mosquitto.url):
        eventually(lambda: len(client.all("ack")) == 2)
        assert {ack["status"] for ack in client.all("ack")} == {"duplicate"}
        assert client.send_for_plan("order", order("B"))["open_orders"] == 1
        assert client.wait_for_latest("dispatch/lathe")["state"] == "up"

    mosquitto.stop()
    client = connect(mosquitto.start().port)
    client.publish("machine/lathe", {"state": "down"}, retain=True).wait_for_publish()
    with serve(mosquitto.url):
        client.wait_for_latest("dispatch/lathe", state="down")


def test_it_waits_for_an_absent_broker_and_tells_a_restarted_one_only_the_present(mosquitto, serve, connect):
    mosquitto.stop()
    with capture_logs() as logs, serve(mosquitto.url, online=False) as service:
        eventually(lambda: "is the broker running?" in logged_causes(logs))
        assert not service.wait_online(0)
        client = connect(mosquitto.start().port)
        client.wait_for_latest("status", state="online")
        client.send_for_plan("order", order("A"))

        mosquitto.stop()
        eventually(lambda: "the connection was lost" in logged_causes(logs))
        for count, name in enumerate("BC", 2):
            service.submit(OrderEvent(**order(name)))
            eventually(lambda count=count: any(record.get("open_orders") == count for record in list(logs)))
        client = connect(mosquitto.start().port)
        client.wait_for_latest("status", state="online")
        client.wait_for_latest("order/A", status="planned")
        assert client.wait_for_latest("plan") and {plan["open_orders"] for plan in client.all("plan")} == {3}
        assert client.send_for_plan("order", order("D"))["open_orders"] == 4


def test_the_list_of_a_removed_machine_is_cleared_even_if_the_broker_was_away(mosquitto, serve, connect):
    client = connect(mosquitto.port)
    with serve(mosquitto.url):
        client.send_for_plan("order", order("A"))
        client.send_for_plan("progress/saw-2", {"order_id": "A", "action": "start"})
    smaller = shop(stages=[{"name": "cutting", "machines": ["saw-1"]}, {"name": "turning", "machines": ["lathe"]}])
    with serve(mosquitto.url.replace("mqtt:", "mqtts:"), smaller, online=False):
        pass
    with serve(mosquitto.url, smaller):
        client.wait_until_cleared("dispatch/saw-2")
        eventually(lambda: client.queue("saw-1") == ["A"], lambda: client.heard)


def test_time_alone_moves_the_plan_and_clears_old_orders(mosquitto, serve, connect):
    line = shop(shifts=[{"start": f"{hour}:00", "end": f"{hour}:50"} for hour in range(24)], repair_time=20)
    clock = Clock(speed=3000, start=parse_instant("2027-03-01T05:00", line.zone))
    client = connect(mosquitto.port)
    with serve(mosquitto.url, line, clock=clock, dispatch={"keep_closed_hours": 0.5}):
        client.send_for_plan("order", order("A"))
        client.send_for_plan("order", order("B"))
        client.send_for_plan("order", {"order_id": "B", "action": "cancel"})
        client.send_for_plan("machine/lathe", {"state": "down"})
        for words in "the shift ended", "the repair of lathe is overdue", "has not started order A as planned":
            eventually(
                lambda words=words: any(words in plan["reason"] for plan in client.all("plan")),
                lambda words=words: words,
            )
        client.wait_for_latest("alarm", kind="repair_overdue")
        client.wait_until_cleared("order/B")
        assert client.wait_for_latest("order/A")["status"] == "planned"


def test_a_corrupt_plan_raises_an_alarm_and_never_goes_out(mosquitto, serve, connect):
    def drop_last_operation(*arguments):
        plan = quick_replan(*arguments)
        return replace(plan, operations=plan.operations[:-1])

    with serve(mosquitto.url, planner=Planner(quick_replan=drop_last_operation)):
        client = connect(mosquitto.port)
        client.send_for_plan("order", order("A"))
        assert "step 2 of order 'A' is missing" in client.wait_for_latest("alarm", kind="check_failed")["message"]
        assert client.queue("lathe") == ["A"]


def test_a_search_gives_way_to_an_event_and_its_best_is_carried_over(mosquitto, serve, connect):
    searching = threading.Event()

    def search_until_cancelled(workload, options, *, start, cancel, **_):
        if len(workload.jobs) != 2:
            return SimpleNamespace(plan=start)
        searching.set()
        cancel.wait()
        return api.follow_sequence(workload, ["urgent", "long"])

    def append_new_orders(workload, previous, *_):
        return retime(workload, previous)

    with serve(mosquitto.url, planner=Planner(solve=search_until_cancelled, quick_replan=append_new_orders)):
        client = connect(mosquitto.port)
        client.send_for_plan("order", order("long", 100))
        client.send_for_plan("order", order("urgent", 1, due="2001-01-01"))
        assert searching.wait(WAIT_LIMIT_S)
        assert client.queue("lathe") == ["long", "urgent"]
        client.send_for_plan("order", order("new"))
        assert client.wait_for_latest("plan", reason="the search found a better plan")["open_orders"] == 3
        assert client.queue("lathe")[0] == "urgent"


def test_a_search_that_fails_raises_an_alarm_and_the_quick_replan_stands(mosquitto, serve, connect):
    def failing_search(*_, **__):
        raise MemoryError

    with serve(mosquitto.url, planner=Planner(solve=failing_search)):
        client = connect(mosquitto.port)
        client.send_for_plan("order", order("A"))
        assert "MemoryError" in client.wait_for_latest("alarm", kind="solver_failed")["message"]
        assert client.send_for_plan("order", order("B"))["open_orders"] == 2


@pytest.fixture
def certificates(tmp_path):
    """Paths by file name: a CA, and certificates for the broker, for a broker with another name, and for a client."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    for name in "ca", "broker", "misnamed", "client":
        command = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
        command += f" -keyout {name}.key -out {name}.crt -addext "
        if name == "ca":
            command += "keyUsage=keyCertSign"
        else:
            host = "IP:127.0.0.1" if name == "broker" else "DNS:another.invalid"
            command += f"subjectAltName={host} -CA ca.crt -CAkey ca.key"
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    return {path.name: str(path) for path in tmp_path.iterdir()}


def test_tls_verifies_the_broker_and_shows_a_client_certificate(start_mosquitto, certificates, serve, connect):
    files = certificates
    lines = f"cafile {files['ca.crt']}", f"certfile {files['broker.crt']}", f"keyfile {files['broker.key']}"
    plain = start_mosquitto(*lines)
    strict = start_mosquitto(*lines, "require_certificate true")
    misnamed = start_mosquitto(f"certfile {files['misnamed.crt']}", f"keyfile {files['misnamed.key']}")
    with_ca = {"ca_file": files["ca.crt"]}
    for url, options, cause in [
        (f"mqtts://127.0.0.1:{plain.port}", {}, "its certificate is not trusted"),
        (f"mqtts://127.0.0.1:{misnamed.port}", with_ca, "address mismatch"),
        (f"mqtt://127.0.0.1:{plain.port}", {}, "it may need TLS"),
        (f"mqtts://127.0.0.1:{strict.port}", with_ca, "client certificate"),
    ]:
        with capture_logs() as logs, serve(url, online=False, mqtt=options) as service:
            eventually(lambda cause=cause: cause in logged_causes(logs), lambda: logs)
            assert not service.wait_online(0)
    with serve(f"mqtts://127.0.0.1:{plain.port}", mqtt=with_ca):
        connect(plain.port, prepare=lambda client: client.tls_set(files["ca.crt"])).wait_for_latest(
            "status", state="online"
        )
    with_client_certificate = with_ca | {
        "cert_file": files["client.crt"],
        "key_file": files["client.key"],
        "prefix": "plant/7",
    }
    with serve(f"mqtts://127.0.0.1:{strict.port}", mqtt=with_client_certificate):
        identity = files["ca.crt"], files["client.crt"], files["client.key"]
        client = connect(strict.port, "plant/7", lambda client: client.tls_set(*identity))
        assert client.send_for_plan("order", order("A"))["open_orders"] == 1


def test_the_embedded_broker_sends_a_client_only_what_it_subscribed_to(serve, connect):
    with EmbeddedBroker(0) as broker, serve(broker.url):
        connect(broker.port).wait_for_latest("status", state="online")
        other_client = connect(broker.port, "another/line")
        connect(broker.port).send_for_plan("order", order("A"))
        assert other_client.heard == []


def test_a_session_kept_from_another_prefix_brings_no_messages_from_there(mosquitto, serve, connect):
    with serve(mosquitto.url, mqtt={"client_id": "same", "prefix": "old"}):
        pass
    connect(mosquitto.port, "old").publish("order", order("A")).wait_for_publish()
    client = connect(mosquitto.port, "new")
    with serve(mosquitto.url, mqtt={"client_id": "same", "prefix": "new"}):
        assert client.send_for_plan("order", order("B"))["open_orders"] == len(client.all("ack")) == 1


def test_the_messages_in_the_manual_are_accepted(mosquitto, serve, connect):
    manual = (ROOT / "docs/reference/mqtt.md").read_text(encoding="utf-8")
    examples = re.findall(r"-t \$P/in/(\S+) -m '(.*)'", manual)
    assert len(examples) >= 5
    with serve(mosquitto.url):
        client = connect(mosquitto.port)
        for topic, payload in examples:
            assert client.ask(topic, payload.encode())["status"] == "accepted", payload
        for topic in "ack", "plan", "dispatch/lathe", "order/A-1":
            assert [key for key in client.wait_for_latest(topic) if f"`{key}`" not in manual] == []
