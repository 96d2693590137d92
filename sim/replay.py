"""The check of a plan: SimPy machines work through their lists, and their times must be the plan's.

The machines get only the order of their lists. They share no scheduling code with the solver.
"""

from collections.abc import Generator
from typing import Any

import simpy

from flowdispatch.shop.calendar import Window
from flowdispatch.shop.plan import Operation, Plan
from flowdispatch.shop.rules import broken_rule, name
from flowdispatch.shop.values import DAY, rfc3339

Process = Generator[simpy.Event, Any, None]
Key = tuple[str, int]


def check(plan: Plan) -> str | None:
    """Why a plan must not go out, or None if it passes."""
    return broken_rule(plan) or differs_in_simulation(plan)


def differs_in_simulation(plan: Plan) -> str | None:
    """The first operation that the simulated shop does not do just as planned."""
    replay = _Replay(plan)
    replay.env.run()
    zone = plan.workload.floor.shop.zone
    for operation in plan.operations:
        times = replay.times.get(operation[:2])
        if times is None:
            return f"{name(operation)} is never done in the simulation"
        if times != operation[3:]:
            planned, simulated = (" to ".join(rfc3339(t, zone) for t in pair) for pair in (operation[3:], times))
            return f"{name(operation)} is planned for {planned} but simulated for {simulated}"
    for order_id, job in plan.workload.jobs.items():
        if (order_id, job.tasks[-1].step) not in replay.times:
            return f"order {order_id!r} is never finished in the simulation"
    return None


class _Replay:
    def __init__(self, plan: Plan) -> None:
        self.workload = workload = plan.workload
        self.env = simpy.Environment(workload.now)
        self.times: dict[Key, tuple[int, int]] = {}
        self.awaited: dict[Key, simpy.Event] = {}
        # A machine still busy long after the plan's end has failed the check, whatever it would do next.
        last = max((operation.end for operation in plan.operations), default=workload.now)
        shifts = workload.floor.shop.calendar.windows(workload.now, last + 14 * DAY)
        for machine in workload.floor.machines:
            self.env.process(self._machine(machine, plan.lists[machine], shifts))

    def _machine(self, machine: str, operations: list[Operation], shifts: list[Window]) -> Process:
        env, workload = self.env, self.workload
        yield env.timeout(workload.floor.up_at(machine, workload.now) - env.now)
        coming, opens, closes = iter(shifts), 0, 0
        for order_id, step, *_ in operations:
            job = workload.jobs.get(order_id)
            task = next((task for task in job.tasks if task.step == step), None) if job else None
            if job is None or task is None or machine not in task.work:
                return
            if task is not job.tasks[0] and (order_id, step - 1) not in self.times:
                yield self.awaited.setdefault((order_id, step - 1), env.event())
            if env.now < job.ready:
                yield env.timeout(job.ready - env.now)

            left, began = task.work[machine], None
            while began is None or left:
                while closes <= env.now:
                    if (shift := next(coming, None)) is None:
                        return
                    opens, closes = shift
                if env.now < opens:
                    yield env.timeout(opens - env.now)
                began = int(env.now) if began is None else began
                stint = min(left, closes - int(env.now))
                yield env.timeout(stint)
                left -= stint

            self.times[order_id, step] = (began, int(env.now))
            if waiting := self.awaited.pop((order_id, step), None):
                waiting.succeed()
