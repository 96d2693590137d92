"""Submits an integration's events, and raises alarms for what has no sender to be answered."""

import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field

import structlog

from ...shop.events import Event
from ...shop.floor import Floor
from ...shop.messages.dispatch import Ack
from ..ports.integration import IntegrationHost

log = structlog.get_logger(__name__)

MAX_ALARMS_PER_SUBJECT = 100
"""The limit for one machine or topic, so that a bad value that never repeats cannot flood the alarms."""
MAX_ALARM_SUBJECTS = 10_000
ALARM_MEMORY_S = 86_400
"""After this time the alarms about a subject may be raised again."""
_FIELD_PREFIX = re.compile(r"\w+: ")
"""How a note about a field begins. The only other note says that the event repeats what was known."""
_NAMES_AND_NUMBERS = re.compile(r"'[^']*'|\d+(?:\.\d+)?")


@dataclass
class _RaisedAlarms:
    """The keys of the alarms that were raised about one subject since `since`, by `time.monotonic`."""

    since: float
    keys: set[str] = field(default_factory=set)


class EventOutbox:
    """Hands events to the daemon. A rejection or a note becomes a `signal` alarm, because no device reads an ack.

    One thread may submit and wait. The methods for alarms may be called from any thread. Waiting ends once `closing`
    is set.
    """

    def __init__(self, host: IntegrationHost, source_name: str, closing: threading.Event) -> None:
        self.source_name = source_name
        self._host = host
        self._closing = closing
        self._last_ack: Future[Ack] | None = None
        self._raised_by_subject: dict[str, _RaisedAlarms] = {}
        self._alarm_lock = threading.Lock()

    def submit(
        self,
        event: Event | Callable[[Floor], Event],
        subject: str,
        on_ack: Callable[[Ack], object] | None = None,
        *,
        digest: bytes | None = None,
        may_repeat: bool = False,
    ) -> None:
        """Submit an event about `subject`. With `on_ack`, that function deals with the answer, on any thread."""

        def handle_ack(done: Future[Ack]) -> None:
            ack = done.result()
            if on_ack:
                on_ack(ack)
            elif ack["error"]:
                self.alarm_once(subject, ack["error"])
            else:
                self.report_note(subject, ack)

        self._last_ack = self._host.submit(event, self.source_name, digest=digest, may_repeat=may_repeat)
        self._last_ack.add_done_callback(handle_ack)

    def wait_for_floor(self) -> Floor:
        """Return the floor once it includes every event that was submitted here."""
        while self._last_ack and not self._last_ack.done() and not self._closing.is_set():
            wait([self._last_ack], 0.1)
        return self._host.floor

    def report_note(self, subject: str, ack: Ack, about: str = "") -> None:
        """Log an ack's note, if it has one. The first of its kind about a field of the event also raises an alarm."""
        note = ack.get("note")
        if note is None:
            return
        log.info("an event was accepted with a note", source=self.source_name, subject=subject, note=about + note)
        if _FIELD_PREFIX.match(note):
            self.alarm_once(subject, f"{about}accepted, but note: {note}", key=_NAMES_AND_NUMBERS.sub("", note))

    def alarm_once(self, subject: str, cause: str, key: str | None = None) -> None:
        """Raise an alarm about a machine or topic, unless one was raised lately for the same subject and cause.

        With a `key`, alarms count as the same if their keys are the same, whatever their causes say.
        """
        now = time.monotonic()
        with self._alarm_lock:
            if len(self._raised_by_subject) > MAX_ALARM_SUBJECTS:
                del self._raised_by_subject[next(iter(self._raised_by_subject))]
            raised = self._raised_by_subject.get(subject)
            if raised is None or now - raised.since > ALARM_MEMORY_S:
                raised = _RaisedAlarms(now)
                self._raised_by_subject[subject] = raised
            if (key or cause) in raised.keys or len(raised.keys) >= MAX_ALARMS_PER_SUBJECT:
                return
            raised.keys.add(key or cause)
        self.alarm(subject, cause)

    def alarm(self, subject: str, cause: str) -> None:
        """Raise an alarm about a machine or topic."""
        self._host.raise_alarm("signal", f"{self.source_name}: {subject}: {cause}")
