"""A workload turned into arrays, and a solution turned back into a plan."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flowdispatch.shop.calendar import HORIZON
from flowdispatch.shop.plan import Operation, Placement, Plan
from flowdispatch.shop.settings import Objective
from flowdispatch.shop.values import YEAR
from flowdispatch.shop.workload import Workload
from flowdispatch.solver.kernels import arrays as k
from flowdispatch.solver.kernels.arrays import FREE, NEVER, Arrays, Ints, Schedule, Score
from flowdispatch.solver.kernels.timing import timetable
from flowdispatch.solver.objectives import CRITERIA, flow_weight
from flowdispatch.solver.shifts import window_tables

TOO_FAR = f"it would not be done within {HORIZON // YEAR} years"


class Solution(NamedTuple):
    """The free operations in an order that keeps the routes, and each operation's option.

    `sequence` is the order of jobs that it was decoded from, if there is one.
    """

    score: Score
    order: Ints
    option: Ints
    sequence: Ints | None = None


def best_of(solutions: Iterable[Solution]) -> Solution:
    """The first of the best."""
    return min(solutions, key=lambda solution: solution.score)


class Problem:
    """Jobs are numbered in order of arrival, operations job by job, and machines as in the shop file.

    Running work is placed once, here. The kernels see only the other, free operations, and machines and jobs
    that become available when that work ends.
    """

    def __init__(self, workload: Workload, objective: Objective = "default", *, reach: int = 0) -> None:
        """`reach` is the least time ahead for which the shifts must be known."""
        far = {name: TOO_FAR for name, job in workload.jobs.items() if job.ready > workload.now + HORIZON}
        self.workload = workload.without(far) if far else workload
        self.objective = objective
        self.ids = list(self.workload.jobs)
        self.machine_names = list(workload.floor.shop.stage_of)
        self.steps: list[tuple[str, int]] = []
        running = self._build(reach)

        self._fixed, self._fixed_schedule = running, Schedule.room_for(self.arrays)
        timetable(self.arrays, self._fixed_schedule, running, self.all_free())
        jobs, operations = self.arrays.jobs, self.arrays.operations
        self.arrays.machines["free"], jobs["ready"] = self._fixed_schedule.free, self._fixed_schedule.ready
        np.add.at(jobs["first"], operations["job"][running], 1)
        self.free = np.flatnonzero(np.arange(len(operations)) >= jobs["first"][operations["job"]])
        self.arrays.visit[operations["stage"][self.free], operations["job"][self.free]] = self.free

    def _build(self, reach: int) -> Ints:
        floor, now = self.workload.floor, self.workload.now
        stage_number = {stage: number for number, stage in enumerate(floor.shop.machines_of)}
        machine_number = {machine: number for number, machine in enumerate(self.machine_names)}
        jobs: list[int] = []
        operations: list[int] = []
        options: list[int] = []
        running = []
        # Like orders share their tasks, and so their options.
        known: dict[int, tuple[int, int, int]] = {}
        for number, (order, ready, tasks) in enumerate(self.workload.jobs.values()):
            first, due = len(self.steps), NEVER if order.due is None else order.due - now
            jobs += first, first + len(tasks), ready - now, due, order.weight, flow_weight(order, self.objective)
            if tasks[0].running:
                running.append(first)
            for task in tasks:
                if id(task) not in known:
                    count = len(options) // 2
                    known[id(task)] = stage_number[task.stage], count, count + len(task.work)
                    for machine, work in task.work.items():
                        options += machine_number[machine], work
                operations += number, *known[id(task)]
                self.steps.append((order.id, task.step))

        machines = np.array([(floor.up_at(name, now) - now, -1) for name in self.machine_names], k.MACHINE)
        job_records = np.array(jobs, np.int64).view(k.JOB)
        records, choices = np.array(operations, np.int64).view(k.OPERATION), np.array(options, np.int64).view(k.OPTION)
        first_machine = np.cumsum([0, *map(len, floor.shop.machines_of.values())])
        # Several times the busiest stage's share leaves room for poor schedules too.
        work = choices["work"][records["first"]]
        share = np.bincount(records["stage"], work / (records["stop"] - records["first"]), 1).max()
        needed = int(3 * share + 2 * np.bincount(records["job"], work, 1).max())
        begin = max(reach, int(machines["free"].max()), int(job_records["ready"].max(initial=0)))
        windows, window_at, machines["calendar"], self.reach = window_tables(floor, now, begin, needed)
        visit = np.full((len(stage_number), len(self.ids)), -1, np.int64)
        criteria = np.array(CRITERIA[self.objective], np.int64)
        self.arrays = Arrays(
            job_records, records, choices, machines, first_machine, visit, windows, window_at, criteria
        )
        return np.array(running, np.int64)

    @property
    def size(self) -> int:
        """The number of jobs."""
        return len(self.ids)

    @cached_property
    def work(self) -> Ints:
        """[operations]: the time each takes on its fastest machine."""
        operations, work = self.arrays.operations, self.arrays.options["work"]
        least: Ints = work[operations["first"]]
        for offset in range(1, int((operations["stop"] - operations["first"]).max(initial=0))):
            least = np.minimum(least, work[np.minimum(operations["first"] + offset, operations["stop"] - 1)])
        return least

    @cached_property
    def times(self) -> Ints:
        """[jobs, stages]: the classic table of times, 0 where a job has nothing left to do."""
        table, free = np.zeros(self.arrays.visit.shape[::-1], np.int64), self.arrays.operations[self.free]
        np.add.at(table, (free["job"], free["stage"]), self.work[self.free])
        return table

    def all_free(self) -> Ints:
        """An option for every operation that leaves the machine open."""
        return np.full(len(self.arrays.operations), FREE, np.int64)

    def find(self, placements: Iterable[Placement]) -> tuple[Ints, Ints]:
        """The order and options of an earlier plan, for the free operations that it still fits."""
        operations, options = self.arrays.operations, self.arrays.options
        number = dict(zip(self.steps, range(len(self.steps)), strict=True))
        machine_number = {machine: number for number, machine in enumerate(self.machine_names)}
        pairs = [(number.pop((order, step), -1), machine_number.get(name, -1)) for order, step, name in placements]
        order, machine = np.array(pairs, np.int64).reshape(-1, 2).T
        keep = np.isin(order, self.free)
        order, machine, option = order[keep], machine[keep], self.all_free()
        for offset in range(int((operations["stop"] - operations["first"]).max(initial=0))):
            each = np.minimum(operations["first"][order] + offset, operations["stop"][order] - 1)
            fits = options["machine"][each] == machine
            option[order[fits]] = each[fits]
        return order, option

    def plan(self, solution: Solution) -> Plan:
        s, fixed = Schedule.room_for(self.arrays), self._fixed
        timetable(self.arrays, s, solution.order, solution.option)
        for column in ("start", "end", "option"):
            getattr(s, column)[fixed] = getattr(self._fixed_schedule, column)[fixed]
        # A stable sort keeps steps of no length in their order, on the machine and on the route.
        order = np.concatenate([fixed, solution.order])
        order = order[np.argsort(s.start[order], kind="stable")]
        now, names, steps = self.workload.now, self.machine_names, self.steps
        columns = order, self.arrays.options["machine"][s.option[order]], s.start[order] + now, s.end[order] + now
        new = tuple.__new__
        operations = tuple(
            new(Operation, (*steps[operation], names[machine], start, end, 0, 0))
            for operation, machine, start, end in zip(*(column.tolist() for column in columns), strict=True)
        )
        plan, last = Plan(self.workload, operations), int(s.end.max(initial=0))
        return plan if last < min(self.reach, HORIZON) else self._further(plan, last)

    def _further(self, plan: Plan, last: int) -> Plan:
        """Time a plan again that ran past the known shifts, or without the orders that run past the horizon."""
        workload = self.workload
        if self.reach >= HORIZON:
            limit = workload.now + HORIZON
            far = [each for each in plan.operations if each.end >= limit]
            # What merely queues behind such an order may fit once that order is set aside.
            causes = [each for each in far if each.start < limit] or far
            workload = workload.without(dict.fromkeys((each.order_id for each in causes), TOO_FAR))
        problem = Problem(workload, self.objective, reach=2 * last)
        return problem.plan(Solution((0, 0, 0), *problem.find(plan.placements())))
