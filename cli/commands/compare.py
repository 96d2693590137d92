"""`flowdispatch compare`: plans the orders in a file with several methods, and prints the results side by side."""

import json
from typing import Annotated

from . import options
from .options import SEARCH_PANEL, option
from .process import exit_if_plan_rejected, exit_immediately_on_ctrl_c, print_note
lazy from ...adapters.tables.table import TableOptions, parse_column_mapping
lazy from ...analysis.comparison import planning
lazy from ..input_files import current_time_ms, load_problem
lazy from ..output_files import check_output_files, write_output_files
lazy from ..render.comparison import print_comparison
lazy from ..render.plan import describe_unplanned_orders
lazy from ..render.progress import show_search_progress
lazy from ..table_formats import save_table_format

Methods = Annotated[
    str | None,
    option("--methods", "A,B", "Compare these methods, such as neh,cds,ga. The default is all of them.", SEARCH_PANEL),
]


def compare(
    file: options.InputFile,
    shop_file: options.ShopFile = None,
    machines: options.Machines = None,
    time_unit: options.TimeUnit = None,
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
    decimal: options.DecimalMark = None,
    date_order: options.DateOrder = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    columns: options.Columns = None,
    priorities: options.Priorities = None,
) -> None:
    """Plan the orders in a file with several methods, and print the results side by side.

    Each method gets the whole time limit, and each plan is checked. --gantt and --export write the best plan.
    """
    exit_immediately_on_ctrl_c()

    table = TableOptions(decimal, date_order, encoding, sheet, priorities, parse_column_mapping(columns))
    problem = load_problem(
        file,
        now=current_time_ms(),
        shop_file=shop_file,
        machines=options.parse_machine_counts(machines),
        time_unit=time_unit,
        start=start,
        instance=instance,
        hours_per_day=hours_per_day,
        table=table,
        note=print_note,
    )
    outputs = check_output_files(problem.sources, gantt=gantt, convergence=convergence, export=export)

    # The solver is slow to load, so errors in the files are reported before it is imported.
    solver_options = planning.override_options(
        problem.options, objective=objective, time_limit=time_limit, iterations=iterations, seed=seed, threads=threads
    )
    with exit_if_plan_rejected():
        results = planning.compare_methods(
            problem, solver_options, methods, note=print_note, watch=show_search_progress
        )
    with write_output_files(results, outputs, print_note):
        if print_json:
            for text in describe_unplanned_orders(results.best.plan):
                print_note(text)
            print(json.dumps(results.as_json()))
        else:
            print_comparison(results)
    save_table_format(shop_file, "orders", table, print_note)
