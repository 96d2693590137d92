"""The instants at which time alone makes a plan out of date."""

from collections.abc import Iterator
from typing import NamedTuple

from flowdispatch.shop.calendar import Calendar
from flowdispatch.shop.floor import Floor
from flowdispatch.shop.plan import Operation, Plan
from flowdispatch.shop.values import MINUTE, SECOND
from flowdispatch.sim.scenario import after_open_time

SLIP_SHARE, LEAST_SLIP, MOST_SLIP = 0.1, 5 * SECOND, 5 * MINUTE


class Deadline(NamedTuple):
    at: int
    reason: str


def deadlines(plan: Plan, slip: float | None) -> list[Deadline]:
    """The next deadline of each kind. `slip` is how far the floor may fall behind, in the shop's time unit."""
    kinds = (_shift_edges(plan), _repairs(plan), _releases(plan), _behind(plan, slip))
    return [deadline for kind in kinds if (deadline := min(kind, default=None))]


def overdue_repairs(floor: Floor, now: int) -> dict[str, int]:
    """The machines that should have been up by now, each with the time now assumed."""
    return {
        machine: floor.up_at(machine, now)
        for machine, state in floor.machines.items()
        if state.down_since is not None
        and not state.unknown
        and (state.expected_up or state.down_since + floor.shop.usual_repair(machine)) <= now
    }


def _shift_edges(plan: Plan) -> Iterator[Deadline]:
    floor, now = plan.workload.floor, plan.workload.now
    machines: dict[Calendar, list[str]] = {}
    for machine in floor.machines:
        machines.setdefault(floor.calendar(machine), []).append(machine)
    for calendar, names in machines.items():
        if calendar.always_open or (window := calendar.next_window(now)) is None:
            continue
        opens, closes = window
        whose = "" if len(machines) == 1 else f" for {names[0]}" + (f" and {len(names) - 1} more" if names[1:] else "")
        if opens > now:
            yield Deadline(opens, f"the shift began{whose}")
        elif not calendar.open_time(closes, closes + 1):
            yield Deadline(closes, f"the shift ended{whose}")


def _repairs(plan: Plan) -> Iterator[Deadline]:
    floor = plan.workload.floor
    for machine, state in floor.machines.items():
        if state.down:
            why = f"the state of {machine} is still unknown" if state.unknown else f"the repair of {machine} is overdue"
            yield Deadline(floor.up_at(machine, plan.workload.now), why)


def _releases(plan: Plan) -> Iterator[Deadline]:
    for order_id, job in plan.workload.jobs.items():
        if job.ready > plan.workload.now:
            cause = "may go on after its wait" if job.order.started else "was released"
            yield Deadline(job.ready, f"order {order_id} {cause}")


def _behind(plan: Plan, slip: float | None) -> Iterator[Deadline]:
    """The slip is open time: a machine cannot be expected to catch up while it is closed."""
    floor = plan.workload.floor
    for machine, operations in plan.lists.items():
        if operations and not floor.machines[machine].down:
            first = operations[0]
            if plan.task(first).running:
                at, what = first.end, "finished"
            elif first.changeover:
                at, what = first.changeover_start, "begun the changeover for"
            else:
                at, what = first.start, "started"
            at = after_open_time(floor.calendar(machine), at, _slip(plan, first, slip))
            yield Deadline(at, f"{machine} has not {what} order {first.order_id} as planned")


def _slip(plan: Plan, operation: Operation, slip: float | None) -> int:
    shop, order = plan.workload.floor.shop, plan.workload.jobs[operation.order_id].order
    if slip is not None:
        return max(1, round(slip * shop.unit))
    whole = shop.duration(shop.product[order.product].route[operation.step], order.quantity, operation.machine)
    return min(MOST_SLIP, max(LEAST_SLIP, round(SLIP_SHARE * whole)))
