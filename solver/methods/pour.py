"""Pour's heuristic (2001): fill the positions from the left, judging each candidate by a whole order that it leads."""

import time

import numpy as np

from ..decoder import Decoder, by_arrival
from ..kernels.arrays import Ints
from ..problem import Solution, best_of
from ..search import SearchContext, ranking
from .common import Scorer

FEWEST_CANDIDATES = 8
SETTLING = 0.05
"""The share of the time that passes before the pace so far is trusted."""


def pour(search: SearchContext) -> Solution:
    """Reports each position as an iteration, with the result of the order that won it.

    When time is too short for every candidate, a random sample is tried. The result is then the best whole order seen,
    or first come if that is better.
    """
    scorer, jobs, random = Scorer(search), OpenJobs(search.problem.times), search.random()
    began, seconds, tried, complete = time.perf_counter(), search.seconds_left(), 0, True
    order = best = jobs.open
    least = (np.inf, np.inf, np.inf)
    for position in range(1, max(2, search.problem.job_count)):
        candidates, spent = jobs.open, time.perf_counter() - began
        if tried and spent > SETTLING * seconds:
            count = len(candidates)
            share = search.seconds_left() * tried / spent / (count * (count + 1) / 2)
            if (tries := max(FEWEST_CANDIDATES, int(share * count))) < count:
                candidates, complete = np.sort(random.choice(candidates, tries, replace=False)), False
        scores = scorer.scores(candidates, jobs.orders)
        winner = ranking(scores)[0]
        order, tried = jobs.orders(candidates[winner, None])[0], tried + len(candidates)
        if tuple(scores[winner]) < least:
            best, least = order, tuple(scores[winner])
        search.report(position, scores[winner, search.lead])
        if search.out_of_time():
            complete = False
            break
        jobs.fix(candidates[winner])
    builder = Decoder(search.problem)
    if complete:
        return builder.from_sequence(order)
    solution = best_of(map(builder.from_sequence, (best, by_arrival(search.problem))))
    search.report(search.history[-1].iteration, solution.score[search.lead])
    return solution


class OpenJobs:
    """The jobs without a position yet. On a stage, jobs of equal time accumulate in order of arrival."""

    def __init__(self, times: Ints) -> None:
        """`times` is [jobs, stages]."""
        self.fixed, self.open = np.arange(0), np.arange(len(times))
        self._times = np.ascontiguousarray(times.T)
        rising = np.argsort(self._times, axis=1, kind="stable")
        self._rank = np.argsort(rising, axis=1)
        accumulated = np.take_along_axis(self._times, rising, axis=1).cumsum(axis=1)
        self._totals: Ints = np.take_along_axis(accumulated, self._rank, axis=1).sum(axis=0)

    def orders(self, candidates: Ints) -> Ints:
        """[candidates, jobs]: the fixed jobs, the candidate, then the other open jobs by rising total."""
        totals = self._totals_without(candidates)[:, self.open]
        totals[candidates[:, None] == self.open] = -1
        rest = self.open[np.argsort(totals, axis=1, kind="stable")]
        return np.hstack([np.tile(self.fixed, (len(candidates), 1)), rest])

    def fix(self, job: int) -> None:
        self._totals = self._totals_without(np.array([job]))[0]
        self.fixed, self.open = np.append(self.fixed, job), self.open[self.open != job]

    def _totals_without(self, jobs: Ints) -> Ints:
        """[some jobs, all jobs]. A job's time drops out of the accumulated values behind it, so nothing is sorted."""
        behind = self._rank[:, None, :] > self._rank[:, jobs, None]
        totals: Ints = self._totals - np.einsum("sc,scj->cj", self._times[:, jobs], behind)
        return totals
