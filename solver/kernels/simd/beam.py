"""One level of a beam search that builds a line's order from both ends (after Libralesso et al. 2022).

A node has some jobs fixed at the FRONT and some at the BACK. A move is `node << 16 | job << 1 | side`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, Narrow
from ..jit import inlined, kernel
from .iterated_greedy import Line
from .vector import LANES, bits, every, lane, load, numbered, spread, store, total, where

FRONT, BACK = 0, 1
USED, IDLE, REST = 0, 2, 4
"""Rows of `Level.times`, each for the FRONT and then for the BACK: the time that side's jobs span on a machine,
the idle time within it, and the work that is still open plus the other side's span."""


class Level(NamedTuple):
    times: Narrow
    """[nodes, 6, machines]"""
    open: Narrow
    """[nodes, groups]: one bit for each job that is not fixed yet, sixteen to a group."""


class Offers(NamedTuple):
    guide: NDArray[np.float32]
    """[room], as is `move`. A lower guide is more promising."""
    move: Ints
    bounds: Narrow
    """[2, jobs and padding]: one node's children's lower bounds, on either side."""
    upper: int
    """The makespan to beat."""
    idle_weight: float


@inlined
def _tighter_side(line: Line, times: Narrow, open_jobs: Narrow, o: Offers) -> int:
    """Fill in `bounds`. Branching where they are higher shows dead ends sooner."""
    machines, lead = len(line.free), every(0)
    for group in range(len(open_jobs)):
        if open_jobs[group]:
            front, back, front_bound, back_bound = every(0), every(0), every(0), every(0)
            for ahead in range(machines):
                behind = machines - 1 - ahead
                front, back = max(front, spread(times, (FRONT, ahead))), max(back, spread(times, (BACK, behind)))
                front_bound = max(front_bound, front + spread(times, (REST + FRONT, ahead)))
                back_bound = max(back_bound, back + spread(times, (REST + BACK, behind)))
                front = front + load(line.by_machine, (ahead, group * LANES))
                back = back + load(line.by_machine, (behind, group * LANES))
            is_open = (every(1) << numbered() & open_jobs[group]) > 0
            front_bound, back_bound = where(is_open, front_bound, o.upper), where(is_open, back_bound, o.upper)
            store(o.bounds, (FRONT, group * LANES), front_bound)
            store(o.bounds, (BACK, group * LANES), back_bound)
            lead = lead + min(front_bound, o.upper) - min(back_bound, o.upper)
    return FRONT if total(lead) > 0 else BACK


@kernel
def branch(line: Line, level: Level, o: Offers, node: int, nodes: int, count: int, cut: float) -> tuple[int, int]:
    """Add to the `count` offers the children that may beat `upper` and whose guide is below `cut`.

    Stops when the offers are full, and returns the next node and the new count. O(jobs * machines / 16) a node.
    The guide grows with the machines' idle shares, and steeply as the bound nears `upper`.
    """
    machines, groups = len(line.free), level.open.shape[1]
    while node < nodes and count + groups * LANES < len(o.guide):
        times = level.times[node]
        side, other_idle = _tighter_side(line, times, level.open[node], o), 0.0
        for machine in range(machines):
            span = times[USED + 1 - side, machine]
            other_idle += times[IDLE + 1 - side, machine] / span if span else 1.0
        for group in range(groups):
            bound = load(o.bounds, (side, group * LANES))
            if level.open[node, group] and bits(bound < o.upper):
                end, idle = every(0), every(other_idle)
                for step in range(machines):
                    machine = step if side == FRONT else machines - 1 - step
                    before = spread(times, (USED + side, machine))
                    start = max(end, before)
                    end = start + load(line.by_machine, (machine, group * LANES))
                    idle = idle + (start - before + spread(times, (IDLE + side, machine))) / (end + 0.01)
                guide = float(o.upper) / (o.upper - bound) + idle * o.idle_weight
                offered, each = bits((bound < o.upper) & (guide < cut)), 0
                while offered:
                    o.guide[count], o.move[count] = lane(guide, each), node << 16 | (group * LANES + each) << 1 | side
                    count += offered & 1
                    offered, each = offered >> 1, each + 1
        node += 1
    return node, count


@kernel
def grow(line: Line, parents: Level, children: Level, moves: Ints) -> None:
    """Make the children that `moves` name. O(machines) each."""
    machines = len(line.free)
    for child in range(len(moves)):
        parent, job, side = moves[child] >> 16, (moves[child] & 0xFFFF) >> 1, moves[child] & 1
        old, new, end = parents.times[parent], children.times[child], 0
        for group in range(parents.open.shape[1]):
            children.open[child, group] = parents.open[parent, group]
        children.open[child, job // LANES] ^= 1 << job % LANES
        for step in range(machines):
            machine = step if side == FRONT else machines - 1 - step
            idle = max(0, end - old[USED + side, machine])
            end = old[USED + side, machine] + idle + line.by_job[job, machine]
            new[USED + side, machine], new[USED + 1 - side, machine] = end, old[USED + 1 - side, machine]
            new[IDLE + side, machine] = old[IDLE + side, machine] + idle
            new[IDLE + 1 - side, machine] = old[IDLE + 1 - side, machine]
            new[REST + side, machine] = old[REST + side, machine] - line.by_job[job, machine]
            new[REST + 1 - side, machine] = old[REST + 1 - side, machine] + idle
