"""Encodes a workload as the arrays that the kernels read.

Jobs are numbered in order of arrival, operations job by job, and machines and stages as in the shop file.
"""

from array import array
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from ..shop.changeovers import ChangeoverTable
from ..shop.settings.sections import Objective
from ..shop.tasks import Task
from ..shop.workload import Workload
from .calendar_tables import build_calendar_tables
from .kernels.arrays import JOB, MACHINE, OPERATION, OPTION, SEEN, Ints, ProblemArrays, Records
from .objectives import CRITERIA, bottleneck_penalties, flow_weight, target_end

_BATCH_SHARE = np.dtype((np.float64, 2))


class _EncodedRoute(NamedTuple):
    """A job's tasks as rows of OPERATION, OPTION and `batch_shares`, each numbered from 0.

    `next_not_before` is still an instant, so that the rows do not depend on when the plan starts.
    """

    tasks: Sequence[Task]
    """Routes are cached by `id(tasks)`. This reference keeps that ID from being reused."""
    operations: bytes
    options: bytes
    batch_shares: bytes


def _encode_route(
    tasks: Sequence[Task], stage_number: Mapping[str, int], machine_number: Mapping[str, int]
) -> _EncodedRoute:
    operations = array("q")
    options = array("q")
    batch_shares = array("d")
    first_option = 0
    for task, following in zip(tasks, [*tasks[1:], None], strict=True):
        for machine, work in task.work.items():
            options.extend((machine_number[machine], work, task.setup.get(machine, 0)))
        stop_option = first_option + len(task.work)
        batch_count = len(task.shares)
        if following and following.overlaps and batch_count:
            handover_batch = following.shares.count(0.0)  # The first batch that the next step still has work on.
        else:
            handover_batch = batch_count - 1
        operations.extend(
            (
                0,  # job: filled in when the routes are joined
                stage_number[task.stage],
                first_option,
                stop_option,
                0,  # family: likewise
                task.unbroken,
                following.wait if following else 0,  # wait_after
                following.not_before if following else 0,  # next_not_before
                len(batch_shares) // 2,  # first_share
                batch_count,
                task.overlaps and batch_count > 0,
                handover_batch,
            )
        )
        batch_shares.extend(chain.from_iterable(pairwise((0.0, *task.shares))))
        first_option = stop_option
    return _EncodedRoute(tasks, operations.tobytes(), options.tobytes(), batch_shares.tobytes())


def _join_rows(parts: Sequence[bytes], row_type: np.dtype[Any]) -> tuple[Records, Ints]:
    """Return the parts as one array, and the row at which each part begins."""
    sizes = np.array(list(map(len, parts)), np.int64) // row_type.itemsize
    return np.frombuffer(bytearray().join(parts), row_type), np.cumsum(sizes) - sizes


