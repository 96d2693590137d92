"""The budget, dealt out to phases. In a phase every thread starts from the best plan so far and works alone."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from ..decoder import Decoder
from ..problem import Solution, best_of
from ..search import SearchContext

SLICE_SECONDS = 0.002
"""Roughly what an iteration takes. Engines size their slices by work, not by the clock, so that runs repeat."""
REPORT_EVERY = 25


class Campaign:
    """`place` is the place in the score that is being worked on."""

    def __init__(self, search: SearchContext, best: Solution) -> None:
        self.search, self.best, self.place = search, best, search.lead
        self.bounds = search.bounds
        self.iterations, self.phases = 0, 0
        self.proven = False
        """Whether an engine has shown that the place cannot get better."""
        # A handful of jobs has few orders, and they are soon all seen.
        jobs, operations = search.problem.job_count, len(search.problem.free)
        enough = operations * (2 + math.factorial(jobs) / 5000) if jobs <= 12 else math.inf
        self._limit = min(search.options.iterations or math.inf, enough)
        self._reported = math.inf
        self.report(best, 0)

    def turn_to(self, place: int) -> None:
        self.place, self.proven = place, False

    def settled(self, solution: Solution) -> bool:
        return self.proven or solution.score[self.place] <= self.bounds[self.place]

    def run(self, engine: "Engine", share: float) -> None:
        """Give an engine a share of what is left of the budget."""
        if self.settled(self.best) or self.search.out_of_time():
            return
        self.phases += 1
        slices, seconds = max(1, (self._limit - self.iterations) * share), self.search.seconds_left() * share
        legs = [Leg(self, thread, slices, seconds) for thread in range(self.search.options.threads)]
        self.search.on_each_thread(lambda thread: legs[thread].run(engine, legs))
        self.best = best_of(leg.best for leg in legs)
        self.proven = any(leg.proven for leg in legs)
        self.iterations += max(leg.done for leg in legs)

    def report(self, solution: Solution, iterations: int, *, always: bool = False) -> None:
        value = solution.score[self.search.lead]
        if always or value < self._reported:
            self._reported = min(value, self._reported)
            self.search.report(self.iterations + iterations, self._reported)


class Leg:
    """One thread's part of a phase. Iterating over it gives a turn for each slice, and how far the phase is."""

    def __init__(self, campaign: Campaign, thread: int, slices: float, seconds: float) -> None:
        self.campaign, self.search, self.thread = campaign, campaign.search, thread
        self.problem, self.best = campaign.search.problem, campaign.best
        self.builder = Decoder(self.problem)
        self.random: np.random.Generator = self.search.random(campaign.phases << 8 | thread)
        self.slices, self.seconds, self.done = slices, seconds, 0
        self.proven, self._called_off, self._began = False, False, time.perf_counter()

    def run(self, engine: "Engine", legs: list["Leg"]) -> None:
        engine(self)
        # With an iteration limit the others go on, or their results would depend on timing.
        if (self.proven or self.campaign.settled(self.best)) and self.search.deadline is not None:
            for leg in legs:
                leg._called_off = True

    def __iter__(self) -> Iterator[float]:
        while (progress := max(self.done / self.slices, self.elapsed / self.seconds)) < 1 and not self.stopped():
            yield progress
            self.done += 1
            if self.thread == 0 and self.done % REPORT_EVERY == 0:
                self.campaign.report(self.best, self.done, always=True)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    @property
    def expected_slices(self) -> float:
        return min(self.slices, self.seconds / SLICE_SECONDS)

    def stopped(self) -> bool:
        return self._called_off or self.campaign.settled(self.best) or self.search.out_of_time()

    def offer(self, solution: Solution) -> None:
        if solution.score < self.best.score:
            self.best = solution
            self.campaign.report(solution, self.done)


Engine = Callable[[Leg], None]
