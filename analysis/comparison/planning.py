"""From a problem to plans that have passed the check."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache

from pydantic import ValidationError

from ...shop.errors import InputError, describe_validation_error
from ...shop.settings.sections import Objective, SolverOptions
from ...shop.workload import Workload
from ...sim.check import PlanRejected, verify_plan
from ...solver import api
from ...solver.search import ProgressPoint
from ...solver.warmup import warm_up
from .problem import StaticProblem
from .results import MethodResults

ProgressCallback = Callable[[ProgressPoint], None]
ProgressFactory = Callable[[str, SolverOptions, str], AbstractContextManager[ProgressCallback | None]]
"""Is entered around each search with a title, the options and the time unit, and gives what hears its progress."""


def override_options(options: SolverOptions, **flags: object) -> SolverOptions:
    """`options` with the flags that were given. A limit of either kind replaces both of the shop file's limits."""
    given = {name: value for name, value in flags.items() if value is not None}
    limits = dict.fromkeys(("time_limit", "iterations"))
    for name, value in given.items():
        try:
            SolverOptions.model_validate({name: value})
        except ValidationError as error:
            raise InputError(describe_validation_error(error).replace(name, f"--{name.replace('_', '-')}", 1)) from None
    return SolverOptions.model_validate(options.model_dump() | (limits if limits.keys() & given else {}) | given)


def require_method(name: str, place: str) -> None:
    """Refuse an unknown method before anyone waits for the compiler."""
    try:
        api.check_method(name)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def solve_and_check(
    workload: Workload,
    options: SolverOptions,
    sequence: Sequence[str] | None = None,
    note: Callable[[str], None] | None = None,
    watch: ProgressFactory | None = None,
    title: str | None = None,
) -> api.SolveResult:
    """The method's plan, or that of one `sequence` of orders. Compiling comes first and costs none of the budget."""

    def announce_compiling() -> None:
        if note:
            note("compiling the solver for this computer; that happens once and takes up to half a minute")

    warm_up(announce_compiling)
    if sequence is None:
        unit = workload.floor.shop.time_unit
        with watch(title or options.method, options, unit) if watch else nullcontext() as progress:
            result = api.solve(workload, options, progress=progress)
    else:
        result = _follow(workload, sequence, options.objective)
    try:
        return replace(result, plan=verify_plan(workload, result.plan))
    except PlanRejected as fault:
        raise PlanRejected(f"the {result.method} plan failed its check and is not shown: {fault}") from None


def solve_problem(
    problem: StaticProblem,
    options: SolverOptions,
    sequence: Sequence[str] | None = None,
    *,
    note: Callable[[str], None] | None = None,
    watch: ProgressFactory | None = None,
) -> MethodResults:
    if sequence is None:
        api.check_method(options.method)
    return _study(problem, options, [solve_and_check(problem.workload, options, sequence, note, watch)])


def compare_methods(
    problem: StaticProblem,
    options: SolverOptions,
    methods: Iterable[str] | None = None,
    *,
    note: Callable[[str], None] | None = None,
    watch: ProgressFactory | None = None,
) -> MethodResults:
    """One method after the other, so that each has the processor to itself."""
    names, results = _method_names(methods), []
    for position, name in enumerate(names, 1):
        chosen, title = options.model_copy(update={"method": name}), f"{name} ({position} of {len(names)})"
        results.append(solve_and_check(problem.workload, chosen, None, note, watch, title))
    return _study(problem, options, results)


def _method_names(methods: Iterable[str] | None) -> list[str]:
    """By default all, from first come to `auto`. A text holds names with commas between."""
    if methods is None:
        return sorted(api.METHODS, key=lambda name: (name != "fcfs", name == "auto"))
    given = methods.split(",") if isinstance(methods, str) else methods
    names = list(dict.fromkeys(name.strip() for name in given if name.strip()))
    if not names:
        raise InputError(f"--methods: name at least one of {', '.join(api.METHODS)}")
    for name in names:
        require_method(name, "--methods")
    return names


def _study(problem: StaticProblem, options: SolverOptions, results: Sequence[api.SolveResult]) -> MethodResults:
    @cache
    def first_come() -> api.SolveResult:
        known = next((result for result in results if result.method == "fcfs"), None)
        return known or solve_and_check(problem.workload, options.model_copy(update={"method": "fcfs"}))

    return MethodResults(problem, options.objective, results, first_come)


def _follow(workload: Workload, sequence: Sequence[str], objective: Objective) -> api.SolveResult:
    try:
        return api.follow_sequence(workload, sequence, objective)
    except InputError as error:
        raise InputError(f"--sequence: {error}") from None
