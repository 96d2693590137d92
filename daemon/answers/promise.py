"""When could a new order be ready without making another late, and what would an earlier date cost?"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, count
from typing import Any, Literal, NamedTuple

from flowdispatch.daemon.answers.changes import message_of
from flowdispatch.daemon.answers.effects import counted, effects, span
from flowdispatch.daemon.answers.keeping import Quote, harmed
from flowdispatch.daemon.answers.situation import Situation, checked
from flowdispatch.daemon.deadlines import LEAST_SLIP, MOST_SLIP, SLIP_SHARE
from flowdispatch.shop.answers import PromiseAnswer, PromisedStep, Requested
from flowdispatch.shop.errors import InputError
from flowdispatch.shop.events import OrderEvent
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.fold import apply, floor_with
from flowdispatch.shop.model import Product, Shop, Stage, Step
from flowdispatch.shop.plan import Plan
from flowdispatch.shop.questions import PromiseQuestion
from flowdispatch.shop.settings import Settings
from flowdispatch.shop.values import MINUTE, SECOND, YEAR, plain, rfc3339, to_datetime
from flowdispatch.shop.workload import Workload
from flowdispatch.solver import api
from flowdispatch.solver.squeeze import search
from flowdispatch.solver.squeeze.room import Fit, Room


class Promised(NamedTuple):
    """`quotes` are for a `Keeper`: the plan behind the earliest date, and that behind a costly one."""

    answer: PromiseAnswer
    quotes: tuple[Quote, ...]


def promise(situation: Situation, question: PromiseQuestion, *, effort: float = 1) -> Promised:
    """Raises InputError if no such order could be planned. `effort` scales the search."""
    inquiry, due, shop = _Inquiry(situation, question), question.due, situation.floor.shop
    room, now = inquiry.room, situation.now
    first, best, costly = _fits(room, situation, due, effort)
    earliest, plan = now + room.end(best), checked(inquiry.workload, room.problem.plan(best.solution))
    quotes, requested = [inquiry.quote(best, plan, earliest, costly=False)], None
    if due is not None and costly is not None:
        dearer = checked(inquiry.workload, room.problem.plan(costly.solution))
        quotes.append(inquiry.quote(costly, dearer, due, costly=True))
        requested = inquiry.requested(due, "costly", dearer)
    elif due is not None:
        requested = inquiry.requested(due, "free", plan) if earliest <= due else inquiry.requested(due, "impossible")
    fastest = min(earliest, now + room.end(first))
    answer = PromiseAnswer(
        product=question.product,
        quantity=plain(question.quantity),
        summary=" ".join(_sentences(situation.floor, question, earliest, fastest, requested)),
        earliest=rfc3339(earliest, shop.zone),
        expected_end=rfc3339(plan.ends[inquiry.order.id], shop.zone),
        valid_until=rfc3339(now + room.grace, shop.zone),
        fastest=rfc3339(fastest, shop.zone),
        end_of_queue=rfc3339(now + room.end(room.last), shop.zone),
        steps=inquiry.steps(plan),
        order=inquiry.message(earliest),
        requested=requested,
        time_unit=shop.time_unit,
        generated_at=rfc3339(now, shop.zone),
    )
    return Promised(answer, tuple(quotes))


def _fits(room: Room, situation: Situation, due: int | None, effort: float) -> tuple[Fit, Fit, Fit | None]:
    """The fastest, the earliest that harms nobody, and the cheapest for a date between the two."""
    if situation.floor.paused:
        return room.last, room.last, None
    seed = situation.settings.solver.seed
    first = search.fastest(room, effort, seed)
    best = search.earliest(room, first, effort, seed)
    if due is None or not room.end(first) <= due - situation.now < room.end(best):
        return first, best, None
    cheapest = search.cheapest(room, due - situation.now, [best, first], effort, seed)
    return (first, cheapest, None) if search.harmless(room, cheapest) else (first, best, cheapest)


def warm_up() -> None:
    """Load the kernels, so that no question waits for that. The very first time they are compiled."""
    api.warm_up()
    product = Product(name="part", route=(Step(stage="only", per_unit=1),))
    shop = Shop(name="warm", stages=(Stage(name="only", machines=("one",)),), products=(product,))
    # An order with no slack stands in the way, so there is something to search.
    now = 50 * YEAR
    floor = floor_with(shop, [OrderEvent(order_id="late", product="part", quantity=1, due=now)], now)
    promise(Situation(floor, (), Settings(), now), PromiseQuestion(product="part", quantity=1))


class _Inquiry:
    """The floor with the order that is asked about."""

    def __init__(self, situation: Situation, question: PromiseQuestion) -> None:
        orders, self._question = situation.floor.orders, question
        if (known := orders.get(question.order_id or "")) and not known.cancelled:
            raise InputError(f"order_id: order {known.id!r} exists already; a promise is for a new order")
        names = chain(["asked"], (f"asked-{number}" for number in count(2)))
        name = next(each for each in names if each not in orders)
        self._event = OrderEvent(order_id=name, **question.model_dump(exclude={"order_id", "due"}))
        floor = apply(situation.floor, self._event, situation.now)
        self.order, self._shop = floor.orders[name], floor.shop
        self.workload = Workload.of(floor, situation.now)
        self._present = checked(self.workload, api.retime(self.workload, situation.placements))
        workload = self._present.workload
        if why := workload.unplanned.get(name):
            raise InputError(f"product: {plain(question.quantity)} of {question.product!r} cannot be planned: {why}")
        grace, calm = _grace(workload, situation.settings), situation.calm()
        if calm and calm.frozen_until:
            calm = calm._replace(frozen_until=calm.frozen_until + grace)
        later = Workload.of(floor, situation.now + grace).without(workload.unplanned)
        self.room = Room(self._present, later, name, calm)

    def quote(self, fit: Fit, plan: Plan, due: int, *, costly: bool) -> Quote:
        ends = (fit.ends.max(axis=0) + plan.workload.now).tolist()
        ids = self.room.problem.ids
        return Quote(replace(self.order, due=due), plan.placements(), dict(zip(ids, ends, strict=True)), costly)

    def message(self, due: int) -> dict[str, Any]:
        message = message_of(self._event.model_copy(update={"due": due}), self._shop.zone)
        del message["order_id"]
        return {"order_id": self._question.order_id, **message} if self._question.order_id else message

    def steps(self, plan: Plan) -> list[PromisedStep]:
        zone, stage_of = self._shop.zone, self._shop.stage_of
        return [
            PromisedStep(
                step=step + 1,
                stage=stage_of[machine],
                machine=machine,
                start=rfc3339(start, zone),
                end=rfc3339(end, zone),
            )
            for _, step, machine, start, end, _, _ in plan.routes[self.order.id]
        ]

    def requested(
        self, due: int, verdict: Literal["free", "costly", "impossible"], plan: Plan | None = None
    ) -> Requested:
        present, zone = self._present, self._shop.zone
        names = harmed(present, plan) if plan else []
        added = sum(plan.tardiness.get(name, 0) - present.tardiness.get(name, 0) for name in names) if plan else 0
        return Requested(
            due=rfc3339(due, zone),
            verdict=verdict,
            expected_end=rfc3339(plan.ends[self.order.id], zone) if plan else None,
            costs=effects(present, plan, names) if plan else [],
            added_lateness=span(self._shop, added),
            steps=self.steps(plan) if plan else [],
            order=self.message(due) if plan else None,
        )


def _grace(workload: Workload, settings: Settings) -> int:
    """As long as the floor may fall behind before the plan slides."""
    if settings.dispatch.slip is not None:
        return round(settings.dispatch.slip * workload.floor.shop.unit)
    lengths = [min(task.work.values()) for job in workload.jobs.values() for task in job.tasks]
    return min(MOST_SLIP, max(LEAST_SLIP, round(SLIP_SHARE * sum(lengths) / len(lengths) / SECOND) * SECOND))


def _sentences(
    floor: Floor, question: PromiseQuestion, earliest: int, fastest: int, requested: Requested | None
) -> Iterator[str]:
    shop = floor.shop

    def words(instant: int) -> str:
        """Rounded up, since someone may copy it as the due time."""
        grain, clock = (SECOND, "%H:%M:%S") if shop.time_unit == "s" else (MINUTE, "%H:%M")
        return f"{to_datetime(instant + -instant % grain, shop.zone):%Y-%m-%d {clock}}"

    yield f"{plain(question.quantity)} of {question.product} can be ready by {words(earliest)} and make no order late."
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
