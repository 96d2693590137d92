"""The Python API, which `import flowdispatch` gives. It is public: what has no underscore here stays for good."""

import logging
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, Literal, get_args

from ..adapters.files.saving import check_output_path
from ..adapters.tables.matrix import JobTimes, shop_from_matrix
from ..adapters.tables.table import DateOrder, DecimalMark, TableOptions
from ..analysis.comparison import planning
from ..analysis.comparison.problem import StaticProblem
from ..analysis.comparison.results import MethodResults, result_as_json
from ..daemon.plan_export import write_export
from ..shop.errors import InputError, describe_unknown
from ..shop.settings.sections import Objective, SolverOptions
from ..shop.values import TimeUnit
from ..solver.search import ProgressPoint
from .input_files import build_problem, load_problem
from .output_files import SUFFIXES

File = str | PathLike[str]
_note = logging.getLogger("flowdispatch").warning


class Problem:
    """A shop and its orders, from `load` or `from_times`. It can be solved any number of times."""

    def __init__(self, inner: StaticProblem) -> None:
        self._inner = inner
        self.orders: list[str] = list(inner.workload.floor.orders)
        self.time_unit: Literal["s", "min", "h"] = inner.workload.floor.shop.time_unit

    def __repr__(self) -> str:
        return f"<Problem {self._inner.workload.floor.shop.name!r}: {len(self.orders)} orders>"


class _Writes:
    _study: MethodResults

    def write_gantt(self, path: File) -> None:
        """The Gantt chart, as .svg or .png."""
        self._write("gantt", path)

    def write_convergence(self, path: File) -> None:
        """The course of the search, as .svg or .png."""
        self._write("convergence", path)

    def export(self, path: File) -> None:
        """The plan, as .csv or .xlsx."""
        self._write("export", path)

    def _write(self, kind: str, path: File) -> None:
        check_output_path(Path(path), SUFFIXES[kind], self._study.problem.sources)
        write_export(self._study, kind, Path(path), _note)


class Result(_Writes):
    """One method's checked plan. Times are in the problem's unit and count from the plan's start."""

    def __init__(self, study: MethodResults) -> None:
        self._study = study
        [row], plan = study.rows, self.to_dict()
        self.method: str = row["method"]
        self.sequence: list[str] = plan["sequence"]
        self.operations: list[dict[str, Any]] = plan["operations"]
        self.unplanned: dict[str, str] = dict(study.best.plan.workload.unplanned)
        self.makespan: float = row["makespan"]
        self.working_time: float = row["working_time"]
        self.working_days: int = row["working_days"]
        self.mean_flow_time: float = row["mean_flow_time"]
        self.late_orders: int = row["late_orders"]
        self.total_tardiness: float = row["total_tardiness"]
        self.utilisation: float = row["utilisation"]
        self.efficiency_index: float = row["efficiency_index"]
        self.relative_error: float = row["relative_error"]
        self.seconds: float = row["seconds"]
        self.criterion: str = plan["criterion"]
        self.lower_bound: float = plan["lower_bound"]
        self.gap: float = plan["gap"]

    def to_dict(self) -> dict[str, Any]:
        """What `flowdispatch solve --json` prints."""
        return result_as_json(self._study.problem, self._study.best)

    def __repr__(self) -> str:
        return f"<Result {self.method}: makespan {self.makespan}, {self.late_orders} of {len(self.sequence)} late>"


class Comparison(_Writes):
    """`results` is by method. The Gantt chart and the sheets show the plan of `best`."""

    def __init__(self, study: MethodResults) -> None:
        self._study = study
        self.results: dict[str, Result] = {r.method: Result(replace(study, results=[r])) for r in study.results}
        self.best: Result = self.results[study.best.method]

    def to_dict(self) -> dict[str, Any]:
        """What `flowdispatch compare --json` prints."""
        return self._study.as_json()

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.results)}: best {self.best.method}>"


