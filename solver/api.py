"""The solver's front door: a workload in, a plan out."""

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
from .garbage_collection import full_collections_put_off
from .methods.bat import bat
from .methods.cds import cds
from .methods.fcfs import fcfs
from .methods.ga import ga
from .methods.neh import neh
from .methods.neh_spt import neh_spt
from .methods.pour import pour
from .methods.tabu import tabu
from .objectives import NAMES
from .problem import Problem, Solution
from .replan import carried_over, retime
from .search import Method, ProgressPoint, SearchContext
from .stability import StabilityPolicy, freeze_and_penalise
from .warmup import warm_up

__all__ = ["METHODS", "Calm", "Point", "Result", "by_due_date", "check_method", "first_come", "follow", "gain"]
__all__ += ["repair", "retime", "solve", "warm_up"]

WINDING_UP = 3e-6
"""Seconds for each operation that are kept back to make the plan and its bound."""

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
    plan: Plan
    method: str
    sequence: list[str]
    seconds: float
    history: list[ProgressPoint]
    criterion: str
    """The leading one: tardiness if it comes first and any order is due, else makespan or flow-time."""
    value: float
    bound: float
    """No plan has a lower `value`. Both are in the shop's time unit."""

    @property
    def gap(self) -> float:
        """The share of `value` that a better plan might still save."""
        return (self.value - self.bound) / self.value if self.value > 0 else 0.0


def check_method(name: str) -> None:
    if name not in METHODS:
        raise InputError(describe_unknown("method", name, METHODS))


@full_collections_put_off()
def solve(
    workload: Workload,
    options: SolverOptions,
    *,
    start: Plan | None = None,
    calm: StabilityPolicy | None = None,
    cancel: threading.Event | None = None,
    progress: Callable[[ProgressPoint], None] | None = None,
) -> SolveResult:
    """Run one method until its budget is spent or `cancel` is set.

    `start` is the present plan, if there is one, and `calm` says what people have seen of it.
    """
    check_method(options.method)
    began = time.perf_counter()
    previous = () if start is None else start.placements()
    problem, present = Problem(workload, options.objective, previous=previous), None
    # Asking lets the daemon hold this thread while it answers an event, so it is done between the longer steps.
    stopping = (cancel or threading.Event()).is_set
    stopping()
    if start is not None:
        problem, present = freeze_and_penalise(problem, carried_over(Decoder(problem), previous), calm)
    deadline = (
        None
        if options.effective_time_limit_s is None
        else began + options.effective_time_limit_s - WINDING_UP * len(problem.free)
    )
    search = SearchContext(
        problem, options, began=began, deadline=deadline, start=present, cancel=cancel, progress=progress
    )
    solution = METHODS[options.method](search) if len(problem.free) else fcfs(search)
    stopping()
    return _result(search, solution, options.method)


def first_come(workload: Workload) -> Plan:
    problem = Problem(workload)
    return problem.to_plan(Decoder(problem).from_sequence(by_arrival(problem)))


def by_due_date(workload: Workload) -> Plan:
    """Every stage takes the waiting order with the earliest due time."""
    problem = Problem(workload)
    return problem.to_plan(Decoder(problem).from_urgency(np.argsort(problem.arrays.jobs["due"], kind="stable")))


def follow_sequence(workload: Workload, sequence: Sequence[str], objective: Objective = "default") -> SolveResult:
    """The plan for one order of jobs: the first stage takes them in that order, later stages as they arrive."""
    began = time.perf_counter()
    problem = Problem(workload, objective)
    number = {name: job for job, name in enumerate(problem.order_ids)}
    for name, count in Counter(sequence).items():
        if name not in number and name not in problem.workload.unplanned:
            raise InputError(describe_unknown("order", name, number))
        if count > 1:
            raise InputError(f"the order {name!r} is named {count} times")
    if missing := sorted(number.keys() - set(sequence), key=number.__getitem__):
        raise InputError(f"every order must be named; missing: {', '.join(missing[:12])}{' ...' * (len(missing) > 12)}")
    jobs = np.array([number[name] for name in sequence if name in number], np.int64)
    search = SearchContext(problem, SolverOptions(), began=began, deadline=None)
    return _result(search, Decoder(problem).from_sequence(jobs), "sequence")


def _result(search: SearchContext, solution: Solution, method: str) -> SolveResult:
    problem, lead = search.problem, search.lead
    plan = problem.to_plan(solution)
    names = (problem.order_ids[job] for job in Decoder(problem).sequence_of(solution).tolist())
    sequence = [name for name in names if name in plan.workload.jobs]
    criterion = NAMES[problem.arrays.criteria[lead]]
    # The search's own score leaves out the supply between a job's first and last transfer batches.
    exact = solution.score if problem.even else problem.exact_score(solution)
    value, bound = search.shown(exact[lead]), search.shown(search.bounds[lead])
    seconds = time.perf_counter() - search.began
    return SolveResult(plan, method, sequence, seconds, search.history, criterion, value, bound)
