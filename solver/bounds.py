"""Computes lower bounds: values that no plan can beat.

Each bound relaxes the shop to one job alone, or to one group of machines alone. A concurrent machine counts as one
machine for each of its places.
"""

import numpy as np

from .kernels.arrays import FLOW_TIME, MAKESPAN, NEVER, TARDINESS, Floats, Ints, Score
from .objectives import to_score
from .open_time import OpenTimeClock, choose_tick_ms
from .places import list_places
from .problem import Problem

_MAX_GROUPS_PER_STAGE = 64


def lower_bounds(problem: Problem) -> Score:
    """Return a lower bound for each criterion of the score."""
    calculator = _BoundCalculator(problem)
    jobs = problem.arrays.jobs
    bounds = {
        TARDINESS: calculator.tardiness_bound(jobs["weight"], jobs["due"]),
        MAKESPAN: calculator.makespan_bound(),
        # Flow time is the tardiness against due times of 0.
        FLOW_TIME: calculator.tardiness_bound(jobs["flow_weight"], np.zeros_like(jobs["due"])),
    }
    return to_score(bounds[criterion] for criterion in problem.arrays.criteria)


class _BoundCalculator:
    """Holds what all bounds are computed from. Times are open time unless they are said to be instants."""

    def __init__(self, problem: Problem) -> None:
        arrays = problem.arrays
        jobs = arrays.jobs
        job_of = arrays.operations["job"]
        self.problem = problem
        self.arrays = arrays
        self.clock = OpenTimeClock(arrays)
        self.places = list_places(arrays)
        self.free_at = self.clock.to_open_time(self.places.free_at)
        """[places]"""
        ready = self.clock.to_open_time(jobs["ready"])

        # Steps with transfer batches overlap, so they delay each other by almost nothing.
        blocking_work = np.where(arrays.operations["batch_count"] > 0, 0, problem.min_work)
        work_before = np.append(0, np.cumsum(blocking_work))
        self.heads = ready[job_of] + work_before[:-1] - work_before[jobs["first"][job_of]]
        """[operations]: the least time before each one can start."""
        not_before = self.clock.to_open_time(arrays.operations["next_not_before"])
        for operation in np.flatnonzero(problem.is_free & (not_before > 0)):
            later_heads = self.heads[operation + 1 : jobs[job_of[operation]]["stop"]]
            later_heads += max(0, not_before[operation] - later_heads[0])
        self.tails = work_before[jobs["stop"][job_of]] - work_before[1:]
        """[operations]: the least time from each one's end to the end of its job."""

        free = problem.free_operations
        end_if_alone = np.zeros_like(ready)
        np.maximum.at(end_if_alone, job_of[free], (self.heads + problem.min_work + self.tails)[free])
        self.earliest_ends: Ints = np.maximum(jobs["ready"], self.clock.to_instant(end_if_alone))
        """[jobs]: the instant at which each would end if it had the shop to itself."""
        times = (arrays.options["work"], ready, not_before, self.free_at, arrays.changeovers)
        self.common_divisor = int(choose_tick_ms(0, 1, *times))
        """All times are multiples of this, so a bound may be rounded up to one."""

    def makespan_bound(self) -> int:
        """Return a bound on the makespan.

        However many machines of a group are used, they share its work, and each of them adds one head and one tail.
        """
        bound = 0
        for machines, operations in self._machine_groups():
            places = np.flatnonzero(np.isin(self.places.machine, machines)) if len(self.arrays.places) else machines
            most_used = min(len(places), len(operations))
            heads = np.sort(self.heads[operations])[:most_used]
            tails = np.sort(self.tails[operations])[:most_used]
            starts = np.maximum(heads, np.sort(self.free_at[places])[:most_used])
            # Entry k is for k + 1 machines in use.
            total_time = np.cumsum(starts + tails) + self.problem.min_work[operations].sum()
            total_time += self._least_changeover_time(self.places.machine[places], operations)[:most_used]
            rounded_up = -(-total_time // (np.arange(1, most_used + 1) * self.common_divisor))
            bound = max(bound, int(rounded_up.min()) * self.common_divisor)
        return max(int(self.clock.to_instant(bound)), int(self.earliest_ends.max(initial=0)))

    def _least_changeover_time(self, machines: Ints, operations: Ints) -> Ints:
        """Return the least total changeover time with 1, 2, ... of the machines in use.

        Each family needs one changeover, except the one that each machine begins with.
        """
        tables = self.arrays.machines["changeover_table"][machines]
        families = np.unique(self.arrays.operations["family"][operations])
        if (tables < 0).any() or len(families) < 2:
            return np.zeros(len(machines), np.int64)
        times = self.arrays.changeovers[np.ix_(np.unique(tables), families, families)].min(axis=0)
        np.fill_diagonal(times, NEVER)
        longest_first = np.append(np.sort(times.min(axis=0))[::-1], np.zeros(len(machines), np.int64))
        remaining: Ints = longest_first.sum() - np.cumsum(longest_first)[: len(machines)]
        return remaining

    def _machine_groups(self) -> list[tuple[Ints, Ints]]:
        """Return groups of machines, each with the free operations that no machine outside it can do."""
        arrays = self.arrays
        free = self.problem.free_operations
        stage_of = arrays.operations["stage"][free]
        groups = []
        for stage in np.unique(stage_of).tolist():
            operations = free[stage_of == stage]
            machines = np.arange(arrays.first_machine[stage], arrays.first_machine[stage + 1])
            first_option = arrays.operations["first_option"][operations]
            last_option = arrays.operations["stop_option"][operations] - 1
            eligible = np.zeros((len(operations), len(machines)), bool)
            for offset in range(len(machines)):
                machine = arrays.options["machine"][np.minimum(first_option + offset, last_option)]
                eligible[np.arange(len(operations)), machine - machines[0]] = True
            subsets = np.unique(eligible[~eligible.all(axis=1)], axis=0)[:_MAX_GROUPS_PER_STAGE]
            for group in (np.ones(len(machines), bool), *subsets):
                groups.append((machines[group], operations[~eligible[:, ~group].any(axis=1)]))
        return groups

    def tardiness_bound(self, weights: Ints, due: Ints) -> float:
        """Return a bound on the weighted time by which the jobs end after `due`.

        A stage cannot finish its first i jobs sooner than its i shortest ones. The best way to pair those ends with
        the due times is to sort both.
        """
        first_place = self.places.first_of_stage
        tardiness_if_alone: Floats = np.maximum(0.0, self.earliest_ends - due)
        queueing_cost = 0.0
        for stage, operation_of in enumerate(self.arrays.operation_at):
            jobs = np.flatnonzero((operation_of >= 0) & (due < NEVER))
            if not len(jobs):
                continue
            operations = operation_of[jobs]
            free_at = self.free_at[first_place[stage] : first_place[stage + 1]]
            stage_ends = np.cumsum(np.sort(self.problem.min_work[operations])) // len(free_at)
            head_and_tail = max(self.heads[operations].min(), free_at.min()) + self.tails[operations].min()
            ends = np.maximum(self.clock.to_instant(stage_ends + head_and_tail), np.sort(self.earliest_ends[jobs]))
            tardiness = np.maximum(0.0, ends - np.sort(due[jobs])).sum()
            queueing_cost = max(queueing_cost, weights[jobs].min() * (tardiness - tardiness_if_alone[jobs].sum()))
        return float((weights * tardiness_if_alone).sum() + queueing_cost)
