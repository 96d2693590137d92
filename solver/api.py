"""Solves a workload with a named method, or plans it by a fixed rule or a given sequence."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..shop.errors import InputError, describe_unknown
from ..shop.plan import Plan
from ..shop.settings.sections import Objective, SolverOptions
from ..shop.workload import Workload
from .auto.method import auto
from .decoder import Decoder, by_arrival
from .garbage_collection import postpone_full_collections
from .kernels.arrays import Ints
from .methods.bat import bat
from .methods.cds import cds
from .methods.fcfs import fcfs
from .methods.ga import ga
from .methods.neh import neh
from .methods.neh_spt import neh_spt
from .methods.pour import pour
from .methods.tabu import tabu
from .objectives import CRITERION_NAMES
from .problem import Problem, Solution
from .replan import carry_over
from .search import Method, ProgressPoint, SearchContext
from .stability import StabilityPolicy, freeze_and_penalise

_RESULT_TIME_PER_OPERATION_S = 3e-6
"""The part of the time limit that is kept back to build the plan and its bound."""
_MAX_MISSING_NAMED = 12

METHODS: dict[str, Method] = {
    "auto": auto,
    "fcfs": fcfs,
    "neh": neh,
    "neh-spt": neh_spt,
    "cds": cds,
    "pour": pour,
    "ga": ga,
    "tabu": tabu,
    "bat": bat,
}


@dataclass(frozen=True)
class SolveResult:
    """A plan, with how it was found and how good it is."""

    plan: Plan
    method: str
    sequence: list[str]
    """The order IDs in the job sequence behind the plan, or else in the order in which they start."""
    seconds: float
    history: list[ProgressPoint]
    criterion: str
    """The leading criterion: tardiness if it comes first and any order is due, else makespan or flow-time."""
    value: float
    """The plan's value of `criterion`, in the shop's time unit."""
    bound: float
    """No plan has a lower `value` than this."""

    @property
    def gap(self) -> float:
        """The share of `value` that a better plan might still save."""
        return (self.value - self.bound) / self.value if self.value > 0 else 0.0


def check_method(name: str) -> None:
    """Raise InputError unless there is a method of this name."""
    if name not in METHODS:
        raise InputError(describe_unknown("method", name, METHODS))


@postpone_full_collections()
def solve(
    workload: Workload,
    options: SolverOptions,
    *,
    start: Plan | None = None,
    stability: StabilityPolicy | None = None,
    cancel: threading.Event | None = None,
    wait_if_paused: Callable[[], object] = lambda: None,
    progress: Callable[[ProgressPoint], None] | None = None,
) -> SolveResult:
    """Run one method until its budget is spent or `cancel` is set, and return the best plan found.

    `start` is the current plan, if there is one, and `stability` protects what people have seen of it.

    `wait_if_paused` is called between all longer steps, on any of the search's threads. It may block, which the daemon
    uses to pause the search while it answers an event.
    """
    check_method(options.method)
    began = time.perf_counter()
    previous = () if start is None else start.placements()
    problem = Problem(workload, options.objective, previous=previous)
    wait_if_paused()
    current = None
    if start is not None:
        problem, current = freeze_and_penalise(problem, carry_over(Decoder(problem), previous), stability)
    deadline = None
    if options.effective_time_limit_s is not None:
        deadline = began + options.effective_time_limit_s - _RESULT_TIME_PER_OPERATION_S * len(problem.free_operations)
    search = SearchContext(
        problem,
        options,
        began=began,
        deadline=deadline,
        start=current,
        cancel=cancel,
        wait_if_paused=wait_if_paused,
        progress=progress,
    )
    method = METHODS[options.method] if len(problem.free_operations) else fcfs
    solution = method(search)
    wait_if_paused()
    return _build_result(search, solution, options.method)


def first_come(workload: Workload) -> Plan:
    """Return the first come, first served plan."""
    problem = Problem(workload)
    return problem.to_plan(Decoder(problem).from_sequence(by_arrival(problem)))


def by_due_date(workload: Workload) -> Plan:
    """Return the plan in which every stage takes the waiting order with the earliest due time."""
    problem = Problem(workload)
    earliest_due_first = np.argsort(problem.arrays.jobs["due"], kind="stable")
    return problem.to_plan(Decoder(problem).from_job_ranking(earliest_due_first))


def follow_sequence(workload: Workload, sequence: Sequence[str], objective: Objective = "default") -> SolveResult:
    """Return the plan in which the first stage takes the orders in `sequence`, and later stages as they arrive.

    Raise InputError unless the sequence names every order exactly once.
    """
    began = time.perf_counter()
    problem = Problem(workload, objective)
    jobs = _parse_sequence(problem, sequence)
    search = SearchContext(problem, SolverOptions(), began=began, deadline=None)
    return _build_result(search, Decoder(problem).from_sequence(jobs), "sequence")


def _parse_sequence(problem: Problem, sequence: Sequence[str]) -> Ints:
    """Return the job numbers of a sequence of order IDs. Orders that cannot be planned are skipped."""
    job_number = problem.job_number
    counts = Counter(sequence)
    for name, count in counts.items():
        if name not in job_number and name not in problem.workload.unplanned:
            raise InputError(describe_unknown("order", name, job_number))
        if count > 1:
            raise InputError(f"the order {name!r} is named {count} times")
    missing = [name for name in problem.order_ids if name not in counts]
    if missing:
        more = " ..." if len(missing) > _MAX_MISSING_NAMED else ""
        raise InputError(f"every order must be named; missing: {', '.join(missing[:_MAX_MISSING_NAMED])}{more}")
    return np.array([job_number[name] for name in sequence if name in job_number], np.int64)


def _build_result(search: SearchContext, solution: Solution, method: str) -> SolveResult:
    problem = search.problem
    leading = search.leading_index
    plan = problem.to_plan(solution)
    names = (problem.order_ids[job] for job in Decoder(problem).sequence_of(solution).tolist())
    sequence = [name for name in names if name in plan.workload.jobs]
    # The search's own score ignores when the transfer batches between a job's first and last ones arrive.
    exact_score = solution.score if problem.has_simple_timing else problem.exact_score(solution)
    value = search.to_display_value(exact_score[leading])
    bound = search.to_display_value(search.bounds[leading])
    return SolveResult(
        plan=plan,
        method=method,
        sequence=sequence,
        seconds=time.perf_counter() - search.began,
        history=search.history,
        criterion=CRITERION_NAMES[search.leading_criterion],
        value=value,
        bound=bound,
    )
