"""The figures by which a planner judges a plan. Lengths of time are milliseconds."""

from typing import Any

from ..shop.plan import Plan


def machine_times(plan: Plan) -> dict[str, tuple[int, int]]:
    """Each machine's time on work and changeovers, and its open time up to the plan's end."""
    now, floor = plan.workload.now, plan.workload.floor
    end = now + plan.makespan
    return {
        machine: (
            sum(plan.task(operation).work[machine] + operation.changeover for operation in operations),
            floor.calendar(machine).open_time(now, end),
        )
        for machine, operations in plan.lists.items()
    }


def bottleneck(plan: Plan) -> dict[str, Any] | None:
    """The stage whose machines are busy for the largest share of their open time."""
    times, loads = machine_times(plan), {}
    for stage, machines in plan.workload.floor.shop.machines_of.items():
        busy, opened = (sum(column) for column in zip(*(times[machine] for machine in machines), strict=True))
        loads[stage] = busy / max(1, opened)
    stage = max(loads, key=loads.__getitem__)
    return {"stage": stage, "load": round(loads[stage], 4)} if loads[stage] else None


def plan_kpis(plan: Plan) -> dict[str, Any]:
    return {
        "makespan": plan.makespan,
        "end": plan.workload.now + plan.makespan,
        "orders": len(plan.ends),
        "late_orders": len(plan.tardiness),
        "tardiness": sum(plan.tardiness.values()),
        "flow_time": round(plan.mean_flow_time),
        "changeover_time": changeover_time(plan),
        "utilisation": round(utilisation(plan), 4),
        "bottleneck": bottleneck(plan),
    }


def changeover_time(plan: Plan) -> int:
    return sum(operation.changeover for operation in plan.operations)


def utilisation(plan: Plan) -> float:
    """The share of all machines' open time, up to the plan's end, in which they work."""
    work = sum(plan.task(operation).work[operation.machine] for operation in plan.operations)
    now, floor = plan.workload.now, plan.workload.floor
    return work / max(1, sum(floor.calendar(machine).open_time(now, now + plan.makespan) for machine in plan.lists))
