"""The daemon's main MQTT connection: it receives events in a persistent session, and publishes lists and statuses."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from itertools import islice
from typing import NamedTuple, Self

import structlog
from paho.mqtt.client import topic_matches_sub
from paho.mqtt.reasoncodes import ReasonCode

from ...shop.messages.dispatch import DaemonStatus
from ...shop.settings.sections import MqttOptions
from ..broker.endpoint import Endpoint, describe_connect_error, describe_early_close, describe_refusal
from ..broker.topics import Topics
from .client import stable_client_id
from .codec import encode
from .connection import Message, MqttConnection, Will
from .instance_guard import InstanceGuard

log = structlog.get_logger(__name__)

FIRST_RETRY_DELAY_S = 0.1
MAX_RETRY_DELAY_S = 2.0
STABLE_CONNECTION_S = 2 * MAX_RETRY_DELAY_S
"""A connection that ends sooner may have been replaced by that of another client with the same id."""
LOG_REPEAT_INTERVAL_S = 60.0
OUTBOX_BATCH_SIZE = 20
OUTBOX_INTERVAL_S = 0.02
"""The pause between two batches of the outbox. A faster flow would overrun the queue of a slow subscriber."""
BACKLOG_SIZE = 32
"""With this many messages unanswered, the next ones are not needed yet. By default Mosquitto passes on only 20."""
BACKLOG_READ_INTERVAL_S = 0.025
OFFLINE_STATUS_TIMEOUT_S = 0.5
OFFLINE_STATUS = encode(DaemonStatus(state="offline"))


class Delivery(NamedTuple):
    """An inbound message. The broker sends it again on the next connection, unless `acknowledge` is called."""

    message: Message
    connected_at: float
    """When the broker accepted the connection, by `time.monotonic`."""
    session_resumed: bool
    """Whether the broker had kept the session, and so passes on everything that was published meanwhile."""
    acknowledge: Callable[[], object]
    """Queues the acknowledgement, which goes out with the link's next `flush`."""


