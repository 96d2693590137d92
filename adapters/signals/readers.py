"""What a message on a mapped topic means. Both readers raise InputError for one that they cannot map."""

import contextlib
from collections import OrderedDict
from collections.abc import Callable, Iterable

from pydantic import ValidationError

from ...shop.errors import InputError, describe_unknown, describe_validation_error, quote_value
from ...shop.events import EVENT_OF_KIND
from ...shop.floor import Floor
from ...shop.messages.dispatch import Ack
from ...shop.settings.mappings import EventMapping, TopicSignals, placeholder_levels
from ...shop.settings.signals import SignalOptions, normalise_value
from ..mqtt.codec import encode, message_digest
from ..ports.integration import IntegrationHost
from .payloads import find_value
from .processor import SignalProcessor

REMEMBERED = 20_000


class SignalReader:
    """One `[[signals]]` entry. Its will is a source of its own, so that a retained state cannot outvote it."""

    def __init__(self, entry: TopicSignals, host: IntegrationHost, signals: SignalProcessor) -> None:
        self._entry, self._host, self._signals = entry, host, signals
        self._options: dict[str, tuple[SignalOptions, SignalOptions]] = {}
        self._named = [entry.machine] if entry.machine else list(entry.names.values())
        self._heard = set(self._named)

    def expect(self) -> None:
        for machine in self._covered() if self._entry.timeout else ():
            self._signals.expect(self._of(machine)[0])

    def disconnected(self) -> None:
        for machine in self._heard:
            self._signals.lost(self._of(machine)[0], "no link to the broker")

    def read(self, topic: str, document: object, retained: bool) -> None:
        entry, signals = self._entry, self._signals
        if entry.machine_field:
            try:
                machine = self._machine(str(find_value(document, entry.machine_field)))
            except LookupError:
                raise InputError(f"a message has no field {entry.machine_field!r}") from None
        else:
            machine = entry.machine or self._machine(topic.split("/")[placeholder_levels(entry.topic)["machine"]])
        if machine is None:
            return
        options, will = self._of(machine)
        paths = {key: path for key in ("state", "count", "scrap") if (path := getattr(entry, key))}
        found = {}
        for key, path in paths.items():
            with contextlib.suppress(LookupError):
                found[key] = find_value(document, path)
        if paths and not found:
            raise InputError(f"a message has no field {' or '.join(map(repr, paths.values()))}")
        self._heard.add(machine)
        if "state" in found:
            signals.state(options, found["state"])
        for counter in ("count", "scrap"):
            if found.get(counter) is not None:
                signals.count(options, found[counter], counter)
        if not paths:
            signals.heard(options)
        if entry.will and not retained:
            signals.heard(will)

    def read_will(self, topic: str, document: object, retained: bool) -> None:
        entry = self._entry
        try:
            gone = normalise_value(find_value(document, entry.will_field)) in map(normalise_value, entry.offline)
        except LookupError:
            raise InputError(f"a message has no field {entry.will_field!r}") from None
        level = placeholder_levels(entry.will or "").get("machine")
        machines = self._covered() if level is None else [self._machine(topic.split("/")[level])]
        for machine in filter(None, machines):
            if gone and entry.machine in (None, machine):
                self._signals.lost(self._of(machine)[1], "its device is offline")
            elif entry.machine in (None, machine):
                self._signals.heard(self._of(machine)[1])

    def _covered(self) -> Iterable[str]:
        return self._named or list(self._host.floor.machines)

    def _machine(self, name: str) -> str | None:
        """None for one that `names` leaves out, which belongs to another line."""
        if self._named:
            return self._entry.names.get(name, name if name in self._named else None)
        if name not in self._host.floor.machines:
            raise InputError(describe_unknown("machine", name, self._host.floor.machines))
        return name

    def _of(self, machine: str) -> tuple[SignalOptions, SignalOptions]:
        if machine not in self._options:
            shared = {key: getattr(self._entry, key) for key in SignalOptions.model_fields} | {"machine": machine}
            will = SignalOptions(machine=machine, when_unknown=self._entry.when_unknown, count=self._entry.will)
            self._options[machine] = SignalOptions.model_validate(shared), will
        return self._options[machine]


class EventReader:
    """One `[[mappings]]` entry. It passes over a message that says the same as the last about its order or machine."""

    def __init__(self, entry: EventMapping, host: IntegrationHost, signals: SignalProcessor) -> None:
        self._entry, self._host, self._signals = entry, host, signals
        self._values = {
            key: {normalise_value(raw): ours for raw, ours in table.items()} for key, table in entry.values.items()
        }
        self._last: OrderedDict[str, _Sent] = OrderedDict()

    def read(self, topic: str, document: object, retained: bool, done: Callable[[], object]) -> None:
        """`done` is called once the event is stored, or found to need no storing."""
        fields = self._fields(topic, document)
        place = f"{topic}: order {quote_value(fields['order_id'])}" if "order_id" in fields else topic
        try:
            event = EVENT_OF_KIND[self._entry.event].model_validate(
                fields, context={"zone": self._host.floor.shop.zone}
            )
        except ValidationError as error:
            self._signals.complain(place, describe_validation_error(error))
            done()
            return
        says = event.model_dump(exclude={"at", "event_id"})
        subject = says.get("machine") or says["order_id"]
        last = self._last.get(subject)
        if last and last.says == says and last.stands(self._host.floor):
            done()
            return
        self._last[subject] = sent = _Sent(says)
        self._last.move_to_end(subject)
        if len(self._last) > REMEMBERED:
            self._last.popitem(last=False)

        def answered(ack: Ack) -> None:
            sent.rejected_by = self._host.floor if ack["error"] else None
            done()

        digest = message_digest(topic, encode(says))
        self._signals.submit(event, place, answered, digest, retained)

    def _fields(self, topic: str, document: object) -> dict[str, object]:
        entry, levels = self._entry, topic.split("/")
        found: dict[str, object] = {key: levels[level] for key, level in placeholder_levels(entry.topic).items()}
        for key, path in entry.fields.items():
            with contextlib.suppress(LookupError):
                if (value := find_value(document, path)) not in (None, ""):
                    found[key] = value
        return {
            **entry.fixed,
            **{key: self._values.get(key, {}).get(normalise_value(raw), raw) for key, raw in found.items()},
        }


class _Sent:
    def __init__(self, says: dict[str, object]) -> None:
        self.says = says
        self.rejected_by: Floor | None = None

    def stands(self, floor: Floor) -> bool:
        """What was rejected is worth another try on a floor that has changed."""
        return self.rejected_by is None or self.rejected_by is floor
