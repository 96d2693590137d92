"""Lists what a chart or a table of a plan shows beside the planned operations, and keeps overlapping bars apart."""

from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from typing import NamedTuple

from ...shop.calendar import Window
from ...shop.order import MachineWork, StepProgress
from ...shop.plan import Plan
from ...shop.running_work import FixedRun
from ...shop.values import DAY_MS

PAST_SHOWN_MS = 2 * DAY_MS
"""Past work is shown for this long after its end."""


class PastWork(NamedTuple):
    """A machine's last stretch of work on a step, which has ended or is paused. `work` holds all that it reported."""

    order_id: str
    step: int
    start: int
    end: int
    work: MachineWork


def list_fixed_runs(plan: Plan) -> list[FixedRun]:
    """Return the fixed runs of all machines, in the order of the machines."""
    return [run for machine in plan.lists for run in plan.workload.fixed_runs.get(machine, ())]


def last_end(plan: Plan) -> int:
    """Return when the last machine becomes free. A fixed run may outlast all planned orders."""
    return max([plan.workload.now + plan.makespan, *(run.end for run in list_fixed_runs(plan))])


def find_past_work(plan: Plan) -> Iterator[PastWork]:
    """Yield the work that ended shortly before a plan was made. Work without a reported start has no known length."""
    floor = plan.workload.floor
    shown_from = plan.workload.now - PAST_SHOWN_MS
    for order in floor.orders.values():
        for step, progress in enumerate(order.steps):
            for work in progress.work:
                if work.status == "running" or work.started is None or work.machine not in floor.machines:
                    continue
                end = _end_of_work(progress, work)
                if end > max(shown_from, work.started):
                    yield PastWork(order.id, step, work.started, end, work)


def _end_of_work(progress: StepProgress, work: MachineWork) -> int:
    """Return the step's end for the machine that reported last, and for any other the time of its last report."""
    return max(work.timestamp, progress.ended or 0) if work.machine == progress.machine else work.timestamp


def assign_sub_rows(periods: Sequence[Window]) -> list[int]:
    """Return a sub-row for each period, counted from 0, so that those which overlap differ. It uses the fewest."""
    sub_rows = [0] * len(periods)
    free: list[int] = []
    taken_until: list[tuple[int, int]] = []
    for index in sorted(range(len(periods)), key=periods.__getitem__):
        start, end = periods[index]
        while taken_until and taken_until[0][0] <= start:
            _, sub_row = heappop(taken_until)
            heappush(free, sub_row)
        sub_rows[index] = heappop(free) if free else len(taken_until)
        heappush(taken_until, (end, sub_rows[index]))
    return sub_rows
