"""Counts events and times the reaction to them. This runs on the decision loop, so it only adds up."""

import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable
from typing import get_args, get_type_hints

from ..adapters.mqtt.channels import INBOUND_CHANNELS
from ..shop.events import Event
from ..shop.floor import Floor
from ..shop.messages.dispatch import Ack
from .dispatcher import Decision
from .ingest import Submission

REACTION_BUCKETS_S = (0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.25, 0.5, 1.0, 2.5, 10.0)
# The kind under which a message is counted if it cannot be decoded.
UNREADABLE = "unreadable"


class Metrics:
    """The counters behind `/metrics`.

    `events` counts by an event's kind and the status of its answer, and `alarms` by kind. A reaction is the time from
    an event's arrival to the plan that reflects it. `reactions` is their histogram, with a count for each of `bounds`
    and one for beyond, and `reaction_seconds` is their sum. `needs_replan` tells whether a new plan is due.
    """

    def __init__(self, needs_replan: Callable[[], bool]) -> None:
        # A series that begins at 1 shows Prometheus no increase, so the usual ones begin at 0.
        statuses = get_args(get_type_hints(Ack)["status"])
        self.events = Counter({(channel.name, status): 0 for channel in INBOUND_CHANNELS for status in statuses})
        self.events[UNREADABLE, "rejected"] = 0
        self.alarms: Counter[str] = Counter()
        self.bounds = REACTION_BUCKETS_S
        self.reactions = [0] * (len(REACTION_BUCKETS_S) + 1)
        self.reaction_seconds = 0.0
        self.plans = 0
        self.connections = 0
        self._needs_replan = needs_replan
        self._arrivals_awaiting_plan: list[float] = []

    def instrument(self, submission: Submission) -> Submission:
        """Return a copy of the submission that is counted when it is answered, and timed from now."""
        arrived_at = time.monotonic()
        kind = UNREADABLE

        def read(floor: Floor) -> Event:
            nonlocal kind
            event = submission.read(floor)
            kind = event.kind
            return event

        def reply(ack: Ack) -> None:
            self.events[kind, ack["status"]] += 1
            if ack["status"] == "accepted" and self._needs_replan():
                self._arrivals_awaiting_plan.append(arrived_at)
            submission.reply(ack)

        return submission._replace(read=read, reply=reply)

    def record_plan(self, _: Decision) -> None:
        """Count a published plan, and the reaction time of each event that waited for it."""
        now = time.monotonic()
        for arrived_at in self._arrivals_awaiting_plan:
            reaction_s = now - arrived_at
            self.reactions[bisect_left(REACTION_BUCKETS_S, reaction_s)] += 1
            self.reaction_seconds += reaction_s
        self._arrivals_awaiting_plan.clear()
        self.plans += 1
