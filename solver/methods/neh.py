"""NEH (Nawaz, Enscore and Ham 1983): take the jobs by falling total time and insert each where it does best."""

import time
from itertools import takewhile

import numpy as np

from ..decoder import Decoder
from ..flow_shop import GrowingSequence, as_flow_shop
from ..kernels.arrays import FLOW, MAKESPAN, Ints
from ..problem import Solution
from ..search import SearchContext, ranking


def neh(search: SearchContext) -> Solution:
    solution = Decoder(search.problem).from_sequence(neh_sequence(search))
    search.report(0, solution.score[search.lead])
    return solution


def neh_sequence(search: SearchContext, share: float = 1.0) -> Ints:
    """`share` is the part of the remaining time that it may take."""
    return insert_all(search, np.argsort(-search.problem.times.sum(axis=1), kind="stable"), share)


def insertions(sequence: Ints, job: int, positions: Ints) -> Ints:
    """[positions, length + 1]: `sequence` with `job` put in at each of `positions`."""
    slots = np.arange(len(sequence) + 1)
    rows: Ints = np.append(sequence, job)[slots - (slots > positions[:, None])]
    rows[np.arange(len(positions)), positions] = job
    return rows


def insert_all(search: SearchContext, jobs: Ints, share: float = 1.0) -> Ints:
    """Insert `jobs` one by one, each at the first of its best positions.

    When time is too short for every position, evenly spaced ones are tried; when it is up, the rest go last.
    """
    builder, count = Decoder(search.problem), len(jobs)
    # Flow time as a mere tie-breaker is left out, which keeps the method the published one.
    deciding = 3 if search.problem.arrays.criteria[0] == FLOW else search.lead + 1
    seconds = share * search.seconds_left()
    began, sequence, placed, busy = time.perf_counter(), jobs[:1], 0, 0.0
    if search.problem.arrays.criteria[search.lead] == MAKESPAN and (line := as_flow_shop(search.problem)):
        growing = GrowingSequence(line)
        for job in takewhile(lambda _: not search.out_of_time() and time.perf_counter() < began + seconds, jobs):
            growing.add(int(job))
        return np.concatenate([growing.sequence, jobs[len(growing.sequence) :]])
    for length in range(1, count):
        now = time.perf_counter()
        if search.out_of_time() or now - began > seconds:
            return np.concatenate([sequence, jobs[length:]])
        tries = length + 1
        if placed > 20_000:
            affordable = (seconds - (now - began)) * placed / busy / ((count**2 - length**2) / 2)
            tries = int(min(tries, max(2, affordable)))
        rows = insertions(sequence, int(jobs[length]), np.linspace(0, length, tries).round().astype(np.int64))
        sequence = rows[ranking(search.scores(builder, rows)[:, :deciding])[0]]
        placed, busy = placed + rows.size, busy + time.perf_counter() - now
    return sequence
