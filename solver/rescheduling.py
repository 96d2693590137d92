"""What may still be rearranged in a plan, for comparing orders of work that come from different places."""

from collections.abc import Sequence

from ..shop.plan import Placement, Plan
from ..shop.settings.sections import Objective, SolverOptions
from ..shop.workload import Workload
from .auto.method import auto
from .decoder import Decoder
from .problem import Problem, Solution
from .replan import carried_over
from .search import SearchContext
from .stability import StabilityPolicy, freeze_and_penalise


class ReschedulingProblem:
    """Running, pinned and frozen work stays as it is in `present`, in every solution that is made here."""

    def __init__(
        self,
        workload: Workload,
        present: Sequence[Placement],
        objective: Objective,
        calm: StabilityPolicy | None,
        reach: int = 0,
    ) -> None:
        whole = Problem(workload, objective, reach=reach, previous=present)
        self.problem, self.current = freeze_and_penalise(whole, carried_over(Decoder(whole), present), calm)
        self.builder = Decoder(self.problem)

    def carry_over(self, placements: Sequence[Placement]) -> Solution:
        """Another plan's order of work, as far as it is free here. What that plan does not have goes last."""
        return carried_over(self.builder, placements)

    def improve(self, start: Solution, iterations: int, seed: int) -> Solution:
        """What `auto` makes of a solution on one thread. The clock plays no part."""
        if not len(self.problem.free):
            return start
        options = SolverOptions(objective=self.problem.objective, iterations=iterations, seed=seed, threads=1)
        return auto(SearchContext(self.problem, options, began=0, deadline=None, start=start))

    def to_plan(self, solution: Solution) -> Plan:
        return self.problem.to_plan(solution)
