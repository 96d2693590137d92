"""The default method. It takes the objective's criteria in turn and gives each to the engines that suit the shop."""

from functools import cached_property, partial

from ..decoder import Decoder
from ..flow_shop import as_flow_shop, is_line
from ..kernels.arrays import MAKESPAN
from ..methods.neh import neh_sequence
from ..problem import Solution, best_of
from ..search import SearchContext
from .annealing import anneal_jobs, anneal_operations
from .flow_shop_search import beam_search, iterated_greedy
from .initial_solutions import starts
from .portfolio import Campaign, Engine
from .relaxation import Relaxation, fits_lanes

LINE_PHASES = (
    (iterated_greedy, 0.04),
    (beam_search, 0.04),
    (beam_search, 0.12),
    (beam_search, 0.5),
    (iterated_greedy, 0.3),
)
"""Each beam is wider than the last, and prunes by the makespan that those before it found."""
JOB_ORDERS = 0.9
"""The share of the annealing that goes to orders of jobs, before single operations get the rest."""


def auto(search: SearchContext) -> Solution:
    campaign, builder = _Auto(search, best_of(starts(search))), Decoder(search.problem)
    named = search.problem.objective != "default"
    for place in range(search.lead, 3):
        campaign.turn_to(place)
        later = any(campaign.best.score[each] > campaign.bounds[each] for each in range(place + 1, 3))
        campaign.improve((0.97 if named else 0.85) if later else 1)
        if named and campaign.settled(campaign.best) and place == search.lead:
            break
    # Of two equal plans, take the one that its order of jobs describes.
    return best_of([builder.from_sequence(builder.sequence_of(campaign.best)), campaign.best])


class _Auto(Campaign):
    @cached_property
    def coarse(self) -> Relaxation:
        return Relaxation(self.search.problem)

    def improve(self, share: float) -> None:
        """Spend a share of the remaining budget on the present place of the score."""
        search, problem = self.search, self.search.problem
        if self.settled(self.best) or search.out_of_time():
            return
        leading = self.place == search.lead
        line = as_flow_shop(problem) if leading and problem.arrays.criteria[self.place] == MAKESPAN else None
        phases: list[tuple[Engine, float]]
        if line and not len(problem.arrays.seen):
            self.best = best_of([self.best, Decoder(problem).from_sequence(neh_sequence(search, 0.3))])
            engines = LINE_PHASES if not len(line.into) else ((iterated_greedy, 0.5), (iterated_greedy, 0.5))
            phases = [(partial(engine, line), part) for engine, part in engines]
        elif not fits_lanes(problem):
            phases = [(anneal_operations, 1.0)]
        elif is_line(problem) and not len(problem.arrays.seen):
            # A line keeps one order on all its machines.
            phases = [(partial(anneal_jobs, self.coarse), 1.0)]
        else:
            # Orders of jobs say little about work under way, about lateness that runs through the night, or about
            # rules that the coarse clock leaves out. Single operations do, but they are slow to move a large plan.
            p = problem.arrays
            timeless = p.criteria[self.place] == MAKESPAN or not len(p.windows)
            exact = problem.even and timeless and not p.jobs["ready"].any()
            jobs = JOB_ORDERS if exact else min(0.7, max(0.1, len(problem.free) / 1500))
            phases = [(partial(anneal_jobs, self.coarse), jobs), (anneal_operations, 1 - jobs)]
        left = 1.0
        for engine, part in phases:
            self.run(engine, min(1, part * share / left))
            left -= part * share
