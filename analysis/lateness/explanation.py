"""The spans of an order's life in a planner's words: a chain of waits, its totals and a summary."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from ...shop.floor import Order
from ...shop.messages.dispatch import build_order_status
from ...shop.messages.lateness import Breakdown, Cause, Link, Total, WhyLate
from ...shop.plan import Plan
from ...shop.values import format_duration, format_instant, tidy_number
from .spans import CauseSpan, Downtime, Part

NAMED, MAIN = 3, 3
"""How many orders a text names, and how many causes a summary."""
OWN: tuple[Cause, ...] = ("work", "batches")
CLOSED: dict[Cause, str] = {
    "weekend": "the closed weekend",
    "holiday": "a holiday",
    "night": "closed nights",
    "off_shift": "breaks and time between shifts",
}


@dataclass
class Wait:
    """The spans that have one cause at one step. `span` is the first of them."""

    step: int
    stage: str
    machine: str | None
    span: CauseSpan
    end: int = 0
    length: int = 0
    orders: dict[str, None] = field(default_factory=dict)
    stops: dict[tuple[str, str | None], None] = field(default_factory=dict)

    def phrase(self) -> str:
        span, stage, machine = self.span, self.stage, self.machine or self.stage
        orders, why = _listed(self.orders, NAMED), f" ({span.detail})" if span.detail else ""
        if span.stop:
            stop = _breakdown(span.stop.machine, span.stop.reason)
            return f"{stop}, which holds up {orders} ahead of it at {stage}" if orders else stop
        added = f", made longer by {_listed(_breakdown(*each) for each in self.stops)}" if self.stops else ""
        return {
            **CLOSED,
            "work": f"work at {stage}",
            "batches": f"work at {stage}, for whose batches {span.detail} waits",
            "overrun": f"work beyond the standard time at {stage}",
            "paused": f"work set aside at {stage}",
            "transport": f"the wait for cooling or transport before {stage}",
            "release": "the wait for its release date",
            "queue": f"the queue at {stage} behind {orders}{added}",
            "sequence": f"{machine} kept free for {orders} ahead of it{added}",
            "changeover": f"changeovers on {machine} for {orders}" if orders else f"the changeover on {machine}",
            "unbroken": f"the wait for a shift with room for {stage}, which must not pause",
            "maintenance": f"maintenance of {machine}{why}",
            "closure": f"a closure{why}",
            "unknown": f"earlier waiting for {stage}{added}",
        }[span.cause]


Adding = Callable[[Wait], Iterable[Downtime]]
"""The breakdowns that have made a wait longer, by an amount that is not known."""


def build_explanation(
    plan: Plan, plan_id: int, order: Order, parts: Sequence[Part], adding: Adding, repaired: int | None
) -> WhyLate:
    """`parts` covers the order's life without a gap. `repaired` is its end if no machine were down."""
    shop, now = plan.workload.floor.shop, plan.workload.now
    waits = _gathered(order, parts, lambda step, machine, span: (span.start < now, step, machine, not span.other))
    for wait in waits:
        stops = [wait.span.stop] if wait.span.stop else adding(wait)
        wait.stops = dict.fromkeys((stop.machine, stop.reason) for stop in stops)
    totals: Counter[Cause] = Counter()
    for wait in waits:
        totals[wait.span.cause] += wait.length
    end, status = plan.ends.get(order.id), build_order_status(plan, order)
    late = 0 if order.due is None else max(0, (end or now) - order.due)
    repaired = repaired if repaired and end and repaired < end else None
    return WhyLate(
        plan_id=plan_id,
        generated_at=format_instant(now, shop.zone),
        order_id=order.id,
        status=("running" if order.started else "planned") if end else "held" if order.held else "unplanned",
        reason=plan.workload.unplanned.get(order.id),
        received=format_instant(min(now, order.received), shop.zone),
        due=None if order.due is None else format_instant(order.due, shop.zone),
        end=status["expected_end"],
        end_if_repaired=None if repaired is None else format_instant(repaired, shop.zone),
        late=status["late"],
        late_by=tidy_number(late / shop.unit_ms),
        summary=" ".join([_verdict(plan, order), *_causes(plan, order, waits), *_if_repaired(order, end, repaired)]),
        totals=[
            Total(cause=cause, duration=tidy_number(ms / shop.unit_ms), milliseconds=ms)
            for cause, ms in totals.most_common()
        ],
        chain=[
            Link(
                cause=wait.span.cause,
                text=wait.phrase(),
                past=wait.span.start < now,
                step=wait.step + 1,
                stage=wait.stage,
                machine=wait.machine,
                start=format_instant(wait.span.start, shop.zone),
                end=format_instant(wait.end, shop.zone),
                duration=tidy_number(wait.length / shop.unit_ms),
                milliseconds=wait.length,
                orders=list(wait.orders),
                breakdowns=[Breakdown(machine=machine, reason=reason) for machine, reason in wait.stops],
            )
            for wait in waits
        ],
    )


