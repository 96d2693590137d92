"""Runs simulated annealing against a deadline for each job, to fit a new order into a plan.

Moves are drawn from the critical path of a late job. Each schedule is timed in two scenarios: starting now, and
starting `grace` later. A *slot* is a position in the current order. The *violation* is the part of the energy that
comes from hard deadlines.

Only a process that answers queries uses this kernel, so `solver.warmup` does not compile it.
"""

import math
from typing import NamedTuple

from .arrays import ANY_MACHINE, Floats, Ints, ProblemArrays, Schedule
from .jit import inlined, kernel, subroutine
from .rng import RngState, metropolis_threshold, random_below, uniform
from .timing import clear, place, timetable

ENERGY, VIOLATION, BEST_ENERGY = range(3)
"""The entries of `DeadlineAnnealingState.totals`."""
_REASSIGN_NONE, _REASSIGN_STAGE, _REASSIGN_ALL = range(3)
"""Which operations choose their machines anew after the first change."""
_OPENS, _CLOSES, _OPEN_TIME_BEFORE = range(3)
"""The rows of `DeadlineAnnealingState.clock`."""
_EXPECTED_RECOVERY = 0.2
"""The share of the violation that the rest of an unfinished trial is still expected to remove."""
_LOOK_BACK_PER_PLACE = 4
"""On a concurrent machine, the operation that freed a place is looked for among so many earlier ones per place."""


class DeadlineAnnealingState(NamedTuple):
    """The deadlines, and what `run_deadline_annealing` keeps from one call to the next."""

    order: Ints
    """[free operations]: the current schedule, sorted by `sort_time`."""
    slot_time: Ints
    """[free operations]: the `sort_time` at each slot, in open time."""
    slot: Ints
    """[operations]: each operation's position in `order`."""
    option: Ints
    """[operations]: as in `Schedule.placed`, like `start`, `end` and `predecessor`."""
    start: Ints
    end: Ints
    predecessor: Ints
    lead_time: Ints
    """[operations]: roughly the least time from the operation's start to the start of its job's next one."""
    lateness: Ints
    """[jobs]: the open time by which the job misses a deadline. A negative value is its slack."""
    cost: Floats
    """[jobs]: the job's part of the energy, counting only the scenario that starts now."""
    deadlines: Ints
    """[2, jobs]: for the scenario that starts now, and for the one that starts `grace` later."""
    open_deadlines: Ints
    """`deadlines` in open time."""
    grace: int
    hard: Ints
    """[jobs]: as in `DeadlineObjective`, like `weight` and `fixed_cost`."""
    weight: Floats
    fixed_cost: Floats
    clock: Ints
    """[3, windows]: when each window opens, when it closes, and the open time before it."""
    trial: Schedule
    later_trial: Schedule
    """The trial in the scenario that starts later."""
    trial_option: Ints
    """[operations]: the option that the move asks for."""
    target_slot: Ints
    """[operations]: the slot before which the move puts each operation of the moved job."""
    critical_path: Ints
    """[operations]: scratch space for `_trace_critical_path`."""
    best_order: Ints
    best_option: Ints
    totals: Floats
    """[3]: the current ENERGY, the VIOLATION within it, and the BEST_ENERGY of a schedule without violation."""
    rng: RngState


