"""Runs CDS (Campbell, Dudek and Smith 1970): Johnson's rule on the first k and the last k stages, for every k."""

from collections.abc import Iterator

import numpy as np

from ..decoder import Decoder
from ..kernels.arrays import Ints
from ..problem import Solution, best_of
from ..search import SearchContext


def cds(search: SearchContext) -> Solution:
    """Return the best solution over all k. Each k is reported as an iteration, with its own result."""
    solutions = []
    for k, solution in enumerate(cds_solutions(search), 1):
        search.report(k, solution.score[search.leading_index])
        solutions.append(solution)
    return best_of(solutions)


def cds_solutions(search: SearchContext) -> Iterator[Solution]:
    """Yield the solutions for k = 1 to stages - 1 while there is time. There is always one, even with one stage."""
    decoder = Decoder(search.problem)
    times = search.problem.processing_times
    heads = times.cumsum(axis=1)
    tails = times[:, ::-1].cumsum(axis=1)
    for k in range(max(1, times.shape[1] - 1)):
        yield decoder.from_sequence(johnson(heads[:, k], tails[:, k]))
        if search.poll_stop():
            return


def johnson(first: Ints, second: Ints) -> Ints:
    """Return the job sequence with the least makespan on two machines (Johnson 1954). Equal jobs keep their order.

    Jobs that are no slower on the first machine lead, by rising time there; the rest follow by falling second time.
    """
    leads = first <= second
    return np.lexsort((np.where(leads, first, -second), ~leads))
