"""Tabu search (Glover 1989) on swaps of two jobs, from NEH or CDS. An iteration is one swap."""

from collections import deque
from functools import partial

import numpy as np

from ..decoder import Decoder, by_arrival
from ..kernels.arrays import Floats, Ints, Score
from ..problem import Solution, best_of
from ..search import SearchContext, ranking
from .cds import cds_solutions
from .common import Scorer, record
from .neh import neh_sequence

NEH_SHARE = 0.5


def tabu(search: SearchContext) -> Solution:
    options, builder, scorer, random = search.options.tabu, Decoder(search.problem), Scorer(search), search.random()
    if options.start == "cds":
        start = best_of(cds_solutions(search))
    else:
        # An NEH that was cut short can be worse than first come.
        start = best_of(map(builder.from_sequence, (neh_sequence(search, NEH_SHARE), by_arrival(search.problem))))
    best = current = builder.sequence_of(start)
    least, iteration, unchanged = start.score, 0, 0
    recent: deque[frozenset[int]] = deque(maxlen=options.tenure)
    while True:
        last = len(current) < 2 or unchanged == options.stall or search.over(iteration)
        record(search, iteration, least[search.lead], None, notable=last or not unchanged)
        if last:
            return builder.from_sequence(best)
        swaps = sample_swaps(len(current), options.neighbours, random)
        scores = scorer.scores(swaps, partial(swapped, current))
        chosen = choose_swap(current[swaps], scores, recent, least)
        recent.append(frozenset(current[swaps[chosen]].tolist()))
        current, iteration, unchanged = swapped(current, swaps[chosen, None])[0], iteration + 1, unchanged + 1
        if (score := tuple(scores[chosen].tolist())) < least:
            best, least, unchanged = current, score, 0


def sample_swaps(jobs: int, most: int, random: np.random.Generator) -> Ints:
    """[swaps, 2]: every pair of positions, or `most` different pairs at random if there are more."""
    count = jobs * (jobs - 1) // 2
    numbers = np.arange(count) if count <= most else random.choice(count, most, replace=False)
    # The pair (i, j) with i < j has the number j * (j - 1) / 2 + i.
    later = ((1 + np.sqrt(1 + 8 * numbers)) // 2).astype(np.int64)
    return np.column_stack([numbers - later * (later - 1) // 2, later])


def swapped(sequence: Ints, swaps: Ints) -> Ints:
    """[swaps, jobs]: `sequence` after each of `swaps`."""
    rows = np.tile(sequence, (len(swaps), 1))
    np.put_along_axis(rows, swaps, sequence[swaps[:, ::-1]], axis=1)
    return rows


def choose_swap(pairs: Ints, scores: Floats, recent: deque[frozenset[int]], least: Score) -> int:
    """The best row whose pair of jobs is not tabu. A tabu pair passes if it beats `least`, or if all are tabu."""
    ranked: list[int] = ranking(scores).tolist()
    if tuple(scores[ranked[0]]) < least:
        return ranked[0]
    return next((row for row in ranked if frozenset(pairs[row].tolist()) not in recent), ranked[0])
