"""Minimises the makespan of a permutation flow shop by insertion: NEH, and iterated greedy (Ruiz and Stützle 2007).

Taillard's speed-up (1990) evaluates every position for one job in O(jobs * machines). Each lane holds another job.
"""

from typing import NamedTuple, cast

import numpy as np

from ..arrays import Int32s, Ints
from ..jit import inlined, kernel, subroutine
from ..rng import RngState, metropolis_threshold, random_below
from .vector import LANES, Vector, broadcast_load, extract_lane, load, splat, store, where

ABSENT = 1 << 30
"""The position of a job that is not in the trial sequence."""
MAX_MAKESPAN = (1 << 31) - 1
TRIAL, CURRENT, BEST = range(3)
"""The rows of `GreedyState.sequences`."""
FIRST_SLOT, SHORTEST_PATHS = cast("tuple[int, int]", np.arange(2))
"""The rules that break ties between slots. As numpy integers they do not make numba compile a copy for each."""


class PermutationFlowShop(NamedTuple):
    """A shop with one machine per stage, in which all jobs visit all machines in one sequence. Times are in ticks."""

    by_job: Int32s
    """[jobs + 1, machines]: the processing times. The last job is a dummy that takes no time."""
    by_machine: Int32s
    """[machines, jobs and padding to whole vectors]: the same times, transposed."""
    free_at: Int32s
    """[machines]"""
    family: Int32s
    """[jobs + 1]: the dummy job's family stands for whatever each machine ran last."""
    changeover_to_job: Int32s
    """[families, machines, jobs + 1 and padding]: the changeover from a family to each job, which may run before the
    job arrives. Empty if there are no changeovers."""
    changeover_from_job: Int32s
    """The same shape: the changeover from each job to a family."""


class GreedyState(NamedTuple):
    """The sequences and the scratch space of the insertion kernels."""

    sequences: Int32s
    """[3, jobs + 2]: the TRIAL, CURRENT and BEST sequence."""
    makespans: Ints
    """[3]: the makespan of each of `sequences`."""
    position: Int32s
    """[jobs and padding]: each job's position in the trial, or ABSENT."""
    heads: Int32s
    """[machines, lanes]: when the jobs before a slot end."""
    tails: Int32s
    """[jobs + 1, machines, lanes]: how long the jobs from a slot on take."""
    rng: RngState


@inlined
def _changeover_after_removal(
    flow_shop: PermutationFlowShop, machine: int, removed_at: Vector, first: int, second: int, third: int
) -> Vector:
    """Return, per lane, the changeover between two adjacent jobs once that lane's job is removed.

    `removed_at` <= 0 gives second to third; 1 gives first to third; otherwise first to second.
    """
    changeovers = flow_shop.changeover_to_job
    first_to_third = broadcast_load(changeovers, (flow_shop.family[first], machine, third))
    first_to_second = broadcast_load(changeovers, (flow_shop.family[first], machine, second))
    from_first = where(removed_at == 1, first_to_third, first_to_second)
    return where(removed_at <= 0, broadcast_load(changeovers, (flow_shop.family[second], machine, third)), from_first)


@subroutine
def _best_insertions(
    flow_shop: PermutationFlowShop, state: GreedyState, length: int, first_job: int, tie_rule: int
) -> tuple[Vector, Vector]:
    """Return the least makespan, and the slot that gives it, for each of the sixteen jobs from `first_job` on.

    Each lane sees the trial without its own job. Of equal slots the first wins, or with SHORTEST_PATHS the one with
    the least sum of the longest paths through the job's operations.
    """
    sequence = state.sequences[TRIAL]
    machines = len(flow_shop.free_at)
    removed_at = load(state.position, first_job)
    times = flow_shop.by_job
    dummy = len(times) - 1
    to_job = flow_shop.changeover_to_job
    from_job = flow_shop.changeover_from_job
    has_changeovers = len(to_job) > 0
    sequence[length] = dummy
    sequence[length + 1] = dummy
    for machine in range(machines):
        store(state.heads, machine, flow_shop.free_at[machine])
        store(state.tails, (length, machine), 0)

    # Backward pass: the tails. In a lane whose job was removed at or before a slot, the following job fills that slot.
    for slot in range(length - 1, -1, -1):
        shifted = removed_at <= slot
        job = sequence[slot]
        following = sequence[slot + 1]
        tail = splat(0)
        for machine in range(machines - 1, -1, -1):
            work = where(shifted, broadcast_load(times, (following, machine)), broadcast_load(times, (job, machine)))
            rest = load(state.tails, (slot + 1, machine))
            if has_changeovers:
                rest = rest + _changeover_after_removal(
                    flow_shop, machine, removed_at - slot, job, following, sequence[slot + 2]
                )
            tail = max(tail, rest) + work
            store(state.tails, (slot, machine), tail)

    # Forward pass: the heads, and the makespan with each lane's job inserted at each slot.
    best_makespan = splat(MAX_MAKESPAN)
    best_paths = splat(0)
    best_slot = splat(0)
    previous = dummy
    for slot in range(length + 1):
        shifted = removed_at <= slot
        job = sequence[slot]
        following = sequence[slot + 1]
        head = splat(0)
        end = splat(0)
        makespan = splat(0)
        paths = splat(0)
        for machine in range(machines):
            free_for_next = load(state.heads, machine)
            free_for_inserted = free_for_next
            rest = load(state.tails, (slot, machine))
            if has_changeovers:
                previous_index = (flow_shop.family[previous], machine, first_job)
                job_index = (flow_shop.family[job], machine, first_job)
                following_index = (flow_shop.family[following], machine, first_job)
                changeover_in = where(removed_at < slot, load(to_job, job_index), load(to_job, previous_index))
                free_for_inserted = free_for_next + changeover_in
                rest = rest + where(shifted, load(from_job, following_index), load(from_job, job_index))
                free_for_next = free_for_next + _changeover_after_removal(
                    flow_shop, machine, removed_at - slot + 1, previous, job, following
                )
            end = max(end, free_for_inserted) + load(flow_shop.by_machine, (machine, first_job))
            makespan = max(makespan, end + rest)
            paths = paths + end + rest
            work = where(shifted, broadcast_load(times, (following, machine)), broadcast_load(times, (job, machine)))
            head = max(head, free_for_next) + work
            store(state.heads, machine, head)
        previous = job
        paths = paths * tie_rule  # FIRST_SLOT is 0, so it makes all paths equal.
        better = (makespan < best_makespan) | (makespan == best_makespan) & (paths < best_paths)
        if slot == length:
            # A lane whose job was removed from the trial has one slot fewer.
            better = better & (removed_at == ABSENT)
        best_makespan = where(better, makespan, best_makespan)
        best_paths = where(better, paths, best_paths)
        best_slot = where(better, slot, best_slot)
    return best_makespan, best_slot


