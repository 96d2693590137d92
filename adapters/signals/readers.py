"""Interprets messages on mapped topics, as the shop file's `[[signals]]` and `[[mappings]]` entries describe them.

Both readers raise InputError for a message that they cannot map.
"""

import contextlib
from collections import OrderedDict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import structlog
from pydantic import ValidationError

from ...shop.errors import InputError, describe_unknown, describe_validation_error, quote_value
from ...shop.events import EVENT_OF_KIND, Event, ProgressEvent
from ...shop.floor import Floor
from ...shop.messages.dispatch import Ack
from ...shop.settings.mappings import EventMapping, TopicSignals, placeholder_levels
from ...shop.settings.signals import SignalOptions, normalise_value
from ..mqtt.codec import encode, message_digest
from ..ports.integration import IntegrationHost
from .payloads import find_value
from .processor import SignalProcessor

log = structlog.get_logger(__name__)

MAX_REMEMBERED_EVENTS = 20_000
_FIELDS_DIGESTED_IF_GIVEN = ("route", "made", "scrapped", "operator", "own_totals")
"""Journals hold digests of messages without these fields, and such a message must keep its digest."""


class DeliveryFlags(NamedTuple):
    """How the broker has delivered a message.

    - `retained`: whether it comes from the broker's store of retained messages, because of a new subscription.
    - `resent`: whether the broker may have sent the packet `packet_id` before.
    - `session_resumed`: whether the broker has kept the messages that came before this connection.
    """

    retained: bool
    resent: bool
    packet_id: int
    session_resumed: bool


class _MachineSources(NamedTuple):
    """The two sources that one `[[signals]]` entry has for a machine.

    The device's last will is a source of its own, so that a retained state cannot override it.
    """

    readings: SignalOptions
    will: SignalOptions


class SignalReader:
    """Passes the states and counts of one `[[signals]]` entry to the signal processor."""

    def __init__(self, entry: TopicSignals, host: IntegrationHost, processor: SignalProcessor) -> None:
        self._entry = entry
        self._host = host
        self._processor = processor
        self._sources_by_machine: dict[str, _MachineSources] = {}
        self._named_machines = [entry.machine] if entry.machine else list(entry.names.values())
        self._active_machines = set(self._named_machines)

    def start_timeouts(self) -> None:
        """Start the entry's `timeout`, if it has one, for every machine that it covers."""
        if self._entry.timeout:
            for machine in self._covered_machines():
                self._processor.start_timeout(self._sources(machine).readings)

    def on_disconnected(self) -> None:
        """Mark as lost every machine that the entry names or has had a message for."""
        for machine in self._active_machines:
            self._processor.mark_lost(self._sources(machine).readings, "no link to the broker")

    def read(self, topic: str, document: object, delivery: DeliveryFlags) -> None:
        """Read a message on the entry's topic. If the entry names no fields, the message is only a heartbeat."""
        machine = self._find_machine(topic, document)
        if machine is None:
            return
        sources = self._sources(machine)
        values = self._find_values(document)
        self._active_machines.add(machine)
        if "state" in values:
            self._processor.record_state(sources.readings, values["state"])
        for kind in ("count", "scrap"):
            if values.get(kind) is not None:
                self._processor.record_count(sources.readings, values[kind], kind)
        if not values:
            self._processor.mark_alive(sources.readings)
        if self._entry.will and not delivery.retained:
            self._processor.mark_alive(sources.will)

    def read_will(self, topic: str, document: object, delivery: DeliveryFlags) -> None:
        """Read a message on the topic of the device's last will, which says whether the device is online."""
        entry = self._entry
        try:
            value = find_value(document, entry.will_field)
        except LookupError:
            raise InputError(f"a message has no field {entry.will_field!r}") from None
        is_offline = normalise_value(value) in map(normalise_value, entry.offline)
        level = placeholder_levels(entry.will or "").get("machine")
        machines = self._covered_machines() if level is None else [self._resolve_name(topic.split("/")[level])]
        for machine in machines:
            if not machine or entry.machine not in (None, machine):
                continue
            if is_offline:
                self._processor.mark_lost(self._sources(machine).will, "its device is offline")
            else:
                self._processor.mark_alive(self._sources(machine).will)

    def _find_machine(self, topic: str, document: object) -> str | None:
        """Return the machine that a message is about, or None if the entry does not cover it."""
        entry = self._entry
        if entry.machine_field:
            try:
                return self._resolve_name(str(find_value(document, entry.machine_field)))
            except LookupError:
                raise InputError(f"a message has no field {entry.machine_field!r}") from None
        if entry.machine:
            return entry.machine
        level = placeholder_levels(entry.topic)["machine"]
        return self._resolve_name(topic.split("/")[level])

    def _find_values(self, document: object) -> dict[str, object]:
        """Return the state, count and scrap that a message holds. It must hold one, if the entry names any."""
        entry = self._entry
        all_paths = {"state": entry.state, "count": entry.count, "scrap": entry.scrap}
        paths = {key: path for key, path in all_paths.items() if path}
        values = {}
        for key, path in paths.items():
            with contextlib.suppress(LookupError):
                values[key] = find_value(document, path)
        if paths and not values:
            raise InputError(f"a message has no field {' or '.join(map(repr, paths.values()))}")
        return values

    def _covered_machines(self) -> Iterable[str]:
        return self._named_machines or list(self._host.floor.machines)

    def _resolve_name(self, name: str) -> str | None:
        """Return the machine that the other system calls `name`.

        The result is None for a name that the entry's `names` leave out, because that belongs to another line.
        """
        if self._named_machines:
            return self._entry.names.get(name, name if name in self._named_machines else None)
        if name not in self._host.floor.machines:
            raise InputError(describe_unknown("machine", name, self._host.floor.machines))
        return name

    def _sources(self, machine: str) -> _MachineSources:
        if machine not in self._sources_by_machine:
            entry = self._entry
            shared = {key: getattr(entry, key) for key in SignalOptions.model_fields}
            self._sources_by_machine[machine] = _MachineSources(
                readings=SignalOptions.model_validate(shared | {"machine": machine}),
                # Nothing is counted here. The topic in `count` only makes these options differ from other sources'.
                will=SignalOptions(machine=machine, when_unknown=entry.when_unknown, count=entry.will),
            )
        return self._sources_by_machine[machine]


