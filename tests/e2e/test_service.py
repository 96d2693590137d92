"""The whole daemon inside the test's process, against a real Mosquitto."""

import re
import shutil
import subprocess
import threading
from contextlib import contextmanager
from dataclasses import replace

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
    @contextmanager
    def running(url, of=None, *, clock=None, planner=None, online=True, **sections):
        settings = Settings.model_validate({"solver": {"iterations": 3}} | sections)
        with Service(of or shop(), settings, broker=url, state=tmp_path, clock=clock or Clock(), planner=planner) as it:
            assert not online or it.wait_online(WAIT_LIMIT_S)
            yield it
        assert not it.failed.is_set()

    return running


def causes(logs):
    return " ".join(record.get("cause", "") for record in list(logs))


def test_bad_messages_are_rejected_with_their_cause_and_the_next_good_one_works(mosquitto, serve, connect):
    with serve(mosquitto.url):
        terminal = connect(mosquitto.port)
        # More than the broker has in flight at once: each must be confirmed, or the rest never come.
        for _ in range(30):
            terminal.publish("order", b"\xff")
        eventually(lambda: len(terminal.all("ack")) == 30)
        for topic, message, error in [
            ("order", order("A", -1), "quantity: input should be greater than 0"),
            ("order", order("A", product="pim"), "product: unknown product 'pim'; did you mean 'pin'?"),
            ("machine/saw-9", {"state": "down"}, "machine: unknown machine 'saw-9'"),
            ("progress/lathe", {"order_id": "A", "action": "start"}, "order_id: unknown order 'A'"),
            ("orders", order("A"), "topic: 'in/orders'"),
        ]:
            ack = terminal.ask(topic, message | {"event_id": "e"})
            assert (ack["event_id"], ack["status"]) == ("e", "rejected")
            assert ack["error"].startswith(error)
        assert terminal.ask("order", order("A", event_id="e"))["status"] == "accepted"
        assert terminal.latest("plan", last_event_id="e")["plan_id"] == 2


def test_an_id_has_one_effect_and_an_event_that_changes_nothing_makes_no_plan(mosquitto, serve, connect):
    with serve(mosquitto.url) as service:
        terminal = connect(mosquitto.port)
        answers = [service.submit(OrderEvent(**order("A", quantity, event_id="e"))) for quantity in (10, 20)]
        assert [answer.result(WAIT_LIMIT_S)["status"] for answer in answers] == ["accepted", "duplicate"]
        plan = terminal.latest("plan", last_event_id="e", makespan=30)
        assert terminal.ask("order", order("A"))["status"] == "accepted"
        assert terminal.ask("machine/lathe", {"state": "up"})["status"] == "accepted"
        assert terminal.tell("order", order("B"))["plan_id"] == plan["plan_id"] + 1


def test_names_may_hold_any_character(mosquitto, serve, connect):
    odd, escaped = 'Säge 3/4" +#%41', 'Säge 3%2F4" %2B%23%2541'
    stages = [{"name": "cutting", "machines": [odd]}, {"name": "turning", "machines": ["lathe"]}]
    with serve(mosquitto.url, shop(name="a/b", stages=stages)):
        terminal = connect(mosquitto.port, "flowdispatch/a%2Fb")
        terminal.tell("order", order("PO/1\n#"))
        terminal.tell(f"machine/{escaped}", {"state": "down"})
        assert terminal.latest(f"dispatch/{escaped}", state="down")["machine"] == odd
        assert terminal.latest("order/PO%2F1%0A%23")["order_id"] == "PO/1\n#"


def test_a_retained_message_counts_once(mosquitto, serve, connect):
    terminal = connect(mosquitto.port)
    terminal.publish("order", order("A"), retain=True).wait_for_publish()
    with serve(mosquitto.url):
        terminal.latest("plan", open_orders=1)
        terminal.ask("machine/lathe", {"state": "down"}, retain=True)
        terminal.tell("machine/lathe", {"state": "up"})
        terminal.tell("order", {"order_id": "A", "action": "cancel"})
    terminal.latest("status", state="offline")
    terminal.heard.clear()
    with serve(mosquitto.url):
        eventually(lambda: len(terminal.all("ack")) == 2)
        assert {ack["status"] for ack in terminal.all("ack")} == {"duplicate"}
        assert terminal.tell("order", order("B"))["open_orders"] == 1
        assert terminal.latest("dispatch/lathe")["state"] == "up"

    mosquitto.stop()
    terminal = connect(mosquitto.start().port)
    terminal.publish("machine/lathe", {"state": "down"}, retain=True).wait_for_publish()
    with serve(mosquitto.url):
        terminal.latest("dispatch/lathe", state="down")


