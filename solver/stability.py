"""Keeps schedules stable with a frozen horizon, and with a price for each published operation that moves.

An operation is *seen* if it stands at the head of a dispatch list that people have been shown.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, pairwise
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ..shop.calendar import after_open_time
from ..shop.floor import Floor
from ..shop.order import OperationId
from ..shop.plan import LIST_HEAD_LENGTH, Operation, Placement, Plan, make_waiting_filter
from ..shop.settings.sections import DispatchOptions, Objective
from .decoder import Decoder
from .kernels.arrays import SEEN, TARDINESS, Ints, Score
from .objectives import CRITERIA, plan_score, score_gain, shared_score, to_score
from .problem import Problem, Solution

DEFAULT_FROZEN_STEPS = 0.05
"""The default length of the frozen horizon, in mean durations of a seen step."""
DEFAULT_MOVE_PRICE_STEPS = 0.05
"""The default move price, in the same unit."""


class StabilityPolicy(NamedTuple):
    """What people have seen of the current plan, and how firmly it is kept."""

    seen: Mapping[str, Sequence[OperationId]]
    """The seen operations of each machine, in the order of its list."""
    frozen_until: int = 0
    """Seen work that the current plan starts before this instant stays, unless its machine is down."""
    move_price: int = 0
    """The milliseconds charged for each seen operation that gets another machine or another predecessor."""


class _SeenOperation(NamedTuple):
    """A seen operation with its machine and its predecessor there, in the layout of the record type `SEEN`."""

    operation: int
    machine: int
    predecessor: int


def stability_policy(
    floor: Floor, now: int, seen_lists: Mapping[str, Sequence[OperationId]], options: DispatchOptions
) -> StabilityPolicy | None:
    """Return the policy that protects the heads of the lists that people have seen.

    Return None if nothing on them is still waiting, or if the options leave the solver free.
    """
    if options.frozen == 0 and options.move_price == 0:
        return None
    shop = floor.shop
    is_waiting = make_waiting_filter(floor)
    seen = {
        machine: tuple(islice(filter(is_waiting, seen_lists.get(machine, ())), LIST_HEAD_LENGTH))
        for machine in floor.machines
    }
    durations = [
        shop.duration(floor.step((order_id, step)), floor.orders[order_id].quantity)
        for head in seen.values()
        for order_id, step in head
    ]
    if not durations:
        return None

    def to_ms(configured: float | None, default_steps: float) -> int:
        return round(default_steps * fmean(durations) if configured is None else configured * shop.unit_ms)

    frozen_ms = to_ms(options.frozen, DEFAULT_FROZEN_STEPS)
    return StabilityPolicy(
        seen=seen,
        frozen_until=after_open_time(shop.calendar, now, frozen_ms) if frozen_ms else 0,
        move_price=to_ms(options.move_price, DEFAULT_MOVE_PRICE_STEPS),
    )


def list_heads(plan: Plan, length: int) -> dict[str, tuple[OperationId, ...]]:
    """Return each machine's next `length` operations, without the one that it is working on."""
    is_waiting = make_waiting_filter(plan.workload.floor)
    return {
        machine: tuple(islice(filter(is_waiting, _operation_ids(operations)), length))
        for machine, operations in plan.lists.items()
    }


def lists_by_machine(placements: Sequence[Placement]) -> dict[str, list[OperationId]]:
    """Return each machine's operations, in the order of `placements`."""
    lists: dict[str, list[OperationId]] = {}
    for order_id, step, machine in placements:
        lists.setdefault(machine, []).append((order_id, step))
    return lists


def freeze_and_penalise(
    problem: Problem, current: Solution, stability: StabilityPolicy | None
) -> tuple[Problem, Solution]:
    """Return the problem with the frozen work fixed and the other seen work priced, and `current` as its solution."""
    if stability is None or not any(stability.seen.values()):
        return problem, current
    decoder = Decoder(problem)
    current = decoder.sort_by_time(current)
    problem = problem.with_fixed(_find_frozen(decoder, current, stability), current.option)
    if stability.move_price:
        problem.arrays = problem.arrays._replace(
            seen=np.array(list(_seen_operations(problem, stability)), SEEN),
            move_prices=_move_prices(stability, problem.objective, current.score),
        )
    still_free = current.order[problem.is_free[current.order]]
    return problem, Decoder(problem).from_order(still_free, current.option)


