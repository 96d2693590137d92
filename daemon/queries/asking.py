"""The jobs of the worker that has the solver: promises, what-ifs and the master schedule."""

from dataclasses import replace

from ...adapters.mqtt.codec import encode
from ...analysis.master_schedule import build_master_schedule
from ...analysis.plan_snapshot import PlanSnapshot
from ...analysis.query_context import QueryContext
from ...analysis.quote import QuoteResult, quote_order, warm_up
from ...analysis.what_if import evaluate_what_if as compared
from ...shop.messages.queries import MasterQuestion, PromiseQuestion, WhatIfQuestion
from ...shop.settings.sections import Settings

prepare = warm_up


def promise(parcel: PlanSnapshot, settings: Settings, now: int, question: PromiseQuestion) -> QuoteResult:
    return quote_order(QueryContext.from_snapshot(parcel, settings, now), question)


def what_if(parcel: PlanSnapshot, settings: Settings, now: int, question: WhatIfQuestion, promised: list[str]) -> bytes:
    situation = QueryContext.from_snapshot(parcel, settings, now)
    kept = [name for name in promised if name in situation.floor.orders]
    return encode(compared(replace(situation, committed=kept), question))


def master(parcel: PlanSnapshot, settings: Settings, now: int, question: MasterQuestion, suffix: str | None) -> bytes:
    schedule = build_master_schedule(QueryContext.from_snapshot(parcel, settings, now), question)
    if suffix is None:
        return encode(schedule)
    from ...adapters.export.master_schedule import export_master_schedule

    return export_master_schedule(schedule, suffix)
