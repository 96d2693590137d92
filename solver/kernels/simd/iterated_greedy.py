"""Insertion on a line, for the makespan: NEH, and iterated greedy (Ruiz and Stützle 2007).

Taillard's speed-up (1990) prices every position for one job in O(jobs * machines). The lanes hold sixteen jobs.
"""

from typing import NamedTuple, cast

import numpy as np

from ..arrays import Ints, Narrow
from ..jit import inlined, kernel, part
from ..rng import Dice, allowance, below
from .vector import LANES, Lanes, every, lane, load, spread, store, where

ABSENT = 1 << 30
LONGEST = (1 << 31) - 1
TRIAL, PRESENT, BEST = range(3)
FIRST_SLOT, BY_PATHS = cast("tuple[int, int]", np.arange(2))
"""How ties between slots are broken. As numpy integers they do not make numba compile a copy for each."""


class Line(NamedTuple):
    """One machine per stage, and every job at every stage."""

    by_job: Narrow
    """[jobs + 1, machines]: the times. The last job is nobody, and takes none."""
    by_machine: Narrow
    """[machines, jobs and padding to whole lanes]"""
    free: Narrow
    """[machines]"""
    family: Narrow
    """[jobs + 1]"""
    into: Narrow
    """[families, machines, jobs + 1 and padding]: the changeover from a family to each job, done ahead of the job.
    Nobody's family stands for what each machine ran last. Empty if there are no changeovers."""
    out_of: Narrow
    """Likewise, from each job to a family."""


class Greedy(NamedTuple):
    sequences: Narrow
    """[3, jobs + 2]: TRIAL, PRESENT and BEST, with their makespans in `spans`."""
    spans: Ints
    position: Narrow
    """[jobs and padding]: where each stands in the trial, or ABSENT."""
    heads: Narrow
    """[machines, lanes]"""
    tails: Narrow
    """[jobs + 1, machines, lanes]"""
    dice: Dice


@inlined
def _changeover(line: Line, machine: int, gone: Lanes, first: int, second: int, third: int) -> Lanes:
    """Between the first two of three neighbours that are left when each lane's job is `gone` from the 0th, 1st..."""
    skipping = spread(line.into, (line.family[first], machine, third))
    staying = where(gone == 1, skipping, spread(line.into, (line.family[first], machine, second)))
    return where(gone <= 0, spread(line.into, (line.family[second], machine, third)), staying)


@part
def _best_insertions(line: Line, g: Greedy, length: int, first_job: int, ties: int) -> tuple[Lanes, Lanes]:
    """The least makespan, and its slot, for each of sixteen jobs. A lane sees the trial without its own job.

    Of equal slots the first wins, or BY_PATHS the one with the shortest paths through the job.
    """
    sequence, machines, at = g.sequences[TRIAL], len(line.free), load(g.position, first_job)
    nobody, changing, into = len(line.by_job) - 1, len(line.into) > 0, line.into
    sequence[length] = sequence[length + 1] = nobody
    for machine in range(machines):
        store(g.heads, machine, line.free[machine])
        store(g.tails, (length, machine), 0)
    for slot in range(length - 1, -1, -1):
        moved_up, own, following, tail = at <= slot, sequence[slot], sequence[slot + 1], every(0)
        for machine in range(machines - 1, -1, -1):
            work = where(moved_up, spread(line.by_job, (following, machine)), spread(line.by_job, (own, machine)))
            later = load(g.tails, (slot + 1, machine))
            if changing:
                later = later + _changeover(line, machine, at - slot, own, following, sequence[slot + 2])
            tail = max(tail, later) + work
            store(g.tails, (slot, machine), tail)

    best_span, best_paths, best_slot, previous = every(LONGEST), every(0), every(0), nobody
    for slot in range(length + 1):
        moved_up, own, following = at <= slot, sequence[slot], sequence[slot + 1]
        head, end, span, paths = every(0), every(0), every(0), every(0)
        for machine in range(machines):
            free = before = load(g.heads, machine)
            later = load(g.tails, (slot, machine))
            if changing:
                families = line.family[previous], line.family[own], line.family[following]
                behind, ahead = (families[0], machine, first_job), (families[2], machine, first_job)
                middle = families[1], machine, first_job
                free = before + where(at < slot, load(into, middle), load(into, behind))
                later = later + where(moved_up, load(line.out_of, ahead), load(line.out_of, middle))
                before = before + _changeover(line, machine, at - slot + 1, previous, own, following)
            end = max(end, free) + load(line.by_machine, (machine, first_job))
            span, paths = max(span, end + later), paths + end + later
            work = where(moved_up, spread(line.by_job, (following, machine)), spread(line.by_job, (own, machine)))
            head = max(head, before) + work
            store(g.heads, machine, head)
        previous = own
        paths = paths * ties
        better = (span < best_span) | (span == best_span) & (paths < best_paths)
        if slot == length:
            better = better & (at == ABSENT)
        best_span, best_paths = where(better, span, best_span), where(better, paths, best_paths)
        best_slot = where(better, slot, best_slot)
    return best_span, best_slot


