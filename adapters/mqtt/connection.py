"""One MQTT 3.1.1 connection that reads and writes many packets at a time.

The daemon's events use it instead of paho. paho makes about a dozen system calls for each event and its answer, and
gives up the interpreter lock at each, which takes longer than applying and storing the event.
"""

import contextlib
import selectors
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterable
from typing import Protocol

from ..broker.endpoint import Endpoint
from . import packets
from .packets import Message, Packet, PacketType, ProtocolError

CONNECT_TIMEOUT_S = 5.0
_READ_SIZE = 2**16
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class ConnectionListener(Protocol):
    """What a connection tells its owner, on the thread that calls `poll`."""

    def on_connack(self, return_code: int, session_resumed: bool) -> None: ...

    def on_suback(self, return_codes: bytes) -> None: ...

    def on_message(self, message: Message) -> None: ...


class MqttConnection:
    """An open connection to a broker, which publishes at QoS 1. It never reconnects, and sends nothing twice.

    One thread calls `poll` again and again, and `close` at the end. Any thread may use the other methods, which never
    wait for the network. They only queue their packets, in order, until the next `flush` or `poll`.

    Opening it raises OSError if there is no TCP or TLS connection.
    """

    def __init__(self, endpoint: Endpoint, connect_packet: bytes, keepalive_s: int) -> None:
        with contextlib.ExitStack() as stack:
            self._socket = stack.enter_context(_open_socket(endpoint, handshake_timeout_s=keepalive_s))
            self._wake_reader, self._wake_writer = map(stack.enter_context, socket.socketpair())
            self._selector = stack.enter_context(selectors.DefaultSelector())
            for stream in self._socket, self._wake_reader, self._wake_writer:
                stream.setblocking(False)
            self._selector.register(self._socket, selectors.EVENT_READ)
            self._selector.register(self._wake_reader, selectors.EVENT_READ)
            self._resources = stack.pop_all()
        self._keepalive_s = keepalive_s
        self._reader = packets.PacketReader()

        # The lock guards these, and also the socket: two threads must not use a TLS socket at once.
        self._lock = threading.Lock()
        self._unsent = bytearray(connect_packet)
        self._last_packet_id = 0
        self._unconfirmed_ids: set[int] = set()
        self._failure: OSError | None = None

        # These are by `time.monotonic`. The last is since when a CONNECT or a PINGREQ has had no reaction.
        self._last_written = time.monotonic()
        self._last_read = self._last_written
        self._waiting_since: float | None = self._last_written

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        with self._lock:
            packet_id = self._take_packet_id()
            self._unsent += packets.encode_publish(packet_id, topic, payload, retain=retain)
            self._unconfirmed_ids.add(packet_id)

    def subscribe(self, subscriptions: Iterable[tuple[str, int]]) -> None:
        """Subscribe to pairs of a topic filter and a QoS."""
        self._queue_request(lambda packet_id: packets.encode_subscribe(packet_id, subscriptions))

    def unsubscribe(self, topic_filters: Iterable[str]) -> None:
        self._queue_request(lambda packet_id: packets.encode_unsubscribe(packet_id, topic_filters))

    def acknowledge(self, message: Message) -> None:
        """Tell the broker that it need not send a message again."""
        self._queue(packets.encode_receipt(message))

    def is_all_acknowledged(self) -> bool:
        """Return whether the broker has acknowledged every message that was published."""
        return not self._unconfirmed_ids

    def flush(self) -> None:
        """Write what is queued. What the network does not take at once is left to `poll`, and so is any error."""
        if self._unsent:
            self._write()
            if self._unsent or self._failure:
                self.wake()

    def wake(self) -> None:
        """Make the present or the next `poll` return without waiting."""
        with self._lock, contextlib.suppress(OSError):
            self._wake_writer.send(b"\0")

    def poll(self, listener: ConnectionListener, timeout_s: float | None) -> None:
        """Write what is queued, wait for the broker's packets, and hand them to the listener.

        It may return before `timeout_s` is over. It raises OSError if the connection has ended or has gone silent.
        """
        keepalive_due_s = self._keep_alive()
        if self._unsent:
            self._write()
        if self._failure:
            raise self._failure
        self._selector.modify(self._socket, selectors.EVENT_READ | (selectors.EVENT_WRITE if self._unsent else 0))
        wait_s = keepalive_due_s if timeout_s is None else min(timeout_s, keepalive_due_s)
        for key, _ in self._selector.select(wait_s):
            if key.fileobj is self._wake_reader:
                self._wake_reader.recv(_READ_SIZE)
            else:
                self._handle_packets(self._reader.feed(self._read()), listener)

    def close(self, *, discard_will: bool) -> None:
        """End the connection. Whatever is queued later is dropped."""
        if discard_will:
            self._queue(packets.encode_packet(PacketType.DISCONNECT))
            self._write()
        with self._lock:
            self._resources.close()

    def _take_packet_id(self) -> int:
        self._last_packet_id = self._last_packet_id % packets.MAX_PACKET_ID + 1
        if self._last_packet_id in self._unconfirmed_ids:
            self._failure = ConnectionError("the broker has stopped acknowledging messages")
        return self._last_packet_id

    def _queue(self, packet: bytes) -> None:
        with self._lock:
            self._unsent += packet

    def _queue_request(self, encode: Callable[[int], bytes]) -> None:
        with self._lock:
            self._unsent += encode(self._take_packet_id())

    def _write(self) -> None:
        with self._lock:
            try:
                while self._unsent and not self._failure:
                    del self._unsent[: self._socket.send(self._unsent)]
                    self._last_written = time.monotonic()
            except _WOULD_BLOCK:
                pass
            except OSError as error:
                self._failure = error

    def _read(self) -> bytes:
        """Return the bytes that have come, if any. A TLS record is smaller than `_READ_SIZE`, so none stay hidden."""
        try:
            with self._lock:
                data = self._socket.recv(_READ_SIZE)
        except _WOULD_BLOCK:
            return b""
        if not data:
            raise ConnectionError("the broker has closed the connection")
        self._last_read = time.monotonic()
        self._waiting_since = None
        return data

    def _keep_alive(self) -> float:
        """Send a PINGREQ if either direction has been quiet, and return the time until the next look.

        Raise TimeoutError if the broker has not reacted to the last one.
        """
        now = time.monotonic()
        if self._waiting_since is None:
            due_s = min(self._last_read, self._last_written) + self._keepalive_s - now
            if due_s > 0:
                return due_s
            self._queue(packets.encode_packet(PacketType.PINGREQ))
            self._waiting_since = now
        left_s = self._waiting_since + self._keepalive_s - now
        if left_s <= 0:
            raise TimeoutError("the broker does not answer")
        return left_s

    def _handle_packets(self, received: list[Packet], listener: ConnectionListener) -> None:
        confirmed_ids = []
        for packet in received:
            match packet.type:
                case PacketType.PUBLISH:
                    listener.on_message(packets.decode_publish(packet))
                case PacketType.PUBACK:
                    confirmed_ids.append(int.from_bytes(packet.body))
                case PacketType.PUBREL:
                    self._queue(packets.encode_packet(PacketType.PUBCOMP, packet.body))
                case PacketType.SUBACK if len(packet.body) > 2:
                    listener.on_suback(packet.body[2:])
                case PacketType.CONNACK if len(packet.body) == 2:
                    listener.on_connack(packet.body[1], bool(packet.body[0] & 0x01))
                case PacketType.UNSUBACK | PacketType.PINGRESP:
                    pass
                case _:
                    raise ProtocolError(f"unexpected packet of type {packet.type >> 4}")
        if confirmed_ids:
            with self._lock:
                self._unconfirmed_ids.difference_update(confirmed_ids)
            self._send_tcp_ack_now()

    def _send_tcp_ack_now(self) -> None:
        """Make TCP acknowledge the broker's last packet without delay.

        By default Mosquitto holds back a small packet, such as a breakdown, until TCP has acknowledged the one before.
        Linux delays that acknowledgement by 40 ms when it has nothing to send.
        """
        if hasattr(socket, "TCP_QUICKACK"):
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)


def _open_socket(endpoint: Endpoint, handshake_timeout_s: float) -> socket.socket:
    """Return a socket that is connected to the broker, through TLS if the endpoint asks for it."""
    with contextlib.ExitStack() as stack:
        stream = stack.enter_context(socket.create_connection((endpoint.host, endpoint.port), CONNECT_TIMEOUT_S))
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if endpoint.tls:
            stream.settimeout(handshake_timeout_s)
            stream = endpoint.tls.wrap_socket(stream, server_hostname=endpoint.host)
        stack.pop_all()
    return stream
