"""Tests the genetic algorithm's operators and options."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowdispatch.shop.settings.sections import GaOptions, SolverOptions
from flowdispatch.solver.api import solve
from flowdispatch.solver.methods.genetic_operators import mutate, pmx
from tests.support.solving import random_workload, solve_and_verify
from tests.support.strategies import property_settings

WORKLOAD = random_workload(14, [1, 1, 1, 1, 1])


def reference_pmx(mother, father, first, stop):
    """Return the child of a partially mapped crossover, computed gene by gene."""
    child = []
    for position, gene in enumerate(mother):
        while gene in father[first:stop] and not first <= position < stop:
            gene = mother[father.index(gene)]
        child.append(father[position] if first <= position < stop else gene)
    return child


@property_settings(200)
@given(st.permutations(range(9)), st.permutations(range(9)), st.integers(0, 8), st.integers(1, 9))
def test_pmx_equals_the_textbook_rule(mother, father, first, length):
    stop = min(9, first + length)
    assert pmx(np.array(mother), np.array(father), first, stop).tolist() == reference_pmx(mother, father, first, stop)


@pytest.mark.parametrize(
    ("kind", "genes"), [("swap", [0, 4, 2, 3, 1, 5]), ("flip", [0, 4, 3, 2, 1, 5]), ("slide", [0, 2, 3, 4, 1, 5])]
)
def test_each_mutation_rearranges_its_run_of_genes(kind, genes):
    mutant = np.arange(6)
    mutate(mutant, kind, 1, 4)
    assert mutant.tolist() == genes


@pytest.mark.parametrize("selection", ["roulette", "rank", "steady-state"])
@pytest.mark.parametrize("survival", ["elitism", "best-of-both"])
def test_every_scheme_improves_a_random_population(selection, survival):
    ga = GaOptions(start="random", selection=selection, survival=survival, local_search=False)
    history = solve_and_verify(WORKLOAD, "ga", 40, ga=ga, threads=1).history
    assert [point.iteration for point in history] == list(range(41))
    assert history[-1].best < history[0].best
    assert history[-1].best <= history[-1].mean < history[0].mean


def test_it_stops_on_generations_or_on_no_change():
    assert solve_and_verify(WORKLOAD, "ga", 1000, ga=GaOptions(generations=5)).history[-1].iteration == 5
    history = solve_and_verify(WORKLOAD, "ga", 1000, ga=GaOptions(stall=8), threads=1).history
    assert len(history) < 1000
    assert history[-1].best == history[-9].best


def test_the_first_generation_holds_neh_and_the_current_plan():
    current = solve_and_verify(WORKLOAD, "ga", 60)
    neh = solve_and_verify(WORKLOAD, "neh")
    assert current.history[0].best == neh.history[0].best > current.history[-1].best
    again = solve(WORKLOAD, SolverOptions(method="ga", iterations=1), start=current.plan)
    assert again.history[0].best <= current.history[-1].best


def test_a_population_too_large_for_the_order_book_is_cut_down_even_below_its_elite():
    ga = GaOptions(population=10_000, elite=9_000, survival="elitism", start="random")
    history = solve_and_verify(random_workload(400, [1, 1]), "ga", 2, ga=ga).history
    assert history[0].mean > history[1].mean > history[2].mean
