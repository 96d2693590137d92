"""Builds the tables that an ERP reads back: each order's and each step's planned dates and reported quantities."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import NamedTuple

from ...shop.messages.dispatch import build_order_status
from ...shop.order import Order
from ...shop.plan import Plan
from ...shop.values import SECOND_MS, tidy_number, to_date_or_datetime, to_datetime


class OperationRecord(NamedTuple):
    """One step of one order. The fields are the columns of the table."""

    order_id: str
    step: int
    number: int | None
    stage: str
    status: str
    machine: str | None
    planned_start: datetime | None
    planned_end: datetime | None
    actual_start: datetime | None
    actual_end: datetime | None
    reported: float
    done: float
    scrap: float
    remaining: float
    operator: str | None


class OrderRecord(NamedTuple):
    """One order. The fields are the columns of the table."""

    order_id: str
    product: str
    customer: str
    reference: str
    quantity: float
    status: str
    due: date | None
    planned_start: datetime | None
    planned_end: datetime | None
    closed: datetime | None
    late: str
    current_stage: str | None
    done: float
    scrap: float
    plan_id: int


def build_order_records(plan: Plan, plan_id: int, order: Order) -> tuple[OrderRecord, list[OperationRecord]]:
    """Return the record of an order of the plan's floor, and those of its steps."""
    operations = list(_build_operation_records(plan, order))
    status = build_order_status(plan, order)
    zone = plan.workload.floor.shop.zone
    is_open = order.closed is None
    record = OrderRecord(
        order_id=order.id,
        product=order.product,
        customer=order.customer,
        reference=order.reference,
        quantity=tidy_number(order.quantity),
        status=status["status"],
        due=None if order.due is None else to_date_or_datetime(order.due, zone, end_of_day=True),
        planned_start=min(filter(None, (each.planned_start for each in operations)), default=None),
        planned_end=_to_local_time(plan, plan.ends.get(order.id)),
        closed=_to_local_time(plan, order.closed),
        late="yes" if status["late"] else "no",
        current_stage=next((each.stage for each in operations if is_open and each.status != "done"), None),
        done=operations[-1].done,
        scrap=tidy_number(sum(each.scrap for each in operations)),
        plan_id=plan_id,
    )
    return record, operations


def _build_operation_records(plan: Plan, order: Order) -> Iterator[OperationRecord]:
    planned_by_step = {operation.step: operation for operation in plan.routes.get(order.id, ())}
    for step, progress in enumerate(order.steps):
        planned = planned_by_step.get(step)
        starts = [work.started for work in progress.work if work.started]
        yield OperationRecord(
            order_id=order.id,
            step=step + 1,
            number=order.route[step].number,
            stage=progress.stage,
            status=progress.status,
            machine=planned.machine if planned else progress.machine,
            planned_start=_to_local_time(plan, planned and planned.start),
            planned_end=_to_local_time(plan, planned and planned.end),
            actual_start=_to_local_time(plan, min(starts, default=None)),
            actual_end=_to_local_time(plan, progress.ended),
            reported=tidy_number(progress.reported),
            done=tidy_number(order.pieces_passed(step)),
            scrap=tidy_number(progress.scrap),
            remaining=0 if order.cancelled else tidy_number(order.quantity_left(step)),
            operator=", ".join(dict.fromkeys(work.operator for work in progress.work if work.operator)) or None,
        )


def _to_local_time(plan: Plan, instant: int | None) -> datetime | None:
    """Return an instant in the shop's zone, in whole seconds."""
    return None if instant is None else to_datetime(instant - instant % SECOND_MS, plan.workload.floor.shop.zone)