class Encoding:
    """A workload as arrays, with every operation free and with every transfer batch."""

    def __init__(self, workload: Workload, objective: Objective, min_calendar_span_ms: int) -> None:
        shop = workload.floor.shop
        self.workload = workload
        self.machine_number = {machine: number for number, machine in enumerate(shop.stage_of)}
        self._family_number: dict[str | None, int] = {}

        jobs, first_step, family = self._encode_jobs(objective)
        routes = self._encode_routes()
        operations, first_operation = _join_rows([route.operations for route in routes], OPERATION)
        options, first_option = _join_rows([route.options for route in routes], OPTION)
        batch_shares, first_share = _join_rows([route.batch_shares for route in routes], _BATCH_SHARE)

        # So far each job has numbered its rows from 0. Number them through all jobs.
        job_of = np.repeat(np.arange(len(jobs)), jobs["stop"])
        batch_counts = operations["batch_count"][first_operation]
        jobs["first"] = first_operation
        jobs["stop"] += first_operation
        jobs["first_batch"] = np.cumsum(batch_counts) - batch_counts
        operations["job"] = job_of
        operations["family"] = family[job_of]
        operations["first_option"] += first_option[job_of]
        operations["stop_option"] += first_option[job_of]
        operations["first_share"] += first_share[job_of]
        operations["next_not_before"] = np.maximum(0, operations["next_not_before"] - workload.now)
        self.steps: Ints = np.arange(len(operations)) + (first_step - first_operation)[job_of]
        """[operations]: each one's step in its order's route."""

        machines, changeovers = self._encode_machines()
        places = self._encode_places(machines, len(operations))
        earliest_starts = (machines["free_at"], places, jobs["ready"], operations["next_not_before"])
        calendars = build_calendar_tables(
            [workload.floor.calendar(name) for name in self.machine_number],
            workload.now,
            begin_ms=max(min_calendar_span_ms, *(int(times.max(initial=0)) for times in earliest_starts)),
            needed_ms=_estimate_open_time_needed(operations, options),
        )
        machines["calendar"] = calendars.rows
        self.calendar_span_ms = calendars.span_ms
        """How far ahead the shifts in `arrays` are true."""
        self.arrays = ProblemArrays(
            jobs=jobs,
            operations=operations,
            options=options,
            machines=machines,
            places=places,
            first_machine=np.cumsum([0, *map(len, shop.machines_of.values())]),
            operation_at=np.full((len(shop.machines_of), len(jobs)), -1),
            windows=calendars.windows,
            window_at=calendars.window_at,
            changeovers=changeovers,
            batch_shares=batch_shares,
            batch_ready=np.repeat(jobs["ready"], batch_counts),
            seen=np.zeros(0, SEEN),
            criteria=CRITERIA[objective],
            move_prices=(0.0, 0.0, 0.0),
        )

    def _encode_jobs(self, objective: Objective) -> tuple[Records, Ints, Ints]:
        """Return the JOB rows, each with its operations numbered from 0, and each job's first step and family."""
        now = self.workload.now
        reserve = self.workload.reserve
        families = self._family_number
        rows = array("q")
        first_steps = array("q")
        job_families = array("q")
        for job in self.workload.jobs.values():
            order = job.order
            first_task = job.tasks[0]
            ready = job.ready - now
            due = target_end(order, now, reserve) - now
            rows.extend((0, len(job.tasks), ready, ready, due, order.weight, flow_weight(order, objective), 0))
            first_steps.append(first_task.step)
            job_families.append(families.setdefault(first_task.family, len(families)))
        return np.array(rows, np.int64).view(JOB), np.array(first_steps, np.int64), np.array(job_families, np.int64)

    def _encode_routes(self) -> list[_EncodedRoute]:
        """Return each job's route.

        An untouched order keeps its tasks from one replan to the next, so its rows are cached on the shop.
        """
        shop = self.workload.floor.shop
        stage_number = {stage: number for number, stage in enumerate(shop.machines_of)}
        cached: dict[int, _EncodedRoute] = shop.route_cache.get(_EncodedRoute, {})
        in_use: dict[int, _EncodedRoute] = {}
        routes = []
        for job in self.workload.jobs.values():
            key = id(job.tasks)
            route = in_use.get(key) or cached.get(key) or _encode_route(job.tasks, stage_number, self.machine_number)
            in_use[key] = route
            routes.append(route)
        shop.route_cache[_EncodedRoute] = in_use
        return routes

    def _encode_machines(self) -> tuple[Records, Ints]:
        """Return the MACHINE rows, still without their calendars, places and fixed runs, and the changeover tables."""
        workload = self.workload
        rules = {name: workload.floor.shop.changeovers_of(name) for name in self.machine_number}
        table_number = {rule: number for number, rule in enumerate(dict.fromkeys(filter(None, rules.values())))}
        last_family = workload.family
        for family in filter(None, last_family.values()):
            self._family_number.setdefault(family, len(self._family_number))
        families = tuple(map(str, self._family_number))
        penalties = bottleneck_penalties(workload)
        rows = [
            (
                self._free_at(name) - workload.now,
                -1,  # calendar
                self._family_number.get(last_family.get(name), len(families)),
                table_number[rule] if rule else -1,
                bool(rule and rule.ahead),
                penalties.get(name, 0),
                0,  # first_place
                0,  # place_count
            )
            for name, rule in rules.items()
        ]
        size = len(families) + 1 if table_number else 1
        changeovers = np.array([_changeover_matrix(rule, families) for rule in table_number], np.int64)
        return np.array(rows, MACHINE), changeovers.reshape(len(table_number), size, size)

    def _encode_places(self, machines: Records, operation_count: int) -> Ints:
        """Return when the places of the concurrent machines are free, and enter places and fixed runs in `machines`."""
        workload = self.workload
        definitions = workload.floor.shop.machine
        places: list[int] = []
        for name, number in self.machine_number.items():
            concurrent = definitions[name].concurrent
            runs = workload.fixed_runs.get(name, ())
            if concurrent == 1 and not runs:
                continue
            machine = machines[number]
            idle_from = int(machine["free_at"])
            count = min(concurrent, operation_count + len(runs) + 1)  # More places would never be used.
            run_ends = sorted(max(idle_from, run.end - workload.now) for run in runs)
            free_times = ([idle_from] * count + run_ends)[-count:]
            machine["free_at"] = free_times[0]
            if count > 1:
                machine["first_place"] = len(places)
                machine["place_count"] = count
                places += free_times
        return np.array(places, np.int64)

    def _free_at(self, machine: str) -> int:
        """Return when a machine is repaired and has finished any changeover that it has begun."""
        floor = self.workload.floor
        free_at = floor.expected_up_at(machine, self.workload.now)
        remaining = self.workload.busy.get(machine, 0)
        while remaining:
            window = floor.calendar(machine).next_window(free_at)
            if not window:
                break
            opens, closes = window
            worked = min(remaining, closes - opens)
            free_at = opens + worked
            remaining -= worked
        return free_at


