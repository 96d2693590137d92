"""The check of a plan: SimPy machines work through their lists, and their times must be the plan's.

The machines act only on the order of their lists, never on the planned times.
They share no scheduling code with the solver.
"""

from collections.abc import Generator, Sequence
from contextlib import suppress
from typing import Any

import simpy

from flowdispatch.shop.calendar import Window
from flowdispatch.shop.floor import Key
from flowdispatch.shop.horizon import BEYOND_HORIZON, placements_within_horizon
from flowdispatch.shop.plan import Operation, Plan
from flowdispatch.shop.rules import broken_rule, name
from flowdispatch.shop.values import DAY, plain, rfc3339
from flowdispatch.shop.workload import Workload
from flowdispatch.sim.timecard import NeverOpen, Timecard, batch_times

Process = Generator[simpy.Event, Any, None]


class PlanRejected(RuntimeError):
    """A solver's plan failed the check. That is a defect of the program, not of the input."""


def verify(workload: Workload, proposal: Plan) -> Plan:
    """Check a solver's plan against the caller's own workload, and return the plan that may be published.

    Only the operations are taken from `proposal`, because a solver may have altered its copy of the problem. An order
    of `workload` may be left out only if it does not fit within the planning horizon. Raise PlanRejected for a fault.
    """
    operations = tuple(proposal.operations)
    planned = {operation.order_id for operation in operations}
    left_out = {order_id: BEYOND_HORIZON for order_id in workload.jobs if order_id not in planned}
    plan = Plan(workload.without(left_out) if left_out else workload, operations)
    if fault := check(plan):
        raise PlanRejected(fault)
    for order_id in left_out:
        if placements_within_horizon(plan, workload.jobs[order_id]):
            raise PlanRejected(f"order {order_id!r} is missing, although it can be planned")
    return plan


def check(plan: Plan) -> str | None:
    """Return the first fault of a plan against its own workload, or None. For a solver's plan, use `verify`."""
    return broken_rule(plan) or differs_in_simulation(plan)


def differs_in_simulation(plan: Plan) -> str | None:
    """The first operation that the simulated shop does not do just as planned."""
    replay = _Replay(plan)
    replay.env.run()
    if len(replay.left) != len(plan.operations) or replay.strayed:
        return _first_difference(plan, replay)
    for order_id, job in plan.workload.jobs.items():
        if (order_id, job.tasks[-1].step) not in replay.left:
            return f"order {order_id!r} is never finished in the simulation"
    return None


def _first_difference(plan: Plan, replay: "_Replay") -> str:
    shop, unseen = plan.workload.floor.shop, set(replay.left)

    def times(run: Operation) -> str:
        span = f"{rfc3339(run.start, shop.zone)} to {rfc3339(run.end, shop.zone)}"
        if not (run.changeover or run.changeover_start):
            return span
        length = f"{plain(run.changeover / shop.unit)} {shop.time_unit}"
        return f"{span} after a changeover of {length} from {rfc3339(run.changeover_start, shop.zone)}"

    for operation in plan.operations:
        if run := replay.strayed.get(operation):
            return f"{name(operation)} is planned for {times(operation)} but simulated for {times(run)}"
        if operation[:2] not in unseen:
            return f"{name(operation)} is never done in the simulation"
        unseen.remove(operation[:2])
    return "an operation is done twice in the simulation"


class _Replay:
    def __init__(self, plan: Plan) -> None:
        self.workload = workload = plan.workload
        self.env = simpy.Environment(workload.now)
        self.left: dict[Key, Sequence[int]] = {}
        """When each transfer batch of an operation leaves it. A whole order is one batch."""
        self.strayed: dict[Operation, Operation] = {}
        self.awaited: dict[Key, simpy.Event] = {}
        calendars = {machine: workload.floor.calendar(machine) for machine in workload.floor.machines}
        # A machine still busy long after the plan's end has failed the check, whatever it would do next.
        last = workload.now + plan.makespan + 14 * DAY
        shifts = {calendar: calendar.windows(workload.now, last) for calendar in set(calendars.values())}
        for machine, calendar in calendars.items():
            self.env.process(self._machine(machine, plan.lists[machine], shifts[calendar]))

    def _machine(self, machine: str, operations: list[Operation], shifts: list[Window]) -> Process:
        """Stops for good at an operation that it cannot do, which leaves the rest of its list undone."""
        env, left, awaited, workload, jobs = self.env, self.left, self.awaited, self.workload, self.workload.jobs
        queue = workload.queues.get(machine, ())
        if any(operation[:2] != forced for operation, forced in zip(operations, queue, strict=False)):
            return
        card, rule = Timecard(shifts), workload.floor.shop.changeovers_of(machine)
        family, free = workload.family.get(machine), workload.floor.up_at(machine, workload.now)
        with suppress(NeverOpen):
            if busy := workload.busy.get(machine):
                free = card.work(free, busy)
            for operation in operations:
                order_id, step, _, planned_start, planned_end, planned_change, planned_change_start = operation
                if order_id not in jobs:
                    return
                _, released, tasks = jobs[order_id]
                ahead = step - tasks[0].step
                if not 0 <= ahead < len(tasks) or (work := (task := tasks[ahead]).work.get(machine)) is None:
                    return

                arrival = released
                if ahead:
                    if (before := (order_id, step - 1)) not in left:
                        yield awaited.setdefault(before, env.event())
                    arrival = left[before][-1] + task.wait
                if task.shares:
                    passed = 0 if task.shares[0] else task.passed
                    if ahead and task.overlaps:
                        come, wait = len(task.shares) - len(left[before]), task.wait
                        arrivals = [each + wait for each in left[before]] if wait else left[before]
                        if come or passed:
                            arrivals = ([released] * come + list(arrivals))[passed:]
                        arrival = arrivals[0]
                    else:
                        arrivals = [arrival] * (len(task.shares) - passed)

                change = change_start = 0
                if rule:
                    if family != task.family and not task.running and (change := rule.between(family, task.family)):
                        change_start = free if rule.ahead or free > arrival else arrival
                        if not card.opens <= change_start < card.closes:
                            change_start = card.begin(change_start)
                        if (free := change_start + change) > card.closes:
                            free = card.work(change_start, change)
                    family = task.family
                start = arrival if arrival > free else free
                # Closed time and late batches only stretch the work, so the whole operation is one timeout.
                if task.unbroken or not card.opens <= start < card.closes:
                    start = card.begin(start, work * task.unbroken)
                key = order_id, step
                if task.shares:
                    pieces = batch_times(work, task.setup.get(machine, 0), task.shares)
                    left[key] = card.work_through(start, arrivals, pieces)
                    if key in awaited:
                        awaited.pop(key).succeed()
                    free = left[key][-1]
                    yield simpy.Timeout(env, free - env.now)
                else:
                    free = start + work if start + work <= card.closes else card.work(start, work)
                    free = yield simpy.Timeout(env, free - env.now, free)
                    left[key] = (free,)
                    if key in awaited:
                        awaited.pop(key).succeed()
                if (
                    start != planned_start
                    or free != planned_end
                    or change != planned_change
                    or change_start != planned_change_start
                ):
                    self.strayed[operation] = Operation(order_id, step, machine, start, free, change, change_start)
