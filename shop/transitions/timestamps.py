"""Decides when an event happened and whether it is out of order. The sender's clock may be wrong."""

from ..events import BaseEvent
from ..values import MINUTE_MS, YEAR_MS

MAX_CLOCK_LEAD_MS = 10 * MINUTE_MS
"""A sender's timestamp that is further ahead than this is not trusted."""


def ordering_timestamp(event: BaseEvent, now: int, previous: int) -> int:
    """Return the timestamp that is used to discard out-of-order messages.

    It is the sender's `at`, unless that is missing or too far ahead. Without `at`, it is the earliest time at which the
    message can have been sent, but not before `previous`, the timestamp of the message before it. So neither a wrong
    clock nor a wait at the broker makes the following messages look outdated.
    """
    if event.at is None:
        return now if event.sent_after is None else min(now, max(previous, event.sent_after))
    return now if event.at > now + MAX_CLOCK_LEAD_MS else event.at


def is_outdated(event: BaseEvent, newest: int) -> bool:
    """Return whether the sender dated the event before `newest`. An event without a timestamp is never outdated."""
    return event.at is not None and event.at < newest


def occurrence_time(event: BaseEvent, now: int) -> int:
    """Return when the event happened: the sender's `at` if that lies within the past year, or else `now`."""
    return event.at if event.at is not None and now - YEAR_MS < event.at < now else now
