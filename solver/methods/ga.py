"""A genetic algorithm on orders of jobs, with one island per thread. An iteration is a generation."""

import numpy as np

from ..decoder import Decoder, by_arrival, by_urgency
from ..kernels.arrays import Floats, Ints
from ..problem import Solution
from ..search import SearchContext, ranking
from .common import best_of_threads, population, record
from .genetic_operators import mutate, pmx
from .neh import insertions, neh_sequence

NEH_SHARE = 0.4
POSITIONS_TRIED = 48
JOBS_MOVED = 3


def ga(search: SearchContext) -> Solution:
    problem, builder = search.problem, Decoder(search.problem)
    seeds = []
    if search.options.ga.start == "neh":
        seeds = [by_arrival(problem), by_urgency(problem), neh_sequence(search, NEH_SHARE)][::-1]
        if search.start:
            seeds.insert(1, builder.sequence_of(search.start))
    return best_of_threads(search, lambda thread: _Island(search, thread, seeds).evolve())


class _Island:
    """`people` [population, jobs] and `scores` are kept sorted, best first."""

    def __init__(self, search: SearchContext, thread: int, seeds: list[Ints]) -> None:
        self.search, self.options, self.thread = search, search.options.ga, thread
        self.random, self.builder = search.random(thread), Decoder(search.problem)
        self.size = population(search, self.options.population, search.problem.job_count)
        people = self.random.permuted(np.tile(np.arange(search.problem.job_count), (self.size, 1)), axis=1)
        self._checksum = np.random.default_rng(0).integers(1 << 62, size=search.problem.job_count)
        for row, seed in enumerate(seeds[: len(people)]):
            people[row] = seed
        self._keep(people, search.scores(self.builder, people))

    def evolve(self) -> Solution:
        options, lead = self.options, self.search.lead
        best, score, generation, unchanged = self.people[0].copy(), tuple(self.scores[0]), 0, 0
        while True:
            last = generation == options.generations or unchanged == options.stall
            last = last or len(best) < 2 or self.search.over(generation)
            if self.thread == 0:
                mean = self.scores[:, lead].mean()
                record(self.search, generation, score[lead], mean, notable=last or not unchanged)
            if last:
                break
            self._breed()
            generation, unchanged = generation + 1, unchanged + 1
            if tuple(self.scores[0]) < score:
                best, score, unchanged = self.people[0].copy(), tuple(self.scores[0]), 0
        return self.builder.from_sequence(best)

    def _breed(self) -> None:
        options, size = self.options, self.size
        if options.selection == "steady-state":
            # Children of the better half replace the worst few; everyone else lives on.
            births = max(1, size // 5)
            parents, survivors = self.random.integers(max(2, size // 2), size=(births, 2)), size - births
        else:
            survivors = min(options.elite, size - 1) if options.survival == "elitism" else 0
            births = size - survivors
            parents = self.random.choice(size, (births, 2), p=self._chances())
        children = self._children(parents)
        scores = self.search.scores(self.builder, children)
        if options.local_search:
            for child in (ranking(scores)[0], self.random.integers(len(children))):
                self._improve(children[child], scores[child])
        if self.search.out_of_time():
            # Sorting a large population would run over the limit, so only the best child gets a place.
            best = ranking(scores)[0]
            if tuple(scores[best]) < tuple(self.scores[0]):
                self.people[0], self.scores[0] = children[best], scores[best]
            return
        survivors = size if options.survival == "best-of-both" else survivors
        self._keep(np.vstack([children, self.people[:survivors]]), np.vstack([scores, self.scores[:survivors]]))

    def _chances(self) -> Floats:
        if self.options.selection == "rank":
            fitness = np.arange(len(self.people), 0, -1, dtype=float)
        else:
            fitness = 1 / np.maximum(self.scores[:, self.search.lead], 1)
        chances: Floats = fitness / fitness.sum()
        return chances

    def _children(self, parents: Ints) -> Ints:
        """One for each pair while time lasts, and the first in any case."""
        children = np.empty((len(parents), self.people.shape[1]), np.int64)
        for row, (mother, father) in enumerate(parents.tolist()):
            children[row] = self._child(self.people[mother], self.people[father])
            if self.search.out_of_time():
                return children[: row + 1]
        return children

    def _child(self, mother: Ints, father: Ints) -> Ints:
        crossing, mutating, kind, one, other = self.random.random(5).tolist()
        child, length = mother.copy(), len(mother)
        if crossing < self.options.crossover:
            first, last = sorted((int(one * length), int(other * length)))
            child = pmx(mother, father, first, last + 1)
        if mutating < self.options.mutation:
            first, last = sorted(self.random.choice(length, 2, replace=False).tolist())
            mutate(child, self.options.mutations[int(kind * len(self.options.mutations))], first, last)
        return child

    def _improve(self, child: Ints, score: Floats) -> None:
        """Local search: take a few jobs out, one at a time, and put each back where it does best."""
        for position in self.random.integers(len(child), size=JOBS_MOVED):
            if self.search.out_of_time():
                return
            positions = self.random.permutation(len(child))[:POSITIONS_TRIED]
            rows = insertions(np.delete(child, position), int(child[position]), positions)
            scores = self.search.scores(self.builder, rows)
            best = ranking(scores)[0]
            if tuple(scores[best]) <= tuple(score):
                child[:], score[:] = rows[best], scores[best]

    def _keep(self, people: Ints, scores: Floats) -> None:
        """Keep the best. Copies go last in the queue for a place, or one individual would soon fill the island."""
        ranked = ranking(scores)
        ranked = ranked[np.isfinite(scores[ranked, 0])]
        # Unlike sequences often tie, so copies need not be neighbours in the ranking. Their checksums are equal.
        copy = np.ones(len(ranked), bool)
        copy[np.unique((people @ self._checksum)[ranked], return_index=True)[1]] = False
        kept = ranked[np.sort(np.argsort(copy, kind="stable")[: self.size])]
        self.people, self.scores = people[kept], scores[kept]
