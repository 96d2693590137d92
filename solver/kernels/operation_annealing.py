"""Simulated annealing on single operations, with exact times.

It reaches plans that no one order of jobs expresses: overtaking, a machine that waits for an urgent order, a
machine that is not the first to finish.
"""

from typing import NamedTuple

from .arrays import FREE, Arrays, Floats, Ints, ScalarObjective, Schedule
from .jit import inlined, kernel, part
from .rng import Dice, allowance, below, uniform
from .timing import clear, place, score


class Polish(NamedTuple):
    order: Ints
    """[free operations]: the present schedule, by turn."""
    option: Ints
    """[operations]"""
    trial: Schedule
    slot: Ints
    """[operations]: each one's position in the present order."""
    moved: Ints
    """[1 + two routes]: a count, then sorted keys of `slot << 32 | operation`: it goes in before that slot."""
    wanted: Ints
    """[operations]: the slot that a move asks for, or -1."""
    best_order: Ints
    best_option: Ints
    best_score: Floats
    energy: Floats
    """[1]: the present schedule's."""
    dice: Dice


@part
def _partner(p: Arrays, w: Polish, operation: int) -> int:
    """Another operation of the same stage, mostly one that starts at about the same time. Itself, if none is met."""
    order, stage = w.order, p.operations[operation]["stage"]
    steps, direction = int(len(p.jobs) ** (uniform(w.dice) ** 2)), 2 * below(w.dice, 2) - 1
    partner, slot = operation, w.slot[operation] + direction
    while steps and 0 <= slot < len(order):
        if p.operations[order[slot]]["stage"] == stage:
            partner, steps = order[slot], steps - 1
        slot += direction
    return partner


@part
def _overtake(p: Arrays, w: Polish, operation: int, partner: int, onward: bool, backward: bool) -> None:
    """Move an operation to the other side of its partner, and perhaps its job's later or earlier ones likewise."""
    job, other = p.jobs[p.operations[operation]["job"]], p.operations[partner]["job"]
    later = w.slot[partner] > w.slot[operation]
    for each in range(job["first"], job["stop"]):
        if (each > operation and onward) or (each < operation and backward):
            passed = p.visit[p.operations[each]["stage"], other]
            if passed >= 0:
                w.wanted[each] = w.slot[passed] + later
    w.wanted[operation] = w.slot[partner] + later
    # The rest of the route gives way where it would fall out of order.
    limit = w.wanted[operation]
    for each in range(operation + 1, job["stop"]):
        slot = w.slot[each] if w.wanted[each] < 0 else w.wanted[each]
        if slot < limit:
            w.wanted[each] = limit
        limit = max(limit, slot + (w.wanted[each] < 0))
    limit = w.wanted[operation]
    for each in range(operation - 1, job["first"] - 1, -1):
        slot = w.slot[each] if w.wanted[each] < 0 else w.wanted[each]
        if slot >= limit:
            w.wanted[each] = limit
        limit = min(limit, slot)
    for each in range(job["first"], job["stop"]):
        if w.wanted[each] >= 0:
            w.moved[0] += 1
            key, position = w.wanted[each] << 32 | each, w.moved[0]
            while position > 1 and w.moved[position - 1] > key:
                w.moved[position] = w.moved[position - 1]
                position -= 1
            w.moved[position] = key


@part
def _draw_move(p: Arrays, w: Polish) -> tuple[int, int]:
    """Fill in `moved` and `wanted`. Returns the operation at the heart of the move, and the option it gets."""
    operation = w.order[below(w.dice, len(w.order))]
    partner, kind, record = _partner(p, w, operation), uniform(w.dice), p.operations[operation]
    onward, backward = kind > 0.3, kind > 0.55
    w.moved[0] = 0
    _overtake(p, w, operation, partner, onward, backward)
    if uniform(w.dice) < 0.3 and p.operations[partner]["job"] != record["job"]:
        _overtake(p, w, partner, operation, onward, backward)
    if kind < 0.15:
        return operation, record["first"] + below(w.dice, record["stop"] - record["first"])
    return operation, FREE


@inlined
def _try_move(p: Arrays, w: Polish, heart: int, option: int, reassign: bool) -> None:
    """Build the trial. Up to the first change it is the present schedule; after it, `reassign` frees the machines."""
    trial, length = w.trial, len(w.order)
    clear(p, trial)
    slot, upcoming, changed = 0, 1, False
    for position in range(length):
        while slot < length and w.wanted[w.order[slot]] >= 0:
            slot, changed = slot + 1, True
        if upcoming <= w.moved[0] and w.moved[upcoming] >> 32 <= slot:
            operation, upcoming, changed = w.moved[upcoming] & 0xFFFFFFFF, upcoming + 1, True
            choice = option if operation == heart else FREE
        else:
            operation, slot = w.order[slot], slot + 1
            choice = FREE if changed and reassign else w.option[operation]
        trial.order[position] = operation
        place(p, trial, operation, choice)


@part
def _adopt(w: Polish) -> None:
    """The trial becomes the present schedule. A stable sort by turn keeps every machine's and route's order."""
    trial = w.trial
    for position in range(len(trial.order)):
        operation = trial.order[position]
        w.option[operation], slot = trial.placed[operation]["option"], position
        while slot > 0 and trial.placed[w.order[slot - 1]]["turn"] > trial.placed[operation]["turn"]:
            w.order[slot] = w.order[slot - 1]
            w.slot[w.order[slot]] = slot
            slot -= 1
        w.order[slot], w.slot[operation] = operation, slot


@kernel
def polish(p: Arrays, w: Polish, aim: ScalarObjective, temperature: float, steps: int) -> bool:
    """Walk on, and say whether the best got better. A step costs O(options)."""
    improved = False
    for _ in range(steps):
        heart, option = _draw_move(p, w)
        _try_move(p, w, heart, option, uniform(w.dice) < 0.5)
        for each in range(w.moved[0]):
            w.wanted[w.moved[1 + each] & 0xFFFFFFFF] = -1
        values, energy = score(p, w.trial), 0.0
        for rank in range(3):
            energy += aim.weights[aim.criteria[rank]] * max(values[rank], aim.floors[aim.criteria[rank]])
        for machine in range(len(p.machines)):
            energy += aim.finishing * w.trial.machines[machine]["free"] / len(p.machines)
        record = values < (w.best_score[0], w.best_score[1], w.best_score[2])
        if record or energy <= w.energy[0] + allowance(w.dice, temperature):
            _adopt(w)
            w.energy[0] = energy
        if record:
            improved = True
            w.best_score[0], w.best_score[1], w.best_score[2] = values
            for position in range(len(w.best_order)):
                operation = w.best_order[position] = w.order[position]
                w.best_option[operation] = w.option[operation]
    return improved
