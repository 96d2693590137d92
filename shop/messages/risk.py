"""What is said about the future of orders: how sure their dates are, and what they wait for.

Times are RFC 3339 in the shop's zone, and lengths are in its time unit.
"""

from typing_extensions import TypedDict


class OrderRisk(TypedDict):
    """`end_50` and `end_90` are null for an order that is not planned, or that too many runs never finish.

    `chance` of being on time, from 0 to 1, is null without a due time or a plan. `risky` is the alarm's state.
    """

    order_id: str
    due: str | None
    planned_end: str | None
    end_50: str | None
    end_90: str | None
    chance: float | None
    risky: bool


class RiskReport(TypedDict):
    """Every open order, in order of arrival.

    `outcomes` counts the finished orders from whose record the dates were corrected, and `arrivals` says whether they
    allow for orders yet to come. `assumed` names the keys for which the shop file leaves some value to the default.
    """

    plan_id: int
    generated_at: str
    runs: int
    outcomes: int
    arrivals: bool
    assumed: list[str]
    orders: list[OrderRisk]
