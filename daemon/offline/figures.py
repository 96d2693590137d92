"""A plan as plain data: numbers in the shop's time unit, counted from the plan's start."""

from datetime import tzinfo
from typing import Any

from flowdispatch.shop.plan import Plan
from flowdispatch.shop.values import plain, rfc3339
from flowdispatch.solver.api import Result


def in_unit(plan: Plan, milliseconds: float) -> float:
    return plain(milliseconds / plan.workload.floor.shop.unit)


def operation_rows(plan: Plan, zone: tzinfo | None = None) -> list[dict[str, Any]]:
    """The operations in start order. With a `zone` they also carry their times on its wall clock."""
    now = plan.workload.now
    return [
        {
            "order_id": operation.order_id,
            "stage": plan.task(operation).stage,
            "machine": operation.machine,
            "start": in_unit(plan, operation.start - now),
            "end": in_unit(plan, operation.end - now),
        }
        | ({"start_at": rfc3339(operation.start, zone), "end_at": rfc3339(operation.end, zone)} if zone else {})
        for operation in plan.operations
    ]


def as_json(result: Result, zone: tzinfo | None = None) -> dict[str, Any]:
    """What `--json` prints. `unplanned` is there only if some order is."""
    plan = result.plan
    unplanned = [{"order_id": order_id, "reason": reason} for order_id, reason in plan.workload.unplanned.items()]
    return {
        "method": result.method,
        "makespan": in_unit(plan, plan.makespan),
        "mean_flow_time": in_unit(plan, plan.mean_flow_time),
        "total_tardiness": in_unit(plan, sum(plan.tardiness.values())),
        "sequence": list(result.sequence),
        "operations": operation_rows(plan, zone),
    } | ({"unplanned": unplanned} if unplanned else {})
