"""Evaluates sixteen job sequences at once, stage by stage, on a quantised problem.

Times are ticks of a coarse clock that stands still outside the shifts. A *key* is a job's time, shifted left, with
the job in its low bits. Sorting the keys therefore sorts the jobs by arrival.

Each `_run_*_stage` function replaces the arrival keys by departure keys, and returns the mean time at which the
stage's machines finish. Variables named `a` to `f` are a short array, written out so that it stays in registers.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Int32s, Ints, Records
from ..jit import inlined, subroutine
from .vector import Vector, load, lookup, mask_bits, splat, store, where

JOB_BITS = 11
JOB_MASK = (1 << JOB_BITS) - 1
MAX_TICK = (1 << 20) - 1
INELIGIBLE = 0xFFFF
"""In `QuantisedProblem.work`: the machine is not eligible, or the job skips the stage."""
MAX_IDENTICAL_MACHINES = 6
MAX_PACKED_MACHINES = 4
_MAX_KEY = (1 << 31) - 1
_MACHINE_BITS = 10
MACHINE_MASK = (1 << _MACHINE_BITS) - 1
_FREE_AT, _FAMILY = range(2)
"""The rows of `machine_state`."""


class QuantisedProblem(NamedTuple):
    """A problem in ticks, with its tables in the form that `lookup` reads."""

    work: NDArray[np.uint16]
    """[machines, jobs and padding]"""
    ready: NDArray[np.uint16]
    """[2, jobs and padding]: the low and the high 16 bits of each job's ready time."""
    not_before: NDArray[np.uint16]
    """[2 * stages, jobs and padding]: the low and the high 16 bits of each job's earliest start at each stage."""
    has_not_before: NDArray[np.bool_]
    """[stages]: whether any job has an earliest start there."""
    due: NDArray[np.uint16]
    """[2, jobs and padding]: the low and the high 16 bits of `due time << JOB_BITS | weight`."""
    family_and_waits: NDArray[np.uint16]
    """[1 + stages, jobs and padding]: each job's family, then the time that it must wait after each stage."""
    changeovers: NDArray[np.uint16]
    """[tables, family_count * family_count and padding]"""
    family_count: int
    has_waits: bool
    machines: Records
    """As in `ProblemArrays`, with `free_at` in ticks, and with each place of a concurrent machine as a machine."""
    first_machine: Ints
    identical: NDArray[np.bool_]
    """[stages]: whether every job visits the stage, and it has at most MAX_IDENTICAL_MACHINES equal machines that
    become free together, with no changeovers or waits."""
    packed: NDArray[np.bool_]
    """[stages]: whether the stage has at most MAX_PACKED_MACHINES machines that differ only in which jobs they can
    take. The first machine's row of `work` then holds the time, and in the bits below it one bit for each eligible
    machine, so that one lookup serves all."""
    all_ready: bool
    """Whether all jobs are ready at tick 0."""
    has_due_or_weights: bool
    """Whether any job has a due time or a priority."""
    by_arrival: bool
    """Whether later stages take the jobs as they arrive. Otherwise they keep the order of the first stage."""


@inlined
def _lookup_32_bits(halves: NDArray[np.uint16], jobs: Vector) -> Vector:
    return lookup(halves, 0, jobs) | lookup(halves, 1, jobs) << 16


@inlined
def _min_max(first: Vector, second: Vector) -> tuple[Vector, Vector]:
    """Return the smaller and the larger value in each lane: one comparator of a sorting network."""
    return min(first, second), max(first, second)


@subroutine
def _run_identical_stage(problem: QuantisedProblem, keys: Int32s, first: int, count: int) -> Vector:
    """Run the jobs through the `count` identical machines from `first` on.

    The machines `a` to `f` are kept sorted by the key of their last job. So `a` takes the next job, and the jobs
    leave already sorted.
    """
    idle = problem.machines[first]["free_at"] << JOB_BITS
    if count == 1:
        end = splat(idle)
        for position in range(len(keys)):
            key = load(keys, position)
            end = max(end, key & ~JOB_MASK) + (lookup(problem.work, first, key & JOB_MASK) << JOB_BITS)
            store(keys, position, end | key & JOB_MASK)
        return (end >> JOB_BITS) * 1.0
    a = splat(idle)
    b = splat(idle)
    c = splat(idle if count > 2 else _MAX_KEY)
    d = splat(idle if count > 3 else _MAX_KEY)
    e = splat(idle if count > 4 else _MAX_KEY)
    f = splat(idle if count > 5 else _MAX_KEY)
    for position in range(len(keys)):
        key = load(keys, position)
        job = key & JOB_MASK
        end = (max(a, key) & ~JOB_MASK) + (lookup(problem.work, first, job) << JOB_BITS | job)
        if position >= count:
            store(keys, position - count, a)
        a, end = _min_max(end, b)
        b, end = _min_max(end, c)
        if count > 3:
            c, end = _min_max(end, d)
            d, end = _min_max(end, e)
            e, f = _min_max(end, f)
        else:
            c = end
    finish_sum = splat(0.0)
    for position in range(len(keys) - count, len(keys)):
        store(keys, position, a)
        finish_sum = finish_sum + (a >> JOB_BITS)
        a = b
        b = c
        c = d
        d = e
        e = f
    return finish_sum / count


