"""A connection of its own for promises and risk, so that neither can hold up the lists."""

import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any, Self

import structlog
from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import TypeAdapter

from ...shop.errors import InputError
from ...shop.messages.answers import PromiseAnswer
from ...shop.messages.queries import PromiseQuestion, parse_query
from ...shop.values import Name
from ..ports.idle import IdleWait
from ..ports.integration import IntegrationHost
from ..ports.queries import PromiseReply, QueryBackend, QueryUnavailableError, RiskUpdate
from .client import create_client, read_topic, stable_client_id, stop_client
from .codec import encode, parse_json_object
from .risk_outbox import RiskOutbox

log = structlog.get_logger(__name__)

# Risk goes out so many orders at a time, this often, and stands back for the decision loop for so long at most.
PORTION, PACE, MAX_YIELD_S = 20, 0.1, 0.5
# For so many seconds after connecting, it hears what the broker has retained.
STOCKTAKING = 5.0
_NAME = TypeAdapter[str](Name)


class QueryLink:
    """Its session is clean: a question that was asked while the daemon was away is not answered hours later."""

    def __init__(self, host: IntegrationHost, foresight: QueryBackend) -> None:
        self._host, self._foresight, self._topics = host, foresight, host.topics
        self._news, self._closing = threading.Event(), threading.Event()
        self._retained = SimpleQueue[str]()
        self._connected_at: float | None = None
        self._last_sent: MQTTMessageInfo | None = None
        own_id = host.settings.mqtt.client_id
        client_id = f"{own_id}-foresight" if own_id else stable_client_id("flowdispatchF", host.topics.prefix)
        self._client = client = create_client(host.endpoint, client_id)
        client.on_connect, client.on_subscribe, client.on_message = self._connected, self._subscribed, self._received
        client.on_disconnect = self._disconnected

    def __enter__(self) -> Self:
        self._foresight.observe_risk(self._news.set)
        self._host.observe(lambda _: self._news.set())
        endpoint = self._host.endpoint
        self._client.connect_async(endpoint.host, endpoint.port, self._host.settings.mqtt.keepalive)
        self._client.loop_start()
        threading.Thread(target=self._pass_on_risk, name="risk-feed", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._news.set()
        stop_client(self._client, 0.05)

    def _connected(self, client: Client, _: Any, __: Any, code: ReasonCode, ___: Any) -> None:
        # The daemon's main link tells of a login that is refused.
        if not code.is_failure:
            client.subscribe([(self._topics.ask_promise, 1), (self._topics.any_risk, 0)])
            self._connected_at = time.monotonic()
            self._news.set()

    def _subscribed(self, _: Client, __: Any, ___: int, codes: list[ReasonCode], ____: Any) -> None:
        if codes[0].is_failure:
            log.error("the broker refuses a subscription; check its access rules", topic=self._topics.ask_promise)
        else:
            log.debug("listening for questions", topic=self._topics.ask_promise)

    def _disconnected(self, *_: Any) -> None:
        self._connected_at = None

    def _received(self, _: Client, __: Any, message: MQTTMessage) -> None:
        topic = read_topic(message)
        # A broker marks a message as retained only when it hands it to a new subscription.
        if message.payload and topic == self._topics.ask_promise and not message.retain:
            self._ask(bytes(message.payload))
        elif message.payload and topic != self._topics.ask_promise and message.retain:
            name = self._topics.levels(topic)[-1]
            if self._topics.risk(name) == topic:
                self._retained.put(name)
                self._news.set()

    def _ask(self, payload: bytes) -> None:
        question_id, answer = None, Future[PromiseAnswer]()
        try:
            data = parse_json_object(payload)
            question_id = _question_id(data.pop("question_id", None))
            answer = self._foresight.quote(parse_query(PromiseQuestion, data, self._host.floor.shop.zone))
        except Exception as error:  # noqa: BLE001 - it would end paho's thread in silence
            answer.set_exception(error)
        answer.add_done_callback(partial(self._reply, question_id))

    def _reply(self, question_id: str | None, answer: Future[PromiseAnswer]) -> None:
        error = answer.exception()
        reply = PromiseReply(
            question_id=question_id, error=None, retry=isinstance(error, QueryUnavailableError), answer=None
        )
        if error is None:
            reply["answer"] = answer.result()
        elif isinstance(error, InputError | QueryUnavailableError):
            reply["error"] = str(error)
        else:
            log.error("a question could not be answered", exc_info=error)
            reply["error"] = f"the question could not be answered: {error}"
        if self._connected_at is not None:
            self._client.publish(self._topics.answer_promise, encode(reply), qos=1)

    def _pass_on_risk(self) -> None:
        risks, connection, listening = RiskOutbox(), None, False
        shown: RiskUpdate | None = None
        while not self._closing.wait(PACE):
            IdleWait(self._host, MAX_YIELD_S, poll_s=PACE).wait(self._closing)
            if self._closing.is_set():
                return
            self._news.clear()
            connected_at, bulletin = self._connected_at, self._foresight.risk_update
            if connected_at is not None:
                if connected_at != connection:
                    risks, connection, shown, listening, self._last_sent = RiskOutbox(), connected_at, None, True, None
                risks.note_retained(self._retained.get() for _ in range(self._retained.qsize()))
                if bulletin and bulletin is not shown:
                    risks.add_report(bulletin.report)
                    shown = bulletin
                risks.keep_only(self._is_watched)
                if listening and time.monotonic() > connected_at + STOCKTAKING:
                    listening = False
                    self._client.unsubscribe(self._topics.any_risk)
                self._send_portion(risks)
            if connected_at is None or not (risks or listening or self._closing.is_set()):
                self._news.wait()

    def _is_watched(self, order_id: str) -> bool:
        order = self._host.floor.orders.get(order_id)
        return order is not None and order.closed is None and self._foresight.options.risk

    def _send_portion(self, risks: RiskOutbox) -> None:
        """Only once the broker has confirmed the last."""
        with suppress(RuntimeError, ValueError):
            if self._last_sent and not self._last_sent.is_published():
                return
        for name, message in risks.take(PORTION):
            payload = encode(message) if message else b""
            self._last_sent = self._client.publish(self._topics.risk(name), payload, qos=1, retain=True)


def _question_id(value: object) -> str | None:
    if value is None:
        return None
    try:
        return _NAME.validate_python(str(value) if isinstance(value, int | float) else value)
    except ValueError:
        raise InputError("question_id: should be a text of 1 to 200 characters") from None
