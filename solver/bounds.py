"""Values that no plan can beat. Each relaxes the shop to one order alone, or to one group of machines alone."""

import numpy as np

from .kernels.arrays import NEVER, Floats, Ints, Score
from .open_time import OpenTime, tick
from .problem import Problem

MOST_GROUPS = 64


def lower_bounds(problem: Problem) -> Score:
    """A bound for each place of the score."""
    relaxed = _Relaxed(problem)
    jobs = problem.arrays.jobs
    values = (
        relaxed.sum_bound(jobs["weight"], jobs["due"]),
        relaxed.makespan_bound(),
        relaxed.sum_bound(jobs["flow_weight"], np.zeros_like(jobs["due"])),
    )
    first, second, third = (float(values[criterion]) for criterion in problem.arrays.criteria)
    return first, second, third


class _Relaxed:
    """`heads` and `tails` are the least open time before and after each operation."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.p = problem, problem.arrays
        self.clock = OpenTime(self.p)
        jobs, job_of = self.p.jobs, self.p.operations["job"]
        # Steps with transfer batches overlap, so they hold each other up by next to nothing.
        total = np.append(0, np.cumsum(np.where(self.p.operations["batches"] > 0, 0, problem.work)))
        ready, self.free = self.clock.of(jobs["ready"]), self.clock.of(self.p.machines["free"])
        self.heads = ready[job_of] + total[:-1] - total[jobs["first"][job_of]]
        self.tails = total[jobs["stop"][job_of]] - total[1:]
        alone = np.zeros_like(ready)
        np.maximum.at(alone, job_of[problem.free], (self.heads + problem.work + self.tails)[problem.free])
        self.ends: Ints = np.maximum(jobs["ready"], self.clock.instant(alone))
        self.grain = int(tick(0, 1, self.p.options["work"], ready, self.free, self.p.changeovers))

    def makespan_bound(self) -> int:
        """However many of a group's machines are used, they share its work between a head and a tail each."""
        bound = 0
        for machines, operations in self._groups():
            most = min(len(machines), len(operations))
            starts = np.maximum(np.sort(self.heads[operations])[:most], np.sort(self.free[machines])[:most])
            spans = np.cumsum(starts + np.sort(self.tails[operations])[:most]) + self.problem.work[operations].sum()
            spans += self._changeovers(machines, operations)[:most]
            bound = max(bound, int((-(-spans // (np.arange(1, most + 1) * self.grain))).min()) * self.grain)
        return max(int(self.clock.instant(bound)), int(self.ends.max(initial=0)))

    def _changeovers(self, machines: Ints, operations: Ints) -> Ints:
        """With 1, 2... machines in use: each family is changed to once, except the one that a machine begins with."""
        tables, families = self.p.machines["changeovers"][machines], np.unique(self.p.operations["family"][operations])
        if (tables < 0).any() or len(families) < 2:
            return np.zeros(len(machines), np.int64)
        times = self.p.changeovers[np.ix_(np.unique(tables), families, families)].min(axis=0)
        np.fill_diagonal(times, NEVER)
        least = np.append(np.sort(times.min(axis=0))[::-1], np.zeros(len(machines), np.int64))
        left: Ints = least.sum() - np.cumsum(least)[: len(machines)]
        return left

    def _groups(self) -> list[tuple[Ints, Ints]]:
        """Sets of machines, each with the free operations that no other machine can do."""
        groups, machine_of, first_machine = [], self.p.options["machine"], self.p.first_machine
        records = self.p.operations[self.problem.free]
        for stage in np.unique(records["stage"]).tolist():
            here = self.problem.free[records["stage"] == stage]
            machines = np.arange(first_machine[stage], first_machine[stage + 1])
            eligible = np.zeros((len(here), len(machines)), bool)
            first, last = self.p.operations["first"][here], self.p.operations["stop"][here] - 1
            for offset in range(len(machines)):
                eligible[np.arange(len(here)), machine_of[np.minimum(first + offset, last)] - machines[0]] = True
            limited = np.unique(eligible[~eligible.all(axis=1)], axis=0)[:MOST_GROUPS]
            for group in (np.ones(len(machines), bool), *limited):
                groups.append((machines[group], here[~eligible[:, ~group].any(axis=1)]))
        return groups

    def sum_bound(self, weights: Ints, due: Ints) -> float:
        """For the weighted time past `due`. A stage cannot finish its first i jobs sooner than its i shortest, and
        the best pairing of those ends with due times is both in rising order.
        """
        alone: Floats = np.maximum(0.0, self.ends - due)
        extra = 0.0
        for stage, visit in enumerate(self.p.visit):
            jobs = np.flatnonzero((visit >= 0) & (due < NEVER))
            if len(jobs):
                operations, free = visit[jobs], self.free[self.p.first_machine[stage] : self.p.first_machine[stage + 1]]
                done = np.cumsum(np.sort(self.problem.work[operations])) // len(free)
                margin = max(self.heads[operations].min(), free.min()) + self.tails[operations].min()
                ends = np.maximum(self.clock.instant(done + margin), np.sort(self.ends[jobs]))
                together = np.maximum(0.0, ends - np.sort(due[jobs])).sum()
                extra = max(extra, weights[jobs].min() * (together - alone[jobs].sum()))
        return float((weights * alone).sum() + extra)
