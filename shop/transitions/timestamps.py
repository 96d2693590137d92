"""TODO: say what this module is for."""

from ..events import BaseEvent
from ..values import MINUTE, YEAR

MAX_CLOCK_LEAD_MS = 10 * MINUTE


def ordering_timestamp(event: BaseEvent, now: int, last: int) -> int:
    """Where a message stands among others, of which the one before it stood at `last`.

    Neither a clock that is far ahead nor a wait at the broker may silence the messages after it.
    """
    if event.at is None:
        return now if event.sent_after is None else min(now, max(last, event.sent_after))
    return now if event.at > now + MAX_CLOCK_LEAD_MS else event.at


def is_outdated(event: BaseEvent, newest: int) -> bool:
    return event.at is not None and event.at < newest


def occurrence_time(event: BaseEvent, now: int) -> int:
    """When it happened, unless the sender's clock is plainly wrong."""
    return event.at if event.at is not None and now - YEAR < event.at < now else now
