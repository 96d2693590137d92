"""Expands one level of a beam search for a permutation flow shop (after Libralesso et al. 2022).

The search builds the job sequence from both ends. A node has some jobs fixed at the FRONT and some at the BACK.
A move fixes one more job, and is packed as `node << 16 | job << 1 | side`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Int32s, Ints
from ..jit import inlined, kernel
from .iterated_greedy import PermutationFlowShop
from .vector import LANES, broadcast_load, extract_lane, lane_indices, load, mask_bits, splat, store, sum_lanes, where

FRONT, BACK = range(2)

# The rows of `BeamLevel.times`. Add FRONT or BACK to choose the side.
SPAN = 0
"""The time that the side's jobs span on a machine."""
IDLE = 2
"""The idle time within that span."""
REMAINING = 4
"""The work of the jobs that are not fixed yet, plus the other side's span."""


class BeamLevel(NamedTuple):
    """The nodes at one depth of the search tree."""

    times: Int32s
    """[nodes, 6, machines]"""
    open_jobs: Int32s
    """[nodes, groups]: one bit for each job that is not fixed yet, sixteen to a group."""


class ChildBuffer(NamedTuple):
    """Collects the candidates for the next level, and holds the parameters that rate them."""

    guide: NDArray[np.float32]
    """[capacity]: each candidate's rating. Lower is more promising."""
    move: Ints
    """[capacity]: the move that makes each candidate."""
    bounds: Int32s
    """[2, jobs and padding]: the lower bounds of one node's children, for either side."""
    upper_bound: int
    """The makespan to beat."""
    idle_weight: float
    """The weight of idle time in the guide."""


@inlined
def _choose_side(flow_shop: PermutationFlowShop, times: Int32s, open_jobs: Int32s, buffer: ChildBuffer) -> int:
    """Fill `buffer.bounds` for one node, and return the side with the higher bounds.

    Branching on that side shows dead ends sooner.
    """
    machines = len(flow_shop.free_at)
    upper_bound = buffer.upper_bound
    front_excess = splat(0)
    for group in range(len(open_jobs)):
        if open_jobs[group]:
            front = splat(0)
            back = splat(0)
            front_bound = splat(0)
            back_bound = splat(0)
            for machine in range(machines):
                opposite = machines - 1 - machine
                front = max(front, broadcast_load(times, (SPAN + FRONT, machine)))
                back = max(back, broadcast_load(times, (SPAN + BACK, opposite)))
                front_bound = max(front_bound, front + broadcast_load(times, (REMAINING + FRONT, machine)))
                back_bound = max(back_bound, back + broadcast_load(times, (REMAINING + BACK, opposite)))
                front = front + load(flow_shop.by_machine, (machine, group * LANES))
                back = back + load(flow_shop.by_machine, (opposite, group * LANES))
            is_open = (splat(1) << lane_indices() & open_jobs[group]) > 0
            front_bound = where(is_open, front_bound, upper_bound)
            back_bound = where(is_open, back_bound, upper_bound)
            store(buffer.bounds, (FRONT, group * LANES), front_bound)
            store(buffer.bounds, (BACK, group * LANES), back_bound)
            front_excess = front_excess + min(front_bound, upper_bound) - min(back_bound, upper_bound)
    return FRONT if sum_lanes(front_excess) > 0 else BACK


@kernel
def branch(
    flow_shop: PermutationFlowShop,
    level: BeamLevel,
    buffer: ChildBuffer,
    node: int,
    node_count: int,
    count: int,
    cutoff: float,
) -> tuple[int, int]:
    """Add the promising children of the nodes from `node` on to the `count` candidates in the buffer.

    A child is promising if it may beat the upper bound and its guide is below `cutoff`. The guide grows with the
    machines' idle shares, and steeply as the child's bound nears the upper bound.

    Stop when the buffer is full, and return the next node and the new count. A node costs O(jobs * machines / 16).
    """
    machines = len(flow_shop.free_at)
    groups = level.open_jobs.shape[1]
    upper_bound = buffer.upper_bound
    while node < node_count and count + groups * LANES < len(buffer.guide):
        times = level.times[node]
        side = _choose_side(flow_shop, times, level.open_jobs[node], buffer)
        other_side_idle = 0.0
        for machine in range(machines):
            span = times[SPAN + 1 - side, machine]
            other_side_idle += times[IDLE + 1 - side, machine] / span if span else 1.0
        for group in range(groups):
            bound = load(buffer.bounds, (side, group * LANES))
            if level.open_jobs[node, group] and mask_bits(bound < upper_bound):
                end = splat(0)
                idle = splat(other_side_idle)
                for step in range(machines):
                    machine = step if side == FRONT else machines - 1 - step
                    free_at = broadcast_load(times, (SPAN + side, machine))
                    start = max(end, free_at)
                    end = start + load(flow_shop.by_machine, (machine, group * LANES))
                    idle = idle + (start - free_at + broadcast_load(times, (IDLE + side, machine))) / (end + 0.01)
                guide = float(upper_bound) / (upper_bound - bound) + idle * buffer.idle_weight
                promising = mask_bits((bound < upper_bound) & (guide < cutoff))
                lane = 0
                while promising:
                    # To avoid a branch, every lane is written. The next one overwrites it unless it is promising.
                    buffer.guide[count] = extract_lane(guide, lane)
                    buffer.move[count] = node << 16 | (group * LANES + lane) << 1 | side
                    count += promising & 1
                    promising >>= 1
                    lane += 1
        node += 1
    return node, count


@kernel
def make_children(flow_shop: PermutationFlowShop, parents: BeamLevel, children: BeamLevel, moves: Ints) -> None:
    """Write the node that each of `moves` gives into `children`. A node costs O(machines)."""
    machines = len(flow_shop.free_at)
    for child in range(len(moves)):
        parent = moves[child] >> 16
        job = (moves[child] & 0xFFFF) >> 1
        side = moves[child] & 1
        old = parents.times[parent]
        new = children.times[child]
        for group in range(parents.open_jobs.shape[1]):
            children.open_jobs[child, group] = parents.open_jobs[parent, group]
        children.open_jobs[child, job // LANES] ^= 1 << job % LANES
        end = 0
        for step in range(machines):
            machine = step if side == FRONT else machines - 1 - step
            idle = max(0, end - old[SPAN + side, machine])
            end = old[SPAN + side, machine] + idle + flow_shop.by_job[job, machine]
            other_span = old[SPAN + 1 - side, machine]
            new[SPAN + side, machine] = end
            new[SPAN + 1 - side, machine] = other_span
            new[IDLE + side, machine] = old[IDLE + side, machine] + idle
            new[IDLE + 1 - side, machine] = old[IDLE + 1 - side, machine]
            new[REMAINING + side, machine] = old[REMAINING + side, machine] - flow_shop.by_job[job, machine]
            new[REMAINING + 1 - side, machine] = old[REMAINING + 1 - side, machine] + idle
