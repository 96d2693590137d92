"""Builds the data from which the board draws a plan. All times are epoch milliseconds."""

from collections.abc import Iterator
from typing import Any

from ...analysis.kpis import machine_times, plan_kpis
from ...shop.floor import Floor
from ...shop.order import Order, StepProgress
from ...shop.plan import Plan
from ...shop.values import DAY_MS, YEAR_MS, tidy_number
from ..dispatcher import Decision

COLUMNS = ("order", "step", "machine", "start", "end", "changeover_start", "changeover", "status", "pin", "done")
"""The fields of an operation. Operations are sent as rows and not as objects, because there are thousands.

`order` and `machine` are indexes into the view's lists. `pin` is 0 for none, 1 for a machine, 2 for a position too.
"""
# The view begins this long before the plan, and ends this long after it.
SHOWN_BEFORE_MS = 2 * DAY_MS
SHOWN_AFTER_MS = 14 * DAY_MS
# Shifts are given for no more of a plan than this.
MAX_SHOWN_PLAN_MS = 2 * YEAR_MS


def board_view(decision: Decision) -> dict[str, Any]:
    """Return everything that the board needs to draw a decision, ready to be encoded as JSON."""
    plan = decision.plan
    floor = plan.workload.floor
    shop = floor.shop
    now = plan.workload.now
    span_start = now - SHOWN_BEFORE_MS
    span_end = now + min(plan.makespan, MAX_SHOWN_PLAN_MS) + SHOWN_AFTER_MS
    # Machines with the same hours share one entry.
    calendars = list(dict.fromkeys(map(floor.calendar, shop.stage_of)))
    loads = {name: round(busy_ms / max(1, open_ms), 3) for name, (busy_ms, open_ms) in machine_times(plan).items()}
    periods = [period for period in _calendar_periods(floor) if period["end"] > span_start]
    return {
        "plan_id": decision.plan_id,
        "reason": decision.summary["reason"],
        "generated_at": now,
        "paused": floor.paused,
        "shop": {"name": shop.name, "timezone": shop.timezone, "time_unit": shop.time_unit},
        "products": {
            product.name: [[step.stage, shop.eligible_machines(step, product.name)] for step in product.route]
            for product in shop.products
        },
        "span": (span_start, span_end),
        "calendars": [calendar.windows(span_start, span_end) for calendar in calendars],
        "machines": [
            {
                "name": name,
                "stage": stage,
                "calendar": calendars.index(floor.calendar(name)),
                "load": loads[name],
                "state": floor.machines[name].published_state,
                "outage": _outage_view(floor, name, now),
            }
            for name, stage in shop.stage_of.items()
        ],
        "periods": sorted(periods, key=lambda period: period["start"]),
        "orders": [_order_view(plan, order) for order in floor.orders.values()],
        "columns": COLUMNS,
        "operations": list(_operation_rows(plan)),
        "figures": plan_kpis(plan),
    }


def _outage_view(floor: Floor, machine: str, now: int) -> dict[str, Any] | None:
    state = floor.machines[machine]
    if not state.down:
        return None
    end = floor.expected_up_at(machine, now)
    return {"start": state.down_since, "end": end, "reason": state.reason, "assumed": end != state.expected_up}


def _calendar_periods(floor: Floor) -> Iterator[dict[str, Any]]:
    """Yield all overtime, closures and maintenance. Those from the shop file have no `entry_id`."""
    shop = floor.shop
    for entry_id, exception in floor.calendar_exceptions.items():
        machines = [
            machine
            for machine, stage in shop.stage_of.items()
            if exception.machine in (None, machine) and exception.stage in (None, stage)
        ]
        yield {
            "entry_id": entry_id,
            "type": exception.type,
            "start": exception.start,
            "end": exception.end,
            "reason": exception.reason,
            "machine": exception.machine,
            "stage": exception.stage,
            "machines": machines,
        }
    for kind, periods in (("overtime", shop.overtime), ("closure", shop.closures), ("maintenance", shop.maintenance)):
        for period in periods:
            start, end = period.window(shop.zone)
            machines = [machine for machine, stage in shop.stage_of.items() if period.covers(stage, machine)]
            yield {"type": kind, "start": start, "end": end, "reason": period.reason, "machines": machines}


def _order_view(plan: Plan, order: Order) -> dict[str, Any]:
    end = plan.ends.get(order.id)
    if order.closed is not None:
        status = "cancelled" if order.cancelled else "done"
        end = None if order.cancelled else order.closed
    elif end is None:
        status = "held" if order.held else "unplanned"
    else:
        status = "running" if order.started else "planned"
    late_ms = 0
    if order.due is not None and not order.cancelled:
        late_ms = max(0, (end or plan.workload.now) - order.due)
    return {
        "id": order.id,
        "product": order.product,
        "quantity": tidy_number(order.quantity),
        "due": order.due,
        "release": order.release,
        "priority": order.priority,
        "held": order.held,
        "rush": order.rush,
        "pinned": any(progress.pinned_machine and progress.status != "done" for progress in order.steps),
        "status": status,
        "end": end,
        "late": late_ms,
        "shortfall": tidy_number(order.shortfall),
        "why": plan.workload.unplanned.get(order.id),
    }


def _operation_rows(plan: Plan) -> Iterator[tuple[object, ...]]:
    """Yield a row of `COLUMNS` for each step that was finished lately, and then for each machine's list in order."""
    floor = plan.workload.floor
    shown_from = plan.workload.now - SHOWN_BEFORE_MS
    order_index = {order_id: index for index, order_id in enumerate(floor.orders)}
    machine_index = {machine: index for index, machine in enumerate(floor.shop.stage_of)}
    for order in floor.orders.values():
        for step, progress in enumerate(order.steps):
            if (
                progress.started
                and progress.ended
                and progress.ended > shown_from
                and progress.machine in machine_index
            ):
                place = (order_index[order.id], step, machine_index[progress.machine])
                yield (*place, progress.started, progress.ended, 0, 0, "done", 0, tidy_number(progress.done))
    for machine, operations in plan.lists.items():
        for operation in operations:
            progress = floor.orders[operation.order_id].steps[operation.step]
            status = progress.status if progress.machine == machine else "waiting"
            start = operation.start
            if status == "running" and floor.machines[machine].down:
                status = "paused"
            elif status == "running":
                start = progress.started or start
            yield (
                order_index[operation.order_id],
                operation.step,
                machine_index[machine],
                start,
                operation.end,
                operation.changeover_start,
                operation.changeover,
                status,
                _pin_level(progress),
                tidy_number(progress.done),
            )


def _pin_level(progress: StepProgress) -> int:
    """Return the value of the `pin` column."""
    return bool(progress.pinned_machine) + progress.position_pinned
