"""Provides what the classic methods share: parallel scoring, parallel searches, and a history of bounded length."""

from collections.abc import Callable

import numpy as np

from ..decoder import Decoder
from ..kernels.arrays import Floats, Ints
from ..problem import Solution, best_of
from ..search import SearchContext

_OPERATIONS_PER_BATCH = 50_000
"""How many operations a thread scores at once. Less work does not repay starting a thread."""
_MAX_GENES = 2_000_000
"""The most numbers in the populations of all threads together. Copying more would delay the end of a search."""
_FULLY_REPORTED_ITERATIONS = 10_000


class ParallelScorer:
    """Scores candidates on all threads. Their sequences are made a batch at a time, so any number fits in memory."""

    def __init__(self, search: SearchContext) -> None:
        self.search = search
        self._decoders = [Decoder(search.problem) for _ in range(search.options.threads)]
        self._rows_per_batch = max(1, _OPERATIONS_PER_BATCH // max(1, search.problem.processing_times.size))

    def score(self, candidates: Ints, to_sequences: Callable[[Ints], Ints]) -> Floats:
        """Return the scores [candidates, 3]. `to_sequences` turns candidates into job sequences, one row each.

        The first candidate is always scored. Those that are not reached in time get infinity.
        """
        scores = np.full((len(candidates), 3), np.inf)
        threads = len(self._decoders) if len(candidates) > self._rows_per_batch else 1
        rows = min(self._rows_per_batch, -(-len(candidates) // threads))

        def work(thread: int) -> None:
            for first in range(thread * rows, len(candidates), threads * rows):
                if first and self.search.poll_stop():
                    return
                batch = slice(first, first + rows)
                scores[batch] = self._decoders[thread].score_sequences(to_sequences(candidates[batch]))

        if threads == 1:
            work(0)
        else:
            self.search.run_on_each_thread(work)
        return scores


def population_size(search: SearchContext, wanted: int, length: int) -> int:
    """Return how many individuals of `length` numbers each thread keeps."""
    return min(wanted, max(2, _MAX_GENES // (search.options.threads * length)))


def report_sparsely(search: SearchContext, iteration: int, best: float, mean: float | None, *, notable: bool) -> None:
    """Report every early iteration, and later only the notable ones and one in a thousand."""
    if notable or iteration <= _FULLY_REPORTED_ITERATIONS or iteration % 1000 == 0:
        search.report(iteration, best, mean)


def best_of_threads(search: SearchContext, work: Callable[[int], Solution]) -> Solution:
    """Run one search on each thread, and return the best result.

    The history is that of the first thread, and ends with the best result of all.
    """
    solutions = search.run_on_each_thread(work)
    best = best_of(solutions)
    if best.score[search.leading_index] < solutions[0].score[search.leading_index]:
        search.report(search.history[-1].iteration, best.score[search.leading_index])
    return best
