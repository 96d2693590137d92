"""One MQTT connection that reads and writes many packets at a time.

On its own, paho makes about a dozen system calls for each event and its answer. It gives up the interpreter lock at
each, which takes longer than applying and storing the event. Here paho still speaks the protocol, but to two buffers,
and this module moves whole buffers to and from the socket.
"""

import contextlib
import io
import selectors
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

from paho.mqtt.client import DISCONNECT, Client, ConnectFlags, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from ..broker.endpoint import Endpoint
from .client import create_client, enable_tcp_option, read_topic

_READ_SIZE = 2**16
_KEEPALIVE_CHECK_S = 0.5
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class Message(NamedTuple):
    """A received message. `topic` is empty if it is not UTF-8, and `packet_id` is 0 at QoS 0."""

    topic: str
    payload: bytes
    qos: int
    retained: bool
    resent: bool
    packet_id: int


class Will(NamedTuple):
    """The retained message that the broker publishes if the connection breaks."""

    topic: str
    payload: bytes


class ConnectionListener(Protocol):
    """What a connection tells its owner, on the thread that calls `poll`."""

    def on_connack(self, reason: ReasonCode, session_resumed: bool) -> None: ...

    def on_suback(self, reasons: list[ReasonCode]) -> None: ...

    def on_message(self, message: Message) -> None: ...


class _BufferedClient(Client):
    """A paho client that reads from `received` and writes to `unsent`, in place of its socket.

    It never reconnects, so it never sends a message again. Of a published message it therefore keeps only the packet
    id, in `unconfirmed_ids`, until the broker acknowledges it. paho's own record of a message, and the reason code and
    properties that it builds for each acknowledgement, take several times as long as the packets themselves.
    """

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.received = io.BytesIO()
        self.unsent = bytearray()
        self.unconfirmed_ids: set[int] = set()

    def publish_once(self, topic: str, payload: bytes, retain: bool) -> bool:
        """Queue a message at QoS 1. Return False if the next packet id is still in use."""
        topic_bytes = topic.encode()
        self._raise_for_invalid_topic(topic_bytes)
        packet_id = self._mid_generate()
        if packet_id in self.unconfirmed_ids:
            return False
        self.unconfirmed_ids.add(packet_id)
        self._send_publish(packet_id, topic_bytes, payload, qos=1, retain=retain)
        return True

    def _handle_pubackcomp(self, cmd: str) -> MQTTErrorCode:
        self.unconfirmed_ids.discard(int.from_bytes(self._in_packet["packet"][:2]))
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _handle_on_message(self, message: MQTTMessage) -> None:
        """Pass a message on without looking for callbacks by topic, which leaves garbage with reference cycles."""
        if on_message := self.on_message:
            on_message(self, None, message)

    def _packet_queue(
        self, command: int, packet: bytes | bytearray, mid: int, qos: int, info: MQTTMessageInfo | None = None
    ) -> MQTTErrorCode:
        """Put a packet straight into the buffer. Only DISCONNECT needs paho's queue, which then closes the socket."""
        if command == DISCONNECT:
            return super()._packet_queue(command, packet, mid, qos, info)
        self.unsent += packet
        self._last_msg_out = time.monotonic()
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _sock_recv(self, bufsize: int) -> bytes:
        if data := self.received.read(bufsize):
            return data
        raise BlockingIOError

    def _sock_send(self, buf: bytes | bytearray) -> int:
        self.unsent += buf
        return len(buf)


