"""Runs a genetic algorithm on job sequences. An iteration is a generation."""

import numpy as np

from ..decoder import Decoder, by_arrival, by_urgency
from ..kernels.arrays import Floats, Ints
from ..problem import Solution
from ..search import SearchContext, rank_rows
from .common import best_of_threads, population_size, report_sparsely
from .genetic_operators import mutate, pmx
from .neh import insertions, neh_sequence

_NEH_SHARE = 0.4
"""The share of the time that the NEH seed may take."""
_LOCAL_SEARCH_POSITIONS = 48
_LOCAL_SEARCH_JOBS = 3


def ga(search: SearchContext) -> Solution:
    """Return the best solution of one island population per thread."""
    problem = search.problem
    seeds = []
    if search.options.ga.start == "neh":
        seeds = [neh_sequence(search, _NEH_SHARE), by_urgency(problem), by_arrival(problem)]
        if search.start:
            seeds.insert(1, Decoder(problem).sequence_of(search.start))
    return best_of_threads(search, lambda thread: _Island(search, thread, seeds).evolve())


class _Island:
    """One thread's population. `individuals` [population, jobs] and `scores` are kept sorted, best first."""

    def __init__(self, search: SearchContext, thread: int, seeds: list[Ints]) -> None:
        self.search = search
        self.options = search.options.ga
        self.thread = thread
        self.rng = search.make_rng(thread)
        self.decoder = Decoder(search.problem)
        self.size = population_size(search, self.options.population, search.problem.job_count)
        individuals = self.rng.permuted(np.tile(np.arange(search.problem.job_count), (self.size, 1)), axis=1)
        self._checksum_weights = np.random.default_rng(0).integers(1 << 62, size=search.problem.job_count)
        for row, seed in enumerate(seeds[: len(individuals)]):
            individuals[row] = seed
        self._select_survivors(individuals, search.score_sequences(self.decoder, individuals))

    def evolve(self) -> Solution:
        """Breed generations until the search must stop or stalls, and return the best solution."""
        leading = self.search.leading_index
        best = self.individuals[0].copy()
        best_score = tuple(self.scores[0])
        generation = 0
        stalled = 0
        while True:
            is_last = (
                generation == self.options.generations
                or stalled == self.options.stall
                or len(best) < 2
                or self.search.poll_stop_after(generation)
            )
            if self.thread == 0:
                mean = self.scores[:, leading].mean()
                report_sparsely(self.search, generation, best_score[leading], mean, notable=is_last or not stalled)
            if is_last:
                return self.decoder.from_sequence(best)
            self._breed()
            generation += 1
            stalled += 1
            if tuple(self.scores[0]) < best_score:
                best = self.individuals[0].copy()
                best_score = tuple(self.scores[0])
                stalled = 0

    def _breed(self) -> None:
        """Replace the population by its next generation."""
        options = self.options
        size = self.size
        if options.selection == "steady-state":
            # Children of the better half replace the worst few; everyone else lives on.
            child_count = max(1, size // 5)
            survivor_count = size - child_count
            parents = self.rng.integers(max(2, size // 2), size=(child_count, 2))
        else:
            survivor_count = min(options.elite, size - 1) if options.survival == "elitism" else 0
            child_count = size - survivor_count
            parents = self.rng.choice(size, (child_count, 2), p=self._selection_probabilities())
        children = self._make_children(parents)
        scores = self.search.score_sequences(self.decoder, children)
        if options.local_search:
            for child in (rank_rows(scores)[0], self.rng.integers(len(children))):
                self._local_search(children[child], scores[child])
        if self.search.poll_stop():
            # Sorting a large population would run over the limit, so only the best child gets a place.
            best = rank_rows(scores)[0]
            if tuple(scores[best]) < tuple(self.scores[0]):
                self.individuals[0] = children[best]
                self.scores[0] = scores[best]
            return
        if options.survival == "best-of-both":
            survivor_count = size
        self._select_survivors(
            np.vstack([children, self.individuals[:survivor_count]]), np.vstack([scores, self.scores[:survivor_count]])
        )

    def _selection_probabilities(self) -> Floats:
        """Return each individual's probability of being drawn as a parent."""
        if self.options.selection == "rank":
            fitness = np.arange(len(self.individuals), 0, -1, dtype=float)
        else:
            fitness = 1 / np.maximum(self.scores[:, self.search.leading_index], 1)
        probabilities: Floats = fitness / fitness.sum()
        return probabilities

    def _make_children(self, parents: Ints) -> Ints:
        """Return a child for each pair of parents while there is time, and at least one."""
        children = np.empty((len(parents), self.individuals.shape[1]), np.int64)
        for row, (mother, father) in enumerate(parents.tolist()):
            children[row] = self._make_child(self.individuals[mother], self.individuals[father])
            if self.search.poll_stop():
                return children[: row + 1]
        return children

    def _make_child(self, mother: Ints, father: Ints) -> Ints:
        crossover_draw, mutation_draw, kind_draw, first_cut, second_cut = self.rng.random(5).tolist()
        child = mother.copy()
        length = len(mother)
        if crossover_draw < self.options.crossover:
            first, last = sorted((int(first_cut * length), int(second_cut * length)))
            child = pmx(mother, father, first, last + 1)
        if mutation_draw < self.options.mutation:
            first, last = sorted(self.rng.choice(length, 2, replace=False).tolist())
            mutate(child, self.options.mutations[int(kind_draw * len(self.options.mutations))], first, last)
        return child

    def _local_search(self, child: Ints, score: Floats) -> None:
        """Improve a child and its score in place: remove a few jobs in turn, and insert each where it does best."""
        for position in self.rng.integers(len(child), size=_LOCAL_SEARCH_JOBS):
            if self.search.poll_stop():
                return
            positions = self.rng.permutation(len(child))[:_LOCAL_SEARCH_POSITIONS]
            rows = insertions(np.delete(child, position), int(child[position]), positions)
            scores = self.search.score_sequences(self.decoder, rows)
            best = rank_rows(scores)[0]
            if tuple(scores[best]) <= tuple(score):
                child[:] = rows[best]
                score[:] = scores[best]

    def _select_survivors(self, individuals: Ints, scores: Floats) -> None:
        """Make the best of some individuals the population.

        Duplicates are taken last, or one individual would soon fill the island.
        """
        ranked = rank_rows(scores)
        ranked = ranked[np.isfinite(scores[ranked, 0])]
        # Different sequences often tie, so duplicates need not be neighbours in the ranking. Checksums find them.
        _, first_of_each = np.unique((individuals @ self._checksum_weights)[ranked], return_index=True)
        is_duplicate = np.ones(len(ranked), bool)
        is_duplicate[first_of_each] = False
        kept = ranked[np.sort(np.argsort(is_duplicate, kind="stable")[: self.size])]
        self.individuals = individuals[kept]
        self.scores = scores[kept]