@inlined
def _last_at_most(values: Ints, value: int) -> int:
    """Return the last index in sorted `values` that holds at most `value`, or -1."""
    low = 0
    high = len(values)
    while low < high:
        middle = (low + high) >> 1
        if values[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low - 1


@inlined
def _open_time(state: DeadlineAnnealingState, window: int, instant: int) -> int:
    """Return the open time up to an instant. `window` is the last one that has opened by then."""
    clock = state.clock
    return int(clock[_OPEN_TIME_BEFORE, window] + max(0, min(instant, clock[_CLOSES, window]) - clock[_OPENS, window]))


@subroutine
def _lateness(state: DeadlineAnnealingState, scenario: int, job: int, end: int) -> int:
    """Return the open time by which `end` is past a job's deadline. It is positive exactly if the job is late."""
    window = max(0, _last_at_most(state.clock[_OPENS], end))
    lateness: int = _open_time(state, window, end) - state.open_deadlines[scenario, job]
    return max(1, lateness) if end > state.deadlines[scenario, job] else min(0, lateness)


@subroutine
def _draw_late_job(arrays: ProblemArrays, state: DeadlineAnnealingState) -> int:
    """Return a random late job, usually one with a hard deadline if any is late. Sometimes return any job."""
    hard = state.totals[VIOLATION] > 0 and uniform(state.rng) < 0.8
    chosen = -1
    candidates = 0
    for job in range(len(arrays.jobs)):
        if state.lateness[job] > 0 and state.hard[job] == hard and arrays.jobs[job]["first"] < arrays.jobs[job]["stop"]:
            # Reservoir sampling gives every candidate the same chance.
            candidates += 1
            if random_below(state.rng, candidates) == 0:
                chosen = job
    if chosen < 0 or uniform(state.rng) < 0.05:
        return int(arrays.operations[state.order[random_below(state.rng, len(state.order))]]["job"])
    return chosen


@inlined
def _awaited_on_machine(arrays: ProblemArrays, state: DeadlineAnnealingState, operation: int) -> tuple[int, int]:
    """Return the operation that an operation's machine made it wait for, and until when, or -1 twice if there is none.

    On a concurrent machine, that is the one whose place it took, or else the one that had to start before it.
    """
    awaited = state.predecessor[operation]
    if awaited < 0:
        return -1, -1
    place_count = arrays.machines[arrays.options[state.option[operation]]["machine"]]["place_count"]
    until = state.start[awaited] if place_count else state.end[awaited]
    other = awaited
    for _ in range(_LOOK_BACK_PER_PLACE * place_count):
        if until < state.end[other] <= state.start[operation]:
            awaited = other
            until = state.end[other]
        other = state.predecessor[other]
        if other < 0:
            break
    return awaited, until


@subroutine
def _trace_critical_path(arrays: ProblemArrays, state: DeadlineAnnealingState, job: int) -> int:
    """Fill `critical_path` from a job's last operation back along what each one waited for. Return its length."""
    operation = arrays.jobs[job]["stop"] - 1
    length = 0
    while operation >= 0:
        state.critical_path[length] = operation
        length += 1
        record = arrays.operations[operation]
        awaited, machine_free = _awaited_on_machine(arrays, state, operation)
        if operation == arrays.jobs[record["job"]]["first"]:
            operation = awaited
            continue
        arrival = state.end[operation - 1] + arrays.operations[operation - 1]["wait_after"]
        if record["overlaps"]:
            # Transfer batches arrive throughout the previous step, so any instant in it may be the one that counts.
            arrival = state.start[operation - 1] + int(uniform(state.rng) * (arrival - state.start[operation - 1]))
        if arrays.operations[operation - 1]["next_not_before"] > max(arrival, machine_free, 0):
            break  # It waited for its date, which no move can change.
        operation = awaited if machine_free >= arrival else operation - 1
    return length


@subroutine
def _shift_job(
    arrays: ProblemArrays,
    state: DeadlineAnnealingState,
    pivot: int,
    shift: int,
    with_later_steps: bool,
    with_earlier_steps: bool,
    reassign: bool,
) -> None:
    """Set the target slots of a job so that the operation `pivot` moves by `shift` of open time.

    The job's other steps move where the route forces them to, or by the same shift if that is asked for.
    With `reassign`, the steps that move choose their machines anew.
    """
    job = arrays.jobs[arrays.operations[pivot]["job"]]
    target_time = state.slot_time[state.slot[pivot]] + shift
    if shift:
        state.target_slot[pivot] = _last_at_most(state.slot_time, target_time - (shift < 0)) + 1
    else:
        state.target_slot[pivot] = state.slot[pivot]

    time = target_time
    for step in range(pivot + 1, job["stop"]):
        slot = state.slot[step]
        current_time = state.slot_time[slot]
        time += state.lead_time[step - 1]
        if with_later_steps and shift:
            time = max(time, current_time + shift)
        elif time <= current_time:
            time = current_time
        if time != current_time:
            slot = _last_at_most(state.slot_time, time - (time < current_time)) + 1
        state.target_slot[step] = max(slot, state.target_slot[step - 1])

    time = target_time
    for step in range(pivot - 1, job["first"] - 1, -1):
        slot = state.slot[step]
        current_time = state.slot_time[slot]
        time -= state.lead_time[step]
        if with_earlier_steps and shift:
            time = min(time, current_time + shift)
        elif time >= current_time:
            time = current_time
        if time != current_time:
            slot = _last_at_most(state.slot_time, time - (time < current_time)) + 1
        state.target_slot[step] = min(slot, state.target_slot[step + 1])

    for step in range(job["first"], job["stop"]):
        if reassign and state.target_slot[step] != state.slot[step]:
            state.trial_option[step] = ANY_MACHINE


@subroutine
def _option_on(arrays: ProblemArrays, operation: int, machine: int) -> int:
    """Return an operation's option on a machine, or ANY_MACHINE if that machine is not eligible."""
    for option in range(arrays.operations[operation]["first_option"], arrays.operations[operation]["stop_option"]):
        if arrays.options[option]["machine"] == machine:
            return option
    return ANY_MACHINE


@subroutine
def _change_machine(arrays: ProblemArrays, state: DeadlineAnnealingState, pivot: int, exchanges: int) -> None:
    """Put `pivot` on another machine. The next `exchanges` operations on the two machines swap machines too."""
    record = arrays.operations[pivot]
    option = record["first_option"] + random_below(state.rng, record["stop_option"] - record["first_option"] - 1)
    option += option >= state.option[pivot]  # Skip the current option.
    state.trial_option[pivot] = option
    old_machine = arrays.options[state.option[pivot]]["machine"]
    new_machine = arrays.options[option]["machine"]
    position = state.slot[pivot] + 1
    while exchanges and position < len(state.order):
        operation = state.order[position]
        position += 1
        machine = arrays.options[state.option[operation]]["machine"]
        if machine in (old_machine, new_machine):
            state.trial_option[operation] = _option_on(arrays, operation, old_machine + new_machine - machine)
            exchanges -= 1


@subroutine
def _waiting_time(arrays: ProblemArrays, state: DeadlineAnnealingState, operation: int) -> int:
    """Return roughly how much open time an operation waits before it starts."""
    start = state.slot_time[state.slot[operation]]
    if operation == arrays.jobs[arrays.operations[operation]["job"]]["first"]:
        return int(start)
    return int(start - state.slot_time[state.slot[operation - 1]] - state.lead_time[operation - 1])


@subroutine
def _draw_move(arrays: ProblemArrays, state: DeadlineAnnealingState, late_job: int, mean_work: float) -> int:
    """Draw a move into `target_slot` and `trial_option`. Return the operation that it centres on (the pivot).

    Unless one of the cases below applies, a random operation on the late job's critical path moves earlier.
    """
    rng = state.rng
    path_length = _trace_critical_path(arrays, state, late_job)
    kind = uniform(rng)
    job = arrays.jobs[late_job]
    pivot = state.critical_path[random_below(rng, path_length)]
    distance = 0.3 * mean_work * 60.0 ** (uniform(rng) ** 2)
    shift = -1 - int(distance)
    if kind < 0.3:
        # A step of the late job that waits long moves earlier, often just ahead of its predecessor.
        pivot = job["first"] + random_below(rng, job["stop"] - job["first"])
        for _ in range(2):
            other = job["first"] + random_below(rng, job["stop"] - job["first"])
            if _waiting_time(arrays, state, other) > _waiting_time(arrays, state, pivot):
                pivot = other
        if uniform(rng) < 0.5 and state.predecessor[pivot] >= 0:
            shift = min(-1, state.slot_time[state.slot[state.predecessor[pivot]]] - state.slot_time[state.slot[pivot]])
    elif kind < 0.7:
        # An operation on the critical path whose job has slack moves later.
        for _ in range(2):
            other = state.critical_path[random_below(rng, path_length)]
            if state.lateness[arrays.operations[other]["job"]] < state.lateness[arrays.operations[pivot]["job"]]:
                pivot = other
        slack = min(-state.lateness[arrays.operations[pivot]["job"]], state.slot_time[len(state.slot_time) - 1])
        shift = 1 + int(distance if slack <= 0 or uniform(rng) < 0.5 else slack * uniform(rng))
    elif kind > 0.8 and arrays.operations[pivot]["stop_option"] > arrays.operations[pivot]["first_option"] + 1:
        # An operation on the critical path changes its machine: alone, with a few later ones, or with all.
        shift = 0
        if kind < 0.86:
            exchanges = 0
        elif kind < 0.92:
            exchanges = 1 + random_below(rng, 3)
        else:
            exchanges = len(state.order)
        _change_machine(arrays, state, pivot, exchanges)
    with_later_steps = uniform(rng) < 0.7
    with_earlier_steps = uniform(rng) < 0.7
    reassign = uniform(rng) < 0.8
    _shift_job(arrays, state, pivot, shift, with_later_steps, with_earlier_steps, reassign)
    return int(pivot)


@inlined
def _build_trial(
    arrays: ProblemArrays, state: DeadlineAnnealingState, pivot: int, reassign: int, late_job: int, max_energy: float
) -> int:
    """Build the schedule that the move gives in `state.trial`, and return how many operations it has.

    The trial is left unfinished once its estimated energy exceeds `max_energy`. The estimate assumes that the late
    job will cost nothing, and that the jobs not yet complete will cost what they did before.
    """
    trial = state.trial
    length = len(state.order)
    moved_job = arrays.jobs[arrays.operations[pivot]["job"]]
    first = moved_job["first"]
    stop = moved_job["stop"]
    stage = arrays.operations[pivot]["stage"]
    clear(arrays, trial)
    energy = state.totals[ENERGY] - (state.cost[late_job] if late_job >= 0 else 0)
    slot = 0
    next_moved = first
    changed = False
    for position in range(length):
        while slot < length and first <= state.order[slot] < stop:
            slot += 1
        if next_moved < stop and state.target_slot[next_moved] <= slot:
            operation = next_moved
            next_moved += 1
            option = state.trial_option[operation]
        else:
            operation = state.order[slot]
            slot += 1
            option = state.trial_option[operation]
            if changed and (
                reassign == _REASSIGN_ALL
                or (reassign == _REASSIGN_STAGE and arrays.operations[operation]["stage"] == stage)
            ):
                option = ANY_MACHINE
        changed |= operation != state.order[position] or operation == pivot
        trial.order[position] = operation
        place(arrays, trial, operation, option)
        job = arrays.operations[operation]["job"]
        if operation + 1 == arrays.jobs[job]["stop"]:
            cost = 0.0
            if trial.ready[job] > state.deadlines[0, job]:
                cost = state.fixed_cost[job] + state.weight[job] * _lateness(state, 0, job, trial.ready[job])
            energy += cost - (0 if job == late_job else state.cost[job])
            # Half of the moves that do not help the late job are dropped at once.
            dropped = job == late_job and cost >= state.cost[job] > 0 and uniform(state.rng) < 0.5
            if dropped or energy > max_energy + _EXPECTED_RECOVERY * state.totals[VIOLATION]:
                return position
    return length


@subroutine
def _worst_lateness(state: DeadlineAnnealingState, job: int) -> int:
    """Return a job's lateness in the trial, in the worse of the two scenarios."""
    starting_now = _lateness(state, 0, job, state.trial.ready[job])
    starting_later = _lateness(state, 1, job, state.later_trial.ready[job] + state.grace)
    return max(starting_now, starting_later)


@subroutine
def _evaluate_trial(later_arrays: ProblemArrays, state: DeadlineAnnealingState) -> tuple[float, float]:
    """Time the trial in the later scenario too, and return its energy and its violation."""
    for operation in state.trial.order:
        state.trial_option[operation] = state.trial.placed[operation]["option"]
    timetable(later_arrays, state.later_trial, state.trial.order, state.trial_option)
    energy = 0.0
    violation = 0.0
    for job in range(len(later_arrays.jobs)):
        if (
            state.trial.ready[job] > state.deadlines[0, job]
            or state.later_trial.ready[job] + state.grace > state.deadlines[1, job]
        ):
            cost = state.fixed_cost[job] + state.weight[job] * _worst_lateness(state, job)
            energy += cost
            violation += cost * state.hard[job]
    return energy, violation


@subroutine
def _accept_trial(arrays: ProblemArrays, state: DeadlineAnnealingState) -> None:
    """Make the trial the current schedule. A stable sort by `sort_time` keeps every machine's and route's order."""
    trial = state.trial
    for position in range(len(trial.order)):
        operation = trial.order[position]
        placed = trial.placed[operation]
        state.option[operation] = placed["option"]
        state.predecessor[operation] = placed["predecessor"]
        state.start[operation] = placed["start"]
        state.end[operation] = placed["end"]
        sort_time = placed["sort_time"]
        slot = position
        while slot > 0 and state.slot_time[slot - 1] > sort_time:
            state.order[slot] = state.order[slot - 1]
            state.slot_time[slot] = state.slot_time[slot - 1]
            slot -= 1
        state.order[slot] = operation
        state.slot_time[slot] = sort_time
    window = 0
    for position in range(len(state.order)):
        while window + 1 < state.clock.shape[1] and state.clock[_OPENS, window + 1] <= state.slot_time[position]:
            window += 1
        state.slot_time[position] = _open_time(state, window, state.slot_time[position])
        state.slot[state.order[position]] = position
    for job in range(len(arrays.jobs)):
        state.lateness[job] = _worst_lateness(state, job)
        lateness = _lateness(state, 0, job, trial.ready[job])
        state.cost[job] = state.fixed_cost[job] + state.weight[job] * lateness if lateness > 0 else 0


@kernel
def run_deadline_annealing(
    arrays: ProblemArrays,
    later_arrays: ProblemArrays,
    state: DeadlineAnnealingState,
    mean_work: float,
    temperature: float,
    budget: int,
) -> bool:
    """Try moves until about `budget` operations have been placed, and return whether the best schedule improved.

    The first step only times `order` and `option`, so the caller may change those and the weights between calls.
    `mean_work` is the length of a typical operation. A step costs O(options).
    """
    improved = False
    is_first_step = True
    while budget > 0:
        for operation in range(len(state.option)):
            state.trial_option[operation] = state.option[operation]
        if is_first_step:
            late_job = -1
            pivot = state.order[0]
            reassign = _REASSIGN_NONE
            max_energy = math.inf
            for position in range(len(state.order)):
                state.target_slot[state.order[position]] = position
        else:
            late_job = _draw_late_job(arrays, state)
            draw = uniform(state.rng)
            pivot = _draw_move(arrays, state, late_job, mean_work)
            max_energy = state.totals[ENERGY] + metropolis_threshold(state.rng, temperature)
            if draw < 0.2:
                reassign = _REASSIGN_ALL
            elif draw < 0.4:
                reassign = _REASSIGN_STAGE
            else:
                reassign = _REASSIGN_NONE
        is_first_step = False
        placed_count = _build_trial(arrays, state, pivot, reassign, late_job, max_energy)
        budget -= placed_count + len(state.order) // 8 + 20  # Drawing the move costs something too.
        if placed_count < len(state.order):
            continue
        energy, violation = _evaluate_trial(later_arrays, state)
        budget -= placed_count // 2
        if energy <= max_energy:
            _accept_trial(arrays, state)
            budget -= placed_count // 2
            state.totals[ENERGY] = energy
            state.totals[VIOLATION] = violation
            if violation == 0 and energy < state.totals[BEST_ENERGY]:
                improved = True
                state.totals[BEST_ENERGY] = energy
                for position in range(len(state.order)):
                    operation = state.order[position]
                    state.best_order[position] = operation
                    state.best_option[operation] = state.option[operation]
    return improved
