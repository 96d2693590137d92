"""First come, first served."""

from flowdispatch.solver.builder import Builder, by_arrival
from flowdispatch.solver.problem import Solution
from flowdispatch.solver.search import Search


def fcfs(search: Search) -> Solution:
    solution = Builder(search.problem).from_sequence(by_arrival(search.problem))
    search.report(0, solution.score[search.lead])
    return solution
