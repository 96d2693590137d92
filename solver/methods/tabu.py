"""Runs tabu search (Glover 1989) on swaps of two jobs, from NEH or CDS. An iteration is one swap."""

from collections import deque
from functools import partial

import numpy as np

from ..decoder import Decoder, by_arrival
from ..kernels.arrays import Floats, Ints, Score
from ..problem import Solution, best_of
from ..search import SearchContext, rank_rows
from .cds import cds_solutions
from .common import ParallelScorer, report_sparsely
from .neh import neh_sequence

_NEH_SHARE = 0.5
"""The share of the time that the starting sequence may take."""


def tabu(search: SearchContext) -> Solution:
    """Return the best solution that tabu search visits."""
    options = search.options.tabu
    decoder = Decoder(search.problem)
    scorer = ParallelScorer(search)
    rng = search.make_rng()
    if options.start == "cds":
        start = best_of(cds_solutions(search))
    else:
        # An NEH that was cut short can be worse than first come.
        start = best_of(map(decoder.from_sequence, (neh_sequence(search, _NEH_SHARE), by_arrival(search.problem))))
    current = decoder.sequence_of(start)
    best = current
    best_score = start.score
    iteration = 0
    stalled = 0
    tabu_list: deque[frozenset[int]] = deque(maxlen=options.tenure)
    while True:
        is_last = len(current) < 2 or stalled == options.stall or search.poll_stop_after(iteration)
        report_sparsely(search, iteration, best_score[search.leading_index], None, notable=is_last or not stalled)
        if is_last:
            return decoder.from_sequence(best)
        swaps = sample_swaps(len(current), options.neighbours, rng)
        scores = scorer.score(swaps, partial(apply_swaps, current))
        chosen = choose_swap(current[swaps], scores, tabu_list, best_score)
        tabu_list.append(frozenset(current[swaps[chosen]].tolist()))
        current = apply_swaps(current, swaps[chosen, None])[0]
        iteration += 1
        stalled += 1
        score = tuple(scores[chosen].tolist())
        if score < best_score:
            best = current
            best_score = score
            stalled = 0


def sample_swaps(jobs: int, most: int, rng: np.random.Generator) -> Ints:
    """Return [swaps, 2]: every pair of positions, or `most` different pairs at random if there are more."""
    count = jobs * (jobs - 1) // 2
    numbers = np.arange(count) if count <= most else rng.choice(count, most, replace=False)
    # The pair (i, j) with i < j has the number j * (j - 1) / 2 + i.
    later = ((1 + np.sqrt(1 + 8 * numbers)) // 2).astype(np.int64)
    return np.column_stack([numbers - later * (later - 1) // 2, later])


def apply_swaps(sequence: Ints, swaps: Ints) -> Ints:
    """Return [swaps, jobs]: `sequence` after each of `swaps`."""
    rows = np.tile(sequence, (len(swaps), 1))
    np.put_along_axis(rows, swaps, sequence[swaps[:, ::-1]], axis=1)
    return rows


def choose_swap(pairs: Ints, scores: Floats, tabu_list: deque[frozenset[int]], best_score: Score) -> int:
    """Return the best row whose pair of jobs is not tabu.

    A tabu pair is allowed if it beats `best_score` (aspiration), or if all pairs are tabu.
    """
    ranked: list[int] = rank_rows(scores).tolist()
    if tuple(scores[ranked[0]]) < best_score:
        return ranked[0]
    return next((row for row in ranked if frozenset(pairs[row].tolist()) not in tabu_list), ranked[0])
