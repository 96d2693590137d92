"""Takes messages to a daemon over MQTT, and sends each again until the daemon has answered it."""

import contextlib
import time
from collections.abc import Callable, Mapping
from itertools import islice
from typing import NamedTuple, TypeVar
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter

from ...shop.errors import InputError
from ...shop.messages.dispatch import Ack, Catalogue
from ..files.text import NoteCallback
from ..tables.orders import ShopOutline
from .blocking_client import BlockingClient, BrokerError, BrokerRefusedError, is_online_status
from .endpoint import Endpoint
from .topics import Topics

MAX_UNANSWERED = 250
"""So many messages may be unanswered, and a retry can double them. Mosquitto by default queues 1,000 for the daemon.

Fewer would be slow, since the daemon replans whenever it runs out of events.
"""
FIRST_RETRY, LAST_RETRY, RECONNECT, STEP = 2.0, 60.0, 0.25, 5.0
_ANY_PREFIX = ("+", "+/+", "+/+/+", "+/+/+/+")
_ACK, _CATALOGUE = TypeAdapter(Ack), TypeAdapter(Catalogue)
Result = TypeVar("Result")


class FoundDaemon(NamedTuple):
    topics: Topics
    outline: ShopOutline


class OrderSender:
    """All happens on the caller's thread. After `patience` seconds without an answer it raises BrokerFault.

    `sent` holds the id of each message that has left, and `acks` the first answer to it, also after a fault.
    """

    def __init__(self, endpoint: Endpoint, patience: float, note: NoteCallback) -> None:
        self.endpoint, self._patience, self._note = endpoint, patience, note
        self.sent_ids: set[str] = set()
        self.acks: dict[str, Ack] = {}
        self._since, self._told = time.monotonic(), set[str]()

    def find_daemon(self, prefix: str | None) -> FoundDaemon:
        """The shop under a prefix, or with None that of the one daemon that is online."""

        def look(visit: BlockingClient) -> FoundDaemon:
            held = visit.read_retained([Topics(each).catalogue for each in ([prefix] if prefix else _ANY_PREFIX)])
            shops = [shop for topic, payload in sorted(held.items()) if (shop := _found(topic, payload))]
            if prefix and not shops:
                raise BrokerError(f"no daemon has published {Topics(prefix).catalogue}; is it running, and there?")
            running = [shop for shop in shops if prefix or visit.is_daemon_online(shop.topics)]
            if len(running) > 1:
                prefixes = " and ".join(shop.topics.prefix for shop in running)
                raise InputError(f"{self.endpoint}: daemons run on {prefixes}; choose one with --prefix or --shop")
            if not running:
                offline = ", ".join(shop.topics.prefix for shop in shops)
                raise BrokerError("no daemon is online" + (f" (offline: {offline})" if offline else ""))
            return running[0]

        return self._persist(look)

    def deliver(self, topics: Topics, messages: Mapping[str, bytes]) -> None:
        """Publish orders, given by their event ids, in their order. Returns once all are answered."""
        if waiting := dict(messages):
            self._persist(lambda visit: self._exchange(visit, topics, waiting))

    def _persist(self, attempt: Callable[[BlockingClient], Result]) -> Result:
        self._since = time.monotonic()
        while True:
            try:
                with BlockingClient(self.endpoint, STEP) as visit:
                    return attempt(visit)
            except BrokerRefusedError:
                raise
            except BrokerError as fault:
                self._hindered(str(fault))
                time.sleep(RECONNECT)

    def _hindered(self, cause: str) -> None:
        if time.monotonic() - self._since >= self._patience:
            raise BrokerError(cause) from None
        if cause not in self._told:
            self._told.add(cause)
            self._note(f"waiting up to {self._patience:g} s for {self.endpoint}: {cause}")

    def _exchange(self, visit: BlockingClient, topics: Topics, waiting: dict[str, bytes]) -> None:
        """After a silence only the oldest message goes out, so that a daemon which hangs is not buried in repeats."""
        offline = not is_online_status(visit.read_retained([topics.status]).get(topics.status, b'{"state": "online"}'))
        # A login that may not read the status can still send.
        visit.subscribe(topics.status)
        if not visit.subscribe(topics.ack):
            raise BrokerError(f"it does not grant the subscription to {topics.ack}; check its access rules")
        under_way: set[str] = set()
        room, pause, stirred = 1, FIRST_RETRY, time.monotonic()
        while waiting:
            for event_id in islice(waiting, 0 if offline else room):
                if event_id not in under_way:
                    under_way.add(event_id)
                    self.sent_ids.add(event_id)
                    visit.send(topics.in_order, waiting[event_id], qos=1)
            for topic, payload in visit.take_messages(0.05):
                if topic == topics.status:
                    was_offline, offline = offline, not is_online_status(payload)
                    if was_offline or pause > FIRST_RETRY:
                        under_way.clear()
                        room, pause, stirred = 1, FIRST_RETRY, time.monotonic()
                elif self._answers(payload, waiting):
                    offline, room, pause, stirred = False, MAX_UNANSWERED, FIRST_RETRY, time.monotonic()
            if offline:
                self._hindered(f"the daemon on {topics.prefix} is offline")
            elif time.monotonic() > min(stirred + pause, self._since + self._patience):
                # One silence may be a long replan, and is not worth a word.
                if pause > FIRST_RETRY or time.monotonic() > self._since + self._patience:
                    self._hindered(f"no answer on {topics.ack}; is the daemon running, and may this login send orders?")
                under_way.clear()
                room, pause, stirred = 1, min(2 * pause, LAST_RETRY), time.monotonic()

    def _answers(self, payload: bytes, waiting: dict[str, bytes]) -> bool:
        """Whether this is the answer to a waiting message. The topic also carries those to everybody else."""
        try:
            ack = _ACK.validate_json(payload)
        except ValueError:
            return False
        if (event_id := ack["event_id"]) is None or event_id not in waiting or event_id not in self.sent_ids:
            return False
        self.acks[event_id], self._since = ack, time.monotonic()
        del waiting[event_id]
        return True


def _found(topic: str, payload: bytes) -> FoundDaemon | None:
    with contextlib.suppress(ValueError, KeyError, OSError):
        catalogue = _CATALOGUE.validate_json(payload)
        outline = ShopOutline(ZoneInfo(catalogue["timezone"]), dict.fromkeys(catalogue["products"]))
        return FoundDaemon(Topics(topic.rpartition("/")[0]), outline)
    return None
