"""Runs simulated annealing on single operations, with exact times.

It reaches plans that no job sequence expresses: one job overtakes another, a machine waits for an urgent order, or an
operation takes a machine that is not the first to finish it.

A *slot* is a position in the current order. A move takes some operations out and puts each in before a target slot.
"""

from typing import NamedTuple

from .arrays import ANY_MACHINE, Floats, Ints, ProblemArrays, ScalarObjective, Schedule
from .jit import inlined, kernel, subroutine
from .rng import RngState, metropolis_threshold, random_below, uniform
from .timing import clear, place, score

_OPERATION_BITS = 32
_OPERATION_MASK = (1 << _OPERATION_BITS) - 1


class OperationAnnealingState(NamedTuple):
    """What `run_operation_annealing` keeps from one call to the next."""

    order: Ints
    """[free operations]: the current schedule, sorted by `sort_time`."""
    option: Ints
    """[operations]: each operation's current option."""
    trial: Schedule
    slot: Ints
    """[operations]: each operation's position in `order`."""
    moved: Ints
    """[1 + two routes]: the number of moved operations, then their sorted keys `target slot << 32 | operation`."""
    target_slot: Ints
    """[operations]: the slot before which the move puts the operation, or -1 if it does not move."""
    best_order: Ints
    best_option: Ints
    best_score: Floats
    energy: Floats
    """[1]: the energy of the current schedule."""
    rng: RngState


@subroutine
def _draw_partner(arrays: ProblemArrays, state: OperationAnnealingState, operation: int) -> int:
    """Return another operation of the same stage, usually one that starts at about the same time.

    Return the operation itself if there is none in the direction drawn.
    """
    order = state.order
    stage = arrays.operations[operation]["stage"]
    distance = int(len(arrays.jobs) ** (uniform(state.rng) ** 2))
    direction = 2 * random_below(state.rng, 2) - 1
    partner = operation
    slot = state.slot[operation] + direction
    while distance and 0 <= slot < len(order):
        if arrays.operations[order[slot]]["stage"] == stage:
            partner = order[slot]
            distance -= 1
        slot += direction
    return partner


@subroutine
def _move_past(
    arrays: ProblemArrays,
    state: OperationAnnealingState,
    operation: int,
    partner: int,
    with_later_steps: bool,
    with_earlier_steps: bool,
) -> None:
    """Add to the move that an operation goes to the other side of its partner.

    The later or earlier steps of its job may pass the partner's job at their stages too.
    """
    job = arrays.jobs[arrays.operations[operation]["job"]]
    partner_job = arrays.operations[partner]["job"]
    goes_behind = state.slot[partner] > state.slot[operation]
    for step in range(job["first"], job["stop"]):
        if (step > operation and with_later_steps) or (step < operation and with_earlier_steps):
            passed = arrays.operation_at[arrays.operations[step]["stage"], partner_job]
            if passed >= 0:
                state.target_slot[step] = state.slot[passed] + goes_behind
    state.target_slot[operation] = state.slot[partner] + goes_behind

    # The job's other steps move too where the route would otherwise be out of order.
    limit = state.target_slot[operation]
    for step in range(operation + 1, job["stop"]):
        slot = state.slot[step] if state.target_slot[step] < 0 else state.target_slot[step]
        if slot < limit:
            state.target_slot[step] = limit
        limit = max(limit, slot + (state.target_slot[step] < 0))
    limit = state.target_slot[operation]
    for step in range(operation - 1, job["first"] - 1, -1):
        slot = state.slot[step] if state.target_slot[step] < 0 else state.target_slot[step]
        if slot >= limit:
            state.target_slot[step] = limit
        limit = min(limit, slot)

    # Insert the moved steps into the sorted keys.
    for step in range(job["first"], job["stop"]):
        if state.target_slot[step] >= 0:
            state.moved[0] += 1
            key = state.target_slot[step] << _OPERATION_BITS | step
            position = state.moved[0]
            while position > 1 and state.moved[position - 1] > key:
                state.moved[position] = state.moved[position - 1]
                position -= 1
            state.moved[position] = key


