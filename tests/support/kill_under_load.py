"""A daemon killed again and again under load, and what must hold afterwards. For a test and for a benchmark."""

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
from flowdispatch.shop.values import MINUTE
from tests.support.daemon_process import DaemonProcess
from tests.support.floor_client import FloorClient
from tests.support.mosquitto import Mosquitto
from tests.support.traffic import traffic
from tests.support.waiting import eventually

BROKER = "max_queued_messages 1000000", "set_tcp_nodelay true"


class Run:
    """A broker, a sender that hears the answers, and a daemon that may be killed."""

    def __init__(self, folder, text, stack):
        folder.mkdir()
        self.folder, self.text = folder, text
        self.broker = Mosquitto(folder, *BROKER).start()
        stack.callback(self.broker.stop)
        name = tomllib.loads(text)["name"]
        self.terminal = stack.enter_context(closing(FloorClient(self.broker.port, f"flowdispatch/{name}")))
        self.start()
        stack.callback(lambda: self.daemon.kill())
        self.terminal.latest("status", state="online")

    def start(self):
        self.daemon = DaemonProcess(self.folder, self.broker.url, self.text, ["--http", "off"])

    def accepted(self):
        return [ack["event_id"] for ack in self.terminal.all("ack") if ack["status"] == "accepted" and ack["event_id"]]

    def journal(self):
        return JournalReader(self.folder / "state/journal.sqlite")

    def finish(self):
        """The events and the floor once all that was sent has been answered."""
        self.terminal.publish("planner", {"action": "pause", "event_id": "last"})
        while not any(plan["last_event_id"] == "last" for plan in self.terminal.all("plan")):
            heard = len(self.terminal.heard)
            eventually(lambda heard=heard: len(self.terminal.heard) > heard, lambda: self.daemon.log[-2000:])
            time.sleep(0.05)
        self.daemon.kill()
        with self.journal() as reader:
            assert verify_journal(reader) == []
            events = [entry.event() for _, entry in reader.entries() if entry.kind not in ("shop", "planner")]
            floor = JournalReplay.at(reader).floor
        orders = [astuple(replace(order, received=0)) for order in floor.orders.values()]
        return events, (orders, {name: astuple(state) for name, state in floor.machines.items()})


def kill_under_load(folder, text, *, kills, seed, rate, open_orders, wait):
    """`wait(draw, run)` lets a daemon that has just been started live for a while. Returns some counts.

    A third of the messages have no id. Of the others some are sent twice, as a sender does that has heard no answer.
    """
    shop = Shop.model_validate({key: value for key, value in tomllib.loads(text).items() if key != "dispatch"})
    began, sent, draw, stop = round(1000 * time.time()) - 5 * MINUTE, [], random.Random(seed), threading.Event()

    def send(terminal):
        chance, first = random.Random(seed), time.monotonic()
        for number, (topic, message) in enumerate(traffic(shop, seed, open_orders, lambda: began)):
            if stop.wait(first + number / rate - time.monotonic()):
                return
            sent.append((topic, message | {"at": began + number} | ({"event_id": f"e{number}"} if number % 3 else {})))
            terminal.publish(*sent[-1])
            if chance.random() < 0.1 and "event_id" in (again := chance.choice(sent[-500:]))[1]:
                terminal.publish(*again)

    with ExitStack() as stack:
        run = Run(folder / "killed", text, stack)
        sender = threading.Thread(target=send, args=[run.terminal])
        sender.start()
        stack.callback(sender.join)
        stack.callback(stop.set)
        for _ in range(kills):
            wait(draw, run)
            assert run.daemon.process.poll() is None, run.daemon.log
            run.daemon.kill()
            run.start()
        stop.set()
        sender.join()
        events, floor = run.finish()
        heard = run.terminal

    meant = [decode(["in", *topic.split("/")], json.dumps(each).encode(), shop.zone) for topic, each in sent]
    assert events == meant, "every message is stored once, in the order in which it was sent"
    assert [ack for ack in heard.all("ack") if ack["error"]] == []
    assert max(Counter(run.accepted()).values()) == 1, "no id is accepted twice"
    plan_ids = [plan["plan_id"] for plan in heard.all("plan")]
    assert plan_ids == sorted(plan_ids)
    assert {alarm["kind"] for alarm in heard.all("alarm")} == set()

    with ExitStack() as stack:
        calm = Run(folder / "undisturbed", text, stack)
        for each in sent:
            calm.terminal.publish(*each)
        assert calm.finish() == (events, floor), "the state is that of an undisturbed run"
    statuses = Counter(ack["status"] for ack in heard.all("ack"))
    return {"events": len(events), "duplicates": statuses["duplicate"], "plans": len(set(plan_ids))}
