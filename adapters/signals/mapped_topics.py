"""Subscribes to the topics of other systems that the shop file maps to signals and events.

It uses an MQTT connection of its own, so that heavy traffic from the plant cannot delay the dispatch lists.
"""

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
from ..broker.endpoint import describe_refusal
from ..mqtt.client import create_client, read_topic, second_client_id, stop_client
from ..ports.integration import IntegrationHost
from .payloads import parse_payload
from .processor import SignalProcessor
from .readers import DeliveryFlags, EventReader, SignalReader

log = structlog.get_logger(__name__)

STOP_TIMEOUT_S = 0.2

_Handler = Callable[[str, object, DeliveryFlags], None]
"""Reads one message, given its topic, its parsed payload and how it was delivered."""


class MappedTopicListener:
    """The integration for `[[signals]]` and `[[mappings]]`. It listens while the context is open.

    Signals are subscribed at QoS 0, because old readings are worthless. Events are subscribed at QoS 1 in a persistent
    session, so that the broker keeps them while the daemon is down.
    """

    def __init__(self, host: IntegrationHost) -> None:
        self._host = host
        self._processor = SignalProcessor(host, "topics")
        self._signal_readers: list[SignalReader] = []
        will_routes: list[tuple[str, _Handler]] = []
        reading_routes: list[tuple[str, _Handler]] = []
        for entry in host.settings.signals:
            reader = SignalReader(entry, host, self._processor)
            self._signal_readers.append(reader)
            reading_routes.append((to_topic_filter(entry.topic), reader.read))
            if entry.will:
                will_routes.append((to_topic_filter(entry.will), reader.read_will))
        self._signal_routes = will_routes + reading_routes
        paused_machines: set[str] = set()
        self._event_routes = [
            (to_topic_filter(mapping.topic), EventReader(mapping, host, self._processor, paused_machines))
            for mapping in host.settings.mappings
        ]
        self._qos_by_filter = {topic_filter: 0 for topic_filter, _ in self._signal_routes}
        self._qos_by_filter |= {topic_filter: 1 for topic_filter, _ in self._event_routes}
        self._connection_number = 0
        self._has_connected = False
        self._session_resumed = False
        self._closing = False
        self._stack = ExitStack()
        self._client = self._create_client()

    def __enter__(self) -> Self:
        self._stack.enter_context(self._processor)
        for reader in self._signal_readers:
            reader.start_timeouts()
        endpoint = self._host.endpoint
        self._client.connect_async(endpoint.host, endpoint.port, self._host.settings.mqtt.keepalive)
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._stack.close()
        stop_client(self._client, STOP_TIMEOUT_S)

    def publish_plan(self, published: object) -> None:
        """Do nothing, because this integration only listens."""

    def _create_client(self) -> Client:
        client_id = second_client_id(
            self._host.settings.mqtt.client_id, "topics", "flowdispatchT", self._host.topics.prefix
        )
        client = create_client(self._host.endpoint, client_id, clean_session=not self._event_routes, manual_ack=True)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.on_disconnect = self._on_disconnect
        return client

    def _on_connect(self, client: Client, _data: Any, flags: Any, code: ReasonCode, _props: Any) -> None:
        if code.is_failure:
            self._processor.alarm_once("broker", describe_refusal(code))
        else:
            self._has_connected = True
            self._session_resumed = bool(flags.session_present)
            client.subscribe(list(self._qos_by_filter.items()))

    def _on_subscribe(self, _client: Client, _data: Any, _packet_id: int, codes: list[ReasonCode], _props: Any) -> None:
        for topic_filter, code in zip(self._qos_by_filter, codes, strict=False):
            if code.is_failure:
                self._processor.alarm_once(topic_filter, "the broker refuses the subscription; check its access rules")
        log.info("listening to the mapped topics", topics=list(self._qos_by_filter))

    def _on_disconnect(self, *_: Any) -> None:
        self._connection_number += 1
        if self._has_connected and not self._closing:
            for reader in self._signal_readers:
                reader.on_disconnected()

    def _on_message(self, client: Client, _data: Any, message: MQTTMessage) -> None:
        """Pass a message to every matching reader, and acknowledge it once all of its events are dealt with."""
        connection_number = self._connection_number

        def acknowledge() -> None:
            # A packet id is valid only on the connection that it came from, and paho does not check that.
            if connection_number == self._connection_number:
                client.ack(message.mid, message.qos)

        if self._closing:
            return
        if not message.payload:  # An empty message only clears a retained one.
            acknowledge()
            return
        topic = read_topic(message)
        for topic_filter, handler in self._signal_routes:
            if topic_matches_sub(topic_filter, topic):
                self._try_handler(handler, topic, message)
        readers = [reader for topic_filter, reader in self._event_routes if topic_matches_sub(topic_filter, topic)]
        # The extra step is for this method, so that a message without any event is acknowledged too.
        pending = _Countdown(len(readers) + 1, acknowledge)
        for reader in readers:
            if not self._try_handler(partial(reader.read, on_done=pending.count_down), topic, message):
                pending.count_down()
        pending.count_down()

    def _try_handler(self, handler: _Handler, topic: str, message: MQTTMessage) -> bool:
        """Call the handler with the parsed message. If that fails, raise an alarm and return False."""
        delivery = DeliveryFlags(bool(message.retain), bool(message.dup), message.mid, self._session_resumed)
        try:
            handler(topic, parse_payload(bytes(message.payload)), delivery)
        except InputError as error:
            self._processor.alarm_once(topic, str(error))
        except Exception as error:  # noqa: BLE001 - it would end paho's thread silently
            self._processor.alarm_once(topic, f"a message could not be read: {error!r}")
        else:
            return True
        return False


class _Countdown:
    """Calls `on_zero` when `count_down` has been called `steps` times, from any threads."""

    def __init__(self, steps: int, on_zero: Callable[[], None]) -> None:
        self._steps_left = steps
        self._on_zero = on_zero
        self._lock = threading.Lock()

    def count_down(self) -> None:
        with self._lock:
            self._steps_left -= 1
            if self._steps_left == 0:
                self._on_zero()