@subroutine
def _draw_move(arrays: ProblemArrays, state: OperationAnnealingState) -> tuple[int, int]:
    """Draw a move into `moved` and `target_slot`. Return the operation it centres on (the pivot), and its option."""
    pivot = state.order[random_below(state.rng, len(state.order))]
    partner = _draw_partner(arrays, state, pivot)
    kind = uniform(state.rng)
    record = arrays.operations[pivot]
    with_later_steps = kind > 0.3
    with_earlier_steps = kind > 0.55
    state.moved[0] = 0
    _move_past(arrays, state, pivot, partner, with_later_steps, with_earlier_steps)
    if uniform(state.rng) < 0.3 and arrays.operations[partner]["job"] != record["job"]:
        # The two change places.
        _move_past(arrays, state, partner, pivot, with_later_steps, with_earlier_steps)
    if kind < 0.15:
        return pivot, record["first_option"] + random_below(state.rng, record["stop_option"] - record["first_option"])
    return pivot, ANY_MACHINE


@inlined
def _build_trial(
    arrays: ProblemArrays, state: OperationAnnealingState, pivot: int, pivot_option: int, reassign: bool
) -> None:
    """Build the schedule that the move gives in `state.trial`.

    Up to the first change it is the current schedule. With `reassign`, all later operations choose their machines anew.
    """
    trial = state.trial
    length = len(state.order)
    clear(arrays, trial)
    slot = 0
    next_moved = 1
    changed = False
    for position in range(length):
        while slot < length and state.target_slot[state.order[slot]] >= 0:
            slot += 1
            changed = True
        if next_moved <= state.moved[0] and state.moved[next_moved] >> _OPERATION_BITS <= slot:
            operation = state.moved[next_moved] & _OPERATION_MASK
            next_moved += 1
            changed = True
            option = pivot_option if operation == pivot else ANY_MACHINE
        else:
            operation = state.order[slot]
            slot += 1
            option = ANY_MACHINE if changed and reassign else state.option[operation]
        trial.order[position] = operation
        place(arrays, trial, operation, option)


@subroutine
def _accept_trial(state: OperationAnnealingState) -> None:
    """Make the trial the current schedule. A stable sort by `sort_time` keeps every machine's and route's order."""
    trial = state.trial
    for position in range(len(trial.order)):
        operation = trial.order[position]
        state.option[operation] = trial.placed[operation]["option"]
        slot = position
        while slot > 0 and trial.placed[state.order[slot - 1]]["sort_time"] > trial.placed[operation]["sort_time"]:
            state.order[slot] = state.order[slot - 1]
            state.slot[state.order[slot]] = slot
            slot -= 1
        state.order[slot] = operation
        state.slot[operation] = slot


@kernel
def run_operation_annealing(
    arrays: ProblemArrays, state: OperationAnnealingState, objective: ScalarObjective, temperature: float, steps: int
) -> bool:
    """Try `steps` moves, and return whether the best schedule improved. A step costs O(options)."""
    improved = False
    for _ in range(steps):
        pivot, option = _draw_move(arrays, state)
        _build_trial(arrays, state, pivot, option, uniform(state.rng) < 0.5)
        for index in range(state.moved[0]):
            state.target_slot[state.moved[1 + index] & _OPERATION_MASK] = -1
        values = score(arrays, state.trial)
        energy = 0.0
        for criterion_index in range(3):
            criterion = objective.criteria[criterion_index]
            energy += objective.weights[criterion] * max(values[criterion_index], objective.floors[criterion])
        for machine in range(len(arrays.machines)):
            energy += objective.mean_finish_weight * state.trial.machines[machine]["free_at"] / len(arrays.machines)
        is_new_best = values < (state.best_score[0], state.best_score[1], state.best_score[2])
        if is_new_best or energy <= state.energy[0] + metropolis_threshold(state.rng, temperature):
            _accept_trial(state)
            state.energy[0] = energy
        if is_new_best:
            improved = True
            state.best_score[0], state.best_score[1], state.best_score[2] = values
            for position in range(len(state.best_order)):
                operation = state.order[position]
                state.best_order[position] = operation
                state.best_option[operation] = state.option[operation]
    return improved
