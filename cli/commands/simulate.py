"""`flowdispatch simulate`: runs a virtual factory under several dispatching policies, on the same random numbers."""

import json
import signal
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any

import typer
lazy from pydantic import ValidationError

from . import options
from .options import argument, option
from .process import exit_immediately_on_ctrl_c, exit_with_error, print_note
lazy from ...adapters.log import configure_logging
lazy from ...shop.errors import InputError, describe_unknown
lazy from ...solver.api import check_method
lazy from ...solver.warmup import warm_up
lazy from ..experiment.design import Experiment, ExperimentConditions
lazy from ..experiment.policies import POLICIES, PlanningError
lazy from ..experiment.runner import run_experiment
lazy from ..experiment.shops import load_shop_and_lots
lazy from ..render.experiment import experiment_as_json, print_experiment
lazy from ..render.progress import show_simulation_progress

_SCENARIO_PANEL = "Orders and disturbances"
_RUNS_PANEL = "Runs"


def _scenario_option(flag: str, metavar: str, text: str) -> Any:
    return option(flag, metavar, text, _SCENARIO_PANEL)


def simulate(
    shop: Annotated[str, argument("SHOP.toml", "Simulate this shop file, or the example with this name.")],
    orders: Annotated[
        Path | None,
        _scenario_option(
            "--orders", "FILE", "Draw random orders from this table. The default is SHOP-orders.csv, if it exists."
        ),
    ] = None,
    load: Annotated[
        float | None,
        _scenario_option("--load", "SHARE", "Fill this share of the bottleneck's capacity. The default is 0.9."),
    ] = None,
    slack: Annotated[
        float | None,
        _scenario_option(
            "--slack",
            "N",
            "Set how long an order can wait, on average, without being late. The unit is the time that an order takes "
            "at the bottleneck. The default is 8.",
        ),
    ] = None,
    size_spread: Annotated[
        float | None,
        _scenario_option(
            "--size-spread", "SHARE", "Vary the quantities by up to this share, up or down. The default is 0.75."
        ),
    ] = None,
    rush: Annotated[
        float | None,
        _scenario_option(
            "--rush", "SHARE", "Give this share of the orders priority 5 and a quarter of the slack. The default is 0."
        ),
    ] = None,
    noise: Annotated[
        float | None,
        _scenario_option(
            "--noise",
            "SHARE",
            "Set how much the real times vary around the standard times. The default comes from the shop file.",
        ),
    ] = None,
    downtime: Annotated[
        float | None,
        _scenario_option(
            "--downtime",
            "SHARE",
            "Set the share of its time that each machine loses to repairs. The default comes from the shop file.",
        ),
    ] = None,
    scrap: Annotated[
        float | None,
        _scenario_option("--scrap", "SHARE", "Set the share of the pieces that each step scraps. The default is 0."),
    ] = None,
    seed: Annotated[int | None, _scenario_option("--seed", "N", "Set the random seed. The default is 1.")] = None,
    weeks: Annotated[
        float | None, option("--weeks", "N", "Measure N weeks. The default is enough for 150 orders.", _RUNS_PANEL)
    ] = None,
    replications: Annotated[
        int | None, option("--replications", "N", "Run each policy N times. The default is 5.", _RUNS_PANEL)
    ] = None,
    policies: Annotated[
        str | None,
        option(
            "--policies",
            "A,B",
            "Compare these policies. Choose from first-come, due-date, shifted, free and calm. The default is all.",
            _RUNS_PANEL,
        ),
    ] = None,
    iterations: Annotated[
        int | None, option("--iterations", "N", "Stop each search after N iterations. The default is 4.", _RUNS_PANEL)
    ] = None,
    always_search: Annotated[
        bool, option("--always-search", None, "Also search for a better plan after progress reports.", _RUNS_PANEL)
    ] = False,
    processes: Annotated[
        int, typer.Option(min=1, max=64, metavar="N", help="Do N runs at the same time.", rich_help_panel=_RUNS_PANEL)
    ] = 2,
    print_json: options.Json = False,
) -> None:
    """Compare dispatching policies by simulating weeks of random orders, breakdowns and working times."""
    conditions = _parse_conditions(
        weeks=weeks,
        replications=replications,
        load=load,
        slack=slack,
        size_spread=size_spread,
        rush=rush,
        noise=noise,
        downtime=downtime,
        scrap=scrap,
        seed=seed,
        iterations=iterations,
        always_search=always_search,
    )
    shop_model, settings, lots = load_shop_and_lots(shop, orders)
    experiment = Experiment.from_conditions(shop_model, settings, lots, conditions)

    previous_handler = signal.getsignal(signal.SIGINT)
    exit_immediately_on_ctrl_c()

    policy_names = _parse_policy_names(policies, POLICIES)
    check_method(experiment.settings.solver.method)
    configure_logging("error")
    warm_up(lambda: print_note("compiling the solver, on the first start only; it takes up to half a minute"))
    # From here on, Ctrl-C must raise an exception again, so that the worker processes are stopped.
    signal.signal(signal.SIGINT, previous_handler)
    try:
        results = run_experiment(experiment, policy_names, processes, show_simulation_progress)
    except PlanningError as error:
        exit_with_error(error)
    finally:
        show_simulation_progress(done=1, total=1)  # This erases the line, also after an error.
    if print_json:
        print(json.dumps(experiment_as_json(experiment, results)))
    else:
        print_experiment(experiment, results)


def _parse_conditions(**values: Any) -> ExperimentConditions:
    """Validate the options' values. None stands for an option that was not given."""
    try:
        return ExperimentConditions(**{name: value for name, value in values.items() if value is not None})
    except ValidationError as error:
        first_error = error.errors()[0]
        flag = f"--{first_error['loc'][0]}".replace("_", "-")
        raise InputError(f"{flag}: {first_error['msg'].removeprefix('Input ')}") from None


def _parse_policy_names(text: str | None, known: Collection[str]) -> list[str]:
    """Return the policies that `--policies` names, without repeats, or all known ones if it was not given."""
    if text is None:
        return list(known)
    names = list(dict.fromkeys(name.strip() for name in text.split(",")))
    for name in names:
        if name not in known:
            raise InputError(f"--policies: {describe_unknown('policy', name, known)}")
    return names
