"""The virtual factory's own MQTT connection, through which it sees only what a real client would see."""

import threading
from contextlib import suppress
from itertools import count
from queue import Empty, SimpleQueue
from typing import Self

from ...adapters.broker.endpoint import Endpoint
from ...adapters.broker.topics import Topics
from ...adapters.mqtt.client import create_client
from ...adapters.mqtt.codec import encode
from ...adapters.mqtt.embedded_broker import LOOPBACK_HOST
from ...shop.events import MachineEvent, OrderEvent
from ...sim.factory import FactoryEvent

EVENT_ID_PREFIX = "virtual-"


class FactoryLink:
    """Publishes the factory's events, and receives the messages of the daemon and of other clients.

    Call its methods from one thread. paho's network thread only fills the inbox and sets `subscribed`.
    """

    def __init__(self, port: int, topics: Topics) -> None:
        self.subscribed = threading.Event()
        self._port = port
        self._topics = topics
        self._inbox: SimpleQueue[tuple[str, bytes]] = SimpleQueue()
        self._event_numbers = count(1)
        # The broker sends the factory's own events back to it. They are recognised by their payloads.
        self._sent_payloads: set[bytes] = set()
        self._client = create_client(Endpoint(LOOPBACK_HOST, port), "virtual-factory")
        self._client.on_connect = lambda *_: self._subscribe()
        self._client.on_subscribe = lambda *_: self.subscribed.set()
        self._client.on_message = lambda _, __, message: self._inbox.put((message.topic, bytes(message.payload)))

    def __enter__(self) -> Self:
        self._client.connect(LOOPBACK_HOST, self._port)
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, event: FactoryEvent) -> None:
        """Publish an event on its topic, with a new event id."""
        if isinstance(event, OrderEvent):
            topic = self._topics.in_order
        elif isinstance(event, MachineEvent):
            topic = self._topics.in_machine(event.machine)
        else:
            topic = self._topics.in_progress(event.machine)
        fields = event.model_dump(exclude_defaults=True, exclude={"machine"})
        payload = encode({"event_id": f"{EVENT_ID_PREFIX}{next(self._event_numbers)}", **fields})
        self._sent_payloads.add(payload)
        self._client.publish(topic, payload, qos=1)

    def receive(self, timeout_s: float) -> list[tuple[list[str], bytes]]:
        """Return the topic levels and the payload of each message from others. If there is none, wait for one."""
        messages = []
        with suppress(Empty):
            for _ in range(max(1, self._inbox.qsize())):
                topic, payload = self._inbox.get(timeout=timeout_s)
                if payload in self._sent_payloads:
                    self._sent_payloads.remove(payload)
                else:
                    messages.append((self._topics.levels(topic), payload))
        return messages

    def _subscribe(self) -> None:
        topics = self._topics
        filters = (f"{topics.prefix}/dispatch/+", topics.plan, topics.alarm, topics.ack, topics.inbound)
        self._client.subscribe([(topic_filter, 1) for topic_filter in filters])
