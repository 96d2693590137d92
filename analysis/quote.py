"""Quotes a due date: when a new order can be ready without harming another, and what an earlier date would cost."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, count
from typing import Any, Literal, NamedTuple

from ..shop.definitions import Product, Stage, Step
from ..shop.errors import InputError
from ..shop.events import OrderEvent
from ..shop.floor import Floor
from ..shop.messages.answers import PromiseAnswer, PromisedStep, RequestedDate
from ..shop.messages.queries import PromiseQuery
from ..shop.model import Shop
from ..shop.plan import MAX_SLIP_MS, MIN_SLIP_MS, SLIP_SHARE, Plan
from ..shop.settings.sections import Settings
from ..shop.transitions.apply import apply_event, build_floor
from ..shop.values import MINUTE_MS, SECOND_MS, YEAR_MS, format_instant, tidy_number, to_datetime
from ..shop.workload import Workload
from ..solver import warmup
from ..solver.insertion import search
from ..solver.insertion.problem import Candidate, InsertionProblem
from ..solver.replan import retime
from .commitments import QuotedPlan, harmed_orders
from .formatting import format_count, in_time_unit
from .plan_diff import order_effects
from .query_context import QueryContext, require_checked
from .what_if_events import event_to_message


class QuoteResult(NamedTuple):
    """The answer to a promise question, and the plans that the daemon needs to keep the promise."""

    answer: PromiseAnswer
    quotes: tuple[QuotedPlan, ...]
    """The plan behind the earliest date and, if the requested date is costly, the plan behind that."""


class _Candidates(NamedTuple):
    """The ways to insert the new order that an answer reports."""

    fastest: Candidate
    """It ends the order soonest, at any cost."""
    earliest: Candidate
    """It ends the order soonest without harming another."""
    costly: Candidate | None = None
    """It meets a requested date between those two with the least harm."""


def quote_order(context: QueryContext, question: PromiseQuery, *, effort: float = 1) -> QuoteResult:
    """Answer a promise question. `effort` scales the search. Raise InputError if the order cannot be planned."""
    shop = context.floor.shop
    inquiry = _Inquiry(context, question)
    candidates = _search_candidates(inquiry.insertion, context, question.due, effort)
    plan = inquiry.checked_plan(candidates.earliest)
    earliest = inquiry.order_end(candidates.earliest)
    fastest = min(earliest, inquiry.order_end(candidates.fastest))
    quotes = [inquiry.quoted_plan(candidates.earliest, plan, earliest, costly=False)]

    due = question.due
    if due is None:
        requested = None
    elif candidates.costly is not None:
        costly_plan = inquiry.checked_plan(candidates.costly)
        quotes.append(inquiry.quoted_plan(candidates.costly, costly_plan, due, costly=True))
        requested = inquiry.describe_requested_date(due, "costly", costly_plan)
    elif earliest <= due:
        requested = inquiry.describe_requested_date(due, "free", plan)
    else:
        requested = inquiry.describe_requested_date(due, "impossible", None)

    answer = PromiseAnswer(
        product=question.product,
        quantity=tidy_number(question.quantity),
        summary=" ".join(_summary_sentences(context.floor, question, earliest, fastest, requested)),
        earliest=format_instant(earliest, shop.zone),
        expected_end=format_instant(plan.ends[inquiry.order.id], shop.zone),
        valid_until=format_instant(context.now + inquiry.insertion.grace, shop.zone),
        fastest=format_instant(fastest, shop.zone),
        end_of_queue=format_instant(inquiry.order_end(inquiry.insertion.appended), shop.zone),
        steps=inquiry.describe_steps(plan),
        order=inquiry.order_message(earliest),
        requested=requested,
        time_unit=shop.time_unit,
        generated_at=format_instant(context.now, shop.zone),
    )
    return QuoteResult(answer, tuple(quotes))


def warm_up() -> None:
    """Load the solver's kernels, and compile them the very first time, so that no question has to wait for that."""
    warmup.warm_up()
    product = Product(name="part", route=(Step(stage="only", per_unit=1),))
    shop = Shop(name="warm", stages=(Stage(name="only", machines=("one",)),), products=(product,))
    # An order with no slack stands in the way, so there is something to search.
    now = 50 * YEAR_MS
    floor = build_floor(shop, [OrderEvent(order_id="late", product="part", quantity=1, due=now)], now)
    quote_order(QueryContext(floor, (), Settings(), now), PromiseQuery(product="part", quantity=1))


