"""Runs Pour's heuristic (2001).

It fills the positions from the left. Each candidate for a position is judged by a whole sequence in which the other
open jobs follow it, ranked by their totals.
"""

import time

import numpy as np

from ..decoder import Decoder, by_arrival
from ..kernels.arrays import Ints
from ..problem import Solution, best_of
from ..search import SearchContext, rank_rows
from .common import ParallelScorer

_MIN_CANDIDATES = 8
_PACE_MEASURING_SHARE = 0.05
"""The share of the time that passes before the pace so far is trusted."""


def pour(search: SearchContext) -> Solution:
    """Return the solution of Pour's sequence. Each position is reported as an iteration, with its winner's result.

    If the time is too short for every candidate, a random sample is tried. The result is then the best whole sequence
    seen, or first come if that is better.
    """
    scorer = ParallelScorer(search)
    jobs = OpenJobs(search.problem.processing_times)
    rng = search.make_rng()
    began = time.perf_counter()
    budget_s = search.seconds_left()
    tried = 0
    tried_all = True
    sequence = jobs.open
    best = sequence
    best_score = (np.inf, np.inf, np.inf)
    for position in range(1, max(2, search.problem.job_count)):
        candidates = jobs.open
        spent_s = time.perf_counter() - began
        if tried and spent_s > _PACE_MEASURING_SHARE * budget_s:
            count = len(candidates)
            affordable_share = search.seconds_left() * tried / spent_s / (count * (count + 1) / 2)
            sample_size = max(_MIN_CANDIDATES, int(affordable_share * count))
            if sample_size < count:
                candidates = np.sort(rng.choice(candidates, sample_size, replace=False))
                tried_all = False
        scores = scorer.score(candidates, jobs.sequences_for)
        tried += len(candidates)
        winner = rank_rows(scores)[0]
        sequence = jobs.sequences_for(candidates[winner, None])[0]
        if tuple(scores[winner]) < best_score:
            best = sequence
            best_score = tuple(scores[winner])
        search.report(position, scores[winner, search.leading_index])
        if search.poll_stop():
            tried_all = False
            break
        jobs.fix(candidates[winner])
    decoder = Decoder(search.problem)
    if tried_all:
        return decoder.from_sequence(sequence)
    solution = best_of(map(decoder.from_sequence, (best, by_arrival(search.problem))))
    search.report(search.history[-1].iteration, solution.score[search.leading_index])
    return solution


class OpenJobs:
    """The jobs that have no position yet, with the totals that rank them.

    On each stage, the open jobs' times are accumulated from the shortest to the longest, and equal times in order of
    arrival. A job's total is the sum of its accumulated values over the stages.
    """

    def __init__(self, times: Ints) -> None:
        """`times` is [jobs, stages]."""
        self.fixed = np.arange(0)
        self.open = np.arange(len(times))
        self._times = np.ascontiguousarray(times.T)
        rising = np.argsort(self._times, axis=1, kind="stable")
        self._rank = np.argsort(rising, axis=1)
        accumulated = np.take_along_axis(self._times, rising, axis=1).cumsum(axis=1)
        self._totals: Ints = np.take_along_axis(accumulated, self._rank, axis=1).sum(axis=0)

    def sequences_for(self, candidates: Ints) -> Ints:
        """Return [candidates, jobs]: the fixed jobs, the candidate, then the other open jobs by rising total."""
        totals = self._totals_without(candidates)[:, self.open]
        totals[candidates[:, None] == self.open] = -1
        rest = self.open[np.argsort(totals, axis=1, kind="stable")]
        return np.hstack([np.tile(self.fixed, (len(candidates), 1)), rest])

    def fix(self, job: int) -> None:
        """Give an open job the next position."""
        self._totals = self._totals_without(np.array([job]))[0]
        self.fixed = np.append(self.fixed, job)
        self.open = self.open[self.open != job]

    def _totals_without(self, jobs: Ints) -> Ints:
        """Return a row for each of `jobs`, with every job's total as it would be without that job.

        The removed job's time is subtracted from the sums that include it, so nothing has to be sorted again.
        """
        behind = self._rank[:, None, :] > self._rank[:, jobs, None]
        totals: Ints = self._totals - np.einsum("sc,scj->cj", self._times[:, jobs], behind)
        return totals
