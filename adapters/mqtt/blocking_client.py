"""A short visit to the broker. It has a client id of its own, no session and no will, and retains nothing."""

import contextlib
import json
import ssl
import time
from collections.abc import Callable, Collection
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from .client import create_client, random_client_id
from .endpoint import Endpoint, describe_connect_error, describe_early_close, describe_refusal
from .topics import Topics


class BrokerError(Exception):
    """The broker cannot be reached, or refuses something. The message says which."""


class BrokerRefusedError(BrokerError):
    """A fault of login, certificates or access rules, which waiting does not mend."""


def is_online_status(status: bytes) -> bool:
    try:
        return bool(json.loads(status)["state"] == "online")
    except (ValueError, TypeError, KeyError, RecursionError):
        return False


class BlockingClient:
    """All happens on the caller's thread, and each step waits for at most `patience` seconds."""

    def __init__(self, endpoint: Endpoint, patience: float) -> None:
        self._endpoint, self._patience = endpoint, patience
        self._heard: list[tuple[str, bytes]] = []
        self._answers: dict[int | None, list[ReasonCode]] = {}
        self._ended = False
        client = create_client(endpoint, random_client_id("fdvisit"), reconnect=False)
        client.connect_timeout, client.max_inflight_messages = patience, 0
        client.on_connect = lambda _, __, ___, code, ____: self._answers.update({None: [code]})
        client.on_subscribe = client.on_unsubscribe = lambda _, __, mid, codes, ___: self._answers.update({mid: codes})
        client.on_message = self._hear
        self._client = client

    def __enter__(self) -> Self:
        try:
            # paho gives a TLS handshake as long as the keepalive.
            self._client.connect(self._endpoint.host, self._endpoint.port, keepalive=max(5, round(self._patience)))
        except ssl.SSLCertVerificationError as error:
            raise BrokerRefusedError(describe_connect_error(error)) from None
        except OSError as error:
            raise BrokerError(describe_connect_error(error)) from None
        if self._wait(lambda: None in self._answers) and not self._answers[None][0].is_failure:
            return self
        self.__exit__()
        if None in self._answers:
            code = self._answers[None][0]
            raise (BrokerError if code == "Server unavailable" else BrokerRefusedError)(describe_refusal(code))
        raise BrokerError(
            describe_early_close(self._endpoint) if self._ended else "it does not answer; is that an MQTT port?"
        )

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()

    def subscribe(self, topic: str) -> bool:
        """Whether the broker grants it. Mosquitto grants any, and then withholds what may not be read."""
        _, mid = self._client.subscribe(topic)
        return self._wait(lambda: mid in self._answers) and not self._answers[mid][0].is_failure

    def send(self, topic: str, payload: bytes, qos: int = 0) -> None:
        """At QoS 0 the broker keeps it for nobody."""
        self._client.publish(topic, payload, qos)

    def wait_for_message(self, topic: str, wanted: Callable[[bytes], object]) -> bytes | None:
        def found() -> bytes | None:
            return next((payload for name, payload in self._heard if name == topic and wanted(payload)), None)

        self._wait(lambda: found() is not None)
        return found()

    def take_messages(self, seconds: float) -> list[tuple[str, bytes]]:
        """The topic and payload of what has come since the last call. It waits for at most so long."""
        if not self._heard:
            if self._ended:
                raise BrokerError("the connection was lost")
            self._ended = self._client.loop(seconds) != MQTTErrorCode.MQTT_ERR_SUCCESS
        heard, self._heard = self._heard, []
        return heard

    def read_retained(self, filters: Collection[str]) -> dict[str, bytes]:
        """What the broker holds under some filters, by topic."""
        if filters:
            _, mid = self._client.subscribe([(each, 0) for each in filters])
            self._wait(lambda: mid in self._answers)
            # A retained message comes before the answer to the next request.
            _, mid = self._client.unsubscribe(list(filters))
            self._wait(lambda: mid in self._answers)
        return {topic: data for topic, data in self._heard if any(topic_matches_sub(each, topic) for each in filters)}

    def is_daemon_online(self, topics: Topics) -> bool:
        """What the retained status says, which a power cut or a broker's restart can leave out of date."""
        return is_online_status(self.read_retained([topics.status]).get(topics.status, b""))

    def _hear(self, _: Client, __: Any, message: MQTTMessage) -> None:
        with contextlib.suppress(UnicodeDecodeError):
            self._heard.append((message.topic, bytes(message.payload)))

    def _wait(self, done: Callable[[], bool]) -> bool:
        deadline = time.monotonic() + self._patience
        while not done() and not self._ended and time.monotonic() < deadline:
            self._ended = self._client.loop(0.05) != MQTTErrorCode.MQTT_ERR_SUCCESS
        return done()
