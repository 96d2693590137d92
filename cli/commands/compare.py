"""`flowdispatch compare`: plan the orders in a file with several methods, side by side."""

import json
import time
from typing import Annotated

import typer

from . import options
from .options import note

Methods = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="Such as neh,cds,ga. Default: all.", rich_help_panel="Search", show_default=False),
]


def compare(
    file: options.Input,
    shop: options.ShopFile = None,
    machines: options.Machines = None,
    time_unit: options.Unit = None,
    start: options.Start = None,
    instance: options.Instance = None,
    hours_per_day: options.HoursPerDay = None,
    methods: Methods = None,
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
    """Plan the orders in a file with several methods, and print them side by side.

    Each method gets the whole time limit, and each plan is checked. The Gantt chart and the sheets show the best plan.
    """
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
    from ..render import progress
    from ..render.comparison import print_comparison

    chosen = planning.override_options(
        problem.options, objective=objective, time_limit=time_limit, iterations=iterations, seed=seed, threads=threads
    )
    with options.failed_check_as_error():
        study = planning.compare_methods(problem, chosen, methods, note=note, watch=progress.show_search_progress)
    with options.files_first(study, targets, tell_unplanned=print_json):
        if print_json:
            print(json.dumps(study.as_json()))
        else:
            print_comparison(study)
