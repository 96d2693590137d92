"""A clean MQTT session with a will, made again whenever it ends. A role says what is spoken on it."""

import contextlib
import threading
import time
from collections.abc import Callable
from enum import Enum, auto
from queue import Empty, SimpleQueue
from typing import NamedTuple, Protocol, Self

import structlog
from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.reasoncodes import ReasonCode

from ..mqtt.client import create_client
from ..mqtt.endpoint import Endpoint

log = structlog.get_logger(__name__)

FIRST_RETRY, LAST_RETRY, FAREWELL = 0.1, 2.0, 0.3
# So many connections in a row, each lost within so many seconds, point to another client with the same id.
RIVAL_COUNT, RIVAL_SECONDS = 3, 5.0

Complain = Callable[[str], object]


class Message(NamedTuple):
    topic: str
    payload: bytes
    qos: int = 0
    retain: bool = False


class Line:
    """One connection, as a role sees it."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._last: MQTTMessageInfo | None = None
        self.hung_up = False

    def send(self, message: Message) -> None:
        self._last = self._client.publish(*message)

    def hang_up(self) -> None:
        """Publish the will, disconnect, and connect anew."""
        self.hung_up = True

    @property
    def congested(self) -> bool:
        return self._client.want_write()

    def flush(self, seconds: float) -> None:
        if self._last:
            with contextlib.suppress(RuntimeError, ValueError):
                self._last.wait_for_publish(seconds)


class Role(Protocol):
    """Every method is called on the session's thread, so a role needs no lock."""

    @property
    def filters(self) -> list[str]: ...

    def will(self) -> Message:
        """For the connection about to be tried."""

    def dialled(self) -> None:
        """The will has gone out, in a CONNECT packet."""

    def opened(self, line: Line) -> None:
        """The broker has granted the subscriptions."""

    def received(self, line: Line, message: Message) -> None: ...

    def work(self, line: Line) -> float | None:
        """Called after all else. Gives the seconds until it must be called again, or None."""

    def farewell(self) -> Message:
        """What stands in for the will when the connection is ended on purpose."""

    def lost(self) -> None:
        """There is no connection, and the session is not stopping."""


class _Signal(Enum):
    WAKE = auto()
    ENDED = auto()


_Event = _Signal | MQTTMessage | ReasonCode | list[ReasonCode]


class Session:
    """Runs on a thread of its own while the context is open."""

    def __init__(
        self, title: str, role: Role, endpoint: Endpoint, client_id: str, keepalive: int, complain: Complain
    ) -> None:
        self._title, self._role, self._complain = title, role, complain
        self._endpoint, self._client_id, self._keepalive = endpoint, client_id, keepalive
        self._events: SimpleQueue[_Event] = SimpleQueue()
        self._closing = threading.Event()
        self._opened = False
        self._told: str | None = None
        self._thread = threading.Thread(target=self._keep_connected, name=f"sparkplug {title}", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        # One that is still dialling has nothing to say, and may hang for seconds.
        self._thread.join(2 * FAREWELL if self._opened else 0.05)

    def stop(self) -> None:
        self._closing.set()
        self.wake()

    def wake(self) -> None:
        """Have the role's `work` called, from any thread."""
        if self._events.empty():
            self._events.put(_Signal.WAKE)

    def _keep_connected(self) -> None:
        delay, short_lived = FIRST_RETRY, 0
        while not self._closing.is_set():
            began, self._opened, dropped = time.monotonic(), False, False
            try:
                dropped = self._connect()
                if not self._closing.is_set():
                    self._role.lost()
            except Exception as error:
                log.exception("a Sparkplug connection failed", role=self._title)
                self._tell(f"it failed, and starts again: {error!r}")
            if self._opened and time.monotonic() - began > RIVAL_SECONDS:
                delay, short_lived, self._told = FIRST_RETRY, 0, None
            else:
                short_lived = short_lived + 1 if dropped else 0
            if short_lived >= RIVAL_COUNT:
                self._tell(f"the broker keeps dropping it; does another client have the id {self._client_id}?")
            self._closing.wait(delay)
            delay = min(2 * delay, LAST_RETRY)

    def _tell(self, fault: str) -> None:
        if fault != self._told:
            self._told = fault
            self._complain(f"the Sparkplug {self._title}: {fault}")

    def _connect(self) -> bool:
        """Run one connection to its end. True if the broker ended one that was open."""
        self._events = events = SimpleQueue[_Event]()
        client = self._new_client(events)
        try:
            client.connect(self._endpoint.host, self._endpoint.port, self._keepalive)
        except OSError as error:
            # The daemon's own link goes to the same broker, and explains this in the log.
            log.debug("no Sparkplug connection", role=self._title, cause=str(error))
            return False
        line, ended = Line(client), False
        client.loop_start()
        try:
            self._role.dialled()
            ended = self._converse(client, line, events)
        finally:
            if self._opened and not ended:
                # The broker drops the will of a client that says goodbye.
                line.send(self._role.farewell())
                line.flush(FAREWELL)
            client.disconnect()
            client.loop_stop()
        if ended and self._opened:
            log.warning("a Sparkplug connection was lost; trying again", role=self._title)
        return ended and self._opened

    def _converse(self, client: Client, line: Line, events: SimpleQueue[_Event]) -> bool:
        """True if the other side ended it."""
        wait: float | None = None
        filters = self._role.filters
        while not (self._closing.is_set() or line.hung_up):
            try:
                event = events.get(timeout=wait)
            except Empty:
                event = _Signal.WAKE
            if event is _Signal.ENDED:
                return True
            if isinstance(event, ReasonCode):
                if event.is_failure:
                    self._tell(f"the broker refuses it: {str(event).lower()}; may this user write to spBv1.0/#?")
                    return True
                client.subscribe([(each, 1) for each in filters])
            elif isinstance(event, list):
                if refused := [each for each, code in zip(filters, event, strict=False) if code.is_failure]:
                    self._tell(f"the broker refuses the subscription to {refused[0]}; check its access rules")
                    return False
                self._open(line)
            elif isinstance(event, MQTTMessage):
                # A broker may send what is retained ahead of its answer to the subscription.
                self._open(line)
                self._role.received(line, Message(event.topic, bytes(event.payload), event.qos, bool(event.retain)))
            if self._opened and not line.hung_up:
                wait = self._role.work(line)
        return False

    def _open(self, line: Line) -> None:
        if not self._opened:
            self._opened = True
            log.info("a Sparkplug connection is open", role=self._title)
            self._role.opened(line)

    def _new_client(self, events: SimpleQueue[_Event]) -> Client:
        client = create_client(self._endpoint, self._client_id, reconnect=False)
        client.will_set(*self._role.will())
        client.on_connect = lambda _client, _data, _flags, code, _more: events.put(code)
        client.on_subscribe = lambda _client, _data, _id, codes, _more: events.put(codes)
        client.on_message = lambda _client, _data, message: events.put(message)
        client.on_disconnect = lambda *_: events.put(_Signal.ENDED)
        return client
