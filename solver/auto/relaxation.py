"""A problem on the coarse clock of the lane kernels."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.arrays import NEVER, Floats, Ints, Narrow, Records
from ..kernels.simd.stages import CANNOT, JOB_BITS, LAST_TICK, MOST_ALIKE, MOST_MACHINES, MOST_PACKED, Ticks
from ..kernels.simd.vector import PAGE, aligned
from ..open_time import OpenTime, tick
from ..problem import Problem


def fits_lanes(problem: Problem) -> bool:
    p = problem.arrays
    small = 1 < problem.job_count < 1 << JOB_BITS and len(p.machines) < MOST_MACHINES and p.changeovers.size < 1 << 24
    return small and problem.in_stage_order


class Relaxation:
    """Times are rounded only where they must be. Whatever is found here is timed again exactly.

    Jobs move whole, every step may pause, and a machine with shorter hours than the others is slower instead.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, p = problem, problem.arrays
        self._clock = OpenTime(p)
        work, machines, records = self._work_table(), p.machines.copy(), p.operations[problem.free]
        work = np.where(work < 0, -1, work * self._clock.stretch()[:, None]).astype(np.int64)
        ready, free = self._clock.of(p.jobs["ready"]), self._clock.of(machines["free"])
        dated = p.jobs["due"] < NEVER
        due, waits = self._clock.of(p.jobs["due"][dated]), np.zeros_like(p.visit)
        waits[records["stage"], records["job"]] = records["wait_after"]
        stages = [slice(first, stop) for first, stop in pairwise(p.first_machine)]
        alike = np.array([_alike(work[stage], machines[stage]) for stage in stages]) & ~waits.any(axis=1)
        changeover, most = p.changeovers.max(initial=0), (CANNOT >> (0 if alike.all() else MOST_PACKED)) - 1
        longest = max(ready.max(), free.max()) + np.maximum(0, np.maximum.reduceat(work, p.first_machine[:-1])).sum()
        longest += waits.max(axis=1).sum() + len(records) * changeover
        longest = max(longest, LAST_TICK * max(work.max() / most, max(waits.max(), changeover) / (CANNOT - 1)))
        # Rounding may add a tick to every operation.
        room = max(1000, LAST_TICK - len(records) - len(stages) - 2)
        self.tick_ms = tick(longest, room, work[work > 0], ready, free, waits, p.changeovers)
        self.mean_work = max(1.0, problem.work[problem.free].mean() / self.tick_ms)

        self._due, self._weight = np.full(problem.job_count, LAST_TICK), p.jobs["flow_weight"]
        self._due[dated] = np.minimum(due // self.tick_ms, LAST_TICK)
        machines["free"], family = np.round(free / self.tick_ms), np.zeros(problem.job_count)
        family[records["job"]] = records["family"]
        families = p.changeovers.shape[1]
        rows, packed = (
            np.where(work < 0, CANNOT, np.round(work / self.tick_ms)).astype(np.int64),
            ~alike & ~waits.any(axis=1),
        )
        for number in np.flatnonzero(packed):
            packed[number] = _pack(rows[stages[number]], machines[stages[number]])
        self.quantised = Ticks(
            work=_table(rows),
            ready=_halves(np.round(ready / self.tick_ms).astype(np.int64)),
            due=_halves(self._due << JOB_BITS | self._weight),
            family=_table(np.vstack([family, np.round(waits / self.tick_ms)])),
            changeovers=_table(np.round(p.changeovers / self.tick_ms).reshape(-1, families**2)),
            families=families,
            waits=bool(waits.any()),
            machines=machines,
            first_machine=p.first_machine,
            alike=alike,
            packed=packed,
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

    def without_overtaking(self) -> Ticks:
        """The shop where no job overtakes another, so that the sequence also steers work that is under way."""
        single = np.diff(self.quantised.first_machine) == 1
        return self.quantised._replace(alike=self.quantised.alike & single, by_arrival=False)

    def mirrored(self) -> Ticks | None:
        """The shop run backwards. It has the same least makespan, but its job orders give other plans."""
        t = self.quantised
        if not t.released or t.dated or t.waits or len(t.changeovers) or t.machines["free"].any():
            return None
        first_machine = t.first_machine[-1] - t.first_machine[::-1]
        work = _table(
            np.vstack([t.work[first:stop] for first, stop in pairwise(t.first_machine)][::-1])[
                :, : self.problem.job_count
            ]
        )
        return t._replace(
            work=work, first_machine=first_machine, alike=t.alike[::-1].copy(), packed=t.packed[::-1].copy()
        )

    def criterion_values(self, ends: Ints) -> Floats:
        """Tardiness, makespan and flow in ticks, of jobs that end at exact instants."""
        ticks = self._clock.of(ends) / self.tick_ms
        return np.array([self._weight @ np.maximum(0, ticks - self._due), ticks.max(), self._weight @ ticks])

    def operation_order(self, trace: Narrow, *, mirrored: bool) -> Ints:
        """The operations stage by stage. Backwards, the job that leaves a stage last is the first to enter it."""
        jobs = trace[:0:-1, ::-1] if mirrored else trace[:-1]
        operations: Ints = np.take_along_axis(self.problem.arrays.visit, jobs, axis=1)
        return operations[operations >= 0]


def _table(rows: NDArray[Any]) -> NDArray[np.uint16]:
    """Padded as `lookup` needs it."""
    table = aligned((len(rows), (rows.shape[1] // PAGE + 1) * PAGE), np.uint16)
    table[:, : rows.shape[1]] = rows
    return table


def _halves(numbers: Ints) -> NDArray[np.uint16]:
    return _table(np.array([numbers & 0xFFFF, numbers >> 16]))


def _alike(work: Ints, machines: Records) -> bool:
    equal = work.min() >= 0 and (work == work[0]).all() and not np.ptp(machines["free"])
    return bool(equal and len(work) <= min(MOST_ALIKE, work.shape[1]) and (machines["changeovers"] < 0).all())


def _pack(rows: Ints, machines: Records) -> bool:
    """Make a stage's first row stand for all its machines, if it can."""
    able, time = rows != CANNOT, rows.min(axis=0) % CANNOT
    fits = len(rows) <= MOST_PACKED and time.max() << MOST_PACKED < CANNOT
    if not fits or (machines["changeovers"] >= 0).any() or (able & (rows != time)).any():
        return False
    rows[0] = time << MOST_PACKED | (1 << np.arange(len(rows))) @ able
    return True
