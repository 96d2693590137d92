"""Builds the answer to "why is this order late?": a chain of waits, its totals by cause and a summary."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Literal

from ...shop.messages.dispatch import build_order_status
from ...shop.messages.lateness import Breakdown, CauseInterval, CauseTotal, DelayCause, WhyLate
from ...shop.order import Order
from ...shop.plan import Plan
from ...shop.values import format_instant
from ..formatting import format_optional_instant, in_time_unit
from .spans import Downtime, StepSpan
from .summary import summarise
from .waits import BreakdownLabel, Wait, group_into_waits


def build_explanation(
    plan: Plan,
    plan_id: int,
    order: Order,
    spans: Sequence[StepSpan],
    indirect_downtimes: Callable[[Wait], Iterable[Downtime]],
    end_if_repaired: int | None,
) -> WhyLate:
    """Return the answer for an order whose whole life is covered by `spans`, without a gap.

    `indirect_downtimes` returns the breakdowns that lengthen a wait by an unknown amount. `end_if_repaired` is the
    order's end if no machine were down.
    """
    shop = plan.workload.floor.shop
    now = plan.workload.now
    waits = group_into_waits(order, spans, now)
    totals: Counter[DelayCause] = Counter()
    for wait in waits:
        downtimes = [wait.span.downtime] if wait.span.downtime else indirect_downtimes(wait)
        wait.breakdowns = dict.fromkeys(BreakdownLabel(each.machine, each.reason) for each in downtimes)
        totals[wait.span.cause] += wait.duration

    end = plan.ends.get(order.id)
    tardiness = 0 if order.due is None else max(0, (end or now) - order.due)
    if not (end_if_repaired and end and end_if_repaired < end):
        end_if_repaired = None
    order_status = build_order_status(plan, order)
    return WhyLate(
        plan_id=plan_id,
        generated_at=format_instant(now, shop.zone),
        order_id=order.id,
        status=_status(plan, order),
        reason=plan.workload.unplanned.get(order.id),
        received=format_instant(min(now, order.received), shop.zone),
        due=format_optional_instant(shop, order.due),
        end=order_status["expected_end"],
        end_if_repaired=format_optional_instant(shop, end_if_repaired),
        late=order_status["late"],
        late_by=in_time_unit(shop, tardiness),
        summary=summarise(plan, order, waits, end_if_repaired),
        totals=[
            CauseTotal(cause=cause, duration=in_time_unit(shop, milliseconds), milliseconds=milliseconds)
            for cause, milliseconds in totals.most_common()
        ],
        chain=[_link(plan, wait) for wait in waits],
    )


def _status(plan: Plan, order: Order) -> Literal["running", "planned", "held", "unplanned"]:
    if order.id in plan.ends:
        return "running" if order.started else "planned"
    return "held" if order.held else "unplanned"


def _link(plan: Plan, wait: Wait) -> CauseInterval:
    shop = plan.workload.floor.shop
    return CauseInterval(
        cause=wait.span.cause,
        text=wait.describe(),
        past=wait.span.start < plan.workload.now,
        step=wait.step + 1,
        stage=wait.stage,
        machine=wait.machine,
        start=format_instant(wait.span.start, shop.zone),
        end=format_instant(wait.end, shop.zone),
        duration=in_time_unit(shop, wait.duration),
        milliseconds=wait.duration,
        orders=list(wait.orders_ahead),
        breakdowns=[Breakdown(machine=label.machine, reason=label.reason) for label in wait.breakdowns],
    )
