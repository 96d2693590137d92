"""Between the journal and the dispatcher: events are stored before they are answered, and replayed at a start."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import structlog

from ..adapters.journal.records import EventRecord
from ..adapters.journal.writer import Journal, JournalError
from ..adapters.mqtt.codec import BadMessage
from ..adapters.mqtt.topics import Topics
from ..shop.errors import InputError
from ..shop.events import Event, ForgetEvent, PlannerEvent, ShopEvent
from ..shop.floor import Floor
from ..shop.messages.dispatch import Ack, Alarm
from ..shop.model import Shop
from ..shop.settings.sections import Settings
from ..shop.transitions import pins
from .alarms import alarms_for_event
from .clock_skew import ClockSkewMonitor
from .dispatcher import Dispatcher
from .persistence.replay import JournalReplay
from .planner import Planner

log = structlog.get_logger(__name__)


class Submission(NamedTuple):
    """An event from any source. `read` gets the present floor, and `reply` is called once the outcome is final.

    `digest` identifies the message. `may_repeat` marks one that a broker kept and may have delivered before.
    `packet` is its MQTT packet id, and `resent` says that the broker has sent that packet before. It
    cannot have been sent before `sent_after`.
    """

    read: Callable[[Floor], Event]
    reply: Callable[[Ack], object]
    source: str = "daemon"
    digest: bytes | None = None
    may_repeat: bool = False
    packet: int | None = None
    resent: bool = False
    sent_after: int | None = None


def restore_dispatcher(journal: Journal, shop: Shop, settings: Settings, planner: Planner) -> tuple[Dispatcher, bool]:
    """The dispatcher as the journal left it, and whether the journal has `shop` in force."""
    past = JournalReplay.at(journal)
    plan_id, placements = journal.latest_plan()
    floor = past.floor or Floor.empty(shop)
    dispatcher = Dispatcher(
        floor, settings, planner, plan_id=plan_id, placements=placements, last_event_id=past.last_event_id
    )
    if past.faults:
        more = f"; and {len(past.faults) - 1} more" if past.faults[1:] else ""
        dispatcher.raise_alarm("journal", past.faults[0] + more)
    return dispatcher, past.floor is not None and floor.shop == shop


@dataclass
class _Taken:
    """What a batch has come to. None of it counts until the entries are stored."""

    entries: list[EventRecord] = field(default_factory=list)
    stale: set[str] = field(default_factory=set)
    alarms: list[Alarm] = field(default_factory=list)
    rejected: list[bytes] = field(default_factory=list)


class EventIngest:
    def __init__(self, dispatcher: Dispatcher, journal: Journal, topics: Topics, speed: float = 1) -> None:
        self._dispatcher, self._journal, self._topics = dispatcher, journal, topics
        self._first_placements = journal.latest_plan()[1]
        self._skew = ClockSkewMonitor(speed)

    def commit(self, batch: Sequence[Submission], now: int) -> set[str]:
        """Take a batch with one write, answer each event, and return the retained topics that it made stale.

        On a JournalError no event of the batch is applied or answered.
        """
        taken = _Taken()
        with self._dispatcher.transaction():
            acks = [self._take(submission, now, taken) for submission in batch]
            if taken.entries or taken.rejected:
                self._journal.append(taken.entries, taken.stale, taken.rejected)
        for alarm in taken.alarms:
            self._dispatcher.raise_alarm(**alarm)
        for submission, ack in zip(batch, acks, strict=True):
            submission.reply(ack)
            if ack["error"]:
                log.warning("event rejected", source=submission.source, event_id=ack["event_id"], cause=ack["error"])
            else:
                log.debug(f"event {ack['status']}", source=submission.source, event_id=ack["event_id"])
        return taken.stale

    def _take(self, submission: Submission, now: int, taken: _Taken) -> Ack:
        before, event_id = self._dispatcher.floor, None
        try:
            event = self._resolved(submission.read(before))
            event_id, sent_after = event.event_id, submission.sent_after if event.at is None else None
            if event.sent_after != sent_after:
                event = event.model_copy(update={"sent_after": sent_after})
            entry = EventRecord.from_event(event, now, submission.digest, submission.packet)
            if self._is_duplicate(entry, submission, taken.entries):
                return Ack(event_id=event_id, status="duplicate", error=None)
            if submission.may_repeat and submission.digest and self._journal.was_rejected(submission.digest):
                return Ack(event_id=event_id, status="rejected", error="payload: retained, and rejected before")
            # The event is applied as a restart will read it, so what is accepted now can be replayed then.
            self._dispatcher.apply_event(entry.to_event(), now)
        except JournalError:
            raise
        except BadMessage as error:
            return Ack(event_id=error.event_id, status="rejected", error=str(error))
        except InputError as error:
            # If it is retained, it will come again, and might then fit a floor that it was never meant for.
            taken.rejected.extend([submission.digest] if submission.digest else [])
            return Ack(event_id=event_id, status="rejected", error=str(error))
        except Exception as error:
            log.exception("an event could not be applied", source=submission.source)
            return Ack(event_id=event_id, status="rejected", error=f"payload: could not be applied: {error!r}")
        after = self._dispatcher.floor
        taken.entries.append(entry)
        taken.alarms.extend(alarms_for_event(event, before, after))
        if isinstance(event, ShopEvent | ForgetEvent):
            taken.stale.update(map(self._topics.dispatch, before.machines.keys() - after.machines.keys()))
            taken.stale.update(map(self._topics.order, before.orders.keys() - after.orders.keys()))
        ack = Ack(event_id=event_id, status="accepted", error=None)
        if remark := self._skew.remark(event, before, after, now):
            ack["note"] = remark.note
            taken.alarms.extend([Alarm(kind="clock", message=remark.alarm)] if remark.alarm else [])
        return ack

    def _resolved(self, event: Event) -> Event:
        """A position is one in the present list, which a replay does not know: its head is stored with the pin."""
        if not isinstance(event, PlannerEvent):
            return event
        floor, decision = self._dispatcher.floor, self._dispatcher.decision
        placements = decision.placements if decision else self._first_placements
        return event.model_copy(
            update={"ahead": pins.list_head_for_pin(floor, placements, event.machine, event.position)}
        )

    def _is_duplicate(self, entry: EventRecord, submission: Submission, batch: Sequence[EventRecord]) -> bool:
        if entry.event_id:
            return any(each.event_id == entry.event_id for each in batch) or self._journal.has_event_id(entry.event_id)
        if entry.digest and submission.may_repeat:
            return any(each.digest == entry.digest for each in batch) or self._journal.has_digest(entry.digest)
        if entry.digest and entry.packet and submission.resent:
            same = any((each.digest, each.packet) == (entry.digest, entry.packet) for each in batch)
            return same or self._journal.has_packet(entry.digest, entry.packet)
        return False
