"""A plan as the board draws it. Times are epoch milliseconds, and operations are rows, since there are thousands."""

from collections.abc import Iterator
from typing import Any

from ...analysis.kpis import machine_times, plan_kpis
from ...shop.floor import Floor, Order
from ...shop.plan import Plan
from ...shop.values import DAY, YEAR, tidy_number
from ..dispatcher import Decision

COLUMNS = ("order", "step", "machine", "start", "end", "changeover_start", "changeover", "status", "pin", "done")
"""`order` and `machine` count in their lists. `pin` is 1 for a machine, and 2 for a position too."""
BEFORE, AFTER = 2 * DAY, 14 * DAY
"""How far beyond the plan the shifts are given."""


def board_view(decision: Decision) -> dict[str, Any]:
    plan = decision.plan
    floor, now = plan.workload.floor, plan.workload.now
    shop, times = floor.shop, machine_times(plan)
    span = now - BEFORE, now + min(plan.makespan, 2 * YEAR) + AFTER
    calendars = list(dict.fromkeys(map(floor.calendar, shop.stage_of)))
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
        "span": span,
        "calendars": [calendar.windows(*span) for calendar in calendars],
        "machines": [
            {
                "name": name,
                "stage": stage,
                "calendar": calendars.index(floor.calendar(name)),
                "load": round(times[name][0] / max(1, times[name][1]), 3),
                "state": floor.machines[name].published_state,
                "outage": _outage(floor, name, now),
            }
            for name, stage in shop.stage_of.items()
        ],
        "periods": sorted((each for each in _periods(floor) if each["end"] > span[0]), key=lambda each: each["start"]),
        "orders": [_order(plan, order) for order in floor.orders.values()],
        "columns": COLUMNS,
        "operations": list(_operations(plan)),
        "figures": plan_kpis(plan),
    }


def _outage(floor: Floor, machine: str, now: int) -> dict[str, Any] | None:
    state = floor.machines[machine]
    if not state.down:
        return None
    end = floor.up_at(machine, now)
    return {"start": state.down_since, "end": end, "reason": state.reason, "assumed": end != state.expected_up}


def _periods(floor: Floor) -> Iterator[dict[str, Any]]:
    """Those of the shop file have no `entry_id`."""
    shop = floor.shop
    for entry_id, entry in floor.calendar_exceptions.items():
        yield {
            "entry_id": entry_id,
            "type": entry.type,
            "start": entry.start,
            "end": entry.end,
            "reason": entry.reason,
            "machine": entry.machine,
            "stage": entry.stage,
            "machines": [
                m for m, at in shop.stage_of.items() if entry.machine in (None, m) and entry.stage in (None, at)
            ],
        }
    for kind, periods in (("overtime", shop.overtime), ("closure", shop.closures), ("maintenance", shop.maintenance)):
        for period in periods:
            start, end = period.window(shop.zone)
            machines = [machine for machine, stage in shop.stage_of.items() if period.covers(stage, machine)]
            yield {"type": kind, "start": start, "end": end, "reason": period.reason, "machines": machines}


def _order(plan: Plan, order: Order) -> dict[str, Any]:
    end = plan.ends.get(order.id)
    if order.closed is not None:
        status, end = ("cancelled", None) if order.cancelled else ("done", order.closed)
    elif end is None:
        status = "held" if order.held else "unplanned"
    else:
        status = "running" if order.started else "planned"
    late = 0 if order.cancelled or order.due is None else max(0, (end or plan.workload.now) - order.due)
    return {
        "id": order.id,
        "product": order.product,
        "quantity": tidy_number(order.quantity),
        "due": order.due,
        "release": order.release,
        "priority": order.priority,
        "held": order.held,
        "rush": order.rush,
        "pinned": any(work.pinned_machine and work.status != "done" for work in order.steps),
        "status": status,
        "end": end,
        "late": late,
        "shortfall": tidy_number(order.shortfall),
        "why": plan.workload.unplanned.get(order.id),
    }


def _operations(plan: Plan) -> Iterator[tuple[object, ...]]:
    """What was done lately, and then each machine's list in its order."""
    floor, now = plan.workload.floor, plan.workload.now
    orders, machines = ({name: n for n, name in enumerate(names)} for names in (floor.orders, floor.shop.stage_of))
    for order in floor.orders.values():
        for step, work in enumerate(order.steps):
            if work.started and work.ended and work.ended > now - BEFORE and work.machine in machines:
                place = orders[order.id], step, machines[work.machine]
                yield *place, work.started, work.ended, 0, 0, "done", 0, tidy_number(work.done)
    for operations in plan.lists.values():
        for order_id, step, machine, start, end, changeover, begins in operations:
            work = floor.orders[order_id].steps[step]
            status = work.status if work.machine == machine else "waiting"
            if status == "running" and floor.machines[machine].down:
                status = "paused"
            elif status == "running":
                start = work.started or start
            place, pin = (orders[order_id], step, machines[machine]), bool(work.pinned_machine) + work.position_pinned
            yield *place, start, end, begins, changeover, status, pin, tidy_number(work.done)
