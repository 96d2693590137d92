"""Defines the problem of fitting one more order into a plan, and the cost of a way to do it.

A quoted order is placed some time after the quote, and by then the plan may have slipped. So every solution is timed
in two scenarios: starting now, and starting at a later instant on the same floor.
"""

from typing import NamedTuple

import numpy as np

from ...shop.plan import Plan
from ...shop.workload import Workload
from ..kernels.arrays import NEVER, Floats, Ints
from ..open_time import OpenTimeClock
from ..problem import UNSCORED, Solution
from ..rescheduling import ReschedulingProblem
from ..stability import StabilityPolicy

_ASSUMED_BATCHES = 4
"""With transfer batches, a job's next step is assumed to start after the first of so many equal parts of a step."""


class Candidate(NamedTuple):
    """One way to fit the new order in."""

    solution: Solution
    ends: Ints
    """[2, jobs]: when each job is complete, if the plan starts now and if it starts later."""


class DeadlineObjective(NamedTuple):
    """A job that misses one of its deadlines costs `fixed_cost + weight * lateness`, with lateness in open time."""

    deadlines: Ints
    """[2, jobs]: for the two scenarios."""
    hard: Ints
    """[jobs]: 1 if a candidate is infeasible when the job misses a deadline, else 0."""
    weight: Floats
    fixed_cost: Floats


class CandidateCost(NamedTuple):
    """A candidate's cost under a `DeadlineObjective`. Feasible candidates sort first."""

    hard: float
    """The cost of the jobs with hard deadlines. It is 0 for a feasible candidate."""
    soft: float
    """The cost of the other jobs."""


class InsertionProblem:
    """A plan and one new order to fit into it. All times count from that plan's `now`."""

    def __init__(self, current: Plan, later: Workload, order_id: str, stability: StabilityPolicy | None) -> None:
        """`current` has the new order `order_id` behind all others. `later` is its workload in the later scenario."""
        workload = current.workload
        others = [(name, step, machine) for name, step, machine in current.placements() if name != order_id]
        frozen_only = stability and stability._replace(move_price=0)
        rescheduling = ReschedulingProblem(
            workload, others, "default", frozen_only, min_calendar_span_ms=2 * current.makespan
        )
        problem = rescheduling.problem
        self.problem = problem
        self.decoder = rescheduling.decoder
        self.later_problem = problem.at_later_time(later) or problem
        self.grace = self.later_problem.workload.now - workload.now
        """How many milliseconds later the later scenario starts."""
        self.new_job = problem.job_number[order_id]
        self.new_operations = problem.free_operations_of(self.new_job)
        self.clock = OpenTimeClock(problem.arrays)
        self.mean_work = max(1.0, problem.mean_work)
        operations = problem.arrays.operations
        parts = np.where(operations["batch_count"] > 0, _ASSUMED_BATCHES, 1)
        self.lead_time = problem.min_work // parts + operations["wait_after"]
        """[operations]: roughly the least time from the operation's start to the start of its job's next one."""
        self.appended = self.make_candidate(rescheduling.current.order, rescheduling.current.option)
        """The candidate with the new order behind all others, which stay as they are."""
        orders = [job.order for job in problem.workload.jobs.values()]
        self.due = np.array([NEVER if order.due is None else order.due - workload.now for order in orders])
        is_rushed = [order.rush for order in orders]
        self.harmless_deadlines = np.maximum(self.appended.ends, np.where(is_rushed, 0, self.due))
        """[2, jobs]: within these, no order becomes late, no late order gets later, and no rushed one is delayed."""

    def make_candidate(self, order: Ints, option: Ints) -> Candidate:
        """Time an order of operations exactly in both scenarios."""
        solution = Solution(UNSCORED, order.copy(), option.copy())
        ends = self.problem.exact_ends(solution)
        later_ends = self.later_problem.exact_ends(solution) + self.grace
        return Candidate(solution, np.array([ends, later_ends]))

    def new_order_end(self, candidate: Candidate) -> int:
        """Return when the new order is complete, in the worse of the two scenarios."""
        return int(candidate.ends[:, self.new_job].max())

    def tardiness(self, candidate: Candidate, deadlines: Ints) -> Ints:
        """Return [jobs]: the open time by which each job misses a deadline. Any miss counts at least 1."""
        lateness = self.clock.to_open_time(candidate.ends) - self.clock.to_open_time(deadlines)
        tardiness: Ints = np.where(candidate.ends > deadlines, np.maximum(1, lateness), 0).max(axis=0)
        return tardiness

    def cost(self, objective: DeadlineObjective, candidate: Candidate) -> CandidateCost:
        tardiness = self.tardiness(candidate, objective.deadlines)
        costs = np.where(tardiness > 0, objective.fixed_cost + objective.weight * tardiness, 0)
        return CandidateCost(hard=float(costs @ objective.hard), soft=float(costs @ (1 - objective.hard)))
