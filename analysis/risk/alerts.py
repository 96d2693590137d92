"""Which orders are at risk, and when that is worth an alarm."""

from datetime import datetime
from math import sqrt
from typing import Self

from ...shop.errors import StrictModel
from ...shop.messages.dispatch import Alarm
from ...shop.messages.risk import OrderRisk, RiskReport
from ...shop.values import format_duration, to_ms

BELOW = 0.7
"""The chance of being on time under which an order is risky. It is safe again halfway from there to 1."""
SURE = 1.64
"""The standard errors by which a chance must be past a line: it is then past it 19 times in 20."""
RESPITE = 0.25
"""An order gets another alarm only after it has been safe for this share of the time that it then had left."""
SINGLY, NAMED = 5, 10


class RiskAlertState(StrictModel):
    """`recovering` holds the orders that have had an alarm and are safe now, each with the end of its respite."""

    risky: tuple[str, ...] = ()
    recovering: dict[str, int] = {}  # noqa: RUF012  (pydantic copies it)

    @classmethod
    def from_report(cls, report: RiskReport, below: float = BELOW) -> Self:
        """For a start that has lost its vigil: whatever may be risky now is taken to have had its alarm."""
        chances = ((order["order_id"], order["chance"]) for order in report["orders"])
        return cls(risky=tuple(name for name, chance in chances if chance is not None and chance < below))

    def evaluate(self, report: RiskReport, below: float = BELOW) -> tuple["RiskAlertState", RiskReport, list[Alarm]]:
        """The new vigil, the report with `risky` filled in, and the alarms. A hold changes nothing about an order."""
        now, before, safe = _instant(report["generated_at"]), set(self.risky), (1 + below) / 2
        under, over = (line + sign * SURE * _error(line, report["runs"]) for line, sign in ((below, -1), (safe, 1)))
        risky, recovering, turned = [], {}, []
        for order in report["orders"]:
            name, chance = order["order_id"], order["chance"]
            if order["due"] is None or not below:
                continue
            due, respite = _instant(order["due"]), self.recovering.get(name, now)
            if name in before and chance is not None and chance >= min(over, (1 + safe) / 2):
                recovering[name] = now + max(1, round(RESPITE * (due - now)))
            elif name in before:
                risky.append(name)
            elif chance is not None and chance < max(under, below / 2):
                risky.append(name)
                if respite <= now:
                    turned.append(order)
            elif respite > now:
                recovering[name] = respite
        marked, shown = set(risky), report.copy()
        shown["orders"] = [{**order, "risky": order["order_id"] in marked} for order in report["orders"]]
        messages = [_several(turned)] if len(turned) > SINGLY else [_one(order, now) for order in turned]
        alarms = [Alarm(kind="at_risk", message=message) for message in messages]
        return RiskAlertState(risky=tuple(risky), recovering=recovering), shown, alarms


def _instant(text: str) -> int:
    return to_ms(datetime.fromisoformat(text))


def _error(chance: float, runs: int) -> float:
    return sqrt(chance * (1 - chance) / runs)


def _one(order: OrderRisk, now: int) -> str:
    assert order["due"] and order["planned_end"] and order["chance"] is not None
    name, due, end = order["order_id"], _instant(order["due"]), _instant(order["planned_end"])
    gap = format_duration(abs(end - due))
    if due < now:
        return f"order {name!r} is overdue: it is planned to end {gap} late"
    planned = f"{gap} late" if end > due else f"only {gap} before it is due"
    return f"order {name!r} has a {order['chance']:.0%} chance of being on time: it is planned to end {planned}"


def _several(orders: list[OrderRisk]) -> str:
    names = ", ".join(repr(order["order_id"]) for order in orders[:NAMED])
    more = f" and {len(orders) - NAMED} more" if len(orders) > NAMED else ""
    return f"{len(orders)} orders are at risk of being late: {names}{more}"
