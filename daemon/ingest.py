"""Applies events and stores them in the journal before they are answered, and restores the dispatcher at a start."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import structlog

from ..adapters.broker.topics import Topics
from ..adapters.journal.forgotten import ForgottenChanges
from ..adapters.journal.records import EventRecord
from ..adapters.journal.writer import Journal, JournalError
from ..adapters.mqtt.codec import BadMessageError
from ..shop.errors import InputError
from ..shop.events import Event, ForgetEvent, PlannerEvent, ShopEvent
from ..shop.floor import Floor
from ..shop.messages.dispatch import Ack, Alarm
from ..shop.model import Shop
from ..shop.settings.sections import Settings
from ..shop.transitions import pins
from ..shop.transitions.remarks import Remarks
from .alarms import alarms_for_event
from .clock_skew import ClockSkewMonitor
from .dispatcher import Dispatcher
from .persistence.recall import OrderRecall
from .persistence.replay import JournalReplay
from .planner import Planner

log = structlog.get_logger(__name__)

NOTHING_CHANGED = "it changed nothing, since the same was known already"


class Submission(NamedTuple):
    """An event from any source, on its way to the decision loop. Both callbacks run on that loop."""

    read: Callable[[Floor], Event]
    """Returns the event, given the floor as it is when the event's turn comes. It may raise InputError."""
    reply: Callable[[Ack], object]
    """Is called once, when the event has been stored or refused."""
    source: str = "daemon"
    """Where the event came from, for the log."""
    digest: bytes | None = None
    """A hash of the message, by which one without an `event_id` is recognised."""
    may_repeat: bool = False
    """Whether the source keeps the message and may have delivered it before, as a broker does with a retained one."""
    packet_id: int | None = None
    """The id of the MQTT packet."""
    resent: bool = False
    """Whether the broker says that it has sent this packet before."""
    sent_after: int | None = None
    """The earliest instant at which the message can have been sent."""
    likely_event_id: str | None = None
    """A guess at the `event_id`, with which a whole batch is looked up at once. A wrong one only costs time."""
    author: str | None = None
    """The name of the access key, or of the part of the daemon, that has made the change."""


def restore_dispatcher(journal: Journal, shop: Shop, settings: Settings, planner: Planner) -> tuple[Dispatcher, bool]:
    """Return the dispatcher as the journal left it, and whether `shop` is the shop that the journal has in force."""
    replay = JournalReplay.at(journal)
    plan_id, placements = journal.latest_plan()
    floor = replay.floor or Floor.empty(shop)
    dispatcher = Dispatcher(
        floor, settings, planner, plan_id=plan_id, placements=placements, last_event_id=replay.last_event_id
    )
    if replay.faults:
        first_fault, *other_faults = replay.faults
        more = f"; and {len(other_faults)} more" if other_faults else ""
        dispatcher.raise_alarm("journal", first_fault + more)
    return dispatcher, replay.floor is not None and floor.shop == shop


@dataclass
class _BatchEffects:
    """The effects of the events in a batch. None of them counts until the records are stored."""

    is_id_taken: dict[str, bool]
    """For the event ids that have been looked up or accepted, whether the journal or the batch has them."""
    records: list[EventRecord] = field(default_factory=list)
    stale_topics: set[str] = field(default_factory=set)
    alarms: list[Alarm] = field(default_factory=list)
    rejected_digests: list[bytes] = field(default_factory=list)
    forgotten: ForgottenChanges = field(default_factory=ForgottenChanges)


