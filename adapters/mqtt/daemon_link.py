"""The daemon's main MQTT connection: it receives events in a persistent session, and publishes lists and statuses."""

import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from itertools import islice
from typing import Any, NamedTuple, Self

import structlog
from paho.mqtt.client import Client, ConnectFlags, MQTTMessage, MQTTMessageInfo, topic_matches_sub
from paho.mqtt.reasoncodes import ReasonCode

from ...shop.messages.dispatch import DaemonStatus
from ...shop.settings.sections import MqttOptions
from ..broker.endpoint import Endpoint, describe_connect_error, describe_early_close, describe_refusal
from ..broker.topics import Topics
from .client import create_client, enable_tcp_option, read_topic, stable_client_id
from .codec import encode
from .instance_guard import InstanceGuard

log = structlog.get_logger(__name__)

FIRST_RETRY_DELAY_S = 0.1
MAX_RETRY_DELAY_S = 2.0
STABLE_CONNECTION_S = 2 * MAX_RETRY_DELAY_S
"""A connection that ends sooner may have been replaced by that of another client with the same id."""
LOG_REPEAT_INTERVAL_S = 60.0
OUTBOX_BATCH_SIZE = 20
OUTBOX_INTERVAL_S = 0.02
"""The pause between two batches of the outbox. A faster flow would overrun the queue of a slow subscriber."""
OFFLINE_STATUS_TIMEOUT_S = 0.5
OFFLINE_STATUS = encode(DaemonStatus(state="offline"))


class Delivery(NamedTuple):
    """An inbound message. The broker sends it again on the next connection, unless `acknowledge` is called."""

    topic: str
    payload: bytes
    retained: bool
    connected_at: float
    """When the broker accepted the connection, by `time.monotonic`."""
    session_resumed: bool
    """Whether the broker had kept the session, and so passes on everything that was published meanwhile."""
    packet_id: int
    resent: bool
    """Whether the broker has sent this packet before (the DUP flag)."""
    acknowledge: Callable[[], object]


class _Connection:
    """The state of one connection.

    Each has a paho client of its own, so that no packet id and no unsent dispatch list outlives the connection.
    """

    def __init__(self, client: Client) -> None:
        self.client = client
        self.refusal: str | None = None
        self.accepted = False
        self.accepted_at = 0.0
        self.session_resumed = False
        self.subscribed = False
        self.ended = False
        self.outbox: dict[str, bytes] = {}
        self.retained_topics: deque[str] = deque()
        self._last_sent: MQTTMessageInfo | None = None

    def publish(self, topic: str, payload: bytes, retain: bool) -> None:
        self._last_sent = self.client.publish(topic, payload, qos=1, retain=retain)

    def is_all_acknowledged(self) -> bool:
        """Return whether the broker has acknowledged the last message, and so all messages before it."""
        try:
            return self._last_sent is None or self._last_sent.is_published()
        except (RuntimeError, ValueError):
            return False


