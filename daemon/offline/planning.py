"""From a workload to a plan that has passed the check."""

from collections.abc import Sequence

from pydantic import ValidationError

from flowdispatch.adapters.text import Note, unheard
from flowdispatch.shop.errors import InputError, explain
from flowdispatch.shop.settings import SolverOptions
from flowdispatch.shop.workload import Workload
from flowdispatch.sim.replay import check
from flowdispatch.solver import api


class FailedCheck(RuntimeError):
    """The solver's plan and the simulation disagree. That is a defect of the program, not of the input."""


def overridden(options: SolverOptions, **flags: object) -> SolverOptions:
    """`options` with the flags that were given. A limit of either kind replaces both of the shop file's limits."""
    given = {name: value for name, value in flags.items() if value is not None}
    limits = dict.fromkeys(("time_limit", "iterations"))
    for name, value in given.items():
        try:
            SolverOptions.model_validate({name: value})
        except ValidationError as error:
            raise InputError(explain(error).replace(name, f"--{name.replace('_', '-')}", 1)) from None
    return SolverOptions.model_validate(options.model_dump() | (limits if limits.keys() & given else {}) | given)


def known_method(name: str, place: str) -> None:
    """Refuse an unknown method before anyone waits for the compiler."""
    try:
        api.check_method(name)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def checked_plan(
    workload: Workload, options: SolverOptions, sequence: Sequence[str] | None = None, note: Note = unheard
) -> api.Result:
    """The method's plan, or that of one `sequence` of orders. Compiling comes first and costs none of the budget."""
    api.warm_up(lambda: note("compiling the solver for this computer; that happens once and takes up to half a minute"))
    result = api.solve(workload, options) if sequence is None else _follow(workload, sequence)
    if fault := check(result.plan):
        raise FailedCheck(f"the {result.method} plan failed its check and is not shown: {fault}")
    return result


def _follow(workload: Workload, sequence: Sequence[str]) -> api.Result:
    try:
        return api.follow(workload, sequence)
    except InputError as error:
        raise InputError(f"--sequence: {error}") from None
