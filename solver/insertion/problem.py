"""The room that a plan has for one more order, and how a way of fitting it in is judged.

An order is placed some time after the question, when the plan may have slid. So every solution is timed twice: from
now, and from a later instant on the same floor.
"""

from typing import NamedTuple

import numpy as np

from ...shop.plan import Plan
from ...shop.workload import Workload
from ..kernels.arrays import NEVER, Floats, Ints
from ..open_time import OpenTime
from ..problem import Solution
from ..rescheduling import ReschedulingProblem
from ..stability import StabilityPolicy

OVERLAP = 4
"""With transfer batches, the next step is taken to follow after so small a part of this one."""


class Candidate(NamedTuple):
    """`ends` [2, jobs] is when each job is complete, if the plan starts now and if it starts later."""

    solution: Solution
    ends: Ints


class DeadlineObjective(NamedTuple):
    """A job past one of its `limits` [2, jobs] costs `toll + weight * open time`. A `hard` one spoils the fit."""

    limits: Ints
    hard: Ints
    weight: Floats
    toll: Floats


class InsertionProblem:
    """`present` has the order `order_id` behind all others. All times here count from that plan's `now`."""

    def __init__(self, present: Plan, later: Workload, order_id: str, calm: StabilityPolicy | None) -> None:
        workload, others = present.workload, [each for each in present.placements() if each[0] != order_id]
        leeway = ReschedulingProblem(
            workload, others, "default", calm and calm._replace(move_price=0), reach=2 * present.makespan
        )
        problem = leeway.problem
        self.problem, self.builder = problem, leeway.builder
        self.later = problem.slid_to(later) or problem
        self.grace = self.later.workload.now - workload.now
        self.job, p = problem.order_ids.index(order_id), problem.arrays
        self.own = np.arange(p.jobs[self.job]["first"], p.jobs[self.job]["stop"])
        self.clock, self.scale = OpenTime(p), max(1.0, float(problem.work[problem.free].mean()))
        self.lead = problem.work // np.where(p.operations["batches"] > 0, OVERLAP, 1) + p.operations["wait_after"]
        """[operations]: roughly the least time from each one's start to that of its job's next."""
        self.appended = self.fit(leeway.current.order, leeway.current.option)
        """The new order behind all others, which stay as they are."""
        orders = [job.order for job in problem.workload.jobs.values()]
        self.due = np.array([NEVER if order.due is None else order.due - workload.now for order in orders])
        self.limits = np.maximum(self.appended.ends, np.where([order.rush for order in orders], 0, self.due))
        """[2, jobs]: within these no order turns late or gets later, and none that is rushed is put back."""

    def fit(self, order: Ints, option: Ints) -> Candidate:
        solution = Solution((0, 0, 0), order.copy(), option.copy())
        now, later = (problem.exact_ends(solution) for problem in (self.problem, self.later))
        return Candidate(solution, np.array([now, later + self.grace]))

    def new_order_end(self, fit: Candidate) -> int:
        """When the new order is complete at the latest."""
        return int(fit.ends[:, self.job].max())

    def over(self, fit: Candidate, limits: Ints) -> Ints:
        """[jobs]: the open time by which each is past a limit. It is above 0 if it is past one at all."""
        late = np.maximum(1, self.clock.of(fit.ends) - self.clock.of(limits))
        over: Ints = np.where(fit.ends > limits, late, 0).max(axis=0)
        return over

    def cost(self, goal: DeadlineObjective, fit: Candidate) -> tuple[float, float]:
        """That of the hard jobs, and that of the others."""
        over = self.over(fit, goal.limits)
        cost = np.where(over > 0, goal.toll + goal.weight * over, 0)
        return float(cost @ goal.hard), float(cost @ (1 - goal.hard))
