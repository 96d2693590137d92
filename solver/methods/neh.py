"""Runs NEH (Nawaz, Enscore and Ham 1983): take the jobs by falling total time, and insert each where it does best."""

import time

import numpy as np

from ..decoder import Decoder
from ..flow_shop import GrowingSequence, as_flow_shop
from ..kernels.arrays import FLOW_TIME, MAKESPAN, Ints
from ..kernels.simd.iterated_greedy import PermutationFlowShop
from ..problem import Solution
from ..search import SearchContext, rank_rows

_MIN_JOBS_TO_MEASURE_PACE = 20_000
"""The pace is trusted once the sequences scored so far hold more than so many jobs."""


def neh(search: SearchContext) -> Solution:
    """Return the solution of the NEH sequence."""
    solution = Decoder(search.problem).from_sequence(neh_sequence(search))
    search.report(0, solution.score[search.leading_index])
    return solution


def neh_sequence(search: SearchContext, share: float = 1.0) -> Ints:
    """Return the NEH sequence, using at most a share of the remaining time."""
    return insert_all(search, np.argsort(-search.problem.processing_times.sum(axis=1), kind="stable"), share)


def insertions(sequence: Ints, job: int, positions: Ints) -> Ints:
    """Return [positions, length + 1]: `sequence` with `job` inserted at each of `positions`."""
    slots = np.arange(len(sequence) + 1)
    rows: Ints = np.append(sequence, job)[slots - (slots > positions[:, None])]
    rows[np.arange(len(positions)), positions] = job
    return rows


def insert_all(search: SearchContext, jobs: Ints, share: float = 1.0) -> Ints:
    """Return the sequence from inserting `jobs` one by one, each at the first of its best positions.

    It uses at most a share of the remaining time. If that is too short for every position, evenly spaced ones are
    tried. When it is up, the remaining jobs go last.
    """
    deadline = time.perf_counter() + share * search.seconds_left()
    flow_shop = as_flow_shop(search.problem) if search.leading_criterion == MAKESPAN else None
    if flow_shop:
        return _insert_in_flow_shop(search, flow_shop, jobs, deadline)
    return _insert_by_decoding(search, jobs, deadline)


def _insert_in_flow_shop(search: SearchContext, flow_shop: PermutationFlowShop, jobs: Ints, deadline: float) -> Ints:
    """Insert the jobs with Taillard's speed-up, which evaluates all positions at once."""
    growing = GrowingSequence(flow_shop)
    for job in jobs.tolist():
        if search.poll_stop() or time.perf_counter() >= deadline:
            break
        growing.add(job)
    return np.concatenate([growing.sequence, jobs[len(growing.sequence) :]])


def _insert_by_decoding(search: SearchContext, jobs: Ints, deadline: float) -> Ints:
    """Insert the jobs by decoding the whole sequence for each position that is tried."""
    decoder = Decoder(search.problem)
    # Flow time as a mere tie-breaker is left out, so that the method stays the published one.
    deciding_criteria = 3 if search.problem.arrays.criteria[0] == FLOW_TIME else search.leading_index + 1
    sequence = jobs[:1]
    jobs_scored = 0
    seconds_spent = 0.0
    for length in range(1, len(jobs)):
        now = time.perf_counter()
        if search.poll_stop() or now > deadline:
            return np.concatenate([sequence, jobs[length:]])
        tries = length + 1
        if jobs_scored > _MIN_JOBS_TO_MEASURE_PACE:
            jobs_to_score_per_try = (len(jobs) ** 2 - length**2) / 2
            affordable = (deadline - now) * jobs_scored / seconds_spent / jobs_to_score_per_try
            tries = int(min(tries, max(2, affordable)))
        positions = np.linspace(0, length, tries).round().astype(np.int64)
        rows = insertions(sequence, int(jobs[length]), positions)
        scores = search.score_sequences(decoder, rows)
        sequence = rows[rank_rows(scores[:, :deciding_criteria])[0]]
        jobs_scored += rows.size
        seconds_spent += time.perf_counter() - now
    return sequence
