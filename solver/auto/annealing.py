"""The two annealing engines: one on orders of jobs, one on single operations."""

import numpy as np

from ..kernels.arrays import MAKESPAN, TARDINESS, Schedule
from ..kernels.operation_annealing import Polish, polish
from ..kernels.rng import new_dice
from ..kernels.simd.sequence_annealing import Walk, anneal_sequence
from ..kernels.simd.stages import Ticks
from ..kernels.simd.vector import LANES, PAGE, aligned
from .annealing_setup import scalar_objective, temperature
from .portfolio import Leg
from .relaxation import Relaxation

LOOKUPS_PER_SLICE = 400_000
OPTIONS_PER_SLICE = 400_000
STEPS_TO_COOL = 100
"""Steps per job that a walk needs to settle from the highest temperature."""
POLISH_WARMTH = 0.25


def anneal_jobs(coarse: Relaxation, leg: Leg) -> None:
    """Even threads search the shop itself. Odd ones search its mirror image, or else the shop with no overtaking."""
    problem, place = leg.problem, leg.campaign.place
    ticks, sequence, mirrored = coarse.quantised, leg.builder.sequence_of(leg.best), False
    leg.builder.from_order(leg.best.order, leg.best.option)
    ends = leg.builder.schedule.ready
    if leg.thread % 2:
        mirror = coarse.mirrored() if problem.arrays.criteria[place] == MAKESPAN else None
        if mirror:
            ticks, sequence, mirrored = mirror, np.argsort(-ends, kind="stable"), True
        elif len(problem.free) < problem.arrays.visit.size:
            ticks, sequence = coarse.without_overtaking(), np.argsort(ends, kind="stable")
    aim, walk = (
        scalar_objective(problem, place, coarse.criterion_values(ends)),
        new_sequence_state(ticks, sequence, leg.random),
    )
    # The lanes know only the mean of all machines' finishing times, so that stands in for the drag.
    drag = 0.001 * aim.weights[TARDINESS] * problem.arrays.machines["drag"].sum()
    aim = aim._replace(finishing=aim.finishing + drag)
    lookups = problem.job_count * (
        4 + np.where(ticks.alike, 1, np.where(ticks.packed, 2.5, 1 + 1.5 * np.diff(ticks.first_machine))).sum()
    )
    steps = max(1, LOOKUPS_PER_SLICE // int(lookups * (1 if problem.job_count < 4 * PAGE else 2) + 100))
    warmth = min(1, leg.expected_slices * steps / problem.job_count / STEPS_TO_COOL)
    for progress in leg:
        if anneal_sequence(ticks, walk, aim, coarse.mean_work * temperature(problem, place, progress, warmth), steps):
            leg.offer(leg.builder.from_order(coarse.operation_order(walk.trace, mirrored=mirrored)))


def new_sequence_state(ticks: Ticks, sequence: np.typing.ArrayLike, random: np.random.Generator) -> Walk:
    jobs = np.array(sequence, np.int32)
    return Walk(
        sequence=jobs,
        best=jobs.copy(),
        energy=np.full(1, np.inf),
        score=np.full(3, np.inf),
        moves=aligned((5, LANES)),
        keys=aligned((len(jobs), LANES)),
        state=aligned((2, len(ticks.machines), LANES)),
        trace=np.zeros((len(ticks.alike) + 1, len(jobs)), np.int32),
        dice=new_dice(random),
    )


def anneal_operations(leg: Leg) -> None:
    problem, place, best, p = leg.problem, leg.campaign.place, leg.best, leg.problem.arrays
    reached = np.array(best.score)[np.argsort(p.criteria)]
    aim = scalar_objective(problem, place, reached)
    order = leg.builder.in_turn(best).order
    slot = np.zeros(len(p.operations), np.int64)
    slot[order] = np.arange(len(order))
    finishing = aim.finishing * leg.builder.schedule.machines["free"].mean()
    state = Polish(
        order=order,
        option=best.option.copy(),
        trial=Schedule.room_for(p),
        slot=slot,
        moved=np.zeros(1 + 2 * int((p.jobs["stop"] - p.jobs["first"]).max()), np.int64),
        wanted=np.full(len(p.operations), -1),
        best_order=order.copy(),
        best_option=best.option.copy(),
        best_score=np.array(best.score),
        energy=np.array([aim.weights @ reached + finishing]),
        dice=new_dice(leg.random),
    )
    options = int((p.operations["stop"] - p.operations["first"]).sum())
    steps = max(1, OPTIONS_PER_SLICE // (options + len(order) + 5 * len(p.usable) * len(p.visit) + 100))
    warmth = min(1, leg.expected_slices * steps / len(order) / (LANES * STEPS_TO_COOL)) * POLISH_WARMTH ** (
        leg.thread % 2
    )
    mean_work = float(problem.work[problem.free].mean())
    for progress in leg:
        if polish(p, state, aim, mean_work * temperature(problem, place, progress, warmth), steps):
            leg.offer(leg.builder.from_order(state.best_order, state.best_option))
