"""Runs the default method: it improves the objective's criteria in turn, each with the engines that suit the shop."""

from functools import cached_property, partial
from typing import NamedTuple

from ..decoder import Decoder
from ..flow_shop import as_flow_shop, is_flow_shop
from ..kernels.arrays import MAKESPAN
from ..kernels.simd.iterated_greedy import PermutationFlowShop
from ..methods.neh import neh_sequence
from ..problem import Solution, best_of
from ..search import SearchContext
from .annealing import anneal_operations, anneal_sequence
from .flow_shop_search import beam_search, iterated_greedy
from .initial_solutions import initial_solutions
from .portfolio import Engine, Portfolio
from .relaxation import Relaxation, can_relax

_NAMED_OBJECTIVE_SHARE = 0.97
"""The share of the remaining budget for one criterion while a later one can improve, if the user chose an objective."""
_DEFAULT_OBJECTIVE_SHARE = 0.85
"""The same for the default objective."""
_NEH_SHARE = 0.3
_FLOW_SHOP_PHASES = (
    (iterated_greedy, 0.04),
    (beam_search, 0.04),
    (beam_search, 0.12),
    (beam_search, 0.5),
    (iterated_greedy, 0.3),
)
"""Each beam is wider than the last, and prunes by the makespan that the earlier phases found."""
_FLOW_SHOP_PHASES_WITH_CHANGEOVERS = ((iterated_greedy, 0.5), (iterated_greedy, 0.5))
"""The beam search does not know changeovers."""
_SEQUENCE_SHARE = 0.9
"""The share of the annealing that goes to job sequences where those describe the plan well."""


class _Phase(NamedTuple):
    engine: Engine
    share: float
    """Its share of the budget for one criterion."""


def auto(search: SearchContext) -> Solution:
    """Return the best solution that the portfolio finds within the budget."""
    portfolio = _AutoPortfolio(search, best_of(initial_solutions(search)))
    is_named_objective = search.problem.objective != "default"
    share = _NAMED_OBJECTIVE_SHARE if is_named_objective else _DEFAULT_OBJECTIVE_SHARE
    for index in range(search.leading_index, 3):
        portfolio.select_criterion(index)
        later_can_improve = any(portfolio.best.score[later] > search.bounds[later] for later in range(index + 1, 3))
        portfolio.improve(share if later_can_improve else 1)
        if is_named_objective and index == search.leading_index and portfolio.is_optimal(portfolio.best):
            break
    # Of two equal plans, prefer the one that its job sequence describes completely.
    decoder = Decoder(search.problem)
    return best_of([decoder.from_sequence(decoder.sequence_of(portfolio.best)), portfolio.best])


class _AutoPortfolio(Portfolio):
    """A portfolio that chooses its engines by the shape of the problem."""

    @cached_property
    def _sequence_engine(self) -> Engine:
        return partial(anneal_sequence, Relaxation(self.search.problem))

    def improve(self, share: float) -> None:
        """Spend a share of the remaining budget on the selected criterion."""
        search = self.search
        problem = search.problem
        if self.is_optimal(self.best) or search.poll_stop():
            return
        makespan_leads = self.criterion_index == search.leading_index and search.leading_criterion == MAKESPAN
        flow_shop = as_flow_shop(problem) if makespan_leads and not len(problem.arrays.seen) else None
        if flow_shop:
            self.best = best_of([self.best, Decoder(problem).from_sequence(neh_sequence(search, _NEH_SHARE))])
            phases = _flow_shop_phases(flow_shop)
        else:
            phases = self._annealing_phases()
        remaining = 1.0
        for phase in phases:
            self.run_phase(phase.engine, min(1, phase.share * share / remaining))
            remaining -= phase.share * share

    def _annealing_phases(self) -> list[_Phase]:
        problem = self.search.problem
        arrays = problem.arrays
        if not can_relax(problem):
            return [_Phase(anneal_operations, 1.0)]
        if is_flow_shop(problem) and not len(arrays.seen):
            # A flow shop keeps one sequence on all its machines.
            return [_Phase(self._sequence_engine, 1.0)]
        # Job sequences say little about work under way, about lateness that runs through the night, or about rules
        # that the relaxation leaves out. Single operations do, but they are slow to change a large plan.
        closed_time_is_irrelevant = arrays.criteria[self.criterion_index] == MAKESPAN or not len(arrays.windows)
        if problem.has_simple_timing and closed_time_is_irrelevant and not arrays.jobs["ready"].any():
            sequence_share = _SEQUENCE_SHARE
        else:
            sequence_share = min(0.7, max(0.1, len(problem.free_operations) / 1500))
        return [_Phase(self._sequence_engine, sequence_share), _Phase(anneal_operations, 1 - sequence_share)]


def _flow_shop_phases(flow_shop: PermutationFlowShop) -> list[_Phase]:
    engines = _FLOW_SHOP_PHASES_WITH_CHANGEOVERS if len(flow_shop.changeover_to_job) else _FLOW_SHOP_PHASES
    return [_Phase(partial(engine, flow_shop), share) for engine, share in engines]