@inlined
def _remove(state: GreedyState, length: int, job: int) -> None:
    """Remove a job from the trial, which has `length` jobs."""
    sequence = state.sequences[TRIAL]
    for slot in range(state.position[job], length - 1):
        sequence[slot] = sequence[slot + 1]
        state.position[sequence[slot]] = slot
    state.position[job] = ABSENT


@inlined
def _insert_at(state: GreedyState, length: int, job: int, slot: int) -> None:
    """Insert a job at a slot of the trial, which has `length` jobs."""
    sequence = state.sequences[TRIAL]
    for later in range(length, slot, -1):
        sequence[later] = sequence[later - 1]
        state.position[sequence[later]] = later
    sequence[slot] = job
    state.position[job] = slot


@kernel
def insert_best(flow_shop: PermutationFlowShop, state: GreedyState, length: int, job: int, tie_rule: int) -> int:
    """Insert an absent job at its best slot of the trial, which has `length` jobs, and return the makespan."""
    lane = job % LANES
    makespans, slots = _best_insertions(flow_shop, state, length, job - lane, tie_rule)
    _insert_at(state, length, job, extract_lane(slots, lane))
    return int(extract_lane(makespans, lane))


@subroutine
def _local_search(
    flow_shop: PermutationFlowShop, state: GreedyState, length: int, makespan: int, scans: int
) -> tuple[int, int]:
    """Move jobs to their best slots until no move gains or `scans` runs out. Return the makespan and the scans left."""
    groups = flow_shop.by_machine.shape[1] // LANES
    group = random_below(state.rng, groups)
    scans_without_gain = 0
    while scans_without_gain < groups and scans > 0:
        makespans, slots = _best_insertions(flow_shop, state, length, group * LANES, SHORTEST_PATHS)
        best_lane = -1
        least = makespan + 1
        first_lane = random_below(state.rng, LANES)
        for offset in range(LANES):
            lane = (offset + first_lane) % LANES
            position = state.position[group * LANES + lane]
            value = extract_lane(makespans, lane)
            # A move that leaves the makespan as it is counts too, so that the search crosses plateaus.
            if position != ABSENT and value < least and (extract_lane(slots, lane) != position or value < makespan):
                best_lane = lane
                least = value
        scans_without_gain = 0 if least < makespan else scans_without_gain + 1
        if best_lane >= 0:
            _remove(state, length, group * LANES + best_lane)
            _insert_at(state, length - 1, group * LANES + best_lane, extract_lane(slots, best_lane))
            makespan = least
        group = (group + 1) % groups
        scans -= 1
    return makespan, scans


@inlined
def _copy_sequence(state: GreedyState, source: int, target: int) -> None:
    state.makespans[target] = state.makespans[source]
    for slot in range(state.sequences.shape[1]):
        state.sequences[target, slot] = state.sequences[source, slot]


@kernel
def run_iterated_greedy(flow_shop: PermutationFlowShop, state: GreedyState, temperature: float, scans: int) -> None:
    """Run iterated greedy for about `scans` calls of `_best_insertions`. The shop must have at least three jobs.

    Each round removes two jobs, improves the rest (Dubois-Lacoste et al. 2017), inserts the two and improves again.
    """
    count = len(flow_shop.by_job) - 1
    scans_per_search = scans
    while scans > 0:
        _copy_sequence(state, CURRENT, TRIAL)
        for slot in range(count):
            state.position[state.sequences[TRIAL, slot]] = slot
        first = random_below(state.rng, count)
        second = (first + 1 + random_below(state.rng, count - 1)) % count
        _remove(state, count, first)
        _remove(state, count - 1, second)
        # This is MAX_MAKESPAN - 1 as a numpy integer. A plain constant would compile a second `_local_search`.
        unknown_makespan = MAX_MAKESPAN - SHORTEST_PATHS
        _, scans_left = _local_search(flow_shop, state, count - 2, unknown_makespan, scans_per_search)
        insert_best(flow_shop, state, count - 2, first, SHORTEST_PATHS)
        makespan = insert_best(flow_shop, state, count - 1, second, SHORTEST_PATHS)
        makespan, scans_left = _local_search(flow_shop, state, count, makespan, scans_left + scans_per_search)
        state.makespans[TRIAL] = makespan
        scans -= 2 * scans_per_search - scans_left + 2
        if state.makespans[TRIAL] <= state.makespans[CURRENT] + metropolis_threshold(state.rng, temperature):
            _copy_sequence(state, TRIAL, CURRENT)
        if state.makespans[TRIAL] < state.makespans[BEST]:
            _copy_sequence(state, TRIAL, BEST)
