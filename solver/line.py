"""A problem as a plain line, where it is one: a single machine per stage, and every job at every stage."""

import numpy as np

from flowdispatch.solver.kernels.arrays import Ints
from flowdispatch.solver.kernels.chance import new_dice
from flowdispatch.solver.kernels.greedy import ABSENT, FIRST_SLOT, LONGEST, TRIAL, Greedy, Line, insert
from flowdispatch.solver.kernels.lanes import LANES, aligned
from flowdispatch.solver.open_time import OpenTime, tick
from flowdispatch.solver.problem import Problem

MOST_JOBS = 1 << 15


def is_line(problem: Problem) -> bool:
    p = problem.arrays
    return len(p.machines) == len(p.visit) and bool((p.visit >= 0).all()) and len(problem.free) == p.visit.size


def as_line(problem: Problem) -> Line | None:
    """None unless the makespan depends on nothing but the table of times and when the machines become free."""
    p = problem.arrays
    if not is_line(problem) or not 2 < problem.size < MOST_JOBS or np.ptp(p.machines["calendar"]):
        return None
    clock = OpenTime(p)
    ready, free = clock.of(p.jobs["ready"]), clock.of(p.machines["free"])
    free[0] = max(free[0], ready.min())
    if ready.max() > free[0]:
        return None
    jobs, machines = problem.times.shape
    # The kernels add up one makespan per machine, or per job.
    unit = tick(free.max() + problem.times.sum(), LONGEST // (2 * max(jobs, machines)), problem.times, free)
    by_job, by_machine = aligned((jobs + 1, machines)), aligned((machines, -(-jobs // LANES) * LANES))
    by_job[:jobs] = np.round(problem.times / unit)
    by_machine[:, :jobs] = by_job[:jobs].T
    return Line(by_job, by_machine, np.round(free / unit).astype(np.int32))


def makespan(line: Line, sequence: Ints) -> int:
    """In the line's ticks."""
    ends = np.zeros(len(sequence), np.int64)
    for free, times in zip(line.free, line.by_machine[:, sequence], strict=True):
        busy = np.cumsum(times)
        ends = busy + np.maximum(free, np.maximum.accumulate(ends - busy + times))
    return int(ends[-1])


def room_for(line: Line, random: np.random.Generator) -> Greedy:
    jobs, machines = len(line.by_job) - 1, len(line.free)
    return Greedy(
        sequences=np.zeros((3, jobs + 2), np.int32),
        spans=np.zeros(3, np.int64),
        position=np.full(line.by_machine.shape[1], ABSENT, np.int32),
        heads=aligned((machines, LANES)),
        tails=aligned((jobs + 1, machines, LANES)),
        dice=new_dice(random),
    )


class Insertion:
    """A sequence that grows by one job at a time, each put at the first of its best slots."""

    def __init__(self, line: Line) -> None:
        self._line, self._room, self._length = line, room_for(line, np.random.default_rng(0)), 0

    def add(self, job: int) -> None:
        insert(self._line, self._room, self._length, job, FIRST_SLOT)
        self._length += 1

    @property
    def sequence(self) -> Ints:
        return self._room.sequences[TRIAL, : self._length].astype(np.int64)
