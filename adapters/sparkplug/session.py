"""Keeps one Sparkplug role connected to the broker, in a clean MQTT session with a will."""

import contextlib
import threading
import time
from collections.abc import Callable
from enum import Enum, auto
from queue import Empty, SimpleQueue
from typing import NamedTuple, Protocol, Self

import structlog
from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.reasoncodes import ReasonCode

from ..broker.endpoint import Endpoint
from ..mqtt.client import create_client

log = structlog.get_logger(__name__)

FIRST_RETRY_DELAY_S = 0.1
MAX_RETRY_DELAY_S = 2.0
DEATH_MESSAGE_TIMEOUT_S = 0.3
STABLE_CONNECTION_S = 5.0
SHORT_CONNECTIONS_BEFORE_ALARM = 3
"""If the broker drops this many connections in a row before they are stable, another client may have the same id."""


class SparkplugMessage(NamedTuple):
    """An MQTT message, inbound or outbound."""

    topic: str
    payload: bytes
    qos: int = 0
    retain: bool = False


class Connection:
    """One connection to the broker, as a role sees it."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._last_sent: MQTTMessageInfo | None = None
        self.reconnect_requested = False

    @property
    def congested(self) -> bool:
        """Whether earlier messages are still waiting to be written to the socket."""
        return self._client.want_write()

    def send(self, message: SparkplugMessage) -> None:
        self._last_sent = self._client.publish(message.topic, message.payload, message.qos, message.retain)

    def request_reconnect(self) -> None:
        """Ask the session to publish the role's death message, disconnect, and connect again."""
        self.reconnect_requested = True

    def flush(self, timeout_s: float) -> None:
        """Wait at most `timeout_s` for the last message to be published."""
        if self._last_sent:
            with contextlib.suppress(RuntimeError, ValueError):
                self._last_sent.wait_for_publish(timeout_s)


class Role(Protocol):
    """The Sparkplug behaviour that runs on a session: the host application or the edge node.

    Every method is called on the session's thread, so a role needs no lock.
    """

    @property
    def topic_filters(self) -> list[str]:
        """The filters that the session subscribes to."""

    def prepare_will(self) -> SparkplugMessage:
        """Return the will for the next attempt to connect."""

    def on_connect_sent(self) -> None:
        """Handle the fact that the will has been sent to the broker, in a CONNECT packet."""

    def on_open(self, connection: Connection) -> None:
        """Start work on a connection whose subscriptions the broker has granted."""

    def on_message(self, connection: Connection, message: SparkplugMessage) -> None:
        """Handle a message that matches one of the filters."""

    def do_pending_work(self, connection: Connection) -> float | None:
        """Send whatever is due, and return the seconds until the next call is needed, or None if none is.

        The session calls this after every message and every `wake`.
        """

    def death_message(self) -> SparkplugMessage:
        """Return the message that replaces the will when the connection is closed on purpose."""

    def on_connection_lost(self) -> None:
        """Handle a connection that has ended or could not be made. It is not called when the session stops."""


class _Notice(Enum):
    WAKE = auto()
    DISCONNECTED = auto()


class _ConnAck(NamedTuple):
    code: ReasonCode


class _SubAck(NamedTuple):
    codes: list[ReasonCode]


_Inbox = SimpleQueue[_Notice | _ConnAck | _SubAck | MQTTMessage]
"""Carries everything from paho's network thread, and from `wake`, to the session's thread."""


