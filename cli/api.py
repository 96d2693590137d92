"""The Python API that `import flowdispatch` provides.

The classes and functions without a leading underscore are public. Their names, arguments and attributes must not
change.
"""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, Literal, get_args

from ..adapters.files.saving import check_output_path
from ..adapters.tables.matrix import JobTimes, shop_from_matrix
from ..adapters.tables.table import TableOptions, parse_column_mapping
from ..analysis.comparison import planning
from ..analysis.comparison.problem import StaticProblem
from ..analysis.comparison.results import MethodResults, result_as_json
from ..daemon.plan_export import write_export
from ..shop.errors import InputError, describe_unknown
from ..shop.settings.sections import Objective, SolverOptions
from ..shop.settings.tables import DateOrder, DecimalMark, PriorityOrder
from ..shop.values import TimeUnit
from ..solver.search import ProgressPoint
from .input_files import build_problem, current_time_ms, load_problem
from .output_files import SUFFIXES_BY_KIND

File = str | PathLike[str]
_ProgressFunction = Callable[[str, float, float], object]
_log_note = logging.getLogger("flowdispatch").warning


class Problem:
    """A shop and its orders, as `load` and `from_times` return them. It can be solved any number of times.

    `orders` holds the order ids in the order of the input. `time_unit` is the unit of all times in the results.
    """

    def __init__(self, problem: StaticProblem) -> None:
        self._problem = problem
        self.orders: list[str] = list(problem.workload.floor.orders)
        self.time_unit: Literal["s", "min", "h"] = problem.workload.floor.shop.time_unit

    def __repr__(self) -> str:
        return f"<Problem {self._problem.workload.floor.shop.name!r}: {len(self.orders)} orders>"


class _Exportable:
    """The methods with which `Result` and `Comparison` write files. They refuse to overwrite an input file."""

    _method_results: MethodResults

    def write_gantt(self, path: File) -> None:
        """Write the Gantt chart to an .svg or .png file."""
        self._write("gantt", path)

    def write_convergence(self, path: File) -> None:
        """Write a chart of the search's progress to an .svg or .png file."""
        self._write("convergence", path)

    def export(self, path: File) -> None:
        """Write the plan to a .csv or .xlsx file."""
        self._write("export", path)

    def _write(self, kind: str, path: File) -> None:
        check_output_path(Path(path), SUFFIXES_BY_KIND[kind], self._method_results.problem.sources)
        write_export(self._method_results, kind, Path(path), _log_note)


class Result(_Exportable):
    """The checked plan of one method, and its figures.

    Times are in the problem's unit, and count from the start of the plan.
    """

    def __init__(self, method_results: MethodResults) -> None:
        self._method_results = method_results
        [row] = method_results.rows
        plan = self.to_dict()
        self.method: str = row["method"]
        self.sequence: list[str] = plan["sequence"]
        self.operations: list[dict[str, Any]] = plan["operations"]
        self.unplanned: dict[str, str] = dict(method_results.best.plan.workload.unplanned)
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
        """Return what `flowdispatch solve --json` prints."""
        return result_as_json(self._method_results.problem, self._method_results.best)

    def __repr__(self) -> str:
        return f"<Result {self.method}: makespan {self.makespan}, {self.late_orders} of {len(self.sequence)} late>"