@inlined
def _take_out(g: Greedy, length: int, job: int) -> None:
    sequence = g.sequences[TRIAL]
    for slot in range(g.position[job], length - 1):
        sequence[slot] = sequence[slot + 1]
        g.position[sequence[slot]] = slot
    g.position[job] = ABSENT


@inlined
def _put_in(g: Greedy, length: int, job: int, slot: int) -> None:
    sequence = g.sequences[TRIAL]
    for later in range(length, slot, -1):
        sequence[later] = sequence[later - 1]
        g.position[sequence[later]] = later
    sequence[slot], g.position[job] = job, slot


@kernel
def insert(line: Line, g: Greedy, length: int, job: int, ties: int) -> int:
    """Put an absent job in its best slot of the trial, which has `length` jobs, and return the makespan."""
    spans, slots = _best_insertions(line, g, length, job - job % LANES, ties)
    _put_in(g, length, job, lane(slots, job % LANES))
    return int(lane(spans, job % LANES))


@part
def _descend(line: Line, g: Greedy, length: int, span: int, scans: int) -> tuple[int, int]:
    """Move jobs to their best slots until none gains, or `scans` runs out. Returns the makespan and scans left."""
    groups = line.by_machine.shape[1] // LANES
    group, fruitless = below(g.dice, groups), 0
    while fruitless < groups and scans > 0:
        spans, slots = _best_insertions(line, g, length, group * LANES, BY_PATHS)
        winner, least, offset = -1, span + 1, below(g.dice, LANES)
        for turn in range(LANES):
            each = (turn + offset) % LANES
            at, offer = g.position[group * LANES + each], lane(spans, each)
            # A move that changes nothing in the makespan is made too: it crosses the plateau.
            if at != ABSENT and offer < least and (lane(slots, each) != at or offer < span):
                winner, least = each, offer
        fruitless = 0 if least < span else fruitless + 1
        if winner >= 0:
            _take_out(g, length, group * LANES + winner)
            _put_in(g, length - 1, group * LANES + winner, lane(slots, winner))
            span = least
        group, scans = (group + 1) % groups, scans - 1
    return span, scans


@inlined
def _copy(g: Greedy, source: int, target: int) -> None:
    g.spans[target] = g.spans[source]
    for slot in range(g.sequences.shape[1]):
        g.sequences[target, slot] = g.sequences[source, slot]


@kernel
def iterate(line: Line, g: Greedy, temperature: float, scans: int) -> None:
    """Take two jobs out, improve the rest (Dubois-Lacoste et al. 2017), put them back and improve again.

    Goes on for about `scans` calls of `_best_insertions`. The line has at least three jobs.
    """
    count, patience = len(line.by_job) - 1, scans
    while scans > 0:
        _copy(g, PRESENT, TRIAL)
        for slot in range(count):
            g.position[g.sequences[TRIAL, slot]] = slot
        first = below(g.dice, count)
        second = (first + 1 + below(g.dice, count - 1)) % count
        _take_out(g, count, first)
        _take_out(g, count - 1, second)
        _, left = _descend(line, g, count - 2, LONGEST - BY_PATHS, patience)
        insert(line, g, count - 2, first, BY_PATHS)
        g.spans[TRIAL], left = _descend(line, g, count, insert(line, g, count - 1, second, BY_PATHS), left + patience)
        scans -= 2 * patience - left + 2
        if g.spans[TRIAL] <= g.spans[PRESENT] + allowance(g.dice, temperature):
            _copy(g, TRIAL, PRESENT)
        if g.spans[TRIAL] < g.spans[BEST]:
            _copy(g, TRIAL, BEST)
