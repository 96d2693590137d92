"""The check of a plan: SimPy machines work through their lists, and their times must be the plan's.

The machines act only on the order of their lists, never on the planned times.
They share no scheduling code with the solver.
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
Run = tuple[str, int, int]
"""Where a step was done, from when and until when."""


def check(plan: Plan) -> str | None:
    """Why a plan must not go out, or None if it passes."""
    return broken_rule(plan) or differs_in_simulation(plan)


def differs_in_simulation(plan: Plan) -> str | None:
    """The first operation that the simulated shop does not do just as planned."""
    replay = _Replay(plan)
    replay.env.run()
    if len(replay.done) != len(plan.operations) or replay.strayed:
        return _first_difference(plan, replay.done)
    for order_id, job in plan.workload.jobs.items():
        if (order_id, job.tasks[-1].step) not in replay.done:
            return f"order {order_id!r} is never finished in the simulation"
    return None


def _first_difference(plan: Plan, done: dict[Key, Run]) -> str:
    zone, unseen = plan.workload.floor.shop.zone, dict(done)
    for operation in plan.operations:
        run = unseen.pop(operation[:2], None)
        if run is None or run[0] != operation.machine:
            return f"{name(operation)} is never done in the simulation"
        if run != operation[2:5]:
            planned, simulated = (" to ".join(rfc3339(t, zone) for t in pair) for pair in (operation[3:5], run[1:]))
            return f"{name(operation)} is planned for {planned} but simulated for {simulated}"
    return "an operation is done twice in the simulation"


class _Replay:
    def __init__(self, plan: Plan) -> None:
        self.workload = workload = plan.workload
        self.env = simpy.Environment(workload.now)
        self.done: dict[Key, Run] = {}
        self.strayed = False
        self.awaited: dict[Key, simpy.Event] = {}
        # A machine still busy long after the plan's end has failed the check, whatever it would do next.
        shifts = workload.floor.shop.calendar.windows(workload.now, workload.now + plan.makespan + 14 * DAY)
        for machine in workload.floor.machines:
            self.env.process(self._machine(machine, plan.lists[machine], shifts))

    def _machine(self, machine: str, operations: list[Operation], shifts: list[Window]) -> Process:
        """Stops for good at an operation that it cannot do, which leaves the rest of its list undone."""
        env, done, awaited, jobs, floor = self.env, self.done, self.awaited, self.workload.jobs, self.workload.floor
        running = floor.machines[machine].running
        if running and running[0] in jobs and operations and operations[0][:2] != running:
            return
        now = floor.up_at(machine, self.workload.now)
        yield env.timeout(now - env.now)
        coming, opens, closes = iter(shifts), 0, 0
        for order_id, step, _, planned_start, planned_end, _, _ in operations:
            if order_id not in jobs:
                return
            _, released, tasks = jobs[order_id]
            ahead = step - tasks[0].step
            if not 0 <= ahead < len(tasks) or (left := tasks[ahead].work.get(machine)) is None:
                return
            if ahead and (order_id, step - 1) not in done:
                yield awaited.setdefault((order_id, step - 1), env.event())
                now = int(env.now)

            # The shifts only stretch the work, so the whole operation is one timeout.
            began, end = None, released if released > now else now
            while began is None or left:
                while closes <= end:
                    if (shift := next(coming, None)) is None:
                        return
                    opens, closes = shift
                if end < opens:
                    end = opens
                if began is None:
                    began = end
                stint = left if end + left <= closes else closes - end
                end, left = end + stint, left - stint
            now = yield simpy.Timeout(env, end - now, end)

            key = order_id, step
            done[key] = (machine, began, now)
            if began != planned_start or now != planned_end:
                self.strayed = True
            if key in awaited:
                awaited.pop(key).succeed()
