"""Follows the manual's instructions for installing the service, and tests the Mosquitto access rules they produce."""

import getpass
import json
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
from contextlib import ExitStack

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from flowdispatch.adapters.export.deployment import build_access_rules
from flowdispatch.adapters.shop_file.reader import parse_shop_file
from tests.support.command import run_in_process
from tests.support.floor_client import FloorClient
from tests.support.line_shop import SHOP, order
from tests.support.mosquitto import Mosquitto
from tests.support.paths import ROOT
from tests.support.service_manager import ServiceManager
from tests.support.waiting import WAIT_LIMIT_S, eventually

PAGE = (ROOT / "docs/integrator/install-a-service.md").read_text(encoding="utf-8")
PREFIX = "flowdispatch/my-shop"


class Computer:
    """A stand-in for the plant's computer.

    A temporary folder replaces the file system's root, and free ports replace the usual ones. All commands run in one
    shell, so that variables keep their values from one block of the manual to the next.
    """

    def __init__(self, root, stack):
        self.root = root
        self._stack = stack
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        for folder in ("etc/mosquitto/certs", "etc/systemd/system", "var/lib/mosquitto"):
            (root / folder).mkdir(parents=True)
        path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        self._shell = self._start(["bash", "-eu"], cwd=root, env=os.environ | {"PATH": path}, **pipes)

    def _start(self, command, **options):
        process = self._stack.enter_context(subprocess.Popen(command, **options))
        self._stack.callback(process.kill)
        return process

    def localise(self, text):
        """Return `text` with the real paths and ports replaced by this computer's."""
        text = text.replace("8883", str(self.port)).replace(":8080", ":0")
        return re.sub(r"/(etc|var)/", lambda match: f"{self.root}{match[0]}", text)

    def run(self, block):
        """Run a block of shell commands from the manual, and return its output."""
        script = self.localise(block).replace("mosquitto_sub ", f"mosquitto_sub -W {WAIT_LIMIT_S} ")
        print(script, "echo; echo done.", sep="\n", file=self._shell.stdin, flush=True)
        lines = []
        while (line := self._shell.stdout.readline()) != "done.\n":
            assert line, f"the shell ended in\n{block}\n{''.join(lines)}"
            lines.append(line)
        return "".join(lines)

    def start_broker(self):
        """Start Mosquitto with the installed configuration, but on the loopback address only."""
        text = self.localise((self.root / "etc/mosquitto/mosquitto.conf").read_text())
        text = re.sub(r"(?m)^listener \d+", r"\g<0> 127.0.0.1", text)
        (self.root / "local.conf").write_text(f"{text}user {getpass.getuser()}\n")
        log_file = self.root / "broker.log"
        with log_file.open("w") as log:
            self.broker = self._start([Mosquitto.program(), "-c", self.root / "local.conf"], stderr=log)
        eventually(lambda: " running" in log_file.read_text(), log_file.read_text)

    def start_unit(self, manager):
        """Run the unit's command, with the credentials and folders that systemd would provide."""
        unit = self.localise((self.root / "etc/systemd/system/flowdispatch@.service").read_text()).replace(
            "%i", "my-shop"
        )
        credentials = self.root / "credentials"
        credentials.mkdir(exist_ok=True)
        for name, source in re.findall(r"(?m)^LoadCredential=(.*?):(.*)", unit):
            shutil.copy(source, credentials / name)
        environment = {
            "NOTIFY_SOCKET": manager.address,
            "WATCHDOG_USEC": "4000000",
            "CREDENTIALS_DIRECTORY": str(credentials),
            "STATE_DIRECTORY": str(self.root / "var/lib" / re.search(r"(?m)^StateDirectory=(.*)", unit)[1]),
        }
        _, *arguments = shlex.split(re.search(r"(?m)^ExecStart=(.*)", unit)[1])
        self.daemon = self._start([sys.executable, "-m", "flowdispatch", *arguments], env=os.environ | environment)

    def login(self, role):
        """Return a client that is connected with the generated password of a role, such as "planner"."""

        def prepare(client):
            client.tls_set(self.root / "etc/mosquitto/certs/broker.pem")
            client.tls_insecure_set(True)  # The certificate names localhost, not its address.
            client.username_pw_set(user, passwords[user])

        user = f"my-shop.{role}"
        text = (self.root / "etc/flowdispatch-secrets/my-shop/logins").read_text()
        passwords = dict(line.split(":") for line in text.splitlines())
        client = FloorClient(self.port, PREFIX, prepare)
        self._stack.callback(client.close)
        return client


@pytest.fixture
def computer(tmp_path, kernels):
    if not (Mosquitto.program() and all(map(shutil.which, ("mosquitto_pub", "openssl", "bash")))):
        pytest.skip("it needs Mosquitto, its clients and openssl (apt-get install mosquitto mosquitto-clients openssl)")
    with ExitStack() as stack:
        yield Computer(tmp_path, stack)


