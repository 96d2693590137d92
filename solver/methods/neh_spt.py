"""NEH that inserts the shortest job first."""

import numpy as np

from ..decoder import Decoder
from ..problem import Solution
from ..search import SearchContext
from .neh import insert_all


def neh_spt(search: SearchContext) -> Solution:
    shortest_first = np.argsort(search.problem.times.sum(axis=1), kind="stable")
    solution = Decoder(search.problem).from_sequence(insert_all(search, shortest_first))
    search.report(0, solution.score[search.lead])
    return solution
