"""Sixteen orders of jobs run through the stages at once, on a coarse clock that stands still outside the shifts.

A key is a job's time in ticks, shifted left, with the job in its low bits. Sorting keys sorts by arrival.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, Narrow, Records
from ..jit import inlined, part
from .vector import Lanes, bits, every, load, lookup, store, where

JOB_BITS = 11
JOB_MASK = (1 << JOB_BITS) - 1
LAST_TICK = (1 << 20) - 1
CANNOT = 0xFFFF
"""In `work`: the machine is not eligible, or the job skips the stage."""
MOST_ALIKE, MOST_PACKED = 6, 4
_LAST_KEY = (1 << 31) - 1
_MACHINE_BITS = 10
MOST_MACHINES = (1 << _MACHINE_BITS) - 1


class Ticks(NamedTuple):
    work: NDArray[np.uint16]
    """[machines, jobs and padding]"""
    ready: NDArray[np.uint16]
    """[2, jobs and padding]: the low and the high half."""
    due: NDArray[np.uint16]
    """[2, jobs and padding]: the halves of a key that has the job's weight in its low bits."""
    family: NDArray[np.uint16]
    """[1 + stages, jobs and padding]: each job's family, then the time it waits after each stage."""
    changeovers: NDArray[np.uint16]
    """[tables, families * families and padding]"""
    families: int
    waits: bool
    machines: Records
    """As in `Arrays`, with `free` in ticks."""
    first_machine: Ints
    alike: NDArray[np.bool_]
    """[stages]: every job comes, to at most MOST_ALIKE equal machines that are free at once, with no
    changeovers or waits."""
    packed: NDArray[np.bool_]
    """[stages]: at most MOST_PACKED machines that differ only in what they can take, so one lookup serves all.
    The first one's row of `work` then holds the time, and below it a bit for each eligible machine."""
    released: bool
    """Whether all jobs are ready at once."""
    dated: bool
    """Whether any job has a due time or a priority."""
    by_arrival: bool
    """Whether later stages take jobs as they arrive, or else in the first stage's order."""


@inlined
def _wide(halves: NDArray[np.uint16], jobs: Lanes) -> Lanes:
    return lookup(halves, 0, jobs) | lookup(halves, 1, jobs) << 16


@part
def _alike_stage(t: Ticks, keys: Narrow, first: int, count: int) -> Lanes:
    """The machines are kept sorted by their last job's key, so the jobs leave them already in order of arrival."""
    idle = t.machines[first]["free"] << JOB_BITS
    if count == 1:
        end = every(idle)
        for position in range(len(keys)):
            key = load(keys, position)
            end = max(end, key & ~JOB_MASK) + (lookup(t.work, first, key & JOB_MASK) << JOB_BITS)
            store(keys, position, end | key & JOB_MASK)
        return (end >> JOB_BITS) * 1.0
    a, b = every(idle), every(idle)
    c, d = every(idle if count > 2 else _LAST_KEY), every(idle if count > 3 else _LAST_KEY)
    e, f = every(idle if count > 4 else _LAST_KEY), every(idle if count > 5 else _LAST_KEY)
    for position in range(len(keys)):
        key = load(keys, position)
        job = key & JOB_MASK
        end = (max(a, key) & ~JOB_MASK) + (lookup(t.work, first, job) << JOB_BITS | job)
        if position >= count:
            store(keys, position - count, a)
        a, end = min(end, b), max(end, b)
        b, end = min(end, c), max(end, c)
        if count > 3:
            c, end = min(end, d), max(end, d)
            d, end = min(end, e), max(end, e)
            e, f = min(end, f), max(end, f)
        else:
            c = end
    ends = every(0.0)
    for position in range(len(keys) - count, len(keys)):
        store(keys, position, a)
        ends = ends + (a >> JOB_BITS)
        a, b, c, d, e = b, c, d, e, f
    return ends / count


@inlined
def _sort_in(keys: Narrow, slot: int, key: Lanes) -> None:
    """Put a key among the sorted ones before `slot`."""
    while slot > 0:
        before = load(keys, slot - 1)
        if not bits(before > key):
            break
        store(keys, slot, max(before, key))
        key, slot = min(before, key), slot - 1
    store(keys, slot, key)


@part
def _sort(keys: Narrow) -> None:
    """Jobs leave a stage nearly in order. A window of five in registers mends most of it without a branch."""
    a = b = c = d = e = every(-1)
    for position in range(len(keys) + 5):
        key = load(keys, position) if position < len(keys) else every(_LAST_KEY)
        least, key = min(key, a), max(key, a)
        a, key = min(key, b), max(key, b)
        b, key = min(key, c), max(key, c)
        c, key = min(key, d), max(key, d)
        d, e = min(key, e), max(key, e)
        if position >= 5:
            _sort_in(keys, position - 5, least)


@inlined
def _offer(free: Lanes, arrival: Lanes, entry: Lanes, machine: int) -> Lanes:
    """When a machine could begin, with the machine in the low bits, as `free` has it too."""
    return where(entry & 1 << machine == 0, _LAST_KEY, max(free, arrival | machine))


