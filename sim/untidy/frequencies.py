"""Measures how often each habit really occurs in a history. It looks at the stints, not at what was drawn."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import combinations, pairwise
from statistics import fmean
from typing import NamedTuple

from ...shop.values import DAY_MS
from .history import History, Stint, TrueOrder
from .job_shop import INSPECTION, MACHINING


class Frequency(NamedTuple):
    """A habit, the share that the factory aims at, and the share that a history has."""

    habit: str
    aim: float
    measured: float


def measure_frequencies(history: History) -> list[Frequency]:
    """Return the frequency of each habit. It is a share of the orders, unless the habit's text names another."""

    def share(has_habit: Callable[[TrueOrder], bool]) -> float:
        return fmean(map(has_habit, history.orders.values()))

    def leaves_route(order: TrueOrder) -> bool:
        usual = history.shop.product[order.product].route
        return [visit.step.stage for visit in order.visits] != [step.stage for step in usual]

    stints = history.stints
    return [
        Frequency("a step starts before the one before it has ended", 0.76, share(_has_overlap)),
        Frequency("the order leaves its part's usual route", 0.64, share(leaves_route)),
        Frequency("inspection in the middle of a machining step", 0.44, share(_is_inspected_in_mid_step)),
        Frequency("more pieces are made than were ordered", 0.25, share(_has_surplus)),
        Frequency("unplanned rework", 0.24, share(lambda order: any(each.kind == "rework" for each in order.stints))),
        Frequency("packing in lots, on different days", 0.23, share(_is_packed_over_days)),
        Frequency("one step on several machines", 0.2, share(lambda order: any(_pairs_on_two_machines(order)))),
        Frequency("one step on several machines at the same time", 0.05, share(_runs_side_by_side)),
        Frequency("another order is running at the same work centre, of stints", 0.4, _share_not_alone(stints)),
        Frequency("a worker runs several machines at once, of hours", 0.33, _share_on_several_machines(stints)),
    ]


def _has_overlap(order: TrueOrder) -> bool:
    return any(
        later[0].start < max(stint.end for stint in earlier)
        for earlier, later in pairwise(map(order.regular_stints, order.visits))
    )


def _is_inspected_in_mid_step(order: TrueOrder) -> bool:
    inspections = [stint.start for stint in order.stints if stint.visit.step.stage == INSPECTION]
    machining = [order.regular_stints(visit) for visit in order.visits if visit.step.stage in MACHINING]
    return any(stints[0].start < start < stints[-1].end for stints in machining for start in inspections)


def _has_surplus(order: TrueOrder) -> bool:
    return sum(stint.good for stint in order.regular_stints(order.visits[0])) > order.quantity


def _is_packed_over_days(order: TrueOrder) -> bool:
    stints = order.regular_stints(order.visits[-1])
    return any(
        earlier.ending != "continues" and earlier.end // DAY_MS < later.end // DAY_MS
        for earlier, later in pairwise(stints)
    )


def _pairs_on_two_machines(order: TrueOrder) -> Iterator[tuple[Stint, Stint]]:
    for visit in order.visits:
        for earlier, later in combinations(order.regular_stints(visit), 2):
            if earlier.machine != later.machine:
                yield earlier, later


def _runs_side_by_side(order: TrueOrder) -> bool:
    return any(later.start < earlier.end for earlier, later in _pairs_on_two_machines(order))


def _share_not_alone(stints: list[Stint]) -> float:
    """Return the share of the stints during which their machine also runs another order."""
    running: dict[str, list[Stint]] = defaultdict(list)
    not_alone: set[Stint] = set()
    for stint in stints:
        running[stint.machine] = [other for other in running[stint.machine] if other.end > stint.start]
        for other in running[stint.machine]:
            if other.order_id != stint.order_id:
                not_alone |= {stint, other}
        running[stint.machine].append(stint)
    return len(not_alone) / len(stints)


def _share_on_several_machines(stints: list[Stint]) -> float:
    """Return the share of the workers' busy time in which they run more than one machine."""
    changes = [(stint.operator, stint.start, stint.machine, 1) for stint in stints]
    changes += [(stint.operator, stint.end, stint.machine, -1) for stint in stints]
    stints_on: Counter[str] = Counter()
    time_by_machine_count: Counter[int] = Counter()
    for (_, instant, machine, change), (_, next_instant, _, _) in pairwise(sorted(changes)):
        stints_on[machine] += change
        if machine_count := len(+stints_on):
            time_by_machine_count[machine_count] += next_instant - instant
    return 1 - time_by_machine_count[1] / time_by_machine_count.total()