def test_it_waits_for_an_absent_broker_and_tells_a_restarted_one_only_the_present(mosquitto, serve, connect):
    mosquitto.stop()
    with capture_logs() as logs, serve(mosquitto.url, online=False) as service:
        eventually(lambda: "is the broker running?" in causes(logs))
        assert not service.wait_online(0)
        terminal = connect(mosquitto.start().port)
        terminal.latest("status", state="online")
        terminal.tell("order", order("A"))

        mosquitto.stop()
        eventually(lambda: "the connection was lost" in causes(logs))
        for count, name in enumerate("BC", 2):
            service.submit(OrderEvent(**order(name)))
            eventually(lambda count=count: any(record.get("open_orders") == count for record in list(logs)))
        terminal = connect(mosquitto.start().port)
        terminal.latest("status", state="online")
        terminal.latest("order/A", status="planned")
        assert terminal.latest("plan") and {plan["open_orders"] for plan in terminal.all("plan")} == {3}
        assert terminal.tell("order", order("D"))["open_orders"] == 4


def test_the_list_of_a_removed_machine_is_cleared_even_if_the_broker_was_away(mosquitto, serve, connect):
    terminal = connect(mosquitto.port)
    with serve(mosquitto.url):
        terminal.tell("order", order("A"))
        terminal.tell("progress/saw-2", {"order_id": "A", "action": "start"})
    smaller = shop(stages=[{"name": "cutting", "machines": ["saw-1"]}, {"name": "turning", "machines": ["lathe"]}])
    with serve(mosquitto.url.replace("mqtt:", "mqtts:"), smaller, online=False):
        pass
    with serve(mosquitto.url, smaller):
        terminal.cleared("dispatch/saw-2")
        eventually(lambda: terminal.queue("saw-1") == ["A"], lambda: terminal.heard)


def test_time_alone_moves_the_plan_and_clears_old_orders(mosquitto, serve, connect):
    line = shop(shifts=[{"start": f"{hour}:00", "end": f"{hour}:50"} for hour in range(24)], repair_time=20)
    clock = Clock(speed=3000, start=parse_instant("2027-03-01T05:00", line.zone))
    terminal = connect(mosquitto.port)
    with serve(mosquitto.url, line, clock=clock, dispatch={"keep_closed_hours": 0.5}):
        terminal.tell("order", order("A"))
        terminal.tell("order", order("B"))
        terminal.tell("order", {"order_id": "B", "action": "cancel"})
        terminal.tell("machine/lathe", {"state": "down"})
        for words in "the shift ended", "the repair of lathe is overdue", "has not started order A as planned":
            eventually(lambda words=words: any(words in plan["reason"] for plan in terminal.all("plan")), words.lower)
        terminal.latest("alarm", kind="repair_overdue")
        terminal.cleared("order/B")
        assert terminal.latest("order/A")["status"] == "planned"


def test_a_corrupt_plan_raises_an_alarm_and_never_goes_out(mosquitto, serve, connect):
    def forgetful(*arguments):
        plan = quick_replan(*arguments)
        return replace(plan, operations=plan.operations[:-1])

    with serve(mosquitto.url, planner=Planner(quick_replan=forgetful)):
        terminal = connect(mosquitto.port)
        terminal.tell("order", order("A"))
        assert "step 2 of order 'A' is missing" in terminal.latest("alarm", kind="check_failed")["message"]
        assert terminal.queue("lathe") == ["A"]


