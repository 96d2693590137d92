"""Decides which orders are at risk of being late, and when that is worth an alarm.

An order turns risky when its chance of being on time is clearly below a threshold. It is safe again only when the
chance is clearly above the point halfway from that threshold to 1. This hysteresis keeps sampling noise from raising
one alarm after another.
"""

from collections.abc import Sequence
from datetime import datetime
from math import sqrt
from typing import NamedTuple, Self

from ...shop.errors import StrictModel
from ...shop.messages.dispatch import Alarm
from ...shop.messages.risk import OrderRisk, RiskReport
from ...shop.values import format_duration, to_ms

DEFAULT_THRESHOLD = 0.7
"""The chance of being on time below which an order is risky."""
STANDARD_ERRORS = 1.64
"""How far an estimated chance must be past a threshold. The true chance is then past it 19 times in 20."""
COOLDOWN_SHARE = 0.25
"""An order gets another alarm only after it has been safe for this share of the time that it then had left."""
MAX_SEPARATE_ALARMS = 5
"""If more orders than this turn risky at once, they share one alarm."""
MAX_NAMED_ORDERS = 10
"""How many orders a shared alarm names."""


class RiskEvaluation(NamedTuple):
    """The next alert state, the report with `risky` filled in, and the alarms to raise or to clear."""

    state: RiskAlertState
    report: RiskReport
    alarms: list[Alarm]


class RiskAlertState(StrictModel):
    """The orders that have had an alarm. The daemon stores it, so its field names are a stored form."""

    risky: tuple[str, ...] = ()
    recovering: dict[str, int] = {}  # noqa: RUF012  (pydantic copies it)
    """The orders that are safe again, each with the end of its cooldown."""
    standing: tuple[str, ...] = ()
    """The risky orders that have had an alarm of their own, which is still to be cleared."""

    @classmethod
    def from_report(cls, report: RiskReport, threshold: float = DEFAULT_THRESHOLD) -> Self:
        """Rebuild a lost state. Every order that may be risky now is taken to have had its alarm."""
        orders = report["orders"]
        risky = [order["order_id"] for order in orders if order["chance"] is not None and order["chance"] < threshold]
        return cls(risky=tuple(risky), standing=tuple(risky))

    def evaluate(self, report: RiskReport, threshold: float = DEFAULT_THRESHOLD) -> RiskEvaluation:
        """Judge the orders of a new report. A threshold of 0 turns the alarms off.

        An order without a chance, such as one on hold, keeps its state.
        """
        now = _parse_instant(report["generated_at"])
        risky_below, safe_from = _hysteresis_limits(threshold, report["runs"])
        was_risky = set(self.risky)
        risky = []
        recovering = {}
        newly_risky = []
        for order in report["orders"]:
            if order["due"] is None or not threshold:
                continue
            order_id = order["order_id"]
            chance = order["chance"]
            cooldown_end = self.recovering.get(order_id, now)
            if order_id in was_risky:
                if chance is not None and chance >= safe_from:
                    time_left = _parse_instant(order["due"]) - now
                    recovering[order_id] = now + max(1, round(COOLDOWN_SHARE * time_left))
                else:
                    risky.append(order_id)
            elif chance is not None and chance < risky_below:
                risky.append(order_id)
                if cooldown_end <= now:
                    newly_risky.append(order)
            elif cooldown_end > now:
                recovering[order_id] = cooldown_end

        risky_ids = set(risky)
        marked_report = report.copy()
        marked_report["orders"] = [{**order, "risky": order["order_id"] in risky_ids} for order in report["orders"]]
        raised = _build_alarms(newly_risky, now)
        open_ids = {order["order_id"] for order in report["orders"]}
        cleared = [
            _build_cleared_alarm(order_id, is_open=order_id in open_ids)
            for order_id in self.standing
            if order_id not in risky_ids
        ]
        standing = [order_id for order_id in self.standing if order_id in risky_ids]
        standing += [alarm["order_id"] for alarm in raised if "order_id" in alarm]
        state = RiskAlertState(risky=tuple(risky), recovering=recovering, standing=tuple(standing))
        return RiskEvaluation(state, marked_report, cleared + raised)


def _hysteresis_limits(threshold: float, replications: int) -> tuple[float, float]:
    """Return the estimated chance below which an order turns risky, and that from which it is safe again.

    However few the replications, each limit stays at most halfway from its threshold to 0 or 1, and so within reach.
    """

    def margin(chance: float) -> float:
        return STANDARD_ERRORS * sqrt(chance * (1 - chance) / replications)

    safe_threshold = (1 + threshold) / 2
    risky_below = max(threshold - margin(threshold), threshold / 2)
    safe_from = min(safe_threshold + margin(safe_threshold), (1 + safe_threshold) / 2)
    return risky_below, safe_from


def _parse_instant(text: str) -> int:
    return to_ms(datetime.fromisoformat(text))


def _build_alarms(orders: Sequence[OrderRisk], now: int) -> list[Alarm]:
    if len(orders) > MAX_SEPARATE_ALARMS:
        return [Alarm(kind="at_risk", message=_describe_many(orders))]
    return [_build_order_alarm("at_risk", order["order_id"], _describe_one(order, now)) for order in orders]


def _build_cleared_alarm(order_id: str, *, is_open: bool) -> Alarm:
    news = "is no longer at risk of being late" if is_open else "was at risk of being late, and is no longer open"
    return _build_order_alarm("cleared", order_id, f"order {order_id!r} {news}")


def _build_order_alarm(kind: str, order_id: str, message: str) -> Alarm:
    return Alarm(kind=kind, message=message, alarm_id=f"at_risk/{order_id}", order_id=order_id)


def _describe_one(order: OrderRisk, now: int) -> str:
    assert order["due"] and order["planned_end"] and order["chance"] is not None
    order_id = order["order_id"]
    due = _parse_instant(order["due"])
    end = _parse_instant(order["planned_end"])
    gap = format_duration(abs(end - due))
    if due < now:
        return f"order {order_id!r} is overdue: it is planned to end {gap} late"
    planned = f"{gap} late" if end > due else f"only {gap} before it is due"
    return f"order {order_id!r} has a {order['chance']:.0%} chance of being on time: it is planned to end {planned}"


def _describe_many(orders: Sequence[OrderRisk]) -> str:
    names = ", ".join(repr(order["order_id"]) for order in orders[:MAX_NAMED_ORDERS])
    more = f" and {len(orders) - MAX_NAMED_ORDERS} more" if len(orders) > MAX_NAMED_ORDERS else ""
    return f"{len(orders)} orders are at risk of being late: {names}{more}"
