"""Sends orders, or a request for a sync, to a daemon over MQTT, and repeats each until the daemon has answered it."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter

from ...shop.errors import InputError
from ...shop.messages.dispatch import Ack, Catalogue
from ...shop.messages.sync import SyncAnswer, SyncRequest
from ...shop.settings.tables import TableFormat
from ..broker.endpoint import Endpoint
from ..broker.topics import Topics
from ..files.text import NoteCallback
from ..tables.orders import ShopOutline
from .blocking_client import POLL_S, BlockingClient, BrokerError, BrokerRefusedError, is_online_status

MAX_UNANSWERED = 250
"""How many messages may wait for an answer at one time.

A retry can double that number, and Mosquitto by default queues 1,000 messages for the daemon. A smaller number would be
slow, because the daemon replans whenever it runs out of events.
"""
FIRST_RESEND_DELAY_S = 2.0
MAX_RESEND_DELAY_S = 60.0
RECONNECT_DELAY_S = 0.25
BROKER_TIMEOUT_S = 5.0
_ANY_PREFIX_FILTERS = ("+", "+/+", "+/+/+", "+/+/+/+")
_ACK = TypeAdapter(Ack)
_SYNC_ANSWER = TypeAdapter(SyncAnswer)
_CATALOGUE = TypeAdapter(Catalogue)


class FoundDaemon(NamedTuple):
    """A daemon's topics, what its retained catalogue says about its shop, and how it reads tables of orders."""

    topics: Topics
    outline: ShopOutline
    order_format: TableFormat = TableFormat()


@dataclass
class _SendWindow:
    """The flow control of one connection: how many messages may be unanswered, and when to send them again.

    At first, and after every silence, only the oldest message is sent, so that repeats do not flood a daemon that
    hangs. The first answer opens the window fully.
    """

    size: int = 1
    resend_delay_s: float = FIRST_RESEND_DELAY_S
    updated_at: float = field(default_factory=time.monotonic)
    sent_ids: set[str] = field(default_factory=set)

    @property
    def resend_at(self) -> float:
        return self.updated_at + self.resend_delay_s

    @property
    def is_backing_off(self) -> bool:
        """Whether the messages have already been sent again without an answer."""
        return self.resend_delay_s > FIRST_RESEND_DELAY_S

    def open_fully(self) -> None:
        self.size = MAX_UNANSWERED
        self.resend_delay_s = FIRST_RESEND_DELAY_S
        self.updated_at = time.monotonic()

    def restart(self, resend_delay_s: float) -> None:
        """Begin again with the oldest unanswered message."""
        self.sent_ids.clear()
        self.size = 1
        self.resend_delay_s = resend_delay_s
        self.updated_at = time.monotonic()