class _Session:
    """The daemon's side of one connection: it subscribes, sorts what arrives, and sends the outbox.

    No packet id and no unsent dispatch list outlives it.
    """

    def __init__(
        self,
        connection: MqttConnection,
        topics: Topics,
        on_subscribed: Callable[[bool], None],
        on_delivery: Callable[[Delivery], None],
        instance_guard: InstanceGuard,
    ) -> None:
        self.connection = connection
        self.refusal: str | None = None
        self.accepted = False
        self.subscribed = False
        self.ended = False
        self.retained_topics: deque[str] = deque()

        self._topics = topics
        self._on_subscribed = on_subscribed
        self._on_delivery = on_delivery
        self._instance_guard = instance_guard
        self._inbound_root = topics.inbound.removesuffix("#")
        self._output_filters = [topics.any_dispatch, topics.any_order]
        self._accepted_at = 0.0
        self._resumed = False
        self._outbox: dict[str, bytes] = {}
        self._outbox_lock = threading.Lock()
        self._next_outbox_batch_at = 0.0
        # The network thread counts the first, and the thread that answers counts the second.
        self._delivered_count = 0
        self._answered_count = 0
        self._backlog_ended = threading.Event()

    def run(self, closing: threading.Event) -> None:
        """Serve the connection until it ends, the broker refuses it, or `closing` is set. Then close it."""
        is_intact = False
        with contextlib.suppress(OSError):
            while not (self.refusal or closing.is_set()):
                self.connection.poll(self, self._send_outbox_batch())
                self._pause_during_backlog()
            if self.accepted and not self.refusal:
                self._publish_offline_status()
            is_intact = True
        self.ended = True
        self.connection.close(discard_will=is_intact)

    def add_to_outbox(self, retained: Mapping[str, bytes]) -> None:
        with self._outbox_lock:
            self._outbox.update(retained)
        self.connection.wake()

    def is_flushed(self) -> bool:
        with self._outbox_lock:
            return not self._outbox and self.connection.is_all_acknowledged()

    def _has_backlog(self) -> bool:
        return self._delivered_count - self._answered_count >= BACKLOG_SIZE

    def _pause_during_backlog(self) -> None:
        """Let messages gather while many are unanswered.

        Each read, however small, takes the interpreter lock from the thread that answers several times.
        """
        self._backlog_ended.clear()
        if self._has_backlog():
            self._backlog_ended.wait(BACKLOG_READ_INTERVAL_S)

    def _acknowledge_answered(self, message: Message) -> None:
        self.connection.acknowledge(message)
        had_backlog = self._has_backlog()
        self._answered_count += 1
        if had_backlog and not self._has_backlog():
            self._backlog_ended.set()

    def _send_outbox_batch(self) -> float | None:
        """Publish the outbox's next batch if it is due. Return the time until the one after it, if there is one."""
        if not self._outbox:
            return None
        now = time.monotonic()
        if now < self._next_outbox_batch_at:
            return self._next_outbox_batch_at - now
        with self._outbox_lock:
            if self.connection.is_all_acknowledged():
                for topic in list(islice(self._outbox, OUTBOX_BATCH_SIZE)):
                    self.connection.publish(topic, self._outbox.pop(topic), retain=True)
                self._next_outbox_batch_at = now + OUTBOX_INTERVAL_S
        return OUTBOX_INTERVAL_S

    def _publish_offline_status(self) -> None:
        """Publish what the last will says, because the broker discards the will when a client disconnects cleanly."""
        self.connection.publish(self._topics.status, OFFLINE_STATUS, retain=True)
        deadline = time.monotonic() + OFFLINE_STATUS_TIMEOUT_S
        while not self.connection.is_all_acknowledged() and time.monotonic() < deadline:
            self.connection.poll(self, deadline - time.monotonic())

    def _publish_now(self, topic: str, payload: bytes, retain: bool) -> None:
        self.connection.publish(topic, payload, retain)
        self.connection.flush()

    def on_connack(self, reason: ReasonCode, session_resumed: bool) -> None:
        if reason.is_failure:
            self.refusal = describe_refusal(reason)
            return
        self._resumed = session_resumed
        self._accepted_at = time.monotonic()
        self.accepted = True
        # With QoS 0 on the daemon topic, the session does not store the claims of daemons that have come and gone.
        subscriptions = [(self._topics.inbound, 1), (self._topics.daemon, 0)]
        subscriptions += [(topic_filter, 0) for topic_filter in self._output_filters]
        self.connection.subscribe(subscriptions)
        # Of its own output the daemon needs only the retained messages, which the broker sends on subscribing.
        self.connection.unsubscribe(self._output_filters)

    def on_suback(self, reasons: list[ReasonCode]) -> None:
        if reasons[0].is_failure:
            self.refusal = f"it refuses the subscription to {self._topics.inbound}; check its access rules"
            return
        self.subscribed = True
        self._instance_guard.on_connected(self._publish_now)
        self._on_subscribed(self._resumed)

    def on_message(self, message: Message) -> None:
        topic = message.topic
        # The filter `in/#` also matches `in` itself.
        is_inbound = f"{topic}/".startswith(self._inbound_root)
        if is_inbound and (message.payload or topic != self._topics.in_check):
            self._delivered_count += 1
            acknowledge = partial(self._acknowledge_answered, message)
            self._on_delivery(Delivery(message, self._accepted_at, self._resumed, acknowledge))
            return
        if topic == self._topics.daemon:
            self._instance_guard.on_presence(message.payload, message.retained)
        elif message.retained and any(topic_matches_sub(each, topic) for each in self._output_filters):
            self.retained_topics.append(topic)
        # Other topics can arrive too: a session keeps the subscriptions that it made under an earlier prefix.
        self.connection.acknowledge(message)


