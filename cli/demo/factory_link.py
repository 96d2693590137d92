"""The virtual factory's own MQTT connection. It sees of the daemon only what any terminal would."""

import threading
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from queue import Empty, SimpleQueue
from typing import Self

from ...adapters.mqtt.client import create_client
from ...adapters.mqtt.codec import encode
from ...adapters.mqtt.embedded_broker import LOOPBACK_HOST
from ...adapters.mqtt.endpoint import Endpoint
from ...adapters.mqtt.topics import Topics
from ...shop.events import MachineEvent, OrderEvent
from ...sim.factory import FactoryEvent


class FactoryLink:
    def __init__(self, port: int, topics: Topics) -> None:
        self.subscribed = threading.Event()
        self._port, self._topics = port, topics
        self._inbox: SimpleQueue[tuple[str, bytes]] = SimpleQueue()
        self._numbers = count(1)
        self._own: set[bytes] = set()
        wanted = (f"{topics.prefix}/dispatch/+", topics.plan, topics.alarm, topics.ack, topics.inbound)
        self._client = client = create_client(Endpoint(LOOPBACK_HOST, port), "virtual-factory")
        client.on_connect = lambda *_: client.subscribe([(topic, 1) for topic in wanted])  # type: ignore[assignment]
        client.on_subscribe = lambda *_: self.subscribed.set()
        client.on_message = lambda _, __, message: self._inbox.put((message.topic, bytes(message.payload)))

    def __enter__(self) -> Self:
        self._client.connect(LOOPBACK_HOST, self._port)
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, event: FactoryEvent) -> None:
        if isinstance(event, OrderEvent):
            topic = self._topics.in_order
        elif isinstance(event, MachineEvent):
            topic = self._topics.in_machine(event.machine)
        else:
            topic = self._topics.in_progress(event.machine)
        fields = event.model_dump(exclude_defaults=True, exclude={"machine"})
        payload = encode({"event_id": f"virtual-{next(self._numbers)}", **fields})
        self._own.add(payload)
        self._client.publish(topic, payload, qos=1)

    def messages(self, timeout: float) -> Iterator[tuple[list[str], bytes]]:
        """What others have published, as topic levels and payload. Waits up to `timeout` seconds for the first."""
        with suppress(Empty):
            for _ in range(max(1, self._inbox.qsize())):
                topic, payload = self._inbox.get(timeout=timeout)
                if payload in self._own:
                    self._own.remove(payload)
                else:
                    yield self._topics.levels(topic), payload
