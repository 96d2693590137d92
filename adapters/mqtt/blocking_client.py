"""A short-lived, blocking MQTT client, for commands and for checks at start-up."""

import contextlib
import json
import ssl
import time
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, Self

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage, topic_matches_sub
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from ..broker.endpoint import Endpoint, describe_connect_error, describe_early_close, describe_refusal
from ..broker.topics import Topics
from .client import create_client, random_client_id

MIN_KEEPALIVE_S = 5
POLL_S = 0.05


class BrokerError(Exception):
    """The broker cannot be reached, or refuses something. The message says which."""


class BrokerRefusedError(BrokerError):
    """The login, a certificate or an access rule is wrong, so that trying again will not help."""


class ReceivedMessage(NamedTuple):
    topic: str
    payload: bytes


def is_online_status(payload: bytes) -> bool:
    """Return whether the payload of a status message says `online`. An unreadable payload does not."""
    try:
        return bool(json.loads(payload)["state"] == "online")
    except ValueError, TypeError, KeyError, RecursionError:
        return False


class BlockingClient:
    """An MQTT connection that lasts while the context is open, and does all its work on the caller's thread.

    Each step waits at most `timeout_s` for the broker. Entering the context raises BrokerError if it cannot connect.
    The client leaves nothing behind: it has a random id, a clean session and no will, and it retains no message.
    """

    def __init__(self, endpoint: Endpoint, timeout_s: float) -> None:
        self._endpoint = endpoint
        self._timeout_s = timeout_s
        self._messages: list[ReceivedMessage] = []
        self._connect_code: ReasonCode | None = None
        self._codes_by_packet_id: dict[int | None, list[ReasonCode]] = {}
        self._disconnected = False
        self._client = create_client(endpoint, random_client_id("fdvisit"), reconnect=False)
        self._client.connect_timeout = timeout_s
        self._client.max_inflight_messages = 0  # No limit.
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_request_answered
        self._client.on_unsubscribe = self._on_request_answered
        self._client.on_message = self._on_message

    def __enter__(self) -> Self:
        # paho also uses the keepalive as the time limit of the TLS handshake.
        keepalive_s = max(MIN_KEEPALIVE_S, round(self._timeout_s))
        try:
            self._client.connect(self._endpoint.host, self._endpoint.port, keepalive=keepalive_s)
        except ssl.SSLCertVerificationError as error:
            raise BrokerRefusedError(describe_connect_error(error)) from None
        except OSError as error:
            raise BrokerError(describe_connect_error(error)) from None
        self._run_until(lambda: self._connect_code is not None)
        if self._connect_code is None or self._connect_code.is_failure:
            self._client.disconnect()
            raise self._connect_error()
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()

    def subscribe(self, topic_filter: str) -> bool:
        """Subscribe, and return whether the broker grants the subscription.

        Mosquitto grants every subscription, and then withholds the messages that the user may not read.
        """
        _, packet_id = self._client.subscribe(topic_filter)
        return self._wait_for_answer(packet_id) and not self._codes_by_packet_id[packet_id][0].is_failure

    def send(self, topic: str, payload: bytes, qos: int = 0) -> None:
        """Publish a message. At QoS 0 the broker does not keep it for subscribers that are offline."""
        self._client.publish(topic, payload, qos)

    def wait_for_message(self, topic: str, is_wanted: Callable[[bytes], object]) -> bytes | None:
        """Return the first payload on `topic` that `is_wanted` accepts, or None if none arrives in time."""

        def find_payload() -> bytes | None:
            for message in self._messages:
                if message.topic == topic and is_wanted(message.payload):
                    return message.payload
            return None

        self._run_until(lambda: find_payload() is not None)
        return find_payload()

    def take_messages(self, timeout_s: float) -> list[ReceivedMessage]:
        """Return the messages that have arrived since the last call, waiting at most `timeout_s` if there are none.

        Raises BrokerError if the connection is lost and no message is left.
        """
        if not self._messages:
            if self._disconnected:
                raise BrokerError("the connection was lost")
            self._run_network_loop(timeout_s)
        messages = self._messages
        self._messages = []
        return messages

    def read_retained(self, topic_filters: Collection[str]) -> dict[str, bytes]:
        """Return the retained payloads that match the filters, by topic."""
        if topic_filters:
            _, packet_id = self._client.subscribe([(topic_filter, 0) for topic_filter in topic_filters])
            self._wait_for_answer(packet_id)
            # The broker sends the retained messages before it answers the next request.
            _, packet_id = self._client.unsubscribe(list(topic_filters))
            self._wait_for_answer(packet_id)
        return {
            message.topic: message.payload
            for message in self._messages
            if any(topic_matches_sub(topic_filter, message.topic) for topic_filter in topic_filters)
        }

    def is_daemon_online(self, topics: Topics) -> bool:
        """Return whether the retained status says `online`.

        A power cut or a restart of the broker can leave that status out of date.
        """
        retained = self.read_retained([topics.status])
        return is_online_status(retained.get(topics.status, b""))

    def _connect_error(self) -> BrokerError:
        """Return the error that explains why the broker did not accept the connection."""
        if self._connect_code is None:
            if self._disconnected:
                return BrokerError(describe_early_close(self._endpoint))
            return BrokerError("it does not answer; is that an MQTT port?")
        if self._connect_code == "Server unavailable":
            return BrokerError(describe_refusal(self._connect_code))
        return BrokerRefusedError(describe_refusal(self._connect_code))

    def _wait_for_answer(self, packet_id: int | None) -> bool:
        return self._run_until(lambda: packet_id in self._codes_by_packet_id)

    def _run_until(self, condition: Callable[[], bool]) -> bool:
        """Run the network loop until the condition holds, and return False if time or the connection ends first."""
        deadline = time.monotonic() + self._timeout_s
        while not condition() and not self._disconnected and time.monotonic() < deadline:
            self._run_network_loop(POLL_S)
        return condition()

    def _run_network_loop(self, timeout_s: float) -> None:
        self._disconnected = self._client.loop(timeout_s) != MQTTErrorCode.MQTT_ERR_SUCCESS

    def _on_connect(self, _client: Client, _data: Any, _flags: ConnectFlags, code: ReasonCode, _props: Any) -> None:
        self._connect_code = code

    def _on_request_answered(
        self, _client: Client, _data: Any, packet_id: int, codes: list[ReasonCode], _props: Any
    ) -> None:
        self._codes_by_packet_id[packet_id] = codes

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        with contextlib.suppress(UnicodeDecodeError):
            self._messages.append(ReceivedMessage(message.topic, bytes(message.payload)))
