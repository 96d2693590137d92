"""What the daemon tells the outside, and how a plan becomes those messages."""

from typing import Literal
from zoneinfo import ZoneInfo

from typing_extensions import TypedDict

from flowdispatch.shop.floor import Order
from flowdispatch.shop.plan import Operation, Plan
from flowdispatch.shop.values import plain, rfc3339
from flowdispatch.shop.workload import Workload


class Ack(TypedDict):
    event_id: str | None
    status: Literal["accepted", "duplicate", "rejected"]
    error: str | None


class Item(TypedDict):
    order_id: str
    product: str
    stage: str
    quantity: float
    start: str
    end: str
    status: Literal["running", "paused", "ready", "waiting"]


class DispatchList(TypedDict):
    plan_id: int
    machine: str
    state: Literal["up", "down"]
    expected_up: str | None
    reason: str
    generated_at: str
    items: list[Item]


class OrderStatus(TypedDict):
    order_id: str
    status: Literal["planned", "running", "done", "cancelled", "unplanned"]
    expected_end: str | None
    late: bool


class Unplanned(TypedDict):
    order_id: str
    reason: str


class PlanSummary(TypedDict):
    plan_id: int
    reason: str
    generated_at: str
    open_orders: int
    makespan: float
    late_orders: int
    unplanned: list[Unplanned]
    last_event_id: str | None


class Alarm(TypedDict):
    kind: str
    message: str


class Status(TypedDict):
    state: Literal["online", "offline"]


def dispatch_lists(plan: Plan, plan_id: int, reason: str, length: int) -> list[DispatchList]:
    floor, now = plan.workload.floor, plan.workload.now
    zone = floor.shop.zone
    return [
        DispatchList(
            plan_id=plan_id,
            machine=machine,
            state="down" if floor.machines[machine].down else "up",
            expected_up=rfc3339(floor.up_at(machine, now), zone) if floor.machines[machine].down else None,
            reason=reason,
            generated_at=rfc3339(now, zone),
            items=[_item(plan.workload, operation, zone) for operation in operations[:length]],
        )
        for machine, operations in plan.lists.items()
    ]


def _item(workload: Workload, operation: Operation, zone: ZoneInfo) -> Item:
    order_id, step, machine, start, end, _, _ = operation
    order, ready, tasks = workload.jobs[order_id]
    work, ahead = order.work[step], step - tasks[0].step
    status: Literal["running", "paused", "ready", "waiting"]
    if work.status == "waiting":
        status = "waiting" if ahead or ready > workload.now else "ready"
    elif work.status == "running" and work.started and not workload.floor.machines[machine].down:
        status, start = "running", work.started
    else:
        status = "paused"
    return {
        "order_id": order_id,
        "product": order.product,
        "stage": work.stage,
        "quantity": plain(tasks[ahead].quantity),
        "start": rfc3339(start, zone),
        "end": rfc3339(end, zone),
        "status": status,
    }


def order_status(plan: Plan, order: Order) -> OrderStatus:
    status: Literal["planned", "running", "done", "cancelled", "unplanned"]
    if order.cancelled:
        status, end = "cancelled", None
    elif order.closed is not None:
        status, end = "done", order.closed
    elif order.id in plan.ends:
        status, end = "running" if order.started else "planned", plan.ends[order.id]
    else:
        status, end = "unplanned", None
    return OrderStatus(
        order_id=order.id,
        status=status,
        expected_end=None if end is None else rfc3339(end, plan.workload.floor.shop.zone),
        late=not order.cancelled and order.due is not None and (end or plan.workload.now) > order.due,
    )


def plan_summary(plan: Plan, plan_id: int, reason: str, last_event_id: str | None) -> PlanSummary:
    workload, shop = plan.workload, plan.workload.floor.shop
    return PlanSummary(
        plan_id=plan_id,
        reason=reason,
        generated_at=rfc3339(workload.now, shop.zone),
        open_orders=len(workload.jobs) + len(workload.unplanned),
        makespan=plain(plan.makespan / shop.unit),
        late_orders=len(plan.tardiness),
        unplanned=[Unplanned(order_id=order_id, reason=why) for order_id, why in workload.unplanned.items()],
        last_event_id=last_event_id,
    )