class RoleConnection:
    """Runs a role on its own thread while the context is open, and reconnects whenever the connection ends."""

    def __init__(
        self,
        role_name: str,
        role: Role,
        endpoint: Endpoint,
        client_id: str,
        keepalive_s: int,
        raise_alarm: Callable[[str], object],
    ) -> None:
        self._role_name = role_name
        self._role = role
        self._endpoint = endpoint
        self._client_id = client_id
        self._keepalive_s = keepalive_s
        self._raise_alarm = raise_alarm
        self._inbox = _Inbox()
        self._closing = threading.Event()
        self._opened = False
        self._last_alarm: str | None = None
        self._thread = threading.Thread(target=self._keep_connected, name=f"sparkplug {role_name}", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        # A session that is still connecting has no death message to send, and may block for seconds.
        self._thread.join(2 * DEATH_MESSAGE_TIMEOUT_S if self._opened else 0.05)

    def stop(self) -> None:
        """Ask the session to end, without waiting for it."""
        self._closing.set()
        self.wake()

    def wake(self) -> None:
        """Have the role's `do_pending_work` called soon. This may be called from any thread."""
        if self._inbox.empty():
            self._inbox.put(_Notice.WAKE)

    def _keep_connected(self) -> None:
        """Run one connection after another, with a growing delay between them, until the session stops."""
        delay_s = FIRST_RETRY_DELAY_S
        short_connections = 0
        while not self._closing.is_set():
            started_at = time.monotonic()
            self._opened = False
            dropped = False
            try:
                dropped = self._run_connection()
                if not self._closing.is_set():
                    self._role.on_connection_lost()
            except Exception as error:
                log.exception("a Sparkplug connection failed", role=self._role_name)
                self._alarm_if_new(f"it failed, and starts again: {error!r}")
            if self._opened and time.monotonic() - started_at > STABLE_CONNECTION_S:
                delay_s = FIRST_RETRY_DELAY_S
                short_connections = 0
                self._last_alarm = None
            else:
                short_connections = short_connections + 1 if dropped else 0
            if short_connections >= SHORT_CONNECTIONS_BEFORE_ALARM:
                self._alarm_if_new(f"the broker keeps dropping it; does another client have the id {self._client_id}?")
            self._closing.wait(delay_s)
            delay_s = min(2 * delay_s, MAX_RETRY_DELAY_S)

    def _alarm_if_new(self, cause: str) -> None:
        if cause != self._last_alarm:
            self._last_alarm = cause
            self._raise_alarm(f"the Sparkplug {self._role_name}: {cause}")

    def _run_connection(self) -> bool:
        """Run one connection to its end, and return whether the broker dropped it after it was open."""
        self._inbox = _Inbox()
        client = self._create_client(self._inbox)
        try:
            client.connect(self._endpoint.host, self._endpoint.port, self._keepalive_s)
        except OSError as error:
            # The daemon's main link goes to the same broker, and explains this in the log.
            log.debug("no Sparkplug connection", role=self._role_name, cause=str(error))
            return False
        connection = Connection(client)
        ended_by_broker = False
        client.loop_start()
        try:
            self._role.on_connect_sent()
            ended_by_broker = self._process_inbox(client, connection)
        finally:
            if self._opened and not ended_by_broker:
                # The broker discards the will of a client that disconnects cleanly.
                connection.send(self._role.death_message())
                connection.flush(DEATH_MESSAGE_TIMEOUT_S)
            client.disconnect()
            client.loop_stop()
        dropped = ended_by_broker and self._opened
        if dropped:
            log.warning("a Sparkplug connection was lost; trying again", role=self._role_name)
        return dropped

    def _process_inbox(self, client: Client, connection: Connection) -> bool:
        """Subscribe, and run the role until the connection is to end. Return whether the broker ended it."""
        timeout_s: float | None = None
        topic_filters = self._role.topic_filters
        while not (self._closing.is_set() or connection.reconnect_requested):
            try:
                item = self._inbox.get(timeout=timeout_s)
            except Empty:
                item = _Notice.WAKE
            if item is _Notice.DISCONNECTED:
                return True
            if isinstance(item, _ConnAck):
                if item.code.is_failure:
                    cause = str(item.code).lower()
                    self._alarm_if_new(f"the broker refuses it: {cause}; may this user write to spBv1.0/#?")
                    return True
                client.subscribe([(topic_filter, 1) for topic_filter in topic_filters])
            elif isinstance(item, _SubAck):
                refused = [each for each, code in zip(topic_filters, item.codes, strict=False) if code.is_failure]
                if refused:
                    self._alarm_if_new(f"the broker refuses the subscription to {refused[0]}; check its access rules")
                    return False
                self._open_once(connection)
            elif isinstance(item, MQTTMessage):
                # A broker may send retained messages before it acknowledges the subscription.
                self._open_once(connection)
                self._role.on_message(
                    connection, SparkplugMessage(item.topic, bytes(item.payload), item.qos, bool(item.retain))
                )
            if self._opened and not connection.reconnect_requested:
                timeout_s = self._role.do_pending_work(connection)
        return False

    def _open_once(self, connection: Connection) -> None:
        if not self._opened:
            self._opened = True
            log.info("a Sparkplug connection is open", role=self._role_name)
            self._role.on_open(connection)

    def _create_client(self, inbox: _Inbox) -> Client:
        client = create_client(self._endpoint, self._client_id, reconnect=False)
        will = self._role.prepare_will()
        client.will_set(will.topic, will.payload, will.qos, will.retain)
        client.on_connect = lambda _client, _data, _flags, code, _props: inbox.put(_ConnAck(code))
        client.on_subscribe = lambda _client, _data, _packet_id, codes, _props: inbox.put(_SubAck(codes))
        client.on_message = lambda _client, _data, message: inbox.put(message)
        client.on_disconnect = lambda *_: inbox.put(_Notice.DISCONNECTED)
        return client
