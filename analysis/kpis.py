"""Computes the key performance indicators of a plan. Lengths of time are milliseconds."""

from typing import Any, NamedTuple

from ..shop.plan import Plan


class MachineTimes(NamedTuple):
    """A machine's time on work and changeovers, and its open time up to the plan's end.

    A machine that runs several orders at once has that open time for each of its places.
    """

    busy: int
    open: int


def plan_kpis(plan: Plan) -> dict[str, Any]:
    """Return the indicators that the planning board shows."""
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


def machine_times(plan: Plan) -> dict[str, MachineTimes]:
    """Return the busy time and the open time of each machine."""
    return {
        machine: MachineTimes(
            busy=_working_time(plan, machine) + sum(operation.changeover for operation in operations),
            open=_capacity(plan, machine),
        )
        for machine, operations in plan.lists.items()
    }


def bottleneck(plan: Plan) -> dict[str, Any] | None:
    """Return the stage that is busy for the largest share of its open time, or None if there is no work."""
    times = machine_times(plan)
    loads = {}
    for stage, machines in plan.workload.floor.shop.machines_of.items():
        busy_time = sum(times[machine].busy for machine in machines)
        open_time = sum(times[machine].open for machine in machines)
        loads[stage] = busy_time / max(1, open_time)
    if not loads:
        return None
    busiest = max(loads, key=loads.__getitem__)
    return {"stage": busiest, "load": round(loads[busiest], 4)} if loads[busiest] else None


def changeover_time(plan: Plan) -> int:
    """Return the total length of the planned changeovers."""
    return sum(operation.changeover for operation in plan.operations)


def utilisation(plan: Plan) -> float:
    """Return the share of all machines' open time, up to the plan's end, in which they work."""
    work = sum(_working_time(plan, machine) for machine in plan.lists)
    return work / max(1, sum(_capacity(plan, machine) for machine in plan.lists))


def _working_time(plan: Plan, machine: str) -> int:
    """Return the time that a machine spends on its list, and on its fixed runs up to the plan's end."""
    listed = sum(plan.task(operation).work[machine] for operation in plan.lists[machine])
    runs = plan.workload.fixed_runs.get(machine)
    if not runs:
        return listed
    open_time = _open_time(plan, machine)
    return listed + sum(min(run.work_ms, open_time) for run in runs)


def _capacity(plan: Plan, machine: str) -> int:
    return plan.workload.floor.shop.machine[machine].concurrent * _open_time(plan, machine)


def _open_time(plan: Plan, machine: str) -> int:
    now = plan.workload.now
    return plan.workload.floor.calendar(machine).open_time(now, now + plan.makespan)
