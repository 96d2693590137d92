"""Defines the problem that the methods work on, and turns their solutions back into plans."""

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
from .encoding import Encoding, drop_inner_batches
from .forced_work import find_forced_work
from .kernels.arrays import ANY_MACHINE, Ints, Schedule, Score
from .kernels.timing import timetable

UNSCORED: Score = (0, 0, 0)
"""The score of a solution that is only going to be timed, not compared."""


class Solution(NamedTuple):
    """A schedule for the free operations of a problem, without its times."""

    score: Score
    order: Ints
    """The free operations, in an order that keeps the order of every route."""
    option: Ints
    """[operations]: the option that each one takes."""
    sequence: Ints | None = None
    """The job sequence that it was decoded from, if there is one."""


def best_of(solutions: Iterable[Solution]) -> Solution:
    """Return the solution with the lowest score. Of equal ones, the first wins."""
    return min(solutions, key=lambda solution: solution.score)


class Problem:
    """A workload, encoded for the kernels, with its running and pinned work already placed.

    The kernels see only the other, free operations. To them, machines and jobs become available when the fixed work
    ends.
    """

    def __init__(
        self,
        workload: Workload,
        objective: Objective = "default",
        *,
        min_calendar_span_ms: int = 0,
        previous: Sequence[Placement] = (),
    ) -> None:
        """`min_calendar_span_ms` is how far ahead the shifts must be known at least. `previous` is the plan so far."""
        horizon = workload.now + PLANNING_HORIZON_MS
        released_too_late = {name: BEYOND_HORIZON for name, job in workload.jobs.items() if job.ready > horizon}
        if released_too_late:
            workload = workload.with_unplanned(released_too_late)
        self.workload = workload
        self.objective = objective
        self._encoding = Encoding(workload, objective, min_calendar_span_ms)
        self.order_ids = list(workload.jobs)
        self.job_number = {name: job for job, name in enumerate(self.order_ids)}
        self.machine_number = self._encoding.machine_number
        self.machine_down = np.array([workload.floor.machines[name].down for name in self.machine_number])
        self.arrays = drop_inner_batches(self._encoding.arrays)
        self.has_simple_timing = not (
            len(self.arrays.batch_shares)
            or len(set(self.arrays.machines["calendar"].tolist())) > 1
            or self.arrays.operations["unbroken"].any()
        )
        """Whether orders move whole, all machines keep the same hours, and every step may pause."""

        self._fixed_order = np.zeros(0, np.int64)
        self._fixed_option = self.any_machine_options()
        forced = find_forced_work(workload, self.arrays, self.operation_number, previous)
        option = self.any_machine_options()
        option[list(forced)] = list(forced.values())
        self._fix(np.array(list(forced), np.int64), option)

    def with_fixed(self, order: Ints, option: Ints) -> Problem:
        """Return the problem that is left when some free operations go first, in this order and on these options."""
        problem = copy.copy(self)
        problem._fix(order, option)
        return problem

    def _fix(self, order: Ints, option: Ints) -> None:
        """Place some free operations for good. Arrays are replaced, not changed, because copies share them."""
        arrays = self.arrays
        schedule = Schedule.allocate(arrays)
        timetable(arrays, schedule, order, option)
        self._fixed_order = np.concatenate([self._fixed_order, order])
        self._fixed_option = self._fixed_option.copy()
        self._fixed_option[order] = schedule.placed["option"][order]

        job_of = arrays.operations["job"]
        stage_of = arrays.operations["stage"]
        machines = arrays.machines.copy()
        machines["free_at"] = schedule.machines["free_at"]
        machines["family"] = schedule.machines["family"]
        jobs = arrays.jobs.copy()
        jobs["ready"] = schedule.ready
        np.add.at(jobs["first"], job_of[order], 1)

        self.is_free = np.arange(len(job_of)) >= jobs["first"][job_of]
        """[operations]: whether each one is free."""
        free = np.flatnonzero(self.is_free)
        self.free_operations = free
        self.in_stage_order = bool(((np.diff(stage_of[free]) > 0) | (np.diff(job_of[free]) > 0)).all())
        """Whether every job's free operations visit the stages in rising order, each at most once."""
        operation_at = np.full_like(arrays.operation_at, -1)
        operation_at[stage_of[free], job_of[free]] = free
        self.arrays = arrays._replace(
            jobs=jobs,
            machines=machines,
            places=schedule.places,
            operation_at=operation_at,
            batch_ready=schedule.batch_ready,
        )
        vars(self).pop("processing_times", None)  # The cached table counts only the free operations.

    def operation_number(self, order_id: str, step: int) -> int:
        """Return the number of an order's step, or -1 if that step is not open."""
        job = self.job_number.get(order_id)
        if job is None:
            return -1
        record = self._encoding.arrays.jobs[job]
        operation = int(record["first"] + step - self._encoding.steps[record["first"]])
        return operation if record["first"] <= operation < record["stop"] else -1

    def free_operations_of(self, job: int) -> Ints:
        """Return a job's free operations, in the order of its route."""
        record = self.arrays.jobs[job]
        return np.arange(record["first"], record["stop"])

    @property
    def job_count(self) -> int:
        return len(self.order_ids)

    @cached_property
    def min_work(self) -> Ints:
        """[operations]: the time that each one takes on its fastest machine."""
        work = self.arrays.options["work"]
        first = self.arrays.operations["first_option"]
        stop = self.arrays.operations["stop_option"]
        least: Ints = work[first]
        for offset in range(1, int((stop - first).max(initial=0))):
            least = np.minimum(least, work[np.minimum(first + offset, stop - 1)])
        return least

    @property
    def mean_work(self) -> float:
        """The mean of `min_work` over the free operations, of which there must be some."""
        return float(self.min_work[self.free_operations].mean())

    @cached_property
    def processing_times(self) -> Ints:
        """[jobs, stages]: the classic table of times, with 0 where a job has no free operation."""
        table = np.zeros(self.arrays.operation_at.shape[::-1], np.int64)
        free = self.arrays.operations[self.free_operations]
        np.add.at(table, (free["job"], free["stage"]), self.min_work[self.free_operations])
        return table

    def any_machine_options(self) -> Ints:
        """Return options that let every operation take the machine that finishes it first."""
        return np.full(len(self.arrays.operations), ANY_MACHINE, np.int64)

    def match_placements(self, placements: Iterable[Placement]) -> tuple[Ints, Ints]:
        """Return the order and the options of an earlier plan, for those of its operations that are free here.

        An operation whose machine is no longer eligible gets ANY_MACHINE.
        """
        option = self.any_machine_options()
        columns = tuple(zip(*placements, strict=True))
        if not columns or not self.order_ids:
            return np.zeros(0, np.int64), option
        order_ids, steps, machine_names = columns
        job = np.array([self.job_number.get(name, -1) for name in order_ids])
        machine = np.array([self.machine_number.get(name, -1) for name in machine_names])
        first_open = self._encoding.arrays.jobs["first"]
        order = (first_open - self._encoding.steps[first_open])[job] + np.array(steps)

        jobs = self.arrays.jobs
        rows = np.flatnonzero((job >= 0) & (jobs["first"][job] <= order) & (order < jobs["stop"][job]))
        _, first_mentions = np.unique(order[rows], return_index=True)
        rows = rows[np.sort(first_mentions)]
        order = order[rows]
        machine = machine[rows]

        first_option = self.arrays.operations["first_option"][order]
        last_option = self.arrays.operations["stop_option"][order] - 1
        for offset in range(int((last_option - first_option).max(initial=0)) + 1):
            candidate = np.minimum(first_option + offset, last_option)
            matches = self.arrays.options["machine"][candidate] == machine
            option[order[matches]] = candidate[matches]
        return order, option

    def at_later_time(self, later: Workload) -> Problem | None:
        """Return this problem, with the same fixed work, at the time of `later`, or None if the work differs."""
        problem = Problem(later, self.objective, min_calendar_span_ms=self._encoding.calendar_span_ms)
        ours = self._encoding.arrays
        theirs = problem._encoding.arrays
        if not (
            self.order_ids == problem.order_ids
            and np.array_equal(ours.operations["job"], theirs.operations["job"])
            and np.array_equal(ours.operations["first_option"], theirs.operations["first_option"])
            and np.array_equal(ours.options["machine"], theirs.options["machine"])
        ):
            return None
        # Undo what the new problem has fixed, and fix this one's operations instead.
        problem.arrays = drop_inner_batches(theirs)
        problem._fixed_order = self._fixed_order[:0]
        problem._fix(self._fixed_order, self._fixed_option)
        return problem

    def _time_exactly(self, solution: Solution) -> tuple[Score, Schedule]:
        """Return the score and the times of the whole schedule, with the fixed work and every transfer batch."""
        arrays = self._encoding.arrays
        schedule = Schedule.allocate(arrays)
        order = np.concatenate([self._fixed_order, solution.order])
        option = np.where(self.is_free, solution.option, self._fixed_option)
        return timetable(arrays, schedule, order, option), schedule

    def exact_ends(self, solution: Solution) -> Ints:
        """Return [jobs]: when each is complete, counting every transfer batch."""
        _, schedule = self._time_exactly(solution)
        return schedule.ready

    def exact_score(self, solution: Solution) -> Score:
        """Return a solution's score, counting every transfer batch and no move prices."""
        score, _ = self._time_exactly(solution)
        return score

    def to_plan(self, solution: Solution) -> Plan:
        """Return a solution as a plan, without the orders that do not fit within the horizon."""
        plan = self._to_plan_within_horizon(solution)
        if len(plan.workload.jobs) == len(self.order_ids):
            return plan
        # An order that was set aside together with the one that held it up may fit behind the rest.
        for order_id, job in self.workload.jobs.items():
            if order_id in plan.ends:
                continue
            appended = placements_within_horizon(plan, job)
            if appended:
                still_out = [name for name in self.order_ids if name not in plan.ends and name != order_id]
                workload = self.workload.with_unplanned(dict.fromkeys(still_out, BEYOND_HORIZON))
                plan = self._retime(workload, plan.placements() + appended, PLANNING_HORIZON_MS)
        return plan

    def _to_plan_within_horizon(self, solution: Solution) -> Plan:
        """Return a solution as a plan, setting orders aside until the rest ends within the horizon."""
        _, schedule = self._time_exactly(solution)
        now = self.workload.now
        # A stable sort keeps steps of no length in their order, on the machine and on the route.
        order = schedule.order[np.argsort(schedule.placed["sort_time"][schedule.order], kind="stable")]
        placed = schedule.placed[order]
        columns = (  # The fields of `Operation`.
            np.array(self.order_ids, object)[self.arrays.operations["job"][order]],
            self._encoding.steps[order],
            np.array(list(self.machine_number), object)[self.arrays.options["machine"][placed["option"]]],
            placed["start"] + now,
            placed["end"] + now,
            placed["changeover"],
            np.where(placed["changeover"] > 0, placed["changeover_start"] + now, 0),
        )
        rows = zip(*(column.tolist() for column in columns), strict=True)
        make_operation = partial(tuple.__new__, Operation)  # Faster than `Operation(*row)`, which runs Python code.
        plan = Plan(self.workload, tuple(map(make_operation, rows)))
        makespan = int(placed["end"].max(initial=0))
        if makespan < min(self._encoding.calendar_span_ms, PLANNING_HORIZON_MS):
            return plan
        return self._retime_overlong(plan, makespan)

    def _retime_overlong(self, plan: Plan, makespan: int) -> Plan:
        """Time a plan again with longer calendar tables or, if those reach the horizon, without the orders past it."""
        workload = self.workload
        if self._encoding.calendar_span_ms >= PLANNING_HORIZON_MS:
            horizon = workload.now + PLANNING_HORIZON_MS
            too_late = [operation for operation in plan.operations if operation.end >= horizon]
            # Work that only queues behind such an order may fit once that order is set aside.
            causes = [operation for operation in too_late if operation.start < horizon] or too_late
            workload = workload.with_unplanned(
                dict.fromkeys((operation.order_id for operation in causes), BEYOND_HORIZON)
            )
        return self._retime(workload, plan.placements(), 2 * makespan)

    def _retime(self, workload: Workload, placements: Sequence[Placement], min_calendar_span_ms: int) -> Plan:
        problem = Problem(workload, self.objective, min_calendar_span_ms=min_calendar_span_ms, previous=placements)
        order, option = problem.match_placements(placements)
        return problem._to_plan_within_horizon(Solution(UNSCORED, order, option))
