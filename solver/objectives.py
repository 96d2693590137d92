"""Defines what makes one plan better than another.

An objective is an order of three criteria. Scores are compared by the first criterion, then the second, then the third.
"""

from collections import defaultdict
from collections.abc import Iterable
from statistics import fmean

from ..shop.order import RUSH_WEIGHT, Order
from ..shop.plan import Plan
from ..shop.settings.sections import Objective
from ..shop.workload import Workload
from .kernels.arrays import FLOW_TIME, MAKESPAN, NEVER, TARDINESS, Score

CRITERION_NAMES = {TARDINESS: "tardiness", MAKESPAN: "makespan", FLOW_TIME: "flow-time"}
CRITERIA: dict[Objective, tuple[int, int, int]] = {
    "default": (TARDINESS, MAKESPAN, FLOW_TIME),
    "makespan": (MAKESPAN, TARDINESS, FLOW_TIME),
    "flow-time": (FLOW_TIME, TARDINESS, MAKESPAN),
    "tardiness": (TARDINESS, FLOW_TIME, MAKESPAN),
}
_FUTURE_ORDERS_DELAYED = 10
"""How many future orders a delay at the bottleneck passes on to. A busy period holds 1 / (1 - load) orders."""


def to_score(values: Iterable[float]) -> Score:
    """Return three numbers as a score."""
    first, second, third = values
    return float(first), float(second), float(third)


def flow_weight(order: Order, objective: Objective) -> int:
    """Return an order's weight in the flow time.

    Where flow time only breaks ties, it is weighted by priority, so that priority counts for orders that are not late.
    """
    return 1 + RUSH_WEIGHT * order.rush if objective == "flow-time" else order.weight


def target_end(order: Order, now: int, reserve: float = 0) -> int:
    """Return the instant after which the solver counts an order as late.

    That is its due time, less the share `reserve` of the time until then. A rushed order counts as late from now on,
    which puts it first.
    """
    due = now + NEVER if order.due is None else order.due - int(reserve * max(0, order.due - now))
    return min(due, now) if order.rush else due


def bottleneck_penalties(workload: Workload) -> dict[str, int]:
    """Return how many thousandths of each machine's finishing time count as tardiness.

    An hour that a bottleneck loses is lost for future orders as well, so the busiest machines get most of the penalty.
    There is none unless the workload keeps a reserve for such orders.
    """
    if not workload.reserve:
        return {}
    shop = workload.floor.shop
    orders_by_definition = defaultdict[int, list[Order]](list)
    for job in workload.jobs.values():
        orders_by_definition[id(job.order.definition)].append(job.order)
    load = defaultdict[str, float](float)
    for orders in orders_by_definition.values():
        definition = orders[0].definition
        mean_quantity = fmean([order.quantity for order in orders])
        for step in definition.route:
            machines = shop.eligible_machines(step, definition)
            if not machines:  # The step is done, and its stage has left the shop since.
                continue
            work = len(orders) * shop.duration(step, mean_quantity)
            places = sum(shop.machine[machine].concurrent for machine in machines)
            for machine in machines:
                load[machine] += work / places
    total = sum(work**4 for work in load.values())
    if not total:
        return {}
    return {machine: round(1000 * _FUTURE_ORDERS_DELAYED * work**4 / total) for machine, work in load.items()}


def plan_score(plan: Plan, objective: Objective) -> Score:
    """Return a plan's score in milliseconds. Flow time is the sum over the orders."""
    workload = plan.workload
    now = workload.now
    tardiness = sum(
        job.order.weight * max(0, plan.ends[name] - target_end(job.order, now, workload.reserve))
        for name, job in workload.jobs.items()
    )
    penalty = sum(
        0.001 * thousandths * (_finishing_time(plan, machine) - now)
        for machine, thousandths in bottleneck_penalties(workload).items()
    )
    flow_time = sum(
        flow_weight(job.order, objective) * (plan.ends[name] - job.ready) for name, job in workload.jobs.items()
    )
    values = {TARDINESS: tardiness + penalty, MAKESPAN: plan.makespan, FLOW_TIME: flow_time}
    return to_score(values[criterion] for criterion in CRITERIA[objective])


def shared_score(old: Plan, new: Plan, objective: Objective) -> Score:
    """Return the part of the score that two plans of one workload have in common.

    That is the lateness up to now, and the orders that end at the same time in both. It is left out of a comparison,
    or one rushed or long overdue order would make every gain elsewhere look too small to matter.
    """
    now = old.workload.now
    tardiness = 0
    flow_time = 0
    for name, job in old.workload.jobs.items():
        end = old.ends[name] if old.ends[name] == new.ends.get(name) else now
        if name in new.ends:
            tardiness += job.order.weight * max(0, end - target_end(job.order, now, old.workload.reserve))
        flow_time += (flow_weight(job.order, objective) - 1) * max(0, end - job.ready)
    values = {TARDINESS: tardiness, MAKESPAN: 0, FLOW_TIME: flow_time}
    return to_score(values[criterion] for criterion in CRITERIA[objective])


def _finishing_time(plan: Plan, machine: str) -> int:
    """Return when a machine could start further work behind its list and its fixed runs."""
    workload = plan.workload
    operations = plan.lists[machine]
    concurrent = workload.floor.shop.machine[machine].concurrent
    if operations and concurrent == 1:
        return operations[-1].end
    earliest = operations[-1].start if operations else workload.floor.expected_up_at(machine, workload.now)
    ends = sorted([*(each.end for each in operations), *(run.end for run in workload.fixed_runs.get(machine, ()))])
    return max(earliest, ends[-concurrent]) if len(ends) >= concurrent else earliest


def score_gain(old: Score, new: Score) -> float:
    """Return the largest relative gain among the criteria that come before the first one that got worse.

    The result is positive only if `new` is better.
    """
    gains: list[float] = []
    for before, after in zip(old, new, strict=True):
        if after > before:
            return max(gains, default=0.0) or (before - after) / after
        gains.append((before - after) / before if before else 0.0)
    return max(gains)
