"""What the daemon's tests share: a small shop, the daemon as a process, and a client that keeps what it hears."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
import tomllib

from paho.mqtt.client import CallbackAPIVersion, Client

from flowdispatch.shop.model import Shop

PATIENCE = 60
PREFIX = "flowdispatch/line"
SHOP = """
name = "line"
timezone = "Asia/Jakarta"

[[stages]]
name = "cutting"
machines = ["saw-1", "saw-2"]

[[stages]]
name = "turning"
machines = ["lathe"]

[[products]]
name = "pin"
route = [{ stage = "cutting", per_unit = 1 }, { stage = "turning", per_unit = 2 }]
"""


def shop(**changes):
    return Shop.model_validate(tomllib.loads(SHOP) | changes)


def order(order_id, quantity=10, **more):
    return {"order_id": order_id, "product": "pin", "quantity": quantity, **more}


def eventually(condition, describe=lambda: ""):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited in vain: {describe()}"
        time.sleep(0.005)
    return result


class Daemon:
    """`flowdispatch run` in a process of its own, with its shop file and state in `folder`.

    It never listens on a default port. Its pages are on a free one unless `arguments` say otherwise, and with no
    `broker` the shop file must put the embedded broker on a free one.
    """

    def __init__(self, folder, broker, text=SHOP, arguments=(), **environment):
        assert broker or tomllib.loads(text)["mqtt"]["embedded_port"] == 0
        if "--http" not in arguments:
            arguments = [*arguments, "--http", "127.0.0.1:0"]
        (folder / "shop.toml").write_text(text, encoding="utf-8")
        command = [sys.executable, "-m", "flowdispatch", "run", folder / "shop.toml", "--state", folder / "state"]
        command += [*(["--broker", broker] if broker else []), *arguments]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=os.environ | environment)
        self.lines = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self.process.stderr as stream:
            for line in stream:
                self.lines.append(line)

    @property
    def log(self):
        return "".join(self.lines)

    def says(self, text):
        """The first log record that holds `text`."""
        return json.loads(eventually(lambda: [line for line in self.lines if text in line], lambda: self.log)[0])

    def wait(self):
        code = self.process.wait(PATIENCE)
        self._reader.join()
        return code

    def kill(self):
        self.process.kill()
        self.wait()


class Terminal:
    """Subscribes to all of a daemon's output. `heard` holds (topic below the prefix, JSON or None if cleared)."""

    def __init__(self, port, prefix=PREFIX, prepare=lambda client: None):
        self.prefix, self.heard, self._sent = prefix, [], 0
        self._client = client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        subscribed = threading.Event()
        topics = [(f"{prefix}/{each}", 1) for each in ("ack", "dispatch/+", "order/+", "plan", "alarm", "status")]
        client.on_connect = lambda *_: client.subscribe(topics)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = self._hear
        prepare(client)
        client.connect("127.0.0.1", port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        assert subscribed.wait(PATIENCE)

    def _hear(self, _client, _userdata, message):
        self.heard.append((message.topic.removeprefix(f"{self.prefix}/"), json.loads(message.payload or "null")))

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def all(self, topic):
        return [message for name, message in list(self.heard) if name == topic]

    def latest(self, topic, **fields):
        """The newest message on a topic, as soon as it has these fields."""

        def found():
            messages = self.all(topic)
            return messages and messages[-1] and fields.items() <= messages[-1].items() and messages[-1]

        return eventually(found, lambda: f"{topic} with {fields}; heard {self.heard[-8:]}")

    def cleared(self, topic):
        return eventually(lambda: self.all(topic)[-1:] == [None], lambda: self.all(topic))

    def publish(self, topic, payload, retain=False):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload)
        return self._client.publish(f"{self.prefix}/in/{topic}", payload, qos=1, retain=retain)

    def ask(self, topic, payload, retain=False):
        """Publish, and return the answer."""
        before = len(self.all("ack"))
        self.publish(topic, payload, retain)
        return eventually(lambda: self.all("ack")[before:], lambda: f"an answer to {payload}")[0]

    def tell(self, topic, payload):
        """Publish an event that changes the floor, and return the plan that answers it."""
        self._sent += 1
        event_id = f"{id(self)}-{self._sent}"
        assert self.ask(topic, payload | {"event_id": event_id})["error"] is None

        def answers():
            return [plan for plan in self.all("plan") if plan and plan["last_event_id"] == event_id]

        # The search may already have published another plan, so the answer is the first one and not the newest.
        return eventually(answers, lambda: f"a plan for {payload}; heard {self.heard[-8:]}")[0]

    def queue(self, machine):
        return [item["order_id"] for item in self.latest(f"dispatch/{machine}")["items"]]
