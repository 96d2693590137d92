"""A problem on the coarse clock of the lane kernels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowdispatch.solver.kernels.arrays import NEVER, Floats, Ints, Narrow
from flowdispatch.solver.kernels.lanes import PAGE, aligned
from flowdispatch.solver.kernels.stages import CANNOT, JOB_BITS, LAST_TICK, MOST_ALIKE, MOST_MACHINES, Ticks
from flowdispatch.solver.open_time import OpenTime, tick
from flowdispatch.solver.problem import Problem


def fits_lanes(problem: Problem) -> bool:
    return 1 < problem.size < 1 << JOB_BITS and len(problem.arrays.machines) <= MOST_MACHINES


class Coarse:
    """Times are rounded only where they must be. Whatever is found here is timed again exactly."""

    def __init__(self, problem: Problem) -> None:
        self.problem, p = problem, problem.arrays
        self._clock = OpenTime(p)
        work = self._work_table()
        ready, free = self._clock.of(p.jobs["ready"]), self._clock.of(p.machines["free"])
        dated = p.jobs["due"] < NEVER
        due = self._clock.of(p.jobs["due"][dated])
        self._stages = [slice(first, stop) for first, stop in zip(p.first_machine, p.first_machine[1:], strict=False)]
        alike = np.array([_alike(work[stage], free[stage]) for stage in self._stages])
        longest = max(ready.max(), free.max()) + np.maximum(0, np.maximum.reduceat(work, p.first_machine[:-1])).sum()
        # Rounding may add half a tick to every operation.
        longest = max(longest, work.max() * LAST_TICK / (CANNOT - 1))
        self.tick = tick(longest, max(1000, LAST_TICK - len(problem.free) - 2), work[work > 0], ready, free, due)
        self.mean_work = max(1.0, problem.work[problem.free].mean() / self.tick)

        self._due = np.full(problem.size, LAST_TICK)
        self._due[dated] = np.minimum(due // self.tick, LAST_TICK)
        self._weight = p.jobs["flow_weight"]
        self.ticks = Ticks(
            work=self._table(np.where(work < 0, CANNOT, np.round(work / self.tick))),
            ready=self._halves(np.round(ready / self.tick).astype(np.int64)),
            due=self._halves(self._due << JOB_BITS | self._weight),
            free=np.round(free / self.tick).astype(np.int32),
            first_machine=p.first_machine,
            alike=alike,
            released=not ready.any(),
            dated=bool(dated.any() or (self._weight > 1).any()),
            by_arrival=True,
        )

    def _work_table(self) -> Ints:
        """[machines, jobs]: the work in milliseconds, or -1."""
        p = self.problem.arrays
        work, records = np.full((len(p.machines), len(p.jobs)), -1), p.operations[self.problem.free]
        for offset in range(int((records["stop"] - records["first"]).max())):
            options = p.options[np.minimum(records["first"] + offset, records["stop"] - 1)]
            work[options["machine"], records["job"]] = options["work"]
        return work

    def _table(self, rows: NDArray[Any]) -> NDArray[np.uint16]:
        table = aligned((len(rows), (self.problem.size // PAGE + 1) * PAGE), np.uint16)
        table[:, : self.problem.size] = rows
        return table

    def _halves(self, numbers: Ints) -> NDArray[np.uint16]:
        return self._table(np.array([numbers & 0xFFFF, numbers >> 16]))

    def in_one_order(self) -> Ticks:
        """The shop where no job overtakes another, so that the sequence also steers work that is under way."""
        single = np.diff(self.ticks.first_machine) == 1
        return self.ticks._replace(alike=self.ticks.alike & single, by_arrival=False)

    def mirrored(self) -> Ticks | None:
        """The shop run backwards. It has the same least makespan, but its job orders give other plans."""
        t = self.ticks
        if not t.released or t.dated or t.free.any():
            return None
        first_machine = t.first_machine[-1] - t.first_machine[::-1]
        work = self._table(t.work[::-1, : self.problem.size])
        return t._replace(work=work, first_machine=first_machine, alike=t.alike[::-1].copy())

    def values(self, ends: Ints) -> Floats:
        """Tardiness, makespan and flow in ticks, of jobs that end at exact instants."""
        ticks = self._clock.of(ends) / self.tick
        return np.array([self._weight @ np.maximum(0, ticks - self._due), ticks.max(), self._weight @ ticks])

    def order(self, trace: Narrow, *, mirrored: bool) -> Ints:
        """The operations stage by stage. Backwards, the job that leaves a stage last is the first to enter it."""
        jobs = trace[:0:-1, ::-1] if mirrored else trace[:-1]
        operations: Ints = np.take_along_axis(self.problem.arrays.visit, jobs, axis=1)
        return operations[operations >= 0]


def _alike(work: Ints, free: Ints) -> bool:
    few = len(work) <= min(MOST_ALIKE, work.shape[1])
    return few and work.min() >= 0 and bool((work == work[0]).all()) and not np.ptp(free)
