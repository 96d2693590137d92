"""TODO: say what this module is for."""

import json
import socket
import threading

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.line_shop import PREFIX
from tests.support.waiting import WAIT_LIMIT_S, eventually


class FloorClient:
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
        assert subscribed.wait(WAIT_LIMIT_S)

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
