"""Gives every method what it needs: the problem, a budget, random numbers, threads, and a way to report progress."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..shop.settings.sections import SolverOptions
from .bounds import lower_bounds
from .decoder import Decoder
from .kernels.arrays import FLOW_TIME, NEVER, TARDINESS, Floats, Ints, Score
from .problem import Problem, Solution

_OPERATIONS_PER_CLOCK_CHECK = 200_000
"""Placing so many operations takes about two milliseconds."""


class ProgressPoint(NamedTuple):
    """Progress on the leading criterion, in the shop's time unit. `mean` is that of a population, if there is one."""

    seconds: float
    iteration: int
    best: float
    mean: float | None = None


class SearchContext:
    """One run of one method. All threads of the run share it."""

    def __init__(
        self,
        problem: Problem,
        options: SolverOptions,
        *,
        began: float,
        deadline: float | None,
        start: Solution | None = None,
        cancel: threading.Event | None = None,
        wait_if_paused: Callable[[], object] = lambda: None,
        progress: Callable[[ProgressPoint], None] | None = None,
    ) -> None:
        """`began` and `deadline` are readings of `time.perf_counter`. `start` is the current plan."""
        self.problem = problem
        self.options = options
        self.start = start
        self.began = began
        self.deadline = deadline
        self.history: list[ProgressPoint] = []
        self._cancel = cancel or threading.Event()
        self._wait_if_paused = wait_if_paused
        self._progress = progress
        self._history_lock = threading.Lock()
        self._thread_failed = False
        criteria = problem.arrays.criteria
        nothing_is_due = (problem.arrays.jobs["due"] == NEVER).all()
        self.leading_index = 1 if criteria[0] == TARDINESS and nothing_is_due else 0
        """The index in a score of the first criterion that can differ between plans."""
        self.leading_criterion = criteria[self.leading_index]
        self._release_sum = float(sum(job.ready - problem.workload.now for job in problem.workload.jobs.values()))

    @cached_property
    def bounds(self) -> Score:
        """A lower bound for each criterion of the score."""
        return lower_bounds(self.problem)

    def poll_stop(self) -> bool:
        """Wait while the search is paused. Then return whether its time is up, it is cancelled, or a thread failed."""
        self._wait_if_paused()
        past_deadline = self.deadline is not None and time.perf_counter() >= self.deadline
        return self._cancel.is_set() or past_deadline or self._thread_failed

    def poll_stop_after(self, iterations: int) -> bool:
        """Return whether so many iterations reach the iteration limit, or the search must stop anyway."""
        return iterations >= (self.options.iterations or NEVER) or self.poll_stop()

    def seconds_left(self) -> float:
        return float("inf") if self.deadline is None else self.deadline - time.perf_counter()

    def make_rng(self, stream: int = 0) -> np.random.Generator:
        """Return a new random generator that depends only on the seed and on `stream`."""
        return np.random.default_rng([self.options.seed, stream])

    def run_on_each_thread[T](self, work: Callable[[int], T]) -> list[T]:
        """Run `work(0)`, `work(1)`, ... in parallel, and return their results in that order.

        The calls must not depend on each other, so that the results can be repeated.
        """
        with ThreadPoolExecutor(self.options.threads, "search") as pool:
            others = [pool.submit(work, thread) for thread in range(1, self.options.threads)]
            try:
                return [work(0), *(other.result() for other in others)]
            except BaseException:
                self._thread_failed = True
                raise

    def score_sequences(self, decoder: Decoder, sequences: Ints) -> Floats:
        """Score job sequences while there is time. The first is always scored, and those not reached get infinity."""
        scores = np.full((len(sequences), 3), np.inf)
        operations_per_row = max(1, sequences.shape[1] * len(self.problem.arrays.operation_at))
        rows = max(1, _OPERATIONS_PER_CLOCK_CHECK // operations_per_row)
        for first in range(0, len(sequences), rows):
            scores[first : first + rows] = decoder.score_sequences(sequences[first : first + rows])
            if self.poll_stop():
                break
        return scores

    def to_display_value(self, value: float) -> float:
        """Convert a value of the leading criterion to the shop's time unit, and a flow time to the mean per order."""
        if self.leading_criterion == FLOW_TIME and self.problem.job_count:
            weights = self.problem.arrays.jobs["flow_weight"]
            value = value / float(weights.sum()) - self._release_sum / self.problem.job_count
        return value / self.problem.workload.floor.shop.unit_ms

    def report(self, iteration: int, best: float, mean: float | None = None) -> None:
        """Record progress and pass it to the caller. `best` and `mean` are values of `score[leading_index]`."""
        point = ProgressPoint(
            seconds=time.perf_counter() - self.began,
            iteration=iteration,
            best=self.to_display_value(float(best)),
            mean=None if mean is None else self.to_display_value(float(mean)),
        )
        with self._history_lock:
            self.history.append(point)
            if self._progress:
                self._progress(point)


Method = Callable[[SearchContext], Solution]


def rank_rows(scores: Floats) -> Ints:
    """Return the row numbers of `scores` [rows, criteria], best first. Equal rows keep their order."""
    return np.lexsort(scores.T[::-1])
