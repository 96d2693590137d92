"""One machine's dispatch list as a listener hears it over MQTT. It publishes nothing."""

import contextlib
import time
from dataclasses import dataclass, field
from typing import Any, Literal
from urllib.parse import unquote

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import TypeAdapter

from ...shop.errors import InputError
from ...shop.messages.dispatch import DispatchList, Status
from ...shop.values import escape_name
from .client import create_client, random_client_id
from .endpoint import Endpoint, describe_connect_error, describe_early_close, describe_refusal

ANY_SHOP_PREFIX = "flowdispatch/+"
KEEPALIVE, RETRY = 5, 1.0
_LIST, _STATUS = TypeAdapter(DispatchList), TypeAdapter(Status)


@dataclass
class _Heard:
    lists: dict[str, DispatchList] = field(default_factory=dict)
    online: dict[str, bool] = field(default_factory=dict)
    machines: set[str] = field(default_factory=set)


class ListWatcher:
    """All happens on the caller's thread, in `poll`. `fault` says why there is no connection."""

    def __init__(self, endpoint: Endpoint, prefix: str, machine: str) -> None:
        self._endpoint, self._prefix, self._machine = endpoint, prefix, machine
        self._heard, self._connected = _Heard(), False
        self.fault: str | None = None
        client = self._client = create_client(endpoint, random_client_id("fdwatch"))
        client.on_connect, client.on_message = self._subscribe, self._hear

    @property
    def dispatch_list(self) -> DispatchList | None:
        if len(self._heard.lists) > 1:
            prefixes = " and ".join(sorted(self._heard.lists))
            raise InputError(f"{prefixes} each have a machine {self._machine!r}; choose one with --prefix")
        return next(iter(self._heard.lists.values()), None)

    @property
    def link_state(self) -> Literal["online", "offline", "daemon"]:
        """`daemon` means that the broker is there, but the daemon is not."""
        if self.fault:
            return "offline"
        return "online" if all(self._heard.online.get(prefix, True) for prefix in self._heard.lists) else "daemon"

    def poll(self, seconds: float) -> None:
        if not self._connected:
            try:
                self._client.connect(self._endpoint.host, self._endpoint.port, KEEPALIVE)
                self._connected = True
            except OSError as error:
                self.fault = describe_connect_error(error)
        if self._connected and self._client.loop(seconds) != MQTTErrorCode.MQTT_ERR_SUCCESS:
            self._connected, self.fault = False, self.fault or describe_early_close(self._endpoint)
        if not self._connected:
            time.sleep(RETRY)

    def listen(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            self.poll(left)

    def discover_machines(self) -> set[str]:
        """The machines that do have a list, for telling a mistyped name."""
        self._client.subscribe(f"{self._prefix}/dispatch/+")
        self.listen(0.5)
        return self._heard.machines

    def close(self) -> None:
        self._client.disconnect()

    def _subscribe(self, client: Client, _: Any, __: Any, code: ReasonCode, ___: Any) -> None:
        self.fault = describe_refusal(code) if code.is_failure else None
        if not code.is_failure:
            client.subscribe(
                [(f"{self._prefix}/status", 1), (f"{self._prefix}/dispatch/{escape_name(self._machine)}", 1)]
            )

    def _hear(self, _: Client, __: Any, message: MQTTMessage) -> None:
        # Anybody may have published there. What is no list leaves the last one standing.
        with contextlib.suppress(ValueError):
            prefix, found, level = message.topic.rpartition("/dispatch/")
            if not found or "/" in level:
                state = _STATUS.validate_json(message.payload)["state"]
                self._heard.online[message.topic.removesuffix("/status")] = state == "online"
            elif level != escape_name(self._machine):
                self._heard.machines.add(unquote(level))
            elif message.payload:
                self._heard.lists[prefix] = _LIST.validate_json(message.payload)
            else:
                self._heard.lists.pop(prefix, None)
