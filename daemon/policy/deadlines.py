"""Finds the instants at which time alone makes a plan out of date."""

from collections.abc import Iterator
from typing import NamedTuple

from ...shop.calendar import Calendar, after_open_time
from ...shop.floor import Floor
from ...shop.messages.reasons import PlanCause, format_reason, make_cause
from ...shop.plan import MAX_SLIP_MS, MIN_SLIP_MS, SLIP_SHARE, Operation, Plan


class Deadline(NamedTuple):
    """An instant at which a new plan is needed, and the cause that this plan will give."""

    at: int
    cause: PlanCause


def next_deadlines(plan: Plan, slip: float | None) -> list[Deadline]:
    """Return the next deadline of each kind. `slip` is how far the floor may fall behind, in the shop's time unit."""
    kinds = (_shift_edges(plan), _repair_ends(plan), _ready_times(plan), _slip_limits(plan, slip))
    return [_earliest(candidates) for candidates in map(list, kinds) if candidates]


def _earliest(candidates: list[Deadline]) -> Deadline:
    """Return the first deadline. Of several at one instant, that is the one whose wording sorts first."""
    first_at = min(deadline.at for deadline in candidates)
    tied = (deadline for deadline in candidates if deadline.at == first_at)
    return min(tied, key=lambda deadline: format_reason([deadline.cause]))


def overdue_repairs(floor: Floor, now: int) -> dict[str, int]:
    """Return the machines that should have been up by now, each with the end of its repair that is now assumed."""
    assumed_ends = {}
    for machine, state in floor.machines.items():
        if state.down_since is None or state.unknown:
            continue
        expected_up = state.expected_up or state.down_since + floor.shop.repair_time_ms(machine)
        if expected_up <= now:
            assumed_ends[machine] = floor.expected_up_at(machine, now)
    return assumed_ends


def _shift_edges(plan: Plan) -> Iterator[Deadline]:
    """Yield the next start or end of a shift for each calendar."""
    floor = plan.workload.floor
    now = plan.workload.now
    machines_by_calendar: dict[Calendar, list[str]] = {}
    for machine in floor.machines:
        machines_by_calendar.setdefault(floor.calendar(machine), []).append(machine)
    for calendar, machines in machines_by_calendar.items():
        window = None if calendar.always_open else calendar.next_window(now)
        if window is None:
            continue
        opens, closes = window
        named_machines = [] if len(machines_by_calendar) == 1 else machines
        if opens > now:
            yield Deadline(opens, _shift_cause("shift_began", named_machines))
        elif not calendar.open_time(closes, closes + 1):
            yield Deadline(closes, _shift_cause("shift_ended", named_machines))


def _shift_cause(code: str, machines: list[str]) -> PlanCause:
    """Return the cause for the start or end of a shift on some machines, or with none in the whole shop."""
    if not machines:
        return make_cause(code)
    if len(machines) == 1:
        return make_cause(f"{code}_for_machine", machine=machines[0])
    return make_cause(f"{code}_for_machines", machine=machines[0], count=len(machines) - 1)


def _repair_ends(plan: Plan) -> Iterator[Deadline]:
    """Yield the instant at which the plan expects each stopped machine to be up again."""
    floor = plan.workload.floor
    for machine, state in floor.machines.items():
        if state.down:
            code = "machine_still_unknown" if state.unknown else "repair_overdue"
            yield Deadline(floor.expected_up_at(machine, plan.workload.now), make_cause(code, machine=machine))


def _ready_times(plan: Plan) -> Iterator[Deadline]:
    """Yield each release date that is still to come, and each end of a wait between two steps."""
    for order_id, job in plan.workload.jobs.items():
        if job.ready > plan.workload.now:
            code = "wait_ended" if job.order.started else "release_date_reached"
            yield Deadline(job.ready, {"code": code, "args": {"order_id": order_id}})


def _slip_limits(plan: Plan, slip: float | None) -> Iterator[Deadline]:
    """Yield the instant at which each machine counts as behind, unless it reports on its first operation by then.

    The slip is open time: a machine cannot be expected to catch up while it is closed.
    """
    floor = plan.workload.floor
    for machine, operations in plan.lists.items():
        if not operations or floor.machines[machine].down:
            continue
        first = operations[0]
        if plan.task(first).running:
            expected_at = first.end
            code = "finish_overdue"
        elif first.changeover:
            expected_at = first.changeover_start
            code = "changeover_overdue"
        else:
            expected_at = first.start
            code = "start_overdue"
        limit = after_open_time(floor.calendar(machine), expected_at, _allowed_slip_ms(plan, first, slip))
        yield Deadline(limit, make_cause(code, machine=machine, order_id=first.order_id))


def _allowed_slip_ms(plan: Plan, operation: Operation, slip: float | None) -> int:
    """Return the configured slip, or by default a share of the step's whole duration, within limits."""
    shop = plan.workload.floor.shop
    if slip is not None:
        return max(1, round(slip * shop.unit_ms))
    order = plan.workload.jobs[operation.order_id].order
    duration_ms = shop.duration(order.route[operation.step], order.quantity, operation.machine)
    return min(MAX_SLIP_MS, max(MIN_SLIP_MS, round(SLIP_SHARE * duration_ms)))
