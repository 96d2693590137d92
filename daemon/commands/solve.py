"""`flowdispatch solve`: plan the orders in a file."""

import json
import time
from typing import Annotated

import typer

from flowdispatch.daemon.commands import options
from flowdispatch.daemon.commands.options import note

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
    method: Method = None,
    sequence: OneSequence = None,
    objective: options.Objective = None,
    time_limit: options.TimeLimit = None,
    iterations: options.Iterations = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    print_json: Annotated[bool, typer.Option("--json", help="Print the plan as one JSON object.")] = False,
) -> None:
    """Plan the orders in a file, check the plan in simulation, and print it."""
    options.end_at_once_on_ctrl_c()

    from flowdispatch.adapters.tables import TableOptions
    from flowdispatch.daemon.offline.problem import load

    problem = load(
        file,
        now=time.time_ns() // 1_000_000,
        shop_file=shop,
        machines=options.machine_counts(machines),
        time_unit=time_unit,
        start=start,
        table=TableOptions(decimal, date_order, encoding, sheet),
        note=note,
    )

    # Loading the solver takes a while, and a fault in a file is told without it.
    from flowdispatch.daemon.offline import figures, planning, printing

    if sequence is not None and method is not None:
        note("--sequence evaluates the order given, so --method has no effect")
    chosen = planning.overridden(
        problem.options,
        method=method,
        objective=objective,
        time_limit=time_limit,
        iterations=iterations,
        seed=seed,
        threads=threads,
    )
    if sequence is None:
        planning.known_method(chosen.method, "--method" if method is not None else f"{shop}: solver.method")
    try:
        result = planning.checked_plan(problem.workload, chosen, options.order_ids(sequence), note)
    except planning.FailedCheck as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from None
    if print_json:
        for order_id, reason in result.plan.workload.unplanned.items():
            note(f"order {order_id!r} is not planned: {reason}")
        print(json.dumps(figures.as_json(result, None if start is None else problem.zone)))
    else:
        printing.print_result(result, problem.zone if problem.dated else None)