class DaemonLink:
    """Keeps the daemon connected to the broker while the context is open.

    The callbacks run on the network thread. `on_subscribed` is called for each new connection, and is told whether
    the broker had kept the session. `on_delivery` gets each inbound message.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        topics: Topics,
        options: MqttOptions,
        on_subscribed: Callable[[bool], None],
        on_delivery: Callable[[Delivery], None],
        instance_guard: InstanceGuard,
    ) -> None:
        self._endpoint = endpoint
        self._topics = topics
        self._options = options
        self._on_subscribed = on_subscribed
        self._on_delivery = on_delivery
        self._instance_guard = instance_guard
        self._client_id = options.client_id or stable_client_id("flowdispatch", topics.prefix)
        self._output_filters = [topics.any_dispatch, topics.any_order]
        self._connection: _Connection | None = None
        self._outbox_lock = threading.Lock()
        self._wake = threading.Event()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_connected, name="mqtt", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._wake.set()
        self._thread.join(1)

    @property
    def session(self) -> object | None:
        """A token that identifies the current connection, or None until there is one that has subscribed."""
        connection = self._open_connection()
        return connection if connection and connection.subscribed else None

    def send(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """Publish a message at once, ahead of the outbox. Without a connection the message is dropped."""
        if connection := self._open_connection():
            connection.publish(topic, payload, retain)

    def send_later(self, retained: Mapping[str, bytes]) -> None:
        """Put retained messages, given by topic, into the outbox, which is sent in small batches.

        A message replaces one that still waits for the same topic. Without a connection the messages are dropped.
        """
        connection = self._open_connection()
        if retained and connection:
            with self._outbox_lock:
                connection.outbox.update(retained)
            self._wake.set()

    def take_retained_topics(self) -> list[str]:
        """Return the topics of the lists and order statuses that the broker held when this connection began.

        Each topic is returned only once.
        """
        connection = self._open_connection()
        if connection is None:
            return []
        return [connection.retained_topics.popleft() for _ in range(len(connection.retained_topics))]

    def is_flushed(self) -> bool:
        """Return whether the broker has acknowledged every message that was given to the current connection."""
        with self._outbox_lock:
            connection = self._open_connection()
            return connection is not None and not connection.outbox and connection.is_all_acknowledged()

    def _open_connection(self) -> _Connection | None:
        """Return the current connection if the broker has accepted it and it has not ended."""
        connection = self._connection
        return connection if connection and connection.accepted and not connection.ended else None

    def _keep_connected(self) -> None:
        """Run one connection after another, with a growing delay between them, until the link is closed."""
        delay_s = FIRST_RETRY_DELAY_S
        logged_cause = ""
        logged_at = 0.0
        while not self._closing.is_set():
            started_at = time.monotonic()
            connection = self._create_connection()
            self._connection = connection
            cause = self._run_connection(connection)
            if self._closing.is_set():
                return
            if connection.subscribed and time.monotonic() - started_at > STABLE_CONNECTION_S:
                delay_s = FIRST_RETRY_DELAY_S
            elif connection.subscribed:
                cause += "; if this repeats, another daemon may be using the same prefix or client_id"
            if cause != logged_cause or connection.subscribed or time.monotonic() - logged_at > LOG_REPEAT_INTERVAL_S:
                log.error("no link to the broker; trying again", broker=str(self._endpoint), cause=cause)
                logged_cause = cause
                logged_at = time.monotonic()
            self._closing.wait(delay_s)
            delay_s = min(2 * delay_s, MAX_RETRY_DELAY_S)

    def _create_connection(self) -> _Connection:
        client = create_client(self._endpoint, self._client_id, clean_session=False, manual_ack=True, reconnect=False)
        connection = _Connection(client)
        client.user_data_set(connection)
        client.max_inflight_messages = 0  # No limit.
        client.will_set(self._topics.status, OFFLINE_STATUS, qos=1, retain=True)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.on_disconnect = self._on_disconnect
        client.on_publish = _send_tcp_ack_now
        return connection

    def _run_connection(self, connection: _Connection) -> str:
        """Run one connection to its end, and return why it ended."""
        client = connection.client
        try:
            client.connect(self._endpoint.host, self._endpoint.port, self._options.keepalive)
        except OSError as error:
            return describe_connect_error(error)
        client.loop_start()
        while not (connection.ended or self._closing.is_set()):
            self._wake.wait(OUTBOX_INTERVAL_S if connection.outbox else None)
            self._wake.clear()
            self._send_outbox_batch(connection)
        if self._open_connection():
            self._publish_offline_status(connection)
        connection.ended = True
        client.disconnect()
        client.loop_stop()
        if connection.refusal:
            return connection.refusal
        return "the connection was lost" if connection.accepted else describe_early_close(self._endpoint)

    def _send_outbox_batch(self, connection: _Connection) -> None:
        with self._outbox_lock:
            if connection.is_all_acknowledged():
                for topic in list(islice(connection.outbox, OUTBOX_BATCH_SIZE)):
                    connection.publish(topic, connection.outbox.pop(topic), retain=True)

    def _publish_offline_status(self, connection: _Connection) -> None:
        """Publish what the last will says, because the broker discards the will when a client disconnects cleanly."""
        connection.publish(self._topics.status, OFFLINE_STATUS, retain=True)
        deadline = time.monotonic() + OFFLINE_STATUS_TIMEOUT_S
        while not connection.is_all_acknowledged() and time.monotonic() < deadline:
            time.sleep(0.005)

    def _on_connect(
        self, client: Client, connection: _Connection, flags: ConnectFlags, code: ReasonCode, _props: Any
    ) -> None:
        if code.is_failure:
            connection.refusal = describe_refusal(code)
            return
        connection.accepted = True
        connection.session_resumed = flags.session_present
        connection.accepted_at = time.monotonic()
        # With QoS 0 on the daemon topic, the session does not store the claims of daemons that have come and gone.
        subscriptions = [(self._topics.inbound, 1), (self._topics.daemon, 0)]
        subscriptions += [(topic_filter, 0) for topic_filter in self._output_filters]
        client.subscribe(subscriptions)
        # Of its own output the daemon needs only the retained messages, which the broker sends on subscribing.
        client.unsubscribe(self._output_filters)

    def _on_subscribe(
        self, client: Client, connection: _Connection, _packet_id: int, codes: list[ReasonCode], _props: Any
    ) -> None:
        if codes[0].is_failure:
            connection.refusal = f"it refuses the subscription to {self._topics.inbound}; check its access rules"
            client.disconnect()
            return
        connection.subscribed = True
        log.info("connected to the broker", broker=str(self._endpoint))
        self._instance_guard.on_connected(connection.publish)
        self._on_subscribed(connection.session_resumed)

    def _on_message(self, client: Client, connection: _Connection, message: MQTTMessage) -> None:
        def acknowledge() -> None:
            if not connection.ended:
                client.ack(message.mid, message.qos)

        topic = read_topic(message)
        if topic == self._topics.daemon:
            self._instance_guard.on_presence(bytes(message.payload), bool(message.retain))
            acknowledge()
        elif topic == self._topics.in_check and not message.payload:
            acknowledge()
        elif topic_matches_sub(self._topics.inbound, topic):
            delivery = Delivery(
                topic=topic,
                payload=bytes(message.payload),
                retained=bool(message.retain),
                connected_at=connection.accepted_at,
                session_resumed=connection.session_resumed,
                packet_id=message.mid,
                resent=bool(message.dup),
                acknowledge=acknowledge,
            )
            self._on_delivery(delivery)
        else:
            if message.retain and any(topic_matches_sub(each, topic) for each in self._output_filters):
                connection.retained_topics.append(topic)
            # Other topics can arrive too: a session keeps the subscriptions that it made under an earlier prefix.
            acknowledge()

    def _on_disconnect(self, _client: Client, connection: _Connection, *_: Any) -> None:
        connection.ended = True
        self._wake.set()


def _send_tcp_ack_now(client: Client, *_: Any) -> None:
    """Make TCP acknowledge the broker's last packet without delay.

    By default Mosquitto holds back a small packet, such as a breakdown, until TCP has acknowledged the one before.
    Linux delays that acknowledgement by 40 ms when it has nothing to send.
    """
    if hasattr(socket, "TCP_QUICKACK"):
        enable_tcp_option(client, socket.TCP_QUICKACK)
