"""Tests whether an order fits within the planning horizon.

Not fitting is the only reason for which a plan may leave out a job of its workload.
"""

from .calendar import PLANNING_HORIZON_MS, Calendar
from .plan import Placement, Plan
from .tasks import Job
from .values import YEAR_MS

BEYOND_HORIZON = f"it would not be done within {PLANNING_HORIZON_MS // YEAR_MS} years"
"""The reason that is published for an order that does not fit."""


def placements_within_horizon(plan: Plan, job: Job) -> list[Placement] | None:
    """Return machines on which a job, put behind all the work of `plan`, would end within the horizon.

    Return None if there are none. The estimate errs on the late side: the order moves whole, and each changeover
    waits for it. So a job for which placements are returned can certainly be planned.
    """
    workload = plan.workload
    floor = workload.floor
    limit = workload.now + PLANNING_HORIZON_MS
    last_family = dict(workload.family)
    for machine, operations in plan.lists.items():
        if operations:
            last_family[machine] = plan.task(operations[-1]).family

    placements = []
    job_ready = job.ready
    for task in job.tasks:
        ends = {}
        for machine, work in task.work.items():
            calendar = floor.calendar(machine)
            if operations := plan.lists[machine]:
                machine_free = max(operation.end for operation in operations[-floor.shop.machine[machine].concurrent :])
            else:
                up_at = floor.expected_up_at(machine, workload.now)
                machine_free = _end_of_work(calendar, up_at, workload.busy.get(machine, 0), limit)
            machine_free = max([machine_free, *(run.end for run in workload.fixed_runs.get(machine, ()))])
            table = floor.shop.changeovers_of(machine)
            changeover = table.between(last_family.get(machine), task.family) if table else 0
            changeover_end = _end_of_work(
                calendar, max(machine_free, job_ready + task.wait, task.not_before), changeover, limit
            )
            ends[machine] = _end_of_work(calendar, changeover_end, work, limit, unbroken=task.unbroken)
        machine = min(ends, key=ends.__getitem__)
        job_ready = ends[machine]
        if job_ready >= limit:
            return None
        last_family[machine] = task.family
        placements.append((job.order.id, task.step, machine))
    return placements


def _end_of_work(calendar: Calendar, start: int, work: int, limit: int, *, unbroken: bool = False) -> int:
    """Return when `work` ms of open time from `start` are over, or `limit` if that is not before it."""
    if start + work >= limit:
        return limit
    for opens, closes in calendar.windows(start, limit):
        if opens + work <= closes:
            return opens + work
        if not unbroken:
            work -= closes - opens
    return limit
