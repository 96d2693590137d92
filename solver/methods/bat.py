"""Runs the bat algorithm (Yang 2010) on one random key per operation. An iteration moves every bat once."""

import math

import numpy as np

from ..decoder import Decoder
from ..kernels.arrays import Floats
from ..problem import Solution
from ..search import SearchContext
from .common import best_of_threads, population_size, report_sparsely


def bat(search: SearchContext) -> Solution:
    """Return the best solution of one swarm per thread."""
    return best_of_threads(search, lambda thread: _Swarm(search, thread).run())


class _Swarm:
    """One thread's bats.

    `keys` and `velocity` are [bats, operations]. Keys stay within 0 to 1, and velocities within -1 to 1.
    """

    def __init__(self, search: SearchContext, thread: int) -> None:
        self.search = search
        self.options = search.options.bat
        self.thread = thread
        self.rng = search.make_rng(thread)
        self.decoder = Decoder(search.problem)
        operations = len(search.problem.arrays.operations)
        bats = population_size(search, self.options.bats, operations)
        self.keys = np.zeros((bats, operations))
        self.velocity = np.zeros((bats, operations))
        self.loudness = np.full(bats, self.options.loudness, float)
        self.pulse_rate = np.full(bats, self.options.pulse_rate, float)

        self.best_keys = self.rng.random(operations)
        self.keys[0] = self.best_keys
        self.best = self._decode(self.best_keys)
        self.scores = [self.best.score]
        while len(self.scores) < bats and not search.poll_stop():
            keys = self.rng.random(operations)
            self.keys[len(self.scores)] = keys
            self.scores.append(self._evaluate(keys).score)

    def run(self) -> Solution:
        """Move the bats until the search must stop or stalls, and return the best solution."""
        search = self.search
        leading = search.leading_index
        iteration = 0
        stalled = 0
        while True:
            is_last = stalled == self.options.stall or search.poll_stop_after(iteration)
            if self.thread == 0:
                mean = sum(score[leading] for score in self.scores) / len(self.scores)
                report_sparsely(search, iteration, self.best.score[leading], mean, notable=is_last or not stalled)
            if is_last:
                return self.best
            iteration += 1
            previous_best = self.best.score
            for number in range(len(self.scores)):
                if search.poll_stop():
                    break
                self._move_bat(number, iteration)
            stalled = 0 if self.best.score < previous_best else stalled + 1

    def _move_bat(self, number: int, iteration: int) -> None:
        """Try a new position for one bat: along its velocity, or by a random step from the best position."""
        options = self.options
        position = self.keys[number]
        velocity = self.velocity[number]
        frequency_draw, pulse_draw, acceptance_draw = self.rng.random(3).tolist()
        frequency = options.min_frequency + (options.max_frequency - options.min_frequency) * frequency_draw
        np.clip(velocity + (position - self.best_keys) * frequency, -1, 1, out=velocity)
        if pulse_draw > self.pulse_rate[number]:
            keys = self.best_keys + self.rng.uniform(-1, 1, len(position)) * self.loudness.mean()
        else:
            keys = position + velocity
        # Keys are reflected at 0 and 1. Clipping them there would make many equal.
        keys = 1 - np.abs(1 - np.abs(keys))
        score = self._evaluate(keys).score
        if score <= self.scores[number] and acceptance_draw < self.loudness[number]:
            self.keys[number] = keys
            self.scores[number] = score
            self.loudness[number] *= options.alpha
            self.pulse_rate[number] = options.pulse_rate * (1 - math.exp(-options.gamma * iteration))

    def _evaluate(self, keys: Floats) -> Solution:
        """Return the solution of some keys, and keep it if it is at least as good as the best."""
        solution = self._decode(keys)
        if solution.score <= self.best.score:
            self.best = solution
            self.best_keys = keys
        return solution

    def _decode(self, keys: Floats) -> Solution:
        """Return the solution in which each stage takes the waiting operation with the lowest key."""
        rank = np.empty(len(keys), np.int64)
        rank[np.argsort(keys)] = np.arange(len(keys))
        return self.decoder.from_priorities(rank)
