"""The jobs of the worker without the solver: risk, why late and time studies. Each loads only what it needs."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flowdispatch.adapters.foresight import Missing, Whys
from flowdispatch.adapters.wire import encode
from flowdispatch.daemon.foresight.parcel import Parcel, shop_of
from flowdispatch.shop.errors import InputError, quoted, unknown
from flowdispatch.shop.findings import Evidence, Review, TimeStudy
from flowdispatch.shop.past import Stop
from flowdispatch.shop.plan import Plan
from flowdispatch.sim.lateness import why_late

if TYPE_CHECKING:
    from flowdispatch.adapters.tables import TableOptions
    from flowdispatch.daemon.foresight.hindsight import Hindsight
    from flowdispatch.daemon.foresight.outlook import Outlook, Portion


@cache
def _outlook(folder: Path) -> "Outlook":
    from flowdispatch.daemon.foresight.outlook import Outlook

    return Outlook(folder)


@cache
def _hindsight(folder: Path) -> "Hindsight":
    from flowdispatch.daemon.foresight.hindsight import Hindsight

    return Hindsight(folder)


def risk(folder: Path, parcel: Parcel, below: float) -> "Portion":
    return _outlook(folder).advance(parcel, below)


def store(folder: Path) -> None:
    _outlook(folder).store()


def why(folder: Path, parcel: Parcel, order_ids: Sequence[str], limit: int, alone: bool) -> bytes:
    plan = parcel.plan()
    since = min((order.received for order in plan.workload.floor.open_orders()), default=parcel.now)
    stops = [stop for stop in _hindsight(folder).stops(since) if not _still_down(plan, stop)]
    found = explained(plan, parcel.plan_id, order_ids, limit, stops)
    return encode(found["orders"][0] if alone else found)


def _still_down(plan: Plan, stop: Stop) -> bool:
    """The journal may be ahead of the plan."""
    state = plan.workload.floor.machines.get(stop.machine)
    return state is not None and state.down_since == stop.start


def explained(plan: Plan, plan_id: int, order_ids: Sequence[str], limit: int, stops: Sequence[Stop] = ()) -> Whys:
    """These orders, or else the latest ones."""
    floor, late = plan.workload.floor, plan.tardiness
    for name in order_ids:
        if name not in floor.orders:
            raise Missing(f"order_id: {unknown('order', name, (order.id for order in floor.open_orders()))}")
        if (order := floor.orders[name]).closed is not None:
            raise Missing(f"order_id: order {quoted(name)} is {'cancelled' if order.cancelled else 'finished'}")
    names = list(dict.fromkeys(order_ids)) or sorted(late, key=late.__getitem__, reverse=True)[:limit]
    return Whys(orders=why_late(plan, plan_id, names, stops), late_orders=len(late), time_unit=floor.shop.time_unit)


def review(folder: Path, shop: str) -> Review:
    from flowdispatch.daemon.times.review import review

    return review(_hindsight(folder).observations(), shop_of(shop))


def evidence(folder: Path, shop: str, finding_id: str) -> Evidence:
    from flowdispatch.daemon.times.review import evidence

    seen = _hindsight(folder).observations()
    try:
        return evidence(seen, shop_of(shop), finding_id)
    except InputError as error:
        raise Missing(str(error)) from None


def stopwatch(
    shop: str, data: bytes, name: str, options: dict[str, Any], table: "TableOptions"
) -> tuple[TimeStudy, list[str]]:
    from flowdispatch.daemon.stopwatch import StudyOptions, time_study

    notes: list[str] = []
    return time_study(data, name, StudyOptions(**options), table, shop_of(shop), notes.append), notes
