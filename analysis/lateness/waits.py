"""Groups the spans of an order's life into waits, and describes each wait in a planner's words."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ...shop.messages.lateness import DelayCause
from ...shop.order import Order
from .spans import CauseSpan, StepSpan

MAX_NAMED_ORDERS = 3
MAX_NAMED_BREAKDOWNS = 2
CLOSED_TIME_PHRASES: dict[DelayCause, str] = {
    "weekend": "the closed weekend",
    "holiday": "a holiday",
    "night": "closed nights",
    "off_shift": "breaks and time between shifts",
}


class BreakdownLabel(NamedTuple):
    """A breakdown as an answer names it. Breakdowns of one machine for one reason are named together."""

    machine: str
    reason: str | None

    def describe(self) -> str:
        return f"the breakdown of {self.machine}" + (f" ({self.reason})" if self.reason else "")


@dataclass
class Wait:
    """The spans that have one cause at one step. The order's own work counts as a wait too.

    The dictionaries serve as sets that keep their order.
    """

    step: int
    stage: str
    machine: str | None
    span: CauseSpan
    """The first of the spans."""
    end: int = 0
    """The end of the last span."""
    duration: int = 0
    """The total length of the spans."""
    orders_ahead: dict[str, None] = field(default_factory=dict)
    breakdowns: dict[BreakdownLabel, None] = field(default_factory=dict)
    """The breakdowns that caused the wait or made it longer."""

    def describe(self) -> str:
        """Return a noun phrase for what the time is spent on."""
        span = self.span
        stage = self.stage
        machine = self.machine or stage
        orders = _join_names(self.orders_ahead, MAX_NAMED_ORDERS)
        if span.downtime:
            breakdown = BreakdownLabel(span.downtime.machine, span.downtime.reason).describe()
            return f"{breakdown}, which holds up {orders} ahead of it at {stage}" if orders else breakdown
        reason = f" ({span.detail})" if span.detail else ""
        breakdowns = _join_names((label.describe() for label in self.breakdowns), MAX_NAMED_BREAKDOWNS)
        made_longer = f", made longer by {breakdowns}" if breakdowns else ""
        phrases = {
            **CLOSED_TIME_PHRASES,
            "work": f"work at {stage}",
            "batches": f"work at {stage}, for whose batches {span.detail} waits",
            "overrun": f"work beyond the standard time at {stage}",
            "paused": f"work set aside at {stage}",
            "transport": f"the wait for cooling or transport before {stage}",
            "release": "the wait for its release date",
            "not_before": f"the wait for the date before which {stage} must not begin",
            "rework": f"rework at {stage}",
            "queue": f"the queue at {stage} behind {orders}{made_longer}",
            "sequence": f"{machine} kept free for {orders} ahead of it{made_longer}",
            "changeover": f"changeovers on {machine} for {orders}" if orders else f"the changeover on {machine}",
            "unbroken": f"the wait for a shift with room for {stage}, which must not pause",
            "maintenance": f"maintenance of {machine}{reason}",
            "closure": f"a closure{reason}",
            "unknown": f"earlier waiting for {stage}{made_longer}",
        }
        return phrases[span.cause]


def group_into_waits(order: Order, spans: Iterable[StepSpan], now: int) -> list[Wait]:
    """Group the spans of each step by cause. Past and future stay apart, as do own and other orders' changeovers."""
    waits: dict[object, Wait] = {}
    for step, machine, span in spans:
        key = span.start < now, step, machine, span.occupant is None, span.cause, span.detail, span.downtime
        if key not in waits:
            waits[key] = Wait(step, order.steps[step].stage, machine, span)
        wait = waits[key]
        wait.end = span.end
        wait.duration += span.end - span.start
        order_ahead = span.occupant_order
        if order_ahead is not None:
            wait.orders_ahead[order_ahead] = None
    return list(waits.values())


def _join_names(names: Iterable[str], limit: int) -> str:
    """Return "a, b and c". Two or more names beyond the limit are only counted: "a, b and 2 more"."""
    shown = list(names)
    if len(shown) > limit + 1:
        shown[limit:] = [f"{len(shown) - limit} more"]
    if len(shown) < 2:
        return "".join(shown)
    return f"{', '.join(shown[:-1])} and {shown[-1]}"
