"""The jobs of the solver worker: quotes, what-ifs and the master schedule.

`QueryService` calls these functions by name. Each gets the packed plan, the settings and the time first.
"""

from dataclasses import replace

from ...adapters.mqtt.codec import encode
from ...analysis.action_preview import PreviewResult, preview_action
from ...analysis.master_schedule import build_master_schedule
from ...analysis.plan_snapshot import PlanSnapshot
from ...analysis.query_context import QueryContext
from ...analysis.quote import QuoteResult, quote_order, warm_up
from ...analysis.what_if import evaluate_what_if
from ...shop.messages.order_actions import OrderAction
from ...shop.messages.queries import MasterScheduleQuery, PromiseQuery, WhatIfQuery
from ...shop.settings.sections import Settings


def prepare() -> None:
    """Load or compile the kernels. The worker calls this before it reports that it is ready."""
    warm_up()


def quote(snapshot: PlanSnapshot, settings: Settings, now: int, question: PromiseQuery) -> QuoteResult:
    """Return when a new order could be finished, with the plans behind that answer."""
    return quote_order(QueryContext.from_snapshot(snapshot, settings, now), question)


def what_if(snapshot: PlanSnapshot, settings: Settings, now: int, question: WhatIfQuery, committed: list[str]) -> bytes:
    """Return, as JSON, what the changes would do to the plan. `committed` names the orders with a quoted due date."""
    context = QueryContext.from_snapshot(snapshot, settings, now)
    # The list comes from the present floor, which may be ahead of the snapshot.
    known = [order_id for order_id in committed if order_id in context.floor.orders]
    return encode(evaluate_what_if(replace(context, committed=known), question))


def master_schedule(
    snapshot: PlanSnapshot, settings: Settings, now: int, question: MasterScheduleQuery, suffix: str | None
) -> bytes:
    """Return the master schedule as a file with this suffix, or with none as JSON."""
    schedule = build_master_schedule(QueryContext.from_snapshot(snapshot, settings, now), question)
    if suffix is None:
        return encode(schedule)
    from ...adapters.export.master_schedule import export_master_schedule

    return export_master_schedule(schedule, suffix)


def preview(
    snapshot: PlanSnapshot, settings: Settings, now: int, action: OrderAction, committed: list[str]
) -> PreviewResult:
    """Return what an action would do to the plan, with the plan behind that answer."""
    context = QueryContext.from_snapshot(snapshot, settings, now)
    known = [order_id for order_id in committed if order_id in context.floor.orders]
    return preview_action(replace(context, committed=known), action)
