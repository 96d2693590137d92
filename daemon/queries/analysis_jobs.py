"""The jobs of the analysis worker: risk, the causes of lateness, time studies, and reports on the past.

`QueryService` calls these functions by name. Each imports only what it needs, which keeps the worker small. `folder`
is the daemon's state folder.
"""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

from ...adapters.journal.folder import JOURNAL_FILE
from ...adapters.mqtt.codec import encode
from ...adapters.ports.queries import LatenessExplanations, NotFoundError
from ...analysis.lateness.critical_chain import explain_lateness
from ...analysis.lateness.spans import Downtime
from ...analysis.plan_snapshot import PlanSnapshot, unpack_shop
from ...shop.errors import InputError, describe_unknown, quote_value
from ...shop.messages.production import ReportQuery
from ...shop.messages.time_study import Evidence, Review, TimeStudy
from ...shop.plan import Plan

if TYPE_CHECKING:
    from ...adapters.tables.table import TableOptions
    from .journal_history import JournalHistory
    from .order_archive import OrderArchive
    from .production_history import ProductionHistory
    from .risk_forecaster import RiskBatch, RiskForecaster

MAX_ORDERS_IN_JSON = 100
"""The most finished orders in a report for a page. A file has them all."""


@cache
def _risk_forecaster(folder: Path) -> RiskForecaster:
    from .risk_forecaster import RiskForecaster

    return RiskForecaster(folder)


@cache
def _journal_history(folder: Path) -> JournalHistory:
    from .journal_history import JournalHistory

    return JournalHistory(folder)


@cache
def _production_history(folder: Path) -> ProductionHistory:
    from .production_history import ProductionHistory

    return ProductionHistory(folder / JOURNAL_FILE)


@cache
def _order_archive(folder: Path) -> OrderArchive:
    from .order_archive import OrderArchive

    return OrderArchive(folder / JOURNAL_FILE)


def run_risk_batch(folder: Path, snapshot: PlanSnapshot, risky_below: float) -> RiskBatch:
    """Run one batch of replications of the plan."""
    return _risk_forecaster(folder).run_batch(snapshot, risky_below)


def save_calibration(folder: Path) -> None:
    """Save the calibration of the risk forecasts now."""
    _risk_forecaster(folder).save_calibration()


def why_late(folder: Path, snapshot: PlanSnapshot, order_ids: Sequence[str], limit: int, first_only: bool) -> bytes:
    """Return the result of `explain_orders` as JSON, or only its first explanation, with the journal's breakdowns."""
    plan = snapshot.plan()
    since = min((order.received for order in plan.workload.floor.open_orders()), default=snapshot.now)
    # The journal may be ahead of the plan, and have a repair that the plan does not know of.
    downtimes = [each for each in _journal_history(folder).downtimes(since) if not _is_ongoing(each, plan)]
    explanations = explain_orders(plan, snapshot.plan_id, order_ids, limit, downtimes)
    return encode(explanations["orders"][0] if first_only else explanations)


def _is_ongoing(downtime: Downtime, plan: Plan) -> bool:
    state = plan.workload.floor.machines.get(downtime.machine)
    return state is not None and state.down_since == downtime.start


def explain_orders(
    plan: Plan, plan_id: int, order_ids: Sequence[str], limit: int, downtimes: Sequence[Downtime] = ()
) -> LatenessExplanations:
    """Explain why these orders are late, or with none given the `limit` orders that are latest.

    Raise NotFoundError if a given order is not open.
    """
    floor = plan.workload.floor
    for order_id in order_ids:
        order = floor.orders.get(order_id)
        if order is None:
            open_ids = (open_order.id for open_order in floor.open_orders())
            raise NotFoundError(f"order_id: {describe_unknown('order', order_id, open_ids)}")
        if order.closed is not None:
            state = "cancelled" if order.cancelled else "finished"
            raise NotFoundError(f"order_id: order {quote_value(order_id)} is {state}")
    tardiness = plan.tardiness
    chosen = list(dict.fromkeys(order_ids)) or sorted(tardiness, key=tardiness.__getitem__, reverse=True)[:limit]
    return LatenessExplanations(
        orders=explain_lateness(plan, plan_id, chosen, downtimes),
        late_orders=len(tardiness),
        time_unit=floor.shop.time_unit,
    )


def review_standards(folder: Path, packed_shop: str) -> Review:
    """Compare the shop's standard times with the times that the journal shows."""
    from ...analysis.time_study.review import review_times

    return review_times(_journal_history(folder).observations(), unpack_shop(packed_shop))


def find_evidence(folder: Path, packed_shop: str, finding_id: str) -> Evidence:
    """Return the observations behind a finding of the review, or raise NotFoundError."""
    from ...analysis.time_study.review import build_evidence

    observations = _journal_history(folder).observations()
    try:
        return build_evidence(observations, unpack_shop(packed_shop), finding_id)
    except InputError as error:
        raise NotFoundError(str(error)) from None


def study_times(
    packed_shop: str, data: bytes, name: str, options: dict[str, Any], table: TableOptions
) -> tuple[TimeStudy, list[str]]:
    """Return the stopwatch study of a file, and the notes on how the file was read."""
    from .stopwatch import StudyOptions, study_stopwatch_file

    notes: list[str] = []
    study = study_stopwatch_file(data, name, StudyOptions(**options), table, unpack_shop(packed_shop), notes.append)
    return study, notes


def production_report(folder: Path, query: ReportQuery, now: int, zone: ZoneInfo, suffix: str | None) -> bytes:
    """Return the report on past production as a file with this suffix, or with none as JSON."""
    from ...adapters.export.production_report import export_production_report

    report = _production_history(folder).report(query, now, zone)
    if suffix:
        return export_production_report(report, suffix)
    del report["orders"][MAX_ORDERS_IN_JSON:]
    return encode(report)


def search_orders(folder: Path, text: str, limit: int) -> bytes:
    """Return, as JSON, the kept orders that have each word of the text."""
    return encode(_order_archive(folder).search(text, limit))


def order_record(folder: Path, order_id: str) -> bytes:
    """Return an order's record as JSON, or raise NotFoundError."""
    return encode(_order_archive(folder).record(order_id))
