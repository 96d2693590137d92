"""Creates the paho client of every MQTT connection, and holds the helpers that those connections share."""

import contextlib
import hashlib
import secrets
import socket
import threading

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from ..broker.endpoint import Endpoint

CLIENT_ID_LENGTH = 23
"""The longest client id that every broker must accept (MQTT 3.1.1, section 3.1.3.1)."""
FIRST_RECONNECT_DELAY_S = 1
MAX_RECONNECT_DELAY_S = 2


def create_client(
    endpoint: Endpoint,
    client_id: str,
    *,
    clean_session: bool = True,
    manual_ack: bool = False,
    reconnect: bool = True,
    client_class: type[Client] = Client,
) -> Client:
    """Return a client that has the endpoint's login and TLS settings and is not yet connected.

    With `manual_ack`, the caller must acknowledge every message that it receives. With `reconnect`, paho's network
    thread connects again after a failure. The client sends small packets without delay (TCP_NODELAY).
    """
    client = client_class(
        CallbackAPIVersion.VERSION2,
        client_id,
        clean_session=clean_session,
        reconnect_on_failure=reconnect,
        manual_ack=manual_ack,
    )
    client.reconnect_delay_set(FIRST_RECONNECT_DELAY_S, MAX_RECONNECT_DELAY_S)
    if endpoint.username:
        client.username_pw_set(endpoint.username, endpoint.password)
    if endpoint.tls:
        client.tls_set_context(endpoint.tls)
    client.on_socket_open = lambda opened, *_: enable_tcp_option(opened, socket.TCP_NODELAY)
    return client


def stable_client_id(stem: str, identity: str) -> str:
    """Return a client id that begins with `stem` and is always the same for the same `identity`."""
    return (stem + hashlib.sha256(identity.encode()).hexdigest())[:CLIENT_ID_LENGTH]


def second_client_id(main_id: str | None, purpose: str, stem: str, prefix: str) -> str:
    """Return the id for one of a daemon's further connections. `main_id` is the shop file's `mqtt.client_id`."""
    return f"{main_id}-{purpose}" if main_id else stable_client_id(stem, prefix)


def random_client_id(stem: str) -> str:
    """Return a client id that begins with `stem` and that no other client has."""
    return (stem + secrets.token_hex(CLIENT_ID_LENGTH))[:CLIENT_ID_LENGTH]


def enable_tcp_option(client: Client, option: int) -> None:
    """Switch on a TCP option of the client's socket. Does nothing if the socket is closed."""
    stream = client.socket()
    if isinstance(stream, socket.socket):
        with contextlib.suppress(OSError):
            stream.setsockopt(socket.IPPROTO_TCP, option, 1)


def stop_client(client: Client, timeout_s: float) -> None:
    """Disconnect the client, and wait at most `timeout_s` for its network thread to end."""
    client.disconnect()
    # The network thread may be in the middle of an attempt to connect, which nothing interrupts.
    stopper = threading.Thread(target=client.loop_stop, daemon=True)
    stopper.start()
    stopper.join(timeout_s)


def read_topic(message: MQTTMessage) -> str:
    """Return the message's topic, or an empty string if the topic is not UTF-8."""
    try:
        return message.topic
    except UnicodeDecodeError:
        return ""