@dataclass
class _SubmittedEvent:
    """The content of a submitted event, and the floor on which it was rejected, if it was."""

    content: dict[str, object]
    rejected_on: Floor | None = None

    def is_repeated_by(self, content: dict[str, object], floor: Floor) -> bool:
        """Return whether submitting `content` is pointless. A rejected event may succeed once the floor changes."""
        return content == self.content and (self.rejected_on is None or self.rejected_on is floor)


class EventReader:
    """Turns the messages of one `[[mappings]]` entry into events.

    It skips a message that says the same as the previous one about the same machine or order, unless it
    gives increments. All readers share `paused_machines`: those whose last mapped report was a pause.
    """

    def __init__(
        self, entry: EventMapping, host: IntegrationHost, processor: SignalProcessor, paused_machines: set[str]
    ) -> None:
        self._paused_machines = paused_machines
        self._entry = entry
        self._host = host
        self._processor = processor
        self._translations = {
            field: {normalise_value(raw): translated for raw, translated in table.items()}
            for field, table in entry.values.items()
        }
        self._last_submitted: OrderedDict[str, _SubmittedEvent] = OrderedDict()

    def read(self, topic: str, document: object, delivery: DeliveryFlags, on_done: Callable[[], object]) -> None:
        """Submit the event in a message. `on_done` is called once it is stored, rejected or skipped."""
        fields = self._collect_fields(topic, document)
        about = f"order {quote_value(fields['order_id'])}: " if "order_id" in fields else ""
        alarm_subject = f"{topic}: {about}".removesuffix(": ")
        model = EVENT_OF_KIND[self._entry.event]
        try:
            event = model.model_validate(fields, context={"zone": self._host.floor.shop.zone})
        except ValidationError as error:
            self._processor.alarm_once(alarm_subject, describe_validation_error(error))
            on_done()
            return
        content = _extract_content(event)
        has_increments = isinstance(event, ProgressEvent) and bool(event.made or event.scrapped)
        if has_increments and delivery.retained and delivery.session_resumed and not event.event_id:
            log.info("a retained increment is skipped, because the session has had it", topic=topic)
            on_done()
            return
        machine_or_order = str(content.get("machine") or content["order_id"])
        previous = self._last_submitted.get(machine_or_order)
        is_repeat = previous is not None and previous.is_repeated_by(content, self._host.floor)
        if is_repeat and not (has_increments or self._pauses_or_resumes(event)):
            on_done()
            return
        submitted = _SubmittedEvent(content)
        self._remember(machine_or_order, submitted)
        if isinstance(event, ProgressEvent):
            self._paused_machines.discard(event.machine)
            if event.action == "pause":
                self._paused_machines.add(event.machine)

        def on_ack(ack: Ack) -> None:
            submitted.rejected_on = self._host.floor if ack["error"] else None
            if ack["error"]:
                self._processor.alarm_once(alarm_subject, ack["error"])
            self._processor.report_note(topic, ack, about)
            on_done()

        may_repeat = delivery.retained
        if has_increments and not delivery.retained:
            # Equal increments differ only in their packets. One comes again if the daemon died before confirming it.
            content = content | {"at": event.at, "packet_id": delivery.packet_id}
            may_repeat = delivery.resent
        self._processor.submit(event, alarm_subject, on_ack, message_digest(topic, encode(content)), may_repeat)

    def _pauses_or_resumes(self, event: Event) -> bool:
        """Return whether a report reverses the machine's last one, which may have come through another entry."""
        if not isinstance(event, ProgressEvent):
            return False
        return event.action == ("start" if event.machine in self._paused_machines else "pause")

    def _remember(self, machine_or_order: str, submitted: _SubmittedEvent) -> None:
        self._last_submitted[machine_or_order] = submitted
        self._last_submitted.move_to_end(machine_or_order)
        if len(self._last_submitted) > MAX_REMEMBERED_EVENTS:
            self._last_submitted.popitem(last=False)

    def _collect_fields(self, topic: str, document: object) -> dict[str, object]:
        """Return the event's fields. The message overrides the topic, which overrides the entry's fixed values."""
        entry = self._entry
        levels = topic.split("/")
        raw_values: dict[str, object] = {
            field: levels[level] for field, level in placeholder_levels(entry.topic).items()
        }
        for field, path in entry.fields.items():
            with contextlib.suppress(LookupError):
                value = find_value(document, path)
                if value not in (None, ""):
                    raw_values[field] = value
        fields: dict[str, object] = dict(entry.fixed)
        for field, raw in raw_values.items():
            fields[field] = self._translations.get(field, {}).get(normalise_value(raw), raw)
        return fields


def _extract_content(event: Event) -> dict[str, object]:
    """Return what an event says, without its id and time."""
    absent = {name for name in _FIELDS_DIGESTED_IF_GIVEN if not getattr(event, name, None)}
    return event.model_dump(exclude={"at", "event_id", "counters", *absent})
