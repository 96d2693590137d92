"""Defines and builds the answer to `GET /api/plan`."""

from typing import TypedDict

from ...shop.messages.dispatch import OrderStatus, PlanSummary, build_order_status
from ...shop.values import format_instant, tidy_number
from ..export.bars import find_past_work, list_fixed_runs
from ..ports.published_plan import PublishedPlan


class PlannedOperation(TypedDict):
    """One step of one order on a machine. Steps are counted from 1."""

    order_id: str
    product: str
    step: int
    stage: str
    machine: str
    start: str
    end: str


class FixedOperation(PlannedOperation):
    """Running work that keeps a machine busy before its planned operations, with the pieces that it is planned for."""

    quantity: float


class PastOperation(PlannedOperation):
    """A machine's last stretch of work on a step, with all good and spoilt pieces that it reported for that step."""

    done: float
    scrap: float
    operator: str | None


class WholePlan(PlanSummary):
    """A plan's summary with all its operations and orders.

    `operations` has one entry for each open step. `fixed_runs` is the other running work, such as that of a second
    machine on a step. `past_work` ended or was paused in the last two days.
    """

    operations: list[PlannedOperation]
    fixed_runs: list[FixedOperation]
    past_work: list[PastOperation]
    orders: list[OrderStatus]


def build_whole_plan(published: PublishedPlan) -> WholePlan:
    """Return a published plan with all its work and orders."""
    plan = published.plan
    orders = plan.workload.floor.orders
    zone = plan.workload.floor.shop.zone

    def describe(order_id: str, step: int, machine: str, start: int, end: int) -> PlannedOperation:
        return PlannedOperation(
            order_id=order_id,
            product=orders[order_id].product,
            step=step + 1,
            stage=orders[order_id].steps[step].stage,
            machine=machine,
            start=format_instant(start, zone),
            end=format_instant(end, zone),
        )

    return {
        **published.summary,
        "operations": [
            describe(each.order_id, each.step, each.machine, each.start, each.end) for each in plan.operations
        ],
        "fixed_runs": [
            FixedOperation(
                **describe(run.order_id, run.step, run.machine, plan.workload.now, run.end),
                quantity=tidy_number(run.quantity),
            )
            for run in list_fixed_runs(plan)
        ],
        "past_work": [
            PastOperation(
                **describe(past.order_id, past.step, past.work.machine, past.start, past.end),
                done=tidy_number(past.work.good),
                scrap=tidy_number(past.work.scrap),
                operator=past.work.operator,
            )
            for past in find_past_work(plan)
        ],
        "orders": [build_order_status(plan, order) for order in orders.values()],
    }
