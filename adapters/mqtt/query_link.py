"""Answers promise questions and publishes the risk of each order over MQTT.

It uses a connection of its own, so that neither can delay the dispatch lists.
"""

import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from queue import SimpleQueue
from typing import Any, Self

import structlog
from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import TypeAdapter

from ...shop.errors import InputError
from ...shop.messages.answers import PromiseAnswer
from ...shop.messages.queries import PromiseQuery, parse_query
from ...shop.values import Name
from ..ports.idle import IdleWait
from ..ports.integration import IntegrationHost
from ..ports.queries import PromiseReply, QueryBackend, QueryUnavailableError, RiskUpdate
from .client import create_client, read_topic, second_client_id, stop_client
from .codec import encode, parse_json_object
from .risk_outbox import RiskOutbox

log = structlog.get_logger(__name__)

RISK_BATCH_SIZE = 20
RISK_BATCH_INTERVAL_S = 0.1
MAX_YIELD_S = 0.5
"""How long a batch of risk messages waits at most for the decision loop to become idle."""
READ_RETAINED_S = 5.0
"""For how long after connecting the link listens for the risk messages that the broker has retained."""
STOP_TIMEOUT_S = 0.05
_NAME = TypeAdapter[str](Name)


@dataclass
class _RiskFeed:
    """The progress of publishing risk on one connection, which `connected_at` identifies."""

    connected_at: float
    outbox: RiskOutbox = field(default_factory=RiskOutbox)
    last_update: RiskUpdate | None = None
    last_sent: MQTTMessageInfo | None = None
    reading_retained: bool = True

    @property
    def has_work(self) -> bool:
        return bool(self.outbox) or self.reading_retained


