"""Messages whose `at` is far from the daemon's clock: the sender is told each time, and people once."""

from typing import NamedTuple

from ..shop.events import Event
from ..shop.floor import Floor
from ..shop.transitions.timestamps import MAX_CLOCK_LEAD_MS
from ..shop.values import HOUR, MINUTE, YEAR, format_duration

# A message this old is worth a remark. Messages that were held up come all at once, while a clock that is behind
# stays so: that is taken for the cause if they are still as old a while later.
OLD, A_WHILE = HOUR, MINUTE
_IGNORED = "it changed nothing, since the same or something later was known"


class Remark(NamedTuple):
    note: str
    alarm: str | None


class ClockSkewMonitor:
    """On a clock that runs `speed` times as fast, a message ages that much faster on its way."""

    def __init__(self, speed: float = 1) -> None:
        self._old, self._a_while = OLD * speed, A_WHILE * speed
        self._off_since: dict[str, int] = {}
        self._alarmed: set[str] = set()

    def remark(self, event: Event, before: Floor, after: Floor, now: int) -> Remark | None:
        """On an event that was accepted. A sender gets a new alarm only after a message of its own with a good date."""
        if event.at is None:
            return None
        sender, lag = getattr(event, "machine", None) or f"the sender of {event.kind} messages", now - event.at
        ignored = after is before
        if -MAX_CLOCK_LEAD_MS <= lag < self._old:
            self._off_since.pop(sender, None)
            self._alarmed.discard(sender)
            return Remark(f"at: {_IGNORED}", None) if ignored else None
        off = f"{format_duration(abs(lag), rough=True)} {'ahead of' if lag < 0 else 'behind'}"
        if lag < 0:
            outcome = "it counts as happening now"
        elif ignored:
            outcome = _IGNORED
        else:
            outcome = f"it counts as happening {'now' if lag >= YEAR else 'then'}"
        alarm, lasting = None, now - self._off_since.setdefault(sender, now) >= self._a_while
        if sender not in self._alarmed and (lag < 0 or lag >= YEAR or ignored or lasting):
            self._alarmed.add(sender)
            alarm = f"a message from {sender} is dated {off} the daemon's clock; {outcome}. Check both clocks"
        return Remark(f"at: {off} the daemon's clock; {outcome}", alarm)