@inlined
def _insert_sorted(keys: Int32s, slot: int, key: Vector) -> None:
    """Insert a key among the sorted keys before `slot`."""
    while slot > 0:
        before = load(keys, slot - 1)
        if not mask_bits(before > key):
            break
        store(keys, slot, max(before, key))
        key = min(before, key)
        slot -= 1
    store(keys, slot, key)


@subroutine
def _sort(keys: Int32s) -> None:
    """Sort the keys in each lane.

    Jobs leave a stage nearly in order. A sliding window of five keys does most of the sorting without a branch.
    """
    a = b = c = d = e = splat(-1)
    for position in range(len(keys) + 5):
        key = load(keys, position) if position < len(keys) else splat(_MAX_KEY)
        least, key = _min_max(key, a)
        a, key = _min_max(key, b)
        b, key = _min_max(key, c)
        c, key = _min_max(key, d)
        d, e = _min_max(key, e)
        if position >= 5:
            _insert_sorted(keys, position - 5, least)


@inlined
def _start_key(free_at: Vector, arrival: Vector, entry: Vector, machine: int) -> Vector:
    """Return when a machine of a packed stage could start a job, or _MAX_KEY if it is not eligible.

    Like `free_at`, the result has the machine in its low bits.
    """
    return where(entry & 1 << machine == 0, _MAX_KEY, max(free_at, arrival | machine))


@subroutine
def _run_packed_stage(problem: QuantisedProblem, keys: Int32s, first: int, count: int) -> Vector:
    """Do what `_run_general_stage` does, for a few equally fast machines, `a` to `d`, that fit in registers."""
    machines = problem.machines
    last = first + count - 1
    a = splat(machines[first]["free_at"] << JOB_BITS)
    b = splat(machines[min(first + 1, last)]["free_at"] << JOB_BITS | 1)
    c = splat(machines[min(first + 2, last)]["free_at"] << JOB_BITS | 2)
    d = splat(machines[min(first + 3, last)]["free_at"] << JOB_BITS | 3)
    for position in range(len(keys)):
        key = load(keys, position)
        job = key & JOB_MASK
        arrival = key & ~JOB_MASK
        entry = lookup(problem.work, first, job)
        start = min(_start_key(a, arrival, entry, 0), _start_key(b, arrival, entry, 1))
        start = min(start, min(_start_key(c, arrival, entry, 2), _start_key(d, arrival, entry, 3)))
        chosen = start & JOB_MASK
        end = start + (entry >> MAX_PACKED_MACHINES << JOB_BITS)
        a = where(chosen == 0, end, a)
        b = where(chosen == 1, end, b)
        c = where(chosen == 2, end, c)
        d = where(chosen == 3, end, d)
        store(keys, position, where(start == _MAX_KEY, key, end & ~JOB_MASK | job))
    finish_sum = (
        (a >> JOB_BITS)
        + (b >> JOB_BITS) * int(count > 1)
        + (c >> JOB_BITS) * int(count > 2)
        + (d >> JOB_BITS) * int(count > 3)
    )
    return finish_sum * (1 / count)