class MqttConnection:
    """An open connection with a persistent session, which publishes at QoS 1. It never reconnects.

    One thread calls `poll` again and again, and `close` at the end. Any thread may use the other methods, which never
    wait for the network. They only queue their packets, in order, until the next `flush` or `poll`.

    Opening it raises OSError if there is no TCP or TLS connection.
    """

    def __init__(self, endpoint: Endpoint, client_id: str, keepalive_s: int, will: Will) -> None:
        # The lock guards the client, the two fields below, and the socket, whose TLS is not thread-safe.
        self._lock = threading.RLock()
        self._failure: OSError | None = None
        self._news: list[Callable[[ConnectionListener], None]] = []

        client = create_client(
            endpoint, client_id, clean_session=False, manual_ack=True, reconnect=False, client_class=_BufferedClient
        )
        assert isinstance(client, _BufferedClient)
        self._client = client
        client.will_set(will.topic, will.payload, qos=1, retain=True)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        client.connect(endpoint.host, endpoint.port, keepalive_s)
        stream = client.socket()
        assert isinstance(stream, socket.socket)
        self._socket = stream
        client.on_socket_close = self._on_socket_close

        self._wake_reader, self._wake_writer = socket.socketpair()
        self._wake_writer.setblocking(False)
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._socket, selectors.EVENT_READ)
        self._selector.register(self._wake_reader, selectors.EVENT_READ)

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        with self._lock:
            if not self._client.publish_once(topic, payload, retain):
                self._failure = ConnectionError("the broker has stopped acknowledging messages")

    def subscribe(self, subscriptions: Iterable[tuple[str, int]]) -> None:
        """Subscribe to pairs of a topic filter and a QoS."""
        with self._lock:
            self._client.subscribe(list(subscriptions))

    def unsubscribe(self, topic_filters: Iterable[str]) -> None:
        with self._lock:
            self._client.unsubscribe(list(topic_filters))

    def acknowledge(self, message: Message) -> None:
        """Tell the broker that it need not send a message again."""
        with self._lock:
            self._client.ack(message.packet_id, message.qos)

    def is_all_acknowledged(self) -> bool:
        """Return whether the broker has acknowledged every message that was published."""
        return not self._client.unconfirmed_ids

    def flush(self) -> None:
        """Write what is queued. What the network does not take at once is left to `poll`, and so is any error."""
        if self._client.unsent:
            self._write()
            if self._client.unsent or self._failure:
                self.wake()

    def wake(self) -> None:
        """Make the present or the next `poll` return without waiting."""
        with self._lock, contextlib.suppress(OSError):
            self._wake_writer.send(b"\0")

    def poll(self, listener: ConnectionListener, timeout_s: float | None) -> None:
        """Write what is queued, wait for the broker's packets, and hand them to the listener.

        It may return before `timeout_s` is over. It raises OSError if the connection has ended or has gone silent.
        """
        with self._lock:
            self._client.loop_misc()  # This sends a ping if one is due, and ends a connection that does not answer.
            self._write()
            if self._failure:
                raise self._failure
            interest = selectors.EVENT_READ | (selectors.EVENT_WRITE if self._client.unsent else 0)
        self._selector.modify(self._socket, interest)
        wait_s = _KEEPALIVE_CHECK_S if timeout_s is None else min(timeout_s, _KEEPALIVE_CHECK_S)
        for key, _ in self._selector.select(wait_s):
            if key.fileobj is self._wake_reader:
                self._wake_reader.recv(_READ_SIZE)
            else:
                for tell in self._read():
                    tell(listener)

    def close(self, *, discard_will: bool) -> None:
        """End the connection. Whatever is queued later is dropped."""
        with self._lock:
            if discard_will:
                self._client.disconnect()
            for resource in self._selector, self._socket, self._wake_reader, self._wake_writer:
                resource.close()

    def _write(self) -> None:
        with self._lock:
            unsent = self._client.unsent
            try:
                while unsent and not self._failure:
                    del unsent[: self._socket.send(unsent)]
            except _WOULD_BLOCK:
                pass
            except OSError as error:
                self._failure = error

    def _read(self) -> list[Callable[[ConnectionListener], None]]:
        """Let paho read the bytes that have come, and return the calls that they mean for the listener."""
        client = self._client
        with self._lock:
            try:
                # A TLS record is smaller than this, so no bytes stay hidden from the selector.
                data = self._socket.recv(_READ_SIZE)
            except _WOULD_BLOCK:
                return []
            if not data:
                raise ConnectionError("the broker has closed the connection")
            client.received = io.BytesIO(data)
            unconfirmed_before = len(client.unconfirmed_ids)
            while client.received.tell() < len(data) and not self._failure:
                client.loop_read()
            if len(client.unconfirmed_ids) < unconfirmed_before:
                self._send_tcp_ack_now()
            news = self._news
            self._news = []
        return news

    def _send_tcp_ack_now(self) -> None:
        """Make TCP acknowledge the broker's last packet without delay.

        By default Mosquitto holds back a small packet, such as a breakdown, until TCP has acknowledged the one before.
        Linux delays that acknowledgement by 40 ms when it has nothing to send.
        """
        if hasattr(socket, "TCP_QUICKACK"):
            enable_tcp_option(self._client, socket.TCP_QUICKACK)

    # paho calls the rest, with the lock held. The listener is told later, so that it cannot hold up other threads.

    def _on_connect(
        self, _client: Client, _data: Any, flags: ConnectFlags, reason: ReasonCode, _properties: Any
    ) -> None:
        self._news.append(lambda listener: listener.on_connack(reason, flags.session_present))

    def _on_subscribe(self, _client: Client, _data: Any, _id: int, reasons: list[ReasonCode], _properties: Any) -> None:
        self._news.append(lambda listener: listener.on_suback(reasons))

    def _on_message(self, _client: Client, _data: Any, received: MQTTMessage) -> None:
        message = Message(
            read_topic(received),
            bytes(received.payload),
            received.qos,
            bool(received.retain),
            bool(received.dup),
            received.mid,
        )
        self._news.append(lambda listener: listener.on_message(message))

    def _on_socket_close(self, *_: Any) -> None:
        """Write the last packets, such as DISCONNECT, before paho closes the socket."""
        self._write()
        self._failure = self._failure or ConnectionError("the connection has ended")