def _search_candidates(
    insertion: InsertionProblem, context: QueryContext, due: int | None, effort: float
) -> _Candidates:
    """Search for ways to insert the new order. While resequencing is paused, it can only go last."""
    if context.floor.paused:
        return _Candidates(insertion.appended, insertion.appended)
    seed = context.settings.solver.seed
    fastest = search.find_fastest(insertion, effort, seed)
    earliest = search.find_earliest(insertion, fastest, effort, seed)
    if due is None:
        return _Candidates(fastest, earliest)
    time_allowed = due - context.now
    if not insertion.new_order_end(fastest) <= time_allowed < insertion.new_order_end(earliest):
        return _Candidates(fastest, earliest)
    cheapest = search.find_cheapest(insertion, time_allowed, [earliest, fastest], effort, seed)
    if search.is_harmless(insertion, cheapest):
        return _Candidates(fastest, earliest=cheapest)
    return _Candidates(fastest, earliest, costly=cheapest)


class _Inquiry:
    """A copy of the floor to which the order in question has been added, under a provisional id."""

    def __init__(self, context: QueryContext, question: PromiseQuery) -> None:
        existing = context.floor.orders.get(question.order_id or "")
        if existing and not existing.cancelled:
            raise InputError(f"order_id: order {existing.id!r} exists already; a promise is for a new order")
        order_id = _unused_order_id(context.floor)
        self._question = question
        self._event = OrderEvent.model_validate(dict(question) | {"order_id": order_id, "due": None})
        floor = apply_event(context.floor, self._event, context.now)
        self.order = floor.orders[order_id]
        self._shop = floor.shop
        self._workload = Workload.from_floor(floor, context.now)
        self._current_plan = require_checked(self._workload, retime(self._workload, context.placements))
        unplanned = self._current_plan.workload.unplanned
        if reason := unplanned.get(order_id):
            raise InputError(
                f"product: {tidy_number(question.quantity)} of {question.product!r} cannot be planned: {reason}"
            )

        # The quote must still hold if the order is placed at the end of its validity.
        validity = _validity_ms(self._current_plan.workload, context.settings)
        stability = context.stability()
        if stability and stability.frozen_until:
            stability = stability._replace(frozen_until=stability.frozen_until + validity)
        workload_at_expiry = Workload.from_floor(floor, context.now + validity).with_unplanned(unplanned)
        self.insertion = InsertionProblem(self._current_plan, workload_at_expiry, order_id, stability)

    def order_end(self, candidate: Candidate) -> int:
        """Return the instant by which a candidate finishes the new order."""
        return self._workload.now + self.insertion.new_order_end(candidate)

    def checked_plan(self, candidate: Candidate) -> Plan:
        """Return a candidate's plan. Raise PlanRejected if it fails the check."""
        return require_checked(self._workload, self.insertion.problem.to_plan(candidate.solution))

    def quoted_plan(self, candidate: Candidate, plan: Plan, due: int, *, costly: bool) -> QuotedPlan:
        """Return what the daemon must remember to meet `due` when the order is placed."""
        latest_ends = (candidate.ends.max(axis=0) + plan.workload.now).tolist()
        ends = dict(zip(self.insertion.problem.order_ids, latest_ends, strict=True))
        return QuotedPlan(replace(self.order, due=due), plan.placements(), ends, costly)

    def order_message(self, due: int) -> dict[str, Any]:
        """Return the message that places the order. It has an id only if the question gave one."""
        message = event_to_message(self._event.model_copy(update={"due": due}), self._shop.zone)
        del message["order_id"]
        return {"order_id": self._question.order_id, **message} if self._question.order_id else message

    def describe_steps(self, plan: Plan) -> list[PromisedStep]:
        """Return where and when a plan does each step of the new order."""
        return [
            PromisedStep(
                step=operation.step + 1,
                stage=self._shop.stage_of[operation.machine],
                machine=operation.machine,
                start=format_instant(operation.start, self._shop.zone),
                end=format_instant(operation.end, self._shop.zone),
            )
            for operation in plan.routes[self.order.id]
        ]

    def describe_requested_date(
        self, due: int, verdict: Literal["free", "costly", "impossible"], plan: Plan | None
    ) -> RequestedDate:
        """Return the part of the answer on the requested date. `plan` meets that date, and is None if none does."""
        current = self._current_plan
        zone = self._shop.zone
        harmed = harmed_orders(current, plan) if plan else []
        added_lateness = 0
        if plan:
            added_lateness = sum(plan.tardiness.get(each, 0) - current.tardiness.get(each, 0) for each in harmed)
        return RequestedDate(
            due=format_instant(due, zone),
            verdict=verdict,
            expected_end=format_instant(plan.ends[self.order.id], zone) if plan else None,
            costs=order_effects(current, plan, harmed) if plan else [],
            added_lateness=in_time_unit(self._shop, added_lateness),
            steps=self.describe_steps(plan) if plan else [],
            order=self.order_message(due) if plan else None,
        )


