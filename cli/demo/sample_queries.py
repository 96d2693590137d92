"""Asks the demo's daemon one of a planner's typical questions every few seconds, and shows the answers."""

import json
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial
from itertools import cycle
from typing import Any, NamedTuple

from ...adapters.ports.queries import QueryBackend, QueryUnavailableError, WorkerError
from ...shop.errors import InputError
from ...shop.events import MachineEvent
from ...shop.messages.answers import MasterSchedule, PromiseAnswer
from ...shop.messages.queries import MasterScheduleQuery, PromiseQuery, WhatIfChange, WhatIfQuery
from ...shop.messages.time_study import Review
from .config import DemoConfig
from .display_state import DisplayState

FIRST_QUERY_S = 8.0
QUERY_INTERVAL_S = 6.0


class _PendingQuery(NamedTuple):
    """A query that has been submitted, and the function that turns its answer into one line."""

    answer: Future[Any]
    describe: Callable[[Any], str]


class SampleQueries:
    """Runs one query at a time, without ever blocking the demo's loop."""

    def __init__(self, config: DemoConfig, backend: QueryBackend, display: DisplayState) -> None:
        self._backend = backend
        self._display = display
        self._queries = _submit_queries(config, backend)
        self._next_query_s = FIRST_QUERY_S
        self._pending: _PendingQuery | None = None

    def poll(self, elapsed_s: float, now: int) -> None:
        """Update the number of orders at risk, and then start the next query or show the last one's answer."""
        risk_update = self._backend.risk_update
        if risk_update:
            self._display.orders_at_risk = sum(order["risky"] for order in risk_update.report["orders"])
        query = self._pending
        if query is None:
            if elapsed_s >= self._next_query_s:
                self._pending = next(self._queries)
        elif query.answer.done():
            self._pending = None
            self._next_query_s = elapsed_s + QUERY_INTERVAL_S
            try:
                self._display.add_notice(now, "answer", query.describe(query.answer.result()))
            except (InputError, QueryUnavailableError, WorkerError) as error:
                self._display.add_notice(now, "warning", f"no answer: {error}")


def _submit_queries(config: DemoConfig, backend: QueryBackend) -> Iterator[_PendingQuery]:
    """Submit and yield one query each time the iterator advances, taking the kinds of query in turn."""
    machine = config.busiest_machine()
    breakdown = WhatIfQuery(changes=(WhatIfChange(machine=MachineEvent(machine=machine, state="down")),))
    for lot in cycle(config.scenario.lots):
        new_order = PromiseQuery(product=lot.product, quantity=lot.quantity)
        yield _PendingQuery(backend.quote(new_order), _describe_promise)
        yield _PendingQuery(backend.explain_lateness((), 1), _describe_lateness)
        yield _PendingQuery(backend.what_if(breakdown), partial(_describe_breakdown, machine))
        yield _PendingQuery(backend.master_schedule(MasterScheduleQuery(weeks=1), None), _describe_master_schedule)
        yield _PendingQuery(backend.review_standards(), _describe_drift)


def _describe_promise(answer: PromiseAnswer) -> str:
    return f"promise: {answer['summary']}"


def _describe_lateness(answer: bytes) -> str:
    late_orders = json.loads(answer)["orders"]
    summary = late_orders[0]["summary"] if late_orders else "no order is late now."
    return f"why late: {summary}"


def _describe_breakdown(machine: str, answer: bytes) -> str:
    return f"what if {machine} stopped: {json.loads(answer)['summary']}"


def _describe_master_schedule(answer: bytes) -> str:
    schedule: MasterSchedule = json.loads(answer)
    week = schedule["weeks"][0]
    busiest = max(week["stages"], key=lambda stage: stage["utilisation"] or 0)
    utilisation = busiest["utilisation"] or 0
    return f"master schedule: {busiest['stage']} is the busiest stage in {week['week']}, at {utilisation:.0%}"


def _describe_drift(review: Review) -> str:
    if review["proposals"]:
        return f"drift: {review['findings'][0]['summary']}"
    return f"drift: none shown so far in the {len(review['findings'])} values that machines have reported on"
