"""Simulated annealing against a limit for each job's end. Its moves come from the chain of waits behind a job.

It stands outside `kernels/`, since only a process that answers questions compiles it. numba sees a change only in this
file and in those, so all its parts have to stay here.
"""

import math
from typing import NamedTuple

from .arrays import FREE, Arrays, Floats, Ints, Schedule
from .jit import inlined, kernel, part
from .rng import Dice, allowance, below, uniform
from .timing import clear, place, timetable

ENERGY, STRAIN, BEST = range(3)
KEEP, SAME_STAGE, ALL = range(3)
"""Which operations choose their machines anew after the first change."""
HOPE = 0.2
"""The share of the strain that the rest of a trial is still expected to take away."""


class Walk(NamedTuple):
    order: Ints
    """[free operations]: the present schedule, by turn."""
    at: Ints
    """[free operations]: each position's turn, in open time."""
    slot: Ints
    """[operations]: each one's position. `option`, `start`, `end` and `after` are as in `Schedule.placed`."""
    option: Ints
    start: Ints
    end: Ints
    after: Ints
    lead: Ints
    """[operations]: as in `Room`."""
    over: Ints
    """[jobs]: by how much open time each is past a limit; below 0, its slack."""
    cost: Floats
    """[jobs]: each one's part in the energy, by its first limit alone."""
    limit: Ints
    """[2, jobs]: for the plan that starts now, and for the one that starts `grace` later."""
    open_limit: Ints
    grace: int
    hard: Ints
    """[jobs]: as in `Goal`, like the next two."""
    weight: Floats
    toll: Floats
    clock: Ints
    """[3, windows]: when each opens, when it closes, and the open time before it."""
    trial: Schedule
    later: Schedule
    choice: Ints
    """[operations]: the option that a move asks for."""
    wanted: Ints
    """[operations]: the moved job's go in before these positions."""
    chain: Ints
    """[operations]: room for a chain of waits."""
    best_order: Ints
    best_option: Ints
    values: Floats
    """The present ENERGY, the STRAIN that the hard jobs have in it, and the BEST energy with no strain."""
    dice: Dice


