"""The bat algorithm (Yang 2010) on one key per operation, with one swarm per thread. An iteration moves every bat."""

import math

import numpy as np

from ..decoder import Decoder
from ..kernels.arrays import Floats
from ..problem import Solution
from ..search import SearchContext
from .common import best_of_threads, population, record


def bat(search: SearchContext) -> Solution:
    return best_of_threads(search, lambda thread: _Swarm(search, thread).hunt())


class _Swarm:
    """`keys` and `velocity` are [bats, operations]. Keys stay within 0 to 1, and velocities within -1 to 1."""

    def __init__(self, search: SearchContext, thread: int) -> None:
        self.search, self.options, self.thread = search, search.options.bat, thread
        self.random, self.builder = search.random(thread), Decoder(search.problem)
        operations = len(search.problem.arrays.operations)
        bats = population(search, self.options.bats, operations)
        self.keys, self.velocity = np.zeros((bats, operations)), np.zeros((bats, operations))
        self.loudness = np.full(bats, self.options.loudness, float)
        self.pulse_rate = np.full(bats, self.options.pulse_rate, float)

        self.keys[0] = self.best_keys = self.random.random(operations)
        self.best = self._decoded(self.best_keys)
        self.scores = [self.best.score]
        while len(self.scores) < bats and not search.out_of_time():
            keys = self.keys[len(self.scores)] = self.random.random(operations)
            self.scores.append(self._tried(keys).score)

    def hunt(self) -> Solution:
        search, iteration, unchanged = self.search, 0, 0
        while True:
            last = unchanged == self.options.stall or search.over(iteration)
            if self.thread == 0:
                mean = sum(score[search.lead] for score in self.scores) / len(self.scores)
                record(search, iteration, self.best.score[search.lead], mean, notable=last or not unchanged)
            if last:
                return self.best
            iteration, before = iteration + 1, self.best.score
            for number in range(len(self.scores)):
                if search.out_of_time():
                    break
                self._fly(number, iteration)
            unchanged = 0 if self.best.score < before else unchanged + 1

    def _fly(self, number: int, iteration: int) -> None:
        options, position, velocity = self.options, self.keys[number], self.velocity[number]
        tuning, pulse, hearing = self.random.random(3).tolist()
        frequency = options.min_frequency + (options.max_frequency - options.min_frequency) * tuning
        np.clip(velocity + (position - self.best_keys) * frequency, -1, 1, out=velocity)
        if pulse > self.pulse_rate[number]:
            keys = self.best_keys + self.random.uniform(-1, 1, len(position)) * self.loudness.mean()
        else:
            keys = position + velocity
        # Keys bounce off 0 and 1. Cutting them off there would make many equal.
        keys = 1 - np.abs(1 - np.abs(keys))
        score = self._tried(keys).score
        if score <= self.scores[number] and hearing < self.loudness[number]:
            self.keys[number], self.scores[number] = keys, score
            self.loudness[number] *= options.alpha
            self.pulse_rate[number] = options.pulse_rate * (1 - math.exp(-options.gamma * iteration))

    def _tried(self, keys: Floats) -> Solution:
        solution = self._decoded(keys)
        if solution.score <= self.best.score:
            self.best, self.best_keys = solution, keys
        return solution

    def _decoded(self, keys: Floats) -> Solution:
        """Sorted keys order the operations. Of those that wait at a stage, the earliest in that order goes first."""
        rank = np.empty(len(keys), np.int64)
        rank[np.argsort(keys)] = np.arange(len(keys))
        return self.builder.from_priorities(rank)
