"""A workload turned into arrays. Jobs are numbered in order of arrival, operations job by job, and machines and
stages as in the shop file.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from flowdispatch.shop.changeovers import Changeovers
from flowdispatch.shop.settings import Objective
from flowdispatch.shop.workload import Task, Workload
from flowdispatch.solver.kernels.arrays import JOB, MACHINE, OPERATION, OPTION, SEEN, Arrays, Ints, Records
from flowdispatch.solver.objectives import CRITERIA, flow_weight, wanted_by
from flowdispatch.solver.shifts import window_tables


class Encoding:
    """`arrays` has every operation free and every transfer batch. Its shifts are true for `reach` ms, which is at
    least the `reach` asked for.
    """

    def __init__(self, workload: Workload, objective: Objective, reach: int) -> None:
        self.workload, shop, now = workload, workload.floor.shop, workload.now
        self._stage = {stage: number for number, stage in enumerate(shop.machines_of)}
        self.machine = {machine: number for number, machine in enumerate(shop.stage_of)}
        self._families: dict[str | None, int] = {}
        self._kinds: list[int] = []
        self._options: list[int] = []
        self._shares: list[tuple[float, float]] = []
        # Like orders share their tasks, and so their rows and options.
        routes: dict[int, int] = {}
        rows: list[int] = []
        extras: list[int] = []
        count = batches = 0
        for order, ready, tasks in workload.jobs.values():
            if id(tasks) not in routes:
                routes[id(tasks)] = self._add_route(tasks)
            rows += count, count + len(tasks), ready - now, ready - now, wanted_by(order, now) - now
            rows += order.weight, flow_weight(order, objective), batches
            extras += routes[id(tasks)] - count, tasks[0].step - count
            count, batches = count + len(tasks), batches + len(tasks[0].shares)

        jobs, options = np.array(rows, np.int64).view(JOB), np.array(self._options, np.int64).view(OPTION)
        job_of = np.repeat(np.arange(len(jobs)), jobs["stop"] - jobs["first"])
        kind, self.steps = np.array(extras, np.int64).reshape(-1, 2).T[:, job_of] + np.arange(count)
        operations = np.array(self._kinds, np.int64).reshape(-1, len(OPERATION))[kind].ravel().view(OPERATION)
        operations["job"] = job_of
        machines, changeovers = self._machines()
        windows, window_at, machines["calendar"], self.reach = window_tables(
            [workload.floor.calendar(name) for name in self.machine],
            now,
            max(reach, int(machines["free"].max()), int(jobs["ready"].max(initial=0))),
            _open_time_needed(operations, options),
        )
        self.arrays = Arrays(
            jobs=jobs,
            operations=operations,
            options=options,
            machines=machines,
            first_machine=np.cumsum([0, *map(len, shop.machines_of.values())]),
            visit=np.full((len(self._stage), len(jobs)), -1),
            windows=windows,
            window_at=window_at,
            changeovers=changeovers,
            shares=np.array(self._shares, float).reshape(-1, 2),
            usable=np.repeat(jobs["ready"], operations["batches"][jobs["first"]]),
            seen=np.zeros(0, SEEN),
            criteria=CRITERIA[objective],
            prices=(0.0, 0.0, 0.0),
        )

    def _add_route(self, tasks: Sequence[Task]) -> int:
        """Add a row of OPERATION for each task, and return the number of the first."""
        first_row, options, number = len(self._kinds) // len(OPERATION), self._options, self.machine
        family = self._families.setdefault(tasks[0].family, len(self._families))
        for task, following in zip(tasks, [*tasks[1:], None], strict=True):
            first, shares, hands_on = len(options) // 3, task.shares, len(task.shares) - 1
            for machine, work in task.work.items():
                options += number[machine], work, task.setup.get(machine, 0) if shares else 0
            if shares and following and following.overlaps:
                hands_on = following.shares.count(0.0)
            self._kinds += 0, self._stage[task.stage], first, len(options) // 3, family, task.unbroken
            self._kinds += following.wait if following else 0, len(self._shares), len(shares)
            self._kinds += task.overlaps and len(shares) > 0, hands_on
            if shares:
                self._shares += zip((0.0, *shares), shares, strict=False)
        return first_row

    def _machines(self) -> tuple[Records, Ints]:
        workload, floor, now = self.workload, self.workload.floor, self.workload.now
        rules = {name: floor.shop.changeovers_of(name) for name in self.machine}
        tables = {rule: row for row, rule in enumerate(dict.fromkeys(filter(None, rules.values())))}
        last = workload.family
        for family in filter(None, last.values()):
            self._families.setdefault(family, len(self._families))
        families = tuple(map(str, self._families))
        rows = [
            (
                self._free(name) - now,
                -1,
                self._families.get(last.get(name), len(families)),
                tables[rule] if rule else -1,
                bool(rule and rule.ahead),
            )
            for name, rule in rules.items()
        ]
        size = len(families) + 1 if tables else 1
        changeovers = np.array([_changeover_table(rule, families) for rule in tables], np.int64)
        return np.array(rows, MACHINE), changeovers.reshape(len(tables), size, size)

    def _free(self, machine: str) -> int:
        """When a machine is repaired and through with the changeover that it has begun."""
        floor = self.workload.floor
        free, left = floor.up_at(machine, self.workload.now), self.workload.busy.get(machine, 0)
        while left and (window := floor.calendar(machine).next_window(free)):
            stint = min(left, window[1] - window[0])
            free, left = window[0] + stint, left - stint
        return free


@lru_cache(maxsize=256)
def _changeover_table(rule: Changeovers, families: tuple[str, ...]) -> Ints:
    return np.array([[*(rule.between(last, to) for to in families), 0] for last in (*families, None)], np.int64)


def _open_time_needed(operations: Records, options: Records) -> int:
    """Several times the busiest stage's share, which leaves room for poor schedules too."""
    work = options["work"][operations["first"]]
    share = np.bincount(operations["stage"], work / (operations["stop"] - operations["first"]), 1).max()
    return int(3 * share + 2 * np.bincount(operations["job"], work + operations["wait_after"], 1).max())


def outer_batches(p: Arrays) -> Arrays:
    """The same arrays with only the batches that decide a job's times: each step's first, and the last two."""
    if not len(p.shares):
        return p
    jobs, operations, rows, count, usable = p.jobs.copy(), p.operations.copy(), [], 0, 0
    known: dict[int, Records] = {}
    for job in np.flatnonzero(operations["batches"][jobs["first"]]).tolist():
        route = operations[jobs["first"][job] : jobs["stop"][job]]
        first_row, batches = int(route["shares"][0]), int(route["batches"][0])
        if first_row not in known:
            shares = p.shares[first_row : first_row + len(route) * batches].reshape(len(route), batches, 2)
            kept = np.array(sorted({*(shares[:, :, 1] > 0).argmax(axis=1).tolist(), batches - 2, batches - 1}))
            route["shares"], route["batches"] = count + len(kept) * np.arange(len(route)), len(kept)
            route["hands_on"] = np.searchsorted(kept, route["hands_on"])
            rows.append(shares[:, kept].reshape(-1, 2))
            known[first_row], count = route, count + len(rows[-1])
        route[:] = known[first_row]
        route["job"], jobs["batches"][job] = job, usable
        usable += int(route["batches"][0])
    usable_at = np.repeat(jobs["ready"], operations["batches"][jobs["first"]])
    return p._replace(jobs=jobs, operations=operations, shares=np.concatenate(rows), usable=usable_at)
