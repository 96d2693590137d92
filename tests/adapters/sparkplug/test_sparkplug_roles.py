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

from flowdispatch.adapters.files.shop_file import read_shop_file
from flowdispatch.daemon.clock import Clock
from flowdispatch.daemon.service import Service
from flowdispatch.shop.values import parse_instant
from tests.support.line_shop import SHOP, order
from tests.support.paths import ROOT
from tests.support.waiting import WAIT_LIMIT_S, eventually

PEER = Path(sys.prefix) / "sparkplug-peer"
PAGE = (ROOT / "docs/sparkplug.md").read_text(encoding="utf-8")
US = "flowdispatch-line"
STATE = f"spBv1.0/STATE/{US}"
ON = '\n[solver]\niterations = 3\n[dispatch]\nflap_time = 0\n[sparkplug]\ngroup = "plant"\n'
AT_ONCE = "[sparkplug.metrics]\ndebounce = 0\ncount_every = 0\n"
EXECUTE, ABORTED = 6, 9


def topic(kind, node=US, device=None):
    return "/".join(filter(None, ["spBv1.0/plant", kind, node, device]))


def bd_seq(number):
    return [["bdSeq", "INT64", number]]


class Peer:
    """A method that it lacks is a call of that name in `sparkplug_peer.py`."""

    def __init__(self, port):
        command = [sys.executable, ROOT / "tests/support/sparkplug_peer.py", str(port), "plant"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen(command, **pipes, text=True, env=os.environ | {"PYTHONPATH": str(PEER)})
        self.heard = []
        self._reader = threading.Thread(
            target=lambda: [self.heard.append(json.loads(it)) for it in self.process.stdout]
        )
        self._reader.start()

    def __getattr__(self, name):
        return lambda *arguments: print(json.dumps([name, *arguments]), file=self.process.stdin, flush=True)

    def all(self, name):
        return [each for each in list(self.heard) if each["topic"] == name]

    def nth(self, name, number=1):
        return eventually(lambda: self.all(name)[number - 1 :], lambda: f"{name} {number}: {self.heard[-5:]}")[0]

    def ours(self):
        """What the daemon's edge node has sent."""
        return [each for each in list(self.heard) if re.match(f"spBv1.0/plant/(?!NCMD)\\w+/{US}", each["topic"])]

    def tags(self, device=None):
        """What a SCADA system shows: the last birth, with all data since."""
        letter, shown = "D" if device else "N", {}
        for each in self.ours():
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
    if not (PEER / "pysparkplug").is_dir():
        pytest.skip("pysparkplug is not installed (make test installs it)")
    with ExitStack() as stack:

        def start():
            peer = Peer(mosquitto.port)
            stack.callback(peer.kill)
            peer.nth("ready")
            return peer

        yield start


@pytest.fixture
def peer(start_peer):
    return start_peer()


class Plant:
    def __init__(self, folder, broker):
        self.file, self.state, self._broker, self._stack = folder / "shop.toml", folder / "state", broker, ExitStack()

    def start(self, text):
        self.file.write_text(text, encoding="utf-8")
        more = {"broker": self._broker.url, "state": self.state, "clock": Clock(), "shop_file": self.file}
        self.service = self._stack.enter_context(Service(*read_shop_file(self.file), **more))
        assert self.service.wait_online(WAIT_LIMIT_S)

    def reload(self, text):
        self.file.write_text(text, encoding="utf-8")
        assert self.service.reload().result(WAIT_LIMIT_S)["error"] is None

    def stop(self):
        self._stack.close()

    def shows(self, machine, state):
        eventually(
            lambda: self.service.floor.machines[machine].published_state == state, lambda: self.service.floor.machines
        )
        return self.service.floor.machines[machine]

    def counted(self, done, scrap=0):
        def work():
            return self.service.floor.orders["A"].steps[0]

        eventually(lambda: (work().done, work().scrap) == (done, scrap), work)


@pytest.fixture
def plant(tmp_path, mosquitto, kernels):
    plant = Plant(tmp_path, mosquitto)
    yield plant
    plant.stop()


@pytest.fixture
def terminal(connect, mosquitto):
    return connect(mosquitto.port)


def alarm_about(terminal, text):
    return eventually(
        lambda: [each for each in terminal.all("alarm") if text in each["message"]], lambda: terminal.heard
    )


def test_a_real_edge_node_gives_states_and_counts_and_its_death_is_no_breakdown(plant, peer, terminal):
    plant.start(SHOP + ON + AT_ONCE)
    online = peer.nth(STATE)
    assert (online["online"], online["qos"]) == (True, 1)
    terminal.tell("order", order("A", 100))
    terminal.tell("progress/saw-1", {"order_id": "A", "action": "start"})
    saw = [["Status/StateCurrent", "INT32", EXECUTE], ["Good Count", "UINT32", 500], ["reject_count", "UINT16", 7]]
    peer.start_node(
        "gateway", {"saw-1": saw, "saw-2": [["Fault", "BOOLEAN", True]], "oven": [["State", "STRING", "x"]]}
    )
    plant.shows("saw-2", "down")

    changes = [["Status/StateCurrent", "INT32", ABORTED], ["Good Count", "UINT32", 514], ["reject_count", "UINT16", 9]]
    peer.update("gateway", "saw-1", changes)
    assert plant.shows("saw-1", "down").reason == "Aborted"
    plant.counted(14, 2)
    peer.update("gateway", "saw-1", [["Status/StateCurrent", "INT32", EXECUTE]])
    plant.shows("saw-1", "up")

    peer.deregister("gateway", "saw-2")
    assert plant.shows("saw-2", "unknown").down
    plant.shows("saw-1", "up")
    assert peer.all(topic("NCMD", "gateway")) == peer.all(topic("NCMD")) == []
    peer.kill()
    assert not plant.shows("saw-1", "unknown").down
    plant.shows("lathe", "up")
    terminal.latest("alarm")
    assert [each["kind"] for each in terminal.all("alarm")] == ["shortfall"]


def test_the_host_follows_aliases_and_sequences_and_asks_for_a_rebirth_when_it_cannot(plant, peer, terminal):
    plant.start(SHOP + ON + "edge = false\nrebirth_seconds = 0.2\n" + AT_ONCE + "up = [1]\ndown = [-1]\n")
    peer.nth(STATE)
    terminal.tell("order", order("A", 1000))
    terminal.tell("progress/saw-1", {"order_id": "A", "action": "start"})
    commands = topic("NCMD", "plc")

    def birth(count):
        peer.send("NBIRTH", "plc", None, 0, bd_seq(4))
        entries = [["State", "INT8", 1, {"alias": 0}], ["Count", "UINT32", count, {"alias": 7}]]
        peer.send("DBIRTH", "plc", "saw-1", 1, entries)

    def data(seq, state=None, count=None, age=0, **more):
        entries = [[None, "INT8", state, {"alias": 0, **more}], [None, "UINT32", count, {"alias": 7}]]
        peer.send("DDATA", "plc", "saw-1", seq, [each for each in entries if each[2] is not None], age)

    peer.send("DDATA", "plc", "saw-1", 9, [["State", "INT8", -1]])
    request = peer.nth(commands)
    assert (request["values"], request["seq"], request["qos"]) == ({"Node Control/Rebirth": True}, None, 0)
    plant.shows("saw-1", "up")

    birth(count=0)
    for seq in range(2, 258):
        data(seq % 256, count=int(seq > 255))
    data(2, state=-1, count=2, is_historical=True)
    peer.send("NDEATH", "plc", None, None, bd_seq(3))
    data(3, count=3)
    plant.counted(3)
    plant.shows("saw-1", "up")
    assert len(peer.all(commands)) == 1

    data(6, state=-1, count=10)
    plant.shows("saw-1", "down")
    peer.nth(commands, 2)
    data(5, state=1, count=9, age=60_000)
    data(7, count=11)
    plant.counted(11)
    plant.shows("saw-1", "down")
    peer.nth(commands, 3)

    birth(count=20)
    plant.shows("saw-1", "up")
    plant.counted(20)
    peer.send("DDATA", "plc", "saw-1", 2, [[None, "INT8", -1, {"alias": 99}]])
    peer.nth(commands, 4)
    peer.send("DDATA", "plc", "saw-1", 3, [[None, "INT8", None, {"alias": 0}]])
    plant.shows("saw-1", "unknown")
    data(4, state=1)
    plant.shows("saw-1", "up")

    peer.raw(topic("DDATA", "plc", "saw-1"), b'{"State": -1}'.hex())
    assert "not a Sparkplug B payload" in alarm_about(terminal, "DDATA/plc/saw-1")[0]["message"]
    data(5, count=21)
    plant.counted(21)
    peer.send("NDEATH", "plc", None, None, bd_seq(4))
    plant.shows("saw-1", "unknown")
    assert peer.ours() == []


def test_the_host_keeps_its_state_true_and_finds_quiet_nodes_after_a_restart(plant, peer, start_peer):
    text = SHOP + ON + "edge = false\nrebirth_seconds = 0.2\n" + AT_ONCE
    plant.start(text)
    online = peer.nth(STATE)
    peer.state(US, False, 1)
    assert peer.nth(STATE, 3) == online
    peer.send("NBIRTH", "lathe", None, 0, [*bd_seq(0), ["State", "STRING", "Held"]])
    plant.shows("lathe", "down")

    plant.stop()
    offline = start_peer().nth(STATE)
    assert (offline["online"], offline["retain"]) == (False, True) and offline["timestamp"] >= online["timestamp"]
    plant.start(text)
    peer.nth(topic("NCMD", "lathe"))
    plant.shows("lathe", "unknown")
    plant.shows("saw-1", "up")


def test_only_one_real_device_speaks_for_a_machine(plant, peer, terminal):
    named = '[[sparkplug.machines]]\nmachine = "saw-2"\nnode = "east"\ndevice = "S2"\nstate = "Ok"\ncount = "Peices"\n'
    text = SHOP + ON + "edge = false\n" + AT_ONCE + named
    plant.start(text)
    peer.nth(topic("NCMD", "east"))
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
    plant.shows("saw-2", "down")
    plant.shows("saw-1", "up")
    plant.shows("lathe", "up")
    alarm_about(terminal, "lathe: both 'west' and 'east' have its device")
    alarm_about(terminal, "unknown metric 'Peices'; did you mean 'Pieces'?")

    plant.reload(text.replace('"saw-2"]', '"saw-2", "saw 3/4"]'))
    plant.shows("saw 3/4", "down")


def test_the_edge_node_offers_the_lists_as_tags_and_follows_the_shop(plant, peer, terminal):
    plant.start(SHOP + ON)
    peer.nth(topic("DBIRTH", device="lathe"))
    birth, *devices = peer.ours()[:4]
    assert (birth["topic"], birth["values"]["bdSeq"], birth["types"]["bdSeq"]) == (topic("NBIRTH"), 0, "INT64")
    assert birth["values"]["Node Control/Rebirth"] is False
    assert [each["values"]["Machine"] for each in devices] == ["saw-1", "saw-2", "lathe"]
    assert (devices[0]["values"]["Current/Order"], devices[0]["values"]["List"]) == (None, [])
    for name in (*birth["values"], *devices[0]["values"]):
        assert f"`{re.sub(r'^(Current|Next/[0-9]+)/', '', name)}`" in PAGE

    def shown(plan):
        eventually(lambda: peer.tags()["Plan/Id"] >= plan["plan_id"])

    for name in "AB":
        terminal.tell("order", order(name, 2.5))
    shown(terminal.tell("machine/saw-2", {"state": "down"}))

    def agrees():
        tags, items = peer.tags("lathe"), terminal.latest("dispatch/lathe")["items"]
        theirs = [(row["Order"], row["Step"], row["Quantity"], parse_instant(row["End"], None)) for row in tags["List"]]
        ours = [(it["order_id"], it["step"], it["quantity"], parse_instant(it["end"], None)) for it in items]
        # pysparkplug turns a time into a float on its way.
        close = len(theirs) == len(ours) == 2 and all(
            a[:3] == b[:3] and abs(a[3] - b[3]) <= 1 for a, b in zip(theirs, ours, strict=True)
        )
        return close and tags

    tags = eventually(agrees, lambda: peer.tags("lathe"))
    assert [tags[f"{slot}/Order"] for slot in ("Current", "Next/1", "Next/2")] == [*terminal.queue("lathe"), None]
    assert (peer.tags("saw-2")["State"], peer.tags()["Plan/Open Orders"]) == ("down", 2)

    plant.reload(SHOP.replace('"saw-2"', '"saw #3/4+"') + ON)
    peer.nth(topic("DDEATH", device="saw-2"))
    assert peer.nth(topic("DBIRTH", device="saw %233%2F4%2B"))["values"]["Machine"] == "saw #3/4+"

    peer.raw(topic("NCMD"), "ff")
    alarm_about(terminal, f"NCMD/{US}")
    peer.send("NCMD", US, None, None, [["Node Control/Rebirth", "BOOLEAN", False]])
    peer.send("NCMD", US, None, None, [["Node Control/Rebirth", "BOOLEAN", True]])
    assert peer.nth(topic("NBIRTH"), 2)["values"]["bdSeq"] == 0
    assert peer.nth(topic("DBIRTH", device="lathe"), 2)["values"]["List Length"] == 2
    assert not plant.service.floor.machines["lathe"].unknown

    plant.stop()
    death = peer.nth(topic("NDEATH"))
    assert (death["values"], death["seq"], death["qos"]) == ({"bdSeq": 0}, None, 1)
    assert len(peer.all(topic("NBIRTH"))) == 2
    seq = None
    for each in peer.ours()[:-1]:
        seq = 0 if each["topic"] == topic("NBIRTH") else seq + 1
        assert (each["seq"], each["qos"], each["stamped"]) == (seq, 0, True)


def test_the_edge_node_lives_while_its_primary_host_does_and_counts_its_connections(plant, peer, terminal):
    plant.state.mkdir()
    (plant.state / "sparkplug-bdseq.json").write_text("254")
    text = SHOP + ON + 'host = false\nprimary_host = "scada"\ndatasets = false\n'
    peer.state("scada", False, 100)
    peer.nth("spBv1.0/STATE/scada")
    plant.start(text)
    terminal.tell("order", order("A"))
    peer.raw("spBv1.0/STATE/scada", b"ONLINE".hex(), True)
    alarm_about(terminal, "not a Sparkplug 3.0 STATE")
    assert peer.ours() == []

    peer.state("scada", True, 200)
    assert peer.nth(topic("NBIRTH"))["values"]["bdSeq"] == 255
    peer.state("scada", False, 199)
    peer.start_host()
    assert peer.nth("host:" + topic("DBIRTH", device="lathe"))["values"]["Current/Order"] == "A"
    terminal.tell("order", order("A", 7))
    eventually(
        lambda: 7 in [it["values"].get("Current/Quantity") for it in peer.all("host:" + topic("DDATA", US, "lathe"))]
    )
    assert peer.all(topic("NDEATH")) == []

    peer.state("scada", False, 200)
    assert peer.nth(topic("NDEATH"))["values"] == {"bdSeq": 255}
    peer.state("scada", True, 300)
    assert peer.nth(topic("NBIRTH"), 3)["values"]["bdSeq"] == 0
    plant.stop()
    plant.start(text)
    assert peer.nth(topic("NBIRTH"), 4)["values"]["bdSeq"] == 1
    assert peer.all(STATE) == []


def test_a_lost_broker_makes_machines_unknown_until_both_roles_are_back(plant, peer, start_peer, mosquitto):
    plant.start(SHOP + ON + AT_ONCE)
    peer.nth(STATE)
    peer.nth(topic("NBIRTH"))
    peer.send("NBIRTH", "lathe", None, 0, [*bd_seq(0), ["Available", "BOOLEAN", False]])
    plant.shows("lathe", "down")
    mosquitto.stop()
    peer.kill()
    plant.shows("lathe", "unknown")

    mosquitto.start()
    peer = start_peer()
    assert peer.nth(STATE)["online"]
    peer.send("NBIRTH", "lathe", None, 0, [*bd_seq(1), ["Available", "BOOLEAN", True]])
    plant.shows("lathe", "up")
    eventually(lambda: (plant.state / "sparkplug-bdseq.json").read_text() != "0")
    # The birth may have come before this peer did.
    peer.send("NCMD", US, None, None, [["Node Control/Rebirth", "BOOLEAN", True]])
    assert peer.nth(topic("NBIRTH"))["values"]["bdSeq"] >= 1


def test_two_daemons_with_one_node_id_do_not_fight_in_silence(plant, terminal, mosquitto, tmp_path):
    (tmp_path / "rival").mkdir()
    rival, text = Plant(tmp_path / "rival", mosquitto), SHOP + ON + "host = false\n"
    plant.start(text)
    try:
        rival.start(text + '[mqtt]\nprefix = "elsewhere"\n')
        assert alarm_about(terminal, "does another client have the id")[0]["kind"] == "integration"
    finally:
        rival.stop()


def test_a_crash_leaves_both_wills(start_daemon, peer, mosquitto):
    daemon = start_daemon(mosquitto.url, SHOP + ON, ["--http", "off"])
    online, birth = peer.nth(STATE), peer.nth(topic("NBIRTH"))
    daemon.kill()
    assert peer.nth(STATE, 2) == online | {"online": False}
    death = peer.nth(topic("NDEATH"))
    assert (death["values"], death["qos"]) == ({"bdSeq": birth["values"]["bdSeq"]}, 1)
