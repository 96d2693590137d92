"""Builds plans by simple rules, in a millisecond or two each. The search begins at the best of them."""

from collections.abc import Iterator

import numpy as np

from ..decoder import Decoder, by_arrival, by_urgency
from ..flow_shop import is_flow_shop
from ..kernels.arrays import NEVER, Ints
from ..places import list_places
from ..problem import Problem, Solution
from ..search import SearchContext


def initial_solutions(search: SearchContext) -> Iterator[Solution]:
    """Yield solutions while there is time. The current plan comes first, so that it stays unless another is better."""
    problem = search.problem
    decoder = Decoder(problem)
    if search.start:
        yield search.start
    yield decoder.from_sequence(by_arrival(problem))
    for sequence in _rule_sequences(problem):
        if search.poll_stop():
            return
        yield decoder.from_sequence(sequence)
        if not is_flow_shop(problem):
            yield decoder.from_job_ranking(sequence)


def _rule_sequences(problem: Problem) -> Iterator[Ints]:
    """Yield the job sequence of each rule."""
    jobs = problem.arrays.jobs
    load = problem.processing_times / np.diff(list_places(problem.arrays).first_of_stage)
    stage_load = load.sum(axis=0)
    # Time at a busy stage is what delays other jobs, so it counts most.
    stage_weight = (stage_load / max(1, stage_load.max())) ** 4
    weighted_time = load @ stage_weight / jobs["weight"]
    yield by_urgency(problem)
    # Weighted shortest processing time.
    yield np.argsort(weighted_time, kind="stable")
    # Palmer's slope (1965): first the jobs whose times grow along the route.
    yield np.argsort(load @ np.linspace(1, -1, load.shape[1]), kind="stable")
    if (jobs["due"] < NEVER).any():
        # Earliest due date.
        yield np.argsort(jobs["due"], kind="stable")
        # In an overloaded shop, it pays to let short and important jobs go before their due dates call for it.
        for factor in (0.1, 0.4, 1.0):
            delay = factor * problem.job_count * weighted_time * jobs["weight"].mean()
            yield np.argsort(jobs["due"] + delay, kind="stable")
