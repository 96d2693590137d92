"""Simulated annealing on one order of jobs. A step tries sixteen moves and takes at most one."""

from typing import NamedTuple

from ..arrays import FLOW, MAKESPAN, TARDINESS, Floats, Narrow, ScalarObjective
from ..jit import inlined, kernel
from ..rng import Dice, allowance, below, uniform
from .stages import Ticks, run_stages
from .vector import LANES, lane, load, spread, store, where

SOURCE, TARGET, SWAP, MOVED, DISPLACED = range(5)
NEARBY = 10
HOPELESS = 12
"""A move that is worse by this many temperatures is not worth a throw of the dice."""


class Walk(NamedTuple):
    sequence: Narrow
    """[jobs], as is `best`."""
    best: Narrow
    energy: Floats
    """[1]: the sequence's."""
    score: Floats
    """[3]: the best's, in ticks."""
    moves: Narrow
    """[5, lanes]: a job is MOVED from SOURCE to TARGET, where the DISPLACED one makes room or SWAPs with it."""
    keys: Narrow
    state: Narrow
    trace: Narrow
    """These three are `run_stages`'s."""
    dice: Dice


@inlined
def _draw_moves(w: Walk) -> None:
    """Half of the moves stay nearby, and half are swaps."""
    count = len(w.sequence)
    for each in range(LANES):
        source, kind = below(w.dice, count), uniform(w.dice)
        reach = NEARBY if kind < 0.5 else count
        low, high = max(0, source - reach), min(count - 1, source + reach)
        target = low + below(w.dice, high - low)
        target += target >= source
        w.moves[SOURCE, each], w.moves[TARGET, each], w.moves[SWAP, each] = source, target, 0.25 < kind < 0.75
        w.moves[MOVED, each], w.moves[DISPLACED, each] = w.sequence[source], w.sequence[target]


@inlined
def _lay_out(w: Walk) -> None:
    """Write the sequence that each lane's move gives into `keys`."""
    source, target, swap = load(w.moves, SOURCE), load(w.moves, TARGET), load(w.moves, SWAP) > 0
    last = len(w.sequence) - 1
    for position in range(last + 1):
        own = spread(w.sequence, position)
        job = where((source <= position) & (target > position), spread(w.sequence, min(last, position + 1)), own)
        job = where((source >= position) & (target < position), spread(w.sequence, max(0, position - 1)), job)
        job = where(swap, where(source == position, load(w.moves, DISPLACED), own), job)
        store(w.keys, position, where(target == position, load(w.moves, MOVED), job))


@inlined
def _make_move(w: Walk, each: int) -> None:
    source, target = w.moves[SOURCE, each], w.moves[TARGET, each]
    if w.moves[SWAP, each]:
        w.sequence[source] = w.sequence[target]
    else:
        step = 1 if target > source else -1
        for position in range(source, target, step):
            w.sequence[position] = w.sequence[position + step]
    w.sequence[target] = w.moves[MOVED, each]


@kernel
def anneal_sequence(t: Ticks, w: Walk, aim: ScalarObjective, temperature: float, steps: int) -> bool:
    """Walk on, and say whether `best` got better; `trace` is then the best's. Each step costs one `run_stages`."""
    improved = False
    for _ in range(steps):
        _draw_moves(w)
        _lay_out(w)
        tardiness, makespan, flow, ends = run_stages(t, w.keys, w.state, w.trace[:0])
        energy = (
            max(tardiness, aim.floors[TARDINESS]) * aim.weights[TARDINESS]
            + max(makespan, aim.floors[MAKESPAN]) * aim.weights[MAKESPAN]
            + max(flow, aim.floors[FLOW]) * aim.weights[FLOW]
            + ends * aim.finishing
        )
        winner, least, record = -1, w.energy[0], False
        for each in range(LANES):
            values = lane(tardiness, each), lane(makespan, each), lane(flow, each)
            first, second, third = values[aim.criteria[0]], values[aim.criteria[1]], values[aim.criteria[2]]
            if (first, second, third) < (w.score[0], w.score[1], w.score[2]):
                w.score[0], w.score[1], w.score[2] = first, second, third
                winner, record = each, True
            elif not record and lane(energy, each) < least + HOPELESS * temperature:
                handicapped = lane(energy, each) - allowance(w.dice, temperature)
                if handicapped <= least:
                    winner, least = each, handicapped
        if winner >= 0:
            _make_move(w, winner)
            w.energy[0] = lane(energy, winner)
        if record:
            improved = True
            for position in range(len(w.best)):
                w.best[position] = w.sequence[position]
    if improved:
        for position in range(len(w.best)):
            store(w.keys, position, w.best[position])
        run_stages(t, w.keys, w.state, w.trace)
    return improved
