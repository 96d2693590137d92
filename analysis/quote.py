"""When could a new order be ready without making another late, and what would an earlier date cost?"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, count
from typing import Any, Literal, NamedTuple

from ..shop.definitions import Product, Stage, Step
from ..shop.errors import InputError
from ..shop.events import OrderEvent
from ..shop.floor import Floor
from ..shop.messages.answers import PromiseAnswer, PromisedStep, Requested
from ..shop.messages.queries import PromiseQuestion
from ..shop.model import Shop
from ..shop.plan import MAX_SLIP_MS, MIN_SLIP_MS, SLIP_SHARE, Plan
from ..shop.settings.sections import Settings
from ..shop.transitions.apply import apply_event, build_floor
from ..shop.values import MINUTE, SECOND, YEAR, format_instant, tidy_number, to_datetime
from ..shop.workload import Workload
from ..solver import warmup
from ..solver.insertion import search
from ..solver.insertion.problem import Candidate, InsertionProblem
from ..solver.replan import retime
from .commitments import QuotedPlan, harmed_orders
from .plan_diff import counted, effects, span
from .query_context import QueryContext, require_checked
from .what_if_events import event_to_message


class QuoteResult(NamedTuple):
    """`quotes` are for a `Keeper`: the plan behind the earliest date, and that behind a costly one."""

    answer: PromiseAnswer
    quotes: tuple[QuotedPlan, ...]


def quote_order(situation: QueryContext, question: PromiseQuestion, *, effort: float = 1) -> QuoteResult:
    """Raises InputError if no such order could be planned. `effort` scales the search."""
    inquiry, due, shop = _Inquiry(situation, question), question.due, situation.floor.shop
    room, now = inquiry.room, situation.now
    first, best, costly = _fits(room, situation, due, effort)
    earliest, plan = (
        now + room.new_order_end(best),
        require_checked(inquiry.workload, room.problem.to_plan(best.solution)),
    )
    quotes, requested = [inquiry.quote(best, plan, earliest, costly=False)], None
    if due is not None and costly is not None:
        dearer = require_checked(inquiry.workload, room.problem.to_plan(costly.solution))
        quotes.append(inquiry.quote(costly, dearer, due, costly=True))
        requested = inquiry.requested(due, "costly", dearer)
    elif due is not None:
        requested = inquiry.requested(due, "free", plan) if earliest <= due else inquiry.requested(due, "impossible")
    fastest = min(earliest, now + room.new_order_end(first))
    answer = PromiseAnswer(
        product=question.product,
        quantity=tidy_number(question.quantity),
        summary=" ".join(_sentences(situation.floor, question, earliest, fastest, requested)),
        earliest=format_instant(earliest, shop.zone),
        expected_end=format_instant(plan.ends[inquiry.order.id], shop.zone),
        valid_until=format_instant(now + room.grace, shop.zone),
        fastest=format_instant(fastest, shop.zone),
        end_of_queue=format_instant(now + room.new_order_end(room.appended), shop.zone),
        steps=inquiry.steps(plan),
        order=inquiry.message(earliest),
        requested=requested,
        time_unit=shop.time_unit,
        generated_at=format_instant(now, shop.zone),
    )
    return QuoteResult(answer, tuple(quotes))


def _fits(
    room: InsertionProblem, situation: QueryContext, due: int | None, effort: float
) -> tuple[Candidate, Candidate, Candidate | None]:
    """The fastest, the earliest that harms nobody, and the cheapest for a date between the two."""
    if situation.floor.paused:
        return room.appended, room.appended, None
    seed = situation.settings.solver.seed
    first = search.find_fastest(room, effort, seed)
    best = search.find_earliest(room, first, effort, seed)
    if due is None or not room.new_order_end(first) <= due - situation.now < room.new_order_end(best):
        return first, best, None
    cheapest = search.find_cheapest(room, due - situation.now, [best, first], effort, seed)
    return (first, cheapest, None) if search.is_harmless(room, cheapest) else (first, best, cheapest)


def warm_up() -> None:
    """Load the kernels, so that no question waits for that. The very first time they are compiled."""
    warmup.warm_up()
    product = Product(name="part", route=(Step(stage="only", per_unit=1),))
    shop = Shop(name="warm", stages=(Stage(name="only", machines=("one",)),), products=(product,))
    # An order with no slack stands in the way, so there is something to search.
    now = 50 * YEAR
    floor = build_floor(shop, [OrderEvent(order_id="late", product="part", quantity=1, due=now)], now)
    quote_order(QueryContext(floor, (), Settings(), now), PromiseQuestion(product="part", quantity=1))


class _Inquiry:
    """The floor with the order that is asked about."""

    def __init__(self, situation: QueryContext, question: PromiseQuestion) -> None:
        orders, self._question = situation.floor.orders, question
        if (known := orders.get(question.order_id or "")) and not known.cancelled:
            raise InputError(f"order_id: order {known.id!r} exists already; a promise is for a new order")
        names = chain(["asked"], (f"asked-{number}" for number in count(2)))
        name = next(each for each in names if each not in orders)
        self._event = OrderEvent(order_id=name, **question.model_dump(exclude={"order_id", "due"}))
        floor = apply_event(situation.floor, self._event, situation.now)
        self.order, self._shop = floor.orders[name], floor.shop
        self.workload = Workload.of(floor, situation.now)
        self._present = require_checked(self.workload, retime(self.workload, situation.placements))
        workload = self._present.workload
        if why := workload.unplanned.get(name):
            raise InputError(
                f"product: {tidy_number(question.quantity)} of {question.product!r} cannot be planned: {why}"
            )
        grace, calm = _grace(workload, situation.settings), situation.stability()
        if calm and calm.frozen_until:
            calm = calm._replace(frozen_until=calm.frozen_until + grace)
        later = Workload.of(floor, situation.now + grace).without(workload.unplanned)
        self.room = InsertionProblem(self._present, later, name, calm)

    def quote(self, fit: Candidate, plan: Plan, due: int, *, costly: bool) -> QuotedPlan:
        ends = (fit.ends.max(axis=0) + plan.workload.now).tolist()
        ids = self.room.problem.order_ids
        return QuotedPlan(replace(self.order, due=due), plan.placements(), dict(zip(ids, ends, strict=True)), costly)

    def message(self, due: int) -> dict[str, Any]:
        message = event_to_message(self._event.model_copy(update={"due": due}), self._shop.zone)
        del message["order_id"]
        return {"order_id": self._question.order_id, **message} if self._question.order_id else message

    def steps(self, plan: Plan) -> list[PromisedStep]:
        zone, stage_of = self._shop.zone, self._shop.stage_of
        return [
            PromisedStep(
                step=step + 1,
                stage=stage_of[machine],
                machine=machine,
                start=format_instant(start, zone),
                end=format_instant(end, zone),
            )
            for _, step, machine, start, end, _, _ in plan.routes[self.order.id]
        ]

    def requested(
        self, due: int, verdict: Literal["free", "costly", "impossible"], plan: Plan | None = None
    ) -> Requested:
        present, zone = self._present, self._shop.zone
        names = harmed_orders(present, plan) if plan else []
        added = sum(plan.tardiness.get(name, 0) - present.tardiness.get(name, 0) for name in names) if plan else 0
        return Requested(
            due=format_instant(due, zone),
            verdict=verdict,
            expected_end=format_instant(plan.ends[self.order.id], zone) if plan else None,
            costs=effects(present, plan, names) if plan else [],
            added_lateness=span(self._shop, added),
            steps=self.steps(plan) if plan else [],
            order=self.message(due) if plan else None,
        )


def _grace(workload: Workload, settings: Settings) -> int:
    """As long as the floor may fall behind before the plan slides."""
    if settings.dispatch.slip is not None:
        return round(settings.dispatch.slip * workload.floor.shop.unit_ms)
    lengths = [min(task.work.values()) for job in workload.jobs.values() for task in job.tasks]
    return min(MAX_SLIP_MS, max(MIN_SLIP_MS, round(SLIP_SHARE * sum(lengths) / len(lengths) / SECOND) * SECOND))


def _sentences(
    floor: Floor, question: PromiseQuestion, earliest: int, fastest: int, requested: Requested | None
) -> Iterator[str]:
    shop = floor.shop

    def words(instant: int) -> str:
        """Rounded up, since someone may copy it as the due time."""
        grain, clock = (SECOND, "%H:%M:%S") if shop.time_unit == "s" else (MINUTE, "%H:%M")
        return f"{to_datetime(instant + -instant % grain, shop.zone):%Y-%m-%d {clock}}"

    yield f"{tidy_number(question.quantity)} of {question.product} can be ready by {words(earliest)} and make no order late."
    if floor.paused:
        yield "Resequencing is paused, so a new order goes last."
    if requested is None:
        return
    if requested["verdict"] == "free":
        yield "That meets the date asked for."
    elif requested["verdict"] == "impossible":
        yield f"The date asked for cannot be met at any cost: the fastest is {words(fastest)}."
    else:
        late, costs = sum(each["turns_late"] for each in requested["costs"]), len(requested["costs"])
        harms = [f"make {counted(late, 'order')} late"] * bool(late)
        harms += [f"delay {counted(costs - late, 'late or rushed order')}"] * (costs > late)
        lateness = f"{requested['added_lateness']:,.1f} {shop.time_unit}"
        if harms:
            yield f"The date asked for would {' and '.join(harms)}, adding {lateness} of lateness."
        else:
            yield "The date asked for leaves other orders no margin: any delay makes one of them late."