def test_a_search_gives_way_to_an_event_and_its_best_is_carried_over(mosquitto, serve, connect):
    searching = threading.Event()

    def until_cancelled(workload, options, *, start, cancel, calm):
        if len(workload.jobs) != 2:
            return api.SolveResult(start, "none", [], 0)
        searching.set()
        cancel.wait()
        return api.follow_sequence(workload, ["urgent", "long"])

    def appending(workload, previous, *_):
        return retime(workload, previous)

    with serve(mosquitto.url, planner=Planner(solve=until_cancelled, quick_replan=appending)):
        terminal = connect(mosquitto.port)
        terminal.tell("order", order("long", 100))
        terminal.tell("order", order("urgent", 1, due="2001-01-01"))
        assert searching.wait(WAIT_LIMIT_S)
        assert terminal.queue("lathe") == ["long", "urgent"]
        terminal.tell("order", order("new"))
        assert terminal.latest("plan", reason="the search found a better plan")["open_orders"] == 3
        assert terminal.queue("lathe")[0] == "urgent"


def test_a_search_that_fails_raises_an_alarm_and_the_repair_stands(mosquitto, serve, connect):
    def broken(*_, **__):
        raise MemoryError

    with serve(mosquitto.url, planner=Planner(solve=broken)):
        terminal = connect(mosquitto.port)
        terminal.tell("order", order("A"))
        assert "MemoryError" in terminal.latest("alarm", kind="solver_failed")["message"]
        assert terminal.tell("order", order("B"))["open_orders"] == 2


@pytest.fixture
def certificates(tmp_path):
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
    plain, strict = start_mosquitto(*lines), start_mosquitto(*lines, "require_certificate true")
    misnamed = start_mosquitto(f"certfile {files['misnamed.crt']}", f"keyfile {files['misnamed.key']}")
    trusting = {"ca_file": files["ca.crt"]}
    for url, options, cause in [
        (f"mqtts://127.0.0.1:{plain.port}", {}, "its certificate is not trusted"),
        (f"mqtts://127.0.0.1:{misnamed.port}", trusting, "address mismatch"),
        (f"mqtt://127.0.0.1:{plain.port}", {}, "it may need TLS"),
        (f"mqtts://127.0.0.1:{strict.port}", trusting, "client certificate"),
    ]:
        with capture_logs() as logs, serve(url, online=False, mqtt=options) as service:
            eventually(lambda cause=cause: cause in causes(logs), lambda: logs)
            assert not service.wait_online(0)
    with serve(f"mqtts://127.0.0.1:{plain.port}", mqtt=trusting):
        connect(plain.port, prepare=lambda client: client.tls_set(files["ca.crt"])).latest("status", state="online")
    known = trusting | {"cert_file": files["client.crt"], "key_file": files["client.key"], "prefix": "plant/7"}
    with serve(f"mqtts://127.0.0.1:{strict.port}", mqtt=known):
        identity = files["ca.crt"], files["client.crt"], files["client.key"]
        terminal = connect(strict.port, "plant/7", lambda client: client.tls_set(*identity))
        assert terminal.tell("order", order("A"))["open_orders"] == 1


def test_the_embedded_broker_sends_a_client_only_what_it_subscribed_to(serve, connect):
    with EmbeddedBroker(0) as broker, serve(broker.url):
        connect(broker.port).latest("status", state="online")
        stranger = connect(broker.port, "another/line")
        connect(broker.port).tell("order", order("A"))
        assert stranger.heard == []


def test_a_session_kept_from_another_prefix_brings_no_messages_from_there(mosquitto, serve, connect):
    with serve(mosquitto.url, mqtt={"client_id": "same", "prefix": "old"}):
        pass
    connect(mosquitto.port, "old").publish("order", order("A")).wait_for_publish()
    terminal = connect(mosquitto.port, "new")
    with serve(mosquitto.url, mqtt={"client_id": "same", "prefix": "new"}):
        assert terminal.tell("order", order("B"))["open_orders"] == len(terminal.all("ack")) == 1


def test_the_messages_in_the_manual_are_accepted(mosquitto, serve, connect):
    manual = (ROOT / "docs/mqtt.md").read_text(encoding="utf-8")
    examples = re.findall(r"-t \$P/in/(\S+) -m '(.*)'", manual)
    assert len(examples) >= 5
    with serve(mosquitto.url):
        terminal = connect(mosquitto.port)
        for topic, payload in examples:
            assert terminal.ask(topic, payload.encode())["status"] == "accepted", payload
        for topic in "ack", "plan", "dispatch/lathe", "order/A-1":
            assert [key for key in terminal.latest(topic) if f"`{key}`" not in manual] == []
