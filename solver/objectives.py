"""What makes one plan better than another."""

from collections import defaultdict
from statistics import fmean

from ..shop.floor import RUSH_WEIGHT, Order
from ..shop.plan import Plan
from ..shop.settings.sections import Objective
from ..shop.workload import Workload
from .kernels.arrays import FLOW, MAKESPAN, NEVER, TARDINESS, Score

ORDERS_BEHIND = 10
"""How many coming orders a delay at the bottleneck passes on to: a busy period holds 1 / (1 - load) of them."""
NAMES = {TARDINESS: "tardiness", MAKESPAN: "makespan", FLOW: "flow-time"}
CRITERIA: dict[Objective, tuple[int, int, int]] = {
    "default": (TARDINESS, MAKESPAN, FLOW),
    "makespan": (MAKESPAN, TARDINESS, FLOW),
    "flow-time": (FLOW, TARDINESS, MAKESPAN),
    "tardiness": (TARDINESS, FLOW, MAKESPAN),
}


def flow_weight(order: Order, objective: Objective) -> int:
    """Where flow time only breaks ties it is weighted, so that priority counts for orders that are not late."""
    return 1 + RUSH_WEIGHT * order.rush if objective == "flow-time" else order.weight


def target_end(order: Order, now: int, reserve: float = 0) -> int:
    """A rushed order counts as late from now on, which puts it first."""
    due = now + NEVER if order.due is None else order.due - int(reserve * max(0, order.due - now))
    return min(due, now) if order.rush else due


def drag(workload: Workload) -> dict[str, int]:
    """With a reserve: how much of the time until each machine is through counts as tardiness, in thousandths.

    An hour that a bottleneck loses is lost for the orders yet to come as well, so the busiest machines carry most.
    """
    shop, quantities, load = workload.floor.shop, defaultdict[str, list[float]](list), defaultdict[str, float](float)
    for job in workload.jobs.values() if workload.reserve else ():
        quantities[job.order.product].append(job.order.quantity)
    for product, ordered in quantities.items():
        for step in shop.product[product].route:
            machines, work = shop.eligible_machines(step, product), len(ordered) * shop.duration(step, fmean(ordered))
            for machine in machines:
                load[machine] += work / len(machines)
    whole = sum(work**4 for work in load.values())
    return {machine: round(1000 * ORDERS_BEHIND * work**4 / whole) for machine, work in load.items() if whole}


def plan_score(plan: Plan, objective: Objective) -> Score:
    """A plan's criteria in milliseconds, the weightiest first. Flow time is the sum over the orders."""
    jobs, now, reserve = plan.workload.jobs, plan.workload.now, plan.workload.reserve
    values = (
        sum(
            job.order.weight * max(0, plan.ends[name] - target_end(job.order, now, reserve))
            for name, job in jobs.items()
        )
        + sum(0.001 * share * (_through(plan, machine) - now) for machine, share in drag(plan.workload).items()),
        plan.makespan,
        sum(flow_weight(job.order, objective) * (plan.ends[name] - job.ready) for name, job in jobs.items()),
    )
    first, second, third = (float(values[criterion]) for criterion in CRITERIA[objective])
    return first, second, third


def not_at_stake(old: Plan, new: Plan, objective: Objective) -> Score:
    """What two plans of one workload have in common: lateness so far, and the orders that end alike in both.

    Counted in, one rushed or long overdue order would make every gain elsewhere look too small to bother with.
    """
    now, reserve, tardiness, flow = old.workload.now, old.workload.reserve, 0, 0
    for name, job in old.workload.jobs.items():
        end = old.ends[name] if old.ends[name] == new.ends.get(name) else now
        tardiness += job.order.weight * max(0, end - target_end(job.order, now, reserve)) * (name in new.ends)
        flow += (flow_weight(job.order, objective) - 1) * max(0, end - job.ready)
    first, second, third = (float((tardiness, 0, flow)[criterion]) for criterion in CRITERIA[objective])
    return first, second, third


def _through(plan: Plan, machine: str) -> int:
    operations, workload = plan.lists[machine], plan.workload
    return operations[-1].end if operations else workload.floor.up_at(machine, workload.now)


def score_gain(old: Score, new: Score) -> float:
    """The largest relative gain on a criterion before any that got worse. Not above 0 unless `new` is better."""
    gains: list[float] = []
    for before, after in zip(old, new, strict=True):
        if after > before:
            return max(gains, default=0.0) or (before - after) / after
        gains.append((before - after) / before if before else 0.0)
    return max(gains)
