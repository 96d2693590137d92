"""Between the journal and the dispatcher: events are stored before they are answered, and replayed at a start."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import structlog

from flowdispatch.adapters import wire
from flowdispatch.adapters.journal import Entry, Journal, JournalError
from flowdispatch.adapters.topics import Topics
from flowdispatch.daemon.dispatcher import Dispatcher
from flowdispatch.daemon.planner import Planner
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import Event, ForgetEvent, ShopEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.fold import apply
from flowdispatch.shop.messages import Ack
from flowdispatch.shop.model import Shop
from flowdispatch.shop.settings import Settings

log = structlog.get_logger(__name__)


class Submission(NamedTuple):
    """An event from any source. `read` gets the shop in force, and `reply` is called once the outcome is final.

    `digest` identifies the message. `may_repeat` marks one that a broker kept and may have delivered before.
    """

    read: Callable[[Shop], Event]
    reply: Callable[[Ack], object]
    source: str = "daemon"
    digest: bytes | None = None
    may_repeat: bool = False


def restore(journal: Journal, shop: Shop, settings: Settings, planner: Planner) -> tuple[Dispatcher, bool]:
    """The dispatcher as the journal left it, and whether the journal has `shop` in force."""
    floor, last_event_id, has_shop, skipped = Floor.empty(shop), None, False, []
    for number, entry in enumerate(journal.entries(), 1):
        try:
            event = entry.event()
            floor = apply(floor, event, entry.received)
            has_shop = has_shop or isinstance(event, ShopEvent)
        except Exception as error:  # noqa: BLE001 - one event must not keep the daemon from ever starting again
            skipped.append(f"event {number} ({entry.kind}): {error}")
        last_event_id = entry.event_id or last_event_id
    plan_id, placements = journal.latest_plan()
    dispatcher = Dispatcher(
        floor, settings, planner, plan_id=plan_id, placements=placements, last_event_id=last_event_id
    )
    if skipped:
        dispatcher.alarm("journal", f"{len(skipped)} stored events no longer apply and were passed over: {skipped[0]}")
    return dispatcher, has_shop and floor.shop == shop


class Intake:
    def __init__(self, dispatcher: Dispatcher, journal: Journal, topics: Topics) -> None:
        self._dispatcher, self._journal, self._topics = dispatcher, journal, topics

    def commit(self, batch: Sequence[Submission], now: int) -> set[str]:
        """Take a batch with one write, answer each event, and return the retained topics that it made stale.

        On a JournalError no event of the batch is applied or answered.
        """
        entries: list[Entry] = []
        stale: set[str] = set()
        with self._dispatcher.transaction():
            acks = [self._take(submission, now, entries, stale) for submission in batch]
            if entries:
                self._journal.append(entries, stale)
        for submission, ack in zip(batch, acks, strict=True):
            submission.reply(ack)
            if ack["error"]:
                log.warning("event rejected", source=submission.source, event_id=ack["event_id"], cause=ack["error"])
            else:
                log.debug(f"event {ack['status']}", source=submission.source, event_id=ack["event_id"])
        return stale

    def _take(self, submission: Submission, now: int, entries: list[Entry], stale: set[str]) -> Ack:
        before, event_id = self._dispatcher.floor, None
        try:
            event = submission.read(before.shop)
            event_id = event.event_id
            entry = Entry.of(event, now, submission.digest)
            if self._is_duplicate(entry, submission.may_repeat, entries):
                return Ack(event_id=event_id, status="duplicate", error=None)
            # The event is applied as a restart will read it, so what is accepted now can be replayed then.
            self._dispatcher.take(entry.event(), now)
        except JournalError:
            raise
        except wire.BadMessage as error:
            return Ack(event_id=error.event_id, status="rejected", error=str(error))
        except InputError as error:
            return Ack(event_id=event_id, status="rejected", error=str(error))
        except Exception as error:
            log.exception("an event could not be applied", source=submission.source)
            return Ack(event_id=event_id, status="rejected", error=f"payload: could not be applied: {error!r}")
        entries.append(entry)
        if isinstance(event, ShopEvent | ForgetEvent):
            after = self._dispatcher.floor
            stale.update(map(self._topics.dispatch, before.machines.keys() - after.machines.keys()))
            stale.update(map(self._topics.order, before.orders.keys() - after.orders.keys()))
        return Ack(event_id=event_id, status="accepted", error=None)

    def _is_duplicate(self, entry: Entry, may_repeat: bool, batch: Sequence[Entry]) -> bool:
        if entry.event_id:
            return any(each.event_id == entry.event_id for each in batch) or self._journal.has_id(entry.event_id)
        if entry.digest and may_repeat:
            return any(each.digest == entry.digest for each in batch) or self._journal.has_digest(entry.digest)
        return False
