"""Relaxes and quantises a problem, so that the SIMD kernels can evaluate job sequences for it."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.arrays import NEVER, Floats, Int32s, Ints, Records
from ..kernels.simd.stages import (
    INELIGIBLE,
    JOB_BITS,
    MACHINE_MASK,
    MAX_IDENTICAL_MACHINES,
    MAX_PACKED_MACHINES,
    MAX_TICK,
    QuantisedProblem,
)
from ..kernels.simd.vector import PAGE, aligned_zeros
from ..open_time import OpenTimeClock, choose_tick_ms
from ..places import list_places
from ..problem import Problem

_CHANGEOVER_ENTRY_LIMIT = 1 << 24
_MAX_PLACES_PER_MACHINE = 16
"""Each place costs the kernels as much as a machine. A machine with more gets so many faster places instead."""


def can_relax(problem: Problem) -> bool:
    """Return whether a problem's routes and size suit the SIMD kernels."""
    return (
        problem.in_stage_order
        and 1 < problem.job_count < 1 << JOB_BITS
        and len(list_places(problem.arrays, _MAX_PLACES_PER_MACHINE).machine) < MACHINE_MASK
        and problem.arrays.changeovers.size < _CHANGEOVER_ENTRY_LIMIT
    )


class Relaxation:
    """A simplified problem in ticks of open time. Whatever is found for it is timed again exactly.

    Jobs move whole, every step may pause, and a machine with shorter hours than the others is slower instead.
    Each place of a concurrent machine is a machine of its own. Times are rounded only if they would not fit otherwise.
    """

    def __init__(self, problem: Problem) -> None:
        arrays = problem.arrays
        self.problem = problem
        self._clock = OpenTimeClock(arrays)
        records = arrays.operations[problem.free_operations]
        self._places = list_places(arrays, _MAX_PLACES_PER_MACHINE)
        work, rest_of_work = self._work_tables()
        machines = arrays.machines[self._places.machine]
        machines["free_at"] = self._places.free_at
        ready = self._clock.to_open_time(arrays.jobs["ready"])
        free_at = self._clock.to_open_time(machines["free_at"])
        not_before = self._not_before_table()
        waits = np.zeros_like(arrays.operation_at)
        waits[records["stage"], records["job"]] = records["wait_after"]
        waits += rest_of_work
        family = np.zeros(problem.job_count)
        family[records["job"]] = records["family"]
        stages = [slice(first, stop) for first, stop in pairwise(self._places.first_of_stage)]
        has_waits = waits.any(axis=1)
        identical = np.array([_are_identical(work[stage], machines[stage]) for stage in stages]) & ~has_waits

        earliest_starts = np.concatenate([ready, free_at, not_before.ravel()])
        self.tick_ms = self._choose_tick_ms(work, earliest_starts, waits, may_pack=not identical.all())
        self.mean_work_ticks = max(1.0, problem.mean_work / self.tick_ms)
        has_due = arrays.jobs["due"] < NEVER
        due = self._clock.to_open_time(arrays.jobs["due"][has_due])
        self._due = np.full(problem.job_count, MAX_TICK)
        self._due[has_due] = np.minimum(due // self.tick_ms, MAX_TICK)
        self._weight = arrays.jobs["flow_weight"]

        machines["free_at"] = self._to_ticks(free_at)
        work_ticks = np.where(work < 0, INELIGIBLE, self._to_ticks(work))
        packed = ~identical & ~has_waits
        for number in np.flatnonzero(packed):
            packed[number] = _try_to_pack(work_ticks[stages[number]], machines[stages[number]])
        family_count = arrays.changeovers.shape[1]
        self.quantised = QuantisedProblem(
            work=_lookup_table(work_ticks),
            ready=_split_lookup_table(self._to_ticks(ready)),
            not_before=_split_lookup_table(self._to_ticks(not_before)),
            has_not_before=not_before.max(axis=1) > 0,
            due=_split_lookup_table(self._due << JOB_BITS | self._weight),
            family_and_waits=_lookup_table(np.vstack([family, self._to_ticks(waits)])),
            changeovers=_lookup_table(self._to_ticks(arrays.changeovers).reshape(-1, family_count**2)),
            family_count=family_count,
            has_waits=bool(has_waits.any()),
            machines=machines,
            first_machine=self._places.first_of_stage,
            identical=identical,
            packed=packed,
            all_ready=not ready.any(),
            has_due_or_weights=bool(has_due.any() or (self._weight > 1).any()),
            by_arrival=True,
        )

    def _work_tables(self) -> tuple[Ints, Ints]:
        """Return the time for which each job occupies each place, and the rest of its work at each stage.

        The first table is [places, jobs], with -1 where there is no option. The second is [stages, jobs]. It is 0
        unless a machine has places that are left out. The others are then faster, which keeps the machine's output,
        and the job waits for the time that it has gained. Times are milliseconds of the shop's open time.
        """
        arrays = self.problem.arrays
        records = arrays.operations[self.problem.free_operations]
        work = np.full((len(arrays.machines), len(arrays.jobs)), -1)
        for offset in range(int((records["stop_option"] - records["first_option"]).max())):
            options = arrays.options[np.minimum(records["first_option"] + offset, records["stop_option"] - 1)]
            work[options["machine"], records["job"]] = options["work"]
        work = np.where(work < 0, -1, work * self._clock.machine_slowdowns()[:, None]).astype(np.int64)
        all_places = np.maximum(_MAX_PLACES_PER_MACHINE, arrays.machines["place_count"])[:, None]
        occupied = np.where(work < 0, -1, work * _MAX_PLACES_PER_MACHINE // all_places)
        rest = np.minimum.reduceat(np.where(work < 0, NEVER, work - occupied), arrays.first_machine[:-1])
        return occupied[self._places.machine], np.where(rest == NEVER, 0, rest)

    def _not_before_table(self) -> Ints:
        """Return [stages, jobs]: the earliest start of each step that follows a free one, in open time."""
        operations = self.problem.arrays.operations
        previous = np.flatnonzero(self.problem.is_free & (operations["next_not_before"] > 0))
        waiting = operations[previous + 1]
        table = np.zeros_like(self.problem.arrays.operation_at)
        table[waiting["stage"], waiting["job"]] = self._clock.to_open_time(operations["next_not_before"][previous])
        return table

    def _choose_tick_ms(self, work: Ints, earliest_starts: Ints, waits: Ints, *, may_pack: bool) -> float:
        """Return a tick length with which the longest plan fits in a key, and every single time in a table entry."""
        arrays = self.problem.arrays
        operation_count = len(self.problem.free_operations)
        longest_changeover = arrays.changeovers.max(initial=0)
        slowest_work = np.maximum(0, np.maximum.reduceat(work, self._places.first_of_stage[:-1]))
        longest_plan = earliest_starts.max() + slowest_work.sum()
        longest_plan += waits.max(axis=1).sum() + operation_count * longest_changeover
        max_work_ticks = (INELIGIBLE >> (MAX_PACKED_MACHINES if may_pack else 0)) - 1
        tick_for_tables = max(work.max() / max_work_ticks, max(waits.max(), longest_changeover) / (INELIGIBLE - 1))
        # Rounding may add a tick to every operation.
        max_ticks = max(1000, MAX_TICK - operation_count - len(arrays.operation_at) - 2)
        longest_ms = max(longest_plan, MAX_TICK * tick_for_tables)
        return choose_tick_ms(longest_ms, max_ticks, work[work > 0], earliest_starts, waits, arrays.changeovers)

    def _to_ticks(self, times_ms: Ints) -> Ints:
        return np.round(times_ms / self.tick_ms).astype(np.int64)

    def without_overtaking(self) -> QuantisedProblem:
        """Return the shop in which no job overtakes another, so that the sequence also steers work under way."""
        has_one_machine = np.diff(self.quantised.first_machine) == 1
        return self.quantised._replace(identical=self.quantised.identical & has_one_machine, by_arrival=False)

    def reversed_shop(self) -> QuantisedProblem | None:
        """Return the shop with its stages in reverse order, or None if it has rules that cannot be reversed.

        The reversed shop has the same least makespan, but its job sequences give other plans.
        """
        forward = self.quantised
        starts_at_once = forward.all_ready and not (forward.machines["free_at"].any() or forward.has_not_before.any())
        if not starts_at_once or forward.has_due_or_weights or forward.has_waits or len(forward.changeovers):
            return None
        jobs = self.problem.job_count
        work_by_stage = [forward.work[first:stop, :jobs] for first, stop in pairwise(forward.first_machine)]
        return forward._replace(
            work=_lookup_table(np.vstack(work_by_stage[::-1])),
            first_machine=forward.first_machine[-1] - forward.first_machine[::-1],
            identical=forward.identical[::-1].copy(),
            packed=forward.packed[::-1].copy(),
        )

    def criterion_values(self, ends: Ints) -> Floats:
        """Return the tardiness, makespan and flow time, in ticks, of jobs that end at the exact instants `ends`."""
        ticks = self._clock.to_open_time(ends) / self.tick_ms
        return np.array([self._weight @ np.maximum(0, ticks - self._due), ticks.max(), self._weight @ ticks])

    def operation_order(self, trace: Int32s, *, is_reversed: bool) -> Ints:
        """Return the operations, stage by stage, in the order of a trace from `run_stages`.

        The job that leaves a stage of the reversed shop last is the first to enter that stage of the real shop.
        """
        jobs = trace[:0:-1, ::-1] if is_reversed else trace[:-1]
        operations: Ints = np.take_along_axis(self.problem.arrays.operation_at, jobs, axis=1)
        return operations[operations >= 0]


def _lookup_table(rows: NDArray[Any]) -> NDArray[np.uint16]:
    """Return rows aligned and padded as `vector.lookup` needs them."""
    table = aligned_zeros((len(rows), (rows.shape[1] // PAGE + 1) * PAGE), np.uint16)
    table[:, : rows.shape[1]] = rows
    return table


def _split_lookup_table(numbers: Ints) -> NDArray[np.uint16]:
    """Return 32-bit numbers as a lookup table. Each row becomes one for the low halves and one for the high halves."""
    return _lookup_table(np.stack([numbers & 0xFFFF, numbers >> 16], axis=-2).reshape(-1, numbers.shape[-1]))


def _are_identical(work: Ints, machines: Records) -> bool:
    """Return whether a stage's machines are identical in the sense of `QuantisedProblem.identical`, waits apart."""
    machine_count, job_count = work.shape
    return bool(
        machine_count <= min(MAX_IDENTICAL_MACHINES, job_count)
        and work.min() >= 0
        and (work == work[0]).all()
        and not np.ptp(machines["free_at"])
        and (machines["changeover_table"] < 0).all()
    )


def _try_to_pack(work: Ints, machines: Records) -> bool:
    """Rewrite a stage's first row of `work` as `QuantisedProblem.packed` describes. Return False if it cannot be."""
    eligible = work != INELIGIBLE
    time = work.min(axis=0) % INELIGIBLE  # 0 for a job that skips the stage.
    fits = len(work) <= MAX_PACKED_MACHINES and time.max() << MAX_PACKED_MACHINES < INELIGIBLE
    if not fits or (machines["changeover_table"] >= 0).any() or (eligible & (work != time)).any():
        return False
    work[0] = time << MAX_PACKED_MACHINES | (1 << np.arange(len(work))) @ eligible
    return True
