"""Follows one machine's dispatch list over MQTT, for `flowdispatch watch`. It publishes nothing."""

import contextlib
import time
from typing import Any, Literal
from urllib.parse import unquote

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import TypeAdapter

from ...shop.errors import InputError
from ...shop.messages.dispatch import DaemonStatus, DispatchList
from ...shop.values import escape_name
from ..broker.endpoint import Endpoint, describe_connect_error, describe_early_close, describe_refusal
from ..broker.topics import Topics
from .client import create_client, random_client_id

ANY_SHOP_PREFIX = "flowdispatch/+"
"""A filter that matches the default prefix of every shop."""
KEEPALIVE_S = 5
RETRY_DELAY_S = 1.0
DISCOVERY_S = 0.5
_DISPATCH_LIST = TypeAdapter(DispatchList)
_STATUS = TypeAdapter(DaemonStatus)


class ListWatcher:
    """Subscribes to one machine's dispatch list and to the daemon's status. `prefix` may contain wildcards.

    All work happens on the caller's thread, in `poll`. While there is no connection, `fault` says why.
    """

    def __init__(self, endpoint: Endpoint, prefix: str, machine: str) -> None:
        self.fault: str | None = None
        self._endpoint = endpoint
        self._topics = Topics(prefix)
        self._machine = machine
        self._connected = False
        self._list_by_prefix: dict[str, DispatchList] = {}
        self._online_by_prefix: dict[str, bool] = {}
        self._other_machines: set[str] = set()
        self._client = create_client(endpoint, random_client_id("fdwatch"))
        self._client.on_connect = self._on_connect
        self._client.on_message = self._on_message

    @property
    def dispatch_list(self) -> DispatchList | None:
        """The machine's newest list, or None. Raises InputError if several shops have a machine of that name."""
        if len(self._list_by_prefix) > 1:
            prefixes = " and ".join(sorted(self._list_by_prefix))
            raise InputError(f"{prefixes} each have a machine {self._machine!r}; choose one with --prefix")
        return next(iter(self._list_by_prefix.values()), None)

    @property
    def link_state(self) -> Literal["online", "offline", "daemon"]:
        """The state of the link: `offline` without a broker, `daemon` with a broker but no daemon, else `online`."""
        if self.fault:
            return "offline"
        daemon_online = all(self._online_by_prefix.get(prefix, True) for prefix in self._list_by_prefix)
        return "online" if daemon_online else "daemon"

    def poll(self, seconds: float) -> None:
        """Connect if necessary, and wait at most `seconds` for messages. After a failure, pause before returning."""
        if not self._connected:
            try:
                self._client.connect(self._endpoint.host, self._endpoint.port, KEEPALIVE_S)
                self._connected = True
            except OSError as error:
                self.fault = describe_connect_error(error)
        if self._connected and self._client.loop(seconds) != MQTTErrorCode.MQTT_ERR_SUCCESS:
            self._connected = False
            self.fault = self.fault or describe_early_close(self._endpoint)
        if not self._connected:
            time.sleep(RETRY_DELAY_S)

    def listen(self, seconds: float) -> None:
        """Keep polling for `seconds`."""
        deadline = time.monotonic() + seconds
        while (remaining_s := deadline - time.monotonic()) > 0:
            self.poll(remaining_s)

    def discover_machines(self) -> set[str]:
        """Return the other machines that have a list, so that the caller can correct a mistyped name."""
        self._client.subscribe(self._topics.any_dispatch)
        self.listen(DISCOVERY_S)
        return self._other_machines

    def close(self) -> None:
        self._client.disconnect()

    def _on_connect(self, client: Client, _data: Any, _flags: Any, code: ReasonCode, _props: Any) -> None:
        if code.is_failure:
            self.fault = describe_refusal(code)
        else:
            self.fault = None
            client.subscribe([(self._topics.status, 1), (self._topics.dispatch(self._machine), 1)])

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        # Anybody may publish on these topics. An unreadable message leaves the last good one in place.
        with contextlib.suppress(ValueError):
            prefix, separator, machine_level = message.topic.rpartition("/dispatch/")
            is_status = not separator or "/" in machine_level
            if is_status:
                status = _STATUS.validate_json(message.payload)
                self._online_by_prefix[message.topic.removesuffix("/status")] = status["state"] == "online"
            elif machine_level != escape_name(self._machine):
                self._other_machines.add(unquote(machine_level))
            elif message.payload:
                self._list_by_prefix[prefix] = _DISPATCH_LIST.validate_json(message.payload)
            else:
                self._list_by_prefix.pop(prefix, None)