@inlined
def _last_up_to(values: Ints, value: int) -> int:
    """The last place in rising `values` that holds no more than `value`, or -1."""
    low, high = 0, len(values)
    while low < high:
        middle = (low + high) >> 1
        if values[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low - 1


@inlined
def _open_time(w: Walk, window: int, instant: int) -> int:
    return int(w.clock[2, window] + max(0, min(instant, w.clock[1, window]) - w.clock[0, window]))


@part
def _over(w: Walk, world: int, job: int, end: int) -> int:
    over: int = _open_time(w, max(0, _last_up_to(w.clock[0], end)), end) - w.open_limit[world, job]
    return max(1, over) if end > w.limit[world, job] else min(0, over)


@part
def _culprit(p: Arrays, w: Walk) -> int:
    """A job that is past its limit, mostly a hard one if there is any. Else any job."""
    hard = w.values[STRAIN] > 0 and uniform(w.dice) < 0.8
    chosen, seen = -1, 0
    for job in range(len(p.jobs)):
        if w.over[job] > 0 and w.hard[job] == hard and p.jobs[job]["first"] < p.jobs[job]["stop"]:
            seen += 1
            if below(w.dice, seen) == 0:
                chosen = job
    if chosen < 0 or uniform(w.dice) < 0.05:
        return int(p.operations[w.order[below(w.dice, len(w.order))]]["job"])
    return chosen


@part
def _chain(p: Arrays, w: Walk, job: int) -> int:
    """From a job's last operation back along whatever each one waited for. Returns the length."""
    operation, length = p.jobs[job]["stop"] - 1, 0
    while operation >= 0:
        w.chain[length] = operation
        length += 1
        record, before = p.operations[operation], w.after[operation]
        if operation == p.jobs[record["job"]]["first"]:
            operation = before
            continue
        supplied = w.end[operation - 1] + p.operations[operation - 1]["wait_after"]
        if record["overlaps"]:
            supplied = w.start[operation - 1] + int(uniform(w.dice) * (supplied - w.start[operation - 1]))
        operation = before if before >= 0 and w.end[before] >= supplied else operation - 1
    return length


@part
def _shift(p: Arrays, w: Walk, heart: int, by: int, onward: bool, backward: bool, free: bool) -> None:
    """Move an operation by some open time. Its job's others follow where they must, or with `onward` and `backward`."""
    job, target = p.jobs[p.operations[heart]["job"]], w.at[w.slot[heart]] + by
    w.wanted[heart] = _last_up_to(w.at, target - (by < 0)) + 1 if by else w.slot[heart]
    time = target
    for each in range(heart + 1, job["stop"]):
        own, slot = w.at[w.slot[each]], w.slot[each]
        time += w.lead[each - 1]
        if onward and by:
            time = max(time, own + by)
        elif time <= own:
            time = own
        if time != own:
            slot = _last_up_to(w.at, time - (time < own)) + 1
        w.wanted[each] = max(slot, w.wanted[each - 1])
    time = target
    for each in range(heart - 1, job["first"] - 1, -1):
        own, slot = w.at[w.slot[each]], w.slot[each]
        time -= w.lead[each]
        if backward and by:
            time = min(time, own + by)
        elif time >= own:
            time = own
        if time != own:
            slot = _last_up_to(w.at, time - (time < own)) + 1
        w.wanted[each] = min(slot, w.wanted[each + 1])
    for each in range(job["first"], job["stop"]):
        if free and w.wanted[each] != w.slot[each]:
            w.choice[each] = FREE


@part
def _option_on(p: Arrays, operation: int, machine: int) -> int:
    for option in range(p.operations[operation]["first"], p.operations[operation]["stop"]):
        if p.options[option]["machine"] == machine:
            return option
    return FREE


@part
def _other_machine(p: Arrays, w: Walk, heart: int, exchanged: int) -> None:
    """Put an operation on another machine. The next `exchanged` operations of the two change over as well."""
    record = p.operations[heart]
    option = record["first"] + below(w.dice, record["stop"] - record["first"] - 1)
    w.choice[heart] = option = option + (option >= w.option[heart])
    here, there = p.options[w.option[heart]]["machine"], p.options[option]["machine"]
    position = w.slot[heart] + 1
    while exchanged and position < len(w.order):
        operation, position = w.order[position], position + 1
        machine = p.options[w.option[operation]]["machine"]
        if machine in (here, there):
            w.choice[operation], exchanged = _option_on(p, operation, here + there - machine), exchanged - 1


@part
def _waited(p: Arrays, w: Walk, operation: int) -> int:
    if operation == p.jobs[p.operations[operation]["job"]]["first"]:
        return int(w.at[w.slot[operation]])
    return int(w.at[w.slot[operation]] - w.at[w.slot[operation - 1]] - w.lead[operation - 1])


@part
def _draw_move(p: Arrays, w: Walk, culprit: int, scale: float) -> int:
    """Fill in `wanted` and `choice`. Returns the operation at the heart of the move."""
    length, kind, job = _chain(p, w, culprit), uniform(w.dice), p.jobs[culprit]
    heart, reach = w.chain[below(w.dice, length)], 0.3 * scale * 60.0 ** (uniform(w.dice) ** 2)
    by = -1 - int(reach)
    if kind < 0.3:
        # The culprit goes forward where it waits long, often just past the operation before it.
        heart = job["first"] + below(w.dice, job["stop"] - job["first"])
        for _ in range(2):
            other = job["first"] + below(w.dice, job["stop"] - job["first"])
            heart = other if _waited(p, w, other) > _waited(p, w, heart) else heart
        if uniform(w.dice) < 0.5 and w.after[heart] >= 0:
            by = min(-1, w.at[w.slot[w.after[heart]]] - w.at[w.slot[heart]])
    elif kind < 0.7:
        # Something with slack steps out of the chain.
        for _ in range(2):
            other = w.chain[below(w.dice, length)]
            heart = other if w.over[p.operations[other]["job"]] < w.over[p.operations[heart]["job"]] else heart
        slack = min(-w.over[p.operations[heart]["job"]], w.at[len(w.at) - 1])
        by = 1 + int(reach if slack <= 0 or uniform(w.dice) < 0.5 else slack * uniform(w.dice))
    elif kind > 0.8 and p.operations[heart]["stop"] > p.operations[heart]["first"] + 1:
        by = 0
        _other_machine(p, w, heart, 0 if kind < 0.86 else 1 + below(w.dice, 3) if kind < 0.92 else len(w.order))
    _shift(p, w, heart, by, uniform(w.dice) < 0.7, uniform(w.dice) < 0.7, uniform(w.dice) < 0.8)
    return int(heart)


@inlined
def _try_move(p: Arrays, w: Walk, heart: int, anew: int, culprit: int, most: float) -> int:
    """Build the trial, and return how many operations it has. It is left unfinished once it looks worse than `most`,
    on the guess that the culprit will cost nothing and the jobs yet to come what they did.
    """
    trial, length, moved = w.trial, len(w.order), p.operations[heart]["job"]
    first, stop, stage = p.jobs[moved]["first"], p.jobs[moved]["stop"], p.operations[heart]["stage"]
    clear(p, trial)
    energy, slot, upcoming, changed = w.values[ENERGY] - (w.cost[culprit] if culprit >= 0 else 0), 0, first, False
    for position in range(length):
        while slot < length and first <= w.order[slot] < stop:
            slot += 1
        if upcoming < stop and w.wanted[upcoming] <= slot:
            operation, upcoming = upcoming, upcoming + 1
            choice = w.choice[operation]
        else:
            operation, slot = w.order[slot], slot + 1
            choice = w.choice[operation]
            if changed and (anew == ALL or (anew == SAME_STAGE and p.operations[operation]["stage"] == stage)):
                choice = FREE
        changed |= operation != w.order[position] or operation == heart
        trial.order[position] = operation
        place(p, trial, operation, choice)
        job = p.operations[operation]["job"]
        if operation + 1 == p.jobs[job]["stop"]:
            cost = 0.0
            if trial.ready[job] > w.limit[0, job]:
                cost = w.toll[job] + w.weight[job] * _over(w, 0, job, trial.ready[job])
            energy += cost - (0 if job == culprit else w.cost[job])
            in_vain = job == culprit and cost >= w.cost[job] > 0 and uniform(w.dice) < 0.5
            if in_vain or energy > most + HOPE * w.values[STRAIN]:
                return position
    return length


@part
def _worse_over(w: Walk, job: int) -> int:
    return max(_over(w, 0, job, w.trial.ready[job]), _over(w, 1, job, w.later.ready[job] + w.grace))


@part
def _in_both(later: Arrays, w: Walk) -> tuple[float, float]:
    """The trial's energy and strain, where each job counts with the worse of its two ends."""
    for operation in w.trial.order:
        w.choice[operation] = w.trial.placed[operation]["option"]
    timetable(later, w.later, w.trial.order, w.choice)
    energy, strain = 0.0, 0.0
    for job in range(len(later.jobs)):
        if w.trial.ready[job] > w.limit[0, job] or w.later.ready[job] + w.grace > w.limit[1, job]:
            cost = w.toll[job] + w.weight[job] * _worse_over(w, job)
            energy, strain = energy + cost, strain + cost * w.hard[job]
    return energy, strain


@part
def _adopt(p: Arrays, w: Walk) -> None:
    """The trial becomes the present schedule. A stable sort by turn keeps every machine's and route's order."""
    trial = w.trial
    for position in range(len(trial.order)):
        operation, slot = trial.order[position], position
        placed = trial.placed[operation]
        w.option[operation], w.after[operation] = placed["option"], placed["after"]
        w.start[operation], w.end[operation] = placed["start"], placed["end"]
        while slot > 0 and w.at[slot - 1] > placed["turn"]:
            w.order[slot], w.at[slot] = w.order[slot - 1], w.at[slot - 1]
            slot -= 1
        w.order[slot], w.at[slot] = operation, placed["turn"]
    window = 0
    for position in range(len(w.order)):
        while window + 1 < w.clock.shape[1] and w.clock[0, window + 1] <= w.at[position]:
            window += 1
        w.slot[w.order[position]], w.at[position] = position, _open_time(w, window, w.at[position])
    for job in range(len(p.jobs)):
        w.over[job] = _worse_over(w, job)
        over = _over(w, 0, job, trial.ready[job])
        w.cost[job] = w.toll[job] + w.weight[job] * over if over > 0 else 0


@kernel
def walk_on(p: Arrays, later: Arrays, w: Walk, scale: float, temperature: float, work: int) -> bool:
    """Walk until about `work` operations have been placed, and say whether the best got better.

    The first step only times `order` and `option`, so the caller may change those and the weights between calls.
    `scale` is the length of a usual operation. A step costs O(options).
    """
    improved, begun = False, False
    while work > 0:
        for operation in range(len(w.option)):
            w.choice[operation] = w.option[operation]
        if begun:
            culprit, chance = _culprit(p, w), uniform(w.dice)
            heart, most = _draw_move(p, w, culprit, scale), w.values[ENERGY] + allowance(w.dice, temperature)
            anew = ALL if chance < 0.2 else SAME_STAGE if chance < 0.4 else KEEP
        else:
            culprit, heart, anew, most = -1, w.order[0], KEEP, math.inf
            for position in range(len(w.order)):
                w.wanted[w.order[position]] = position
        placed = _try_move(p, w, heart, anew, culprit, most)
        work, begun = work - placed - len(w.order) // 8 - 20, True
        if placed < len(w.order):
            continue
        energy, strain = _in_both(later, w)
        work -= placed // 2
        if energy <= most:
            _adopt(p, w)
            work -= placed // 2
            w.values[ENERGY], w.values[STRAIN] = energy, strain
            if strain == 0 and energy < w.values[BEST]:
                improved, w.values[BEST] = True, energy
                for position in range(len(w.order)):
                    operation = w.best_order[position] = w.order[position]
                    w.best_option[operation] = w.option[operation]
    return improved
