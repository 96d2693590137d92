"""The options of every command that reads a table or plans from one, and the way such a command talks."""

import csv
import os
import re
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

if TYPE_CHECKING:
    from ...adapters.mqtt.endpoint import Endpoint
    from ...analysis.comparison.results import MethodResults
    from ...shop.model import Shop

_INPUT, _SEARCH, _OUTPUT, _READING = "Input", "Search", "Output", "Files that can be read in two ways"


def _option(flag: str, metavar: str | None, panel: str, text: str) -> object:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


Input = Annotated[
    Path,
    typer.Argument(
        metavar="INPUT",
        help="A table of times or, with --shop, of orders: CSV or xlsx. Or a file of Taillard's or OR-Library's.",
    ),
]
ShopFile = Annotated[Path | None, _option("--shop", "SHOP.toml", _INPUT, "The shop that the orders are for.")]
Broker = Annotated[
    str | None, typer.Option("--broker", metavar="URL", help="Default: the shop file's, or mqtt://127.0.0.1:1883.")
]
BrokerOfShop = Annotated[
    Path | None, typer.Option("--shop", metavar="SHOP.toml", help="Take the broker, prefix and credentials from here.")
]
Machines = Annotated[
    str | None, _option("--machines", "2,5,2", _INPUT, "Machines at each stage of a table of times. Default: one.")
]
Unit = Annotated[
    Literal["s", "min", "h"] | None, _option("--time-unit", None, _INPUT, "Unit of a table of times. Default: min.")
]
Start = Annotated[
    str | None,
    _option("--start", "TIME", _INPUT, "Such as 2027-03-01T06:00, or now. Default: the next working day."),
]
Instance = Annotated[
    str | None, _option("--instance", "NAME", _INPUT, "Name or number, in a benchmark file that holds several.")
]
HoursPerDay = Annotated[
    float | None, _option("--hours-per-day", "HOURS", _INPUT, "Of a working day, if there are no shifts. Default: 24.")
]
Json = Annotated[bool, _option("--json", None, _OUTPUT, "Print one JSON object and nothing else.")]
Gantt = Annotated[list[Path] | None, _option("--gantt", "FILE", _OUTPUT, "Write a Gantt chart: .svg or .png.")]
Convergence = Annotated[
    list[Path] | None, _option("--convergence", "FILE", _OUTPUT, "Write the course of the search: .svg or .png.")
]
Export = Annotated[list[Path] | None, _option("--export", "FILE", _OUTPUT, "Write the plan: .csv or .xlsx.")]
Objective = Annotated[str | None, _option("--objective", "NAME", _SEARCH, "default, makespan, flow-time or tardiness.")]
TimeLimit = Annotated[
    float | None, _option("--time-limit", "SECONDS", _SEARCH, "For construction and search together. Default: 1.")
]
Iterations = Annotated[
    int | None, _option("--iterations", "N", _SEARCH, "Stop after N iterations, for a result that repeats exactly.")
]
Seed = Annotated[int | None, _option("--seed", "N", _SEARCH, "Of the random choices. Default: 0.")]
Threads = Annotated[int | None, _option("--threads", "N", _SEARCH, "Threads that search. Default: 2.")]
Decimal = Annotated[
    Literal["point", "comma"] | None, _option("--decimal", None, _READING, "The decimal mark; settles 1,500.")
]
DateOrder = Annotated[
    Literal["dmy", "mdy"] | None, _option("--date-order", None, _READING, "Day or month first; settles 03/04/2027.")
]
Encoding = Annotated[
    str | None, _option("--encoding", "NAME", _READING, "Of a file that is not Unicode, such as cp1251.")
]
Sheet = Annotated[str | None, _option("--sheet", "NAME", _READING, "The sheet of a workbook.")]


def note(text: str) -> None:
    """Notes go to standard error, which leaves standard output to the result."""
    print(f"note: {text}", file=sys.stderr, flush=True)


def end_at_once_on_ctrl_c() -> None:
    """For a command with nothing to save. A KeyboardInterrupt inside the compiler can get lost, with a traceback."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(130))


@contextmanager
def failed_check_as_error() -> Iterator[None]:
    from ...sim.check import PlanRejected

    try:
        yield
    except PlanRejected as error:
        typer.echo(f"error: {error}", err=True)
        raise typer.Exit(1) from None


@contextmanager
def files_first(study: "MethodResults", targets: Mapping[str, list[Path]], *, tell_unplanned: bool) -> Iterator[None]:
    """Around the printing. A closed pipe then costs no file, and a file that fails does not cost the result."""
    from ...daemon.plan_export import write_export
    from ...shop.errors import InputError

    faults = []
    for kind, paths in targets.items():
        for path in paths:
            try:
                write_export(study, kind, path, note)
            except InputError as error:
                faults.append(f"--{kind}: {error}")
    for order_id, reason in study.best.plan.workload.unplanned.items() if tell_unplanned else ():
        note(f"order {order_id!r} is not planned: {reason}")
    yield
    if faults:
        raise InputError("\n".join(faults))


def machine_counts(text: str | None) -> list[int] | None:
    from ...adapters.tables.matrix import MAX_MACHINES_PER_STAGE
    from ...shop.errors import InputError, quote_value

    if text is None:
        return None
    parts = [part.strip() for part in text.split(",")]
    for part in parts:
        if not re.fullmatch("[0-9]{1,9}", part) or not 1 <= int(part) <= MAX_MACHINES_PER_STAGE:
            raise InputError(
                f"--machines: {quote_value(part)} is not a count from 1 to {MAX_MACHINES_PER_STAGE}; write 2,5,2"
            )
    return [int(part) for part in parts]


def order_ids(text: str | None) -> list[str] | None:
    """The list is one CSV row, so an id that holds a comma goes in double quotes."""
    if text is None:
        return None
    return [name.strip() for row in csv.reader(text.splitlines(), skipinitialspace=True) for name in row if name]


def daemon_address(
    shop_file: Path | None, broker: str | None, prefix: str | None
) -> tuple["Shop | None", "Endpoint", str | None]:
    """The shop, broker and prefix that `--shop`, `--broker` and `--prefix` name for a client of the daemon."""
    from pydantic import ValidationError

    from ...adapters.files.shop_file import read_shop_file
    from ...adapters.mqtt.endpoint import DEFAULT_PORTS, Endpoint
    from ...adapters.mqtt.topics import Topics
    from ...shop.errors import InputError, describe_validation_error
    from ...shop.settings.sections import MqttOptions

    try:
        shop, mqtt = None, MqttOptions(prefix=prefix)
    except ValidationError as error:
        raise InputError(f"--prefix: {describe_validation_error(error)}") from None
    if shop_file:
        shop, settings = read_shop_file(shop_file, note)
        mqtt, prefix = settings.mqtt, prefix or Topics.for_shop(shop, settings).prefix
    url = broker or mqtt.broker or f"mqtt://127.0.0.1:{mqtt.embedded_port or DEFAULT_PORTS['mqtt']}"
    return shop, Endpoint.from_url(url, mqtt), prefix
