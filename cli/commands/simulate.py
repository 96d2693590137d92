"""`flowdispatch simulate`: weeks of a virtual factory under several policies, on the same random draws."""

import json
import os
import signal
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from . import options

_RUNS, _CHANCE = "Runs", "Chance"


def _option(panel: str, text: str, metavar: str = "N") -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def _share(text: str) -> Any:
    return _option(_CHANCE, text, "SHARE")


def simulate(
    shop: Annotated[str, typer.Argument(metavar="SHOP.toml", help="A shop file, or the name of an example.")],
    orders: Annotated[
        Path | None, _option(_CHANCE, "Typical orders to draw from. Default: SHOP-orders.csv, if it is there.", "FILE")
    ] = None,
    load: Annotated[float | None, _share("Of the bottleneck's capacity. Default: 0.9.")] = None,
    slack: Annotated[
        float | None, _option(_CHANCE, "Mean wait allowed before an order is due, in bottleneck times. Default: 8.")
    ] = None,
    size_spread: Annotated[float | None, _share("How far quantities vary either way. Default: 0.75.")] = None,
    rush: Annotated[float | None, _share("Of orders with priority 5 and a quarter of the slack. Default: 0.")] = None,
    noise: Annotated[float | None, _share("Spread of real times round standard times. Default: the file's.")] = None,
    downtime: Annotated[float | None, _share("Of each machine's time lost in repair. Default: the file's.")] = None,
    scrap: Annotated[float | None, _share("Of its pieces that each step spoils. Default: 0.")] = None,
    seed: Annotated[int | None, _option(_CHANCE, "Picks the draws. Default: 1.")] = None,
    weeks: Annotated[float | None, _option(_RUNS, "Measured weeks. Default: enough for 150 orders.")] = None,
    replications: Annotated[int | None, _option(_RUNS, "Runs of each policy. Default: 5.")] = None,
    policies: Annotated[
        str | None, _option(_RUNS, "Of first-come, due-date, shifted, free and calm. Default: all.", "A,B")
    ] = None,
    iterations: Annotated[int | None, _option(_RUNS, "Of each search. Default: 4.")] = None,
    always_search: Annotated[
        bool, typer.Option("--always-search", help="Also search after progress reports.", rich_help_panel=_RUNS)
    ] = False,
    processes: Annotated[
        int, typer.Option(min=1, max=64, metavar="N", help="Runs at once.", rich_help_panel=_RUNS)
    ] = 2,
    print_json: options.Json = False,
) -> None:
    """Compare ways of dispatching over weeks of random orders, breakdowns and working times."""
    stated = dict(locals())

    from pydantic import ValidationError

    from ...adapters.log import configure_logging
    from ...shop.errors import InputError, describe_unknown
    from ..experiment.design import Experiment, ExperimentConditions
    from ..experiment.shops import load_shop_and_lots

    try:
        conditions = ExperimentConditions(
            **{name: stated[name] for name in ExperimentConditions.model_fields if stated[name] is not None}
        )
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"--{fault['loc'][0]}: {fault['msg'].removeprefix('Input ')}".replace("_", "-")) from None
    experiment = Experiment.from_conditions(*load_shop_and_lots(shop, orders), conditions)

    usual = signal.getsignal(signal.SIGINT)
    options.end_at_once_on_ctrl_c()
    from ...solver.api import check_method
    from ...solver.warmup import warm_up
    from ..experiment.policies import POLICIES, PlanningFault
    from ..experiment.runner import run_experiment
    from ..render.experiment import experiment_as_json, print_experiment

    names = list(POLICIES if policies is None else dict.fromkeys(name.strip() for name in policies.split(",")))
    for name in names:
        if name not in POLICIES:
            raise InputError(f"--policies: {describe_unknown('policy', name, POLICIES)}")
    check_method(experiment.settings.solver.method)
    configure_logging("error")
    warm_up(lambda: options.note("compiling the solver, on the first start only; it takes up to half a minute"))
    signal.signal(signal.SIGINT, usual)
    try:
        results = run_experiment(experiment, names, processes, _progress)
    except PlanningFault as fault:
        typer.echo(f"error: {fault}", err=True)
        raise typer.Exit(1) from None
    finally:
        _progress(1, 1)
    if print_json:
        print(json.dumps(experiment_as_json(experiment, results)))
    else:
        print_experiment(experiment, results)


def _progress(done: int, total: int) -> None:
    """One line on a terminal, which is gone at the end."""
    if sys.stderr and sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
        text = f"simulating [{'#' * (20 * done // total):.<20}] {done} of {total} runs" if done < total else ""
        print(f"\r\x1b[K{text}", end="", file=sys.stderr, flush=True)
