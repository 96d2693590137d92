"""`flowdispatch compare`: plan the orders in a file with several methods, side by side."""

import json
import time
from typing import Annotated

import typer

from flowdispatch.daemon.commands import options
from flowdispatch.daemon.commands.options import note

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

    from flowdispatch.adapters.tables import TableOptions
    from flowdispatch.daemon.offline.problem import load
    from flowdispatch.daemon.offline.targets import checked_targets

    problem = load(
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
    targets = checked_targets(problem.sources, gantt=gantt, convergence=convergence, export=export)

    # Loading the solver takes a while, and a fault in a file is told without it.
    from flowdispatch.daemon.offline import planning, progress, side_by_side

    chosen = planning.overridden(
        problem.options, objective=objective, time_limit=time_limit, iterations=iterations, seed=seed, threads=threads
    )
    with options.failed_check_as_error():
        study = planning.compared(problem, chosen, methods, note=note, watch=progress.on_terminal)
    with options.files_first(study, targets, tell_unplanned=print_json):
        if print_json:
            print(json.dumps(study.as_json()))
        else:
            side_by_side.print_comparison(study)
