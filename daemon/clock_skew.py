"""Notices messages whose `at` is far from the daemon's clock. Each gets a note, but a sender gets one alarm."""

from typing import NamedTuple

from ..shop.events import Event
from ..shop.floor import Floor
from ..shop.transitions.timestamps import MAX_CLOCK_LEAD_MS
from ..shop.values import HOUR_MS, MINUTE_MS, YEAR_MS, format_duration

# A message this old gets a note in its answer.
OLD_MESSAGE_MS = HOUR_MS
# Messages that were held up come all at once, while a clock that is behind stays so. The sender's clock is taken for
# the cause if its messages are still old after this long.
LASTING_SKEW_MS = MINUTE_MS
_IGNORED = "it changed nothing, since the same or something later was known"


class TimestampWarning(NamedTuple):
    """The note for an event's answer, and the message of an alarm if one is due."""

    note: str
    alarm: str | None


class ClockSkewMonitor:
    """Tracks which senders date their messages wrongly.

    On a clock that runs `speed` times as fast, a message ages that much faster on its way, so the limits grow with it.
    """

    def __init__(self, speed: float = 1) -> None:
        self._old_message_ms = OLD_MESSAGE_MS * speed
        self._lasting_skew_ms = LASTING_SKEW_MS * speed
        self._skewed_since: dict[str, int] = {}
        self._alarmed_senders: set[str] = set()

    def inspect_event(self, event: Event, before: Floor, after: Floor, now: int) -> TimestampWarning | None:
        """Record the timestamp of an accepted event, and return a warning if it is far off or made the event void.

        A sender causes a second alarm only after it has sent a message with a good timestamp.
        """
        if event.at is None:
            return None
        sender = getattr(event, "machine", None) or f"the sender of {event.kind} messages"
        age_ms = now - event.at
        ignored = after is before
        if -MAX_CLOCK_LEAD_MS <= age_ms < self._old_message_ms:
            self._skewed_since.pop(sender, None)
            self._alarmed_senders.discard(sender)
            return TimestampWarning(f"at: {_IGNORED}", None) if ignored else None

        description = _describe_skew(age_ms, ignored)
        skewed_since = self._skewed_since.setdefault(sender, now)
        lasting = now - skewed_since >= self._lasting_skew_ms
        alarm = None
        if sender not in self._alarmed_senders and (age_ms < 0 or age_ms >= YEAR_MS or ignored or lasting):
            self._alarmed_senders.add(sender)
            alarm = f"a message from {sender} is dated {description}. Check both clocks"
        return TimestampWarning(f"at: {description}", alarm)


def _describe_skew(age_ms: int, ignored: bool) -> str:
    """Say how far off a timestamp is, and what became of its event."""
    distance = format_duration(abs(age_ms), rough=True)
    if age_ms < 0:
        return f"{distance} ahead of the daemon's clock; it counts as happening now"
    if ignored:
        outcome = _IGNORED
    elif age_ms >= YEAR_MS:
        outcome = "it counts as happening now"
    else:
        outcome = "it counts as happening then"
    return f"{distance} behind the daemon's clock; {outcome}"