def relative_gain(old: Plan, new: Plan, objective: Objective, stability: StabilityPolicy | None = None) -> float:
    """Return the relative gain of `new` over `old`, after the price of what it moves. It is positive only if better."""
    old_score = plan_score(old, objective)
    new_score = plan_score(new, objective)
    shared = shared_score(old, new, objective)
    extra_moves = 0
    prices = (0.0, 0.0, 0.0)
    if stability and stability.move_price:
        extra_moves = _count_moved(new, stability) - _count_moved(old, stability)
        prices = _move_prices(stability, objective, old_score)

    def comparable(score: Score, moves: int) -> Score:
        criteria = zip(score, shared, prices, strict=True)
        return to_score(max(0.0, value - common + moves * price) for value, common, price in criteria)

    return score_gain(comparable(old_score, 0), comparable(new_score, extra_moves))


def _operation_ids(operations: Sequence[Operation]) -> Iterator[OperationId]:
    return ((operation.order_id, operation.step) for operation in operations)


def _move_prices(stability: StabilityPolicy, objective: Objective, current: Score) -> Score:
    """Return what one moved operation adds to each criterion.

    While nothing is late, a move adds no tardiness. Otherwise no gain in makespan could ever pay for one.
    """
    return to_score(
        0 if criterion == TARDINESS and not value else stability.move_price
        for criterion, value in zip(CRITERIA[objective], current, strict=True)
    )


def _seen_operations(problem: Problem, stability: StabilityPolicy) -> Iterator[_SeenOperation]:
    """Yield the seen operations that are free in a problem."""
    for machine, entries in stability.seen.items():
        predecessor = -1
        for entry in entries:
            operation = problem.operation_number(*entry)
            if operation >= 0 and problem.is_free[operation] and machine in problem.machine_number:
                yield _SeenOperation(operation, problem.machine_number[machine], predecessor)
                predecessor = operation


def _find_frozen(decoder: Decoder, current: Solution, stability: StabilityPolicy) -> Ints:
    """Return the operations to freeze. `current` must be sorted by time, with its times in `decoder.schedule`.

    An operation is frozen only if all that it waits for, on its machine and on its route, is frozen too.
    """
    problem = decoder.problem
    arrays = problem.arrays
    seen_machine = {seen.operation: seen.machine for seen in _seen_operations(problem, stability)}
    frozen: list[int] = []
    is_frozen: set[int] = set()
    for operation in current.order[np.isin(current.order, list(seen_machine))].tolist():
        placed = decoder.schedule.placed[operation]
        machine = arrays.options[placed["option"]]["machine"]
        start = placed["changeover_start"] if placed["changeover"] else placed["start"]
        starts_soon = problem.workload.now + start < stability.frozen_until
        is_first_step = operation == arrays.jobs[arrays.operations[operation]["job"]]["first"]
        route_is_frozen = is_first_step or operation - 1 in is_frozen
        list_is_frozen = placed["predecessor"] < 0 or placed["predecessor"] in is_frozen
        can_stay = machine == seen_machine[operation] and not problem.machine_down[machine]
        if starts_soon and route_is_frozen and list_is_frozen and can_stay:
            frozen.append(operation)
            is_frozen.add(operation)
    return np.array(frozen, np.int64)


def _count_moved(plan: Plan, stability: StabilityPolicy) -> int:
    """Return how many seen operations have another machine or another predecessor. Forced work does not count."""
    workload = plan.workload
    forced = {entry for queue in workload.queues.values() for entry in queue}

    def is_free(entry: OperationId) -> bool:
        order_id, step = entry
        job = workload.jobs.get(order_id)
        return entry not in forced and job is not None and step >= job.tasks[0].step

    count = 0
    for machine, entries in stability.seen.items():
        seen = list(filter(is_free, entries))
        if seen:
            planned = [entry for entry in _operation_ids(plan.lists.get(machine, ())) if entry not in forced]
            planned_pairs = set(pairwise([None, *planned]))
            count += sum(pair not in planned_pairs for pair in pairwise([None, *seen]))
    return count