@lru_cache(maxsize=256)
def _changeover_matrix(rule: ChangeoverTable, families: tuple[str, ...]) -> Ints:
    """Return the changeover times from and to each family. The last row and column are for no family."""
    return np.array([[*(rule.between(last, to) for to in families), 0] for last in (*families, None)], np.int64)


def _estimate_open_time_needed(operations: Records, options: Records) -> int:
    """Return a generous estimate of the open time that a plan needs, with room for poor schedules too."""
    work = options["work"][operations["first_option"]]
    work_per_machine = work / (operations["stop_option"] - operations["first_option"])
    busiest_stage = np.bincount(operations["stage"], work_per_machine, minlength=1).max()
    longest_job = np.bincount(operations["job"], work + operations["wait_after"], minlength=1).max()
    return int(3 * busiest_stage + 2 * longest_job)


def drop_inner_batches(arrays: ProblemArrays) -> ProblemArrays:
    """Return the arrays with only the transfer batches that decide a job's times: each step's first, and the last two.

    A search on these is faster, and its result is timed again with all batches.
    """
    if not len(arrays.batch_shares):
        return arrays
    jobs = arrays.jobs.copy()
    operations = arrays.operations.copy()

    # For each row of `batch_shares`: its operation, its number within that, and its index in `batch_ready`.
    operation_of = np.repeat(np.arange(len(operations)), operations["batch_count"])
    batch = np.arange(len(operation_of)) - operations["first_share"][operation_of]
    ready_index = jobs["first_batch"][operations["job"][operation_of]] + batch
    share_before, share_after = arrays.batch_shares.T
    is_first = (share_before == 0) & (share_after > 0)
    is_among_last_two = batch >= operations["batch_count"][operation_of] - 2
    kept = np.zeros(len(arrays.batch_ready), bool)
    kept[ready_index[is_first | is_among_last_two]] = True

    # Renumber the batches that are kept.
    kept_before = np.append(0, np.cumsum(kept))
    first_batch = jobs["first_batch"][operations["job"]]
    operations["handover_batch"] = kept_before[first_batch + operations["handover_batch"]] - kept_before[first_batch]
    operations["batch_count"] = kept_before[first_batch + operations["batch_count"]] - kept_before[first_batch]
    operations["first_share"] = np.cumsum(operations["batch_count"]) - operations["batch_count"]
    jobs["first_batch"] = kept_before[jobs["first_batch"]]
    return arrays._replace(
        jobs=jobs,
        operations=operations,
        batch_shares=arrays.batch_shares[kept[ready_index]],
        batch_ready=arrays.batch_ready[kept],
    )
