"""Plans first come, first served."""

from ..decoder import Decoder, by_arrival
from ..problem import Solution
from ..search import SearchContext


def fcfs(search: SearchContext) -> Solution:
    """Return the solution that takes the jobs in order of arrival."""
    solution = Decoder(search.problem).from_sequence(by_arrival(search.problem))
    search.report(0, solution.score[search.leading_index])
    return solution
