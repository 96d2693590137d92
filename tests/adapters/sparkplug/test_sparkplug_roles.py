"""Both Sparkplug roles of a whole daemon, against pysparkplug on Mosquitto."""

import json
import os
import re
import subprocess
import sys
import threading
from contextlib import ExitStack
from pathlib import Path

import pytest

from flowdispatch.adapters.shop_file.reader import read_shop_file
from flowdispatch.daemon.clock import Clock
from flowdispatch.daemon.service import Service
from flowdispatch.shop.values import parse_instant
from tests.support.line_shop import SHOP, order
from tests.support.paths import ROOT
from tests.support.waiting import WAIT_LIMIT_S, eventually

PEER_PACKAGES = Path(sys.prefix) / "sparkplug-peer"
MANUAL_PAGE = (ROOT / "docs/reference/sparkplug.md").read_text(encoding="utf-8")
DAEMON_ID = "flowdispatch-line"
HOST_STATE_TOPIC = f"spBv1.0/STATE/{DAEMON_ID}"
SPARKPLUG_ON = '\n[solver]\niterations = 3\n[dispatch]\nflap_time = 0\n[sparkplug]\ngroup = "plant"\n'
NO_DELAYS = "[sparkplug.metrics]\ndebounce = 0\ncount_every = 0\n"
# Two PackML states.
EXECUTE = 6
ABORTED = 9


def topic(kind, node=DAEMON_ID, device=None):
    return "/".join(filter(None, ["spBv1.0/plant", kind, node, device]))


def bd_seq(number):
    """Return the metric entries of a birth or death with this bdSeq."""
    return [["bdSeq", "INT64", number]]


