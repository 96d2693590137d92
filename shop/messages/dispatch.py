"""What the daemon tells the outside, and how a plan becomes those messages."""

from collections.abc import Sequence
from typing import Literal, NotRequired

from typing_extensions import TypedDict

from ..floor import Order
from ..plan import Operation, Plan
from ..values import format_instant, tidy_number
from ..workload import Workload
from .reasons import PlanCause, ReasonCodes, build_reason_codes


class Ack(TypedDict):
    event_id: str | None
    status: Literal["accepted", "duplicate", "rejected"]
    error: str | None
    note: NotRequired[str]


# `from` is a keyword, so this one cannot be a class.
ItemChangeover = TypedDict("ItemChangeover", {"time": float, "start": str, "from": str | None, "to": str})


class Item(TypedDict):
    order_id: str
    product: str
    step: int
    stage: str
    quantity: float
    done: float
    changeover: ItemChangeover | None
    pinned: bool
    start: str
    end: str
    status: Literal["running", "paused", "ready", "waiting"]


class DispatchList(ReasonCodes):
    plan_id: int
    machine: str
    state: Literal["up", "down", "unknown"]
    expected_up: str | None
    reason: str
    generated_at: str
    items: list[Item]


class OrderStatus(TypedDict):
    order_id: str
    status: Literal["planned", "running", "done", "cancelled", "unplanned", "held"]
    expected_end: str | None
    late: bool
    shortfall: float


class Unplanned(TypedDict):
    order_id: str
    reason: str


class PlanSummary(ReasonCodes):
    plan_id: int
    reason: str
    generated_at: str
    open_orders: int
    makespan: float
    late_orders: int
    unplanned: list[Unplanned]
    paused: bool
    last_event_id: str | None


class Alarm(TypedDict):
    kind: str
    message: str


class Status(TypedDict):
    state: Literal["online", "offline"]


class Catalogue(TypedDict):
    name: str
    timezone: str
    products: list[str]


class Presence(TypedDict):
    action: Literal["ask", "claim", "answer"]
    instance: str
    host: str
    state: str
    since: int


def build_dispatch_lists(
    plan: Plan, plan_id: int, reason: str, length: int, causes: Sequence[PlanCause] = ()
) -> list[DispatchList]:
    floor, now = plan.workload.floor, plan.workload.now
    zone = floor.shop.zone
    codes = build_reason_codes(causes)
    return [
        DispatchList(
            plan_id=plan_id,
            machine=machine,
            state=floor.machines[machine].published_state,
            expected_up=format_instant(floor.up_at(machine, now), zone) if floor.machines[machine].down else None,
            reason=reason,
            **codes,
            generated_at=format_instant(now, zone),
            items=build_list_items(plan, machine, operations[:length]),
        )
        for machine, operations in plan.lists.items()
    ]


def build_list_items(plan: Plan, machine: str, operations: list[Operation]) -> list[Item]:
    workload, shop = plan.workload, plan.workload.floor.shop
    zone, family = shop.zone, workload.family.get(machine)
    items: list[Item] = []
    jobs, last_end, last_text = workload.jobs, None, ""
    for order_id, step, _, start, end, length, begins in operations:
        order, _, tasks = jobs[order_id]
        work, task = order.steps[step], tasks[step - tasks[0].step]
        status: Literal["running", "paused", "ready", "waiting"]
        if work.status == "waiting":
            status = "ready" if _has_arrived(workload, order_id, step) else "waiting"
        elif work.status == "running" and work.machine == machine and not workload.floor.machines[machine].down:
            status, start = "running", work.started or start
        else:
            status = "paused" if work.machine == machine else "ready"
        if (
            not items
            and machine in workload.busy
            and workload.floor.machines[machine].changeover_for == (order_id, step)
        ):
            # What is left of the changeover under way. The floor keeps only the family that it leads to.
            family, length, begins = None, workload.busy[machine], workload.floor.up_at(machine, workload.now)
        item: Item = {
            "order_id": order_id,
            "product": order.product,
            "step": step + 1,
            "stage": work.stage,
            "quantity": tidy_number(task.quantity),
            "done": tidy_number(work.done) if work.done else 0,
            "changeover": None,
            "pinned": work.pinned_machine is not None,
            "start": last_text if start == last_end else format_instant(start, zone),
            "end": format_instant(end, zone),
            "status": status,
        }
        if length:
            time, text = (
                tidy_number(length / shop.unit_ms),
                last_text if begins == last_end else format_instant(begins, zone),
            )
            item["changeover"] = {"time": time, "start": text, "from": family, "to": task.family}
        items.append(item)
        family, last_end, last_text = task.family, end, item["end"]
    return items


def _has_arrived(workload: Workload, order_id: str, step: int) -> bool:
    """Whether the order is there to be worked on, or the first transfer batch that the step needs."""
    _, ready, tasks = workload.jobs[order_id]
    if ahead := step - tasks[0].step:
        return tasks[ahead].overlaps and not tasks[ahead - 1].shares[tasks[ahead].batches_passed]
    return ready <= workload.now


def build_order_status(plan: Plan, order: Order) -> OrderStatus:
    status: Literal["planned", "running", "done", "cancelled", "unplanned", "held"]
    if order.cancelled:
        status, end = "cancelled", None
    elif order.closed is not None:
        status, end = "done", order.closed
    elif order.id in plan.ends:
        status, end = "running" if order.started else "planned", plan.ends[order.id]
    else:
        status, end = "held" if order.held else "unplanned", None
    return OrderStatus(
        order_id=order.id,
        status=status,
        expected_end=None if end is None else format_instant(end, plan.workload.floor.shop.zone),
        late=not order.cancelled and order.due is not None and (end or plan.workload.now) > order.due,
        shortfall=tidy_number(order.shortfall),
    )


def build_plan_summary(
    plan: Plan, plan_id: int, reason: str, last_event_id: str | None, causes: Sequence[PlanCause] = ()
) -> PlanSummary:
    workload, shop = plan.workload, plan.workload.floor.shop
    return PlanSummary(
        plan_id=plan_id,
        reason=reason,
        **build_reason_codes(causes),
        generated_at=format_instant(workload.now, shop.zone),
        open_orders=len(workload.jobs) + len(workload.unplanned),
        makespan=tidy_number(plan.makespan / shop.unit_ms),
        late_orders=len(plan.tardiness),
        unplanned=[Unplanned(order_id=order_id, reason=why) for order_id, why in workload.unplanned.items()],
        paused=workload.floor.paused,
        last_event_id=last_event_id,
    )
