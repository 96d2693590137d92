"""NEH that inserts the shortest job first."""

import numpy as np

from flowdispatch.solver.builder import Builder
from flowdispatch.solver.methods.neh import insert_all
from flowdispatch.solver.problem import Solution
from flowdispatch.solver.search import Search


def neh_spt(search: Search) -> Solution:
    shortest_first = np.argsort(search.problem.times.sum(axis=1), kind="stable")
    solution = Builder(search.problem).from_sequence(insert_all(search, shortest_first))
    search.report(0, solution.score[search.lead])
    return solution
