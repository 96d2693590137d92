"""Solutions from job orders, operation orders and priorities. Each thread needs a builder of its own."""

import numpy as np

from .kernels.arrays import Floats, Ints, Schedule, Score
from .kernels.decode import decode
from .kernels.dispatch import decode_any_route, dispatch
from .kernels.timing import timetable
from .problem import Problem, Solution


class Decoder:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.schedule = Schedule.room_for(problem.arrays)
        """The times of whatever was built last."""

    def score_sequences(self, sequences: Ints) -> Floats:
        """[rows, 3] for job orders [rows, some or all jobs]."""
        scores = np.empty((len(sequences), 3))
        decoder = decode if self.problem.in_stage_order else decode_any_route
        decoder(self.problem.arrays, self.schedule, np.ascontiguousarray(sequences, np.int64), scores)
        return scores

    def from_sequence(self, sequence: Ints) -> Solution:
        first, second, third = self.score_sequences(sequence[None])[0].tolist()
        return self._kept((first, second, third))._replace(sequence=sequence.copy())

    def from_order(self, order: Ints, option: Ints | None = None) -> Solution:
        """Without `option`, each operation takes the machine that finishes it first."""
        option = self.problem.all_free() if option is None else option
        score = timetable(self.problem.arrays, self.schedule, np.ascontiguousarray(order, np.int64), option)
        return self._kept(score, len(order))

    def from_priorities(self, priority: Ints) -> Solution:
        """`priority` [operations] is a rank: the lowest that waits at a stage goes first."""
        return self._kept(dispatch(self.problem.arrays, self.schedule, np.ascontiguousarray(priority, np.int64)))

    def from_urgency(self, sequence: Ints) -> Solution:
        """Every stage takes, of the jobs that wait there, the earliest in `sequence`."""
        return self.from_priorities(np.argsort(sequence)[self.problem.arrays.operations["job"]])

    def sequence_of(self, solution: Solution) -> Ints:
        """The order of jobs behind a solution, or else the order in which they begin."""
        if solution.sequence is not None:
            return solution.sequence
        self.from_order(solution.order, solution.option)
        jobs = self.problem.arrays.jobs
        begun = jobs["first"] == jobs["stop"]
        starts = np.where(begun, -1, self.schedule.placed["start"][np.minimum(jobs["first"], jobs["stop"] - 1)])
        return np.argsort(starts, kind="stable")

    def in_turn(self, solution: Solution) -> Solution:
        """The same schedule with its operations in order of time. `schedule` holds its times."""
        self.from_order(solution.order, solution.option)
        turns = self.schedule.placed["turn"][solution.order]
        return solution._replace(order=solution.order[np.argsort(turns, kind="stable")])

    def _kept(self, score: Score, placed: int | None = None) -> Solution:
        return Solution(score, self.schedule.order[:placed].copy(), self.schedule.placed["option"].copy())


def by_urgency(problem: Problem) -> Ints:
    """The jobs by falling priority, then by due time, then by arrival."""
    jobs = problem.arrays.jobs
    return np.lexsort((jobs["ready"], jobs["due"], -jobs["weight"]))


def by_arrival(problem: Problem) -> Ints:
    """First come, first served. An order has not come before it is released."""
    released = [job.ready for job in problem.workload.jobs.values()]
    return np.argsort(np.array(released, np.int64), kind="stable")