def test_the_manual_leads_to_a_service_that_restricts_each_user_and_loses_no_order(computer):
    with ServiceManager() as manager:
        printed = ""
        for block in re.findall(r"^```sh\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL):
            if "systemctl enable" in block:
                computer.start_broker()
                computer.start_unit(manager)
                eventually(lambda: {"READY=1", "STATUS=online", "WATCHDOG=1"} <= set(manager.lines))
            elif not block.startswith("# not tested"):
                printed += computer.run(block)
        assert "ok: a daemon is online there" in printed and "warning:" not in printed
        assert '"machine":"welder-1"' in printed
        assert (
            json.loads((computer.root / "asyncapi.json").read_text())["channels"]["plan"]["address"] == f"{PREFIX}/plan"
        )
        assert (computer.root / "var/lib/flowdispatch/my-shop/journal.sqlite").exists()

        planner = computer.login("planner")
        planner.wait_for_latest("order/A-1", status="planned")
        check_access_rules(computer, planner)
        check_anonymous_client_is_refused(computer)
        check_reload_notifications(computer, manager)
        computer.daemon.terminate()
        assert computer.daemon.wait(WAIT_LIMIT_S) == 0
        assert manager.lines[-2:] == ["STOPPING=1", "STATUS=stopping"]

    # While the daemon is stopped, send more events than Mosquitto queues by default. Then restart the broker.
    sent = [planner.publish("machine/saw-2", {"state": "up"}) for _ in range(1100)]
    planner.publish("order", order("B", product="frame", event_id="last")).wait_for_publish(WAIT_LIMIT_S)
    assert all(message.is_published() for message in sent)
    computer.broker.terminate()
    computer.broker.wait(WAIT_LIMIT_S)
    computer.start_broker()
    with ServiceManager() as manager:
        computer.start_unit(manager)
        assert computer.login("planner").wait_for_latest("plan", last_event_id="last")["open_orders"] == 2


def check_access_rules(computer, planner):
    """Check that a terminal and a SCADA system can do what their roles allow, and nothing else."""
    saw = computer.login("terminal.saw-1")
    scada = computer.login("scada")
    for client in (saw, scada):
        client.publish("order", order("X", product="frame", event_id="forbidden"))
        client.publish("planner", {"action": "pause", "event_id": "forbidden"})
    saw.publish("machine/saw-2", {"state": "down", "event_id": "forbidden"})
    saw.publish("progress/saw-2", {"order_id": "A-1", "action": "start", "event_id": "forbidden"})
    saw.publish("undo/saw-2", {"undoes": "x", "event_id": "forbidden"})
    saw._client.publish(f"{PREFIX}/dispatch/saw-1", '{"forged": true}', qos=1)
    saw.publish("progress/saw-1", {"order_id": "A-1", "action": "start", "event_id": "own"})
    saw.wait_for_latest("ack", event_id="own", status="accepted")
    saw.publish("undo/saw-1", {"undoes": "own", "event_id": "back"})
    saw.wait_for_latest("ack", event_id="back", status="accepted")
    scada.publish("machine/booth-1", {"state": "down", "event_id": "any"})
    plan = planner.wait_for_latest("plan", last_event_id="any")
    eventually(lambda: saw.all("dispatch/saw-1")[-1]["plan_id"] >= plan["plan_id"])
    assert {topic for topic, _ in saw.heard} == {"dispatch/saw-1", "ack", "status"}
    assert "forbidden" not in str(planner.heard) and "forged" not in str(planner.heard)


def check_anonymous_client_is_refused(computer):
    answers = []
    client = Client(CallbackAPIVersion.VERSION2)
    client.tls_set(computer.root / "etc/mosquitto/certs/broker.pem")
    client.on_connect = lambda _, __, ___, code, ____: answers.append(str(code))
    client.connect("localhost", computer.port)

    def poll_for_answer():
        client.loop(0.05)
        return answers

    eventually(poll_for_answer)
    assert answers == ["Not authorized"]


def check_reload_notifications(computer, manager):
    """Reload a broken shop file and then a valid one, and check what systemd is told about each."""
    path = computer.root / "etc/flowdispatch/my-shop/shop.toml"
    text = path.read_text()
    for ready_count, new_text in enumerate((f"nme = 1\n{text}", text), 2):
        path.write_text(new_text)
        computer.daemon.send_signal(signal.SIGHUP)
        eventually(lambda count=ready_count: manager.lines.count("READY=1") == count)
    notifications = " | ".join(line for line in manager.lines if line != "WATCHDOG=1")
    reloading = r"RELOADING=1 \| MONOTONIC_USEC=\d+"
    assert re.search(
        rf"{reloading} \| .*refused: .*'nme'.* \| READY=1 \| {reloading} \| STATUS=online \| READY=1$", notifications
    )


def access_rules_for(shop_text):
    shop, settings = parse_shop_file(shop_text.encode(), "")
    return build_access_rules(shop, settings)


@pytest.fixture
def start_with_rules(start_mosquitto, tmp_path):
    """A function that starts Mosquitto with the given access rules. Every user's password is `secret`."""

    def start(rules):
        (tmp_path / "acl").write_text(rules, encoding="utf-8")
        (tmp_path / "users").write_text("".join(f"{user}:secret\n" for user in re.findall(r"(?m)^user (.*)", rules)))
        subprocess.run(["mosquitto_passwd", "-U", tmp_path / "users"], check=True, capture_output=True)
        return start_mosquitto(f"password_file {tmp_path}/users", f"acl_file {tmp_path}/acl")

    return start


def test_sparkplug_works_under_the_rules_and_no_device_can_publish_as_the_daemon(
    start_with_rules, connect, start_site, tmp_path
):
    def login(role):
        def prepare(client):
            client.username_pw_set(f"line.{role}", "secret")
            client.message_callback_add("spBv1.0/#", lambda _, __, message: received[role].append(message.topic))

        client = connect(broker.port, prepare=prepare)._client
        client.subscribe("spBv1.0/#")
        client.publish("anywhere", qos=1).wait_for_publish(WAIT_LIMIT_S)
        return client

    (tmp_path / "password").write_text("secret")
    text = SHOP + '[mqtt]\nusername = "line.daemon"\npassword_file = "password"\n[sparkplug]\ngroup = "plant"\n'
    broker = start_with_rules(access_rules_for(text))
    received = {"scada": [], "sparkplug": []}
    login("scada")
    device = login("sparkplug")
    start_site(text, broker=broker)
    eventually(lambda: "spBv1.0/plant/DBIRTH/flowdispatch-line/lathe" in received["scada"])
    eventually(lambda: "spBv1.0/STATE/flowdispatch-line" in received["sparkplug"])
    for topic in ("NDEATH/flowdispatch-line", "DDEATH/flowdispatch-line/lathe", "NDATA/plc"):
        device.publish(f"spBv1.0/plant/{topic}", b"\x18\x01")  # A Sparkplug payload with only seq = 1.
    eventually(
        lambda: "spBv1.0/plant/NDATA/plc" in received["scada"] and "spBv1.0/plant/NCMD/plc" in received["sparkplug"]
    )
    assert "DEATH" not in str(received["scada"]) and "BIRTH" not in str(received["sparkplug"])


def test_the_daemon_may_read_the_topics_that_are_mapped(start_with_rules, connect, start_site, tmp_path):
    (tmp_path / "password").write_text("secret")
    text = SHOP + '[mqtt]\nusername = "line.daemon"\npassword_file = "password"\n'
    text += '[[signals]]\ntopic = "plc/{machine}/run"\nstate = "."\npreset = "boolean"\ndebounce = 0\n'
    broker = start_with_rules(access_rules_for(text) + "\nuser plc\ntopic write plc/#\n")
    plc = connect(broker.port, prepare=lambda client: client.username_pw_set("plc", "secret"))
    plc._client.publish("plc/lathe/run", "false", qos=1, retain=True).wait_for_publish(WAIT_LIMIT_S)
    site = start_site(text, broker=broker)
    eventually(lambda: site.service.floor.machines["lathe"].down)


def test_the_rules_separate_two_lines_that_share_a_machine_name_with_special_characters(start_with_rules, connect):
    def login(user, line):
        return connect(broker.port, f"flowdispatch/{line}", lambda client: client.username_pw_set(user, "secret"))

    text = SHOP.replace("saw-1", "Säge 3/4: #1")
    rules = "".join(access_rules_for(text.replace("line", name)) for name in "ab")
    assert "spBv1.0" not in rules
    broker = start_with_rules(rules)
    daemons = {line: login(f"{line}.daemon", line) for line in "ab"}
    for line, daemon in daemons.items():
        daemon._client.subscribe(f"flowdispatch/{line}/in/#")
        daemon.publish("order", {})
        eventually(lambda daemon=daemon: daemon.all("in/order"))
    saw = login("a.terminal.S%C3%A4ge%203%2F4%3A%20%231", "a")
    topic = "in/machine/Säge 3%2F4: %231"
    for line in "ba":
        saw._client.publish(f"flowdispatch/{line}/{topic}", '{"state": "down"}', qos=1)
    daemons["a"].wait_for_latest(topic)
    daemons["b"].publish("calendar", {"last": True})
    daemons["b"].wait_for_latest("in/calendar")
    assert daemons["b"].all(topic) == []


def test_init_overwrites_none_of_the_service_files(tmp_path):
    (tmp_path / "shop.toml").write_text(SHOP)
    (tmp_path / "mosquitto.conf").write_text("mine")
    done = run_in_process(tmp_path, "init", "--service", ".")
    assert done.returncode == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mosquitto.conf", "shop.toml"]
    assert (tmp_path / "mosquitto.conf").read_text() == "mine"
