"""Defines the messages that the daemon publishes, and builds them from a plan."""

from collections.abc import Sequence
from typing import Any, Literal, NotRequired, TypedDict

from ..order import Order
from ..plan import Operation, Plan
from ..running_work import FixedRun
from ..tasks import Job
from ..values import format_instant, tidy_number
from .reasons import PlanCause, ReasonCodes, build_reason_codes


class Ack(TypedDict):
    """The reply to an inbound message. `error` says why it was rejected."""

    event_id: str | None
    status: Literal["accepted", "duplicate", "rejected"]
    error: str | None
    note: NotRequired[str]


# `from` is a keyword, so this one cannot be a class.
ItemChangeover = TypedDict("ItemChangeover", {"time": float, "start": str, "from": str | None, "to": str})

_ItemStatus = Literal["running", "paused", "ready", "waiting"]
_OrderState = Literal["planned", "running", "done", "cancelled", "unplanned", "held"]


class DispatchItem(TypedDict):
    """One step of one order on a dispatch list. `step` counts from 1.

    `quantity` is what is left for this machine to make at this step. `done` and `scrap` are the pieces that the step
    has so far, on all machines. A `paused` item was started but stands still. A `ready` item can start. A `waiting`
    item waits for a date or for the step before.

    The order's texts, the product's `description` and the next station are there only if they have a value. The last
    step of a route has no `next_stage`.
    """

    order_id: str
    product: str
    step: int
    stage: str
    quantity: float
    done: float
    scrap: float
    changeover: ItemChangeover | None
    pinned: bool
    start: str
    end: str
    status: _ItemStatus
    customer: NotRequired[str]
    reference: NotRequired[str]
    note: NotRequired[str]
    description: NotRequired[str]
    next_stage: NotRequired[str]
    next_machine: NotRequired[str]


class DispatchList(ReasonCodes):
    """The work that one machine should do, in order. `reason` says why the plan was made."""

    plan_id: int
    machine: str
    state: Literal["up", "down", "unknown"]
    expected_up: str | None
    reason: str
    generated_at: str
    items: list[DispatchItem]


class OrderStatus(TypedDict):
    """The status and expected end of one order. `shortfall` is the quantity that will be missing because of scrap."""

    order_id: str
    status: _OrderState
    expected_end: str | None
    late: bool
    shortfall: float


class UnplannedOrder(TypedDict):
    """An open order that is not in the plan, with the reason."""

    order_id: str
    reason: str


class PlanSummary(ReasonCodes):
    """The key figures of the current plan. `makespan` is the time from now to its end, in the shop's time unit."""

    plan_id: int
    reason: str
    generated_at: str
    open_orders: int
    makespan: float
    late_orders: int
    unplanned: list[UnplannedOrder]
    paused: bool
    last_event_id: str | None


class Alarm(TypedDict):
    """A problem that needs a person's attention. `kind` is a fixed code, and `message` explains it in English.

    An alarm with an `alarm_id` stands until a message of the kind `cleared` has the same id. `remedy` is a planner's
    message that would undo its cause, if that cause was a mistake.
    """

    kind: str
    message: str
    alarm_id: NotRequired[str]
    order_id: NotRequired[str]
    remedy: NotRequired[dict[str, str | int | float]]


class DaemonStatus(TypedDict):
    """Whether the daemon is connected to the broker."""

    state: Literal["online", "offline"]


class Catalogue(TypedDict):
    """The shop's name, its time zone and the products that can be ordered."""

    name: str
    timezone: str
    products: list[str]


class Presence(TypedDict):
    """A message by which daemons find out whether another one uses the same topic prefix."""

    action: Literal["ask", "claim", "answer"]
    instance: str
    host: str
    state: str
    since: int


def build_dispatch_lists(
    plan: Plan, plan_id: int, reason: str, length: int, causes: Sequence[PlanCause] = ()
) -> list[DispatchList]:
    """Return the dispatch list of every machine, each with at most `length` items."""
    floor = plan.workload.floor
    now = plan.workload.now
    zone = floor.shop.zone
    codes = build_reason_codes(causes)
    return [
        DispatchList(
            plan_id=plan_id,
            machine=machine,
            state=floor.machines[machine].published_state,
            expected_up=format_instant(floor.expected_up_at(machine, now), zone)
            if floor.machines[machine].down
            else None,
            reason=reason,
            **codes,
            generated_at=format_instant(now, zone),
            items=build_list_items(plan, machine, length),
        )
        for machine, operations in plan.lists.items()
    ]


def build_list_items(plan: Plan, machine: str, length: int | None = None) -> list[DispatchItem]:
    """Return a machine's dispatch list, or its first `length` items. All running work comes first."""
    operations = plan.lists[machine]
    runs = plan.workload.fixed_runs.get(machine)
    if not runs:
        return _build_planned_items(plan, machine, operations[:length])
    # A fixed run and the planned rest of its step are one item.
    rests = {operation.id: operation for operation in operations if any(run.id == operation.id for run in runs)}
    shown = operations if length is None else operations[: length + len(rests)]
    planned = zip(shown, _build_planned_items(plan, machine, shown), strict=True)
    items = [_build_fixed_item(plan, run, rests.get(run.id)) for run in runs]
    items += [item for operation, item in planned if operation.id not in rests]
    return items[:length]


