"""The link to the broker: it keeps a session alive, hands messages in, and sends the urgent ones out first."""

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

from ...shop.messages.dispatch import Status
from ...shop.settings.sections import MqttOptions
from .client import create_client, enable_tcp_option, read_topic, stable_client_id
from .codec import encode
from .endpoint import Endpoint, describe_connect_error, describe_early_close, describe_refusal
from .instance_guard import InstanceGuard
from .topics import Topics

log = structlog.get_logger(__name__)

FIRST_RETRY, LAST_RETRY, REMINDER = 0.1, 2.0, 60.0
# The outbox sends this many at a time, this often. A faster flow would overrun a slow subscriber's queue.
PORTION, PACE = 20, 0.02
OFFLINE = encode(Status(state="offline"))


class Delivery(NamedTuple):
    """An inbound message. The broker sends it again, on the next connection, unless `confirm` is called.

    `resumed` says that the broker had kept the session, and so has passed on all that was published meanwhile.
    `resent` says that it has sent this `packet` before. `connected` is when it took the connection
    (`time.monotonic`).
    """

    topic: str
    payload: bytes
    retained: bool
    connected_at: float
    session_resumed: bool
    packet_id: int
    resent: bool
    acknowledge: Callable[[], object]


class _Connection:
    """One connection, with a paho client of its own: no message id and no unsent list outlives it."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.fault: str | None = None
        self.began = 0.0
        self.accepted = self.resumed = self.subscribed = self.ended = False
        self.last_sent: MQTTMessageInfo | None = None
        self.outbox: dict[str, bytes] = {}
        self.found: deque[str] = deque()

    def publish(self, topic: str, payload: bytes, retain: bool) -> None:
        self.last_sent = self.client.publish(topic, payload, qos=1, retain=retain)

    def caught_up(self) -> bool:
        """Whether the broker has confirmed the last message, and so all before it."""
        try:
            return self.last_sent is None or self.last_sent.is_published()
        except (RuntimeError, ValueError):
            return False


class DaemonLink:
    """Connects, and connects again, while the context is open. The callbacks run on the network thread.

    `on_subscribed` is told whether the broker had kept the session.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        topics: Topics,
        options: MqttOptions,
        on_subscribed: Callable[[bool], None],
        on_delivery: Callable[[Delivery], None],
        rivals: InstanceGuard,
    ) -> None:
        self._endpoint, self._topics, self._options = endpoint, topics, options
        self._on_subscribed, self._on_delivery, self._rivals = on_subscribed, on_delivery, rivals
        self._client_id = options.client_id or stable_client_id("flowdispatch", topics.prefix)
        self._swept = [topics.dispatch("") + "+", topics.order("") + "+"]
        self._connection: _Connection | None = None
        self._outbox_lock = threading.Lock()
        self._wake, self._closing = threading.Event(), threading.Event()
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
        """A token for the present connection once it is subscribed, or None."""
        connection = self._live()
        return connection if connection and connection.subscribed else None

    def send(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """Publish at once. With no connection nothing is sent, now or later."""
        if connection := self._live():
            connection.publish(topic, payload, retain)

    def send_later(self, retained: Mapping[str, bytes]) -> None:
        """Publish retained messages at a gentle pace. A newer one replaces one that still waits on its topic."""
        if retained and (connection := self._live()):
            with self._outbox_lock:
                connection.outbox.update(retained)
            self._wake.set()

    def take_retained_topics(self) -> list[str]:
        """The lists and order statuses that the broker held when this connection began, each once."""
        connection = self._live()
        return [connection.found.popleft() for _ in range(len(connection.found))] if connection else []

    def is_flushed(self) -> bool:
        """Whether the broker has all that was given to the present connection."""
        with self._outbox_lock:
            connection = self._live()
            return connection is not None and not connection.outbox and connection.caught_up()

    def _live(self) -> _Connection | None:
        connection = self._connection
        return connection if connection and connection.accepted and not connection.ended else None

    def _keep_connected(self) -> None:
        delay, told, told_at = FIRST_RETRY, "", 0.0
        while not self._closing.is_set():
            began = time.monotonic()
            self._connection = connection = self._new_connection()
            fault = self._serve(connection)
            if self._closing.is_set():
                return
            if connection.subscribed and time.monotonic() - began > 2 * LAST_RETRY:
                delay = FIRST_RETRY
            elif connection.subscribed:
                fault += "; if this repeats, another daemon may be using the same prefix or client_id"
            if fault != told or connection.subscribed or time.monotonic() - told_at > REMINDER:
                log.error("no link to the broker; trying again", broker=str(self._endpoint), cause=fault)
                told, told_at = fault, time.monotonic()
            self._closing.wait(delay)
            delay = min(2 * delay, LAST_RETRY)

    def _serve(self, connection: _Connection) -> str:
        """Run one connection to its end, and say why it ended."""
        client = connection.client
        try:
            client.connect(self._endpoint.host, self._endpoint.port, self._options.keepalive)
        except OSError as error:
            return describe_connect_error(error)
        client.loop_start()
        while not (connection.ended or self._closing.is_set()):
            self._wake.wait(PACE if connection.outbox else None)
            self._wake.clear()
            self._send_portion(connection)
        if self._live():
            # The broker drops the last will when a client says goodbye.
            connection.publish(self._topics.status, OFFLINE, retain=True)
            deadline = time.monotonic() + 0.5
            while not connection.caught_up() and time.monotonic() < deadline:
                time.sleep(0.005)
        connection.ended = True
        client.disconnect()
        client.loop_stop()
        if connection.accepted:
            return connection.fault or "the connection was lost"
        return connection.fault or describe_early_close(self._endpoint)

    def _send_portion(self, connection: _Connection) -> None:
        with self._outbox_lock:
            if connection.caught_up():
                for topic in list(islice(connection.outbox, PORTION)):
                    connection.publish(topic, connection.outbox.pop(topic), retain=True)

    def _new_connection(self) -> _Connection:
        client = create_client(self._endpoint, self._client_id, clean_session=False, manual_ack=True, reconnect=False)
        connection = _Connection(client)
        client.user_data_set(connection)
        client.max_inflight_messages = 0
        client.will_set(self._topics.status, OFFLINE, qos=1, retain=True)
        client.on_connect, client.on_subscribe = self._connected, self._subscribed
        client.on_message, client.on_disconnect = self._received, self._disconnected
        client.on_publish = _confirmed
        return connection

    def _connected(
        self, client: Client, connection: _Connection, flags: ConnectFlags, code: ReasonCode, _: Any
    ) -> None:
        if code.is_failure:
            connection.fault = describe_refusal(code)
        else:
            connection.accepted, connection.resumed = True, flags.session_present
            connection.began = time.monotonic()
            # At QoS 0 the session keeps no claims of daemons that have come and gone.
            client.subscribe([(self._topics.inbound, 1), (self._topics.daemon, 0), *((t, 0) for t in self._swept)])
            # Of its own output the daemon wants only what is retained, which a broker sends on subscribing.
            client.unsubscribe(self._swept)

    def _subscribed(self, client: Client, connection: _Connection, _: int, codes: list[ReasonCode], __: Any) -> None:
        if codes[0].is_failure:
            connection.fault = f"it refuses the subscription to {self._topics.inbound}; check its access rules"
            client.disconnect()
        else:
            connection.subscribed = True
            log.info("connected to the broker", broker=str(self._endpoint))
            self._rivals.on_connected(connection.publish)
            self._on_subscribed(connection.resumed)

    def _received(self, client: Client, connection: _Connection, message: MQTTMessage) -> None:
        def confirm() -> None:
            if not connection.ended:
                client.ack(message.mid, message.qos)

        topic = read_topic(message)
        if topic == self._topics.daemon:
            self._rivals.on_presence(bytes(message.payload), bool(message.retain))
            confirm()
        elif topic == self._topics.in_check and not message.payload:
            confirm()
        elif topic_matches_sub(self._topics.inbound, topic):
            payload, retained, resent = bytes(message.payload), bool(message.retain), bool(message.dup)
            session = connection.began, connection.resumed
            self._on_delivery(Delivery(topic, payload, retained, *session, message.mid, resent, confirm))
        else:
            if message.retain and any(topic_matches_sub(each, topic) for each in self._swept):
                connection.found.append(topic)
            # A session also keeps the subscriptions that its client id made under an earlier prefix.
            confirm()

    def _disconnected(self, _: Client, connection: _Connection, *__: Any) -> None:
        connection.ended = True
        self._wake.set()


def _confirmed(client: Client, connection: _Connection, mid: int, *_: Any) -> None:
    # Mosquitto by default holds back a small packet, such as a breakdown, until TCP has acknowledged the one before,
    # and Linux delays that by 40 ms when it has nothing to send.
    if hasattr(socket, "TCP_QUICKACK"):
        enable_tcp_option(client, socket.TCP_QUICKACK)
