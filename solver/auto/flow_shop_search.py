"""The two engines for the makespan of a line: iterated greedy, and beam search."""

import numpy as np

from ..flow_shop import makespan, room_for
from ..kernels.arrays import Ints
from ..kernels.simd.beam import BACK, FRONT, REST, USED, Level, Offers, branch, grow
from ..kernels.simd.iterated_greedy import BEST, Line, iterate
from ..kernels.simd.vector import LANES, aligned
from .portfolio import Leg

CELLS_PER_SLICE = 1_000_000
TEMPERATURE = 0.06
"""In mean operation times."""
IDLE_WEIGHTS = (150.0, 450.0)
"""Threads differ in how far their beams go by idle time, as against the bound."""
BEAM_BYTES = 48 << 20


def iterated_greedy(line: Line, leg: Leg) -> None:
    sequence, room = leg.builder.sequence_of(leg.best), room_for(line, leg.random)
    room.sequences[:, : len(sequence)] = sequence
    room.spans[:] = offered = makespan(line, sequence)
    for _ in leg:
        iterate(line, room, TEMPERATURE * line.by_job.mean(), max(1, CELLS_PER_SLICE // (line.by_job.size + 50)))
        if room.spans[BEST] < offered:
            offered = room.spans[BEST]
            leg.offer(leg.builder.from_sequence(room.sequences[BEST, : len(sequence)].astype(np.int64)))


def beam_search(line: Line, leg: Leg) -> None:
    """One pass, as wide as the leg can afford. If no node had to be dropped, no order of jobs is better."""
    jobs, machines = leg.problem.job_count, len(line.free)
    node_cells = (line.by_machine.size // LANES + 2 * machines + jobs // 4) * 3
    widest = min(BEAM_BYTES // (48 * machines + 9 * jobs), leg.slices * CELLS_PER_SLICE / (node_cells * jobs))
    beam = _Beam(line, max(1, int(widest)), makespan(line, leg.builder.sequence_of(leg.best)), leg.thread)
    width, expanded = min(beam.widest, leg.expected_slices * CELLS_PER_SLICE / (node_cells * jobs)), 0
    for depth in range(jobs):
        began, nodes = leg.elapsed, beam.nodes
        if leg.stopped():
            return
        if not beam.deepen(max(1, int(width))):
            break
        expanded += nodes
        if leg.search.deadline is not None and depth >= 2 and depth + 1 < jobs:
            affordable = nodes * (leg.seconds - leg.elapsed) / (jobs - depth - 1) / (leg.elapsed - began)
            width = min(beam.widest, 0.7 * width + 0.3 * np.clip(affordable, width / 4, 2 * width))
    else:
        leg.offer(leg.builder.from_sequence(beam.best()))
    leg.done = int(expanded * node_cells / CELLS_PER_SLICE)
    leg.proven = beam.complete


class _Beam:
    def __init__(self, line: Line, widest: int, upper: int, thread: int) -> None:
        self.line, self.widest, self.nodes, self.complete = line, widest, 1, True
        (machines, padded), jobs = line.by_machine.shape, len(line.by_job) - 1
        self._level, self._next = (
            Level(np.zeros((widest, 6, machines), np.int32), np.zeros((widest, padded // LANES), np.int32))
            for _ in range(2)
        )
        root, load = self._level.times[0], line.by_job.sum(axis=0)
        root[USED + FRONT], root[REST + FRONT], root[REST + BACK] = line.free, load, load + line.free
        self._level.open[0] = (np.arange(padded).reshape(-1, LANES) < jobs) @ (1 << np.arange(LANES))
        room, idle_weight = 3 * widest + 4 * padded, IDLE_WEIGHTS[thread % 2] * 1.3 ** (thread // 2 % 4)
        guide, move = np.zeros(room, np.float32), np.zeros(room, np.int64)
        self._offers = Offers(guide, move, aligned((2, padded)), upper, idle_weight)
        self._moves: list[Ints] = []

    def deepen(self, width: int) -> bool:
        """Fix one more job in the `width` most promising ways. False if no way can beat the bound."""
        offers = self._offers._replace(guide=self._offers.guide[: 3 * width + 4 * self.line.by_machine.shape[1]])
        node, count, cut = 0, 0, np.inf
        while node < self.nodes:
            node, count = branch(self.line, self._level, offers, node, self.nodes, count, cut)
            if count > width:
                kept = np.argpartition(offers.guide[:count], width - 1)[:width]
                cut, count, self.complete = float(offers.guide[kept[-1]]), width, False
                offers.guide[:width], offers.move[:width] = offers.guide[kept], offers.move[kept]
        # The best parents go first, so that the cut soon keeps most of the next level's offers out.
        self._moves.append(offers.move[np.argsort(offers.guide[:count])])
        grow(self.line, self._level, self._next, self._moves[-1])
        self._level, self._next, self.nodes = self._next, self._level, count
        return count > 0

    def best(self) -> Ints:
        times = self._level.times[: self.nodes]
        node = int((times[:, USED + FRONT] + times[:, USED + BACK]).max(axis=1).argmin())
        sides: tuple[list[int], list[int]] = [], []
        for moves in reversed(self._moves):
            move = int(moves[node])
            sides[move & 1].append((move & 0xFFFF) >> 1)
            node = move >> 16
        return np.array(sides[FRONT][::-1] + sides[BACK])