def _unused_order_id(floor: Floor) -> str:
    order_ids = chain(["asked"], (f"asked-{number}" for number in count(2)))
    return next(order_id for order_id in order_ids if order_id not in floor.orders)


def _validity_ms(workload: Workload, settings: Settings) -> int:
    """Return how long a quote is valid, which is as long as the floor may fall behind before the plan is retimed."""
    if settings.dispatch.slip is not None:
        return round(settings.dispatch.slip * workload.floor.shop.unit_ms)
    durations = [min(task.work.values()) for job in workload.jobs.values() for task in job.tasks]
    slip = round(SLIP_SHARE * sum(durations) / len(durations) / SECOND_MS) * SECOND_MS
    return min(MAX_SLIP_MS, max(MIN_SLIP_MS, slip))


def _summary_sentences(
    floor: Floor, question: PromiseQuery, earliest: int, fastest: int, requested: RequestedDate | None
) -> Iterator[str]:
    lot = f"{tidy_number(question.quantity)} of {question.product}"
    yield f"{lot} can be ready by {_format_rounded_up(floor.shop, earliest)} and make no order late."
    if floor.paused:
        yield "Resequencing is paused, so a new order goes last."
    if requested is None:
        return
    if requested["verdict"] == "free":
        yield "That meets the date asked for."
    elif requested["verdict"] == "impossible":
        yield f"The date asked for cannot be met at any cost: the fastest is {_format_rounded_up(floor.shop, fastest)}."
    else:
        yield _describe_cost(requested, floor.shop.time_unit)


def _describe_cost(requested: RequestedDate, time_unit: str) -> str:
    """Return a sentence on what a costly date does to the other orders."""
    turned_late = sum(effect["turns_late"] for effect in requested["costs"])
    delayed = len(requested["costs"]) - turned_late
    harms = []
    if turned_late:
        harms.append(f"make {format_count(turned_late, 'order')} late")
    if delayed:
        harms.append(f"delay {format_count(delayed, 'late or rushed order')}")
    if not harms:
        return "The date asked for leaves other orders no margin: any delay makes one of them late."
    lateness = f"{requested['added_lateness']:,.1f} {time_unit}"
    return f"The date asked for would {' and '.join(harms)}, adding {lateness} of lateness."


def _format_rounded_up(shop: Shop, instant: int) -> str:
    """Return an instant to the minute or second. It is rounded up, because someone may copy it as the due time."""
    resolution = SECOND_MS if shop.time_unit == "s" else MINUTE_MS
    clock_format = "%H:%M:%S" if shop.time_unit == "s" else "%H:%M"
    rounded = instant + -instant % resolution
    return f"{to_datetime(rounded, shop.zone):%Y-%m-%d {clock_format}}"