class Peer:
    """Controls a `sparkplug_peer.py` process. An unknown method calls the function of that name there."""

    def __init__(self, port):
        command = [sys.executable, Path(__file__).with_name("sparkplug_peer.py"), str(port), "plant"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(
            command, **pipes, text=True, env=os.environ | {"PYTHONPATH": str(PEER_PACKAGES)}
        )
        self.heard = []
        self._reader = threading.Thread(target=self._read_records)
        self._reader.start()

    def _read_records(self):
        for line in self.process.stdout:
            self.heard.append(json.loads(line))

    def __getattr__(self, name):
        return lambda *arguments: print(json.dumps([name, *arguments]), file=self.process.stdin, flush=True)

    def all(self, name):
        """Return the messages that have arrived on a topic."""
        return [each for each in list(self.heard) if each["topic"] == name]

    def wait_for(self, name, number=1):
        """Wait until `number` messages have arrived on a topic, and return the last of those."""
        return eventually(lambda: self.all(name)[number - 1 :], lambda: f"{name} {number}: {self.heard[-5:]}")[0]

    def daemon_messages(self):
        """Return what the daemon's edge node has sent."""
        return [each for each in list(self.heard) if re.match(f"spBv1.0/plant/(?!NCMD)\\w+/{DAEMON_ID}", each["topic"])]

    def tags(self, device=None):
        """Return what a SCADA system would show: the last birth, updated with all data since."""
        letter = "D" if device else "N"
        shown = {}
        for each in self.daemon_messages():
            if each["topic"] == topic(f"{letter}BIRTH", device=device):
                shown = dict(each["values"])
            elif each["topic"] == topic(f"{letter}DATA", device=device):
                assert each["values"].keys() <= shown.keys()
                assert all(shown[name] != value for name, value in each["values"].items())
                shown |= each["values"]
        return shown

    def kill(self):
        self.process.kill()
        self.process.wait()
        self._reader.join()
        self.process.stdout.close()
        self.process.stdin.close()


@pytest.fixture
def start_peer(mosquitto):
    if not (PEER_PACKAGES / "pysparkplug").is_dir():
        pytest.skip("pysparkplug is not installed (make test installs it)")
    with ExitStack() as stack:

        def start():
            peer = Peer(mosquitto.port)
            stack.callback(peer.kill)
            peer.wait_for("ready")
            return peer

        yield start


@pytest.fixture
def peer(start_peer):
    return start_peer()


class Daemon:
    """A daemon in this process that can be reloaded, stopped, and started again with the same state."""

    def __init__(self, folder, broker):
        self.file = folder / "shop.toml"
        self.state = folder / "state"
        self._broker = broker
        self._stack = ExitStack()

    def start(self, text):
        self.file.write_text(text, encoding="utf-8")
        shop, settings = read_shop_file(self.file)
        service = Service(shop, settings, broker=self._broker.url, state=self.state, clock=Clock(), shop_file=self.file)
        self.service = self._stack.enter_context(service)
        assert self.service.wait_online(WAIT_LIMIT_S)

    def reload(self, text):
        self.file.write_text(text, encoding="utf-8")
        assert self.service.reload().result(WAIT_LIMIT_S)["error"] is None

    def stop(self):
        self._stack.close()

    def wait_for_state(self, machine, state):
        """Wait until the machine has this state, and return its MachineState."""
        eventually(
            lambda: self.service.floor.machines[machine].published_state == state, lambda: self.service.floor.machines
        )
        return self.service.floor.machines[machine]

    def wait_for_counts(self, done, scrap=0):
        """Wait until the first step of order A has these counts."""

        def progress():
            return self.service.floor.orders["A"].steps[0]

        eventually(lambda: (progress().done, progress().scrap) == (done, scrap), progress)


@pytest.fixture
def daemon(tmp_path, mosquitto, kernels):
    daemon = Daemon(tmp_path, mosquitto)
    yield daemon
    daemon.stop()


@pytest.fixture
def terminal(connect, mosquitto):
    return connect(mosquitto.port)


def wait_for_alarms(terminal, text):
    """Wait for an alarm that contains `text`, and return all that do."""
    return eventually(
        lambda: [each for each in terminal.all("alarm") if text in each["message"]], lambda: terminal.heard
    )


def test_a_real_edge_node_gives_states_and_counts_and_its_death_is_no_breakdown(daemon, peer, terminal):
    daemon.start(SHOP + SPARKPLUG_ON + NO_DELAYS)
    online = peer.wait_for(HOST_STATE_TOPIC)
    assert (online["online"], online["qos"]) == (True, 1)
    terminal.send_for_plan("order", order("A", 100))
    terminal.send_for_plan("progress/saw-1", {"order_id": "A", "action": "start"})
    saw = [["Status/StateCurrent", "INT32", EXECUTE], ["Good Count", "UINT32", 500], ["reject_count", "UINT16", 7]]
    peer.start_node(
        "gateway", {"saw-1": saw, "saw-2": [["Fault", "BOOLEAN", True]], "oven": [["State", "STRING", "x"]]}
    )
    daemon.wait_for_state("saw-2", "down")

    changes = [["Status/StateCurrent", "INT32", ABORTED], ["Good Count", "UINT32", 514], ["reject_count", "UINT16", 9]]
    peer.update("gateway", "saw-1", changes)
    assert daemon.wait_for_state("saw-1", "down").reason == "Aborted"
    daemon.wait_for_counts(14, 2)
    peer.update("gateway", "saw-1", [["Status/StateCurrent", "INT32", EXECUTE]])
    daemon.wait_for_state("saw-1", "up")

    peer.deregister("gateway", "saw-2")
    assert daemon.wait_for_state("saw-2", "unknown").down
    daemon.wait_for_state("saw-1", "up")
    assert peer.all(topic("NCMD", "gateway")) == peer.all(topic("NCMD")) == []
    peer.kill()
    assert not daemon.wait_for_state("saw-1", "unknown").down
    daemon.wait_for_state("lathe", "up")
    terminal.wait_for_latest("alarm")
    assert [each["kind"] for each in terminal.all("alarm")] == ["shortfall"]


def test_the_host_follows_aliases_and_sequences_and_asks_for_a_rebirth_when_it_cannot(daemon, peer, terminal):
    daemon.start(SHOP + SPARKPLUG_ON + "edge = false\nrebirth_seconds = 0.2\n" + NO_DELAYS + "up = [1]\ndown = [-1]\n")
    peer.wait_for(HOST_STATE_TOPIC)
    terminal.send_for_plan("order", order("A", 1000))
    terminal.send_for_plan("progress/saw-1", {"order_id": "A", "action": "start"})
    commands = topic("NCMD", "plc")

    def send_births(count):
        peer.send("NBIRTH", "plc", None, 0, bd_seq(4))
        entries = [["State", "INT8", 1, {"alias": 0}], ["Count", "UINT32", count, {"alias": 7}]]
        peer.send("DBIRTH", "plc", "saw-1", 1, entries)

    def send_data(seq, state=None, count=None, age_ms=0, **more):
        entries = [[None, "INT8", state, {"alias": 0, **more}], [None, "UINT32", count, {"alias": 7}]]
        peer.send("DDATA", "plc", "saw-1", seq, [each for each in entries if each[2] is not None], age_ms)

    peer.send("DDATA", "plc", "saw-1", 9, [["State", "INT8", -1]])
    request = peer.wait_for(commands)
    assert (request["values"], request["seq"], request["qos"]) == ({"Node Control/Rebirth": True}, None, 0)
    daemon.wait_for_state("saw-1", "up")

    send_births(count=0)
    for seq in range(2, 258):
        send_data(seq % 256, count=int(seq > 255))
    send_data(2, state=-1, count=2, is_historical=True)
    peer.send("NDEATH", "plc", None, None, bd_seq(3))
    send_data(3, count=3)
    daemon.wait_for_counts(3)
    daemon.wait_for_state("saw-1", "up")
    assert len(peer.all(commands)) == 1

    send_data(6, state=-1, count=10)
    daemon.wait_for_state("saw-1", "down")
    peer.wait_for(commands, 2)
    send_data(5, state=1, count=9, age_ms=60_000)
    send_data(7, count=11)
    daemon.wait_for_counts(11)
    daemon.wait_for_state("saw-1", "down")
    peer.wait_for(commands, 3)

    send_births(count=20)
    daemon.wait_for_state("saw-1", "up")
    daemon.wait_for_counts(20)
    peer.send("DDATA", "plc", "saw-1", 2, [[None, "INT8", -1, {"alias": 99}]])
    peer.wait_for(commands, 4)
    peer.send("DDATA", "plc", "saw-1", 3, [[None, "INT8", None, {"alias": 0}]])
    daemon.wait_for_state("saw-1", "unknown")
    send_data(4, state=1)
    daemon.wait_for_state("saw-1", "up")

    peer.send_raw(topic("DDATA", "plc", "saw-1"), b'{"State": -1}'.hex())
    assert "not a Sparkplug B payload" in wait_for_alarms(terminal, "DDATA/plc/saw-1")[0]["message"]
    send_data(5, count=70_000)
    send_data(6, count=21)
    daemon.wait_for_counts(21)
    assert len(wait_for_alarms(terminal, "read 70000 after 20")) == 1
    peer.send("NDEATH", "plc", None, None, bd_seq(4))
    daemon.wait_for_state("saw-1", "unknown")
    assert peer.daemon_messages() == []


def test_the_host_keeps_its_state_true_and_finds_quiet_nodes_after_a_restart(daemon, peer, start_peer):
    text = SHOP + SPARKPLUG_ON + "edge = false\nrebirth_seconds = 0.2\n" + NO_DELAYS
    daemon.start(text)
    online = peer.wait_for(HOST_STATE_TOPIC)
    peer.send_state(DAEMON_ID, False, 1)
    assert peer.wait_for(HOST_STATE_TOPIC, 3) == online
    peer.send("NBIRTH", "lathe", None, 0, [*bd_seq(0), ["State", "STRING", "Held"]])
    daemon.wait_for_state("lathe", "down")

    daemon.stop()
    offline = start_peer().wait_for(HOST_STATE_TOPIC)
    assert (offline["online"], offline["retain"]) == (False, True) and offline["timestamp"] >= online["timestamp"]
    daemon.start(text)
    peer.wait_for(topic("NCMD", "lathe"))
    daemon.wait_for_state("lathe", "unknown")
    daemon.wait_for_state("saw-1", "up")


def test_only_one_real_device_reports_for_a_machine(daemon, peer, terminal):
    named = '[[sparkplug.machines]]\nmachine = "saw-2"\nnode = "east"\ndevice = "S2"\nstate = "Ok"\ncount = "Peices"\n'
    text = SHOP + SPARKPLUG_ON + "edge = false\n" + NO_DELAYS + named
    daemon.start(text)
    peer.wait_for(topic("NCMD", "east"))
    down = [["State", "STRING", "down"]]
    peer.send("NBIRTH", "other-line", None, 0, [["Properties/Software", "STRING", "flowdispatch"]])
    peer.send("DBIRTH", "other-line", "saw-1", 1, down)
    peer.send("NBIRTH", "west", None, 0, bd_seq(0))
    peer.send("DBIRTH", "west", "lathe", 1, [["State", "STRING", "Idle"]])
    peer.send("DBIRTH", "west", "S2", 2, [["Ok", "BOOLEAN", True]])
    peer.send("DBIRTH", "west", "saw 3%2F4", 3, down)
    peer.send("NBIRTH", "east", None, 0, bd_seq(0))
    peer.send("DBIRTH", "east", "lathe", 1, down)
    peer.send("DBIRTH", "east", "S2", 2, [["Ok", "BOOLEAN", False], ["Pieces", "INT32", 0]])
    daemon.wait_for_state("saw-2", "down")
    daemon.wait_for_state("saw-1", "up")
    daemon.wait_for_state("lathe", "up")
    wait_for_alarms(terminal, "lathe: both 'west' and 'east' have its device")
    wait_for_alarms(terminal, "unknown metric 'Peices'; did you mean 'Pieces'?")

    daemon.reload(text.replace('"saw-2"]', '"saw-2", "saw 3/4"]'))
    daemon.wait_for_state("saw 3/4", "down")


def is_same_job(row, item):
    """Return whether a row of the Sparkplug data set says the same as an item of the dispatch list."""
    # pysparkplug passes a time through a float, which can change it by a millisecond.
    same_end = abs(parse_instant(row["End"], None) - parse_instant(item["end"], None)) <= 1
    return same_end and (row["Order"], row["Step"], row["Quantity"]) == (
        item["order_id"],
        item["step"],
        item["quantity"],
    )


def test_the_edge_node_publishes_the_lists_as_tags_and_follows_the_shop(daemon, peer, terminal):
    daemon.start(SHOP + SPARKPLUG_ON)
    peer.wait_for(topic("DBIRTH", device="lathe"))
    birth, *devices = peer.daemon_messages()[:4]
    assert (birth["topic"], birth["values"]["bdSeq"], birth["types"]["bdSeq"]) == (topic("NBIRTH"), 0, "INT64")
    assert birth["values"]["Node Control/Rebirth"] is False
    assert [each["values"]["Machine"] for each in devices] == ["saw-1", "saw-2", "lathe"]
    assert (devices[0]["values"]["Current/Order"], devices[0]["values"]["List"]) == (None, [])
    for name in (*birth["values"], *devices[0]["values"]):
        assert f"`{re.sub(r'^(Current|Next/[0-9]+)/', '', name)}`" in MANUAL_PAGE

    def wait_for_plan(plan):
        eventually(lambda: peer.tags()["Plan/Id"] >= plan["plan_id"])

    for name in "AB":
        terminal.send_for_plan("order", order(name, 2.5))
    wait_for_plan(terminal.send_for_plan("machine/saw-2", {"state": "down"}))

    def tags_that_match_the_list():
        tags = peer.tags("lathe")
        items = terminal.wait_for_latest("dispatch/lathe")["items"]
        if len(tags["List"]) == len(items) == 2 and all(map(is_same_job, tags["List"], items, strict=False)):
            return tags
        return None

    tags = eventually(tags_that_match_the_list, lambda: peer.tags("lathe"))
    assert [tags[f"{slot}/Order"] for slot in ("Current", "Next/1", "Next/2")] == [*terminal.queue("lathe"), None]
    assert (peer.tags("saw-2")["State"], peer.tags()["Plan/Open Orders"]) == ("down", 2)

    daemon.reload(SHOP.replace('"saw-2"', '"saw #3/4+"') + SPARKPLUG_ON)
    peer.wait_for(topic("DDEATH", device="saw-2"))
    assert peer.wait_for(topic("DBIRTH", device="saw %233%2F4%2B"))["values"]["Machine"] == "saw #3/4+"

    peer.send_raw(topic("NCMD"), "ff")
    wait_for_alarms(terminal, f"NCMD/{DAEMON_ID}")
    peer.send("NCMD", DAEMON_ID, None, None, [["Node Control/Rebirth", "BOOLEAN", False]])
    peer.send("NCMD", DAEMON_ID, None, None, [["Node Control/Rebirth", "BOOLEAN", True]])
    assert peer.wait_for(topic("NBIRTH"), 2)["values"]["bdSeq"] == 0
    assert peer.wait_for(topic("DBIRTH", device="lathe"), 2)["values"]["List Length"] == 2
    assert not daemon.service.floor.machines["lathe"].unknown

    daemon.stop()
    death = peer.wait_for(topic("NDEATH"))
    assert (death["values"], death["seq"], death["qos"]) == ({"bdSeq": 0}, None, 1)
    assert len(peer.all(topic("NBIRTH"))) == 2
    seq = None
    for each in peer.daemon_messages()[:-1]:
        seq = 0 if each["topic"] == topic("NBIRTH") else seq + 1
        assert (each["seq"], each["qos"], each["stamped"]) == (seq, 0, True)


def test_the_edge_node_lives_while_its_primary_host_does_and_counts_its_connections(daemon, peer, terminal):
    daemon.state.mkdir()
    (daemon.state / "sparkplug-bdseq.json").write_text("254")
    text = SHOP + SPARKPLUG_ON + 'host = false\nprimary_host = "scada"\ndatasets = false\n'
    peer.send_state("scada", False, 100)
    peer.wait_for("spBv1.0/STATE/scada")
    daemon.start(text)
    terminal.send_for_plan("order", order("A"))
    peer.send_raw("spBv1.0/STATE/scada", b"ONLINE".hex(), True)
    wait_for_alarms(terminal, "not a Sparkplug 3.0 STATE")
    assert peer.daemon_messages() == []

    peer.send_state("scada", True, 200)
    assert peer.wait_for(topic("NBIRTH"))["values"]["bdSeq"] == 255
    peer.send_state("scada", False, 199)
    peer.start_host()
    assert peer.wait_for("host:" + topic("DBIRTH", device="lathe"))["values"]["Current/Order"] == "A"
    terminal.send_for_plan("order", order("A", 7))
    lathe_data = "host:" + topic("DDATA", DAEMON_ID, "lathe")
    eventually(lambda: any(each["values"].get("Current/Quantity") == 7 for each in peer.all(lathe_data)))
    assert peer.all(topic("NDEATH")) == []

    peer.send_state("scada", False, 200)
    assert peer.wait_for(topic("NDEATH"))["values"] == {"bdSeq": 255}
    peer.send_state("scada", True, 300)
    assert peer.wait_for(topic("NBIRTH"), 3)["values"]["bdSeq"] == 0
    daemon.stop()
    daemon.start(text)
    assert peer.wait_for(topic("NBIRTH"), 4)["values"]["bdSeq"] == 1
    assert peer.all(HOST_STATE_TOPIC) == []


def test_a_lost_broker_makes_machines_unknown_until_both_roles_are_back(daemon, peer, start_peer, mosquitto):
    daemon.start(SHOP + SPARKPLUG_ON + NO_DELAYS)
    peer.wait_for(HOST_STATE_TOPIC)
    peer.wait_for(topic("NBIRTH"))
    peer.send("NBIRTH", "lathe", None, 0, [*bd_seq(0), ["Available", "BOOLEAN", False]])
    daemon.wait_for_state("lathe", "down")
    mosquitto.stop()
    peer.kill()
    daemon.wait_for_state("lathe", "unknown")

    mosquitto.start()
    peer = start_peer()
    assert peer.wait_for(HOST_STATE_TOPIC)["online"]
    peer.send("NBIRTH", "lathe", None, 0, [*bd_seq(1), ["Available", "BOOLEAN", True]])
    daemon.wait_for_state("lathe", "up")
    eventually(lambda: (daemon.state / "sparkplug-bdseq.json").read_text() != "0")
    # The birth may have come before this peer did.
    peer.send("NCMD", DAEMON_ID, None, None, [["Node Control/Rebirth", "BOOLEAN", True]])
    assert peer.wait_for(topic("NBIRTH"))["values"]["bdSeq"] >= 1


def test_two_daemons_with_one_node_id_raise_an_alarm(daemon, terminal, mosquitto, tmp_path):
    (tmp_path / "second").mkdir()
    second = Daemon(tmp_path / "second", mosquitto)
    text = SHOP + SPARKPLUG_ON + "host = false\n"
    daemon.start(text)
    try:
        second.start(text + '[mqtt]\nprefix = "elsewhere"\n')
        assert wait_for_alarms(terminal, "does another client have the id")[0]["kind"] == "integration"
    finally:
        second.stop()


def test_a_crash_leaves_both_wills(start_daemon, peer, mosquitto):
    process = start_daemon(mosquitto.url, SHOP + SPARKPLUG_ON, ["--http", "off"])
    online = peer.wait_for(HOST_STATE_TOPIC)
    birth = peer.wait_for(topic("NBIRTH"))
    process.kill()
    assert peer.wait_for(HOST_STATE_TOPIC, 2) == online | {"online": False}
    death = peer.wait_for(topic("NDEATH"))
    assert (death["values"], death["qos"]) == ({"bdSeq": birth["values"]["bdSeq"]}, 1)
