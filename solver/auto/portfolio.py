"""Divides the search budget into phases, and runs one engine on all threads in each phase.

In a phase, every thread starts from the best plan so far and works alone. An engine works in *slices*, and one slice
counts as one iteration. Engines size their slices by work, not by the clock, so that runs can be repeated.
"""

import math
import time
from collections.abc import Callable, Iterator

from ..decoder import Decoder
from ..problem import Solution, best_of
from ..search import SearchContext

_TYPICAL_SLICE_S = 0.002
_SLICES_PER_REPORT = 25
_FEW_JOBS = 12


class Portfolio:
    """Keeps the best solution and the remaining budget from one phase to the next."""

    def __init__(self, search: SearchContext, best: Solution) -> None:
        self.search = search
        self.best = best
        self.criterion_index = search.leading_index
        """The index in the score of the criterion that is being improved."""
        self.phase_count = 0
        self._bounds = search.bounds
        self._iterations = 0
        self._proven_optimal = False
        self._iteration_limit = search.options.iterations or math.inf
        jobs = search.problem.job_count
        if jobs <= _FEW_JOBS:
            # So few jobs have few sequences, and the search has soon tried them all.
            enough = len(search.problem.free_operations) * (2 + math.factorial(jobs) / 5000)
            self._iteration_limit = min(self._iteration_limit, enough)
        self._best_reported = math.inf
        self.report(best, 0)

    def select_criterion(self, index: int) -> None:
        """Make the following phases improve the criterion at this index of the score."""
        self.criterion_index = index
        self._proven_optimal = False

    def is_optimal(self, solution: Solution) -> bool:
        """Return whether the selected criterion cannot improve: an engine has proved it, or the bound is reached."""
        return self._proven_optimal or solution.score[self.criterion_index] <= self._bounds[self.criterion_index]

    def run_phase(self, engine: Engine, share: float) -> None:
        """Run an engine on all threads, for a share of the remaining budget."""
        if self.is_optimal(self.best) or self.search.poll_stop():
            return
        self.phase_count += 1
        max_slices = max(1, (self._iteration_limit - self._iterations) * share)
        max_seconds = self.search.seconds_left() * share
        workers = [Worker(self, thread, max_slices, max_seconds) for thread in range(self.search.options.threads)]

        def run_worker(thread: int) -> None:
            worker = workers[thread]
            engine(worker)
            # Without a time limit the others go on, or their results would depend on timing.
            if (worker.proven_optimal or self.is_optimal(worker.best)) and self.search.deadline is not None:
                for other in workers:
                    other.cancel()

        self.search.run_on_each_thread(run_worker)
        self.best = best_of(worker.best for worker in workers)
        self._proven_optimal = any(worker.proven_optimal for worker in workers)
        self._iterations += max(worker.slices_done for worker in workers)

    def report(self, solution: Solution, phase_iterations: int, *, always: bool = False) -> None:
        """Report progress if a solution improves the leading criterion, or in any case with `always`."""
        value = solution.score[self.search.leading_index]
        if always or value < self._best_reported:
            self._best_reported = min(value, self._best_reported)
            self.search.report(self._iterations + phase_iterations, self._best_reported)


class Worker:
    """One thread's part of a phase: its budget, its random numbers and its best solution."""

    def __init__(self, portfolio: Portfolio, thread: int, max_slices: float, max_seconds: float) -> None:
        self.portfolio = portfolio
        self.search = portfolio.search
        self.problem = portfolio.search.problem
        self.thread = thread
        self.best = portfolio.best
        self.decoder = Decoder(self.problem)
        self.rng = self.search.make_rng(portfolio.phase_count << 8 | thread)
        self.max_slices = max_slices
        self.max_seconds = max_seconds
        self.slices_done = 0
        self.proven_optimal = False
        """Set by an engine that has shown that the selected criterion cannot improve."""
        self._cancelled = False
        self._began = time.perf_counter()

    def slices(self) -> Iterator[float]:
        """Yield once for each slice that the engine may run. The value is the share of the budget that is spent."""
        while True:
            progress = max(self.slices_done / self.max_slices, self.elapsed_s / self.max_seconds)
            if progress >= 1 or self.poll_stop():
                return
            yield progress
            self.slices_done += 1
            if self.thread == 0 and self.slices_done % _SLICES_PER_REPORT == 0:
                self.portfolio.report(self.best, self.slices_done, always=True)

    @property
    def elapsed_s(self) -> float:
        return time.perf_counter() - self._began

    @property
    def expected_slices(self) -> float:
        """How many slices the budget will probably allow."""
        return min(self.max_slices, self.max_seconds / _TYPICAL_SLICE_S)

    def cancel(self) -> None:
        """Make the engine stop after its current slice. Any thread may call this."""
        self._cancelled = True

    def poll_stop(self) -> bool:
        """Return whether the engine must stop, even if it has budget left."""
        return self._cancelled or self.portfolio.is_optimal(self.best) or self.search.poll_stop()

    def offer(self, solution: Solution) -> None:
        """Keep a solution if it is better than the best so far."""
        if solution.score < self.best.score:
            self.best = solution
            self.portfolio.report(solution, self.slices_done)


Engine = Callable[[Worker], None]
"""Searches from `worker.best` within the worker's budget, and offers the worker what it finds."""
