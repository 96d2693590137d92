"""The jobs of the worker without the solver: risk, why late and time studies. Each loads only what it needs."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...adapters.mqtt.codec import encode
from ...adapters.ports.queries import NotFoundError, Whys
from ...analysis.lateness.critical_chain import explain_lateness
from ...analysis.lateness.spans import Downtime
from ...analysis.plan_snapshot import PlanSnapshot, unpack_shop
from ...shop.errors import InputError, describe_unknown, quote_value
from ...shop.messages.time_study import Evidence, Review, TimeStudy
from ...shop.plan import Plan

if TYPE_CHECKING:
    from ...adapters.tables.table import TableOptions
    from .journal_history import JournalHistory
    from .risk_forecaster import RiskBatch, RiskForecaster


@cache
def _outlook(folder: Path) -> "RiskForecaster":
    from .risk_forecaster import RiskForecaster

    return RiskForecaster(folder)


@cache
def _hindsight(folder: Path) -> "JournalHistory":
    from .journal_history import JournalHistory

    return JournalHistory(folder)


def risk(folder: Path, parcel: PlanSnapshot, below: float) -> "RiskBatch":
    return _outlook(folder).advance(parcel, below)


def store(folder: Path) -> None:
    _outlook(folder).store()


def why(folder: Path, parcel: PlanSnapshot, order_ids: Sequence[str], limit: int, alone: bool) -> bytes:
    plan = parcel.plan()
    since = min((order.received for order in plan.workload.floor.open_orders()), default=parcel.now)
    stops = [stop for stop in _hindsight(folder).stops(since) if not _still_down(plan, stop)]
    found = explain_orders(plan, parcel.plan_id, order_ids, limit, stops)
    return encode(found["orders"][0] if alone else found)


def _still_down(plan: Plan, stop: Downtime) -> bool:
    """The journal may be ahead of the plan."""
    state = plan.workload.floor.machines.get(stop.machine)
    return state is not None and state.down_since == stop.start


def explain_orders(
    plan: Plan, plan_id: int, order_ids: Sequence[str], limit: int, stops: Sequence[Downtime] = ()
) -> Whys:
    """These orders, or else the latest ones."""
    floor, late = plan.workload.floor, plan.tardiness
    for name in order_ids:
        if name not in floor.orders:
            raise NotFoundError(
                f"order_id: {describe_unknown('order', name, (order.id for order in floor.open_orders()))}"
            )
        if (order := floor.orders[name]).closed is not None:
            raise NotFoundError(
                f"order_id: order {quote_value(name)} is {'cancelled' if order.cancelled else 'finished'}"
            )
    names = list(dict.fromkeys(order_ids)) or sorted(late, key=late.__getitem__, reverse=True)[:limit]
    return Whys(
        orders=explain_lateness(plan, plan_id, names, stops), late_orders=len(late), time_unit=floor.shop.time_unit
    )


def review_times(folder: Path, shop: str) -> Review:
    from ...analysis.time_study.review import review_times

    return review_times(_hindsight(folder).observations(), unpack_shop(shop))


def evidence_for(folder: Path, shop: str, finding_id: str) -> Evidence:
    from ...analysis.time_study.review import evidence_for

    seen = _hindsight(folder).observations()
    try:
        return evidence_for(seen, unpack_shop(shop), finding_id)
    except InputError as error:
        raise NotFoundError(str(error)) from None


def stopwatch(
    shop: str, data: bytes, name: str, options: dict[str, Any], table: "TableOptions"
) -> tuple[TimeStudy, list[str]]:
    from .stopwatch import StudyOptions, study_stopwatch_file

    notes: list[str] = []
    return study_stopwatch_file(data, name, StudyOptions(**options), table, unpack_shop(shop), notes.append), notes
