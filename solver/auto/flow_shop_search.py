"""Provides the two engines for the makespan of a permutation flow shop: iterated greedy, and beam search."""

import numpy as np

from ..flow_shop import makespan_ticks, new_greedy_state
from ..kernels.arrays import Ints
from ..kernels.simd.beam import BACK, FRONT, REMAINING, SPAN, BeamLevel, ChildBuffer, branch, make_children
from ..kernels.simd.iterated_greedy import BEST, PermutationFlowShop, run_iterated_greedy
from ..kernels.simd.vector import LANES, aligned_zeros
from .portfolio import Worker

_CELLS_PER_SLICE = 1_000_000
"""Work is counted in cells. A cell is the vector work for one job on one machine."""
_GREEDY_TEMPERATURE = 0.06
"""In mean operation times."""
_IDLE_WEIGHTS = (150.0, 450.0)
"""The threads differ in how much their beams are guided by idle time rather than by the bound."""
_MAX_BEAM_BYTES = 48 << 20


def iterated_greedy(flow_shop: PermutationFlowShop, worker: Worker) -> None:
    """Improve the worker's best plan by iterated greedy."""
    sequence = worker.decoder.sequence_of(worker.best)
    best_makespan = makespan_ticks(flow_shop, sequence)
    state = new_greedy_state(flow_shop, worker.rng)
    state.sequences[:, : len(sequence)] = sequence
    state.makespans[:] = best_makespan
    temperature = _GREEDY_TEMPERATURE * flow_shop.by_job.mean()
    scans = max(1, _CELLS_PER_SLICE // (flow_shop.by_job.size + 50))
    for _ in worker.slices():
        run_iterated_greedy(flow_shop, state, temperature, scans)
        if state.makespans[BEST] < best_makespan:
            best_makespan = state.makespans[BEST]
            worker.offer(worker.decoder.from_sequence(state.sequences[BEST, : len(sequence)].astype(np.int64)))


def beam_search(flow_shop: PermutationFlowShop, worker: Worker) -> None:
    """Run one beam search, as wide as the worker's budget allows.

    If no node had to be dropped, the search was exhaustive and proves that no job sequence is better.
    """
    jobs = worker.problem.job_count
    machines = len(flow_shop.free_at)
    cells_per_node = (flow_shop.by_machine.size // LANES + 2 * machines + jobs // 4) * 3
    width_by_memory = _MAX_BEAM_BYTES // (48 * machines + 9 * jobs)
    width_by_budget = worker.max_slices * _CELLS_PER_SLICE / (cells_per_node * jobs)
    max_width = max(1, int(min(width_by_memory, width_by_budget)))
    upper_bound = makespan_ticks(flow_shop, worker.decoder.sequence_of(worker.best))
    beam = _Beam(flow_shop, max_width, upper_bound, worker.thread)
    width = min(max_width, worker.expected_slices * _CELLS_PER_SLICE / (cells_per_node * jobs))
    expanded = 0
    for depth in range(jobs):
        began = worker.elapsed_s
        node_count = beam.node_count
        if worker.poll_stop():
            return
        if not beam.deepen(max(1, int(width))):
            break
        expanded += node_count
        levels_left = jobs - depth - 1
        if worker.search.deadline is not None and depth >= 2 and levels_left:
            # Move the width towards what the measured pace can afford.
            seconds_per_level = (worker.max_seconds - worker.elapsed_s) / levels_left
            affordable = node_count * seconds_per_level / (worker.elapsed_s - began)
            width = min(max_width, 0.7 * width + 0.3 * np.clip(affordable, width / 4, 2 * width))
    else:
        worker.offer(worker.decoder.from_sequence(beam.best_sequence()))
    worker.slices_done = int(expanded * cells_per_node / _CELLS_PER_SLICE)
    worker.proven_optimal = beam.is_exhaustive


def _empty_level(flow_shop: PermutationFlowShop, width: int) -> BeamLevel:
    machines, padded_jobs = flow_shop.by_machine.shape
    return BeamLevel(np.zeros((width, 6, machines), np.int32), np.zeros((width, padded_jobs // LANES), np.int32))


class _Beam:
    """The current level of a beam search, and the moves that led to it."""

    def __init__(self, flow_shop: PermutationFlowShop, max_width: int, upper_bound: int, thread: int) -> None:
        self.node_count = 1
        self.is_exhaustive = True
        self._flow_shop = flow_shop
        self._level = _empty_level(flow_shop, max_width)
        self._spare_level = _empty_level(flow_shop, max_width)
        self._moves_by_depth: list[Ints] = []

        jobs = len(flow_shop.by_job) - 1
        padded_jobs = flow_shop.by_machine.shape[1]
        machine_load = flow_shop.by_job.sum(axis=0)
        root = self._level.times[0]
        root[SPAN + FRONT] = flow_shop.free_at
        root[REMAINING + FRONT] = machine_load
        root[REMAINING + BACK] = machine_load + flow_shop.free_at
        is_job = np.arange(padded_jobs).reshape(-1, LANES) < jobs
        self._level.open_jobs[0] = is_job @ (1 << np.arange(LANES))

        capacity = self._buffer_capacity(max_width)
        self._buffer = ChildBuffer(
            guide=np.zeros(capacity, np.float32),
            move=np.zeros(capacity, np.int64),
            bounds=aligned_zeros((2, padded_jobs)),
            upper_bound=upper_bound,
            idle_weight=_IDLE_WEIGHTS[thread % 2] * 1.3 ** (thread // 2 % 4),
        )

    def _buffer_capacity(self, width: int) -> int:
        padded_jobs: int = self._flow_shop.by_machine.shape[1]
        return 3 * width + 4 * padded_jobs

    def deepen(self, width: int) -> bool:
        """Fix one more job in the `width` most promising ways. Return False if no way can beat the upper bound."""
        buffer = self._buffer._replace(guide=self._buffer.guide[: self._buffer_capacity(width)])
        node = 0
        count = 0
        cutoff = np.inf
        while node < self.node_count:
            node, count = branch(self._flow_shop, self._level, buffer, node, self.node_count, count, cutoff)
            if count > width:
                kept = np.argpartition(buffer.guide[:count], width - 1)[:width]
                cutoff = float(buffer.guide[kept[-1]])
                buffer.guide[:width] = buffer.guide[kept]
                buffer.move[:width] = buffer.move[kept]
                count = width
                self.is_exhaustive = False
        # The best nodes go first, so that the cutoff soon keeps most candidates for the next level out.
        moves = buffer.move[np.argsort(buffer.guide[:count])]
        self._moves_by_depth.append(moves)
        children = self._spare_level
        make_children(self._flow_shop, self._level, children, moves)
        self._spare_level = self._level
        self._level = children
        self.node_count = count
        return count > 0

    def best_sequence(self) -> Ints:
        """Return the sequence of the node with the least makespan, once all jobs are fixed."""
        times = self._level.times[: self.node_count]
        makespans = (times[:, SPAN + FRONT] + times[:, SPAN + BACK]).max(axis=1)
        node = int(makespans.argmin())
        # Following the moves back to the root lists each side's jobs from the middle outwards.
        sides: dict[int, list[int]] = {FRONT: [], BACK: []}
        for moves in reversed(self._moves_by_depth):
            move = int(moves[node])
            sides[move & 1].append((move & 0xFFFF) >> 1)
            node = move >> 16
        return np.array(sides[FRONT][::-1] + sides[BACK])
