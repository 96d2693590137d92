"""Checks a plan: SimPy machines work through their lists, and their times must equal the planned ones.

The machines act only on the order of their lists, never on the planned times.
They share no scheduling code with the solver.
"""

from ..shop.constraints import describe_operation, find_violation
from ..shop.horizon import BEYOND_HORIZON, placements_within_horizon
from ..shop.model import Shop
from ..shop.plan import Operation, Plan
from ..shop.values import DAY_MS, format_instant, tidy_number
from ..shop.workload import Workload
from .executor import NEVER, ExecutionModel

_OVERRUN_LIMIT_MS = 14 * DAY_MS
"""A machine that is still busy this long after the plan's end has failed the check, whatever it would do next."""


class PlanRejected(RuntimeError):
    """A solver's plan failed the check. That is a defect of the program, not of the input."""


def verify_plan(workload: Workload, proposal: Plan) -> Plan:
    """Check a solver's plan against the caller's own workload, and return the plan that may be published.

    Only the operations are taken from `proposal`, because a solver may have altered its copy of the problem. An order
    of `workload` may be left out only if it does not fit within the planning horizon. Raise PlanRejected for a fault.
    """
    operations = tuple(proposal.operations)
    planned = {operation.order_id for operation in operations}
    left_out = {order_id: BEYOND_HORIZON for order_id in workload.jobs if order_id not in planned}
    plan = Plan(workload.with_unplanned(left_out) if left_out else workload, operations)
    if fault := find_fault(plan):
        raise PlanRejected(fault)
    for order_id in left_out:
        if placements_within_horizon(plan, workload.jobs[order_id]):
            raise PlanRejected(f"order {order_id!r} is missing, although it can be planned")
    return plan


def find_fault(plan: Plan) -> str | None:
    """Return the first fault of a plan against its own workload, or None. A solver's plan needs `verify_plan`."""
    return find_violation(plan) or find_simulation_mismatch(plan)


def find_simulation_mismatch(plan: Plan) -> str | None:
    """Describe the first operation that the simulated shop does not do exactly as planned, or return None."""
    workload = plan.workload
    model = ExecutionModel(plan, horizon=workload.now + plan.makespan + _OVERRUN_LIMIT_MS)
    if len(model.numbers) != len(plan.operations):
        return "an operation is done twice in the simulation"

    execution = model.execute_as_planned()
    results = zip(
        plan.operations,
        execution.starts,
        execution.batch_ends,
        model.changeovers,
        execution.changeover_starts,
        strict=True,
    )
    for operation, start, ends, changeover, changeover_start in results:
        if start == NEVER:
            return f"{describe_operation(operation)} is never done in the simulation"
        order_id, step, machine, planned_start, planned_end, planned_changeover, planned_changeover_start = operation
        if (
            start != planned_start
            or ends[-1] != planned_end
            or changeover != planned_changeover
            or changeover_start != planned_changeover_start
        ):
            simulated_operation = Operation(order_id, step, machine, start, ends[-1], changeover, changeover_start)
            planned = _describe_times(operation, workload.floor.shop)
            simulated = _describe_times(simulated_operation, workload.floor.shop)
            return f"{describe_operation(operation)} is planned for {planned} but simulated for {simulated}"

    for order_id, job in workload.jobs.items():
        if (order_id, job.tasks[-1].step) not in model.numbers:
            return f"order {order_id!r} is never finished in the simulation"
    return None


def _describe_times(operation: Operation, shop: Shop) -> str:
    """Return an operation's start and end in words, with its changeover if it has one."""
    period = f"{format_instant(operation.start, shop.zone)} to {format_instant(operation.end, shop.zone)}"
    if not (operation.changeover or operation.changeover_start):
        return period
    length = f"{tidy_number(operation.changeover / shop.unit_ms)} {shop.time_unit}"
    return f"{period} after a changeover of {length} from {format_instant(operation.changeover_start, shop.zone)}"