def load(
    path: File,
    *,
    shop: File | None = None,
    machines: Sequence[int] | None = None,
    time_unit: TimeUnit | None = None,
    start: str | date | None = None,
    instance: str | int | None = None,
    hours_per_day: float | None = None,
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Problem:
    """Read a table of times, a benchmark instance, or with `shop` a table of orders."""
    for what, value, choices in (
        ("time unit", time_unit, TimeUnit),
        ("decimal mark", decimal, DecimalMark),
        ("date order", date_order, DateOrder),
    ):
        if value is not None and value not in get_args(choices):
            raise InputError(describe_unknown(what, str(value), get_args(choices)))
    inner = load_problem(
        Path(path),
        now=_now(),
        shop_file=None if shop is None else Path(shop),
        machines=machines,
        time_unit=time_unit,
        start=_text(start),
        instance=_text(instance),
        hours_per_day=hours_per_day,
        table=TableOptions(decimal, date_order, encoding, sheet),
        note=_note,
    )
    return Problem(inner)


def from_times(
    times: Mapping[str, JobTimes] | Iterable[JobTimes],
    *,
    stages: Sequence[str] | None = None,
    machines: Sequence[int] | None = None,
    time_unit: TimeUnit = "min",
    start: str | date | None = None,
    hours_per_day: float | None = None,
) -> Problem:
    """A table of times held in memory: a row for each job, by name or in a list. None or NaN skips a stage."""
    shop, orders = shop_from_matrix(times, "times", stages=stages, machines=machines, time_unit=time_unit)
    return Problem(build_problem(shop, orders, now=_now(), start=_text(start), hours_per_day=hours_per_day, note=_note))


def solve(
    problem: Problem,
    method: str | None = None,
    *,
    sequence: Iterable[str] | None = None,
    objective: Objective | None = None,
    time_limit: float | None = None,
    iterations: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: Callable[[str, float, float], object] | None = None,
) -> Result:
    """Plan with one method, or evaluate one `sequence` of all orders.

    `progress(method, seconds, best)` is called from the search's threads.
    """
    if sequence is not None and method is not None:
        raise InputError("give a method or a sequence, not both")
    if isinstance(sequence, str):
        raise InputError("sequence: should be a list of order ids, not one text")
    limits = {"time_limit": time_limit, "iterations": iterations, "seed": seed, "threads": threads}
    options = planning.override_options(_inner(problem).options, method=method, objective=objective, **limits)
    order = None if sequence is None else list(map(str, sequence))
    return Result(planning.solve_problem(problem._inner, options, order, note=_note, watch=_watch(progress)))


def compare(
    problem: Problem,
    methods: Iterable[str] | None = None,
    *,
    objective: Objective | None = None,
    time_limit: float | None = None,
    iterations: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: Callable[[str, float, float], object] | None = None,
) -> Comparison:
    """Plan with each of the methods, by default all. The limits hold for each."""
    limits = {"time_limit": time_limit, "iterations": iterations, "seed": seed, "threads": threads}
    options = planning.override_options(_inner(problem).options, objective=objective, **limits)
    return Comparison(planning.compare_methods(problem._inner, options, methods, note=_note, watch=_watch(progress)))


def _inner(problem: Problem) -> StaticProblem:
    if not isinstance(problem, Problem):
        raise TypeError(f"expected what flowdispatch.load or from_times returns, not {type(problem).__name__}")
    return problem._inner


def _watch(progress: Callable[[str, float, float], object] | None) -> planning.ProgressFactory | None:
    if progress is None:
        return None

    def watch(title: str, options: SolverOptions, unit: str) -> nullcontext[planning.ProgressCallback]:
        def hear(point: ProgressPoint) -> None:
            progress(options.method, point.seconds, point.best)

        return nullcontext(hear)

    return watch


def _now() -> int:
    return time.time_ns() // 1_000_000


def _text(value: object) -> str | None:
    return None if value is None else str(value)
