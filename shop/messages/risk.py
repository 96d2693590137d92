"""Defines the risk report, which says how likely each order is to be on time.

Instants are RFC 3339 text in the shop's time zone.
"""

from typing import TypedDict


class OrderRisk(TypedDict):
    """The forecast for one order.

    It ends by `end_50` with a probability of 50%, and by `end_90` with 90%. Both are null if the order is not planned,
    or if too many simulation runs never finish it. `chance` is the probability of being on time, from 0 to 1; it is
    null without a due date or a plan. `risky` says that the order has raised an alarm and has not recovered.
    """

    order_id: str
    due: str | None
    planned_end: str | None
    end_50: str | None
    end_90: str | None
    chance: float | None
    risky: bool


class RiskReport(TypedDict):
    """The forecast for every open order, in order of arrival.

    `runs` is the number of simulation runs that it comes from. `outcomes` is the number of finished orders that were
    used to correct the dates. `arrivals` says whether the dates allow for future orders. `assumed` names the keys that
    the shop file leaves, wholly or in part, to their defaults.
    """

    plan_id: int
    generated_at: str
    runs: int
    outcomes: int
    arrivals: bool
    assumed: list[str]
    orders: list[OrderRisk]