class Comparison(_Exportable):
    """The results of several methods for one problem.

    `results` maps each method's name to its result. `write_gantt` and `export` write the plan of `best`.
    """

    def __init__(self, method_results: MethodResults) -> None:
        self._method_results = method_results
        self.results: dict[str, Result] = {
            result.method: Result(replace(method_results, results=[result])) for result in method_results.results
        }
        self.best: Result = self.results[method_results.best.method]

    def to_dict(self) -> dict[str, Any]:
        """Return what `flowdispatch compare --json` prints."""
        return self._method_results.as_json()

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
    columns: Mapping[str, str] | None = None,
    priorities: PriorityOrder | None = None,
) -> Problem:
    """Read a table of processing times, a benchmark instance, or a table of orders for the shop file `shop`.

    Each keyword has the meaning of the command-line option with the same name. `columns` gives the field for a
    title, as `--column` does. The shop file is never changed. Bad input raises `InputError`.
    """
    for label, value, choices in (
        ("time unit", time_unit, TimeUnit),
        ("decimal mark", decimal, DecimalMark),
        ("date order", date_order, DateOrder),
        ("order of priorities", priorities, PriorityOrder),
    ):
        if value is not None and value not in get_args(choices):
            raise InputError(describe_unknown(label, str(value), get_args(choices)))
    if columns is not None and not isinstance(columns, Mapping):
        raise InputError('columns: should give the field for each title, such as {"Ship date": "due"}')
    mapping = parse_column_mapping(f"{title}={field}" for title, field in (columns or {}).items())
    problem = load_problem(
        Path(path),
        now=current_time_ms(),
        shop_file=None if shop is None else Path(shop),
        machines=machines,
        time_unit=time_unit,
        start=_optional_str(start),
        instance=_optional_str(instance),
        hours_per_day=hours_per_day,
        table=TableOptions(decimal, date_order, encoding, sheet, priorities, mapping),
        note=_log_note,
    )
    return Problem(problem)


def from_times(
    times: Mapping[str, JobTimes] | Iterable[JobTimes],
    *,
    stages: Sequence[str] | None = None,
    machines: Sequence[int] | None = None,
    time_unit: TimeUnit = "min",
    start: str | date | None = None,
    hours_per_day: float | None = None,
) -> Problem:
    """Build a problem from processing times in memory.

    `times` has one row for each job, either in a list or by the job's name. None or NaN means that the job skips that
    stage. Bad input raises `InputError`.
    """
    shop, orders = shop_from_matrix(times, "times", stages=stages, machines=machines, time_unit=time_unit)
    problem = build_problem(
        shop, orders, now=current_time_ms(), start=_optional_str(start), hours_per_day=hours_per_day, note=_log_note
    )
    return Problem(problem)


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
    progress: _ProgressFunction | None = None,
) -> Result:
    """Plan with one method, or evaluate one `sequence` of all orders.

    `progress(method, seconds, best)` is called during the search, possibly from another thread.
    """
    if sequence is not None and method is not None:
        raise InputError("give a method or a sequence, not both")
    if isinstance(sequence, str):
        raise InputError("sequence: should be a list of order ids, not one text")
    static_problem = _unwrap(problem)
    options = planning.override_options(
        static_problem.options,
        method=method,
        objective=objective,
        time_limit=time_limit,
        iterations=iterations,
        seed=seed,
        threads=threads,
    )
    order_ids = None if sequence is None else list(map(str, sequence))
    watch = _adapt_progress(progress)
    return Result(planning.solve_problem(static_problem, options, order_ids, note=_log_note, watch=watch))


def compare(
    problem: Problem,
    methods: Iterable[str] | None = None,
    *,
    objective: Objective | None = None,
    time_limit: float | None = None,
    iterations: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: _ProgressFunction | None = None,
) -> Comparison:
    """Plan with each of the methods, or with all of them by default. Each method gets the full limits."""
    static_problem = _unwrap(problem)
    options = planning.override_options(
        static_problem.options,
        objective=objective,
        time_limit=time_limit,
        iterations=iterations,
        seed=seed,
        threads=threads,
    )
    watch = _adapt_progress(progress)
    return Comparison(planning.compare_methods(static_problem, options, methods, note=_log_note, watch=watch))


def _unwrap(problem: Problem) -> StaticProblem:
    """Return the internal problem, or raise a helpful `TypeError` if the caller passed something else."""
    if not isinstance(problem, Problem):
        raise TypeError(f"expected what flowdispatch.load or from_times returns, not {type(problem).__name__}")
    return problem._problem


def _adapt_progress(progress: _ProgressFunction | None) -> planning.ProgressFactory | None:
    """Wrap the caller's `progress` function in the form that `planning` expects."""
    if progress is None:
        return None

    def watch(title: str, options: SolverOptions, unit: str) -> nullcontext[planning.ProgressCallback]:
        def report(point: ProgressPoint) -> None:
            progress(options.method, point.seconds, point.best)

        return nullcontext(report)

    return watch


def _optional_str(value: object) -> str | None:
    return None if value is None else str(value)
