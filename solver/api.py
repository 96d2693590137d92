"""The solver's front door: a workload in, a plan out."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from flowdispatch.shop.errors import InputError, unknown
from flowdispatch.shop.plan import Plan
from flowdispatch.shop.settings import Objective, SolverOptions
from flowdispatch.shop.workload import Workload
from flowdispatch.solver.builder import Builder, by_arrival
from flowdispatch.solver.calm import Calm, calmed, gain
from flowdispatch.solver.collector import full_collections_put_off
from flowdispatch.solver.methods.auto import auto
from flowdispatch.solver.methods.bat import bat
from flowdispatch.solver.methods.cds import cds
from flowdispatch.solver.methods.fcfs import fcfs
from flowdispatch.solver.methods.ga import ga
from flowdispatch.solver.methods.neh import neh
from flowdispatch.solver.methods.neh_spt import neh_spt
from flowdispatch.solver.methods.pour import pour
from flowdispatch.solver.methods.tabu import tabu
from flowdispatch.solver.objectives import NAMES
from flowdispatch.solver.problem import Problem, Solution
from flowdispatch.solver.repair import carried_over, repair, retime
from flowdispatch.solver.search import Method, Point, Search
from flowdispatch.solver.warm import warm_up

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
class Result:
    plan: Plan
    method: str
    sequence: list[str]
    seconds: float
    history: list[Point]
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
        raise InputError(unknown("method", name, METHODS))


@full_collections_put_off()
def solve(
    workload: Workload,
    options: SolverOptions,
    *,
    start: Plan | None = None,
    calm: Calm | None = None,
    cancel: threading.Event | None = None,
    progress: Callable[[Point], None] | None = None,
) -> Result:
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
        problem, present = calmed(problem, carried_over(Builder(problem), previous), calm)
    deadline = None if options.seconds is None else began + options.seconds - WINDING_UP * len(problem.free)
    search = Search(problem, options, began=began, deadline=deadline, start=present, cancel=cancel, progress=progress)
    solution = METHODS[options.method](search) if len(problem.free) else fcfs(search)
    stopping()
    return _result(search, solution, options.method)


def first_come(workload: Workload) -> Plan:
    problem = Problem(workload)
    return problem.plan(Builder(problem).from_sequence(by_arrival(problem)))


def by_due_date(workload: Workload) -> Plan:
    """Every stage takes the waiting order with the earliest due time."""
    problem = Problem(workload)
    return problem.plan(Builder(problem).from_urgency(np.argsort(problem.arrays.jobs["due"], kind="stable")))


def follow(workload: Workload, sequence: Sequence[str], objective: Objective = "default") -> Result:
    """The plan for one order of jobs: the first stage takes them in that order, later stages as they arrive."""
    began = time.perf_counter()
    problem = Problem(workload, objective)
    number = {name: job for job, name in enumerate(problem.ids)}
    for name, count in Counter(sequence).items():
        if name not in number and name not in problem.workload.unplanned:
            raise InputError(unknown("order", name, number))
        if count > 1:
            raise InputError(f"the order {name!r} is named {count} times")
    if missing := sorted(number.keys() - set(sequence), key=number.__getitem__):
        raise InputError(f"every order must be named; missing: {', '.join(missing[:12])}{' ...' * (len(missing) > 12)}")
    jobs = np.array([number[name] for name in sequence if name in number], np.int64)
    search = Search(problem, SolverOptions(), began=began, deadline=None)
    return _result(search, Builder(problem).from_sequence(jobs), "sequence")


def _result(search: Search, solution: Solution, method: str) -> Result:
    problem, lead = search.problem, search.lead
    plan = problem.plan(solution)
    names = (problem.ids[job] for job in Builder(problem).sequence_of(solution).tolist())
    sequence = [name for name in names if name in plan.workload.jobs]
    criterion = NAMES[problem.arrays.criteria[lead]]
    # The search's own score leaves out the supply between a job's first and last transfer batches.
    exact = solution.score if problem.even else problem.exact_score(solution)
    value, bound = search.shown(exact[lead]), search.shown(search.bounds[lead])
    seconds = time.perf_counter() - search.began
    return Result(plan, method, sequence, seconds, search.history, criterion, value, bound)
