"""Collects the facts of past production from the journal's events, each with the time at which it happened."""

from collections.abc import Mapping
from datetime import tzinfo
from typing import NamedTuple

from ...shop.events import (
    CounterEvent,
    Event,
    MachineEvent,
    OrderEvent,
    ProgressEvent,
    ShopEvent,
    UndoEvent,
)
from ...shop.floor import Floor
from ...shop.messages.production import Grouping
from ...shop.order import Order
from ...shop.transitions.lookup import affected_order_ids
from ...shop.transitions.timestamps import occurrence_time
from ...shop.values import DAY_MS
from .adherence import PastPlans, Start, StepKey, find_planned_ends, judge_start
from .periods import WorkingTime
from .pieces import PieceLedger
from .stops import StopLedger

MAX_PLAN_AGE_MS = 31 * DAY_MS
"""A plan that is older than this at the start of a period is one that a stopped daemon has left behind."""

OrderKey = tuple[str, int]
"""An order's id, and when it was received."""


class Completion(NamedTuple):
    """An order that was finished at `at`."""

    at: int
    order_id: str
    product: str
    quantity: float
    customer: str
    reference: str
    due: int | None


class StepOutcome(NamedTuple):
    """When a step stopped being open. It was not `done` if it was cancelled, skipped or only stated to be done."""

    at: int
    done: bool


class Boundary(NamedTuple):
    """What was known where a period begins: the steps that the plan had ending soon, and the overdue orders."""

    planned_ends: Mapping[StepKey, int]
    overdue: list[OrderKey]


class ProductionLedger:
    """The facts of production after a floor state. Give it the following events in order, with `add`.

    `boundaries` has the starts of the periods of `groupings`, from the instant `since` on.
    """

    def __init__(self, floor: Floor, zone: tzinfo, since: int, groupings: tuple[Grouping, ...]) -> None:
        self.floor = floor
        self.working_time = WorkingTime(floor, zone)
        self.pieces = PieceLedger()
        self.stops = StopLedger(floor)
        self.completions: dict[OrderKey, Completion] = {}
        self.step_outcomes: dict[StepKey, StepOutcome] = {}
        self.boundaries: dict[int, Boundary] = {}
        self.stage_of = dict(floor.shop.stage_of)
        """The stage of every machine that the shop has had."""
        # A start is found by its event's id if it is undone. One without an id gets a key of its own.
        self.starts: dict[object, Start] = {}
        self._since = since
        self._groupings = groupings
        self._next_boundary = self.working_time.next_boundary(since - 1, groupings)

    def add(self, event: Event, after: Floor, received: int, plans: PastPlans) -> None:
        """Take in the next event, which has led to the floor state `after`."""
        self.pass_time(received - 1, plans)
        before = self.floor
        self.floor = after
        at = occurrence_time(event, received)
        for order_id in affected_order_ids(before, event):
            old = before.orders.get(order_id)
            new = after.orders.get(order_id)
            if old and new and old is not new and old.received == new.received:
                self.pieces.book_change(old, new, event, at)
                self._follow_steps(old, new, event, at)
                if new.closed != old.closed:
                    self._follow_completion(old, new, event)
        if isinstance(event, ProgressEvent):
            if start := judge_start(before, event, after, at, plans):
                self.starts[event.event_id or object()] = start
            return
        self.working_time.follow(before, event, after, received)
        if isinstance(event, MachineEvent | UndoEvent | ShopEvent):
            self.stops.follow(before, event, after, at)
        if isinstance(event, UndoEvent):
            self.starts.pop(event.undoes, None)
        elif isinstance(event, CounterEvent):
            self.pieces.book_counters(event, self.stage_of.get(event.machine, ""), at)
        elif after.shop is not before.shop:
            self.stage_of |= after.shop.stage_of
            self._next_boundary = self.working_time.next_boundary(max(received, self._since) - 1, self._groupings)

    def pass_time(self, until: int, plans: PastPlans) -> None:
        """Record each boundary up to an instant. All events that were received by then must have been added."""
        while (instant := self._next_boundary) <= until:
            plan = plans.plan_at(instant)
            planned_ends = find_planned_ends(plan, instant) if plan and instant - plan.at <= MAX_PLAN_AGE_MS else {}
            self.boundaries[instant] = Boundary(planned_ends, self.list_overdue(instant))
            self._next_boundary = self.working_time.next_boundary(instant, self._groupings)

    def list_overdue(self, instant: int) -> list[OrderKey]:
        """Return the orders that are open now, and were due by an instant."""
        return [(order.id, order.received) for order in self.floor.open_orders() if order.due and order.due <= instant]

    def orders_with_facts(self, start: int, end: int) -> set[str]:
        """Return the ids of the orders whose later reports or corrections could change the figures of this span."""
        order_ids = {each.order_id for each in self.pieces.bookings if start <= each.at < end and each.order_id}
        return order_ids | {key.order_id for key, outcome in self.step_outcomes.items() if start <= outcome.at <= end}

    def _follow_steps(self, old: Order, new: Order, event: Event, at: int) -> None:
        """Record the steps that have been done or dropped, and forget those that are open again."""
        earlier = {progress.id: progress for progress in old.steps}
        for progress in new.steps:
            before = earlier.pop(progress.id, None)
            if before is progress and new.cancelled == old.cancelled:
                continue
            key = StepKey(new.id, new.received, progress.id)
            if progress.status == "done":
                if before is None or before.status != "done" or before.ended != progress.ended:
                    self.step_outcomes[key] = StepOutcome(progress.ended or at, not isinstance(event, OrderEvent))
            elif new.cancelled:
                self.step_outcomes.setdefault(key, StepOutcome(at, done=False))
            else:
                self.step_outcomes.pop(key, None)
        for step_id in earlier:
            self.step_outcomes.setdefault(StepKey(new.id, new.received, step_id), StepOutcome(at, done=False))

    def _follow_completion(self, old: Order, new: Order, event: Event) -> None:
        key = (new.id, new.received)
        # An order message can only state that an order is over, unless it lowers the quantity to what was reported.
        is_stated = isinstance(event, OrderEvent) and not (new.quantity < old.quantity and new.steps[-1].reported)
        if new.closed is None or new.cancelled or is_stated:
            self.completions.pop(key, None)
        else:
            self.completions[key] = Completion(
                new.closed, new.id, new.product, new.quantity, new.customer, new.reference, new.due
            )
