"""Plans by rules of thumb, which take a millisecond or two. The search begins at the best of them."""

from collections.abc import Iterator

import numpy as np

from ..decoder import Decoder, by_arrival, by_urgency
from ..flow_shop import is_line
from ..kernels.arrays import NEVER, Ints
from ..problem import Problem, Solution
from ..search import SearchContext


def starts(search: SearchContext) -> Iterator[Solution]:
    """The present plan comes first, so that it stays unless another is better."""
    problem, builder = search.problem, Decoder(search.problem)
    if search.start:
        yield search.start
    yield builder.from_sequence(by_arrival(problem))
    for sequence in _sequences(problem):
        if search.out_of_time():
            return
        yield builder.from_sequence(sequence)
        if not is_line(problem):
            yield builder.from_urgency(sequence)


def _sequences(problem: Problem) -> Iterator[Ints]:
    jobs = problem.arrays.jobs
    load = problem.times / np.diff(problem.arrays.first_machine)
    # Time at a busy stage is what holds the others up.
    burden = load @ (load.sum(axis=0) / max(1, load.sum(axis=0).max())) ** 4 / jobs["weight"]
    yield by_urgency(problem)
    yield np.argsort(burden, kind="stable")
    # Palmer's slope (1965): first the jobs whose times grow along the route.
    yield np.argsort(load @ np.linspace(1, -1, load.shape[1]), kind="stable")
    if (jobs["due"] < NEVER).any():
        yield np.argsort(jobs["due"], kind="stable")
        # In an overloaded shop the cheap and the weighty gain by going ahead of their turn.
        for patience in (0.1, 0.4, 1.0):
            yield np.argsort(jobs["due"] + patience * problem.job_count * burden * jobs["weight"].mean(), kind="stable")
