"""Counts events and times the reaction to them. It runs on the decision loop, so it only adds up."""

import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable
from typing import get_args, get_type_hints

from ..adapters.mqtt.channels import INBOUND
from ..shop.events import Event
from ..shop.floor import Floor
from ..shop.messages.dispatch import Ack
from .ingest import Submission

BOUNDS = (0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.25, 0.5, 1.0, 2.5, 10.0)
UNREADABLE = "unreadable"


class Metrics:
    """`outdated` tells whether a new plan is due. `reactions` has a count for each of `bounds`, and one for beyond."""

    def __init__(self, outdated: Callable[[], bool]) -> None:
        self._outdated = outdated
        # A series that begins at 1 shows Prometheus no increase, so the usual ones begin at 0.
        statuses = get_args(get_type_hints(Ack)["status"])
        self.events = Counter({(each.name, status): 0 for each in INBOUND for status in statuses})
        self.events[UNREADABLE, "rejected"] = 0
        self.bounds, self.reactions, self.reaction_seconds = BOUNDS, [0] * (len(BOUNDS) + 1), 0.0
        self.plans = self.connections = 0
        self.alarms: Counter[str] = Counter()
        self._waiting: list[float] = []

    def watch(self, submission: Submission) -> Submission:
        """The same submission, timed from now."""
        arrived, kind = time.monotonic(), UNREADABLE

        def read(floor: Floor) -> Event:
            nonlocal kind
            event = submission.read(floor)
            kind = event.kind
            return event

        def reply(ack: Ack) -> None:
            self.events[kind, ack["status"]] += 1
            if ack["status"] == "accepted" and self._outdated():
                self._waiting.append(arrived)
            submission.reply(ack)

        return submission._replace(read=read, reply=reply)

    def published(self, _: object) -> None:
        now = time.monotonic()
        for arrived in self._waiting:
            self.reactions[bisect_left(BOUNDS, now - arrived)] += 1
            self.reaction_seconds += now - arrived
        self._waiting.clear()
        self.plans += 1