class EventIngest:
    """Takes batches of events into the dispatcher and the journal, each event at most once.

    `speed` is that of the daemon's clock.
    """

    def __init__(self, dispatcher: Dispatcher, journal: Journal, topics: Topics, speed: float = 1) -> None:
        self._dispatcher = dispatcher
        self._journal = journal
        self._topics = topics
        self._recall = OrderRecall(dispatcher, journal)
        _, self._placements_before_start = journal.latest_plan()
        self._clock_skew = ClockSkewMonitor(speed)

    def commit(self, batch: Sequence[Submission], now: int) -> set[str]:
        """Apply a batch, store it with one write, and answer each event. Return the retained topics that are now stale.

        On a JournalError no event of the batch is applied or answered.
        """
        likely_ids = [submission.likely_event_id for submission in batch if submission.likely_event_id]
        stored_ids = self._journal.find_event_ids(likely_ids)
        effects = _BatchEffects(is_id_taken={event_id: event_id in stored_ids for event_id in likely_ids})
        with self._dispatcher.transaction():
            acks = [self._apply(submission, now, effects) for submission in batch]
            if effects.records or effects.rejected_digests:
                self._journal.append(effects.records, effects.stale_topics, effects.rejected_digests, effects.forgotten)
        for alarm in effects.alarms:
            self._dispatcher.queue_alarm(alarm)
        batch_log = log.bind()  # `log` is a proxy, which would build a logger for each event.
        for submission, ack in zip(batch, acks, strict=True):
            submission.reply(ack)
            if ack["error"]:
                batch_log.warning(
                    "event rejected", source=submission.source, event_id=ack["event_id"], cause=ack["error"]
                )
            else:
                batch_log.debug(f"event {ack['status']}", source=submission.source, event_id=ack["event_id"])
        return effects.stale_topics

    def _apply(self, submission: Submission, now: int, effects: _BatchEffects) -> Ack:
        """Apply one event to the dispatcher, add its effects to the batch's, and return its answer."""
        before = self._dispatcher.floor
        event_id = None
        try:
            event = self._with_list_head(submission.read(before))
            event_id = event.event_id
            event = _with_daemon_fields(event, submission)
            record = EventRecord.from_event(event, now, submission.digest, submission.packet_id)
            if self._is_duplicate(record, submission, effects):
                return Ack(event_id=event_id, status="duplicate", error=None)
            if submission.may_repeat and submission.digest and self._journal.was_rejected(submission.digest):
                return Ack(event_id=event_id, status="rejected", error="payload: retained, and rejected before")
            # The event is applied as a restart will read it, so what is accepted now can be replayed then.
            before, remarks = self._recall.apply_event(record.to_event(), now, effects.records, effects.forgotten)
        except JournalError:
            raise
        except BadMessageError as error:
            return Ack(event_id=error.event_id, status="rejected", error=str(error))
        except InputError as error:
            # If the message is retained, it will come again, and might then fit a floor that it was never meant for.
            if submission.digest:
                effects.rejected_digests.append(submission.digest)
            return Ack(event_id=event_id, status="rejected", error=str(error))
        except Exception as error:
            log.exception("an event could not be applied", source=submission.source)
            return Ack(event_id=event_id, status="rejected", error=f"payload: could not be applied: {error!r}")
        effects.records.append(record)
        if record.event_id:
            effects.is_id_taken[record.event_id] = True
        return self._accept(event, remarks, before, now, effects)

    def _accept(self, event: Event, remarks: Remarks, before: Floor, now: int, effects: _BatchEffects) -> Ack:
        """Collect the alarms and stale topics of an event that has just been applied, and return its answer."""
        after = self._dispatcher.floor
        effects.alarms.extend(alarms_for_event(event, before, after, remarks.losses))
        if isinstance(event, (ShopEvent, ForgetEvent)):
            effects.stale_topics.update(map(self._topics.dispatch, before.machines.keys() - after.machines.keys()))
            effects.stale_topics.update(map(self._topics.order, before.orders.keys() - after.orders.keys()))
        ack = Ack(event_id=event.event_id, status="accepted", error=None)
        notes = remarks.notes
        warning = self._clock_skew.inspect_event(event, before, after, now)
        if warning and warning.alarm:
            effects.alarms.append(Alarm(kind="clock", message=warning.alarm))
        if warning:
            notes = [*notes, warning.note]
        if notes or remarks.changed_nothing:
            ack["note"] = "; ".join(notes) or NOTHING_CHANGED
        return ack

    def _with_list_head(self, event: Event) -> Event:
        """Return a planner's event with the operations that are ahead of the position that it names.

        A position refers to the present dispatch list, which a replay does not know. So the head of that list is
        stored with the event. Other events are returned as they are.
        """
        if not isinstance(event, PlannerEvent):
            return event
        decision = self._dispatcher.decision
        placements = decision.placements if decision else self._placements_before_start
        ahead = pins.list_head_for_pin(self._dispatcher.floor, placements, event.machine, event.position)
        return event.model_copy(update={"ahead": ahead})

    def _is_duplicate(self, record: EventRecord, submission: Submission, effects: _BatchEffects) -> bool:
        """Return whether the journal or the earlier part of the batch holds the event already.

        An event is known by its id. One without an id is a duplicate only if its source may have repeated it.
        """
        if record.event_id:
            is_taken = effects.is_id_taken.get(record.event_id)
            return self._journal.has_event_id(record.event_id) if is_taken is None else is_taken
        batch = effects.records
        if record.digest and submission.may_repeat:
            in_batch = any(other.digest == record.digest for other in batch)
            return in_batch or self._journal.has_digest(record.digest)
        if record.digest and record.packet and submission.resent:
            in_batch = any(other.digest == record.digest and other.packet == record.packet for other in batch)
            return in_batch or self._journal.has_packet(record.digest, record.packet)
        return False


def _with_daemon_fields(event: Event, submission: Submission) -> Event:
    """Return the event with the fields that only the daemon may set. One with an `at` gets no `sent_after`."""
    sent_after = submission.sent_after if event.at is None else None
    if event.sent_after == sent_after and event.author == submission.author:
        return event
    return event.model_copy(update={"sent_after": sent_after, "author": submission.author})
