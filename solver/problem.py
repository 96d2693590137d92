"""What the methods work on: a workload's free operations. And a solution turned back into a plan."""

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..shop.calendar import PLANNING_HORIZON_MS
from ..shop.horizon import BEYOND_HORIZON, placements_within_horizon
from ..shop.plan import Operation, Placement, Plan
from ..shop.settings.sections import Objective
from ..shop.workload import Workload
from .encoding import Encoding, outer_batches
from .forced_work import forced
from .kernels.arrays import FREE, Ints, Schedule, Score
from .kernels.timing import timetable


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
    """Running and pinned work is placed once, here. The kernels see only the other, free operations, and machines
    and jobs that become available when that work ends.
    """

    def __init__(
        self,
        workload: Workload,
        objective: Objective = "default",
        *,
        reach: int = 0,
        previous: Sequence[Placement] = (),
    ) -> None:
        """`reach` is the least time ahead for which the shifts must be known. `previous` is the plan so far."""
        far = {
            name: BEYOND_HORIZON
            for name, job in workload.jobs.items()
            if job.ready > workload.now + PLANNING_HORIZON_MS
        }
        self.workload = workload = workload.without(far) if far else workload
        self.objective, self.order_ids = objective, list(workload.jobs)
        self._encoding = encoding = Encoding(workload, objective, reach)
        self._job_number, self.machine_number = (
            dict(zip(self.order_ids, range(len(self.order_ids)), strict=True)),
            encoding.machine,
        )
        self.down = np.array([workload.floor.machines[name].down for name in encoding.machine])
        self.arrays = p = outer_batches(encoding.arrays)
        self.even = not (len(p.shares) or np.ptp(p.machines["calendar"]) or p.operations["unbroken"].any())
        """Whether orders move whole, every step may pause, and all machines keep the same hours."""
        self._fixed, self._fixed_option = np.zeros(0, np.int64), self.all_free()
        heads, option = forced(workload, p, self.number, previous), self.all_free()
        option[list(heads)] = list(heads.values())
        self._fix(np.array(list(heads), np.int64), option)

    def fixing(self, order: Ints, option: Ints) -> "Problem":
        """The problem that is left when some free operations go first, in this order and on these options."""
        problem = copy.copy(self)
        problem._fix(order, option)
        return problem

    def _fix(self, order: Ints, option: Ints) -> None:
        p, s = self.arrays, Schedule.room_for(self.arrays)
        timetable(p, s, order, option)
        self._fixed, self._fixed_option = np.concatenate([self._fixed, order]), self._fixed_option.copy()
        self._fixed_option[order] = s.placed["option"][order]
        jobs, machines, job_of, stage = p.jobs.copy(), p.machines.copy(), p.operations["job"], p.operations["stage"]
        machines["free"], machines["family"], jobs["ready"] = s.machines["free"], s.machines["family"], s.ready
        np.add.at(jobs["first"], job_of[order], 1)
        self.is_free = np.arange(len(job_of)) >= jobs["first"][job_of]
        self.free = free = np.flatnonzero(self.is_free)
        self.in_stage_order = bool(((np.diff(stage[free]) > 0) | (np.diff(job_of[free]) > 0)).all())
        visit = np.full_like(p.visit, -1)
        visit[stage[free], job_of[free]] = free
        self.arrays = p._replace(jobs=jobs, machines=machines, visit=visit, usable=s.usable)
        vars(self).pop("times", None)

    def number(self, order_id: str, step: int) -> int:
        """An operation's number, or -1 if it is not open."""
        job = self._job_number.get(order_id)
        if job is None:
            return -1
        record = self._encoding.arrays.jobs[job]
        operation = int(record["first"] + step - self._encoding.steps[record["first"]])
        return operation if record["first"] <= operation < record["stop"] else -1

    @property
    def job_count(self) -> int:
        """The number of jobs."""
        return len(self.order_ids)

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

    def match_placements(self, placements: Iterable[Placement]) -> tuple[Ints, Ints]:
        """The order and options of an earlier plan, for the free operations that it still fits."""
        operations, options, option = self.arrays.operations, self.arrays.options, self.all_free()
        columns = tuple(zip(*placements, strict=True))
        if not columns or not self.order_ids:
            return np.zeros(0, np.int64), option
        job = np.array([self._job_number.get(name, -1) for name in columns[0]])
        machine = np.array([self.machine_number.get(name, -1) for name in columns[2]])
        first, free, stop = self._encoding.arrays.jobs["first"], self.arrays.jobs["first"], self.arrays.jobs["stop"]
        order = (first - self._encoding.steps[first])[job] + np.array(columns[1])
        fitting = np.flatnonzero((job >= 0) & (free[job] <= order) & (order < stop[job]))
        fitting = fitting[np.sort(np.unique(order[fitting], return_index=True)[1])]
        order, machine = order[fitting], machine[fitting]
        first, last = operations["first"][order], operations["stop"][order] - 1
        for offset in range(int((last - first).max(initial=0)) + 1):
            each = np.minimum(first + offset, last)
            fits = options["machine"][each] == machine
            option[order[fits]] = each[fits]
        return order, option

    def _timed(self, solution: Solution) -> tuple[Score, Schedule]:
        """The whole schedule, with the fixed work and every transfer batch."""
        p, option = self._encoding.arrays, np.where(self.is_free, solution.option, self._fixed_option)
        s = Schedule.room_for(p)
        return timetable(p, s, np.concatenate([self._fixed, solution.order]), option), s

    def slid_to(self, later: Workload) -> "Problem | None":
        """The same work at a later instant, with the same fixed start. None if it is not the same work any more."""
        slid = Problem(later, self.objective, reach=self._encoding.reach)
        ours, theirs = self._encoding.arrays, slid._encoding.arrays
        columns = ("operations", "job"), ("operations", "first"), ("options", "machine")
        same = (np.array_equal(getattr(ours, name)[key], getattr(theirs, name)[key]) for name, key in columns)
        if self.order_ids != slid.order_ids or not all(same):
            return None
        slid.arrays, slid._fixed = outer_batches(theirs), self._fixed[:0]
        slid._fix(self._fixed, self._fixed_option)
        return slid

    def exact_ends(self, solution: Solution) -> Ints:
        """[jobs]: when each is complete."""
        return self._timed(solution)[1].ready

    def exact_score(self, solution: Solution) -> Score:
        return self._timed(solution)[0]

    def to_plan(self, solution: Solution) -> Plan:
        """Return a solution as a plan, without the orders that do not fit within the horizon."""
        plan = self._within_horizon(solution)
        if len(plan.workload.jobs) == len(self.order_ids):
            return plan
        # An order that was set aside together with the one that held it up may fit behind the rest.
        for order_id, job in self.workload.jobs.items():
            if order_id not in plan.ends and (appended := placements_within_horizon(plan, job)):
                still_out = [name for name in self.order_ids if name not in plan.ends and name != order_id]
                workload = self.workload.without(dict.fromkeys(still_out, BEYOND_HORIZON))
                plan = self._timed_again(workload, plan.placements() + appended, PLANNING_HORIZON_MS)
        return plan

    def _within_horizon(self, solution: Solution) -> Plan:
        s, p, now = self._timed(solution)[1], self.arrays, self.workload.now
        # A stable sort keeps steps of no length in their order, on the machine and on the route.
        order = s.order[np.argsort(s.placed["turn"][s.order], kind="stable")]
        placed = s.placed[order]
        columns = (
            np.array(self.order_ids, object)[p.operations["job"][order]],
            self._encoding.steps[order],
            np.array(list(self.machine_number), object)[p.options["machine"][placed["option"]]],
            placed["start"] + now,
            placed["end"] + now,
            placed["changeover"],
            np.where(placed["changeover"] > 0, placed["changeover_start"] + now, 0),
        )
        rows = zip(*(column.tolist() for column in columns), strict=True)
        plan = Plan(self.workload, tuple(map(partial(tuple.__new__, Operation), rows)))
        last = int(placed["end"].max(initial=0))
        return plan if last < min(self._encoding.reach, PLANNING_HORIZON_MS) else self._further(plan, last)

    def _further(self, plan: Plan, last: int) -> Plan:
        """Time a plan again that ran past the known shifts, or without the orders that run past the horizon."""
        workload = self.workload
        if self._encoding.reach >= PLANNING_HORIZON_MS:
            limit = workload.now + PLANNING_HORIZON_MS
            far = [each for each in plan.operations if each.end >= limit]
            # What merely queues behind such an order may fit once that order is set aside.
            causes = [each for each in far if each.start < limit] or far
            workload = workload.without(dict.fromkeys((each.order_id for each in causes), BEYOND_HORIZON))
        return self._timed_again(workload, plan.placements(), 2 * last)

    def _timed_again(self, workload: Workload, placements: Sequence[Placement], reach: int) -> Plan:
        problem = Problem(workload, self.objective, reach=reach, previous=placements)
        return problem._within_horizon(Solution((0, 0, 0), *problem.match_placements(placements)))
