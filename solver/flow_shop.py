"""Recognises problems that are permutation flow shops, and prepares them for the faster flow shop kernels."""

import numpy as np

from .kernels.arrays import Int32s, Ints
from .kernels.rng import new_rng_state
from .kernels.simd.iterated_greedy import (
    ABSENT,
    FIRST_SLOT,
    MAX_MAKESPAN,
    TRIAL,
    GreedyState,
    PermutationFlowShop,
    insert_best,
)
from .kernels.simd.vector import LANES, aligned_zeros
from .open_time import OpenTimeClock, choose_tick_ms
from .problem import Problem

_JOB_LIMIT = 1 << 15
"""A move of the beam search has 15 bits for the job."""
_MAX_CHANGEOVER_ENTRIES = 6_000_000


def is_flow_shop(problem: Problem) -> bool:
    """Return whether each stage has one machine and each job visits all of them in order, with simple timing.

    One job sequence on all machines is then the natural plan. It is not if a machine is concurrent, or if a job must
    wait for a date in the middle of its route, because other jobs should then overtake.
    """
    arrays = problem.arrays
    one_machine_per_stage = len(arrays.machines) == len(arrays.operation_at) and not len(arrays.places)
    return (
        one_machine_per_stage
        and problem.in_stage_order
        and problem.has_simple_timing
        and bool((arrays.operation_at >= 0).all())
        and not arrays.operations["next_not_before"][problem.free_operations].any()
    )


def as_flow_shop(problem: Problem) -> PermutationFlowShop | None:
    """Return the problem as the flow shop kernels read it, or None if they cannot solve it.

    They can if the makespan depends only on the processing times, on changeovers that may run before their job
    arrives, and on when the machines become free.
    """
    arrays = problem.arrays
    machines = arrays.machines
    if not is_flow_shop(problem) or not 2 < problem.job_count < _JOB_LIMIT or arrays.operations["wait_after"].any():
        return None
    has_changeovers = machines["changeover_table"] >= 0
    if not machines["changeover_ahead"][has_changeovers].all():
        return None
    if has_changeovers.any() and arrays.changeovers.shape[1] * arrays.operation_at.size > _MAX_CHANGEOVER_ENTRIES:
        return None
    clock = OpenTimeClock(arrays)
    ready = clock.to_open_time(arrays.jobs["ready"])
    free_at = clock.to_open_time(machines["free_at"])
    if not has_changeovers[0]:
        free_at[0] = max(free_at[0], ready.min())
    if ready.max() > free_at[0]:
        return None

    times = problem.processing_times
    jobs, stages = times.shape
    longest_ms = free_at.max() + times.sum() + jobs * arrays.changeovers.max(initial=0) * has_changeovers.sum()
    # The kernels add up one makespan per machine, or per job, and the sum must not overflow.
    max_ticks = MAX_MAKESPAN // (2 * max(jobs, stages))
    tick_ms = choose_tick_ms(longest_ms, max_ticks, times, free_at, arrays.changeovers)
    by_job = aligned_zeros((jobs + 1, stages))
    by_job[:jobs] = np.round(times / tick_ms)
    by_machine = aligned_zeros((stages, -(-jobs // LANES) * LANES))
    by_machine[:, :jobs] = by_job[:jobs].T
    family, to_job, from_job = _changeover_tables(problem, tick_ms)
    return PermutationFlowShop(
        by_job=by_job,
        by_machine=by_machine,
        free_at=np.round(free_at / tick_ms).astype(np.int32),
        family=family,
        changeover_to_job=to_job,
        changeover_from_job=from_job,
    )


def _changeover_tables(problem: Problem, tick_ms: float) -> tuple[Int32s, Int32s, Int32s]:
    """Return `family`, `changeover_to_job` and `changeover_from_job` for a `PermutationFlowShop`."""
    arrays = problem.arrays
    machines = arrays.machines
    jobs = problem.job_count
    has_changeovers = machines["changeover_table"] >= 0
    no_family = arrays.changeovers.shape[1] - 1
    family = np.append(arrays.operations["family"][arrays.operation_at[0]], no_family)
    shape = (no_family + 1 if has_changeovers.any() else 0, len(machines), (jobs // LANES + 1) * LANES)
    to_job = aligned_zeros(shape)
    from_job = aligned_zeros(shape)
    for machine in np.flatnonzero(has_changeovers):
        table = np.round(arrays.changeovers[machines[machine]["changeover_table"]] / tick_ms)
        from_job[:, machine, :jobs] = table[family[:-1]].T
        table[no_family] = table[machines[machine]["family"]]
        to_job[:, machine, : jobs + 1] = table[:, family]
    return family.astype(np.int32), to_job, from_job


def makespan_ticks(flow_shop: PermutationFlowShop, sequence: Ints) -> int:
    """Return the makespan of a job sequence, in the flow shop's ticks."""
    ends = np.zeros(len(sequence), np.int64)
    previous_family = flow_shop.family[np.append(-1, sequence[:-1])]
    to_job = flow_shop.changeover_to_job
    for machine, times in enumerate(flow_shop.by_machine[:, sequence]):
        changeovers = to_job[previous_family, machine, sequence] if len(to_job) else 0
        busy = np.cumsum(times + changeovers)
        idle = np.maximum(flow_shop.free_at[machine], np.maximum.accumulate(ends - busy + times))
        ends = busy + idle
    return int(ends[-1])


def new_greedy_state(flow_shop: PermutationFlowShop, rng: np.random.Generator) -> GreedyState:
    """Return a state for the insertion kernels, with an empty trial sequence."""
    jobs = len(flow_shop.by_job) - 1
    machines = len(flow_shop.free_at)
    return GreedyState(
        sequences=np.zeros((3, jobs + 2), np.int32),
        makespans=np.zeros(3, np.int64),
        position=np.full(flow_shop.by_machine.shape[1], ABSENT, np.int32),
        heads=aligned_zeros((machines, LANES)),
        tails=aligned_zeros((jobs + 1, machines, LANES)),
        rng=new_rng_state(rng),
    )


class GrowingSequence:
    """A job sequence that is built by inserting one job at a time, as NEH does."""

    def __init__(self, flow_shop: PermutationFlowShop) -> None:
        self._flow_shop = flow_shop
        self._state = new_greedy_state(flow_shop, np.random.default_rng(0))
        self._length = 0

    def add(self, job: int) -> None:
        """Insert a job at the first of the positions that give the least makespan."""
        insert_best(self._flow_shop, self._state, self._length, job, FIRST_SLOT)
        self._length += 1

    @property
    def sequence(self) -> Ints:
        return self._state.sequences[TRIAL, : self._length].astype(np.int64)
