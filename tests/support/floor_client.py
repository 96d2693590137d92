"""An MQTT client that plays the shop floor: it sends events to a daemon and records all that the daemon publishes."""

import json
import socket
import threading

from paho.mqtt.client import CallbackAPIVersion, Client

from tests.support.line_shop import PREFIX
from tests.support.waiting import WAIT_LIMIT_S, eventually

OUTPUT_TOPICS = ("ack", "dispatch/+", "order/+", "plan", "alarm", "status")


class FloorClient:
    """Connects to a broker on loopback and subscribes to a daemon's output. All topics are relative to `prefix`.

    `heard` lists pairs of a topic and its parsed message, which is None if the topic was cleared. `prepare` gets the
    paho client before it connects, for example to set a password.
    """

    def __init__(self, port, prefix=PREFIX, prepare=lambda client: None):
        self.prefix = prefix
        self.heard = []
        self._event_count = 0
        subscribed = threading.Event()
        client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        self._client = client
        client.on_connect = lambda *_: self.subscribe(*OUTPUT_TOPICS)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = self._on_message
        prepare(client)
        client.connect("127.0.0.1", port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        assert subscribed.wait(WAIT_LIMIT_S)

    def _on_message(self, _client, _userdata, message):
        self.heard.append((message.topic.removeprefix(f"{self.prefix}/"), json.loads(message.payload or "null")))

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def subscribe(self, *topics):
        """Record these topics too."""
        self._client.subscribe([(f"{self.prefix}/{topic}", 1) for topic in topics])

    def all(self, topic):
        """Return the messages heard on a topic so far, oldest first."""
        return [message for heard_topic, message in list(self.heard) if heard_topic == topic]

    def alarm_messages(self, kind):
        """Return the texts of the alarms of one kind that were heard so far."""
        return [alarm["message"] for alarm in self.all("alarm") if alarm["kind"] == kind]

    def wait_for_latest(self, topic, **fields):
        """Wait until the newest message on a topic has these fields, and return it."""

        def newest_if_matching():
            messages = self.all(topic)
            newest = messages[-1] if messages else None
            return newest if newest and fields.items() <= newest.items() else None

        return eventually(newest_if_matching, lambda: f"{topic} with {fields}; heard {self.heard[-8:]}")

    def wait_until_cleared(self, topic):
        """Wait until a topic has been cleared."""
        return eventually(lambda: self.all(topic)[-1:] == [None], lambda: self.all(topic))

    def publish(self, topic, payload, retain=False):
        """Publish an event on a topic below `in/`. A payload that is not bytes is sent as JSON."""
        if not isinstance(payload, bytes):
            payload = json.dumps(payload)
        return self.publish_raw(f"in/{topic}", payload, retain)

    def publish_raw(self, topic, payload, retain=False):
        """Publish text or bytes on any topic below the prefix."""
        return self._client.publish(f"{self.prefix}/{topic}", payload, qos=1, retain=retain)

    def ask(self, topic, payload, retain=False):
        """Publish an event, and return the next answer on `ack`."""
        earlier_acks = len(self.all("ack"))
        self.publish(topic, payload, retain)
        return eventually(lambda: self.all("ack")[earlier_acks:], lambda: f"an answer to {payload}")[0]

    def send_for_plan(self, topic, payload):
        """Publish an event that changes the floor, assert that it is accepted, and return the plan that answers it."""
        self._event_count += 1
        event_id = f"{id(self)}-{self._event_count}"
        assert self.ask(topic, payload | {"event_id": event_id})["error"] is None

        def plans_after_event():
            return [plan for plan in self.all("plan") if plan and plan["last_event_id"] == event_id]

        # The search may already have published another plan, so the answer is the first one and not the newest.
        return eventually(plans_after_event, lambda: f"a plan for {payload}; heard {self.heard[-8:]}")[0]

    def queue(self, machine):
        """Return the order ids on a machine's newest dispatch list."""
        return [item["order_id"] for item in self.wait_for_latest(f"dispatch/{machine}")["items"]]
