"""A short visit to the broker. It has a client id of its own, no session and no will, and retains nothing."""

import contextlib
import json
import secrets
import time
from collections.abc import Callable
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from flowdispatch.adapters.endpoint import Endpoint, hung_up, refusal, unreachable
from flowdispatch.adapters.topics import Topics


class BrokerFault(Exception):
    """The broker cannot be reached, or refuses something. The message says which."""


class Visit:
    """All happens on the caller's thread, and each step waits for at most `patience` seconds."""

    def __init__(self, endpoint: Endpoint, patience: float) -> None:
        self._endpoint, self._patience = endpoint, patience
        self._heard: list[tuple[str, bytes]] = []
        self._answers: dict[int | None, list[ReasonCode]] = {}
        self._ended = False
        # Every broker must take 23 letters and digits.
        client = Client(CallbackAPIVersion.VERSION2, "fdvisit" + secrets.token_hex(8), reconnect_on_failure=False)
        client.connect_timeout = patience
        endpoint.prepare(client)
        client.on_connect = lambda _, __, ___, code, ____: self._answers.update({None: [code]})
        client.on_subscribe = client.on_unsubscribe = lambda _, __, mid, codes, ___: self._answers.update({mid: codes})
        client.on_message = self._hear
        self._client = client

    def __enter__(self) -> Self:
        try:
            # paho gives a TLS handshake as long as the keepalive.
            self._client.connect(self._endpoint.host, self._endpoint.port, keepalive=max(5, round(self._patience)))
        except OSError as error:
            raise BrokerFault(unreachable(error)) from None
        if self._wait(lambda: None in self._answers) and not self._answers[None][0].is_failure:
            return self
        self.__exit__()
        if None in self._answers:
            raise BrokerFault(refusal(self._answers[None][0]))
        raise BrokerFault(hung_up(self._endpoint) if self._ended else "it does not answer; is that an MQTT port?")

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()

    def subscribe(self, topic: str) -> bool:
        """Whether the broker grants it. Mosquitto grants any, and then withholds what may not be read."""
        _, mid = self._client.subscribe(topic)
        return self._wait(lambda: mid in self._answers) and not self._answers[mid][0].is_failure

    def send(self, topic: str, payload: bytes) -> None:
        """At QoS 0, so that the broker keeps it for nobody."""
        self._client.publish(topic, payload)

    def hears(self, topic: str, wanted: Callable[[bytes], object]) -> bytes | None:
        def found() -> bytes | None:
            return next((payload for name, payload in self._heard if name == topic and wanted(payload)), None)

        self._wait(lambda: found() is not None)
        return found()

    def daemon_online(self, topics: Topics) -> bool:
        """What the retained status says, which a power cut or a broker's restart can leave out of date."""
        self.subscribe(topics.status)
        # A retained message comes before the answer to the next request.
        _, mid = self._client.unsubscribe(topics.status)
        self._wait(lambda: mid in self._answers)
        for topic, payload in self._heard:
            with contextlib.suppress(ValueError, TypeError, KeyError, RecursionError):
                if topic == topics.status and json.loads(payload)["state"] == "online":
                    return True
        return False

    def _hear(self, _: Client, __: Any, message: MQTTMessage) -> None:
        with contextlib.suppress(UnicodeDecodeError):
            self._heard.append((message.topic, bytes(message.payload)))

    def _wait(self, done: Callable[[], bool]) -> bool:
        deadline = time.monotonic() + self._patience
        while not done() and not self._ended and time.monotonic() < deadline:
            self._ended = self._client.loop(0.05) != MQTTErrorCode.MQTT_ERR_SUCCESS
        return done()
