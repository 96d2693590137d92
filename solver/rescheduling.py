"""Defines what may still be rearranged in a plan, so that plans from different sources can be compared fairly."""

from collections.abc import Sequence

from ..shop.plan import Placement, Plan
from ..shop.settings.sections import Objective, SolverOptions
from ..shop.workload import Workload
from . import replan
from .auto.method import auto
from .decoder import Decoder
from .problem import Problem, Solution
from .search import SearchContext
from .stability import StabilityPolicy, freeze_and_penalise


class ReschedulingProblem:
    """A problem in which running, pinned and frozen work stays as the current plan has it."""

    def __init__(
        self,
        workload: Workload,
        placements: Sequence[Placement],
        objective: Objective,
        stability: StabilityPolicy | None,
        min_calendar_span_ms: int = 0,
    ) -> None:
        """`placements` is the current plan. It becomes the solution `current`."""
        unfrozen = Problem(workload, objective, min_calendar_span_ms=min_calendar_span_ms, previous=placements)
        current = replan.carry_over(Decoder(unfrozen), placements)
        self.problem, self.current = freeze_and_penalise(unfrozen, current, stability)
        self.decoder = Decoder(self.problem)

    def carry_over(self, placements: Sequence[Placement]) -> Solution:
        """Return the solution that follows another plan for the work that is free here. What it lacks goes last."""
        return replan.carry_over(self.decoder, placements)

    def improve(self, start: Solution, iterations: int, seed: int) -> Solution:
        """Return what the method `auto` makes of a solution on one thread. The result does not depend on the clock."""
        if not len(self.problem.free_operations):
            return start
        options = SolverOptions(objective=self.problem.objective, iterations=iterations, seed=seed, threads=1)
        return auto(SearchContext(self.problem, options, began=0, deadline=None, start=start))

    def to_plan(self, solution: Solution) -> Plan:
        return self.problem.to_plan(solution)