class OrderSender:
    """Finds a daemon and sends it orders, on the caller's thread.

    The methods reconnect as needed, and raise BrokerError after `timeout_s` without progress. Until then, `note` is
    told once about each cause of delay.

    `sent_ids` holds the event id of every message that was published, and `acks` holds the first answer to each.
    Both remain valid after an error.
    """

    def __init__(self, endpoint: Endpoint, timeout_s: float, note: NoteCallback) -> None:
        self.endpoint = endpoint
        self.sent_ids: set[str] = set()
        self.acks: dict[str, Ack] = {}
        self._timeout_s = timeout_s
        self._note = note
        self._deadline = time.monotonic() + timeout_s
        self._noted_causes: set[str] = set()

    def find_daemon(self, prefix: str | None) -> FoundDaemon:
        """Return the daemon on `prefix`, or without a prefix the only daemon that is online.

        Raises InputError if several are online.
        """
        return self._run_with_retries(lambda client: self._find_daemon(client, prefix))

    def deliver(self, topics: Topics, messages: Mapping[str, bytes]) -> None:
        """Publish order messages, given by event id, in the given order. Return once all are answered."""
        unanswered = dict(messages)
        if unanswered:
            self._run_with_retries(lambda client: self._send_until_answered(client, topics, unanswered))

    def request_sync(self, topics: Topics, request: SyncRequest) -> SyncAnswer:
        """Publish a request for a sync, and return the daemon's answer."""
        return self._run_with_retries(lambda client: self._request_until_answered(client, topics, request))

    def _run_with_retries[Result](self, attempt: Callable[[BlockingClient], Result]) -> Result:
        """Run `attempt` on a new connection until it succeeds, the broker refuses it, or the time is up."""
        self._extend_deadline()
        while True:
            try:
                with BlockingClient(self.endpoint, BROKER_TIMEOUT_S) as client:
                    return attempt(client)
            except BrokerRefusedError:
                raise
            except BrokerError as error:
                self._note_delay_or_give_up(str(error))
                time.sleep(RECONNECT_DELAY_S)

    def _extend_deadline(self) -> None:
        self._deadline = time.monotonic() + self._timeout_s

    def _note_delay_or_give_up(self, cause: str) -> None:
        if time.monotonic() >= self._deadline:
            raise BrokerError(cause) from None
        if cause not in self._noted_causes:
            self._noted_causes.add(cause)
            self._note(f"waiting up to {self._timeout_s:g} s for {self.endpoint}: {cause}")

    def _find_daemon(self, client: BlockingClient, prefix: str | None) -> FoundDaemon:
        prefix_filters = [prefix] if prefix else _ANY_PREFIX_FILTERS
        catalogues = client.read_retained([Topics(each).catalogue for each in prefix_filters])
        parsed = (_parse_catalogue(topic, payload) for topic, payload in sorted(catalogues.items()))
        daemons = [daemon for daemon in parsed if daemon]
        if prefix and not daemons:
            raise BrokerError(f"no daemon has published {Topics(prefix).catalogue}; is it running, and there?")
        candidates = [daemon for daemon in daemons if prefix or client.is_daemon_online(daemon.topics)]
        if len(candidates) > 1:
            prefixes = " and ".join(daemon.topics.prefix for daemon in candidates)
            raise InputError(f"{self.endpoint}: daemons run on {prefixes}; choose one with --prefix or --shop")
        if not candidates:
            offline = ", ".join(daemon.topics.prefix for daemon in daemons)
            raise BrokerError("no daemon is online" + (f" (offline: {offline})" if offline else ""))
        daemon = candidates[0]
        stored_format = client.read_retained([daemon.topics.sync_format]).get(daemon.topics.sync_format, b"{}")
        with suppress(ValueError):
            daemon = daemon._replace(order_format=TableFormat.model_validate_json(stored_format))
        return daemon

    def _request_until_answered(self, client: BlockingClient, topics: Topics, request: SyncRequest) -> SyncAnswer:
        """Send the request on one connection, again after each silence. The daemon carries it out only once."""
        if not client.subscribe(topics.sync_answer):
            raise BrokerError(f"it does not grant the subscription to {topics.sync_answer}; check its access rules")
        payload = request.model_dump_json(exclude_defaults=True).encode()
        window = _SendWindow()
        client.send(topics.sync_request, payload, qos=1)
        while True:
            for message in client.take_messages(POLL_S):
                with suppress(ValueError):
                    answer = _SYNC_ANSWER.validate_json(message.payload)
                    if answer["request_id"] == request.request_id:
                        return answer
            if time.monotonic() > min(window.resend_at, self._deadline):
                if window.is_backing_off or time.monotonic() > self._deadline:
                    self._note_delay_or_give_up(
                        f"no answer on {topics.sync_answer}; is the daemon running, and may this login write "
                        f"{topics.sync_request}?"
                    )
                window.restart(min(2 * window.resend_delay_s, MAX_RESEND_DELAY_S))
                client.send(topics.sync_request, payload, qos=1)

    def _send_until_answered(self, client: BlockingClient, topics: Topics, unanswered: dict[str, bytes]) -> None:
        """Send the messages on one connection, and remove each from `unanswered` when its answer arrives."""
        # A login that may not read the status can still send, so a missing status counts as online.
        status = client.read_retained([topics.status]).get(topics.status)
        offline = status is not None and not is_online_status(status)
        client.subscribe(topics.status)
        if not client.subscribe(topics.ack):
            raise BrokerError(f"it does not grant the subscription to {topics.ack}; check its access rules")
        window = _SendWindow()
        while unanswered:
            if not offline:
                self._fill_window(client, topics, unanswered, window)
            for message in client.take_messages(POLL_S):
                if message.topic == topics.status:
                    if offline or window.is_backing_off:
                        window.restart(FIRST_RESEND_DELAY_S)
                    offline = not is_online_status(message.payload)
                elif self._record_ack(message.payload, unanswered):
                    offline = False
                    window.open_fully()
            if offline:
                self._note_delay_or_give_up(f"the daemon on {topics.prefix} is offline")
            elif time.monotonic() > min(window.resend_at, self._deadline):
                # The first silence may be only a long replan, so the user is not told about it.
                if window.is_backing_off or time.monotonic() > self._deadline:
                    self._note_delay_or_give_up(
                        f"no answer on {topics.ack}; is the daemon running, and may this login send orders?"
                    )
                window.restart(min(2 * window.resend_delay_s, MAX_RESEND_DELAY_S))

    def _fill_window(
        self, client: BlockingClient, topics: Topics, unanswered: Mapping[str, bytes], window: _SendWindow
    ) -> None:
        """Publish the messages that are inside the window and have not been sent since it last restarted."""
        for event_id in islice(unanswered, window.size):
            if event_id not in window.sent_ids:
                window.sent_ids.add(event_id)
                self.sent_ids.add(event_id)
                client.send(topics.in_order, unanswered[event_id], qos=1)

    def _record_ack(self, payload: bytes, unanswered: dict[str, bytes]) -> bool:
        """Record the payload if it answers one of our unanswered messages, and return whether it does.

        The topic also carries the answers to all other senders.
        """
        try:
            ack = _ACK.validate_json(payload)
        except ValueError:
            return False
        event_id = ack["event_id"]
        if event_id is None or event_id not in unanswered or event_id not in self.sent_ids:
            return False
        self.acks[event_id] = ack
        del unanswered[event_id]
        self._extend_deadline()
        return True


def _parse_catalogue(topic: str, payload: bytes) -> FoundDaemon | None:
    """Return the daemon that a catalogue message describes, or None if the message or its time zone is unreadable."""
    try:
        catalogue = _CATALOGUE.validate_json(payload)
        outline = ShopOutline(ZoneInfo(catalogue["timezone"]), dict.fromkeys(catalogue["products"]))
    except ValueError, KeyError, OSError:
        return None
    prefix = topic.rpartition("/")[0]
    return FoundDaemon(Topics(prefix), outline)
