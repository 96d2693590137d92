"""What the classic methods share: scoring many orders of jobs, searching side by side, and a bounded history."""

from collections.abc import Callable

import numpy as np

from ..decoder import Decoder
from ..kernels.arrays import Floats, Ints
from ..problem import Solution, best_of
from ..search import SearchContext

BATCH = 50_000
"""Operations in the orders that a thread makes and scores at once. Less work does not repay starting a thread."""
GENES = 2_000_000
"""The most numbers in the populations of all threads together. Copying more would hold up the end of a search."""
RECORDED = 10_000


class Scorer:
    """Scores candidates on all threads. Their orders are made a batch at a time, so any number fits in memory."""

    def __init__(self, search: SearchContext) -> None:
        self.search = search
        self._builders = [Decoder(search.problem) for _ in range(search.options.threads)]
        self._rows = max(1, BATCH // max(1, search.problem.times.size))

    def scores(self, candidates: Ints, orders: Callable[[Ints], Ints]) -> Floats:
        """[candidates, 3]. `orders` turns some candidates into their orders of jobs, a row each.

        The first is scored in any case. Those that time does not reach score infinity.
        """
        scores = np.full((len(candidates), 3), np.inf)
        threads = len(self._builders) if len(candidates) > self._rows else 1
        rows = min(self._rows, -(-len(candidates) // threads))

        def work(thread: int) -> None:
            for first in range(thread * rows, len(candidates), threads * rows):
                if first and self.search.out_of_time():
                    return
                batch = slice(first, first + rows)
                scores[batch] = self._builders[thread].score_sequences(orders(candidates[batch]))

        if threads == 1:
            work(0)
        else:
            self.search.on_each_thread(work)
        return scores


def population(search: SearchContext, wanted: int, length: int) -> int:
    """How many members of `length` numbers each thread keeps."""
    return min(wanted, max(2, GENES // (search.options.threads * length)))


def record(search: SearchContext, iteration: int, best: float, mean: float | None, *, notable: bool) -> None:
    """Report each of the first RECORDED iterations; after those, the notable ones and one in a thousand."""
    if notable or iteration <= RECORDED or iteration % 1000 == 0:
        search.report(iteration, best, mean)


def best_of_threads(search: SearchContext, work: Callable[[int], Solution]) -> Solution:
    """Run one search on each thread. The history is the first thread's, and ends with the best of all."""
    solutions = search.on_each_thread(work)
    best = best_of(solutions)
    if best.score[search.lead] < solutions[0].score[search.lead]:
        search.report(search.history[-1].iteration, best.score[search.lead])
    return best
