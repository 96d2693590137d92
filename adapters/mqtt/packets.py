"""Encodes and decodes the packets of MQTT 3.1.1 that a client needs. Sections are those of the OASIS standard."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

MAX_PACKET_ID = 65_535
SUBSCRIPTION_REFUSED = 0x80
"""The return code in a SUBACK for a filter that the broker refuses."""
_MAX_LENGTH_BYTES = 4


class PacketType(IntEnum):
    """The upper four bits of a packet's first byte (section 2.2.1)."""

    CONNECT = 0x10
    CONNACK = 0x20
    PUBLISH = 0x30
    PUBACK = 0x40
    PUBREC = 0x50
    PUBREL = 0x60
    PUBCOMP = 0x70
    SUBSCRIBE = 0x80
    SUBACK = 0x90
    UNSUBSCRIBE = 0xA0
    UNSUBACK = 0xB0
    PINGREQ = 0xC0
    PINGRESP = 0xD0
    DISCONNECT = 0xE0


class ProtocolError(ConnectionError):
    """The other side has sent something that is not MQTT 3.1.1."""


class Packet(NamedTuple):
    """A packet's type, the lower four bits of its first byte, and all that follows its length."""

    type: int
    flags: int
    body: bytes


class Message(NamedTuple):
    """The content of a PUBLISH packet. `topic` is empty if it is not UTF-8, and `packet_id` is 0 at QoS 0."""

    topic: str
    payload: bytes
    qos: int
    retained: bool
    resent: bool
    packet_id: int


class Will(NamedTuple):
    """The message that the broker publishes, retained and at QoS 1, if the connection breaks."""

    topic: str
    payload: bytes


def encode_packet(first_byte: int, body: bytes = b"") -> bytes:
    """Return a whole packet: its first byte, its length in groups of seven bits (section 2.2.3), and its body."""
    header = [first_byte]
    length = len(body)
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    header.append(length)
    return bytes(header) + body


def _with_length(data: bytes) -> bytes:
    return len(data).to_bytes(2) + data


def encode_connect(
    client_id: str,
    keepalive_s: int,
    *,
    clean_session: bool,
    will: Will | None = None,
    username: str | None = None,
    password: str | None = None,
) -> bytes:
    """Return a CONNECT packet (section 3.1)."""
    flags = 0x02 if clean_session else 0
    fields = [client_id.encode()]
    if will:
        flags |= 0x2C
        fields += [will.topic.encode(), will.payload]
    if username:
        flags |= 0x80
        fields.append(username.encode())
        if password:
            flags |= 0x40
            fields.append(password.encode())
    header = _with_length(b"MQTT") + bytes([4, flags]) + keepalive_s.to_bytes(2)
    return encode_packet(PacketType.CONNECT, header + b"".join(map(_with_length, fields)))


def encode_subscribe(packet_id: int, subscriptions: Iterable[tuple[str, int]]) -> bytes:
    """Return a SUBSCRIBE packet for pairs of a topic filter and a QoS (section 3.8)."""
    entries = (_with_length(topic_filter.encode()) + bytes([qos]) for topic_filter, qos in subscriptions)
    return encode_packet(PacketType.SUBSCRIBE | 0x02, packet_id.to_bytes(2) + b"".join(entries))


def encode_unsubscribe(packet_id: int, topic_filters: Iterable[str]) -> bytes:
    """Return an UNSUBSCRIBE packet (section 3.10)."""
    entries = (_with_length(topic_filter.encode()) for topic_filter in topic_filters)
    return encode_packet(PacketType.UNSUBSCRIBE | 0x02, packet_id.to_bytes(2) + b"".join(entries))


def encode_publish(packet_id: int, topic: str, payload: bytes, *, retain: bool = False) -> bytes:
    """Return a PUBLISH packet at QoS 1 (section 3.3)."""
    body = _with_length(topic.encode()) + packet_id.to_bytes(2) + payload
    return encode_packet(PacketType.PUBLISH | 0x02 | retain, body)


def encode_receipt(message: Message) -> bytes:
    """Return the packet that confirms a message: PUBACK at QoS 1, PUBREC at QoS 2, and nothing at QoS 0."""
    if message.qos == 0:
        return b""
    return encode_packet(PacketType.PUBACK if message.qos == 1 else PacketType.PUBREC, message.packet_id.to_bytes(2))


def decode_publish(packet: Packet) -> Message:
    """Return the message in a PUBLISH packet, or raise ProtocolError."""
    body = packet.body
    flags = packet.flags
    qos = flags >> 1 & 0x03
    topic_end = 2 + int.from_bytes(body[:2])
    payload_start = topic_end + 2 if qos else topic_end
    if qos == 3 or payload_start > len(body):
        raise ProtocolError("a PUBLISH packet is malformed")
    try:
        topic = body[2:topic_end].decode()
    except UnicodeDecodeError:
        topic = ""
    packet_id = int.from_bytes(body[topic_end:payload_start])
    return Message(topic, body[payload_start:], qos, bool(flags & 0x01), bool(flags & 0x08), packet_id)


class PacketReader:
    """Splits the bytes of one connection into packets, however they were divided on their way."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[Packet]:
        """Add bytes, and return the packets that are now complete. Raise ProtocolError if a length is malformed."""
        buffer = self._buffer
        buffer += data
        packets = []
        start = 0
        while bounds := self._find_body(start):
            body_start, end = bounds
            packets.append(Packet(buffer[start] & 0xF0, buffer[start] & 0x0F, bytes(buffer[body_start:end])))
            start = end
        del buffer[:start]
        return packets

    def _find_body(self, start: int) -> tuple[int, int] | None:
        """Return where the body of the packet at `start` begins and ends, or None if some of it has yet to come."""
        buffer = self._buffer
        length = 0
        for index in range(_MAX_LENGTH_BYTES):
            position = start + 1 + index
            if position >= len(buffer):
                return None
            length |= (buffer[position] & 0x7F) << 7 * index
            if buffer[position] <= 0x7F:
                end = position + 1 + length
                return (position + 1, end) if end <= len(buffer) else None
        raise ProtocolError("the length of a packet is malformed")
