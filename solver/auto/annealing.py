"""Provides the two simulated annealing engines: one on job sequences, and one on single operations."""

import numpy as np

from ..kernels.arrays import MAKESPAN, TARDINESS, Schedule
from ..kernels.operation_annealing import OperationAnnealingState, run_operation_annealing
from ..kernels.rng import new_rng_state
from ..kernels.simd.sequence_annealing import SequenceAnnealingState, run_sequence_annealing
from ..kernels.simd.stages import QuantisedProblem
from ..kernels.simd.vector import LANES, PAGE, aligned_zeros
from .annealing_setup import scalar_objective, temperature
from .portfolio import Worker
from .relaxation import Relaxation

_LOOKUPS_PER_SLICE = 400_000
_OPTIONS_PER_SLICE = 400_000
_COOLING_STEPS_PER_JOB = 100
"""The steps that annealing needs to settle from the highest temperature."""
_ODD_THREAD_TEMPERATURE_SCALE = 0.25
"""Odd threads anneal operations from a lower temperature, so that they stay nearer to the best plan."""


def anneal_sequence(relaxation: Relaxation, worker: Worker) -> None:
    """Improve the worker's best plan by annealing a job sequence on the relaxed problem.

    Even threads search the shop itself. Odd threads search the reversed shop, or else the shop without overtaking.
    """
    problem = worker.problem
    decoder = worker.decoder
    criterion_index = worker.portfolio.criterion_index
    quantised = relaxation.quantised
    sequence = decoder.sequence_of(worker.best)
    decoder.from_order(worker.best.order, worker.best.option)
    ends = decoder.schedule.ready
    is_reversed = False
    if worker.thread % 2:
        reversed_shop = relaxation.reversed_shop() if problem.arrays.criteria[criterion_index] == MAKESPAN else None
        if reversed_shop:
            quantised = reversed_shop
            sequence = np.argsort(-ends, kind="stable")
            is_reversed = True
        elif len(problem.free_operations) < problem.arrays.operation_at.size:
            quantised = relaxation.without_overtaking()
            sequence = np.argsort(ends, kind="stable")

    objective = scalar_objective(problem, criterion_index, relaxation.criterion_values(ends))
    # The kernel knows only the mean finishing time of all machines, so that carries the bottleneck penalty.
    penalty = 0.001 * objective.weights[TARDINESS] * problem.arrays.machines["bottleneck_penalty"].sum()
    objective = objective._replace(mean_finish_weight=objective.mean_finish_weight + penalty)
    state = new_sequence_state(quantised, sequence, worker.rng)
    steps = _sequence_steps_per_slice(quantised, problem.job_count)
    start_scale = min(1, worker.expected_slices * steps / problem.job_count / _COOLING_STEPS_PER_JOB)
    for progress in worker.slices():
        temperature_ticks = relaxation.mean_work_ticks * temperature(problem, criterion_index, progress, start_scale)
        if run_sequence_annealing(quantised, state, objective, temperature_ticks, steps):
            worker.offer(decoder.from_order(relaxation.operation_order(state.trace, is_reversed=is_reversed)))


def _sequence_steps_per_slice(quantised: QuantisedProblem, job_count: int) -> int:
    """Return how many annealing steps fill a slice, estimating the cost of a step in table lookups."""
    general_stage_cost = 1 + 1.5 * np.diff(quantised.first_machine)
    stage_costs = np.where(quantised.identical, 1, np.where(quantised.packed, 2.5, general_stage_cost))
    lookups = job_count * (4 + stage_costs.sum())
    lookup_cost = 1 if job_count < 4 * PAGE else 2  # Larger tables do not fit in registers.
    return max(1, _LOOKUPS_PER_SLICE // int(lookups * lookup_cost + 100))


def new_sequence_state(
    quantised: QuantisedProblem, sequence: np.typing.ArrayLike, rng: np.random.Generator
) -> SequenceAnnealingState:
    """Return a state for `run_sequence_annealing` that starts at `sequence`."""
    jobs = np.array(sequence, np.int32)
    return SequenceAnnealingState(
        sequence=jobs,
        best_sequence=jobs.copy(),
        energy=np.full(1, np.inf),
        best_score=np.full(3, np.inf),
        moves=aligned_zeros((5, LANES)),
        keys=aligned_zeros((len(jobs), LANES)),
        machine_state=aligned_zeros((2, len(quantised.machines), LANES)),
        trace=np.zeros((len(quantised.identical) + 1, len(jobs)), np.int32),
        rng=new_rng_state(rng),
    )


def anneal_operations(worker: Worker) -> None:
    """Improve the worker's best plan by annealing single operations, with exact times."""
    problem = worker.problem
    arrays = problem.arrays
    criterion_index = worker.portfolio.criterion_index
    best = worker.best
    best_values = np.array(best.score)[np.argsort(arrays.criteria)]
    objective = scalar_objective(problem, criterion_index, best_values)
    order = worker.decoder.sort_by_time(best).order
    mean_finish = worker.decoder.schedule.machines["free_at"].mean()
    slot = np.zeros(len(arrays.operations), np.int64)
    slot[order] = np.arange(len(order))
    longest_route = int((arrays.jobs["stop"] - arrays.jobs["first"]).max())
    state = OperationAnnealingState(
        order=order,
        option=best.option.copy(),
        trial=Schedule.allocate(arrays),
        slot=slot,
        moved=np.zeros(1 + 2 * longest_route, np.int64),
        target_slot=np.full(len(arrays.operations), -1),
        best_order=order.copy(),
        best_option=best.option.copy(),
        best_score=np.array(best.score),
        energy=np.array([objective.weights @ best_values + objective.mean_finish_weight * mean_finish]),
        rng=new_rng_state(worker.rng),
    )
    step_cost = len(arrays.options) + len(order) + 5 * len(arrays.batch_ready) * len(arrays.operation_at) + 100
    steps = max(1, _OPTIONS_PER_SLICE // step_cost)
    start_scale = min(1, worker.expected_slices * steps / len(order) / (LANES * _COOLING_STEPS_PER_JOB))
    if worker.thread % 2:
        start_scale *= _ODD_THREAD_TEMPERATURE_SCALE
    mean_work = problem.mean_work
    for progress in worker.slices():
        temperature_ms = mean_work * temperature(problem, criterion_index, progress, start_scale)
        if run_operation_annealing(arrays, state, objective, temperature_ms, steps):
            worker.offer(worker.decoder.from_order(state.best_order, state.best_option))