@part
def _packed_stage(t: Ticks, keys: Narrow, first: int, count: int) -> Lanes:
    """`_any_stage` for a few machines that are equally fast, which fit in registers."""
    machines, last = t.machines, first + count - 1
    a, b = every(machines[first]["free"] << JOB_BITS), every(machines[min(first + 1, last)]["free"] << JOB_BITS | 1)
    c = every(machines[min(first + 2, last)]["free"] << JOB_BITS | 2)
    d = every(machines[min(first + 3, last)]["free"] << JOB_BITS | 3)
    for position in range(len(keys)):
        key = load(keys, position)
        job, arrival = key & JOB_MASK, key & ~JOB_MASK
        entry = lookup(t.work, first, job)
        start = min(_offer(a, arrival, entry, 0), _offer(b, arrival, entry, 1))
        start = min(start, min(_offer(c, arrival, entry, 2), _offer(d, arrival, entry, 3)))
        chosen, end = start & JOB_MASK, start + (entry >> MOST_PACKED << JOB_BITS)
        a, b = where(chosen == 0, end, a), where(chosen == 1, end, b)
        c, d = where(chosen == 2, end, c), where(chosen == 3, end, d)
        store(keys, position, where(start == _LAST_KEY, key, end & ~JOB_MASK | job))
    ends = (
        (a >> JOB_BITS)
        + (b >> JOB_BITS) * int(count > 1)
        + (c >> JOB_BITS) * int(count > 2)
        + (d >> JOB_BITS) * int(count > 3)
    )
    return ends * (1 / count)


@part
def _any_stage(t: Ticks, keys: Narrow, state: Narrow, stage: int) -> Lanes:
    """Each job takes the eligible machine that finishes it first.

    `state` holds when each machine is free, and its family. It is brought up to date as the next job reads it.
    """
    first, stop = t.first_machine[stage], t.first_machine[stage + 1]
    for machine in range(first, stop):
        store(state, (0, machine), t.machines[machine]["free"])
        store(state, (1, machine), t.machines[machine]["family"])
    chosen, end, family = every(-1), every(0), every(0)
    for position in range(len(keys)):
        key = load(keys, position)
        job, arrival, best, last_family = key & JOB_MASK, key >> JOB_BITS, every(_LAST_KEY), family
        if len(t.changeovers):
            family = lookup(t.family, 0, job)
        for machine in range(first, stop):
            free = where(chosen == machine, end, load(state, (0, machine)))
            store(state, (0, machine), free)
            start, table = max(free, arrival), t.machines[machine]["changeovers"]
            if table >= 0:
                last = where(chosen == machine, last_family, load(state, (1, machine)))
                store(state, (1, machine), last)
                changeover = lookup(t.changeovers, table, last * t.families + family)
                start = max(free + changeover, arrival) if t.machines[machine]["ahead"] else start + changeover
            work = lookup(t.work, machine, job)
            best = where(work == CANNOT, best, min(best, (start + work) << _MACHINE_BITS | machine))
        chosen, end = best & MOST_MACHINES, best >> _MACHINE_BITS
        onward = end + lookup(t.family, 1 + stage, job) if t.waits else end
        store(keys, position, where(best == _LAST_KEY, key, onward << JOB_BITS | job))
    ends = every(0.0)
    for machine in range(first, stop):
        ends = ends + where(chosen == machine, end, load(state, (0, machine)))
    return ends / (stop - first)


@part
def run_stages(t: Ticks, keys: Narrow, state: Narrow, trace: Narrow) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Tardiness, makespan, flow time, and the mean time at which the machines finish, of the jobs in `keys`.

    `keys` is [jobs, lanes] and `state` [2, machines, lanes]. `trace` [stages + 1, jobs], unless it is empty, gets the
    first lane's order before each stage and after the last. Costs O(jobs * machines) instructions for all lanes.
    """
    if not t.released:
        for position in range(len(keys)):
            job = load(keys, position)
            store(keys, position, _wide(t.ready, job) << JOB_BITS | job)
    stages, ends = len(t.alike), every(0.0)
    for stage in range(stages + 1):
        if len(trace):
            for position in range(len(keys)):
                trace[stage, position] = keys[position, 0] & JOB_MASK
        if stage == stages:
            break
        first, stop = t.first_machine[stage], t.first_machine[stage + 1]
        if t.alike[stage]:
            ends = ends + _alike_stage(t, keys, first, stop - first)
            continue
        if t.packed[stage]:
            ends = ends + _packed_stage(t, keys, first, stop - first)
        else:
            ends = ends + _any_stage(t, keys, state, stage)
        if t.by_arrival:
            _sort(keys)
    tardiness, makespan, flow = every(0.0), every(0), every(0.0)
    for position in range(len(keys)):
        key = load(keys, position)
        end = key >> JOB_BITS
        makespan = max(makespan, end)
        if t.dated:
            due = _wide(t.due, key & JOB_MASK)
            weight = (due & JOB_MASK) * 1.0
            tardiness, flow = tardiness + weight * max(end - (due >> JOB_BITS), 0), flow + weight * end
        else:
            flow = flow + end
    return tardiness, makespan * 1.0, flow, ends / stages
