"""The batching connection survives what a network does."""

import socket
from contextlib import closing

import pytest

from flowdispatch.adapters.broker.endpoint import Endpoint
from flowdispatch.adapters.mqtt.connection import MqttConnection, Will
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import eventually


class Listener:
    def __init__(self):
        self.messages = []

    def on_connack(self, reason, _session_resumed):
        assert not reason.is_failure

    def on_suback(self, reasons):
        assert reasons == [0]

    def on_message(self, message):
        self.messages.append(message)


def connect(port):
    return MqttConnection(Endpoint("127.0.0.1", port), "test", 60, Will("status", b"gone"))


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
        with peer, pytest.raises(ConnectionError):
            peer.sendall(b"\x15\x03\x03\x00\x02\x02\x46")  # The alert of a server that expects TLS.
            eventually(lambda: connection.poll(Listener(), 0.1))


def test_a_packet_id_is_not_used_again_before_the_broker_has_acknowledged_it(request):
    with closing(socket.create_server(("127.0.0.1", 0))) as server:
        connection = connect(server.getsockname()[1])
        request.addfinalizer(lambda: connection.close(discard_will=False))
        for _ in range(2**16 - 1):
            connection.publish("t", b"")
        connection.poll(Listener(), 0)
        connection.publish("t", b"")
        with pytest.raises(ConnectionError, match="stopped acknowledging"):
            connection.poll(Listener(), 0)
