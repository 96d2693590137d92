"""Runs scheduling methods on a static problem, and checks their plans."""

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
"""Takes a title, the options and the time unit, and returns a context manager that is entered around a search.

The context manager gives the callback for that search's progress, or None.
"""

_LIMIT_OPTIONS = ("time_limit", "iterations")


def override_options(options: SolverOptions, **flags: object) -> SolverOptions:
    """Return the options with the command-line flags that are not None. Raise InputError for an invalid flag.

    A limit of either kind replaces both of the shop file's limits.
    """
    given = {name: value for name, value in flags.items() if value is not None}
    for name, value in given.items():
        try:
            SolverOptions.model_validate({name: value})
        except ValidationError as error:
            flag = "--" + name.replace("_", "-")
            raise InputError(describe_validation_error(error).replace(name, flag, 1)) from None
    values = options.model_dump()
    if any(name in given for name in _LIMIT_OPTIONS):
        values |= dict.fromkeys(_LIMIT_OPTIONS)
    return SolverOptions.model_validate(values | given)


def require_method(name: str, source: str) -> None:
    """Raise InputError for an unknown method, so that nobody waits for the compiler first.

    `source` is the flag or key that named the method.
    """
    try:
        api.check_method(name)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def solve_and_check(
    workload: Workload,
    options: SolverOptions,
    sequence: Sequence[str] | None = None,
    note: Callable[[str], None] | None = None,
    watch: ProgressFactory | None = None,
    title: str | None = None,
) -> api.SolveResult:
    """Return the checked result of the options' method, or of a given `sequence` of orders.

    Compiling comes first and does not count against the time limit. `note` receives remarks for the user, and `watch`
    shows the search's progress under `title`. Raise PlanRejected if the plan fails the check.
    """

    def announce_compiling() -> None:
        if note:
            note("compiling the solver for this computer; that happens once and takes up to half a minute")

    warm_up(announce_compiling)
    if sequence is None:
        time_unit = workload.floor.shop.time_unit
        display = watch(title or options.method, options, time_unit) if watch else nullcontext()
        with display as progress:
            result = api.solve(workload, options, progress=progress)
    else:
        result = _follow_sequence(workload, sequence, options.objective)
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
    """Solve a problem with one method, or by a given `sequence` of orders."""
    if sequence is None:
        api.check_method(options.method)
    result = solve_and_check(problem.workload, options, sequence, note, watch)
    return _with_baseline(problem, options, [result])


def compare_methods(
    problem: StaticProblem,
    options: SolverOptions,
    methods: Iterable[str] | None = None,
    *,
    note: Callable[[str], None] | None = None,
    watch: ProgressFactory | None = None,
) -> MethodResults:
    """Solve a problem with several methods. They run in turn, so that each has the processor to itself."""
    names = _method_names(methods)
    results = []
    for position, name in enumerate(names, 1):
        method_options = options.model_copy(update={"method": name})
        title = f"{name} ({position} of {len(names)})"
        results.append(solve_and_check(problem.workload, method_options, note=note, watch=watch, title=title))
    return _with_baseline(problem, options, results)


def _method_names(methods: Iterable[str] | None) -> list[str]:
    """Return the methods to compare, each once. A string holds names separated by commas.

    By default these are all methods, with first come at the start and `auto` at the end.
    """
    if methods is None:
        return sorted(api.METHODS, key=lambda name: (name != "fcfs", name == "auto"))
    given = methods.split(",") if isinstance(methods, str) else methods
    names = list(dict.fromkeys(name.strip() for name in given if name.strip()))
    if not names:
        raise InputError(f"--methods: name at least one of {', '.join(api.METHODS)}")
    for name in names:
        require_method(name, "--methods")
    return names


def _with_baseline(problem: StaticProblem, options: SolverOptions, results: Sequence[api.SolveResult]) -> MethodResults:
    """Bundle results with their first-come baseline, which is solved only when it is needed."""

    @cache
    def first_come() -> api.SolveResult:
        existing = next((result for result in results if result.method == "fcfs"), None)
        return existing or solve_and_check(problem.workload, options.model_copy(update={"method": "fcfs"}))

    return MethodResults(problem, options.objective, results, first_come)


def _follow_sequence(workload: Workload, sequence: Sequence[str], objective: Objective) -> api.SolveResult:
    try:
        return api.follow_sequence(workload, sequence, objective)
    except InputError as error:
        raise InputError(f"--sequence: {error}") from None
