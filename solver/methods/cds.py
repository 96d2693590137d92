"""CDS (Campbell, Dudek and Smith 1970): Johnson's rule on the first k and the last k stages, for every k."""

from collections.abc import Iterator

import numpy as np

from ..decoder import Decoder
from ..kernels.arrays import Ints
from ..problem import Solution, best_of
from ..search import SearchContext


def cds(search: SearchContext) -> Solution:
    """Reports each k as an iteration, with that k's own result."""

    def reported() -> Iterator[Solution]:
        for k, solution in enumerate(cds_solutions(search), 1):
            search.report(k, solution.score[search.lead])
            yield solution

    return best_of(reported())


def cds_solutions(search: SearchContext) -> Iterator[Solution]:
    """For k = 1 to stages - 1 while time lasts. There is always k = 1, even with one stage."""
    builder, times = Decoder(search.problem), search.problem.times
    heads, tails = times.cumsum(axis=1), times[:, ::-1].cumsum(axis=1)
    for k in range(max(1, times.shape[1] - 1)):
        yield builder.from_sequence(johnson(heads[:, k], tails[:, k]))
        if search.out_of_time():
            return


def johnson(first: Ints, second: Ints) -> Ints:
    """The order of least makespan on two machines (Johnson 1954). Equal jobs keep their order.

    Jobs that are no slower on the first machine lead, by rising time there; the rest follow by falling second time.
    """
    leads = first <= second
    return np.lexsort((np.where(leads, first, -second), ~leads))
