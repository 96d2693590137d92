"""A workload turned into arrays. Jobs are numbered in order of arrival, operations job by job, and machines and
stages as in the shop file.
"""

from array import array
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..shop.changeovers import ChangeoverTable
from ..shop.settings.sections import Objective
from ..shop.tasks import Task
from ..shop.workload import Workload
from .calendar_tables import window_tables
from .kernels.arrays import JOB, MACHINE, OPERATION, OPTION, SEEN, Arrays, Ints, Records
from .objectives import CRITERIA, drag, flow_weight, target_end


class _Route(NamedTuple):
    """A job's tasks as rows of OPERATION, OPTION and `shares`, each numbered from 0."""

    tasks: Sequence[Task]
    operations: bytes
    options: bytes
    shares: bytes


def _route(tasks: Sequence[Task], stage: Mapping[str, int], machine: Mapping[str, int]) -> _Route:
    operations, options, shares = array("q"), array("q"), array("d")
    for task, following in zip(tasks, [*tasks[1:], None], strict=True):
        first, batches = len(options) * options.itemsize // OPTION.itemsize, len(task.shares)
        for name, work in task.work.items():
            options.extend((machine[name], work, task.setup.get(name, 0)))
        hands_on = following.shares.count(0.0) if following and following.overlaps and batches else batches - 1
        operations.extend(
            (0, stage[task.stage], first, len(options) * options.itemsize // OPTION.itemsize, 0, task.unbroken)
        )
        operations.extend((following.wait if following else 0, len(shares) // 2, batches))
        operations.extend((task.overlaps and batches > 0, hands_on))
        shares.extend(chain.from_iterable(zip((0.0, *task.shares), task.shares, strict=False)))
    return _Route(tasks, operations.tobytes(), options.tobytes(), shares.tobytes())


def _joined(parts: Sequence[bytes], row: np.dtype[Any]) -> tuple[Records, Ints]:
    """The parts as one array, and the row at which each begins."""
    sizes = np.array(list(map(len, parts)), np.int64) // row.itemsize
    return np.frombuffer(bytearray().join(parts), row), np.cumsum(sizes) - sizes


class Encoding:
    """`arrays` has every operation free and every transfer batch. Its shifts are true for `reach` ms, which is at
    least the `reach` asked for. `steps` [operations] is each one's step in its order's route.
    """

    def __init__(self, workload: Workload, objective: Objective, reach: int) -> None:
        self.workload, shop, now = workload, workload.floor.shop, workload.now
        stages = {stage: number for number, stage in enumerate(shop.machines_of)}
        self.machine = {machine: number for number, machine in enumerate(shop.stage_of)}
        self._families: dict[str | None, int] = {}
        # Untouched orders keep their tasks from one replan to the next, so their rows are kept too.
        earlier: dict[int, _Route] = shop.route_cache.get(_Route, {})
        known: dict[int, _Route] = {}
        routes, rows, extras = [], array("q"), array("q")
        for order, ready, tasks in workload.jobs.values():
            route = known.get(id(tasks)) or earlier.get(id(tasks)) or _route(tasks, stages, self.machine)
            routes.append(known.setdefault(id(tasks), route))
            due = target_end(order, now, workload.reserve)
            rows.extend((0, len(tasks), ready - now, ready - now, due - now, order.weight))
            rows.extend((flow_weight(order, objective), len(tasks[0].shares)))
            extras.extend((tasks[0].step, self._families.setdefault(tasks[0].family, len(self._families))))
        shop.route_cache[_Route] = known

        jobs, (first_step, family) = np.array(rows, np.int64).view(JOB), np.array(extras, np.int64).reshape(-1, 2).T
        job_of, batches = np.repeat(np.arange(len(jobs)), jobs["stop"]), jobs["batches"].copy()
        operations, jobs["first"] = _joined([route.operations for route in routes], OPERATION)
        options, first_option = _joined([route.options for route in routes], OPTION)
        shares, first_share = _joined([route.shares for route in routes], np.dtype((np.float64, 2)))
        jobs["stop"] += jobs["first"]
        jobs["batches"] = np.cumsum(batches) - batches
        operations["job"], operations["family"] = job_of, family[job_of]
        for column, offset in (("first", first_option), ("stop", first_option), ("shares", first_share)):
            operations[column] += offset[job_of]
        self.steps: Ints = np.arange(len(operations)) + (first_step - jobs["first"])[job_of]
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
            visit=np.full((len(stages), len(jobs)), -1),
            windows=windows,
            window_at=window_at,
            changeovers=changeovers,
            shares=shares,
            usable=np.repeat(jobs["ready"], batches),
            seen=np.zeros(0, SEEN),
            criteria=CRITERIA[objective],
            prices=(0.0, 0.0, 0.0),
        )

    def _machines(self) -> tuple[Records, Ints]:
        workload, floor, now = self.workload, self.workload.floor, self.workload.now
        rules = {name: floor.shop.changeovers_of(name) for name in self.machine}
        tables = {rule: row for row, rule in enumerate(dict.fromkeys(filter(None, rules.values())))}
        last = workload.family
        for family in filter(None, last.values()):
            self._families.setdefault(family, len(self._families))
        families = tuple(map(str, self._families))
        drags = drag(workload)
        rows = [
            (
                self._free(name) - now,
                -1,
                self._families.get(last.get(name), len(families)),
                tables[rule] if rule else -1,
                bool(rule and rule.ahead),
                drags.get(name, 0),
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
def _changeover_table(rule: ChangeoverTable, families: tuple[str, ...]) -> Ints:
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
    jobs, operations = p.jobs.copy(), p.operations.copy()
    owner = np.repeat(np.arange(len(operations)), operations["batches"])
    batch = np.arange(len(owner)) - operations["shares"][owner]
    slot = jobs["batches"][operations["job"][owner]] + batch
    first = (p.shares[:, 0] == 0) & (p.shares[:, 1] > 0)
    kept = np.zeros(len(p.usable), bool)
    kept[slot[first | (batch >= operations["batches"][owner] - 2)]] = True
    before, begin = np.append(0, np.cumsum(kept)), jobs["batches"][operations["job"]]
    operations["hands_on"] = before[begin + operations["hands_on"]] - before[begin]
    operations["batches"] = before[begin + operations["batches"]] - before[begin]
    operations["shares"] = np.cumsum(operations["batches"]) - operations["batches"]
    jobs["batches"] = before[jobs["batches"]]
    return p._replace(jobs=jobs, operations=operations, shares=p.shares[kept[slot]], usable=p.usable[kept])