class DaemonLink:
    """Keeps the daemon connected to the broker while the context is open.

    The callbacks run on the network thread. `on_subscribed` is called for each new connection, and is told whether
    the broker had kept the session. `on_delivery` gets each inbound message.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        topics: Topics,
        options: MqttOptions,
        on_subscribed: Callable[[bool], None],
        on_delivery: Callable[[Delivery], None],
        instance_guard: InstanceGuard,
    ) -> None:
        self._endpoint = endpoint
        self._topics = topics
        self._options = options
        self._on_subscribed = on_subscribed
        self._on_delivery = on_delivery
        self._instance_guard = instance_guard
        self._client_id = options.client_id or stable_client_id("flowdispatch", topics.prefix)
        self._session: _Session | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_connected, name="mqtt", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        if session := self._session:
            session.connection.wake()
        self._thread.join(1)

    @property
    def session(self) -> object | None:
        """A token that identifies the current connection, or None until there is one that has subscribed."""
        session = self._open_session()
        return session if session and session.subscribed else None

    def send(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """Queue a message for the next `flush`, ahead of the outbox. Without a connection the message is dropped."""
        if session := self._open_session():
            session.connection.publish(topic, payload, retain)

    def flush(self) -> None:
        """Send the queued messages and acknowledgements with one write. This never waits for the network."""
        if session := self._open_session():
            session.connection.flush()

    def send_later(self, retained: Mapping[str, bytes]) -> None:
        """Put retained messages, given by topic, into the outbox, which is sent in small batches.

        A message replaces one that still waits for the same topic. Without a connection the messages are dropped.
        """
        session = self._open_session()
        if retained and session:
            session.add_to_outbox(retained)

    def take_retained_topics(self) -> list[str]:
        """Return the topics of the lists and order statuses that the broker held when this connection began.

        Each topic is returned only once.
        """
        session = self._open_session()
        if session is None:
            return []
        return [session.retained_topics.popleft() for _ in range(len(session.retained_topics))]

    def is_flushed(self) -> bool:
        """Return whether the broker has acknowledged every message that was given to the current connection."""
        session = self._open_session()
        return session is not None and session.is_flushed()

    def _open_session(self) -> _Session | None:
        """Return the current session if the broker has accepted its connection and that has not ended."""
        session = self._session
        return session if session and session.accepted and not session.ended else None

    def _keep_connected(self) -> None:
        """Run one connection after another, with a growing delay between them, until the link is closed."""
        delay_s = FIRST_RETRY_DELAY_S
        logged_cause = ""
        logged_at = 0.0
        while not self._closing.is_set():
            started_at = time.monotonic()
            cause = self._run_connection()
            if self._closing.is_set():
                return
            subscribed = self._session is not None and self._session.subscribed
            if subscribed and time.monotonic() - started_at > STABLE_CONNECTION_S:
                delay_s = FIRST_RETRY_DELAY_S
            elif subscribed:
                cause += "; if this repeats, another daemon may be using the same prefix or client_id"
            if cause != logged_cause or subscribed or time.monotonic() - logged_at > LOG_REPEAT_INTERVAL_S:
                log.error("no link to the broker; trying again", broker=str(self._endpoint), cause=cause)
                logged_cause = cause
                logged_at = time.monotonic()
            self._closing.wait(delay_s)
            delay_s = min(2 * delay_s, MAX_RETRY_DELAY_S)

    def _run_connection(self) -> str:
        """Run one connection to its end, and return why it ended."""
        self._session = None
        endpoint = self._endpoint
        will = Will(self._topics.status, OFFLINE_STATUS)
        try:
            connection = MqttConnection(endpoint, self._client_id, self._options.keepalive, will)
        except OSError as error:
            return describe_connect_error(error)
        session = _Session(connection, self._topics, self._announce_connection, self._on_delivery, self._instance_guard)
        self._session = session
        session.run(self._closing)
        if session.refusal:
            return session.refusal
        return "the connection was lost" if session.accepted else describe_early_close(endpoint)

    def _announce_connection(self, session_resumed: bool) -> None:
        log.info("connected to the broker", broker=str(self._endpoint))
        self._on_subscribed(session_resumed)
