"""The demo asks its daemon what a planner would, one question every few seconds, and tells the answers as news."""

import json
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from itertools import cycle
from typing import Any

from flowdispatch.adapters.foresight import Defect, Foresight, Unavailable
from flowdispatch.daemon.demo.board import Board
from flowdispatch.daemon.demo.setting import Setting
from flowdispatch.shop.answers import MasterSchedule
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import MachineEvent
from flowdispatch.shop.findings import Review
from flowdispatch.shop.questions import Change, MasterQuestion, PromiseQuestion, WhatIfQuestion

FIRST, EVERY = 8.0, 6.0
"""Real seconds."""
Asked = tuple[Future[Any], Callable[[Any], str]]


class Tour:
    def __init__(self, setting: Setting, foresight: Foresight, board: Board) -> None:
        self._foresight, self._board = foresight, board
        self._questions, self._next = _questions(setting, foresight), FIRST
        self._asked: Asked | None = None

    def step(self, elapsed: float, now: int) -> None:
        if bulletin := self._foresight.bulletin:
            self._board.at_risk = sum(order["risky"] for order in bulletin.report["orders"])
        if self._asked is None and elapsed >= self._next:
            self._asked = next(self._questions)
        elif self._asked and self._asked[0].done():
            (answer, worded), self._asked, self._next = self._asked, None, elapsed + EVERY
            try:
                self._board.tell(now, "answer", worded(answer.result()))
            except (InputError, Unavailable, Defect) as error:
                self._board.tell(now, "warning", f"no answer: {error}")


def _questions(setting: Setting, foresight: Foresight) -> Iterator[Asked]:
    machine = setting.busiest_machine()
    down = WhatIfQuestion(changes=(Change(machine=MachineEvent(machine=machine, state="down")),))
    for product, quantity in cycle(setting.scenario.lots):
        asked = PromiseQuestion(product=product, quantity=quantity)
        yield foresight.promise(asked), lambda answer: f"promise: {answer['summary']}"
        yield foresight.why((), 1), _why
        yield foresight.what_if(down), lambda answer: f"what if {machine} stopped: {json.loads(answer)['summary']}"
        yield foresight.master(MasterQuestion(weeks=1), None), _master
        yield foresight.review(), _drift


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
