"""Describes what keeps a machine from taking more work at each moment of a plan."""

from ...sim.calendar_cursor import CalendarCursor
from ...sim.executor import ExecutionModel
from .closed_time import ClosedTime
from .spans import CauseSpan, Downtime, clip, fully_occupied, overlay


def build_timeline(
    model: ExecutionModel, machine: str, closed: ClosedTime, downtime: Downtime | None
) -> list[CauseSpan]:
    """Return the spans from now until the last start on a machine's list, without a gap.

    While all places are taken, that is a `queue`. While one is free, it is kept for the next operation on the list.
    """
    workload = model.plan.workload
    now = workload.now
    operations = model.plan.lists[machine]
    up_at = workload.floor.expected_up_at(machine, now)
    cursor = CalendarCursor(model.shifts[machine])
    changeovers = []
    if changeover_under_way := workload.busy.get(machine):
        changeovers.append(CauseSpan(up_at, cursor.work(up_at, changeover_under_way), "changeover"))
    work = [CauseSpan(now, run.end, "queue", run.id) for run in workload.fixed_runs.get(machine, ())]
    kept_free = []
    last_start = now
    for operation in operations:
        if operation.changeover:
            changeover_end = cursor.work(operation.changeover_start, operation.changeover)
            changeovers.append(CauseSpan(operation.changeover_start, changeover_end, "changeover", operation.id))
        work.append(CauseSpan(operation.start, operation.end, "queue", operation.id))
        kept_free.append(CauseSpan(last_start, operation.start, "sequence", operation.id))
        last_start = operation.start
    return overlay(
        clip(closed.spans(machine), now, last_start),
        [CauseSpan(now, up_at, "breakdown", downtime=downtime)],
        changeovers,
        fully_occupied(work, workload.floor.shop.machine[machine].concurrent),
        kept_free,
    )