def _gathered(order: Order, parts: Iterable[Part], place: Callable[[int, str | None, CauseSpan], object]) -> list[Wait]:
    waits: dict[object, Wait] = {}
    for step, machine, span in parts:
        key = place(step, machine, span), span.cause, span.detail, span.stop
        if (wait := waits.get(key)) is None:
            wait = waits[key] = Wait(step, order.steps[step].stage, machine, span)
        wait.end, wait.length = span.end, wait.length + span.end - span.start
        if span.other:
            wait.orders[span.other[0]] = None
    return list(waits.values())


def _verdict(plan: Plan, order: Order) -> str:
    end, due, now = plan.ends.get(order.id), order.due, plan.workload.now
    if end is None:
        overdue = f" It was due {format_duration(now - due)} ago." if due is not None and due < now else ""
        return f"Order {order.id} is not planned: {plan.workload.unplanned[order.id]}.{overdue}"
    if due is None:
        return f"Order {order.id} has no due time, and ends in {format_duration(end - now)}."
    if end <= due:
        return f"Order {order.id} is on time, with {format_duration(due - end)} to spare."
    overdue = " It was overdue when it came." if due < order.received else ""
    return f"Order {order.id} ends {format_duration(end - due)} late.{overdue}"


def _causes(plan: Plan, order: Order, waits: Sequence[Wait]) -> Iterable[str]:
    """Closed time stands apart: in a shop of one shift it would always come first, and say little."""
    groups: dict[object, Wait] = {}
    for wait in waits:
        cause, stop = wait.span.cause, wait.span.stop
        place = wait.stage if cause in ("queue", "unknown", "overrun", "paused", "transport") else wait.machine
        key = stop[::3] if stop else cause if cause in CLOSED else (cause, place, wait.span.detail)
        group = groups.setdefault(key, Wait(wait.step, wait.stage, wait.machine, wait.span))
        group.length += wait.length
        group.stops |= wait.stops
        if not stop or not any(each.span.stop == stop and not each.orders for each in waits):
            group.orders |= wait.orders
    ranked = sorted(groups.values(), key=lambda group: -group.length)
    closed = [group for group in ranked if group.span.cause in CLOSED]
    others = [group for group in ranked if group.span.cause not in (*CLOSED, *OWN)]
    main = [group for group in others[:MAIN] if group.length * 10 >= others[0].length]
    if not any(group.stops for group in main):
        main += [group for group in others if group.stops][:1]
    own = sum(wait.length for wait in waits if wait.span.cause in OWN)
    allowed = _open_until_due(plan, order, waits)
    if tight := allowed is not None and own > allowed:
        had = format_duration(allowed or 0)
        yield f"Main cause: its own work takes {format_duration(own)}, and it had {had} of open time."
    if main:
        listed = "; ".join(f"{format_duration(group.length)} for {group.phrase()}" for group in main)
        yield f"Besides: {listed}." if tight else f"Main cause{'s' * (len(main) > 1)}: {listed}."
    if closed:
        yield f"Closed time: {'; '.join(f'{format_duration(group.length)} for {group.phrase()}' for group in closed)}."
    if own and not tight:
        yield f"Its own work takes {format_duration(own)}."


def _open_until_due(plan: Plan, order: Order, waits: Sequence[Wait]) -> int | None:
    """For an order that ends late: from its arrival, on the one of its machines that is open longest."""
    if order.id not in plan.tardiness or order.due is None or order.due < order.received:
        return None
    floor = plan.workload.floor
    calendars = {floor.calendar(wait.machine) for wait in waits if wait.machine and wait.machine in floor.machines}
    return max((each.open_time(order.received, order.due) for each in calendars), default=None)


def _if_repaired(order: Order, end: int | None, repaired: int | None) -> Iterable[str]:
    if end and repaired:
        saved = ", on time" if order.due is not None and repaired <= order.due < end else ""
        yield f"If every machine were up now, it would end {format_duration(end - repaired)} sooner{saved}."


def _breakdown(machine: str, reason: str | None) -> str:
    return f"the breakdown of {machine}" + (f" ({reason})" if reason else "")


def _listed(names: Iterable[str], most: int = 2) -> str:
    shown = list(names)
    if len(shown) > most + 1:
        shown[most:] = [f"{len(shown) - most} more"]
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))
