"""Runs a variant of NEH that starts from the shortest processing time (SPT) order."""

import numpy as np

from ..decoder import Decoder
from ..problem import Solution
from ..search import SearchContext
from .neh import insert_all


def neh_spt(search: SearchContext) -> Solution:
    """Return the solution from inserting the jobs by rising total time."""
    shortest_first = np.argsort(search.problem.processing_times.sum(axis=1), kind="stable")
    solution = Decoder(search.problem).from_sequence(insert_all(search, shortest_first))
    search.report(0, solution.score[search.leading_index])
    return solution
