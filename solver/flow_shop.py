"""A problem as a plain line, where it is one: a single machine per stage, and every job at every stage."""

import numpy as np

from .kernels.arrays import Ints
from .kernels.rng import new_dice
from .kernels.simd.iterated_greedy import ABSENT, FIRST_SLOT, LONGEST, TRIAL, Greedy, Line, insert
from .kernels.simd.vector import LANES, aligned
from .open_time import OpenTime, tick
from .problem import Problem

MOST_JOBS = 1 << 15
MOST_CHANGEOVERS = 6_000_000


def is_line(problem: Problem) -> bool:
    """Whether one order of jobs on all machines is the natural plan."""
    p = problem.arrays
    single = len(p.machines) == len(p.visit) and problem.in_stage_order and problem.even
    return single and bool((p.visit >= 0).all())


def as_flow_shop(problem: Problem) -> Line | None:
    """None unless the makespan depends only on the times, changeovers done ahead, and when machines are free."""
    p, machines = problem.arrays, problem.arrays.machines
    changing = machines["changeovers"] >= 0
    if not is_line(problem) or not 2 < problem.job_count < MOST_JOBS or p.operations["wait_after"].any():
        return None
    if (
        not machines["ahead"][changing].all()
        or changing.any() * p.changeovers.shape[1] * p.visit.size > MOST_CHANGEOVERS
    ):
        return None
    clock = OpenTime(p)
    ready, free = clock.of(p.jobs["ready"]), clock.of(machines["free"])
    if not changing[0]:
        free[0] = max(free[0], ready.min())
    if ready.max() > free[0]:
        return None
    jobs, stages = problem.times.shape
    longest = free.max() + problem.times.sum() + jobs * p.changeovers.max(initial=0) * changing.sum()
    # The kernels add up one makespan per machine, or per job.
    unit = tick(longest, LONGEST // (2 * max(jobs, stages)), problem.times, free, p.changeovers)
    by_job, by_machine = aligned((jobs + 1, stages)), aligned((stages, -(-jobs // LANES) * LANES))
    by_job[:jobs] = np.round(problem.times / unit)
    by_machine[:, :jobs] = by_job[:jobs].T

    none = p.changeovers.shape[1] - 1
    family = np.append(p.operations["family"][p.visit[0]], none)
    into, out_of = (aligned(((none + 1) * int(changing.any()), stages, (jobs // LANES + 1) * LANES)) for _ in range(2))
    for machine in np.flatnonzero(changing):
        table = np.round(p.changeovers[machines[machine]["changeovers"]] / unit)
        out_of[:, machine, :jobs] = table[family[:-1]].T
        table[none] = table[machines[machine]["family"]]
        into[:, machine, : jobs + 1] = table[:, family]
    return Line(by_job, by_machine, np.round(free / unit).astype(np.int32), family.astype(np.int32), into, out_of)


def makespan(line: Line, sequence: Ints) -> int:
    """In the line's ticks."""
    ends, previous = np.zeros(len(sequence), np.int64), line.family[np.append(-1, sequence[:-1])]
    for machine, (free, times) in enumerate(zip(line.free, line.by_machine[:, sequence], strict=True)):
        busy = np.cumsum(times + (line.into[previous, machine, sequence] if len(line.into) else 0))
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


class GrowingSequence:
    """A sequence that grows by one job at a time, each put at the first of its best slots."""

    def __init__(self, line: Line) -> None:
        self._line, self._room, self._length = line, room_for(line, np.random.default_rng(0)), 0

    def add(self, job: int) -> None:
        insert(self._line, self._room, self._length, job, FIRST_SLOT)
        self._length += 1

    @property
    def sequence(self) -> Ints:
        return self._room.sequences[TRIAL, : self._length].astype(np.int64)
