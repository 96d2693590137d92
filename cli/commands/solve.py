"""`flowdispatch solve`: plan the orders in a file."""

import json
import time
from typing import Annotated

import typer

from . import options
from .options import note

Method = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="Such as fcfs, neh or ga. Default: auto.", rich_help_panel="Search", show_default=False
    ),
]
OneSequence = Annotated[
    str | None,
    typer.Option(
        metavar="A,B,C", help="Evaluate this order of jobs; no search.", rich_help_panel="Search", show_default=False
    ),
]


def solve(
    file: options.Input,
    shop: options.ShopFile = None,
    machines: options.Machines = None,
    time_unit: options.Unit = None,
    start: options.Start = None,
    instance: options.Instance = None,
    hours_per_day: options.HoursPerDay = None,
    method: Method = None,
    sequence: OneSequence = None,
    objective: options.Objective = None,
    time_limit: options.TimeLimit = None,
    iterations: options.Iterations = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    print_json: options.Json = False,
    gantt: options.Gantt = None,
    convergence: options.Convergence = None,
    export: options.Export = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
) -> None:
    """Plan the orders in a file, check the plan in simulation, and print it."""
    options.end_at_once_on_ctrl_c()

    from ...adapters.tables.table import TableOptions
    from ..input_files import load_problem
    from ..output_files import check_output_files

    problem = load_problem(
        file,
        now=time.time_ns() // 1_000_000,
        shop_file=shop,
        machines=options.machine_counts(machines),
        time_unit=time_unit,
        start=start,
        instance=instance,
        hours_per_day=hours_per_day,
        table=TableOptions(decimal, date_order, encoding, sheet),
        note=note,
    )
    targets = check_output_files(problem.sources, gantt=gantt, convergence=convergence, export=export)

    # Loading the solver takes a while, and a fault in a file is told without it.
    from ...analysis.comparison import planning
    from ...analysis.comparison.results import result_as_json
    from ..render import progress
    from ..render.plan import print_result

    if sequence is not None and method is not None:
        note("--sequence evaluates the order given, so --method has no effect")
    chosen = planning.override_options(
        problem.options,
        method=method,
        objective=objective,
        time_limit=time_limit,
        iterations=iterations,
        seed=seed,
        threads=threads,
    )
    if sequence is None:
        planning.require_method(chosen.method, "--method" if method is not None else f"{shop}: solver.method")
    with options.failed_check_as_error():
        study = planning.solve_problem(
            problem, chosen, options.order_ids(sequence), note=note, watch=progress.show_search_progress
        )
    with options.files_first(study, targets, tell_unplanned=print_json):
        if print_json:
            print(json.dumps(result_as_json(problem, study.best)))
        else:
            print_result(study.best, problem.shown_zone, hours_per_day)
