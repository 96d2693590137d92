"""What may still be rearranged in a plan, for comparing orders of work that come from different places."""

from collections.abc import Sequence

from flowdispatch.shop.plan import Placement, Plan
from flowdispatch.shop.settings import Objective, SolverOptions
from flowdispatch.shop.workload import Workload
from flowdispatch.solver.builder import Builder
from flowdispatch.solver.calm import Calm, calmed
from flowdispatch.solver.methods.auto import auto
from flowdispatch.solver.problem import Problem, Solution
from flowdispatch.solver.repair import carried_over
from flowdispatch.solver.search import Search


class Leeway:
    """Running, pinned and frozen work stays as it is in `present`, in every solution that is made here."""

    def __init__(
        self, workload: Workload, present: Sequence[Placement], objective: Objective, calm: Calm | None, reach: int = 0
    ) -> None:
        whole = Problem(workload, objective, reach=reach, previous=present)
        self.problem, self.present = calmed(whole, carried_over(Builder(whole), present), calm)
        self.builder = Builder(self.problem)

    def following(self, placements: Sequence[Placement]) -> Solution:
        """Another plan's order of work, as far as it is free here. What that plan does not have goes last."""
        return carried_over(self.builder, placements)

    def searched(self, start: Solution, iterations: int, seed: int) -> Solution:
        """What `auto` makes of a solution on one thread. The clock plays no part."""
        if not len(self.problem.free):
            return start
        options = SolverOptions(objective=self.problem.objective, iterations=iterations, seed=seed, threads=1)
        return auto(Search(self.problem, options, began=0, deadline=None, start=start))

    def plan(self, solution: Solution) -> Plan:
        return self.problem.plan(solution)
