"""The demo asks its daemon what a planner would, one question every few seconds, and tells the answers as news."""

import json
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from itertools import cycle
from typing import Any

from ...adapters.ports.queries import QueryBackend, QueryUnavailableError, WorkerError
from ...shop.errors import InputError
from ...shop.events import MachineEvent
from ...shop.messages.answers import MasterSchedule
from ...shop.messages.queries import Change, MasterQuestion, PromiseQuestion, WhatIfQuestion
from ...shop.messages.time_study import Review
from .config import DemoConfig
from .display_state import DisplayState

FIRST, EVERY = 8.0, 6.0
"""Real seconds."""
Asked = tuple[Future[Any], Callable[[Any], str]]


class SampleQueries:
    def __init__(self, setting: DemoConfig, foresight: QueryBackend, board: DisplayState) -> None:
        self._foresight, self._board = foresight, board
        self._questions, self._next = _questions(setting, foresight), FIRST
        self._asked: Asked | None = None

    def step(self, elapsed: float, now: int) -> None:
        if bulletin := self._foresight.risk_update:
            self._board.at_risk = sum(order["risky"] for order in bulletin.report["orders"])
        if self._asked is None and elapsed >= self._next:
            self._asked = next(self._questions)
        elif self._asked and self._asked[0].done():
            (answer, worded), self._asked, self._next = self._asked, None, elapsed + EVERY
            try:
                self._board.tell(now, "answer", worded(answer.result()))
            except (InputError, QueryUnavailableError, WorkerError) as error:
                self._board.tell(now, "warning", f"no answer: {error}")


def _questions(setting: DemoConfig, foresight: QueryBackend) -> Iterator[Asked]:
    machine = setting.busiest_machine()
    down = WhatIfQuestion(changes=(Change(machine=MachineEvent(machine=machine, state="down")),))
    for product, quantity in cycle(setting.scenario.lots):
        asked = PromiseQuestion(product=product, quantity=quantity)
        yield foresight.quote(asked), lambda answer: f"promise: {answer['summary']}"
        yield foresight.explain_lateness((), 1), _why
        yield foresight.what_if(down), lambda answer: f"what if {machine} stopped: {json.loads(answer)['summary']}"
        yield foresight.master_schedule(MasterQuestion(weeks=1), None), _master
        yield foresight.review_standards(), _drift


def _why(answer: bytes) -> str:
    return "why late: " + next((each["summary"] for each in json.loads(answer)["orders"]), "no order is late now.")


def _master(answer: bytes) -> str:
    schedule: MasterSchedule = json.loads(answer)
    week = schedule["weeks"][0]
    stage = max(week["stages"], key=lambda each: each["utilisation"] or 0)
    return (
        f"master schedule: {stage['stage']} is the busiest stage in {week['week']}, at {stage['utilisation'] or 0:.0%}"
    )


def _drift(review: Review) -> str:
    if review["proposals"]:
        return f"drift: {review['findings'][0]['summary']}"
    return f"drift: none shown so far in the {len(review['findings'])} values that machines have reported on"
