"""The instants at which time alone makes a plan out of date."""

from collections.abc import Iterator
from typing import NamedTuple

from ...shop.calendar import Calendar, after_open_time
from ...shop.floor import Floor
from ...shop.messages.reasons import PlanCause, format_reason, make_cause
from ...shop.plan import MAX_SLIP_MS, MIN_SLIP_MS, SLIP_SHARE, Operation, Plan


class Deadline(NamedTuple):
    at: int
    cause: PlanCause


def next_deadlines(plan: Plan, slip: float | None) -> list[Deadline]:
    """The next deadline of each kind. `slip` is how far the floor may fall behind, in the shop's time unit."""
    kinds = (_shift_edges(plan), _repairs(plan), _releases(plan), _behind(plan, slip))
    return [_earliest(candidates) for candidates in map(list, kinds) if candidates]


def _earliest(candidates: list[Deadline]) -> Deadline:
    """Return the first deadline. Of several at one instant, that is the one whose wording sorts first."""
    first_at = min(deadline.at for deadline in candidates)
    tied = (deadline for deadline in candidates if deadline.at == first_at)
    return min(tied, key=lambda deadline: format_reason([deadline.cause]))


def overdue_repairs(floor: Floor, now: int) -> dict[str, int]:
    """The machines that should have been up by now, each with the time now assumed."""
    return {
        machine: floor.up_at(machine, now)
        for machine, state in floor.machines.items()
        if state.down_since is not None
        and not state.unknown
        and (state.expected_up or state.down_since + floor.shop.repair_time_ms(machine)) <= now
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
        named = [] if len(machines) == 1 else names
        if opens > now:
            yield Deadline(opens, _shift_cause("shift_began", named))
        elif not calendar.open_time(closes, closes + 1):
            yield Deadline(closes, _shift_cause("shift_ended", named))


def _shift_cause(code: str, machines: list[str]) -> PlanCause:
    """Return the cause for the start or end of a shift on some machines, or with none in the whole shop."""
    if not machines:
        return make_cause(code)
    if len(machines) == 1:
        return make_cause(f"{code}_for_machine", machine=machines[0])
    return make_cause(f"{code}_for_machines", machine=machines[0], count=len(machines) - 1)


def _repairs(plan: Plan) -> Iterator[Deadline]:
    floor = plan.workload.floor
    for machine, state in floor.machines.items():
        if state.down:
            code = "machine_still_unknown" if state.unknown else "repair_overdue"
            yield Deadline(floor.up_at(machine, plan.workload.now), make_cause(code, machine=machine))


def _releases(plan: Plan) -> Iterator[Deadline]:
    for order_id, job in plan.workload.jobs.items():
        if job.ready > plan.workload.now:
            code = "wait_ended" if job.order.started else "release_date_reached"
            yield Deadline(job.ready, {"code": code, "args": {"order_id": order_id}})


def _behind(plan: Plan, slip: float | None) -> Iterator[Deadline]:
    """The slip is open time: a machine cannot be expected to catch up while it is closed."""
    floor = plan.workload.floor
    for machine, operations in plan.lists.items():
        if operations and not floor.machines[machine].down:
            first = operations[0]
            if plan.task(first).running:
                at, code = first.end, "finish_overdue"
            elif first.changeover:
                at, code = first.changeover_start, "changeover_overdue"
            else:
                at, code = first.start, "start_overdue"
            at = after_open_time(floor.calendar(machine), at, _slip(plan, first, slip))
            yield Deadline(at, make_cause(code, machine=machine, order_id=first.order_id))


def _slip(plan: Plan, operation: Operation, slip: float | None) -> int:
    shop, order = plan.workload.floor.shop, plan.workload.jobs[operation.order_id].order
    if slip is not None:
        return max(1, round(slip * shop.unit_ms))
    whole = shop.duration(shop.product[order.product].route[operation.step], order.quantity, operation.machine)
    return min(MAX_SLIP_MS, max(MIN_SLIP_MS, round(SLIP_SHARE * whole)))
