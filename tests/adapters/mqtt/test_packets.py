"""Packets are read the same however their bytes are divided, and a connection survives what a network does."""

import socket
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowdispatch.adapters.broker.endpoint import Endpoint
from flowdispatch.adapters.mqtt import packets
from flowdispatch.adapters.mqtt.connection import MqttConnection
from flowdispatch.adapters.mqtt.packets import Message, PacketReader, ProtocolError
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import eventually

# A packet's length takes one more byte from 128 and from 16,384 on. Topic and packet id take 7 bytes here.
PAYLOAD_SIZES = st.sampled_from([0, 1, 120, 121, 16_376, 16_377])


def read_messages(*chunks):
    reader = PacketReader()
    return [packets.decode_publish(packet) for chunk in chunks for packet in reader.feed(chunk)]


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(PAYLOAD_SIZES, min_size=1, max_size=4), st.sampled_from([1, 2, 3, 100, 50_000]))
def test_messages_are_read_whole_however_the_bytes_arrive(sizes, chunk_size):
    sent = [Message("ä/", b"x" * size, 1, size == 1, False, 300 + size) for size in sizes]
    data = b"".join(packets.encode_publish(m.packet_id, m.topic, m.payload, retain=m.retained) for m in sent)
    assert read_messages(*(data[start : start + chunk_size] for start in range(0, len(data), chunk_size))) == sent


@pytest.mark.parametrize(
    ("data", "message", "receipt"),
    [
        (b"\x31\x05\x00\x01ahi", Message("a", b"hi", 0, True, False, 0), b""),
        (b"\x3a\x07\x00\x01a\x01\x02hi", Message("a", b"hi", 1, False, True, 258), b"\x40\x02\x01\x02"),
        (b"\x34\x05\x00\x01\xff\x00\x09", Message("", b"", 2, False, False, 9), b"\x50\x02\x00\x09"),
    ],
)
def test_a_message_has_its_flags_and_the_receipt_of_its_qos(data, message, receipt):
    assert read_messages(data) == [message]
    assert packets.encode_receipt(message) == receipt


@pytest.mark.parametrize("data", [b"\x30\xff\xff\xff\xff\x01", b"\x32\x03\x00\x09a", b"\x36\x05\x00\x01a\x00\x01"])
def test_a_malformed_packet_is_refused(data):
    with pytest.raises(ProtocolError, match="malformed"):
        read_messages(data)


class Listener:
    def __init__(self):
        self.messages = []

    def on_connack(self, return_code, _session_resumed):
        assert return_code == 0

    def on_suback(self, return_codes):
        assert return_codes == b"\x00"

    def on_message(self, message):
        self.messages.append(message)


def connect(port):
    return MqttConnection(Endpoint("127.0.0.1", port), packets.encode_connect("test", 60, clean_session=True), 60)


@pytest.mark.skipif(Mosquitto.program() is None, reason="Mosquitto is not installed")
def test_more_than_the_socket_takes_at_once_arrives_whole_and_in_order(tmp_path, request):
    broker = Mosquitto(tmp_path).start()
    request.addfinalizer(broker.stop)
    connection = connect(broker.port)
    request.addfinalizer(lambda: connection.close(discard_will=True))
    payloads = [bytes([number]) * 2**20 for number in range(12)]
    connection.subscribe([("large", 0)])
    for payload in payloads:
        connection.publish("large", payload)
    connection.flush()
    assert not connection.is_all_acknowledged()

    listener = Listener()
    while len(listener.messages) < len(payloads) or not connection.is_all_acknowledged():
        connection.poll(listener, None)
    assert [message.payload for message in listener.messages] == payloads


def test_a_server_that_does_not_speak_mqtt_ends_the_connection(request):
    with closing(socket.create_server(("127.0.0.1", 0))) as server:
        connection = connect(server.getsockname()[1])
        request.addfinalizer(lambda: connection.close(discard_will=False))
        peer, _ = server.accept()
        with peer, pytest.raises(ProtocolError, match="unexpected packet"):
            peer.sendall(b"\x15\x03\x03\x00\x02\x02\x46")  # The alert of a server that expects TLS.
            eventually(lambda: connection.poll(Listener(), 0.1))
