"""Calm plans: work that people have seen stays put if it starts soon, and otherwise moves only at a price."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ..shop.calendar import after_open_time
from ..shop.floor import Floor, OperationId
from ..shop.plan import LIST_HEAD_LENGTH, Placement, Plan, make_waiting_filter
from ..shop.settings.sections import DispatchOptions, Objective
from .decoder import Decoder
from .kernels.arrays import SEEN, TARDINESS, Ints, Score
from .objectives import CRITERIA, not_at_stake, plan_score, score_gain
from .problem import Problem, Solution


class StabilityPolicy(NamedTuple):
    seen: Mapping[str, Sequence[tuple[str, int]]]
    """For each machine, the orders and steps at the head of its list that people have seen."""
    frozen_until: int = 0
    """Seen work that the present plan starts before this instant stays, unless its machine is down."""
    move_price: int = 0
    """Milliseconds charged for each seen operation that gets another machine or another one before it."""


def _prices(calm: StabilityPolicy, objective: Objective, present: Score) -> Score:
    """While nothing is late, tardiness carries no price, or no gain in makespan could ever pay for a move."""
    pairs = zip(CRITERIA[objective], present, strict=True)
    first, second, third = (
        0.0 if criterion == TARDINESS and not value else calm.move_price for criterion, value in pairs
    )
    return float(first), float(second), float(third)


def freeze_and_penalise(problem: Problem, present: Solution, calm: StabilityPolicy | None) -> tuple[Problem, Solution]:
    """The problem with the frozen work fixed and the seen work priced, and the present solution within it."""
    if calm is None or not any(calm.seen.values()):
        return problem, present
    builder = Decoder(problem)
    present = builder.in_turn(present)
    prices = _prices(calm, problem.objective, present.score)
    frozen = _frozen(builder, present, calm)
    problem = problem.fixing(frozen, present.option)
    if calm.move_price:
        problem.arrays = problem.arrays._replace(seen=np.array(list(_seen(problem, calm)), SEEN), prices=prices)
    return problem, Decoder(problem).from_order(present.order[problem.is_free[present.order]], present.option)


def _seen(problem: Problem, calm: StabilityPolicy) -> Iterator[tuple[int, int, int]]:
    for name, entries in calm.seen.items():
        after = -1
        for entry in entries:
            operation = problem.number(*entry)
            if operation >= 0 and problem.is_free[operation] and name in problem.machine_number:
                yield operation, problem.machine_number[name], after
                after = operation


def _frozen(builder: Decoder, present: Solution, calm: StabilityPolicy) -> Ints:
    """Work is frozen only if all that it waits for, on its machine and on its route, is frozen too."""
    problem, placed, p = builder.problem, builder.schedule.placed, builder.problem.arrays
    seen = {operation: machine for operation, machine, _ in _seen(problem, calm)}
    frozen: dict[int, None] = {}
    for operation in present.order[np.isin(present.order, list(seen))].tolist():
        record, machine = placed[operation], p.options[placed[operation]["option"]]["machine"]
        begins = record["changeover_start"] if record["changeover"] else record["start"]
        first = operation == p.jobs[p.operations[operation]["job"]]["first"]
        held_up = not (first or operation - 1 in frozen) or not (record["after"] < 0 or record["after"] in frozen)
        soon = problem.workload.now + begins < calm.frozen_until
        if soon and not held_up and machine == seen[operation] and not problem.down[machine]:
            frozen[operation] = None
    return np.array(list(frozen), np.int64)


def displaced(plan: Plan, calm: StabilityPolicy) -> int:
    """How many seen operations have another machine, or another one before them. Forced work does not count."""
    count, workload = 0, plan.workload
    forced = {entry for queue in workload.queues.values() for entry in queue}
    for machine, entries in calm.seen.items():
        still_open = [
            entry
            for entry in entries
            if entry not in forced and (job := workload.jobs.get(entry[0])) and entry[1] >= job.tasks[0].step
        ]
        listed = [each[:2] for each in plan.lists.get(machine, ()) if each[:2] not in forced] if still_open else []
        before = dict(zip(listed, [None, *listed], strict=False))
        count += sum(
            before.get(entry, ()) != last for entry, last in zip(still_open, [None, *still_open], strict=False)
        )
    return count


def relative_gain(old: Plan, new: Plan, objective: Objective, calm: StabilityPolicy | None = None) -> float:
    """The relative gain of `new`, after the price of what it moves. Not above 0 unless it is better."""
    before, after = plan_score(old, objective), plan_score(new, objective)
    moves, prices = 0, (0.0, 0.0, 0.0)
    if calm and calm.move_price:
        moves, prices = displaced(new, calm) - displaced(old, calm), _prices(calm, objective, before)
    common = not_at_stake(old, new, objective)

    def at_stake(score: Score, moved: int) -> Score:
        first, second, third = (max(0.0, v - c + moved * p) for v, c, p in zip(score, common, prices, strict=True))
        return first, second, third

    return score_gain(at_stake(before, 0), at_stake(after, moves))


DEFAULT_FROZEN_STEPS = 0.05
DEFAULT_MOVE_PRICE_STEPS = 0.05


def list_heads(plan: Plan, length: int) -> dict[str, tuple[OperationId, ...]]:
    """Each machine's next jobs, without the one in hand."""
    waits = make_waiting_filter(plan.workload.floor)
    return {
        machine: tuple(islice(filter(waits, (operation[:2] for operation in operations)), length))
        for machine, operations in plan.lists.items()
    }


def lists_by_machine(placements: Sequence[Placement]) -> dict[str, list[OperationId]]:
    """Return each machine's operations, in the order of `placements`."""
    lists: dict[str, list[OperationId]] = {}
    for order_id, step, machine in placements:
        lists.setdefault(machine, []).append((order_id, step))
    return lists


def stability_policy(
    floor: Floor, now: int, seen_lists: Mapping[str, Sequence[OperationId]], options: DispatchOptions
) -> StabilityPolicy | None:
    """Return the policy that protects the heads of the lists that people have seen.

    Return None if nothing on them is still waiting, or if the options leave the solver free.
    """
    if options.frozen == 0 and options.move_price == 0:
        return None
    shop, waits = floor.shop, make_waiting_filter(floor)
    seen = {
        machine: tuple(islice(filter(waits, seen_lists.get(machine, ())), LIST_HEAD_LENGTH))
        for machine in floor.machines
    }
    lengths = [
        shop.duration(floor.step(key), order.quantity)
        for head in seen.values()
        for key in head
        if (order := floor.orders[key[0]]).product in shop.product
    ]
    if not lengths:
        return None
    frozen, price = (
        round(share * fmean(lengths) if stated is None else stated * shop.unit_ms)
        for share, stated in ((DEFAULT_FROZEN_STEPS, options.frozen), (DEFAULT_MOVE_PRICE_STEPS, options.move_price))
    )
    return StabilityPolicy(seen, after_open_time(shop.calendar, now, frozen) if frozen else 0, price)