@subroutine
def _run_general_stage(problem: QuantisedProblem, keys: Int32s, machine_state: Int32s, stage: int) -> Vector:
    """Run the jobs through any stage. Each job takes the eligible machine that finishes it first.

    A job's effect on `machine_state` is written only when the next job reads that state.
    """
    first = problem.first_machine[stage]
    stop = problem.first_machine[stage + 1]
    for machine in range(first, stop):
        store(machine_state, (_FREE_AT, machine), problem.machines[machine]["free_at"])
        store(machine_state, (_FAMILY, machine), problem.machines[machine]["family"])
    chosen = splat(-1)
    end = splat(0)
    family = splat(0)
    for position in range(len(keys)):
        key = load(keys, position)
        job = key & JOB_MASK
        arrival = key >> JOB_BITS
        best = splat(_MAX_KEY)
        previous_job_family = family
        if len(problem.changeovers):
            family = lookup(problem.family_and_waits, 0, job)
        for machine in range(first, stop):
            free_at = where(chosen == machine, end, load(machine_state, (_FREE_AT, machine)))
            store(machine_state, (_FREE_AT, machine), free_at)
            start = max(free_at, arrival)
            table = problem.machines[machine]["changeover_table"]
            if table >= 0:
                machine_family = where(chosen == machine, previous_job_family, load(machine_state, (_FAMILY, machine)))
                store(machine_state, (_FAMILY, machine), machine_family)
                changeover = lookup(problem.changeovers, table, machine_family * problem.family_count + family)
                if problem.machines[machine]["changeover_ahead"]:
                    start = max(free_at + changeover, arrival)
                else:
                    start = start + changeover
            work = lookup(problem.work, machine, job)
            best = where(work == INELIGIBLE, best, min(best, (start + work) << _MACHINE_BITS | machine))
        chosen = best & MACHINE_MASK
        end = best >> _MACHINE_BITS
        departure = end + lookup(problem.family_and_waits, 1 + stage, job) if problem.has_waits else end
        store(keys, position, where(best == _MAX_KEY, key, departure << JOB_BITS | job))
    finish_sum = splat(0.0)
    for machine in range(first, stop):
        finish_sum = finish_sum + where(chosen == machine, end, load(machine_state, (_FREE_AT, machine)))
    return finish_sum / (stop - first)


@subroutine
def _delay_arrivals(problem: QuantisedProblem, keys: Int32s, stage: int) -> None:
    """Make each job arrive at a stage no sooner than its earliest start there."""
    for position in range(len(keys)):
        key = load(keys, position)
        job = key & JOB_MASK
        earliest = lookup(problem.not_before, 2 * stage, job) | lookup(problem.not_before, 2 * stage + 1, job) << 16
        store(keys, position, max(key, earliest << JOB_BITS | job))
    if problem.by_arrival:
        _sort(keys)


@subroutine
def run_stages(
    problem: QuantisedProblem, keys: Int32s, machine_state: Int32s, trace: Int32s
) -> tuple[Vector, Vector, Vector, Vector]:
    """Return the tardiness, makespan, flow time and mean machine finishing time of each lane's sequence.

    `keys` [jobs, lanes] holds the sequences and is overwritten. `machine_state` [2, machines, lanes] is scratch space.
    `trace` [stages + 1, jobs], unless it is empty, receives the first lane's order of jobs before each stage and
    after the last. All lanes together cost O(jobs * machines) instructions.
    """
    if not problem.all_ready:
        for position in range(len(keys)):
            job = load(keys, position)
            store(keys, position, _lookup_32_bits(problem.ready, job) << JOB_BITS | job)
    stages = len(problem.identical)
    finish_sum = splat(0.0)
    for stage in range(stages + 1):
        if stage < stages and problem.has_not_before[stage]:
            _delay_arrivals(problem, keys, stage)
        if len(trace):
            for position in range(len(keys)):
                trace[stage, position] = keys[position, 0] & JOB_MASK
        if stage == stages:
            break
        first = problem.first_machine[stage]
        stop = problem.first_machine[stage + 1]
        if problem.identical[stage]:
            finish_sum = finish_sum + _run_identical_stage(problem, keys, first, stop - first)
            continue
        if problem.packed[stage]:
            finish_sum = finish_sum + _run_packed_stage(problem, keys, first, stop - first)
        else:
            finish_sum = finish_sum + _run_general_stage(problem, keys, machine_state, stage)
        if problem.by_arrival:
            _sort(keys)

    tardiness = splat(0.0)
    makespan = splat(0)
    flow_time = splat(0.0)
    for position in range(len(keys)):
        key = load(keys, position)
        end = key >> JOB_BITS
        makespan = max(makespan, end)
        if problem.has_due_or_weights:
            due = _lookup_32_bits(problem.due, key & JOB_MASK)
            weight = (due & JOB_MASK) * 1.0
            tardiness = tardiness + weight * max(end - (due >> JOB_BITS), 0)
            flow_time = flow_time + weight * end
        else:
            flow_time = flow_time + end
    return tardiness, makespan * 1.0, flow_time, finish_sum / stages
