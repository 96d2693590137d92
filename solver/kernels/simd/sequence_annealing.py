"""Runs simulated annealing on a job sequence. Each step tries sixteen moves and accepts at most one."""

from typing import NamedTuple

from ..arrays import FLOW_TIME, MAKESPAN, TARDINESS, Floats, Int32s, ScalarObjective
from ..jit import inlined, kernel
from ..rng import RngState, metropolis_threshold, random_below, uniform
from .stages import QuantisedProblem, run_stages
from .vector import LANES, broadcast_load, extract_lane, load, store, where

_SOURCE, _TARGET, _IS_SWAP, _SOURCE_JOB, _TARGET_JOB = range(5)
"""The rows of `SequenceAnnealingState.moves`."""
_SHORT_MOVE_POSITIONS = 10
_REJECT_ABOVE_TEMPERATURES = 12
"""A move that raises the energy by this many temperatures is rejected without drawing a random number."""


class SequenceAnnealingState(NamedTuple):
    """What `run_sequence_annealing` keeps from one call to the next."""

    sequence: Int32s
    """[jobs]: the current sequence."""
    best_sequence: Int32s
    energy: Floats
    """[1]: the energy of the current sequence."""
    best_score: Floats
    """[3], in ticks."""
    moves: Int32s
    """[5, lanes]: each lane's move. The job at a source position goes to a target position. In a swap, the job at the
    target goes to the source; otherwise the jobs in between shift by one."""
    keys: Int32s
    """The argument of `run_stages`, like `machine_state` and `trace`."""
    machine_state: Int32s
    trace: Int32s
    rng: RngState


@inlined
def _draw_moves(state: SequenceAnnealingState) -> None:
    """Draw a move for each lane. Half of the moves are short, and half are swaps."""
    count = len(state.sequence)
    for lane in range(LANES):
        source = random_below(state.rng, count)
        kind = uniform(state.rng)
        distance = _SHORT_MOVE_POSITIONS if kind < 0.5 else count
        low = max(0, source - distance)
        high = min(count - 1, source + distance)
        target = low + random_below(state.rng, high - low)
        target += target >= source  # Skip the source.
        state.moves[_SOURCE, lane] = source
        state.moves[_TARGET, lane] = target
        state.moves[_IS_SWAP, lane] = 0.25 < kind < 0.75
        state.moves[_SOURCE_JOB, lane] = state.sequence[source]
        state.moves[_TARGET_JOB, lane] = state.sequence[target]


@inlined
def _write_trial_sequences(state: SequenceAnnealingState) -> None:
    """Write the sequence that each lane's move gives into `keys`."""
    source = load(state.moves, _SOURCE)
    target = load(state.moves, _TARGET)
    is_swap = load(state.moves, _IS_SWAP) > 0
    last = len(state.sequence) - 1
    for position in range(last + 1):
        unmoved = broadcast_load(state.sequence, position)
        following = broadcast_load(state.sequence, min(last, position + 1))
        job = where((source <= position) & (target > position), following, unmoved)
        preceding = broadcast_load(state.sequence, max(0, position - 1))
        job = where((source >= position) & (target < position), preceding, job)
        job = where(is_swap, where(source == position, load(state.moves, _TARGET_JOB), unmoved), job)
        store(state.keys, position, where(target == position, load(state.moves, _SOURCE_JOB), job))


@inlined
def _apply_move(state: SequenceAnnealingState, lane: int) -> None:
    """Apply one lane's move to the current sequence."""
    source = state.moves[_SOURCE, lane]
    target = state.moves[_TARGET, lane]
    if state.moves[_IS_SWAP, lane]:
        state.sequence[source] = state.sequence[target]
    else:
        step = 1 if target > source else -1
        for position in range(source, target, step):
            state.sequence[position] = state.sequence[position + step]
    state.sequence[target] = state.moves[_SOURCE_JOB, lane]


@kernel
def run_sequence_annealing(
    problem: QuantisedProblem, state: SequenceAnnealingState, objective: ScalarObjective, temperature: float, steps: int
) -> bool:
    """Run `steps` steps, and return whether the best sequence improved. If so, `state.trace` is its trace.

    Each step costs one `run_stages`.
    """
    improved = False
    for _ in range(steps):
        _draw_moves(state)
        _write_trial_sequences(state)
        tardiness, makespan, flow_time, mean_finish = run_stages(
            problem, state.keys, state.machine_state, state.trace[:0]
        )
        energy = (
            max(tardiness, objective.floors[TARDINESS]) * objective.weights[TARDINESS]
            + max(makespan, objective.floors[MAKESPAN]) * objective.weights[MAKESPAN]
            + max(flow_time, objective.floors[FLOW_TIME]) * objective.weights[FLOW_TIME]
            + mean_finish * objective.mean_finish_weight
        )
        accepted_lane = -1
        least = state.energy[0]
        is_new_best = False
        for lane in range(LANES):
            values = (extract_lane(tardiness, lane), extract_lane(makespan, lane), extract_lane(flow_time, lane))
            score = (values[objective.criteria[0]], values[objective.criteria[1]], values[objective.criteria[2]])
            if score < (state.best_score[0], state.best_score[1], state.best_score[2]):
                state.best_score[0], state.best_score[1], state.best_score[2] = score
                accepted_lane = lane
                is_new_best = True
            elif not is_new_best and extract_lane(energy, lane) < least + _REJECT_ABOVE_TEMPERATURES * temperature:
                perturbed_energy = extract_lane(energy, lane) - metropolis_threshold(state.rng, temperature)
                if perturbed_energy <= least:
                    accepted_lane = lane
                    least = perturbed_energy
        if accepted_lane >= 0:
            _apply_move(state, accepted_lane)
            state.energy[0] = extract_lane(energy, accepted_lane)
        if is_new_best:
            improved = True
            for position in range(len(state.best_sequence)):
                state.best_sequence[position] = state.sequence[position]
    if improved:
        for position in range(len(state.best_sequence)):
            store(state.keys, position, state.best_sequence[position])
        run_stages(problem, state.keys, state.machine_state, state.trace)
    return improved