def _build_fixed_item(plan: Plan, run: FixedRun, rest: Operation | None) -> DispatchItem:
    floor = plan.workload.floor
    order = floor.orders[run.order_id]
    progress = order.steps[run.step]
    # The quantity of work on a finished step is only an assumption, so the list does not ask for it.
    quantity = 0 if progress.status == "done" else run.quantity + (plan.task(rest).quantity if rest else 0)
    item = DispatchItem(
        order_id=order.id,
        product=order.product,
        step=run.step + 1,
        stage=progress.stage,
        quantity=tidy_number(quantity),
        done=tidy_number(progress.done),
        scrap=tidy_number(progress.scrap),
        changeover=None,
        pinned=progress.pinned_machine == run.machine,
        start=format_instant(progress.work_on(run.machine).started or plan.workload.now, floor.shop.zone),
        end=format_instant(rest.end if rest else run.end, floor.shop.zone),
        status="paused" if floor.machines[run.machine].down else "running",
    )
    add_order_details(item, plan.routes.get(order.id), order, run.step)
    return item


def add_order_details(item: Any, route: Sequence[Operation] | None, order: Order, step: int) -> None:
    """Add the order's texts, the product's description and the next station to an item, where they have a value.

    `item` is a `DispatchItem`, or another dictionary with its keys. `route` has the order's planned operations, which
    are all its steps from the first open one on.
    """
    if order.customer:
        item["customer"] = order.customer
    if order.reference:
        item["reference"] = order.reference
    if order.note:
        item["note"] = order.note
    if description := order.definition.description:
        item["description"] = description
    next_step = step + 1
    if next_step == len(order.steps):
        return
    item["next_stage"] = order.steps[next_step].stage
    if route and next_step >= route[0].step:
        item["next_machine"] = route[next_step - route[0].step].machine
    elif machine := order.steps[next_step].machine:
        item["next_machine"] = machine


def _build_planned_items(plan: Plan, machine: str, operations: list[Operation]) -> list[DispatchItem]:
    """Return the list items for `operations`, which must be the first operations of a machine's list."""
    workload = plan.workload
    jobs = workload.jobs
    routes = plan.routes  # The check has built these already.
    shop = workload.floor.shop
    zone = shop.zone
    state = workload.floor.machines[machine]
    family = workload.family.get(machine)
    # An item often starts when the previous one ends, so that text is reused.
    previous_end = None
    previous_end_text = ""
    items: list[DispatchItem] = []
    for order_id, step, _, start, end, changeover_ms, changeover_start in operations:
        job = jobs[order_id]
        progress = job.order.steps[step]
        task = job.tasks[step - job.tasks[0].step]
        status: _ItemStatus
        if progress.status == "waiting":
            status = "ready" if _has_arrived(job, step, workload.now) else "waiting"
        elif (work := progress.work_on(machine)).status == "ended":
            status = "ready"
        elif work.status == "running" and not state.down:
            status = "running"
            start = work.started or start
        else:
            status = "paused"
        if not items and machine in workload.busy and state.changeover_for == (order_id, step):
            # Show what is left of the active changeover. The floor state keeps only the family that it leads to.
            family = None
            changeover_ms = workload.busy[machine]
            changeover_start = workload.floor.expected_up_at(machine, workload.now)
        item: DispatchItem = {
            "order_id": order_id,
            "product": job.order.product,
            "step": step + 1,
            "stage": progress.stage,
            "quantity": tidy_number(task.quantity),
            "done": tidy_number(progress.done) if progress.done else 0,
            "scrap": tidy_number(progress.scrap) if progress.scrap else 0,
            "changeover": None,
            "pinned": progress.pinned_machine is not None,
            "start": previous_end_text if start == previous_end else format_instant(start, zone),
            "end": format_instant(end, zone),
            "status": status,
        }
        if changeover_ms:
            follows_directly = changeover_start == previous_end
            item["changeover"] = {
                "time": tidy_number(changeover_ms / shop.unit_ms),
                "start": previous_end_text if follows_directly else format_instant(changeover_start, zone),
                "from": family,
                "to": task.family,
            }
        add_order_details(item, routes[order_id], job.order, step)
        items.append(item)
        family = task.family
        previous_end = end
        previous_end_text = item["end"]
    return items


def _has_arrived(job: Job, step: int, now: int) -> bool:
    """Return whether the order, or the next transfer batch that the step needs, is there to be worked on."""
    index = step - job.tasks[0].step
    if index == 0:
        return job.ready <= now
    task = job.tasks[index]
    return task.overlaps and task.not_before <= now and not job.tasks[index - 1].shares[task.batches_passed]


def build_order_status(plan: Plan, order: Order) -> OrderStatus:
    """Return the status message for an order, which may be open or closed."""
    status: _OrderState
    end = None
    if order.cancelled:
        status = "cancelled"
    elif order.closed is not None and order.is_running:
        status = "running"
        end = max(run.end for runs in plan.workload.fixed_runs.values() for run in runs if run.order_id == order.id)
    elif order.closed is not None:
        status = "done"
        end = order.closed
    elif order.id in plan.ends:
        status = "running" if order.started else "planned"
        end = plan.ends[order.id]
    else:
        status = "held" if order.held else "unplanned"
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
    """Return the summary message for a plan. `last_event_id` names the newest event that the plan reflects."""
    workload = plan.workload
    shop = workload.floor.shop
    return PlanSummary(
        plan_id=plan_id,
        reason=reason,
        **build_reason_codes(causes),
        generated_at=format_instant(workload.now, shop.zone),
        open_orders=len(workload.jobs) + len(workload.unplanned),
        makespan=tidy_number(plan.makespan / shop.unit_ms),
        late_orders=len(plan.tardiness),
        unplanned=[UnplannedOrder(order_id=order_id, reason=why) for order_id, why in workload.unplanned.items()],
        paused=workload.floor.paused,
        last_event_id=last_event_id,
    )
