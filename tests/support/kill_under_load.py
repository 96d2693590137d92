"""Kills a daemon again and again under load, and checks its state afterwards. A test and a benchmark share this."""

import json
import random
import threading
import time
import tomllib
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import astuple, replace

from flowdispatch.adapters.journal.backups import verify_journal
from flowdispatch.adapters.journal.reader import JournalReader
from flowdispatch.adapters.mqtt.codec import decode
from flowdispatch.daemon.persistence.replay import JournalReplay
from flowdispatch.shop.model import Shop
from flowdispatch.shop.values import MINUTE_MS
from tests.support.daemon_process import DaemonProcess
from tests.support.floor_client import FloorClient
from tests.support.mosquitto import Mosquitto
from tests.support.traffic import traffic
from tests.support.waiting import eventually

BROKER_SETTINGS = "max_queued_messages 1000000", "set_tcp_nodelay true"


class DaemonRig:
    """A broker, a client, and a daemon that may be killed and started again. `stack` stops them all."""

    def __init__(self, folder, text, stack):
        folder.mkdir()
        self.folder = folder
        self.text = text
        self.broker = Mosquitto(folder, *BROKER_SETTINGS).start()
        stack.callback(self.broker.stop)
        name = tomllib.loads(text)["name"]
        self.client = stack.enter_context(closing(FloorClient(self.broker.port, f"flowdispatch/{name}")))
        self.start_daemon()
        stack.callback(lambda: self.daemon.kill())
        self.client.wait_for_latest("status", state="online")

    def start_daemon(self):
        self.daemon = DaemonProcess(self.folder, self.broker.url, self.text, ["--http", "off"])

    def accepted_ids(self):
        return [ack["event_id"] for ack in self.client.all("ack") if ack["status"] == "accepted" and ack["event_id"]]

    def finish(self):
        """Wait until all that was sent is answered, kill the daemon, and return its stored events and floor state."""
        self.client.publish("planner", {"action": "pause", "event_id": "last"})
        # The backlog may take longer than one wait allows, so only a daemon that falls silent fails.
        while not any(plan["last_event_id"] == "last" for plan in self.client.all("plan")):
            heard = len(self.client.heard)
            eventually(lambda heard=heard: len(self.client.heard) > heard, lambda: self.daemon.log[-2000:])
            time.sleep(0.05)
        self.daemon.kill()
        with JournalReader(self.folder / "state/journal.sqlite") as reader:
            assert verify_journal(reader) == []
            events = [entry.to_event() for _, entry in reader.entries() if entry.kind not in ("shop", "planner")]
            floor = JournalReplay.at(reader).floor
        # Only the instants at which the daemon received something may differ between two runs.
        orders = [astuple(replace(order, received=0, updated=0)) for order in floor.orders.values()]
        return events, (orders, {name: astuple(state) for name, state in floor.machines.items()})


def kill_under_load(folder, text, *, kills, seed, rate, open_orders, wait):
    """Kill a daemon `kills` times while it gets `rate` messages a second, and assert that no event is lost or doubled.

    `text` is the shop file. `wait(rng, rig)` decides how long each daemon lives. A third of the messages have no id. Of
    the others some are sent twice, as by a sender that has heard no answer. Return some counts.
    """
    shop = Shop.model_validate({key: value for key, value in tomllib.loads(text).items() if key != "dispatch"})
    first_timestamp = round(1000 * time.time()) - 5 * MINUTE_MS
    sent = []
    stop = threading.Event()

    def send(client):
        rng = random.Random(seed)
        began = time.monotonic()
        for number, (topic, message) in enumerate(traffic(shop, seed, open_orders, lambda: first_timestamp)):
            if stop.wait(began + number / rate - time.monotonic()):
                return
            stamped = message | {"at": first_timestamp + number}
            if number % 3:
                stamped["event_id"] = f"e{number}"
            sent.append((topic, stamped))
            client.publish(topic, stamped)
            if rng.random() < 0.1:
                earlier_topic, earlier_message = rng.choice(sent[-500:])
                if "event_id" in earlier_message:
                    client.publish(earlier_topic, earlier_message)

    with ExitStack() as stack:
        rig = DaemonRig(folder / "killed", text, stack)
        sender = threading.Thread(target=send, args=[rig.client])
        sender.start()
        stack.callback(sender.join)
        stack.callback(stop.set)
        lifetime_rng = random.Random(seed)
        for _ in range(kills):
            wait(lifetime_rng, rig)
            assert rig.daemon.process.poll() is None, rig.daemon.log
            rig.daemon.kill()
            rig.start_daemon()
        stop.set()
        sender.join()
        events, floor = rig.finish()

    expected = [decode(["in", *topic.split("/")], json.dumps(message).encode(), shop.zone) for topic, message in sent]
    assert events == expected, "every message is stored once, in the order in which it was sent"
    acks = rig.client.all("ack")
    assert [ack for ack in acks if ack["error"]] == []
    assert max(Counter(rig.accepted_ids()).values()) == 1, "no id is accepted twice"
    plan_ids = [plan["plan_id"] for plan in rig.client.all("plan")]
    assert plan_ids == sorted(plan_ids)
    assert {alarm["kind"] for alarm in rig.client.all("alarm")} == set()

    with ExitStack() as stack:
        undisturbed = DaemonRig(folder / "undisturbed", text, stack)
        for topic, message in sent:
            undisturbed.client.publish(topic, message)
        assert undisturbed.finish() == (events, floor), "the state is that of an undisturbed run"
    duplicates = sum(ack["status"] == "duplicate" for ack in acks)
    return {"events": len(events), "duplicates": duplicates, "plans": len(set(plan_ids))}