class QueryLink:
    """The MQTT connection for promises and risk. It runs while the context is open.

    Its session is clean, so a question that was asked while the daemon was down is not answered hours later.
    """

    def __init__(self, host: IntegrationHost, queries: QueryBackend) -> None:
        self._host = host
        self._queries = queries
        self._topics = host.topics
        self._wake = threading.Event()
        self._closing = threading.Event()
        self._retained_order_ids = SimpleQueue[str]()
        self._connected_at: float | None = None
        client_id = second_client_id(host.settings.mqtt.client_id, "foresight", "flowdispatchF", host.topics.prefix)
        self._client = create_client(host.endpoint, client_id)
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_message = self._on_message
        self._client.on_disconnect = self._on_disconnect

    def __enter__(self) -> Self:
        self._queries.observe_risk(self._wake.set)
        self._host.observe(lambda _: self._wake.set())
        endpoint = self._host.endpoint
        self._client.connect_async(endpoint.host, endpoint.port, self._host.settings.mqtt.keepalive)
        self._client.loop_start()
        threading.Thread(target=self._run_risk_feed, name="risk-feed", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._wake.set()
        stop_client(self._client, STOP_TIMEOUT_S)

    def _on_connect(self, client: Client, _data: Any, _flags: Any, code: ReasonCode, _props: Any) -> None:
        # A refused login is not logged here, because the daemon's main link reports it.
        if not code.is_failure:
            client.subscribe([(self._topics.ask_promise, 1), (self._topics.any_risk, 0)])
            self._connected_at = time.monotonic()
            self._wake.set()

    def _on_subscribe(self, _client: Client, _data: Any, _packet_id: int, codes: list[ReasonCode], _props: Any) -> None:
        if codes[0].is_failure:
            log.error("the broker refuses a subscription; check its access rules", topic=self._topics.ask_promise)
        else:
            log.debug("listening for questions", topic=self._topics.ask_promise)

    def _on_disconnect(self, *_: Any) -> None:
        self._connected_at = None

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if not message.payload:
            return
        topic = read_topic(message)
        # The broker sets the retain flag only on old messages that it hands to a new subscription.
        if topic == self._topics.ask_promise:
            if not message.retain:
                self._submit_question(bytes(message.payload))
        elif message.retain:
            order_id = self._topics.levels(topic)[-1]
            if self._topics.risk(order_id) == topic:
                self._retained_order_ids.put(order_id)
                self._wake.set()

    def _submit_question(self, payload: bytes) -> None:
        """Start work on a promise question. The reply, or the error, is published when it is ready."""
        question_id = None
        try:
            fields = parse_json_object(payload)
            question_id = _parse_question_id(fields.pop("question_id", None))
            question = parse_query(PromiseQuery, fields, self._host.floor.shop.zone)
            answer = self._queries.quote(question)
        except Exception as error:  # noqa: BLE001 - it would end paho's thread silently
            answer = Future[PromiseAnswer]()
            answer.set_exception(error)
        answer.add_done_callback(partial(self._publish_reply, question_id))

    def _publish_reply(self, question_id: str | None, answer: Future[PromiseAnswer]) -> None:
        error = answer.exception()
        may_retry = isinstance(error, QueryUnavailableError)
        reply = PromiseReply(question_id=question_id, error=None, retry=may_retry, answer=None)
        if error is None:
            reply["answer"] = answer.result()
        elif isinstance(error, InputError | QueryUnavailableError):
            reply["error"] = str(error)
        else:
            log.error("a question could not be answered", exc_info=error)
            reply["error"] = f"the question could not be answered: {error}"
        if self._connected_at is not None:
            self._client.publish(self._topics.answer_promise, encode(reply), qos=1)

    def _run_risk_feed(self) -> None:
        """Publish risk messages in batches until the link is closed, and sleep while there is nothing to do."""
        feed: _RiskFeed | None = None
        while not self._closing.wait(RISK_BATCH_INTERVAL_S):
            IdleWait(self._host, MAX_YIELD_S, poll_s=RISK_BATCH_INTERVAL_S).wait(self._closing)
            if self._closing.is_set():
                return
            self._wake.clear()
            connected_at = self._connected_at
            if connected_at is None:
                self._wake.wait()
                continue
            if feed is None or feed.connected_at != connected_at:
                feed = _RiskFeed(connected_at)
            self._update_outbox(feed)
            if feed.reading_retained and time.monotonic() > connected_at + READ_RETAINED_S:
                feed.reading_retained = False
                self._client.unsubscribe(self._topics.any_risk)
            self._send_risk_batch(feed)
            if not feed.has_work and not self._closing.is_set():
                self._wake.wait()

    def _update_outbox(self, feed: _RiskFeed) -> None:
        """Bring the outbox up to date with the retained topics, the newest risk report and the open orders."""
        update = self._queries.risk_update
        retained = self._retained_order_ids
        feed.outbox.note_retained(retained.get() for _ in range(retained.qsize()))
        if update and update is not feed.last_update:
            feed.outbox.add_report(update.report)
            feed.last_update = update
        feed.outbox.keep_only(self._needs_risk_topic)

    def _needs_risk_topic(self, order_id: str) -> bool:
        order = self._host.floor.orders.get(order_id)
        return order is not None and order.closed is None and self._queries.options.risk

    def _send_risk_batch(self, feed: _RiskFeed) -> None:
        """Publish the next batch, unless the broker has yet to acknowledge the previous one."""
        with suppress(RuntimeError, ValueError):
            if feed.last_sent and not feed.last_sent.is_published():
                return
        for order_id, message in feed.outbox.take(RISK_BATCH_SIZE):
            payload = encode(message) if message else b""
            feed.last_sent = self._client.publish(self._topics.risk(order_id), payload, qos=1, retain=True)


def _parse_question_id(value: object) -> str | None:
    """Return a question's id as text, or None if it has none. Raises InputError if the id is not a valid name."""
    if value is None:
        return None
    try:
        return _NAME.validate_python(str(value) if isinstance(value, int | float) else value)
    except ValueError:
        raise InputError("question_id: should be a text of 1 to 200 characters") from None
