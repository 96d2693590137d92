"""What every method is given: the problem, a budget, random numbers, threads, and a place to report progress."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from ..shop.settings.sections import SolverOptions
from .bounds import lower_bounds
from .decoder import Decoder
from .kernels.arrays import FLOW, NEVER, TARDINESS, Floats, Ints, Score
from .problem import Problem, Solution

T = TypeVar("T")
SLICE = 200_000
"""Operations placed between two looks at the clock: about two milliseconds."""


class ProgressPoint(NamedTuple):
    """Progress on the leading criterion, in the shop's time unit. `mean` is a population's, where there is one."""

    seconds: float
    iteration: int
    best: float
    mean: float | None = None


class SearchContext:
    def __init__(
        self,
        problem: Problem,
        options: SolverOptions,
        *,
        began: float,
        deadline: float | None,
        start: Solution | None = None,
        cancel: threading.Event | None = None,
        progress: Callable[[ProgressPoint], None] | None = None,
    ) -> None:
        """`began` and `deadline` are readings of `time.perf_counter`. `start` is the present plan."""
        self.problem, self.options, self.start = problem, options, start
        self.began, self.deadline = began, deadline
        self.history: list[ProgressPoint] = []
        self._cancel, self._progress, self._lock = cancel or threading.Event(), progress, threading.Lock()
        self._abandoned = False
        criteria, jobs = problem.arrays.criteria, problem.arrays.jobs
        self.lead = int(criteria[0] == TARDINESS and bool((jobs["due"] == NEVER).all()))
        """The first place in a score that can differ between plans."""
        self._released = float(sum(job.ready - problem.workload.now for job in problem.workload.jobs.values()))

    @cached_property
    def bounds(self) -> Score:
        return lower_bounds(self.problem)

    def out_of_time(self) -> bool:
        late = self.deadline is not None and time.perf_counter() >= self.deadline
        return self._cancel.is_set() or late or self._abandoned

    def over(self, iterations: int) -> bool:
        """Whether to stop after this many iterations."""
        return iterations >= (self.options.iterations or NEVER) or self.out_of_time()

    def seconds_left(self) -> float:
        return float("inf") if self.deadline is None else self.deadline - time.perf_counter()

    def random(self, stream: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.options.seed, stream])

    def on_each_thread(self, work: Callable[[int], T]) -> list[T]:
        """Run `work(0)`, `work(1)`... side by side. They share nothing, so their results repeat."""
        with ThreadPoolExecutor(self.options.threads, "search") as pool:
            others = [pool.submit(work, thread) for thread in range(1, self.options.threads)]
            try:
                return [work(0), *(other.result() for other in others)]
            except BaseException:
                self._abandoned = True
                raise

    def scores(self, builder: Decoder, sequences: Ints) -> Floats:
        """Score job orders while time lasts, the first in any case. Those not reached score infinity."""
        scores = np.full((len(sequences), 3), np.inf)
        rows = max(1, SLICE // max(1, sequences.shape[1] * len(self.problem.arrays.visit)))
        for first in range(0, len(sequences), rows):
            scores[first : first + rows] = builder.score_sequences(sequences[first : first + rows])
            if self.out_of_time():
                break
        return scores

    def shown(self, value: float) -> float:
        """A value of the leading criterion as people read it: in the shop's unit, and flow time as a mean."""
        if self.problem.arrays.criteria[self.lead] == FLOW and self.problem.job_count:
            weights = self.problem.arrays.jobs["flow_weight"]
            value = value / float(weights.sum()) - self._released / self.problem.job_count
        return value / self.problem.workload.floor.shop.unit_ms

    def report(self, iteration: int, best: float, mean: float | None = None) -> None:
        """Note progress. `best` and `mean` are values of `score[self.lead]`."""
        seconds = time.perf_counter() - self.began
        point = ProgressPoint(
            seconds, iteration, self.shown(float(best)), None if mean is None else self.shown(float(mean))
        )
        with self._lock:
            self.history.append(point)
            if self._progress:
                self._progress(point)


Method = Callable[[SearchContext], Solution]


def ranking(scores: Floats) -> Ints:
    """The rows of `scores` [rows, criteria], best first. Equal rows keep their order."""
    return np.lexsort(scores.T[::-1])
