"""A connection of its own that listens to the mapped topics, so that a chatty plant cannot hold up the lists."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any, Self

import structlog
from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub
from paho.mqtt.reasoncodes import ReasonCode

from ...shop.errors import InputError
from ...shop.settings.mappings import to_topic_filter
from ..mqtt.client import create_client, read_topic, stable_client_id, stop_client
from ..mqtt.endpoint import describe_refusal
from ..ports.integration import IntegrationHost
from .payloads import parse_payload
from .processor import SignalProcessor
from .readers import EventReader, SignalReader

log = structlog.get_logger(__name__)


class MappedTopicListener:
    """Signals are taken at QoS 0, since old ones are worth nothing. Orders and progress wait in a kept session."""

    def __init__(self, host: IntegrationHost) -> None:
        self._host, self._signals = host, SignalProcessor(host, "topics")
        settings = host.settings
        self._sources = [SignalReader(entry, host, self._signals) for entry in settings.signals]
        pairs = list(zip(settings.signals, self._sources, strict=True))
        self._readings = [(to_topic_filter(entry.will), source.read_will) for entry, source in pairs if entry.will]
        self._readings += [(to_topic_filter(entry.topic), source.read) for entry, source in pairs]
        self._events = [
            (to_topic_filter(each.topic), EventReader(each, host, self._signals)) for each in settings.mappings
        ]
        self._filters = {each: 0 for each, _ in self._readings} | {each: 1 for each, _ in self._events}
        self._connection, self._closing, self._was_up = 0, False, False
        self._client = self._new_client()

    def __enter__(self) -> Self:
        self._stack = ExitStack()
        self._stack.enter_context(self._signals)
        for source in self._sources:
            source.expect()
        endpoint = self._host.endpoint
        self._client.connect_async(endpoint.host, endpoint.port, self._host.settings.mqtt.keepalive)
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._stack.close()
        stop_client(self._client, 0.2)

    def publish_plan(self, published: object) -> None:
        """It only listens."""

    def _new_client(self) -> Client:
        endpoint, own_id = self._host.endpoint, self._host.settings.mqtt.client_id
        client_id = f"{own_id}-topics" if own_id else stable_client_id("flowdispatchT", self._host.topics.prefix)
        client = create_client(endpoint, client_id, clean_session=not self._events, manual_ack=True)
        client.on_connect, client.on_subscribe, client.on_message = self._connected, self._subscribed, self._received
        client.on_disconnect = self._disconnected
        return client

    def _connected(self, client: Client, _: Any, __: Any, code: ReasonCode, ___: Any) -> None:
        if code.is_failure:
            self._signals.complain("broker", describe_refusal(code))
        else:
            self._was_up = True
            client.subscribe(list(self._filters.items()))

    def _subscribed(self, _: Client, __: Any, ___: int, codes: list[ReasonCode], ____: Any) -> None:
        for topic, code in zip(self._filters, codes, strict=False):
            if code.is_failure:
                self._signals.complain(topic, "the broker refuses the subscription; check its access rules")
        log.info("listening to the mapped topics", topics=list(self._filters))

    def _disconnected(self, *_: Any) -> None:
        self._connection += 1
        for source in self._sources if self._was_up and not self._closing else ():
            source.disconnected()

    def _received(self, client: Client, _: Any, message: MQTTMessage) -> None:
        connection = self._connection

        def confirm() -> None:
            # paho does not check which connection a message's id came from.
            if connection == self._connection:
                client.ack(message.mid, message.qos)

        if self._closing:
            return
        topic = read_topic(message)
        # An empty message only clears a retained one.
        readings = [read for each, read in self._readings if message.payload and topic_matches_sub(each, topic)]
        events = [reader for each, reader in self._events if message.payload and topic_matches_sub(each, topic)]
        for read in readings:
            self._read(topic, message, read)
        countdown = _Countdown(len(events) + 1, confirm)
        for reader in events:
            if not self._read(topic, message, partial(reader.read, done=countdown.step)):
                countdown.step()
        countdown.step()

    def _read(self, topic: str, message: MQTTMessage, read: Callable[[str, object, bool], None]) -> bool:
        try:
            read(topic, parse_payload(bytes(message.payload)), bool(message.retain))
        except InputError as error:
            self._signals.complain(topic, str(error))
        except Exception as error:  # noqa: BLE001 - it would end paho's thread in silence
            self._signals.complain(topic, f"a message could not be read: {error!r}")
        else:
            return True
        return False


class _Countdown:
    def __init__(self, steps: int, then: Callable[[], None]) -> None:
        self._left, self._then, self._lock = steps, then, threading.Lock()

    def step(self) -> None:
        with self._lock:
            self._left -= 1
            if not self._left:
                self._then()
