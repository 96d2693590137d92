"""Builds solutions from job sequences, operation orders and priorities."""

import numpy as np

from .kernels.arrays import Floats, Ints, Schedule, Score
from .kernels.decode import decode
from .kernels.dispatch import decode_any_route, dispatch
from .kernels.timing import timetable
from .objectives import to_score
from .problem import Problem, Solution


class Decoder:
    """Builds and scores solutions of one problem. It reuses its memory, so each thread needs a decoder of its own."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.schedule = Schedule.allocate(problem.arrays)
        """The times of whatever was built last."""

    def score_sequences(self, sequences: Ints) -> Floats:
        """Return the scores [rows, 3] of job sequences [rows, some or all jobs]."""
        scores = np.empty((len(sequences), 3))
        kernel = decode if self.problem.in_stage_order else decode_any_route
        kernel(self.problem.arrays, self.schedule, np.ascontiguousarray(sequences, np.int64), scores)
        return scores

    def from_sequence(self, sequence: Ints) -> Solution:
        """Return the solution in which the first stage follows a job sequence, and later stages the arrivals."""
        score = to_score(self.score_sequences(sequence[None])[0].tolist())
        return self._copy_solution(score)._replace(sequence=sequence.copy())

    def from_order(self, order: Ints, option: Ints | None = None) -> Solution:
        """Return the solution that places operations in the given order, each on `option[operation]`.

        Without `option`, each operation takes the machine that finishes it first.
        """
        if option is None:
            option = self.problem.any_machine_options()
        score = timetable(self.problem.arrays, self.schedule, np.ascontiguousarray(order, np.int64), option)
        return self._copy_solution(score, len(order))

    def from_priorities(self, priority: Ints) -> Solution:
        """Return the solution in which each stage takes the waiting operation of the lowest `priority` [operations]."""
        score = dispatch(self.problem.arrays, self.schedule, np.ascontiguousarray(priority, np.int64))
        return self._copy_solution(score)

    def from_job_ranking(self, ranking: Ints) -> Solution:
        """Return the solution in which each stage takes the waiting job that comes first in `ranking`."""
        rank_of_job = np.argsort(ranking)
        return self.from_priorities(rank_of_job[self.problem.arrays.operations["job"]])

    def sequence_of(self, solution: Solution) -> Ints:
        """Return the job sequence behind a solution, or else the order in which its jobs start."""
        if solution.sequence is not None:
            return solution.sequence
        self.from_order(solution.order, solution.option)
        jobs = self.problem.arrays.jobs
        wholly_fixed = jobs["first"] == jobs["stop"]
        first_starts = self.schedule.placed["start"][np.minimum(jobs["first"], jobs["stop"] - 1)]
        return np.argsort(np.where(wholly_fixed, -1, first_starts), kind="stable")

    def sort_by_time(self, solution: Solution) -> Solution:
        """Return the same solution with its operations in order of time, and leave its times in `schedule`."""
        self.from_order(solution.order, solution.option)
        times = self.schedule.placed["sort_time"][solution.order]
        return solution._replace(order=solution.order[np.argsort(times, kind="stable")])

    def _copy_solution(self, score: Score, length: int | None = None) -> Solution:
        """Return the first `length` operations of `schedule`, or all of them, as a solution."""
        return Solution(score, self.schedule.order[:length].copy(), self.schedule.placed["option"].copy())


def by_urgency(problem: Problem) -> Ints:
    """Return the jobs by falling priority, then by due time, then by ready time."""
    jobs = problem.arrays.jobs
    return np.lexsort((jobs["ready"], jobs["due"], -jobs["weight"]))


def by_arrival(problem: Problem) -> Ints:
    """Return the jobs in order of arrival. An order with a release date arrives at that date."""
    released = [job.ready for job in problem.workload.jobs.values()]
    return np.argsort(np.array(released, np.int64), kind="stable")
